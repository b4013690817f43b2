"""Families given by a link, a variance function and a deviance."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from hglm._checks import as_floats, choice
from hglm._core.loss.glm import CallbackLoss
from hglm._typing import Array, Floats
from hglm.families._barrier import Limit, with_barrier
from hglm.families.base import Family, Response
from hglm.families.links import LINKS, Link

if TYPE_CHECKING:
    from hglm._core.loss.base import Loss

# From eta to each row's half deviance, minus its derivative, and its curvature.
RowTerms: TypeAlias = Callable[[Floats], tuple[Floats, Floats, Floats]]

SMALLEST_MEAN = 1e-9  # keeps the intercept finite in a training fold that holds no event
DIFFERENCE_STEP = 1e-6  # relative to eta
LEAST_CURVATURE = 1e-6  # of its expected value; stands in for a negative one


def under_power_link(log_terms: RowTerms, link: str) -> RowTerms:
    """Turn terms in the logarithm of the mean into terms in eta, of which the mean is a power."""
    if link == "log":
        return log_terms
    power = {"identity": 1, "sqrt": 2, "inverse": -1}[link]

    def terms(eta: Floats) -> tuple[Floats, Floats, Floats]:
        half_deviance, residual, curvature = log_terms(power * np.log(eta))  # NaN out of range
        derivative = power / eta
        curvature = np.maximum(curvature + residual / power, 0)  # rounding can take a 0 below it
        return half_deviance, residual * derivative, curvature * derivative**2

    return terms


class GLMFamily(Family):
    """Base class for a family of your own: give it a link, a variance and a deviance.

    Its fits are checked by their KKT residual, and their ``gap`` is NaN. To pickle a fit,
    define the class at the top level of a module. Its methods may be called from several threads
    at once. Only ``link``, `variance` and `deviance` are public; the other members serve the
    solver, and may change.

    Parameters
    ----------
    link : str or Link, optional
        Replaces the class's own ``link``: "identity", "log", "inverse", "sqrt", "logit",
        "probit", "cloglog", "cauchit", or a `Link`.

    Examples
    --------
    >>> class InverseGaussian(GLMFamily):
    ...     link = "log"
    ...
    ...     def variance(self, mu):
    ...         return mu**3
    ...
    ...     def deviance(self, y, mu):
    ...         return (y - mu) ** 2 / (y * mu**2)
    """

    link: str | Link = "identity"
    _named_links: tuple[str, ...] = tuple(LINKS)

    def __init__(self, link: str | Link | None = None) -> None:
        link = self.link if link is None else link
        self.link = link if isinstance(link, Link) else choice("link", link, self._named_links)

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__

    @abstractmethod
    def variance(self, mu: Floats) -> Floats:
        """Return the variance of a response, up to a constant factor.

        Parameters
        ----------
        mu : ndarray
            Means.

        Returns
        -------
        ndarray
            Of the shape of `mu`.
        """

    @abstractmethod
    def deviance(self, y: Floats, mu: Floats) -> Floats:
        """Return each row's unweighted deviance, as R's ``dev.resids``.

        Parameters
        ----------
        y, mu : ndarray
            Responses and means, which broadcast together.

        Returns
        -------
        ndarray
            Zero where `mu` equals `y`; NaN or infinite where either is impossible.
        """

    @property
    def _link(self) -> Link:
        return self.link if isinstance(self.link, Link) else LINKS[self.link]

    def _check_range(self, y: Floats) -> None:
        """Raise if a response is impossible under this family."""
        with np.errstate(all="ignore"):
            impossible = ~np.isfinite(self.deviance(y, np.full_like(y, y.mean())))
        self._refuse(y, impossible, "a value at which its deviance is finite")

    def _refuse(self, y: Floats, wrong: Array, needed: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise ValueError(f"a {self.name} response must be {needed}, but row {row} holds {y[row]:g}")

    def _convex_terms(self, y: Floats) -> RowTerms | None:
        """Return the terms with their exact curvature, if the loss is convex under this link."""
        return None

    def _general_terms(self, y: Floats) -> RowTerms:
        """Return the terms of a loss that need not be convex, from the link, variance and deviance alone.

        The curvature is the observed one, by a finite difference. Fisher scoring's expected curvature can be
        under half of it, and its steps then overshoot for ever.
        """
        link = self._link

        def terms(eta: Floats) -> tuple[Floats, Floats, Floats]:
            mu, derivative = link.inverse(eta), link.derivative(eta)
            variance = self.variance(mu)
            half_deviance = np.where(variance > 0, self.deviance(y, mu) / 2, np.inf)
            excess, factor = y - mu, derivative / variance
            expected = derivative * factor
            nearby = eta * (1 + DIFFERENCE_STEP)
            change = link.derivative(nearby) / self.variance(link.inverse(nearby)) - factor
            observed = expected - excess * change / (nearby - eta)
            observed = np.where(np.isfinite(observed), observed, expected)
            return half_deviance, excess * factor, np.maximum(observed, LEAST_CURVATURE * expected)

        return terms

    def _limits(self, mean: Floats) -> list[Limit]:
        """Return where the link lets the mean leave its range, on either side of `mean`."""
        link, ends = self._link, np.array([0, 1, np.inf])
        if self.link in ("logit", "probit", "cloglog", "cauchit"):
            return []
        with np.errstate(all="ignore"):
            eta = link.link(ends)
            inwards = link.link(mean) - eta
            # A link such as the square root folds back, so a variance of 0 marks an end too.
            is_end = ~(self.variance(link.inverse(eta - 1e-3 * inwards)) > 0) | ~(self.variance(ends) > 0)
        is_end &= np.isfinite(inwards) & (inwards != 0)
        return [Limit(*limit) for limit in np.column_stack([ends, eta, inwards])[is_end]]

    def loss(self, y: Floats, weights: Floats) -> Loss:
        values = np.ascontiguousarray(y[:, 0])
        convex_terms = self._convex_terms(values)
        terms = convex_terms or self._general_terms(values)
        for limit in self._limits(weights @ y / weights.sum()):
            # Any other row's loss is a barrier already.
            rows = np.flatnonzero((weights > 0) & ((values == limit.mean) | np.isinf(limit.mean)))
            if rows.size:
                terms = with_barrier(terms, limit, rows, weights)
        return CallbackLoss(terms, weights, convex_terms is not None)

    def _null_mean(self, mean: Floats) -> Floats:
        """Move the mean of a degenerate training fold to where the link is finite."""
        return np.where(mean == 0, SMALLEST_MEAN, mean)

    def initial_intercept(self, y: Floats, weights: Floats, offset: Floats | None) -> Floats:
        total = weights.sum()
        mean = self._null_mean(weights @ y / total)
        with np.errstate(all="ignore"):
            intercept = self._link.link(mean)
        if not np.isfinite(intercept).all():
            raise ValueError(f"the {self._link.name} link is undefined at the mean response, {mean[0]:g}")
        if offset is None:
            return intercept
        offset, weights = offset[weights > 0], weights[weights > 0]
        if limits := self._limits(mean):  # no row may start nearer to one than the mean is
            if len(limits) == 2 and limits[0].inwards * limits[1].inwards < 0:
                return (limits[0].eta + limits[1].eta - offset.min(axis=0) - offset.max(axis=0)) / 2
            return intercept - (offset.min() if limits[0].inwards > 0 else offset.max())
        if self.link == "log":
            largest = offset.max()
            return intercept - largest - np.log(weights @ np.exp(offset - largest) / total)
        if self.link == "inverse":  # every eta on one side of the pole
            return intercept - (offset.min() if mean[0] > 0 else offset.max())
        return intercept - weights @ offset / total

    def encode(self, values: Any, labels: Array | None = None) -> Response:
        y = as_floats("the response", values, remedy='For classes, use family="binomial" or "multinomial".')
        if y.ndim == 2 and y.shape[1] != 1:
            raise ValueError(
                f"a {self.name} response has one column, not {y.shape[1]}; "
                'for several use family="mgaussian", and for survival times family="cox"'
            )
        self._check_range(y.reshape(-1))
        return Response(y.reshape(-1, 1))

    def heading(self, labels: Array | None) -> str:
        parameters = [f"{name} {value:g}" for name, value in vars(self).items() if isinstance(value, float)]
        return f"{self.name} ({', '.join([f'{self._link.name} link', *parameters])})"

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore", divide="ignore"):
            return self._link.inverse(eta)

    def row_deviance(self, y: Floats, eta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            mu = self.mean(eta[:, 0])
            deviance = self.deviance(y, mu)
        impossible = np.isnan(deviance)
        if not impossible.any():
            return deviance
        # A mean that has passed its limit of 0 stops there, which is right for a response of 0.
        is_right = (y == 0) & ((eta[:, 0] if self.link == "sqrt" else mu) <= 0) & (self.link != "inverse")
        return np.where(impossible, np.where(is_right, 0, np.inf), deviance)
