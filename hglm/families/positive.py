"""Families for positive amounts, whose variance is a power of their mean."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hglm._checks import number
from hglm.families.glm import GLMFamily, RowTerms, under_power_link

if TYPE_CHECKING:
    from hglm._typing import Floats
    from hglm.families.links import Link

NEAR_POISSON = 1.05  # below this power, dividing by its distance from 1 would magnify rounding error
# By link, the powers at which the loss is convex.
CONVEX_POWERS = {"log": (1, 2), "sqrt": (1, 1.5), "inverse": (2, 3)}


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
        with np.errstate(all="ignore"):
            return 2 * self._log_terms(y)(np.log(np.where(mu > 0, mu, np.nan)))[0]

    def _check_range(self, y: Floats) -> None:
        if self.power < 2:
            self._refuse(y, y < 0, "zero or positive, never negative")
        else:
            self._refuse(y, y <= 0, "positive")

    def _log_terms(self, y: Floats) -> RowTerms:
        """Return the terms in log(mu), written in y / mu - 1 so that nothing large cancels."""
        low, high = 1 - self.power, 2 - self.power
        with np.errstate(divide="ignore"):
            log_y = np.log(y)

        def terms(log_mu: Floats) -> tuple[Floats, Floats, Floats]:
            log_ratio = log_y - log_mu
            excess = np.expm1(log_ratio)
            ratio = excess + 1
            if high == 0:
                return excess - log_ratio, excess, ratio
            if self.power < NEAR_POISSON:  # the bound makes a zero's first product 0, and not NaN
                relative = (ratio * np.expm1(low * np.maximum(log_ratio, -700)) / low - excess) / high
            else:
                relative = (np.expm1(high * log_ratio) / high - excess) / low
            scale = np.exp(high * log_mu)
            return scale * relative, scale * excess, scale * (high - low * ratio)

        return terms

    def _convex_terms(self, y: Floats) -> RowTerms | None:
        if not isinstance(self.link, str) or self.link not in CONVEX_POWERS:
            return None
        least, most = CONVEX_POWERS[self.link]
        return under_power_link(self._log_terms(y), self.link) if least <= self.power <= most else None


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
