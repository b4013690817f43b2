"""What the binomial and multinomial families share: reading class labels and counts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hglm._checks import as_floats, as_labels, column_labels, in_fitted_order, positions_among
from hglm.families.base import Response

if TYPE_CHECKING:
    from hglm._typing import Array, Indices

SMALLEST_PROBABILITY = 1e-5  # glmnet's floor in held-out deviance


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
