"""Keeps the means inside their range, under a link that does not.

A row's loss can stay finite as its mean reaches a limit: a count of 0 under the identity link, or an event
under the log link. The solution may then lie on that limit, where the gradient is not 0. A barrier makes it
a stationary point again. This one is 0 beyond a thin margin (Li et al. 2020, "Incremental potential
contact", equation 6), so a solution that keeps clear of the limit is not changed at all.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from hglm._typing import Floats, Indices
    from hglm.families.glm import RowTerms

# The margin, as a share of the null model's distance from the limit. The objective's bias is of this
# order, and the gradient's rounding error grows as its inverse.
MARGIN = 1e-6
STRENGTH = 0.1  # halfway into the margin, one row's barrier holds about this gradient of the mean loss


class Limit(NamedTuple):
    """An end of the range of the mean that a finite linear predictor reaches."""

    mean: float
    eta: float
    inwards: float  # from there to the null model's eta


def with_barrier(terms: RowTerms, limit: Limit, rows: Indices, weights: Floats) -> RowTerms:
    """Return `terms` with a barrier for `rows`, which have positive weights."""

    def terms_at(share: float) -> tuple[Floats, Floats, Floats]:
        with np.errstate(all="ignore"):
            return terms(np.full(weights.size, limit.eta + share * limit.inwards))

    null_gradient = np.abs(terms_at(1)[1])
    typical = weights @ null_gradient / weights.sum()
    if not 0 < typical < np.inf:
        return terms
    # Tweedie's gradient at a zero grows without bound, and its rounding error with it: stop further off.
    for share in MARGIN * 4.0 ** np.arange(10):
        gradient = np.abs(terms_at(share)[1][rows])
        if gradient.max() * MARGIN <= 4 * share * null_gradient[rows].max():
            break
    margin = share * limit.inwards
    strength = abs(margin) * (STRENGTH * typical * weights.sum() / weights[rows] + gradient)

    def barred_terms(eta: Floats) -> tuple[Floats, Floats, Floats]:
        half_deviance, residual, curvature = terms(eta)
        distance = (eta[rows] - limit.eta) / margin
        if distance.min() < 1:
            near = np.flatnonzero(distance < 1)
            at, scale, distance = rows[near], strength[near], distance[near]
            depth, log = 1 - distance, np.log(distance)  # NaN beyond the limit
            ratio = depth / distance
            half_deviance[at] -= scale * depth**2 * log
            residual[at] += scale / margin * depth * (ratio - 2 * log)
            curvature[at] += scale / margin**2 * (ratio * (ratio + 4) - 2 * log)
        return half_deviance, residual, curvature

    return barred_terms
