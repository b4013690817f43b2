from collections.abc import Sequence

from hglm._core.matrix.block import Block
from hglm._typing import Array, Floats

class CodedBlock(Block):
    def __init__(self, source: object, plain: Block, factors: Sequence[object]) -> None: ...

def cross_table(first: Array, second: Array | None, width: int, weights: Floats, out: Floats) -> None: ...
def level_sums(codes: Array, weights: Floats, lines: Floats, out: Floats) -> None: ...
