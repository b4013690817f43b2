"""Families for counts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, xlogy

from hglm._checks import number
from hglm._core.glm import PoissonLoss
from hglm.families.base import EarlyStop
from hglm.families.glm import GLMFamily, RowTerms

if TYPE_CHECKING:
    from hglm._core.loss import Loss
    from hglm._typing import Floats
    from hglm.families.links import Link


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
        return 2 * (xlogy(y, y / mu) - y + mu)

    def loss(self, y: Floats, weights: Floats) -> Loss:
        return PoissonLoss(y, weights) if self.link == "log" else super().loss(y, weights)

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        if self.link != "log":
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
        return mu + mu**2 / self.theta

    def deviance(self, y: Floats, mu: Floats) -> Floats:
        return 2 * (xlogy(y, y / mu) - (y + self.theta) * np.log1p((y - mu) / (mu + self.theta)))

    def _convex_terms(self, y: Floats) -> RowTerms | None:
        if self.link != "log":
            return None
        log_theta, total = np.log(self.theta), y + self.theta
        saturated = xlogy(y, y) - total * np.log1p(y / self.theta)

        def terms(eta: Floats) -> tuple[Floats, Floats, Floats]:
            share = expit(eta - log_theta)  # mu / (mu + theta)
            half_deviance = saturated - y * eta + total * np.logaddexp(0, eta - log_theta)
            return half_deviance, y - total * share, total * share * (1 - share)

        return terms
