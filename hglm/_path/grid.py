"""The lambdas to solve at."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hglm._core.tuning import MOST_STONES, SHORTEST_RATIO, STONE_STRIDE

if TYPE_CHECKING:
    from hglm._path.problem import Settings
    from hglm._typing import Floats, Mask

WIDE_MIN_RATIO, TALL_MIN_RATIO = 0.01, 1e-4  # glmnet's default ends of a grid


def geometric_grid(top: float, settings: Settings, shape: tuple[int, int]) -> Floats:
    ratio = settings.lambda_min_ratio
    if ratio is None:
        ratio = WIDE_MIN_RATIO if shape[0] < shape[1] else TALL_MIN_RATIO
    return top * ratio ** (np.arange(settings.nlambda) / max(settings.nlambda - 1, 1))


def with_stepping_stones(lambdas: Floats, lambda_max: float) -> tuple[Floats, Mask]:
    """Return the grid with long steps broken up, and which of its entries were asked for.

    Screening and warm starts are only good over a short step, so this is faster than a jump.
    """
    on_grid = lambdas > 0  # all of them
    if not 0 < lambda_max < np.inf:
        return lambdas, on_grid
    starts = np.empty(len(lambdas))
    starts[0], starts[1:] = lambda_max, lambdas[:-1]
    long_steps = (starts * SHORTEST_RATIO > lambdas).nonzero()[0]
    for step in long_steps[::-1]:
        start = min(starts[step], lambda_max)
        count = int(np.clip(np.log(start / lambdas[step]) / STONE_STRIDE, 0, MOST_STONES))
        stones = np.geomspace(start, lambdas[step], count + 2)[1:-1]
        lambdas, on_grid = np.insert(lambdas, step, stones), np.insert(on_grid, step, [False] * count)
    return lambdas, on_grid
