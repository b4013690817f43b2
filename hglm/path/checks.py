"""Checks the KKT conditions of many steps in one pass over X."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hglm._core.columns import pressures
from hglm._core.dense import row_peaks
from hglm.path.prepare import residual_norm

if TYPE_CHECKING:
    from hglm._core.stretch import Stretch
    from hglm._typing import Array, Indices
    from hglm.path.scaled import Context, Packed, Scaled

FLOAT32_ROUNDING = 2.0**-24
LARGEST_MARGIN = 0.02  # as a fraction of lambda
MOST_UNSURE = 64  # columns whose margin is larger


class Verdict(NamedTuple):
    valid_steps: int
    violators: Indices  # at the first step that is not valid
    slopes: Array  # (p, steps, K), divided by each step's lambda


def verify(scaled: Scaled, packed: Packed, stretch: Stretch, context: Context) -> Verdict:
    """Check every column that the solver did not. If they all hold, its gap is the gap on all of X.

    The product is in float32 when the bound on its rounding error is small, and a column within that bound
    of violating counts as a violator.
    """
    count, responses, n = stretch.residuals.shape
    duals = stretch.residuals / stretch.records["lambda"][:, None, None]
    vectors = duals.reshape(-1, n).T
    l1 = np.where(scaled.usable & scaled.penalised, scaled.terms[0], np.inf)
    margin = (n + 4) * FLOAT32_ROUNDING * residual_norm(duals, scaled.weights).max() * scaled.norms / l1
    if np.count_nonzero(margin > LARGEST_MARGIN) <= MOST_UNSURE and not scaled.design.is_sparse:
        vectors = vectors.astype(np.float32, order="C")
    else:
        margin[:] = 0
    table = scaled.design.products(scaled.center, scaled.factor, vectors, context.workers)
    slopes = table.reshape(len(table), count, responses)

    # Comparisons are negated so that an overflow to NaN fails them.
    bounds = row_peaks(table) * (np.sqrt(responses) if scaled.grouped else 1)
    suspects = np.flatnonzero(~(bounds / l1 + margin <= 1) & (l1 < np.inf))
    violations = ~(
        pressures(slopes[suspects], scaled.terms[:, suspects], scaled.grouped) + margin[suspects, None] <= 1
    )
    is_candidate = np.isin(suspects, packed.columns, kind="table")
    violations[is_candidate] &= ~stretch.checked[:, packed.places(suspects[is_candidate])].T
    failed = np.flatnonzero(violations.any(axis=0))
    if not failed.size:
        return Verdict(count, suspects[:0], slopes)
    return Verdict(int(failed[0]), suspects[violations[:, failed[0]]], slopes)
