from typing import Any, NamedTuple

import numpy as np

from hglm._core.solver import Solver
from hglm._typing import Array, Floats, Indices

REASONS: tuple[Any, ...]
RECORD: np.dtype
NOT_CONVERGED: int
ON_GRID: int
STEPPING_STONE: int

class StopRule:
    def __init__(
        self, steps: int, lag: int, constant: float, slope: float, devmax: float, dfmax: int, pmax: int
    ) -> None: ...
    @property
    def most_predictors(self) -> int: ...
    def check_counts(self, active: int, ever_active: int) -> int: ...

class Stretch(NamedTuple):
    records: Array
    used: Indices
    coefficients: Floats
    residuals: Floats
    checked: Array

def solve_stretch(
    solver: Solver,
    lambdas: Floats,
    tol: float,
    on_grid: Array | None = None,
    rule: StopRule | None = None,
    sentinels: Array | None = None,
    knots: bool = False,
) -> Stretch: ...
def current_fit(solver: Solver) -> tuple[Floats, float]: ...
