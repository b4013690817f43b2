from hglm._core.matrix.block import Block
from hglm._typing import Array

class DenseBlock(Block):
    tiles: Array
    def __init__(self, rows: int, columns: int, has_intercept: bool, rounded: bool = False) -> None: ...
    def add_rounded_products(self, vectors: Array, first: int, out: Array) -> None: ...
