"""What the solver is told, and what it reports."""

from __future__ import annotations

from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from hglm._typing import Array, Floats, Indices


class BlockColumns(NamedTuple):
    """By the block's column. A group is known by its first one, which stands for all."""

    norms: Floats  # bounds on the weighted root mean square of any unit combination
    means: Floats
    widths: Floats  # how many of the user's predictors it counts as


class SolverOptions(NamedTuple):
    null_loss: float
    residual_scale: float  # the norm of the null model's residual
    screening: str
    defers_checks: bool
    hessian_memory: float  # bytes
    rounds_hessian: bool  # whether a large one may be in float32
    may_leave_rows: bool  # whether least squares may do without its residuals
    method: str | None
    warm_starts: bool


class Kind(IntEnum):
    GRID = 0
    STEPPING_STONE = 1  # solved loosely, and not reported
    KNOT = 2


class Stop(IntEnum):
    """Why a step ends the path. The last four are failures to converge."""

    NONE = 0
    FDEV = 1
    DEVMAX = 2
    DFMAX = 3
    PMAX = 4
    MAXIT = 5
    STALLED = 6
    DOMAIN = 7
    ROUNDED = 8


# One for each step. `method` indexes the route's METHODS, and the path driver fills in `data`.
RECORD = np.dtype(
    [(name, "f8") for name in ("lambda", "explained", "gap", "kkt_residual")]
    + [
        (name, "i8")
        for name in (
            "screened",
            "active",
            "ever_active",
            "violations",
            "passes",
            "convex",
            "method",
            "data",
            "stop",
            "kind",
        )
    ]
)


class Stretch(NamedTuple):
    """The last two are None unless the solver defers its checks, so that the caller must verify its steps."""

    records: Array
    used: Indices  # the columns that have had a coefficient, after any intercept's
    coefficients: Floats  # (used, steps, responses)
    residuals: Floats  # (steps, responses, rows)
    checked: Array  # (steps, columns): whose KKT conditions the solver has checked
