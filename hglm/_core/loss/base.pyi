from hglm._typing import Floats

class Loss:
    rows: int
    responses: int
    quadratic: bool
    convex: bool
    has_conjugate: bool
    smoothness: float
    def derivatives(self, eta: Floats, direction: Floats | None = None) -> tuple[Floats, Floats]: ...
    def value(self, eta: Floats) -> float: ...
