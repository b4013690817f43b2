from hglm._core.loss.base import Loss
from hglm._typing import Floats

class CoxLoss(Loss):
    def __init__(self, y: Floats, weights: Floats, efron: bool) -> None: ...
