"""Objectives and duality gaps from the data and coefficients alone, as fractions of the null objective."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, logit, logsumexp, softmax, xlogy

from benchmarks.simulation import Floats
from benchmarks.solution import Solution
from benchmarks.workloads import Case

STEPS_AT_ONCE = 16  # share a pass over X, within a modest amount of memory
CENTRED = 1e-10  # a mean residual this small has no effect on a gap
Elementwise = Callable[[Floats], Floats]


class Canonical(NamedTuple):
    """A family with its canonical link."""

    link: Elementwise
    mean: Elementwise
    variance: Elementwise
    cumulant: Elementwise
    conjugate: Elementwise  # of the cumulant


CANONICAL = {
    "gaussian": Canonical(np.asarray, np.asarray, np.ones_like, lambda eta: eta**2 / 2, lambda mu: mu**2 / 2),
    "binomial": Canonical(
        logit,
        expit,
        lambda mu: mu * (1 - mu),
        lambda eta: np.logaddexp(0, eta),
        lambda mu: xlogy(mu, mu) + xlogy(1 - mu, 1 - mu),
    ),
    "poisson": Canonical(np.log, np.exp, np.asarray, np.exp, lambda mu: xlogy(mu, mu) - mu),
    "multinomial": Canonical(
        np.log,
        partial(softmax, axis=0),
        np.asarray,  # less the outer product of the means
        partial(logsumexp, axis=0),
        lambda mu: xlogy(mu, mu),
    ),
}
CANONICAL["mgaussian"] = CANONICAL["gaussian"]


def total(values: Floats) -> Floats:
    """Sum over the responses, if there are any, and average over the rows, at each step."""
    return values.reshape(-1, values.shape[-1]).sum(axis=0) / values.shape[-2]


class Judge:
    """Scores any solver's path, for standardised columns and unit weights.

    Groups must be adjacent, of one size, and orthonormal. Arrays are (responses, rows or columns, steps).
    """

    def __init__(self, case: Case) -> None:
        self.case, self.family = case, CANONICAL.get(case.family)
        y = case.y[:, None] == np.unique(case.y) if case.family == "multinomial" else case.y
        self.y = np.atleast_2d(y.T).astype(float)[:, :, None]
        groups = case.settings.get("penalty_groups")
        self.group_size = 1 if groups is None else np.count_nonzero(groups == groups[0])
        self.saturated = total(self.family.conjugate(self.y)) if self.family else np.nan
        mean = self.y.mean(axis=1, keepdims=True)
        null_eta = self.family.link(mean) if self.family else np.log(mean[:1])  # any value serves cox
        self.null_loss = self._loss(null_eta.repeat(len(case.y), axis=1)).item()

    @cached_property
    def column_sd(self) -> Floats:
        """Constant columns count as 1, and have no correlation with a centred residual."""
        X = self.case.X
        if sp.issparse(X):
            sd = np.sqrt(np.maximum(X.multiply(X).mean(axis=0) - X.mean(axis=0) ** 2, 0))
        else:
            sd = X.std(axis=0)
        return np.where(sd > 0, sd, 1)[:, None]

    def score(self, solution: Solution) -> tuple[Floats, Floats]:
        """Return the objective and the gap at each step. The gap is NaN for cox and gamma."""
        scores = [(self._primal(*part), self._dual(*part)) for part in self._parts(solution)]
        primal, dual = np.concatenate(scores, axis=1) / self.null_loss
        return primal, primal - dual

    def worst_gap(self, solution: Solution) -> float:
        return float(self.score(solution)[1].max())

    def worst_mcp_residual(self, solution: Solution) -> float:
        """Return the largest violation of the KKT conditions of least squares with MCP, over lambda."""
        worst = 0.0
        for part, eta in self._parts(solution):
            correlations, b = self._correlations(self.y - eta), part.beta * self.column_sd
            derivative = np.maximum(part.lambdas - np.abs(b) / self.case.settings["concavity"], 0)
            excess = np.abs(correlations - np.sign(b) * derivative) - np.where(b == 0, part.lambdas, 0)
            worst = max(worst, (excess / part.lambdas).max())
        return worst

    def _parts(self, solution: Solution) -> Iterator[tuple[Solution, Floats]]:
        for start in range(0, len(solution.lambdas), STEPS_AT_ONCE):
            part = solution.take(slice(start, start + STEPS_AT_ONCE))
            yield part, np.stack([self.case.X @ beta for beta in part.beta]) + part.a0[:, None]

    def _loss(self, eta: Floats) -> Floats:
        if self.family:
            return total(self.family.cumulant(eta)) - total(self.y * eta) + self.saturated
        if self.case.family == "gamma":
            return total(self.y * np.exp(-eta) + eta - np.log(self.y) - 1)
        times, events = self.case.y.T  # simulated times have no ties
        latest_first = np.argsort(-times)
        risk = eta[0, latest_first]
        return events[latest_first] @ (np.logaddexp.accumulate(risk) - risk) / len(times)

    def _correlations(self, residual: Floats) -> Floats:
        return np.stack([self.case.X.T @ part for part in residual]) / (residual.shape[1] * self.column_sd)

    def _sizes(self, values: Floats) -> Floats:
        """Return the norm of each group, as (groups, steps)."""
        squares = values**2
        squares = squares.sum(axis=0) if self.case.family == "mgaussian" else squares
        return np.sqrt(squares.reshape(-1, self.group_size, values.shape[-1]).sum(axis=1))

    def _penalty_weights(self, lambdas: Floats) -> tuple[Floats, Floats]:
        case = self.case
        response_sd = case.y.std() if case.family == "gaussian" else 1.0
        scaled = lambdas * np.sqrt(self.group_size)
        return scaled * case.alpha, scaled * (1 - case.alpha) / response_sd

    def _primal(self, part: Solution, eta: Floats) -> Floats:
        l1, l2 = self._penalty_weights(part.lambdas)
        sizes = self._sizes(part.beta * self.column_sd)
        return self._loss(eta) + (l1 * sizes + l2 / 2 * sizes**2).sum(axis=0)

    def _centred_mean(self, family: Canonical, eta: Floats) -> Floats:
        """Refit the intercepts, since a feasible dual point needs residuals that sum to zero."""
        mu = family.mean(eta)
        for _ in range(5):
            residual = (self.y - mu).mean(axis=1)
            if np.abs(residual).max() < CENTRED:
                break
            hessian = family.variance(mu).mean(axis=1).T[:, :, None] * np.eye(len(mu))
            if self.case.family == "multinomial":
                hessian -= mu.transpose(2, 0, 1) @ mu.T / mu.shape[1]
            eta = eta + np.einsum("skl,ls->ks", np.linalg.pinv(hessian, 1e-12), residual)[:, None]
            mu = family.mean(eta)
        return mu

    def _dual(self, part: Solution, eta: Floats) -> Floats:
        """The bound from the rescaled residual. A solver with a better dual point can certify less."""
        if self.family is None:
            return np.full(len(part.lambdas), np.nan)
        mu = self._centred_mean(self.family, eta)
        residual = self.y - mu
        correlations = self._sizes(self._correlations(residual))
        l1, l2 = self._penalty_weights(part.lambdas)
        shrink = np.minimum(1, l1 / correlations.max(axis=0))
        dual = self.saturated - total(self.family.conjugate(self.y - shrink * residual))
        if self.case.alpha == 1:
            return dual
        ridge_conjugate = (np.maximum(correlations - l1, 0) ** 2).sum(axis=0) / (2 * l2)
        return np.maximum(dual, self.saturated - total(self.family.conjugate(mu)) - ridge_conjugate)
