from collections.abc import Sequence

from hglm._core.penalty.base import Penalty
from hglm._core.penalty.shapes import Variables

class Spline(Penalty):
    def __init__(self, variables: Variables, pieces: Sequence[tuple[float, float, float]]) -> None: ...
