from hglm._core.loss.base import Loss
from hglm._typing import Floats

class MultinomialLoss(Loss):
    def __init__(self, y: Floats, weights: Floats) -> None: ...
