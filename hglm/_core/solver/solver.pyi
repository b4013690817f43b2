from hglm._core.loss.base import Loss
from hglm._core.matrix.block import Block
from hglm._core.penalty import Penalty
from hglm._core.support.meter import Meter
from hglm._typing import Array, Floats

class Solver:
    def __init__(
        self,
        block: Block,
        loss: Loss,
        penalty: Penalty,
        meter: Meter,
        settings: object,
        *,
        offset: Floats | None,
        norms: Floats,
        ever_active: Array,
        lazy: bool,
    ) -> None: ...
    def set_units(self, null_loss: float, slope_scale: float) -> None: ...
    def start(self, lam: float, beta: Floats, continues: bool) -> None: ...
