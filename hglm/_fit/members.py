"""What a fit tells of its path, with no arguments. Each is built when asked for, so fitting stays cheap."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hglm._fit.groups import active_groups

if TYPE_CHECKING:
    from collections.abc import Sequence

    from scipy.sparse import csc_array

    from hglm._inputs.recipe import Recipe
    from hglm._path.problem import Path
    from hglm._typing import Array, Floats, Indices


class PathMembers:
    """The attributes and tables of a fit."""

    _path: Path
    _recipe: Recipe

    @property
    def lambdas(self) -> Floats:
        """The penalty at each step, in decreasing order."""
        return self._path.lambdas

    @property
    def a0(self) -> Floats:
        """The intercept at each step (0 for cox); classes or responses by steps, if there are several."""
        return self._path.a0[0] if len(self._path.beta) == 1 else self._path.a0

    @property
    def beta(self) -> Any:
        """The coefficients, as a ``csc_array`` of columns by steps; a dict of them by class or response."""
        return self._path.beta[0] if len(self._path.beta) == 1 else self._by_label(list(self._path.beta))

    @property
    def df(self) -> Indices:
        """The number of columns with a non-zero coefficient at each step."""
        return self._path.df

    @property
    def dev_ratio(self) -> Floats:
        """The fraction of the null deviance explained at each step."""
        return self._path.dev_ratio

    @property
    def nulldev(self) -> float:
        """The deviance of the model with no predictors."""
        return self._path.nulldev

    @property
    def nobs(self) -> int:
        """The number of rows fitted, after incomplete ones were dropped."""
        return self._recipe.nobs

    @property
    def feature_names(self) -> Array:
        """The name of each column of the model."""
        return np.array(self._recipe.layout.feature_names, dtype=object)

    @property
    def classes(self) -> Array | None:
        """The class labels, of which a binomial fit models the second; None for other families."""
        return self._recipe.labels if self._recipe.family.classifies else None

    @property
    def gap(self) -> Floats:
        """Each step's duality gap, as a fraction of the null objective.

        It is NaN where there is no dual bound: where lambda is 0 or too near 0, and for some families.
        """
        return self._path.gap

    @property
    def converged(self) -> np.bool_:
        """Whether every step that was tried converged. One that did not ends the path, and is not kept."""
        return np.bool_(self._path.stop_reason != "not converged")

    @property
    def stop_reason(self) -> str:
        """Why it ended: "completed", "fdev", "devmax", "dfmax", "pmax", "patience" or "not converged"."""
        return self._path.stop_reason

    @property
    def diagnostics(self) -> pd.DataFrame:
        """By step: the columns that screening kept and those active, its violations, the passes, the KKT
        residual, the method that solved the step, and whether the objective is locally convex there.
        """
        return pd.DataFrame(self._path.diagnostics)

    def summary(self) -> pd.DataFrame:
        """Return the printed table.

        Returns
        -------
        DataFrame
            "Df", "%Dev" and "Lambda" by step; with ``penalty_groups`` the number of active "Groups",
            and for a relaxed fit its refits' "%Dev R".
        """
        path, groups = self._path, self._recipe.penalty.get("groups")
        counts = {"Df": path.df} if groups is None else {"Groups": active_groups(groups, path), "Df": path.df}
        refitted = {} if path.relaxed is None else {"%Dev R": 100 * path.relaxed.dev_ratio}
        return pd.DataFrame({**counts, "%Dev": 100 * path.dev_ratio, **refitted, "Lambda": path.lambdas})

    def deviance(self) -> Floats:
        """Return the training deviance.

        Returns
        -------
        ndarray
            One value for each step.
        """
        return (1 - self._path.dev_ratio) * self._path.nulldev

    def _by_label(self, blocks: Sequence[csc_array]) -> dict[Any, csc_array]:
        assert self._recipe.labels is not None
        return dict(zip(self._recipe.labels.tolist(), blocks, strict=True))
