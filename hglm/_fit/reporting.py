"""The methods of a fit that choose a model and show it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csc_array, diags_array

from hglm._checks import choice, flag
from hglm._fit.coefficients import Interpolation
from hglm._fit.groups import active_groups, group_norms
from hglm._fit.lookup import ModelLookup
from hglm._fit.selection import selected_tables

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from hglm._typing import Floats

_AXIS_LABELS = {"norm": "L1 norm", "dev": "Fraction of deviance explained"}


class Reporting(ModelLookup):
    """Criteria, the table of a chosen model, and the plot of the path."""

    def criteria(self, **data: Any) -> pd.DataFrame:
        """Return information criteria by step. Each one's name also serves as ``s``.

        A criterion is ``fit + k * df``. Here ``fit`` is ``n log(RSS / n)`` for gaussian and otherwise
        the deviance, over a Pearson estimate of the dispersion where the family has one. ``k`` is 2
        (aic), ``2n / (n - df - 1)`` (aicc) or ``log n`` (bic), and ebic adds
        ``2 log choose(p, non-zeros)`` to bic. ``n`` counts the rows of positive weight, or for cox
        their events.

        ``df`` includes the intercept. For the lasso, MCP and SCAD it counts the non-zeros; with a
        ridge part or groups it is the trace of the hat matrix. A relaxed fit's criteria are those
        of its penalised path.

        Parameters
        ----------
        **data
            The training data again, as for `coef`, if a stored fit asks for it. Only a large one
            can, and only if its criteria were not computed before it was stored.

        Returns
        -------
        DataFrame
            "df", "aic", "aicc", "bic" and "ebic", with a row for each of `lambdas`.
        """
        self._refuse_unknown("criteria", data)
        return self._criteria(data)

    def selected(self, s: Any, *, gamma: float = 1.0) -> Any:
        """Tabulate the predictors that the model keeps at a penalty.

        There are no p-values or intervals. The same data chose these predictors and shrank their
        coefficients, so the usual ones, even from an unpenalised refit, would claim far too much
        certainty. ``hglm.infer.effects`` gives valid ones for terms that you name beforehand.

        Parameters
        ----------
        s : float, str or array-like
            The penalty, or the criterion that chooses it.
        gamma : float, default 1.0
            The blend of a relaxed fit.

        Returns
        -------
        DataFrame or list of DataFrame
            A row for each non-zero coefficient but the intercept, by class or response if there are
            several: its "term"; its "coef"; "standardized", which is that times the column's
            standard deviation; "exp(coef)" under a log or logit link and for cox; and "entered",
            the largest of `lambdas` at which it is non-zero.
        """
        models, at = self._models(s, gamma)
        return at.one_or_list(selected_tables(self._recipe, self._path, models))

    def plot(
        self,
        xvar: str = "lambda",
        label: bool = True,
        ax: Axes | None = None,
        *,
        gamma: float = 1.0,
        standardized: bool = False,
        s: Any = None,
    ) -> Any:
        """Draw the coefficients along the path, without showing the figure.

        With ``penalty_groups``, each group is one curve: its size, as the penalty measures it.
        For MCP and SCAD, the steps where the objective is not locally convex are shaded.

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
        standardized : bool, default False
            Whether to multiply each coefficient by its column's standard deviation, so that
            predictors in different units can be compared.
        s : float, str or array-like, optional
            Penalties to mark. The curves that are named are then those of the predictors chosen
            there, and not those that grow largest.

        Returns
        -------
        Axes or array of Axes
            What was drawn on.
        """
        from hglm._plots import Mark, Panel, plot_path

        xvar, label = choice("xvar", xvar, ("lambda", "norm", "dev")), flag("label", label)
        standardized = flag("standardized", standardized)
        path, penalty, beta = self._path, self._recipe.penalty, self._models(None, gamma)[0].beta
        assert path.column_sd is not None
        scale = path.column_sd if standardized else np.ones(path.column_sd.size)
        x = self._horizontal(xvar, beta, scale, gamma)
        curves, ylabel = self._curves(beta, standardized, gamma)

        marks, chosen = [], [None] * len(curves)
        if s is not None:
            at = self._penalty(s)
            between = Interpolation(path.lambdas, at.s)
            given, places = [s] if at.single else s, at.s if xvar == "lambda" else between(x)
            for one, value, place in zip(given, at.s, places, strict=True):
                named = f" ({one})" if isinstance(one, str) else ""
                marks.append(Mark(place, f"lambda = {value:.3g}{named}"))
            # Whatever the units of the drawing, the largest standardised effects are named first.
            comparable = self._curves(beta, True, gamma)[0]
            chosen = [abs(between.sparse(block)).sum(axis=1) for block in comparable]

        groups = penalty.get("groups")
        counts = path.df if groups is None else active_groups(groups, path)
        titles = [None] if len(beta) == 1 else [str(title) for title in self._by_label(beta)]
        is_concave = penalty.get("concavity") is not None
        return plot_path(
            panels=[
                Panel(title, block, counts if len(beta) == 1 else (block != 0).sum(axis=0), sizes)
                for title, block, sizes in zip(titles, curves, chosen, strict=True)
            ],
            names=penalty.get("group_names") or self._recipe.layout.feature_names,
            x=x,
            xlabel=_AXIS_LABELS.get(xvar),
            ylabel=ylabel,
            counted="Df" if groups is None else "Groups",
            marks=marks,
            shaded=np.logical_not(path.diagnostics["convex"]) if is_concave else np.zeros(x.size, dtype=bool),
            label=label,
            ax=ax,
        )

    def _horizontal(self, xvar: str, beta: list[csc_array], scale: Floats, gamma: float) -> Floats:
        path = self._path
        if xvar == "norm":
            return np.sum([abs(block).T @ scale for block in beta], axis=0)
        if xvar == "dev":
            return gamma * path.dev_ratio + (1 - gamma) * (path.relaxed or path).dev_ratio
        return path.lambdas

    def _curves(self, beta: list[csc_array], standardized: bool, gamma: float) -> tuple[list[csc_array], str]:
        """Return each response's curves by steps, and what they measure."""
        path, groups, sd = self._path, self._recipe.penalty.get("groups"), self._path.column_sd
        assert sd is not None
        if groups is None:
            if not standardized:
                return beta, "Coefficient"
            return [csc_array(diags_array(sd) @ block) for block in beta], "Standardized coefficient"
        if not self._recipe.penalty["standardize"] and not standardized:
            return [group_norms(groups, block, np.ones(sd.size)) for block in beta], "Norm of coefficients"
        sizes, refitted = (one.group_sizes for one in (path, path.relaxed or path))
        if (
            self._recipe.penalty["standardize"]
            and len(beta) == 1
            and sizes is not None
            and refitted is not None
        ):
            # Between the fit and its refit, the sizes are blended as the deviance is.
            return [csc_array(gamma * sizes + (1 - gamma) * refitted)], "Standard deviation of contribution"
        return [group_norms(groups, block, sd) for block in beta], "Norm of standardized coefficients"
