"""The lasso at a plug-in lambda, with loadings iterated from the residuals of its refit.

Belloni, Chernozhukov and Hansen (2014), appendix A; with clusters, Belloni, Chernozhukov, Hansen and
Kozbur (2016).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import ndtri

from hglm._path import solve_path
from hglm._path.problem import Settings
from hglm.infer._data import column_moments, reporting_workers
from hglm.infer._refit import FAMILIES, SeparationError, refit
from hglm.infer._sandwich import cluster_sums

if TYPE_CHECKING:
    from hglm._path.problem import Problem
    from hglm._typing import Floats, Indices, Mask
    from hglm.infer._refit import Refit

MOST_ROUNDS = 15
# The first residuals come from the strongest few columns. Those of the null model still hold all the
# signal, and can give loadings so large that nothing ever enters.
MOST_STARTERS, ROWS_PER_STARTER = 5, 20
TOL = 1e-9  # the selection must not hang on the solver's accuracy
EXACT_BELOW = 1e-10  # residuals this far under the response's spread are rounding error
# Of the variance that the family expects of a score. The residuals of a small level without events are all
# tiny and alike, so by themselves they would make it look like a strong predictor.
LEAST_SHARE = 0.5
BATCH_ENTRIES = 1 << 22
NO_COLUMNS = np.empty(0, dtype=np.intp)


class Clustering(NamedTuple):
    """How far loadings allow for clusters."""

    of_row: Indices
    power: float  # of the factor by which clusters inflate a score's variance; 1 allows for all of it


def plugin_lambda(n: int, p: int) -> float:
    """Return the penalty that the largest of p standardised scores of noise seldom exceeds."""
    return float(-1.1 * ndtri(0.1 / (2 * p * np.log(n))) / np.sqrt(n))


def informative_rows(problem: Problem) -> int:
    """Count the rows that are off a bound of the response: those with an event, or without, if fewer."""
    family, y = FAMILIES[problem.family.name], problem.y[problem.weights > 0, 0]
    return min(int(np.count_nonzero(y > family.least)), int(np.count_nonzero(y < family.most)))


def most_columns(problem: Problem) -> int:
    """Return how many columns a refit may have, and still leave enough rows to estimate the noise."""
    most = min(int(np.count_nonzero(problem.weights)) // 2, informative_rows(problem) - 1)
    return most - problem.intercept


def check_room(problem: Problem, n_controls: int, n_targets: int) -> None:
    """Raise if a refit would have more columns than the data can bear."""
    if n_controls + n_targets <= most_columns(problem):
        return
    n, events = int(np.count_nonzero(problem.weights)), informative_rows(problem)
    kind = "in the rarer class" if problem.family.classifies else "with a count above 0"
    data, needed = (f"{n:,} rows", "two rows for each coefficient")
    if events <= n // 2:
        data, needed = f"{data}, {events:,} of them {kind}", "more of those than coefficients"
    raise ValueError(
        f"too many controls and terms for {data}: the fit has {n_controls:,} selected or unpenalised "
        f"beside {n_targets:,} of `of`, and an interval needs {needed}; use more rows, or fewer columns"
    )


class PluginLasso:
    """Chooses among the candidates, with the `forced` controls and the `targets` always in the model."""

    def __init__(
        self,
        problem: Problem,
        candidates: Mask,
        forced: Indices,
        targets: Indices,
        clustering: Clustering | None,
        threads: int,
        monitor: Callable[[int, int], None],
    ) -> None:
        self._problem, self._forced, self._targets, self._clustering = problem, forced, targets, clustering
        self._workers = reporting_workers(threads, monitor)
        self._sd = column_moments(problem.design, problem.weights, self._workers).sd
        self._candidates = np.flatnonzero(candidates & (self._sd > 0))
        self._n = int(np.count_nonzero(problem.weights))

    def run(self, starters: Indices = NO_COLUMNS) -> Refit:
        """Return the refit of the chosen columns. Any `starters` help to give the first residuals."""
        fit = self._refit(NO_COLUMNS)
        if not self._candidates.size or self.is_exact(fit):
            return fit
        fit, seen = self._start(fit, starters), set()
        for _ in range(MOST_ROUNDS):
            if self.is_exact(fit):
                return self._without_idle(fit)
            chosen = self._lasso(self._loadings(fit))
            if tuple(chosen) in seen:
                break
            seen.add(tuple(chosen))
            fit = self._refit(chosen)
        return fit

    def is_exact(self, fit: Refit) -> bool:
        """Whether a fit leaves no residual."""
        weights, y = self._problem.weights, self._problem.y[:, 0]
        shares, y = weights[weights > 0] / weights.sum(), y[weights > 0]
        spread = max(np.sqrt(shares @ (y - shares @ y) ** 2), 1e-4 * np.abs(y).max())
        return bool(np.sqrt(np.sum(fit.scores[weights > 0] ** 2 / shares)) <= EXACT_BELOW * spread)

    def _refit(self, chosen: Indices) -> Refit:
        controls = np.union1d(self._forced, chosen)
        check_room(self._problem, controls.size, max(self._targets.size, 1))
        return refit(self._problem, controls, self._targets, self._workers)

    def _without_idle(self, fit: Refit) -> Refit:
        sizes = np.abs(fit.coefficients * fit.scales)
        return self._refit(np.setdiff1d(fit.columns[sizes > 1e-8 * sizes.max()], self._targets))

    def _start(self, null: Refit, starters: Indices) -> Refit:
        room = most_columns(self._problem) - self._forced.size - max(self._targets.size, 1)
        count = max(min(MOST_STARTERS, self._n // ROWS_PER_STARTER, room // 2), 0)
        gradient = column_moments(self._problem.design, self._problem.weights, self._workers, null.scores)
        scores = gradient.product + gradient.mean * null.scores.sum()
        strength = np.abs(scores[self._candidates]) / self._loadings(null)
        strongest = self._candidates[np.argsort(-strength, kind="stable")[:count]]
        try:
            return self._refit(np.union1d(starters, strongest))
        except SeparationError:  # these few were never selected, so it may be chance
            return null

    def _loadings(self, fit: Refit) -> Floats:
        """Return each candidate's standard deviation of score, on the scale of one row."""
        squares = fit.scores**2
        spread, center = self._spread(squares, fit)
        modelled, _ = self._spread(self._problem.weights / self._problem.weights.sum() * fit.curvature, fit)
        variance = squares.sum() * np.maximum(spread, LEAST_SHARE * modelled)
        if self._clustering is not None:
            of_row, power = self._clustering
            clustered = self._cluster_variances(of_row, fit.scores, center)
            variance = np.maximum(variance, clustered) ** power * variance ** (1 - power)
        least = np.finfo(float).eps * squares.sum() * self._sd[self._candidates] ** 2  # so that none is free
        return self._n * np.sqrt(np.maximum(variance, least) / (self._n - fit.table.shape[1]))

    def _spread(self, weights: Floats, fit: Refit) -> tuple[Floats, Floats]:
        """Return the candidates' mean squares about the centres that an intercept gives all the columns."""
        shares = fit.curvature / fit.curvature.sum()
        mean, sd, product = column_moments(self._problem.design, weights, self._workers, shares)
        shift = product if self._problem.intercept else -mean
        return (sd**2 + shift**2)[self._candidates], mean + shift

    def _cluster_variances(self, clusters: Indices, scores: Floats, center: Floats) -> Floats:
        has_weight = np.bincount(clusters, self._problem.weights) > 0
        sums = cluster_sums(clusters)[np.flatnonzero(has_weight)].multiply(scores).tocsr()
        width, variances = max(BATCH_ENTRIES // scores.size, 1), []
        for first in range(0, self._candidates.size, width):
            batch = self._candidates[first : first + width]
            totals = sums @ (self._problem.design.gather(batch, self._workers) - center[batch])
            variances.append(len(totals) * totals.var(axis=0, ddof=1))
        return np.concatenate(variances)

    def _lasso(self, loadings: Floats) -> Indices:
        candidates, unpenalised = self._candidates, np.concatenate([self._forced, self._targets])
        penalty = plugin_lambda(self._n, candidates.size) * loadings / self._sd[candidates]
        # The solver rescales factors to average 1, with 1 for each excluded column.
        factor, excluded = np.ones(self._sd.size), np.ones(self._sd.size, dtype=bool)
        factor[candidates], factor[unpenalised] = penalty / penalty.mean(), 0
        excluded[candidates] = excluded[unpenalised] = False
        lambdas = np.array([penalty.mean() * factor.mean()])
        path = solve_path(
            replace(self._problem, penalty_factor=factor, excluded=excluded),
            Settings(lambdas=lambdas, tol=TOL, threads=self._workers.threads),
            lambda *steps: self._workers.report(),
        )
        if not path.lambdas.size:
            raise RuntimeError(
                "the lasso that selects the controls did not converge, so there is no interval"
            )
        return np.intersect1d(path.beta[0].nonzero()[0], candidates)
