from hglm._core.block import Block
from hglm._typing import Array, Floats, Indices

class ViewBlock(Block):
    def __init__(
        self, X: Array, index: Indices, center: Floats, factor: Floats, has_intercept: bool
    ) -> None: ...
