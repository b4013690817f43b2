from hglm._typing import Floats

class Loss:
    rows: int
    responses: int
    quadratic: bool
    has_conjugate: bool
    def value(self, eta: Floats) -> float: ...
