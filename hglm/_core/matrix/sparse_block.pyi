from hglm._core.matrix.block import Block
from hglm._typing import Array, Floats, Indices

class SparseBlock(Block):
    def __init__(
        self, rows: int, data: Floats, row: Array, starts: Indices, has_intercept: bool, source: object = None
    ) -> None: ...
