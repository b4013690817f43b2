"""The object that ``cv.hglm`` returns."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hglm._cv.curves import ErrorCurve, Point
from hglm._cv.members import CurveMembers, Prevalidated
from hglm._fit import printing, storage
from hglm._fit.assessment import Comparison
from hglm._fit.coefficients import Interpolation
from hglm._fit.fit import Fit
from hglm._inputs.new_data import read_response
from hglm._inputs.options import refuse_unknown

if TYPE_CHECKING:
    from hglm._typing import Array, Floats


class CVFit(CurveMembers):
    """A path with its cross-validated error, as ``cv.hglm`` returns it.

    Its methods are the fit's, where ``s`` may also be "lambda.min" or "lambda.1se" (the default).
    For a relaxed fit, ``gamma`` defaults to the one chosen with that lambda, which `summary`
    shows; it may also be "gamma.min" or "gamma.1se". Where several alphas or gammas were tried,
    the attributes describe the curve that holds the best point.
    """

    def __init__(
        self,
        fit: Fit,
        curves: list[ErrorCurve],
        best: Point,
        within_1se: Point,
        measure: str,
        foldid: Array | None,
        prevalidated: Prevalidated | None,
        scheme: str,
    ) -> None:
        self._fit, self._curves, self._measure = fit, curves, measure
        self._points = {"min": best, "1se": within_1se}
        self._curve = curves[best.curve]
        self._foldid, self._prevalidated, self._scheme = foldid, prevalidated, scheme

    def coef(self, s: Any = "lambda.1se", exact: bool = False, **options: Any) -> Any:
        """Return the coefficients.

        Parameters
        ----------
        s, exact, **options
            As for the fit's ``coef``.

        Returns
        -------
        Series or DataFrame
            By term.
        """
        return self._fit.coef(exact=exact, **self._resolved(s, options))

    def predict(
        self,
        new: Any = None,
        s: Any = "lambda.1se",
        type: str = "link",
        newoffset: Any = None,
        exact: bool = False,
        **options: Any,
    ) -> Any:
        """Predict for new rows.

        Parameters
        ----------
        new, s, type, newoffset, exact, **options
            As for the fit's ``predict``.

        Returns
        -------
        array, Series or DataFrame
            By row.
        """
        return self._fit.predict(
            new, type=type, newoffset=newoffset, exact=exact, **self._resolved(s, options)
        )

    def assess(self, new: Any = None, y: Any = None, s: Any = "lambda.1se", **options: Any) -> Any:
        """Measure the predictions for new rows, or those that ``keep=True`` kept.

        Parameters
        ----------
        new : array, sparse matrix or data frame, optional
            The rows; by default the training rows, each predicted by the fold that held it out.
        y : array-like, optional
            Their response. For the training rows it is needed only after unpickling.
        s, **options
            As for the fit's ``assess``.

        Returns
        -------
        Series or DataFrame
            Each of the family's measures.
        """
        return self._compare("assess", new, y, s, options).measures()

    def confusion(self, new: Any = None, y: Any = None, s: Any = "lambda.1se", **options: Any) -> Any:
        """Count predicted against true classes.

        Parameters
        ----------
        new, y, s, **options
            As for `assess`.

        Returns
        -------
        DataFrame or list of DataFrame
            Predicted classes in the rows, and true classes in the columns.
        """
        return self._compare("confusion", new, y, s, options).confusion()

    def roc(self, new: Any = None, y: Any = None, s: Any = "lambda.1se", **options: Any) -> Any:
        """Trace a binomial fit's ROC curve.

        Parameters
        ----------
        new, y, s, **options
            As for `assess`.

        Returns
        -------
        DataFrame or list of DataFrame
            "FPR" and "TPR" by threshold.
        """
        return self._compare("roc", new, y, s, options).roc()

    def survfit(self, new: Any = None, s: Any = "lambda.1se", **options: Any) -> Any:
        """Estimate a cox fit's survival curves.

        Parameters
        ----------
        new, s, **options
            As for the fit's ``survfit``.

        Returns
        -------
        DataFrame or list of DataFrame
            Times by rows.
        """
        return self._fit.survfit(new, **self._resolved(s, options))

    def selected(self, s: Any = "lambda.1se", *, gamma: Any = None) -> Any:
        """Tabulate the predictors that the model keeps.

        There are no p-values or intervals: the same data chose these predictors and their penalty, so
        the usual ones would claim far too much certainty. ``hglm.infer.effects`` gives valid ones.

        Parameters
        ----------
        s, gamma
            As for the fit's ``selected``.

        Returns
        -------
        DataFrame or list of DataFrame
            A row for each non-zero coefficient.
        """
        return self._fit.selected(**self._resolved(s, {"gamma": gamma}))

    def criteria(self, **data: Any) -> pd.DataFrame:
        """Return the full fit's information criteria. Each one's name also serves as ``s``.

        Parameters
        ----------
        **data
            As for the fit's ``criteria``.

        Returns
        -------
        DataFrame
            "df", "aic", "aicc", "bic" and "ebic", with a row for each of `lambdas`.
        """
        return self._fit.criteria(**data)

    def model_matrix(self, data: Any) -> Any:
        """Return the columns that the model makes of some rows.

        Parameters
        ----------
        data : array, sparse matrix or data frame
            The rows.

        Returns
        -------
        DataFrame
            A column for each predictor.
        """
        return self._fit.model_matrix(data)

    def deviance(self) -> Floats:
        """Return the full fit's training deviance.

        Returns
        -------
        ndarray
            One value for each step.
        """
        return self._fit.deviance()

    def _compare(self, method: str, new: Any, y: Any, s: Any, options: dict[str, Any]) -> Comparison:
        per_row = dict.fromkeys(("weights", "newoffset", "newstrata"))
        refuse_unknown(method, options, ("new", "y", "s", "gamma", *per_row))
        options = per_row | self._resolved(s, options)
        if new is not None:
            return self._fit._compare(new, y, **options)
        if self._prevalidated is None:
            raise ValueError(f"{method} needs new rows, or the held-out predictions that keep=True keeps")
        if options["newoffset"] is not None:
            raise ValueError("newoffset describes the rows of new, which was not given")
        recipe, (eta, kept_y, weights) = self._fit._recipe, self._prevalidated
        if options["gamma"] not in eta:
            raise ValueError(
                f"held-out predictions were kept for gamma in {list(eta)}, not {options['gamma']!r}"
            )
        if y is not None:
            kept_y, weights = read_response(recipe, recipe.nobs, y, options["weights"], options["newstrata"])
        elif kept_y is None or weights is None or any(options[name] is not None for name in per_row):
            raise ValueError(
                "give y=, the fitted rows' response: it is needed after unpickling, and with weights="
            )
        at = self._fit._penalty(options["s"])
        predicted = Interpolation(self.lambdas, at.s)(eta[options["gamma"]])
        tested = ~np.isnan(predicted[:, 0, 0])
        return Comparison.of(recipe, at, predicted[tested], kept_y[tested], weights[tested])

    def _heading(self) -> dict[str, str]:
        return {**self._fit._heading(), "Measure": f"{self._measure}, {self._scheme}"}

    def __repr__(self) -> str:
        return printing.as_text(self._heading(), self.summary())

    def _repr_html_(self) -> str:
        return printing.as_html(self._heading(), self.summary())

    # Unlike a pickle, a copy keeps its reference to the training data.

    def __copy__(self) -> CVFit:
        return self._with_members(vars(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> CVFit:
        return self._with_members(copy.deepcopy(vars(self), memo))

    def _with_members(self, members: dict[str, Any]) -> CVFit:
        result = object.__new__(type(self))
        vars(result).update(members)
        return result

    def __getstate__(self) -> dict[str, Any]:
        return {
            "version": storage.VERSION,
            "fit": self._fit.__getstate__(),
            "curves": [curve._asdict() for curve in self._curves],
            "points": [tuple(point) for point in self._points.values()],
            "measure": self._measure,
            "foldid": self._foldid,
            "scheme": self._scheme,
            "prevalidated": self._prevalidated and self._prevalidated.eta,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        storage.check_version(state)
        fit = Fit(*storage.restore_fit(state["fit"]), source=None)
        curves = [ErrorCurve(**curve) for curve in state["curves"]]
        best, within_1se = (Point(*point) for point in state["points"])
        prevalidated = state["prevalidated"] and Prevalidated(state["prevalidated"])
        foldid = state["foldid"]
        scheme = state.get("scheme") or f"over {pd.unique(foldid).size} folds"  # the first release has none
        CVFit.__init__(self, fit, curves, best, within_1se, state["measure"], foldid, prevalidated, scheme)
