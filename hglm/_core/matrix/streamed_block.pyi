from hglm._core.matrix.block import Block
from hglm._typing import Array, Floats, Indices

class RemoteBlock(Block):
    def __init__(self, source: object, rows: int, columns: int, has_intercept: bool) -> None: ...

class ViewBlock(Block):
    def __init__(
        self, source: object, X: Array, index: Indices, center: Floats, factor: Floats, has_intercept: bool
    ) -> None: ...
