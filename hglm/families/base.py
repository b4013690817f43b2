"""What the path driver, the fit and cross-validation need of a family."""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

if TYPE_CHECKING:
    from hglm._core.loss.base import Loss
    from hglm._typing import Array, Floats, Indices


class Response(NamedTuple):
    """A response in its family's coding."""

    y: Floats  # (n, any)
    labels: Array | None = None  # of the classes, or of several responses
    trials: Floats | None = None  # where y was given as counts, these multiply the weights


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
    has_intercept = True
    classifies = False
    measures: tuple[str, ...] = ("deviance", "mse", "mae")  # the first is the default
    deviance_label = "Deviance"
    _is_lenient = False

    def n_responses(self, y: Floats) -> int:
        """Return K, the number of linear predictors."""
        return 1

    @abstractmethod
    def loss(self, y: Floats, weights: Floats) -> Loss:
        """Return the kernel of ``sum(weights * deviance) / 2``."""

    @abstractmethod
    def initial_intercept(self, y: Floats, weights: Floats, offset: Floats | None) -> Floats:
        """Return K intercepts at or near the null model's, at which the loss is finite."""

    def encode(self, values: Any, labels: Array | None = None) -> Response:
        """Check and code a response; `labels` are the fit's when the response is new data."""
        raise NotImplementedError

    def lenient(self) -> Self:
        """Return a family that, as scikit-learn does, fits a constant response or a class with no weight."""
        family = copy(self)
        family._is_lenient = True
        return family

    def check_informative(self, response: Response, weights: Floats, offset: Floats | None) -> None:
        """Raise if the rows of positive weight leave nothing to fit."""
        counted = slice(None) if np.count_nonzero(weights) == weights.size else weights > 0
        y, subject = response.y[counted], "the response"
        if offset is not None and self.least_squares:
            y, subject = y - offset[counted], "the response less the offset"
        elif offset is not None and y.any() and np.ptp(offset[counted]) > 0:
            return  # equal counts over unequal exposures are still unequal rates
        if not np.count_nonzero(y != y[0]):
            if self._is_lenient:
                return
            shown = ", ".join(f"{value:g}" for value in y[0])
            raise ValueError(f"{subject} is constant (always {shown}), so there is nothing to fit")
        if self.least_squares and not 1e-280 < np.vdot(y, y) < 1e300:
            raise ValueError(f"{subject} cannot be squared: it reaches {np.abs(y).max():g}; rescale it")

    def shown_response(self, y: Floats) -> Floats:
        """Return the coded response as a user's function receives it."""
        return y[:, 0] if y.shape[1] == 1 else y

    def fold_strata(self, y: Floats) -> Indices | None:
        """Return the kinds of row that random folds should share out evenly."""
        return None

    def heading(self, labels: Array | None) -> str:
        """Describe the model in a line of the printed fit."""
        return self.name

    def for_scoring(self, y: Floats, weights: Floats) -> Self:
        """Return a family that scores every fold of these rows by one rule."""
        return self

    # Below, eta is (n, K, m): m models at once.

    def mean(self, eta: Floats) -> Floats:
        """Return predictions on the scale of the response."""
        return eta

    def predicted_class(self, eta: Floats) -> Indices:
        """Return the (n, m) positions of the likeliest classes."""
        raise NotImplementedError

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        """Return the (n, m) held-out deviances."""
        raise NotImplementedError

    def row_errors(self, measure: str, y: Floats, eta: Floats) -> Floats:
        """Return the (n, m) values of a measure that is a mean over rows."""
        if measure == "deviance":
            return self.row_deviance(y, eta)
        residual = self.mean(eta) - y[:, :, None]
        (np.square if measure == "mse" else np.abs)(residual, out=residual)
        return residual[:, 0] if residual.shape[1] == 1 else residual.sum(axis=1)

    def score(self, measure: str, y: Floats, eta: Floats, weights: Floats) -> Floats:
        """Return a measure's m values over all the rows given; NaN where they do not define it."""
        return weights @ self.row_errors(measure, y, eta) / weights.sum()

    def __repr__(self) -> str:
        parameters = [f"{name}={value!r}" for name, value in vars(self).items() if not name.startswith("_")]
        return f"{type(self).__name__}({', '.join(parameters)})"
