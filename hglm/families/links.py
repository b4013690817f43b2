"""Link functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from hglm._typing import Floats


class Link(NamedTuple):
    """A link function of your own, for a family's ``link``.

    Parameters
    ----------
    name : str
        Shown in the printed fit.
    link : callable
        Takes an array of means to linear predictors.
    inverse : callable
        Takes an array of linear predictors to means.
    derivative : callable
        The derivative of `inverse`, at an array of linear predictors.

    Examples
    --------
    >>> cube_root = Link("cube root", np.cbrt, lambda eta: eta**3, lambda eta: 3 * eta**2)
    """

    name: str
    link: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    derivative: Callable[[Floats], Floats]


def _where_positive(eta: Floats) -> Floats:
    return np.where(eta > 0, eta, np.nan)


LINKS = {
    link.name: link
    for link in (
        Link("identity", np.positive, np.positive, np.ones_like),
        Link("log", np.log, np.exp, np.exp),
        Link("inverse", np.reciprocal, np.reciprocal, lambda eta: -1 / eta**2),
        Link("sqrt", np.sqrt, lambda eta: _where_positive(eta) ** 2, lambda eta: 2 * eta),
        Link("logit", logit, expit, lambda eta: expit(eta) * expit(-eta)),
        Link("probit", ndtri, ndtr, lambda eta: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)),
        Link(
            "cloglog",
            lambda mu: np.log(-np.log1p(-mu)),
            lambda eta: -np.expm1(-np.exp(eta)),
            lambda eta: np.exp(eta - np.exp(eta)),
        ),
        Link(
            "cauchit",
            lambda mu: np.tan(np.pi * (mu - 0.5)),
            lambda eta: 0.5 + np.arctan(eta) / np.pi,
            lambda eta: 1 / (np.pi * (1 + eta**2)),
        ),
    )
}
