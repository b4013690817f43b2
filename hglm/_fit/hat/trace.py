"""``trace((H + P)^-1 H)`` at each step, for H = Z'WZ and P the penalty's curvature, on the free coefficients.

These are the effective degrees of freedom of Hastie and Tibshirani (1990), and for the elastic
net those of Tibshirani and Taylor (2012). Each step works with a matrix of coefficients or one of
rows, whichever is smaller.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh, lapack, orth, pinvh

from hglm._design.workers import SERIAL
from hglm._fit.coefficients import Coefficients, dense_step
from hglm._fit.hat.columns import MOST_GATHERED, read_columns
from hglm._fit.hat.information import block_diagonal, information_rule
from hglm._fit.hat.penalty import Norms
from hglm._fit.solving import response_scale
from hglm._resources import available_memory

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from hglm._fit.hat.columns import Columns
    from hglm._fit.hat.information import Information
    from hglm._fit.hat.penalty import Curvature
    from hglm._path.problem import Path, Problem
    from hglm._typing import Floats, Indices, Mask

# A ridge this small, relative to the loss's curvature, makes a direction that X cannot see count as 0.
JITTER = 1e-11
AT_LIMIT = 1e-12  # relative: a change of units can leave a coefficient just inside its limit
MATRICES_HELD = 8  # at once, in one step


def hat_traces(problem: Problem, path: Path, report: Callable[[int, int], None] | None = None) -> Floats:
    """Return each step's degrees of freedom, intercepts included; `report` is told of the progress."""
    family, steps, responses = problem.family, path.lambdas.size, len(path.beta)
    intercepts = (responses - 1 if family.shift_invariant else responses) if problem.intercept else 0
    traces = np.full(steps, float(intercepts))
    used = np.unique(np.concatenate([block.indices[block.data != 0] for block in path.beta])).astype(np.intp)
    if not used.size:
        return traces

    weights, sd = problem.weights / problem.weights.sum(), path.column_sd
    assert sd is not None
    if problem.groups is not None:  # a coefficient that happens to be 0 in an active group is still free
        used = np.flatnonzero(np.isin(problem.groups, problem.groups[used]) & (sd > 0) & ~problem.excluded)
    mean = np.zeros(sd.size)
    if problem.intercept or not family.has_intercept:
        mean = problem.design.moments(weights, np.zeros(weights.size), SERIAL).mean
    factor = 1 / np.where(sd > 0, sd, 1) if problem.standardize else np.ones(sd.size)
    columns = read_columns(problem.design, used, mean, sd, factor)
    is_gaussian = family.least_squares and not family.grouped
    sd_y = np.sqrt(path.nulldev / problem.weights.sum()) if is_gaussian else 1.0
    norms = Norms(problem, used, columns, (sd * factor)[used], responses, sd_y)

    hat = _Hat(problem, columns, norms, used.size)
    information_at = information_rule(family, problem.y, weights)
    units = factor[used, None] * response_scale(problem)
    blocks = [block[used] for block in path.beta]
    limits = np.array([problem.lower[used], problem.upper[used]])[:, :, None]
    for step, eta in enumerate(_linear_predictors(problem, path)):
        beta = np.column_stack([dense_step(block, step) for block in blocks])
        at_limit = np.abs(beta - limits).min(axis=0) <= AT_LIMIT * np.abs(beta)
        information, penalty = information_at(eta), path.lambdas[step]
        curvature = norms.curvature(penalty, beta / units, at_limit, information.level)
        if curvature.free.any():
            traces[step] = hat.trace(penalty, curvature, information)
        if report is not None:
            report(step + 1, steps)
    return traces


def _linear_predictors(problem: Problem, path: Path) -> Iterator[Floats]:
    """Yield each step's (n, K) linear predictor, which least squares has no use for."""
    steps, models = path.lambdas.size, Coefficients.of(path)
    if problem.family.least_squares:
        yield from [np.empty((0, 0))] * steps
        return
    width = max(MOST_GATHERED // (problem.design.shape[0] * len(path.beta)), 1)
    for run in np.split(np.arange(steps), range(width, steps, width)):
        yield from models.take(run).linear_predictor(problem.design, problem.offset).transpose(2, 0, 1)


def _inverse(matrix: Floats, scale: Floats) -> Floats:
    """Invert a matrix that is positive semidefinite up to rounding, which is relative to `scale`."""
    scale = np.where(scale > 0, scale, 1)
    for jitter in JITTER * 100.0 ** np.arange(6):
        factor, failed = lapack.dpotrf(matrix + np.diag(jitter * scale), lower=True, overwrite_a=True)
        if not failed:
            lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
            return lower + np.tril(lower, -1).T
    raise np.linalg.LinAlgError("the degrees of freedom cannot be found: the fit's curvature is not finite")


def _check_size(size: int) -> None:
    needed = MATRICES_HELD * 8 * size**2
    if needed > available_memory() / 2:
        raise MemoryError(
            f"the degrees of freedom need matrices of {size:,} by {size:,}, about {needed / 1e9:.0f} GB; "
            "end the path sooner with dfmax, or choose lambda with cv.hglm"
        )


class _Hat:
    """The traces along one path, and what its steps share."""

    def __init__(self, problem: Problem, columns: Columns, norms: Norms, count: int) -> None:
        self._columns, self._norms, self._rows = columns, norms, problem.design.shape[0]
        self._intercept, self._weights = problem.intercept, problem.weights / problem.weights.sum()
        self._least_squares, self._is_ridge = problem.family.least_squares, problem.alpha == 0
        # Least squares needs one Gram matrix for the whole path, unless most of it would go unused.
        self._shares_gram, self._count = self._least_squares and count <= 2 * self._rows, count
        self._gram: Floats | None = None
        self._spectrum: tuple[bytes, int, Floats] | None = None
        self._unit_kernel: tuple[bytes, Floats] | None = None

    def trace(self, penalty: float, curvature: Curvature, information: Information) -> float:
        """Return one step's trace."""
        free, responses = curvature.free, curvature.free.shape[1]
        # Responses with the same information and the same columns repeat one problem.
        repeats = self._least_squares and bool((free == free[:, :1]).all())
        if repeats and self._is_ridge:
            return responses * self._ridge_trace(penalty, free[:, :1], information)
        size = int(np.count_nonzero(free[:, 0] if repeats else free))
        _check_size(min(size, self._rows * responses))
        if size <= self._rows * responses:
            return self._by_coefficients(curvature, information, repeats)
        rank, kernel = self._by_rows(penalty, curvature, information)
        ones = np.ones(len(kernel))
        return rank + float(np.vdot(_inverse(kernel + np.diag(ones), ones), kernel))

    def _ridge_trace(self, penalty: float, free: Mask, information: Information) -> float:
        """One eigendecomposition serves every lambda of a least-squares ridge."""
        if self._spectrum is None or self._spectrum[0] != free.tobytes():
            size, unit = int(np.count_nonzero(free)), self._norms.unit_ridge
            _check_size(min(size, self._rows))
            if size > self._rows:
                rank, kernel = self._profiled(self._kernel(free, unit), self._flat(free, unit), information)
                values = eigvalsh(kernel)
            else:
                hessian, curvature = self._hessian(free, information), self._dense_penalty(free, unit)
                flat = curvature.diagonal() == 0
                scale = 1 / np.sqrt(hessian.diagonal()[flat].clip(np.finfo(float).tiny))
                inverse, rank = hessian[np.ix_(flat, flat)] * np.outer(scale, scale), 0
                if flat.any():  # older SciPy refuses an empty matrix
                    inverse, rank = pinvh(inverse, atol=JITTER, return_rank=True)
                cross, rest = hessian[np.ix_(~flat, flat)] * scale, np.ix_(~flat, ~flat)
                values = eigvalsh(hessian[rest] - cross @ inverse @ cross.T, curvature[rest])
            noise = len(values) * np.finfo(float).eps * values.max(initial=0)
            self._spectrum = (free.tobytes(), rank, values[values > noise])
        _, rank, values = self._spectrum
        return rank + float(np.sum(values / (values + penalty)))

    # On the side of the coefficients, each response has its free columns and then any intercept.

    def _laid_out(self, free: Mask, values: Floats | Indices, for_intercept: float) -> Floats:
        extra = [for_intercept] if self._intercept else []
        return np.concatenate([np.append(values[own, k], extra) for k, own in enumerate(free.T)])

    def _hessian(self, free: Mask, information: Information) -> Floats:
        each = [np.flatnonzero(own) for own in free.T]
        if self._shares_gram:
            if self._gram is None:
                _check_size(self._count)
                self._gram = self._columns.gram(np.arange(self._count), self._weights)
            places = [np.append(own, self._count) for own in each]
            hessian = block_diagonal([self._gram[np.ix_(own, own)] for own in places])
        else:
            hessian = information.of_coefficients(self._columns, each)
        if self._intercept:
            return hessian
        ones = np.cumsum([own.size + 1 for own in each]) - 1
        return np.delete(np.delete(hessian, ones, axis=0), ones, axis=1)

    def _dense_penalty(self, free: Mask, stiffness: Floats) -> Floats:
        blocks = []
        for k, own in enumerate(free.T):
            metric = self._norms.dense_metric(own)
            size = len(metric) + 1 if self._intercept else len(metric)
            blocks.append(np.zeros((size, size)))
            blocks[-1][: len(metric), : len(metric)] = (
                stiffness[self._norms.of_coefficient[own, k], None] * metric
            )
        return block_diagonal(blocks)

    def _by_coefficients(self, curvature: Curvature, information: Information, repeats: bool) -> float:
        free, ridge, bend, direction = curvature
        directions = [direction]
        if repeats:
            free, directions = free[:, :1], np.hsplit(direction, direction.shape[1])
        hessian = self._hessian(free, information)
        inverse = _inverse(hessian + self._dense_penalty(free, ridge + bend), hessian.diagonal())
        trace = len(directions) * float(np.vdot(inverse, hessian))

        # Along its own direction a norm does not bend: Woodbury's identity takes that part out again.
        owner = self._laid_out(free, self._norms.of_coefficient, -1).astype(np.intp)
        places = np.flatnonzero((owner >= 0) & (bend[owner] > 0))
        if not places.size:
            return trace
        bent, number = np.unique(owner[places], return_inverse=True)
        gather = sp.csr_array((np.sqrt(bend[bent])[number], (number, places)), shape=(bent.size, owner.size))
        along = np.column_stack([self._laid_out(free, one, 0) for one in directions])
        if len(directions) == 1:
            weighted = gather @ sp.diags_array(along[:, 0])
            solved = weighted @ inverse
            inner, outer = weighted @ solved.T, solved @ hessian @ solved.T
        else:
            overlap = along @ along.T
            inner, outer = (
                gather @ (gather @ (overlap * matrix)).T for matrix in (inverse, inverse @ hessian @ inverse)
            )
        capacitance = np.eye(bent.size) - inner
        return trace + float(np.vdot(_inverse(capacitance, capacitance.diagonal()), outer))

    # On the side of the rows, the trace is the rank of the unpenalised directions, plus
    # trace(M (I + M)^-1) for M what those leave of W^1/2 Z P^-1 Z' W^1/2.

    def _kernel(self, free: Mask, stiffness: Floats) -> Floats:
        """Return Z P^-1 Z' over the penalised coefficients, for P the metric times each norm's stiffness."""
        blocks, whitener = [], self._norms.whitener
        for k, own in enumerate(free.T):
            each = stiffness[self._norms.of_coefficient[:, k]]
            which = np.flatnonzero(own & (each > 0))
            if not self._norms.is_euclidean:
                scaled = self._columns.gather(which) @ whitener[which][:, which] / np.sqrt(each[which])
                blocks.append(scaled @ scaled.T)
            else:
                blocks.append(self._columns.row_gram(which, 1 / np.sqrt(each[which])))
        return block_diagonal(blocks)

    def _flat(self, free: Mask, stiffness: Floats) -> Floats:
        """Return the linear predictors of the intercepts and the unpenalised coefficients."""
        ones, blocks = np.ones((self._rows, 1 if self._intercept else 0)), []
        for k, own in enumerate(free.T):
            which = np.flatnonzero(own & (stiffness[self._norms.of_coefficient[:, k]] == 0))
            blocks.append(np.hstack([ones, self._columns.gather(which)]) if which.size else ones)
        return block_diagonal(blocks)

    def _radial(self, curvature: Curvature) -> tuple[Floats, Floats, Indices]:
        """Return each bent norm's linear predictor along its direction, that one's square, and the norm."""
        norms = self._norms
        which = np.flatnonzero(curvature.free.any(axis=1))
        whitened = norms.whitener.T @ curvature.direction
        along, values = (norms.whitener @ whitened)[which], self._columns.gather(which)
        squares = np.bincount(norms.of_coefficient.ravel(), whitened.ravel() ** 2).astype(float)
        bent = np.flatnonzero((curvature.bend > 0) & (squares > 0))
        shape, each = (which.size, squares.size), np.arange(which.size)
        blocks = [
            values @ sp.csc_array((along[:, k], (each, norms.of_coefficient[which, k])), shape=shape)[:, bent]
            for k in range(along.shape[1])
        ]
        return np.vstack(blocks), squares[bent], bent

    def _by_rows(self, penalty: float, curvature: Curvature, information: Information) -> tuple[int, Floats]:
        free, ridge, bend, _ = curvature
        if penalty == 0 or not bend.any():
            unit = self._norms.unit_ridge if penalty > 0 else np.ones(ridge.size)
            key = free.tobytes() + unit.tobytes()
            if self._unit_kernel is None or self._unit_kernel[0] != key:
                self._unit_kernel = (key, self._kernel(free, unit))
            rank, kernel = self._profiled(self._unit_kernel[1], self._flat(free, unit), information)
            return rank, kernel / max(penalty, JITTER * kernel.trace(), np.finfo(float).tiny)
        stiffness = ridge + bend
        radial, squares, bent = self._radial(curvature)
        slack = 1 - squares  # more than rounding only if a limit holds part of the norm still
        left = ridge[bent] + bend[bent] * np.where(slack > 1e-6, slack, 0)
        is_flat = left == 0
        eased = radial[:, ~is_flat] * np.sqrt(bend[bent][~is_flat] / (stiffness[bent] * left)[~is_flat])
        flat = np.hstack([self._flat(free, stiffness), radial[:, is_flat]])
        return self._profiled(self._kernel(free, stiffness) + eased @ eased.T, flat, information)

    @staticmethod
    def _profiled(kernel: Floats, flat: Floats, information: Information) -> tuple[int, Floats]:
        kernel = information.root(information.root(kernel).T)
        if not flat.size:
            return 0, kernel
        flat = information.root(flat)
        basis = orth(flat / np.linalg.norm(flat, axis=0).clip(np.finfo(float).tiny), rcond=JITTER**0.5)
        kernel -= basis @ (basis.T @ kernel)
        kernel -= (kernel @ basis) @ basis.T
        return basis.shape[1], kernel
