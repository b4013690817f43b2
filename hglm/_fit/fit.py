"""The object that `hglm` returns."""

from __future__ import annotations

import threading
import warnings
from contextlib import nullcontext, suppress
from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hglm._checks import choice
from hglm._fit import criteria, printing, results, storage
from hglm._fit.assessment import Comparison
from hglm._fit.lookup import names_in
from hglm._fit.reporting import Reporting
from hglm._fit.solving import original_problem
from hglm._fit.survival import survival_curves
from hglm._inputs.new_data import model_matrix, read_new, read_observed, strata_of_new, usable_threads

if TYPE_CHECKING:
    from hglm._inputs.recipe import Recipe
    from hglm._path.problem import Path


class Fit(Reporting):
    """A penalised model along its path of lambdas, as `hglm` returns it.

    Wherever a method takes ``s``, one number gives a result for that penalty, and a sequence (by
    default, all of `lambdas`) adds an axis, a column or a list entry for each. Between steps,
    coefficients are interpolated linearly. In place of a number, "aic", "aicc", "bic" or "ebic"
    means the step at which that one of the `criteria` is least.

    Wherever a method takes ``gamma``, a fit made with ``relax=True`` gives that share of the
    penalised coefficients, and the rest of their unpenalised refit.

    A fit can be stored with pickle or joblib, without its training rows. Loading a pickle runs
    code, so load only those from a trusted source.
    """

    def __init__(self, path: Path, recipe: Recipe, source: dict[str, Any] | None) -> None:
        self._path, self._recipe, self._source = path, recipe, source
        self._estimates = path.estimates if isinstance(path, storage.StoredPath) else None

    def coef(self, s: Any = None, exact: bool = False, *, gamma: float = 1.0, **data: Any) -> Any:
        """Return the coefficients, on the scale of the data.

        Parameters
        ----------
        s : float, str or array-like, optional
            The penalties, or the criteria that choose them.
        exact : bool, default False
            Whether to solve at `s` instead of interpolating. The data must not have changed.
        gamma : float, default 1.0
            The blend of a relaxed fit.
        **data
            For `exact` after unpickling, the training data again: ``data=``, or ``x=`` and ``y=``,
            with any ``weights=``, ``offset=`` and ``strata=`` that were given as arrays.

        Returns
        -------
        Series or DataFrame
            By term, starting with "(Intercept)" except for cox. The columns are the penalties,
            the classes or responses, or pairs of both.
        """
        self._refuse_unknown("coef", data)
        return results.coefficient_table(self._recipe, *self._models(s, gamma, exact, data))

    def predict(
        self,
        new: Any = None,
        s: Any = None,
        type: str = "link",
        newoffset: Any = None,
        exact: bool = False,
        *,
        gamma: float = 1.0,
        **data: Any,
    ) -> Any:
        """Predict for new rows.

        Parameters
        ----------
        new : array, sparse matrix or data frame
            The rows. A frame's columns are matched by name; an incomplete row gives NaN.
        s : float, str or array-like, optional
            The penalties, or the criteria that choose them.
        type : {"link", "response", "class", "nonzero", "coefficients"}, default "link"
            The linear predictor; the mean (a probability, or for cox the relative risk); the
            likeliest class; the positions of the active columns; or `coef`. As in glmnet, the
            last two describe the model alone, and use neither `new` nor `newoffset`.
        newoffset : array-like, optional
            The rows' offset, if the fit was given one as an array.
        exact, gamma, **data
            As for `coef`.

        Returns
        -------
        array, Series or DataFrame
            Of rows, then classes or responses if there are several, then penalties. Up to two
            dimensions, pandas input gives pandas output. Dask input gives a Dask array.
        """
        self._refuse_unknown("predict", data)
        recipe = self._recipe
        kind = choice("type", type, ("link", "response", "class", "nonzero", "coefficients"))
        if kind in ("nonzero", "coefficients"):
            shape = results.nonzero_positions if kind == "nonzero" else results.coefficient_table
            return shape(recipe, *self._models(s, gamma, exact, data))
        if kind == "class" and not recipe.family.classifies:
            raise ValueError(f'type="class" needs a binomial or multinomial fit, not {recipe.family.name}')
        rows = read_new(recipe.layout, new, newoffset, threads=usable_threads(recipe))
        return results.predictions(recipe, *self._models(s, gamma, exact, data), rows, kind)

    def assess(
        self,
        new: Any = None,
        y: Any = None,
        s: Any = None,
        *,
        weights: Any = None,
        newoffset: Any = None,
        newstrata: Any = None,
        gamma: float = 1.0,
        **unknown: Any,
    ) -> Any:
        """Measure the predictions for rows whose response is known.

        Parameters
        ----------
        new : array, sparse matrix or data frame
            The rows. Incomplete ones are left out, with a warning.
        y : array-like, optional
            Their response, which a formula fit finds in `new`.
        s : float, str or array-like, optional
            The penalties, or the criteria that choose them.
        weights : array-like or str, optional
            The rows' weights, or the name of their column; equal by default.
        newoffset, gamma
            As for `predict`.
        newstrata : array-like, optional
            The rows' strata, if a cox fit was given them as an array.
        **unknown
            Refused, with the name of the nearest option.

        Returns
        -------
        Series or DataFrame
            Each measure that cross-validation offers for the family, by penalty. As in glmnet,
            the cox deviance is a total and the other deviances are means.
        """
        self._refuse_unknown("assess", unknown)
        return self._compare(new, y, s, weights, newoffset, gamma, newstrata).measures()

    def confusion(
        self,
        new: Any = None,
        y: Any = None,
        s: Any = None,
        *,
        weights: Any = None,
        newoffset: Any = None,
        gamma: float = 1.0,
        **unknown: Any,
    ) -> Any:
        """Count predicted against true classes.

        Parameters
        ----------
        new, y, s, weights, newoffset, gamma, **unknown
            As for `assess`.

        Returns
        -------
        DataFrame or list of DataFrame
            Predicted classes in the rows, and true classes in the columns.
        """
        self._refuse_unknown("confusion", unknown)
        return self._compare(new, y, s, weights, newoffset, gamma).confusion()

    def roc(
        self,
        new: Any = None,
        y: Any = None,
        s: Any = None,
        *,
        weights: Any = None,
        newoffset: Any = None,
        gamma: float = 1.0,
        **unknown: Any,
    ) -> Any:
        """Trace a binomial fit's ROC curve.

        Parameters
        ----------
        new, y, s, weights, newoffset, gamma, **unknown
            As for `assess`.

        Returns
        -------
        DataFrame or list of DataFrame
            "FPR" and "TPR", indexed by the least probability that counts as an event.
        """
        self._refuse_unknown("roc", unknown)
        return self._compare(new, y, s, weights, newoffset, gamma).roc()

    def survfit(
        self,
        new: Any = None,
        s: Any = None,
        *,
        newoffset: Any = None,
        newstrata: Any = None,
        gamma: float = 1.0,
        **data: Any,
    ) -> Any:
        """Estimate a cox fit's survival curves, treating ties as the fit did.

        Parameters
        ----------
        new : array, sparse matrix or data frame, optional
            The rows; by default the average training row, in each stratum.
        s : float, str or array-like, optional
            The penalties, or the criteria that choose them.
        newoffset, newstrata : array-like, optional
            The rows' offset and strata, if the fit was given them as arrays.
        gamma : float, default 1.0
            The blend of a relaxed fit.
        **data
            After unpickling, the training data again, as for `coef`.

        Returns
        -------
        DataFrame or list of DataFrame
            The probability of surviving past each training time, with a column for each row.
        """
        self._refuse_unknown("survfit", data)
        recipe = self._recipe
        if recipe.family.name != "cox":
            raise ValueError(f"survfit needs a cox fit, not {recipe.family.name}")
        if new is None and (newoffset is not None or newstrata is not None):
            raise ValueError("newoffset and newstrata describe the rows of new, which was not given")
        beside = {"newstrata": recipe.layout.beside.get("strata") if newstrata is None else newstrata}
        rows = None if new is None else read_new(recipe.layout, new, newoffset, beside)
        strata = None if rows is None else strata_of_new(recipe.layout, rows, newstrata)
        models, at = self._models(s, gamma, data=data if names_in(s) else None)
        problem = original_problem(recipe, self._path, self._training_data(data))
        return at.one_or_list(survival_curves(problem, models, recipe.layout.strata_levels, rows, strata))

    def model_matrix(self, data: Any) -> Any:
        """Return the columns that the model makes of some rows.

        Parameters
        ----------
        data : array, sparse matrix or data frame
            The rows.

        Returns
        -------
        DataFrame
            A column for each of `feature_names`; sparse or Dask if the design is.
        """
        return model_matrix(self._recipe.layout, data)

    def _compare(
        self, new: Any, y: Any, s: Any, weights: Any, newoffset: Any, gamma: Any, newstrata: Any = None
    ) -> Comparison:
        recipe = self._recipe
        rows, counted, y, weights = read_observed(recipe, new, y, weights, newoffset, newstrata)
        models, at = self._models(s, gamma)
        return Comparison.of(
            recipe, at, models.linear_predictor(rows.design, rows.offset, counted), y, weights
        )

    def _heading(self) -> dict[str, str]:
        heading = printing.describe_model(self._recipe)
        if not self.converged:
            heading["Warning"] = "the path ends before a step that did not converge"
        return heading

    def __repr__(self) -> str:
        return printing.as_text(self._heading(), self.summary())

    def _repr_html_(self) -> str:
        return printing.as_html(self._heading(), self.summary())

    def __copy__(self) -> Fit:
        copied = object.__new__(type(self))
        vars(copied).update(vars(self))
        return copied

    def __deepcopy__(self, memo: dict[int, Any]) -> Fit:
        """The training data is the caller's, so a copy refers to it too."""
        copied = self.__copy__()
        copied._path = deepcopy(self._path, memo)
        copied._recipe = replace(self._recipe, labels=deepcopy(self._recipe.labels, memo))
        return copied

    def _estimate_if_quick(self) -> None:
        """Spare a stored fit from needing its data for the criteria. If this fails, they ask for the data."""
        if self._estimates is not None or self._source is None or not self._path.lambdas.size:
            return
        # The filters are the whole process's, so another thread must leave them alone.
        is_main = threading.current_thread() is threading.main_thread()
        quiet = warnings.catch_warnings(action="ignore") if is_main else nullcontext()
        with suppress(Exception), quiet, np.errstate(all="ignore"):
            if criteria.is_quick(self._recipe, self._path, self._source):
                self._estimates = criteria.estimate(self._recipe, self._path, self._source, progress=False)

    def __getstate__(self) -> dict[str, Any]:
        self._estimate_if_quick()
        return storage.fit_state(self._path, self._recipe, self._estimates)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Fit.__init__(self, *storage.restore_fit(state), source=None)
