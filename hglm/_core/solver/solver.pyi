from hglm._core.loss.base import Loss
from hglm._core.matrix.block import Block
from hglm._core.penalty.base import Penalty
from hglm._core.solver.records import BlockColumns, SolverOptions
from hglm._core.support.meter import Meter
from hglm._core.support.team import Team
from hglm._typing import Array, Floats

class Solver:
    def __init__(
        self,
        block: Block,
        loss: Loss,
        penalty: Penalty,
        team: Team,
        meter: Meter,
        offset: Floats | None,
        columns: BlockColumns,
        options: SolverOptions,
    ) -> None: ...
    def start(self, lambdas: Floats, betas: Floats, ever_active: Array) -> None: ...
    def current_fit(self) -> tuple[Floats, Floats, float]: ...
