"""What the path driver needs of a family."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from hglm._core.loss import Loss
    from hglm._typing import Floats


class EarlyStop(NamedTuple):
    """glmnet's rule, for D the fraction of deviance explained.

    The path ends when ``D[k] - D[k - lag] < factor * fdev * (constant + slope * D[k])``,
    or when D exceeds ``devmax * devmax_factor``.
    """

    lag: int = 1
    factor: float = 1.0
    constant: float = 1.0
    slope: float = 0.0
    devmax_factor: float = 1.0


class Family(ABC):
    """A response distribution and its link."""

    name: str
    early_stop = EarlyStop()
    least_squares = False  # the loss is half the squared error, so a Gram matrix can stand for the data
    grouped = False  # each predictor is penalised by its 2-norm over the responses
    shift_invariant = False  # adding one number to all K linear predictors of a row changes nothing

    def n_responses(self, y: Floats) -> int:
        """Return K, the number of linear predictors."""
        return 1

    @abstractmethod
    def loss(self, y: Floats, weights: Floats) -> Loss:
        """Return the kernel of ``sum(weights * deviance) / 2``."""

    @abstractmethod
    def initial_intercept(self, y: Floats, weights: Floats, offset: Floats | None) -> Floats:
        """Return K intercepts at or near the null model's, at which the loss is finite."""
