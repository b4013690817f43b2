"""The object that `hglm` returns."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Any

import numpy as np

from hglm._checks import choice, flag, number
from hglm._fit import printing, results, storage
from hglm._fit.assessment import Comparison
from hglm._fit.coefficients import Coefficients
from hglm._fit.members import PathMembers
from hglm._fit.results import Penalty
from hglm._fit.solving import original_problem, solve_exactly
from hglm._fit.survival import survival_curves
from hglm._inputs.new_data import model_matrix, read_new, read_observed, strata_of_new
from hglm._inputs.options import check_lambdas, refuse_unknown
from hglm._inputs.training import SOURCE_NAMES
from hglm._warnings import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hglm._inputs.recipe import Recipe
    from hglm._path.problem import Path


def _refuse_unknown(method: str, given: dict[str, Any]) -> None:
    """Raise for a keyword that a method of the fit does not take; ``**data`` takes the training data."""
    if given:
        *named, rest = list(inspect.signature(getattr(Fit, method)).parameters)[1:]
        refuse_unknown(method, given, [*named, *SOURCE_NAMES] if rest == "data" else named)


class Fit(PathMembers):
    """A penalised model along its path of lambdas, as `hglm` returns it.

    Wherever a method takes ``s``, one number gives a result for that penalty, and a sequence (by
    default, all of `lambdas`) adds an axis, a column or a list entry for each. Between steps,
    coefficients are interpolated linearly. Wherever one takes ``gamma``, a fit made with
    ``relax=True`` gives that share of the penalised coefficients, and the rest of their
    unpenalised refit.

    A fit can be stored with pickle or joblib, without its training rows. Loading a pickle runs
    code, so load only those from a trusted source.
    """

    def __init__(self, path: Path, recipe: Recipe, source: dict[str, Any] | None) -> None:
        self._path, self._recipe, self._source = path, recipe, source

    def coef(self, s: Any = None, exact: bool = False, *, gamma: float = 1.0, **data: Any) -> Any:
        """Return the coefficients, on the scale of the data.

        Parameters
        ----------
        s : float or array-like, optional
            The penalties.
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
        _refuse_unknown("coef", data)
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
        s : float or array-like, optional
            The penalties.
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
        _refuse_unknown("predict", data)
        recipe = self._recipe
        kind = choice("type", type, ("link", "response", "class", "nonzero", "coefficients"))
        if kind in ("nonzero", "coefficients"):
            shape = results.nonzero_positions if kind == "nonzero" else results.coefficient_table
            return shape(recipe, *self._models(s, gamma, exact, data))
        if kind == "class" and not recipe.family.classifies:
            raise ValueError(f'type="class" needs a binomial or multinomial fit, not {recipe.family.name}')
        rows = read_new(recipe.layout, new, newoffset)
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
        s : float or array-like, optional
            The penalties.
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
        _refuse_unknown("assess", unknown)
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
        _refuse_unknown("confusion", unknown)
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
        _refuse_unknown("roc", unknown)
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
        s : float or array-like, optional
            The penalties.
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
        _refuse_unknown("survfit", data)
        recipe = self._recipe
        if recipe.family.name != "cox":
            raise ValueError(f"survfit needs a cox fit, not {recipe.family.name}")
        if new is None and (newoffset is not None or newstrata is not None):
            raise ValueError("newoffset and newstrata describe the rows of new, which was not given")
        rows = None if new is None else read_new(recipe.layout, new, newoffset)
        strata = None if rows is None else strata_of_new(recipe.layout, rows, newstrata)
        models, at = self._models(s, gamma)
        problem = original_problem(recipe, self._path, self._training_data(data))
        return at.one_or_list(survival_curves(problem, models, recipe.layout.strata_levels, rows, strata))

    def plot(
        self, xvar: str = "lambda", label: bool = True, ax: Axes | None = None, *, gamma: float = 1.0
    ) -> Any:
        """Draw the coefficients along the path, without showing the figure.

        Parameters
        ----------
        xvar : {"lambda", "norm", "dev"}, default "lambda"
            The horizontal axis: the penalty, the coefficients' L1 norm, or the deviance explained.
        label : bool, default True
            Whether to name the curves.
        ax : Axes, optional
            Where to draw; for several classes or responses, one for each.
        gamma : float, default 1.0
            The blend of a relaxed fit.

        Returns
        -------
        Axes or array of Axes
            What was drawn on.
        """
        from hglm._plots import plot_path

        path, beta = self._path, self._models(None, gamma)[0].beta
        refitted = (path.relaxed or path).dev_ratio
        return plot_path(
            lambdas=path.lambdas,
            beta={None: beta[0]} if len(beta) == 1 else {str(k): b for k, b in self._by_label(beta).items()},
            df=path.df,
            dev_ratio=gamma * path.dev_ratio + (1 - gamma) * refitted,
            feature_names=self._recipe.layout.feature_names,
            xvar=choice("xvar", xvar, ("lambda", "norm", "dev")),
            label=flag("label", label),
            ax=ax,
        )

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

    def _models(
        self, s: Any, gamma: Any, exact: bool = False, data: dict[str, Any] | None = None
    ) -> tuple[Coefficients, Penalty]:
        path, gamma = self._path, number("gamma", gamma, least=0, most=1)
        if gamma != 1 and path.relaxed is None:
            raise ValueError("gamma blends a relaxed fit, but this one was made without relax=True")
        exact = flag("exact", exact) and s is not None  # the path's own steps are exact already
        if not exact and data:
            raise TypeError(f"{', '.join(data)}: the training data is used only with exact=True and an s")
        at = self._penalty(s, interpolated=not exact)
        if exact:
            path = solve_exactly(self._recipe, path, self._training_data(data or {}), at.s, gamma != 1)
        return Coefficients.of(path, gamma).at(path.lambdas, at.s), at

    def _penalty(self, s: Any, interpolated: bool = True) -> Penalty:
        path, lambdas = self._path, self._path.lambdas
        if isinstance(s, str):
            raise TypeError(f"s must be a number, not {s!r}; only a result of cv.hglm has named lambdas")
        at = Penalty(lambdas, False) if s is None else Penalty(check_lambdas("s", s), np.ndim(s) == 0)
        if not interpolated:
            return at
        if not lambdas.size:
            raise ValueError(f"the path holds no step (it ended with {path.stop_reason!r})")
        slack = 1 + 1e-9
        starts_null = lambdas[0] * slack >= path.lambda_max
        beyond = (at.s * slack < lambdas[-1]) | ((at.s > lambdas[0] * slack) & (not starts_null))
        if beyond.any():
            warn(
                f"s={at.s[beyond][0]:g} is outside the fitted range of lambda, {lambdas[-1]:g} to "
                f"{lambdas[0]:g}, so the nearest end is used; exact=True solves at s"
            )
        return at

    def _training_data(self, given: dict[str, Any]) -> dict[str, Any]:
        return {**(self._source or {}), **given}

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

    def __getstate__(self) -> dict[str, Any]:
        return storage.fit_state(self._path, self._recipe)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._path, self._recipe = storage.restore_fit(state)
        self._source = None
