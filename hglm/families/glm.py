"""Families given by a link, a variance function and a deviance."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from hglm._checks import as_floats, choice
from hglm._core.glm import CallbackLoss
from hglm._typing import Array, Floats
from hglm.families.base import Family, Response
from hglm.families.links import LINKS, Link

if TYPE_CHECKING:
    from hglm._core.loss import Loss

# From eta to each row's half deviance, minus its derivative, and its curvature.
RowTerms: TypeAlias = Callable[[Floats], tuple[Floats, Floats, Floats]]

SMALLEST_MEAN = 1e-9  # keeps the intercept finite in a training fold that holds no event


class GLMFamily(Family):
    """Base class for a family of your own: give it a link, a variance and a deviance.

    Its fits are checked by their KKT residual, and their ``gap`` is NaN. To pickle a fit,
    define the class at the top level of a module. Only ``link``, `variance` and `deviance` are
    public; the other members serve the solver, and may change.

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

    def _fisher_terms(self, y: Floats) -> RowTerms:
        link = self._link

        def terms(eta: Floats) -> tuple[Floats, Floats, Floats]:
            mu, slope = link.inverse(eta), link.derivative(eta)
            variance = self.variance(mu)
            half_deviance = np.where(variance > 0, self.deviance(y, mu) / 2, np.inf)
            return half_deviance, (y - mu) * slope / variance, slope**2 / variance

        return terms

    def loss(self, y: Floats, weights: Floats) -> Loss:
        values = np.ascontiguousarray(y[:, 0])
        convex_terms = self._convex_terms(values)
        terms = convex_terms or self._fisher_terms(values)

        def quiet_terms(eta: Floats) -> tuple[Floats, Floats, Floats]:
            with np.errstate(all="ignore"):  # the line search may try an impossible mean
                return terms(eta)

        return CallbackLoss(quiet_terms, weights, convex_terms is not None)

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
        if self.link == "log":
            largest = offset.max()
            return intercept - largest - np.log(weights @ np.exp(offset - largest) / total)
        if self.link in ("identity", "inverse", "sqrt"):  # these may need every eta to be positive
            return intercept - offset.min()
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
            deviance = self.deviance(y, self.mean(eta[:, 0]))
        return np.where(np.isnan(deviance), np.inf, deviance)
