from hglm._typing import Array, Floats, Indices

class Block:
    rows: int
    columns: int
    has_intercept: bool
    rounding: float

class DenseBlock(Block):
    tiles: Array
    def __init__(self, rows: int, columns: int, has_intercept: bool, rounded: bool = False) -> None: ...

class SparseBlock(Block):
    def __init__(self, rows: int, data: Floats, row: Array, starts: Indices, has_intercept: bool) -> None: ...

class StreamedBlock(Block):
    def __init__(self, source: object, rows: int, columns: int, has_intercept: bool) -> None: ...
