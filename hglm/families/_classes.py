"""What the binomial and multinomial families share: reading labels and counts, and scoring them."""

from __future__ import annotations

from copy import copy
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hglm._checks import as_floats, as_labels, column_labels, in_fitted_order, positions_among
from hglm.families.base import Family, Response

if TYPE_CHECKING:
    from hglm._typing import Array, Floats, Indices

SMALLEST_PROBABILITY = 1e-5  # glmnet's floor in held-out deviance
SHARE_OF_RAREST = 0.01  # the floor is at most this share of the rarest class's frequency
SMALLEST_FLOOR = 1e-15  # so that 1 less the floor is not 1


class Classes(Family):
    """A family whose held-out deviance clips probabilities, but never near a class's own frequency."""

    classifies = True
    _fixed_floor: float | None = None

    def for_scoring(self, y: Floats, weights: Floats) -> Self:
        family = copy(self)
        family._fixed_floor = self._floor(y, weights)
        return family

    def _floor(self, y: Floats, weights: Floats | None = None) -> float:
        if self._fixed_floor is not None:
            return self._fixed_floor
        by_class = np.hstack([1 - y, y]) if y.shape[1] == 1 else y
        totals = by_class.sum(axis=0) if weights is None else weights @ by_class
        rarest = float(totals[totals > 0].min() / totals.sum())
        return min(SMALLEST_PROBABILITY, max(SHARE_OF_RAREST * rarest, SMALLEST_FLOOR))

    def score(self, measure: str, y: Floats, eta: Floats, weights: Floats) -> Floats:
        if measure == "deviance" and self._fixed_floor is None:
            return self.for_scoring(y, weights).score(measure, y, eta, weights)
        return super().score(measure, y, eta, weights)


def is_table(values: Any) -> bool:
    """Whether the response has a column for each class."""
    shape = np.shape(values)
    return len(shape) == 2 and shape[1] > 1


def class_codes(values: Any, fitted: Array | None) -> tuple[Indices, Array]:
    """Return each row's class and the classes, which for new data are the fitted ones."""
    codes, levels = as_labels("the response", values)
    if fitted is None:
        return codes, levels
    return positions_among("the response", levels, fitted)[codes], fitted


def proportions(values: Any, fitted: Array | None) -> Response:
    """Turn a table of counts into proportions and numbers of trials."""
    counts = as_floats("the response", in_fitted_order(values, fitted))
    if (counts < 0).any():
        row = int((counts < 0).any(axis=1).argmax())
        raise ValueError(f"class counts cannot be negative, but row {row} holds {counts[row].tolist()}")
    trials = counts.sum(axis=1)
    shares = np.full_like(counts, 1 / counts.shape[1])  # stays in rows of no trials, which get weight 0
    np.divide(counts, trials[:, None], out=shares, where=trials[:, None] > 0)
    if fitted is None:
        fitted = column_labels(values, default=np.arange(counts.shape[1]))
    return Response(shares, fitted, trials)
