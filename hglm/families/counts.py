"""Families for counts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import xlogy

from hglm._checks import number
from hglm._core.loss.glm import PoissonLoss
from hglm.families._deviance import divergence
from hglm.families.base import EarlyStop
from hglm.families.glm import GLMFamily, RowTerms

if TYPE_CHECKING:
    from hglm._core.loss.base import Loss
    from hglm._typing import Floats
    from hglm.families.links import Link

LARGE_COUNT = 1e4  # up to here, the quicker form of Poisson's held-out deviance loses under 1e-10


def _possible(mu: Floats) -> Floats:
    return np.where(mu >= 0, mu, np.nan)


class _Counts(GLMFamily):
    link: str | Link = "log"
    _named_links = ("log", "identity", "sqrt")

    def _check_range(self, y: Floats) -> None:
        self._refuse(y, y < 0, "a count, and never negative")


class Poisson(_Counts):
    """The Poisson distribution; with its default link, the same as ``family="poisson"``.

    Parameters
    ----------
    link : {"log", "identity", "sqrt"} or Link, default "log"
        The link function.
    """

    name = "poisson"
    early_stop = EarlyStop(lag=4, factor=10.0, constant=0.0, slope=1.0)
    deviance_label = "Poisson deviance"

    def variance(self, mu: Floats) -> Floats:
        return mu

    def deviance(self, y: Floats, mu: Floats) -> Floats:
        return 2 * divergence(y, mu, y - _possible(mu))

    def _convex_terms(self, y: Floats) -> RowTerms | None:
        def identity_terms(eta: Floats) -> tuple[Floats, Floats, Floats]:
            excess = y - _possible(eta)
            return divergence(y, eta, excess), excess / eta, y / eta**2

        def sqrt_terms(eta: Floats) -> tuple[Floats, Floats, Floats]:
            mu = _possible(eta) ** 2
            excess = y - mu
            return divergence(y, mu, excess), 2 * excess / eta, 2 + 2 * y / mu

        if self.link == "identity":
            return identity_terms
        return sqrt_terms if self.link == "sqrt" else None

    def loss(self, y: Floats, weights: Floats) -> Loss:
        return PoissonLoss(y, weights) if self.link == "log" else super().loss(y, weights)

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        if self.link != "log" or y.max() > LARGE_COUNT:
            return super().row_deviance(y, eta)
        return 2 * (self.mean(eta[:, 0]) - y * eta[:, 0] + (xlogy(y, y) - y))


class NegativeBinomial(_Counts):
    """Overdispersed counts, of variance ``mu + mu**2 / theta``.

    Parameters
    ----------
    theta : float
        The shape, which is given and not estimated; as it grows, the family tends to Poisson.
    link : {"log", "identity", "sqrt"} or Link, default "log"
        The link function.
    """

    name = "negative binomial"

    def __init__(self, theta: float, link: str | Link = "log") -> None:
        super().__init__(link)
        self.theta = number("theta", theta, above=0)

    def variance(self, mu: Floats) -> Floats:
        return mu + _possible(mu) ** 2 / self.theta

    def deviance(self, y: Floats, mu: Floats) -> Floats:
        return 2 * self._log_terms(y, _possible(mu))[0]

    def _log_terms(self, y: Floats, mu: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the terms in log(mu): those of a binomial with y events and theta other outcomes."""
        other_share = self.theta / (mu + self.theta)
        others, residual = (y + self.theta) * other_share, (y - mu) * other_share
        half_deviance = divergence(self.theta, others, -residual)
        events = others * (mu / self.theta)
        half_deviance += divergence(y, events, residual)
        return half_deviance, residual, events * other_share

    def _convex_terms(self, y: Floats) -> RowTerms | None:
        return (lambda eta: self._log_terms(y, np.exp(eta))) if self.link == "log" else None
