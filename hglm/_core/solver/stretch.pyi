from hglm._core.solver.records import Stretch
from hglm._core.solver.solver import Solver
from hglm._typing import Array, Floats

class StopRule:
    def __init__(
        self,
        steps: int,
        lag: int,
        constant: float,
        share: float,
        least_active: int,
        devmax: float,
        dfmax: int,
        pmax: int,
    ) -> None: ...
    @property
    def most_predictors(self) -> int: ...
    def check_counts(self, active: int, ever_active: int) -> int: ...

def solve_stretch(
    solver: Solver,
    lambdas: Floats,
    tol: float,
    on_grid: Array | None = None,
    rule: StopRule | None = None,
    sentinels: Array | None = None,
    knots: bool = False,
    steps_done: int = 0,
    ever_active: int = 0,
    is_convex: bool = True,
) -> Stretch: ...
