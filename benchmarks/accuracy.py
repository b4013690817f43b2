"""Objectives and duality gaps from the data and coefficients alone, as fractions of the null objective."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, logit, logsumexp, xlogy

from benchmarks.simulation import Floats
from benchmarks.solution import Solution
from benchmarks.workloads import Case

STEPS_AT_ONCE = 16  # share a pass over X, within a modest amount of memory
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
}


def half_deviance(family: str, y: Floats, eta: Floats) -> Floats:
    """Return the mean over rows at each step, for `eta` of shape (K, n, steps)."""
    if family == "multinomial":
        return (logsumexp(eta, axis=0) - eta[y.astype(int), np.arange(len(y))]).mean(axis=0)
    if family == "cox":  # simulated times have no ties
        latest_first = np.argsort(-y[:, 0])
        risk = eta[0, latest_first]
        return y[latest_first, 1] @ (np.logaddexp.accumulate(risk) - risk) / len(y)
    y = y[:, None]
    if family == "gamma":
        return (y * np.exp(-eta[0]) + eta[0] - np.log(y) - 1).mean(axis=0)
    canonical = CANONICAL[family]
    return (canonical.cumulant(eta[0]) - y * eta[0] + canonical.conjugate(y)).mean(axis=0)


def null_intercepts(family: str, y: Floats) -> Floats:
    if family == "multinomial":
        return np.log(np.bincount(y.astype(int)))
    mean = np.array([y.mean()])
    return CANONICAL[family].link(mean) if family in CANONICAL else np.log(mean)  # any value serves cox


class Judge:
    """Scores any solver's path on the default problem: standardised columns and unit weights."""

    def __init__(self, case: Case) -> None:
        self.case = case
        null_eta = null_intercepts(case.family, case.y)[:, None, None].repeat(len(case.y), axis=1)
        self.null_loss = half_deviance(case.family, case.y, null_eta).item()

    @cached_property
    def column_sd(self) -> Floats:
        X = self.case.X
        if sp.issparse(X):
            return np.sqrt(np.maximum(X.multiply(X).mean(axis=0) - X.mean(axis=0) ** 2, 0))
        return X.std(axis=0)

    def objectives(self, solution: Solution) -> Floats:
        return np.concatenate([self._primal(*part) for part in self._parts(solution)]) / self.null_loss

    def worst_gap(self, solution: Solution) -> float:
        gaps = [self._primal(*part) - self._dual(*part) for part in self._parts(solution)]
        return float(np.concatenate(gaps).max() / self.null_loss)

    def excess(self, ours: Solution, theirs: Solution) -> Floats:
        """Return how far our objective lies above theirs, at the steps that both reached."""
        common = slice(min(len(ours.lambdas), len(theirs.lambdas)))
        return self.objectives(ours.take(common)) - self.objectives(theirs.take(common))

    def _parts(self, solution: Solution) -> Iterator[tuple[Solution, Floats]]:
        for start in range(0, len(solution.lambdas), STEPS_AT_ONCE):
            part = solution.take(slice(start, start + STEPS_AT_ONCE))
            yield part, np.stack([self.case.X @ beta for beta in part.beta]) + part.a0[:, None]

    def _penalty_weights(self, lambdas: Floats) -> tuple[Floats, Floats]:
        case = self.case
        response_sd = case.y.std() if case.family == "gaussian" else 1.0
        return lambdas * case.alpha, lambdas * (1 - case.alpha) / response_sd

    def _primal(self, part: Solution, eta: Floats) -> Floats:
        l1, l2 = self._penalty_weights(part.lambdas)
        sizes = np.abs(part.beta) * self.column_sd[:, None]
        penalty = (l1 * sizes + l2 / 2 * sizes**2).sum(axis=(0, 1))
        return half_deviance(self.case.family, self.case.y, eta) + penalty

    def _dual(self, part: Solution, eta: Floats) -> Floats:
        """The bound from the rescaled residual. A solver with a better dual point can certify less."""
        family, y = CANONICAL[self.case.family], self.case.y[:, None]
        mu = family.mean(eta[0])
        for _ in range(5):  # a feasible dual point needs residuals that sum to zero
            eta = eta + (y - mu).mean(axis=0) / family.variance(mu).mean(axis=0)
            mu = family.mean(eta[0])
        residual, varies = y - mu, self.column_sd > 0
        slopes = np.abs(self.case.X.T @ residual)[varies] / (len(y) * self.column_sd[varies, None])
        l1, l2 = self._penalty_weights(part.lambdas)
        saturated = family.conjugate(y).mean()
        shrink = np.minimum(1, l1 / slopes.max(axis=0))
        dual = saturated - family.conjugate(y - shrink * residual).mean(axis=0)
        if self.case.alpha == 1:
            return dual
        ridge_conjugate = (np.maximum(slopes - l1, 0) ** 2).sum(axis=0) / (2 * l2)
        return np.maximum(dual, saturated - family.conjugate(mu).mean(axis=0) - ridge_conjugate)
