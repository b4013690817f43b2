"""Families for positive amounts, whose variance is a power of their mean."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hglm._checks import number
from hglm.families.glm import GLMFamily, RowTerms

if TYPE_CHECKING:
    from hglm._typing import Floats
    from hglm.families.links import Link


class Tweedie(GLMFamily):
    """Amounts of variance proportional to ``mu**power``, such as insurance claims.

    Parameters
    ----------
    power : float, default 1.5
        Above 1. Below 2 the response may hold zeros; 2 is Gamma, and 3 the inverse Gaussian.
    link : {"log", "inverse", "identity", "sqrt"} or Link, default "log"
        The link function.
    """

    name = "Tweedie"
    link: str | Link = "log"
    _named_links = ("log", "inverse", "identity", "sqrt")

    def __init__(self, power: float = 1.5, link: str | Link = "log") -> None:
        super().__init__(link)
        self.power = number("power", power, above=1)

    def variance(self, mu: Floats) -> Floats:
        return np.where(mu > 0, mu, np.nan) ** self.power

    def deviance(self, y: Floats, mu: Floats) -> Floats:
        if self.power == 2:
            return 2 * (y / mu - np.log(y / mu) - 1)
        low, high = 1 - self.power, 2 - self.power
        mu = np.where(mu > 0, mu, np.nan)
        return 2 * (y**high / (low * high) - y * mu**low / low + mu**high / high)

    def _check_range(self, y: Floats) -> None:
        if self.power < 2:
            self._refuse(y, y < 0, "zero or positive, never negative")
        else:
            self._refuse(y, y <= 0, "positive")

    def _convex_terms(self, y: Floats) -> RowTerms | None:
        if self.link != "log" or self.power > 2:
            return None
        if self.power == 2:
            return _gamma_terms(y)
        low, high = 1 - self.power, 2 - self.power
        saturated = y**high / (low * high)

        def terms(eta: Floats) -> tuple[Floats, Floats, Floats]:
            falling, rising = y * np.exp(low * eta), np.exp(high * eta)
            return saturated - falling / low + rising / high, falling - rising, high * rising - low * falling

        return terms


def _gamma_terms(y: Floats) -> RowTerms:
    log_y = np.log(y)

    def terms(eta: Floats) -> tuple[Floats, Floats, Floats]:
        log_ratio = log_y - eta
        ratio = np.exp(log_ratio)
        residual = ratio - 1
        return residual - log_ratio, residual, ratio

    return terms


class Gamma(Tweedie):
    """The Gamma distribution; with its default link, the same as ``family="gamma"``.

    Parameters
    ----------
    link : {"log", "inverse", "identity", "sqrt"} or Link, default "log"
        The link function. R's ``Gamma()`` defaults to "inverse", under which a prediction
        for new data can be negative.
    """

    name = "gamma"
    power = 2.0

    def __init__(self, link: str | Link = "log") -> None:
        GLMFamily.__init__(self, link)
