from hglm._core.penalty.shapes import Variables
from hglm._typing import Floats, Indices, Mask

def dual_weights(l1: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]: ...

class Penalty:
    groups: int
    variables: int
    is_scalar: bool
    convex: bool
    has_ridge: bool
    def __init__(self, variables: Variables) -> None: ...
    @property
    def layout(self) -> tuple[Indices, Indices]: ...
    def restrict(self, is_free: Mask) -> None: ...
