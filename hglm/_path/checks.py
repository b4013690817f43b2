"""Checks the KKT conditions of many steps in one pass over X.

The dual points, residuals over lambda, lie close to a polygon through a few of them, and only those corners
are multiplied by X. Any other step's slopes are those on the polygon, give or take its distance from there
times the column's norm. Float32 rounding has a bound of the same form. A column that is within the two bounds
of violating counts as a violator.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hglm._core.pressures import first_violators

if TYPE_CHECKING:
    from hglm._core.stretch import Stretch
    from hglm._path.scaled import Context, Packed, Scaled
    from hglm._typing import Array, Floats, Indices

FLOAT32_ROUNDING, FLOAT64_ROUNDING = 2.0**-24, 2.0**-53
FLOAT32_RANGE = 1e15  # with room to spare, since the bound on rounding does not cover underflow
CORNERS_PER_LINE = 16  # float32 slopes in a cache line; fewer cost as much
# As fractions of lambda, for all but MOST_UNSURE columns.
LARGEST_ROUNDING, LARGEST_DISTANCE, MOST_UNSURE = 0.02, 0.06, 64


class Verdict(NamedTuple):
    valid_steps: int
    violators: Indices  # at the first step that is not valid
    corners: Indices
    slopes: Array  # (p, corners, K), divided by each corner's lambda


class Polygon(NamedTuple):
    corners: Indices
    # For each step: the last corner up to it, the share of the way to the next, and its distance from there.
    side: Indices
    share: Floats
    distance: Floats


def polygon(gram: Floats, count: int) -> Polygon:
    """Join `count` evenly spaced points out of those that have this Gram matrix."""
    steps = np.arange(len(gram))
    corners = np.arange(count) * (len(gram) - 1) // max(count - 1, 1)
    side = corners.searchsorted(steps, "right") - 1
    start, end = corners[side], corners[np.minimum(side + 1, count - 1)]

    def inner(a: Indices, b: Indices) -> Floats:
        return (gram[a, b] - gram[a, start]) - (gram[start, b] - gram[start, start])

    along = inner(steps, end)
    share = np.clip(along / np.maximum(inner(end, end), 1e-300), 0, 1)
    square = inner(steps, steps) - share * (2 * along - share * inner(end, end))
    return Polygon(corners, side, share, np.sqrt(np.abs(square)))


class Checker:
    """Checks every column that the solver did not. If they all hold, its gap is the gap on all of X."""

    def __init__(self, scaled: Scaled, context: Context) -> None:
        self._scaled, self._workers = scaled, context.workers
        weights, l1 = scaled.weights, scaled.terms[0]
        self._to_dual_norm = np.divide(1, np.sqrt(weights), out=np.zeros_like(weights), where=weights > 0)
        effects = np.divide(scaled.norms, l1, out=np.zeros_like(l1), where=scaled.usable & (l1 > 0))
        rank = max(len(effects) - 1 - MOST_UNSURE, 0)
        self._effect = np.partition(effects, rank)[rank]  # on a pressure, of a unit move in the dual point

    def verify(self, packed: Packed, stretch: Stretch) -> Verdict:
        scaled, lambdas = self._scaled, stretch.records["lambda"]
        steps, responses, n = stretch.residuals.shape
        points = (stretch.residuals * (self._to_dual_norm / lambdas[:, None, None])).reshape(steps, -1)
        gram = points @ points.T
        for count in range(CORNERS_PER_LINE, steps + CORNERS_PER_LINE, CORNERS_PER_LINE):
            corners, side, share, distance = polygon(gram, min(count, steps))
            if distance.max() * self._effect <= LARGEST_DISTANCE:
                break
        radius = np.sqrt(gram.diagonal().max())
        # A distance is the root of a difference of rounded products.
        distance[corners[side] < np.arange(steps)] += 4 * radius * np.sqrt(points.shape[1] * FLOAT64_ROUNDING)
        vectors = (stretch.residuals[corners] / lambdas[corners, None, None]).reshape(-1, n).T
        rounding = (n + 4) * FLOAT32_ROUNDING * radius
        is_in_range = 1 / FLOAT32_RANGE < radius < FLOAT32_RANGE
        if is_in_range and rounding * self._effect <= LARGEST_ROUNDING and not scaled.design.is_sparse:
            vectors, distance = vectors.astype(np.float32, order="C"), distance + rounding
        table = scaled.design.products(scaled.center, scaled.factor, vectors, self._workers)
        slopes = table.reshape(len(table), len(corners), responses)
        valid, violators = first_violators(
            slopes,
            scaled.terms,
            scaled.norms,
            scaled.grouped,
            side,
            share,
            distance,
            packed.places,
            stretch.checked,
        )
        return Verdict(valid, violators, corners, slopes)
