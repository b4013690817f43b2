"""What a CV result tells of its error curves, and the lambdas and gammas that they choose."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from hglm._checks import choice
from hglm._fit.criteria import CRITERIA
from hglm._fit.lookup import names_in
from hglm._inputs.options import refuse_unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hglm._cv.curves import ErrorCurve, Point
    from hglm._fit.fit import Fit
    from hglm._typing import Array, Floats, Indices


class Prevalidated(NamedTuple):
    """Each row's prediction by the fold that held it out."""

    eta: dict[float, Floats]  # by gamma, (n, K, steps); NaN for a row that was never held out
    y: Floats | None = None  # the response and weights are not stored in a pickle
    weights: Floats | None = None


class CurveMembers:
    """The attributes, table and plots of a CV result."""

    _fit: Fit
    _curves: list[ErrorCurve]
    _curve: ErrorCurve  # the one that holds the best point
    _points: dict[str, Point]
    _measure: str
    _foldid: Array | None
    _prevalidated: Prevalidated | None

    @property
    def fit(self) -> Fit:
        """The fit to all the rows, at the chosen alpha."""
        return self._fit

    @property
    def alpha(self) -> float:
        """The chosen alpha."""
        return self._curve.alpha

    @property
    def lambdas(self) -> Floats:
        """The penalty at each step."""
        return self._curve.lambdas

    @property
    def cvm(self) -> Floats:
        """The mean held-out measure at each step."""
        return self._curve.cvm

    @property
    def cvsd(self) -> Floats:
        """The standard error of `cvm`."""
        return self._curve.cvsd

    @property
    def cvup(self) -> Floats:
        """`cvm` plus its standard error."""
        return self.cvm + self.cvsd

    @property
    def cvlo(self) -> Floats:
        """`cvm` less its standard error."""
        return self.cvm - self.cvsd

    @property
    def nzero(self) -> Indices:
        """The number of non-zero coefficients at each step; for ungrouped classes, their median."""
        return self._curve.nzero

    @property
    def lambda_min(self) -> float:
        """The penalty with the best measure."""
        return float(self.lambdas[self._points["min"].step])

    @property
    def lambda_1se(self) -> float:
        """The largest penalty whose measure is within one standard error of the best."""
        return float(self.lambdas[self._points["1se"].step])

    @property
    def foldid(self) -> Array | None:
        """Each fitted row's fold: in a row for each of several repeats, and None for other `splits`."""
        return self._foldid

    @property
    def fit_preval(self) -> Floats | None:
        """With ``keep=True``, each fitted row's held-out linear predictor, shaped as by `predict`."""
        if self._prevalidated is None:
            return None
        eta = self._prevalidated.eta[self._curve.gamma]
        return eta[:, 0] if eta.shape[1] == 1 else eta

    def summary(self) -> pd.DataFrame:
        """Return the printed table.

        Returns
        -------
        DataFrame
            For "min" and "1se": "Lambda", its "Index", the "Measure", its "SE" and "Nonzero";
            also "Alpha" if several were tried, and "Gamma" for a relaxed fit.
        """
        rows = []
        for index, step in self._points.values():
            curve = self._curves[index]
            rows.append(
                [curve.alpha, curve.gamma, curve.lambdas[step], step]
                + [values[step] for values in (curve.cvm, curve.cvsd, curve.nzero)]
            )
        columns = ["Alpha", "Gamma", "Lambda", "Index", "Measure", "SE", "Nonzero"]
        unvaried = ["Alpha"] * (len(self._alphas) == 1) + ["Gamma"] * (not self._fit._recipe.settings.relax)
        return pd.DataFrame(rows, index=list(self._points), columns=columns).drop(columns=unvaried)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the error curve with its standard errors and both lambdas, without showing the figure.

        Several alphas get a curve each, at the chosen gamma; otherwise several gammas do.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes
            What was drawn on.
        """
        from hglm._plots import Curve, plot_cv

        varied, fixed = ("alpha", "gamma") if len(self._alphas) > 1 else ("gamma", "alpha")
        shown = [curve for curve in self._curves if getattr(curve, fixed) == getattr(self._curve, fixed)]
        return plot_cv(
            curves=[
                Curve(f"{varied} = {getattr(c, varied):g}", c.lambdas, c.cvm, c.cvsd, c.nzero) for c in shown
            ],
            chosen=[curve is self._curve for curve in shown].index(True),
            lambda_min=self.lambda_min,
            lambda_1se=self.lambda_1se,
            measure=self._measure,
            ax=ax,
        )

    def plot_path(
        self,
        xvar: str = "lambda",
        label: bool = True,
        ax: Axes | None = None,
        *,
        s: Any = "lambda.1se",
        **options: Any,
    ) -> Any:
        """Draw the full fit's coefficients, marking the chosen lambda and naming the predictors kept there.

        Parameters
        ----------
        xvar, label, ax, s, **options
            As for the fit's ``plot``, which also takes ``standardized`` and ``gamma``.

        Returns
        -------
        Axes or array of Axes
            What was drawn on.
        """
        refuse_unknown("plot_path", options, ("xvar", "label", "ax", "s", "standardized", "gamma"))
        return self._fit.plot(xvar, label, ax, **self._resolved(s, options))

    @property
    def _alphas(self) -> set[float]:
        return {curve.alpha for curve in self._curves}

    def _named_point(self, argument: str, name: str, choices: tuple[str, ...]) -> Point:
        return self._points[choice(argument, name.replace("_", "."), choices, "numbers")[-3:]]

    def _resolved(self, s: Any, options: dict[str, Any]) -> dict[str, Any]:
        """Return the options for the fit's method, with numbers for gamma and for a lambda chosen here."""
        gamma, chosen_with_s = options.get("gamma"), self._curves[self._points["1se"].curve].gamma
        if isinstance(s, str) and s in CRITERIA:
            chosen_with_s = 1.0  # a criterion is that of the penalised path
        elif isinstance(s, str):
            point = self._named_point("s", s, ("lambda.min", "lambda.1se", *CRITERIA))
            s, chosen_with_s = float(self.lambdas[point.step]), self._curves[point.curve].gamma
        elif names_in(s):
            each = [self._resolved(one, options) for one in s]
            if len({one["gamma"] for one in each}) > 1:
                raise ValueError("these values of s were chosen with different gammas; give one s, or gamma=")
            return {**each[0], "s": [one["s"] for one in each]}
        if isinstance(gamma, str):
            gamma = self._curves[self._named_point("gamma", gamma, ("gamma.min", "gamma.1se")).curve].gamma
        return {**options, "s": s, "gamma": chosen_with_s if gamma is None else gamma}
