"""The adaptive grid: of the solutions at predicted knots and on the usual grid, keep the most telling."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hglm._core.solver.records import Kind

if TYPE_CHECKING:
    from hglm._path.steps import Steps


def best_steps(steps: Steps, dfmax: int | None) -> Steps:
    """Keep as many steps as the usual grid has, dropping first what interpolation would best restore."""
    count = max(int(np.count_nonzero(steps.records["kind"] == Kind.GRID)), 2)
    if dfmax is not None and (steps.records["active"] > dfmax).any():
        steps = steps.take(slice(int(np.argmax(steps.records["active"] > dfmax)) + 1))
    lambdas = steps.records["lambda"]
    if len(lambdas) <= count:
        return steps
    coefficients = steps.coefficients.reshape(len(lambdas), -1)

    def error_between(first: int, last: int) -> float:
        share = (lambdas[first] - lambdas[first + 1 : last]) / (lambdas[first] - lambdas[last])
        line = coefficients[first] + share[:, None] * (coefficients[last] - coefficients[first])
        return float(np.linalg.norm(line - coefficients[first + 1 : last], axis=1).max())

    kept = list(range(len(lambdas)))
    errors = [np.inf, *(error_between(step - 1, step + 1) for step in kept[1:-1]), np.inf]
    while len(kept) > count:
        dropped = int(np.argmin(errors))
        del kept[dropped], errors[dropped]
        for at in (dropped - 1, dropped):
            if 0 < at < len(kept) - 1:
                errors[at] = error_between(kept[at - 1], kept[at + 1])
    return steps.take(np.isin(np.arange(len(lambdas)), kept))
