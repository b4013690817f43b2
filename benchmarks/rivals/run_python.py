"""Times a Python rival on the job that launch.py describes. Runs where hglm may not be installed."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from benchmarks.simulation import Floats
from benchmarks.timing import best_time

Solve = Callable[[], tuple[Floats, Any]]  # returns the intercepts, and the slopes as steps x p


class Scaled(NamedTuple):
    """The problem with columns, and a gaussian response, of unit variance."""

    X: Any  # centred, unless sparse
    column_means: Floats
    y: Floats
    family: str
    alpha: float
    lambdas: Floats
    gap: float


def adelie_solver(problem: Scaled) -> Solve:
    import adelie

    X = adelie.matrix.sparse(problem.X) if sp.issparse(problem.X) else problem.X
    family = getattr(adelie.glm, problem.family)(problem.y)

    def solve() -> tuple[Floats, Any]:
        state = adelie.grpnet(
            X, family, alpha=problem.alpha, lmda_path=problem.lambdas, early_exit=False, progress_bar=False
        )
        return state.intercepts, state.betas

    return solve


def least_squares_solver(path_function: Callable[..., Any], problem: Scaled, **settings: Any) -> Solve:
    """celer follows scikit-learn's interface. Their `tol` is a share of twice the null objective."""
    settings.update(alphas=problem.lambdas, l1_ratio=problem.alpha, tol=problem.gap / 2)
    if sp.issparse(problem.X):
        settings.update(X_offset=problem.column_means, X_scale=np.ones(problem.X.shape[1]))
    centred = problem.y - problem.y.mean()

    def solve() -> tuple[Floats, Any]:
        slopes = path_function(problem.X, centred, **settings)[1]
        return problem.y.mean() - problem.column_means @ slopes, slopes.T

    return solve


def celer_solver(problem: Scaled) -> Solve:
    from celer import celer_path

    return least_squares_solver(celer_path, problem, pb="lasso", max_iter=100)


def scikit_learn_solver(problem: Scaled) -> Solve:
    from sklearn.linear_model import enet_path

    return least_squares_solver(enet_path, problem, copy_X=False)


SOLVERS = {"adelie": adelie_solver, "celer": celer_solver, "scikit-learn": scikit_learn_solver}


def read_standardised(rows: int) -> tuple[Any, Floats, Floats]:
    """Return X, and the centres and scales that were taken out of it."""
    values = np.fromfile("x")
    if os.path.exists("indptr"):
        indices, starts = (np.fromfile(name).astype(np.int32) for name in ("indices", "indptr"))
        X = sp.csc_array((values, indices, starts), shape=(rows, len(starts) - 1))
        sd = np.sqrt(np.maximum(X.multiply(X).mean(axis=0) - X.mean(axis=0) ** 2, 0))
        scales = np.where(sd > 0, sd, 1)
        X.data /= scales.repeat(np.diff(starts))
        return sp.csc_matrix(X), np.zeros(len(sd)), scales
    dense = values.reshape((rows, -1), order="F")
    centres, sd = dense.mean(axis=0), dense.std(axis=0)
    scales = np.where(sd > 0, sd, 1)
    dense -= centres
    dense /= scales
    return dense, centres, scales


def main(rival: str, *arguments: str) -> None:
    if not arguments:
        print(version(rival))
        return
    job = dict(argument.split("=", 1) for argument in arguments)
    os.chdir(job["folder"])
    X, centres, scales = read_standardised(int(job["rows"]))
    y, lambdas, family = np.fromfile("y"), np.fromfile("lambdas"), job["family"]
    unit = y.std() if family == "gaussian" else 1.0
    means = np.asarray(X.mean(axis=0)).ravel()
    problem = Scaled(X, means, y / unit, family, float(job["alpha"]), lambdas / unit, float(job["gap"]))
    solve = SOLVERS[rival](problem)
    print("loaded", flush=True)
    seconds, (intercepts, slopes) = best_time(solve, float(job["repeat_seconds"]))
    slopes = (slopes.toarray() if sp.issparse(slopes) else slopes) * unit / scales
    coefficients = np.column_stack([unit * np.asarray(intercepts) - slopes @ centres, slopes])
    np.array(seconds).tofile("seconds")
    np.append(len(coefficients), coefficients).tofile("path")


if __name__ == "__main__":
    main(*sys.argv[1:])
