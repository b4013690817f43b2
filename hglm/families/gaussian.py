"""Least squares, for one response or several."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hglm._checks import as_floats, column_labels, in_fitted_order
from hglm._core.loss.glm import GaussianLoss
from hglm.families.base import EarlyStop, Family, Response
from hglm.families.glm import GLMFamily

if TYPE_CHECKING:
    from hglm._core.loss.base import Loss
    from hglm._typing import Array, Floats


def _mean_residual(y: Floats, weights: Floats, offset: Floats | None) -> Floats:
    return weights @ (y if offset is None else y - offset) / weights.sum()


class Gaussian(GLMFamily):
    """The normal distribution; with its default link, the same as ``family="gaussian"``.

    Parameters
    ----------
    link : {"identity", "log", "inverse"} or Link, default "identity"
        The link function.
    """

    name = "gaussian"
    _named_links = ("identity", "log", "inverse")
    early_stop = EarlyStop(constant=0.0, slope=1.0)
    measures = ("mse", "deviance", "mae")

    @property
    def least_squares(self) -> bool:  # type: ignore[override]
        return self.link == "identity"

    def variance(self, mu: Floats) -> Floats:
        return np.ones_like(mu)

    def deviance(self, y: Floats, mu: Floats) -> Floats:
        return (y - mu) ** 2

    def _check_range(self, y: Floats) -> None:
        """Any finite number will do."""

    def loss(self, y: Floats, weights: Floats) -> Loss:
        return GaussianLoss(y, weights) if self.least_squares else super().loss(y, weights)

    def initial_intercept(self, y: Floats, weights: Floats, offset: Floats | None) -> Floats:
        if self.least_squares:
            return _mean_residual(y, weights, offset)
        return super().initial_intercept(y, weights, offset)


class MultiGaussian(Family):
    """Several normal responses that share their active predictors."""

    name = "mgaussian"
    early_stop = EarlyStop(slope=-1.0)
    least_squares = True
    grouped = True
    measures = ("mse", "deviance", "mae")

    def n_responses(self, y: Floats) -> int:
        return y.shape[1]

    def loss(self, y: Floats, weights: Floats) -> Loss:
        return GaussianLoss(y, weights)

    def initial_intercept(self, y: Floats, weights: Floats, offset: Floats | None) -> Floats:
        return _mean_residual(y, weights, offset)

    def encode(self, values: Any, labels: Array | None = None) -> Response:
        y = as_floats("the response", in_fitted_order(values, labels))
        if y.ndim != 2 or y.shape[1] < 2:
            raise ValueError('an mgaussian response has two or more columns; for one use family="gaussian"')
        if labels is None:
            labels = column_labels(values, default=np.array([f"y{k}" for k in range(y.shape[1])]))
        return Response(y, labels)

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        return self.row_errors("mse", y, eta)

    def heading(self, labels: Array | None) -> str:
        assert labels is not None
        return f"{self.name}, with responses {', '.join(map(str, labels))}"
