"""Error curves over lambda, one for each alpha and gamma, and the choice among their points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from hglm._path.problem import Path
    from hglm._typing import Floats, Indices
    from hglm.families.base import Family


class ErrorCurve(NamedTuple):
    """The cross-validated error along one path."""

    alpha: float
    gamma: float
    lambdas: Floats
    cvm: Floats
    cvsd: Floats
    nzero: Indices


class Point(NamedTuple):
    """A step of one of the curves."""

    curve: int
    step: int


def count_nonzero(path: Path, family: Family) -> Indices:
    """Return glmnet's nzero, which for classes that choose their own columns is the median count."""
    if len(path.beta) == 1 or family.grouped:
        return path.df
    return np.ceil(np.median([np.diff(block.indptr) for block in path.beta], axis=0)).astype(np.intp)


def choose(curves: Sequence[ErrorCurve], higher_is_better: bool) -> tuple[Point, Point]:
    """Return the best point, and the most penalised one of its alpha within a standard error of it."""
    losses = [-curve.cvm if higher_is_better else curve.cvm for curve in curves]

    def most_penalised(limit: float, alpha: float) -> Point:
        points = [
            Point(index, int((loss <= limit).argmax()))
            for index, loss in enumerate(losses)
            if curves[index].alpha == alpha and loss.min() <= limit
        ]
        return max(points, key=lambda point: (-point.step, curves[point.curve].gamma))

    winner = int(np.argmin([loss.min() for loss in losses]))
    least, alpha = losses[winner].min(), curves[winner].alpha
    best = most_penalised(least, alpha)
    return best, most_penalised(least + np.nan_to_num(curves[best.curve].cvsd[best.step]), alpha)
