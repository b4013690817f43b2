"""Predictions set against what was observed: measures, confusion tables and ROC curves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from hglm._fit.results import Lambdas
    from hglm._inputs.recipe import Recipe
    from hglm._typing import Floats


@dataclass(frozen=True)
class Comparison:
    """Linear predictors beside the responses that they predict, on rows of positive weight."""

    recipe: Recipe
    at: Lambdas
    eta: Floats  # (n, K, m)
    y: Floats
    weights: Floats

    @classmethod
    def of(cls, recipe: Recipe, at: Lambdas, eta: Floats, y: Floats, weights: Floats) -> Comparison:
        """Return the comparison, without the rows that have no weight."""
        counted = slice(None) if weights.all() else weights > 0
        return cls(recipe, at, eta[counted], y[counted], weights[counted])

    def measures(self) -> pd.Series | pd.DataFrame:
        """Return each of the family's measures."""
        family = self.recipe.family
        names = [name for name in family.measures if not (family.least_squares and name == "deviance")]
        scores = {name: family.score(name, self.y, self.eta, self.weights) for name in names}
        table = pd.DataFrame(scores, index=self.at.index)
        return table.iloc[0] if self.at.single else table

    def confusion(self) -> Any:
        """Return the weight of each pair of predicted and true class."""
        family, labels = self.recipe.family, self.recipe.labels
        if not family.classifies:
            raise ValueError(f"confusion needs a binomial or multinomial fit, not {family.name}")
        observed = self._weight_by_class()
        tables = []
        for predicted in family.predicted_class(self.eta).T:
            counts = np.column_stack([np.bincount(predicted, true, observed.shape[1]) for true in observed.T])
            whole = np.rint(counts).astype(int)
            counts = whole if np.allclose(counts, whole, rtol=1e-12, atol=0) else counts
            tables.append(
                pd.DataFrame(counts, pd.Index(labels, name="Predicted"), pd.Index(labels, name="True"))
            )
        return self.at.one_or_list(tables)

    def roc(self) -> Any:
        """Return the false and true positive rates at each threshold of probability."""
        family = self.recipe.family
        if not family.classifies or self.eta.shape[1] > 1:
            raise ValueError(f"roc needs a binomial fit, not {family.name}")
        observed = self._weight_by_class()
        if not observed.any(axis=0).all():
            raise ValueError("roc needs rows of both classes, but the response has only one")
        curves = []
        for scores in self.eta[:, 0].T:
            negated, rank = np.unique(-scores, return_inverse=True)
            reached = np.column_stack([np.bincount(rank, true) for true in observed.T]).cumsum(axis=0)
            thresholds = pd.Index(family.mean(-negated), name="threshold")
            curves.append(pd.DataFrame(reached / reached[-1], index=thresholds, columns=["FPR", "TPR"]))
        return self.at.one_or_list(curves)

    def _weight_by_class(self) -> Floats:
        shares = self.y if self.y.shape[1] > 1 else np.hstack([1 - self.y, self.y])
        return shares * self.weights[:, None]
