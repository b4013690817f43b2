"""Times a Python rival on the jobs that launch.py describes. Runs where hglm may not be installed."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks.timing import best_time

GAP = 1e-4  # asked of the rivals that stop on a duality gap
Solve = Callable[[], tuple[Any, Any]]  # returns the intercepts, and the coefficients as steps x p


class Job:
    """X has columns of unit variance, centred unless sparse, and a gaussian y has unit variance too."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.settings = dict(line.split(": ") for line in (folder / "job").read_text().splitlines())
        self.family, self.alpha = self.settings["family"], float(self.settings["alpha"])
        y = self.read("y")
        self.unit = y.std() if self.family == "gaussian" else 1.0
        self.y, self.lambdas = y / self.unit, self.read("lambdas") / self.unit
        self.centres, self.scales = 0.0, 1.0
        if self.has("indptr"):
            self.X = self._sparse_matrix()
        else:
            self.X = self._dense_matrix() if self.has("x") else self._frame()

    def has(self, name: str) -> bool:
        return (self.folder / name).exists()

    def read(self, name: str) -> Any:
        return np.fromfile(self.folder / name)

    def _sparse_matrix(self) -> Any:
        indices, starts = (self.read(name).astype(np.int32) for name in ("indices", "indptr"))
        X = sp.csc_array((self.read("x"), indices, starts), shape=(len(self.y), len(starts) - 1))
        sd = np.sqrt(np.maximum(X.multiply(X).mean(axis=0) - X.mean(axis=0) ** 2, 0))
        self.scales = np.where(sd > 0, sd, 1)
        X.data /= self.scales.repeat(np.diff(starts))
        return sp.csc_matrix(X)

    def _dense_matrix(self) -> Any:
        X = self.read("x").reshape((len(self.y), -1), order="F")
        self.centres, sd = X.mean(axis=0), X.std(axis=0)
        self.scales = np.where(sd > 0, sd, 1)
        X -= self.centres
        X /= self.scales
        return X

    def _frame(self) -> Any:
        """A frame is left as it is, for its rival to standardise."""
        import pandas as pd

        columns = {file.name: np.fromfile(file) for file in sorted(self.folder.glob("column*"))}
        factors = {
            name: pd.Categorical(v.astype(int)) for name, v in columns.items() if name.endswith("codes")
        }
        return pd.DataFrame(columns | factors)

    def write(self, seconds: float, intercepts: Any, beta: Any) -> None:
        beta = (beta.toarray() if sp.issparse(beta) else beta) * self.unit / self.scales
        values = np.column_stack(
            [self.unit * np.asarray(intercepts) - (beta * self.centres).sum(axis=1), beta]
        )
        answer = {"seconds": seconds, "lambdas": self.read("lambdas")[: len(beta)], "predictors": 1}
        for name, array in {
            **answer,
            "positions": np.flatnonzero(values),
            "values": values[values != 0],
        }.items():
            np.asarray(array, dtype=float).tofile(self.folder / "out" / name)


def adelie_solver(job: Job) -> Solve:
    import adelie

    X = adelie.matrix.sparse(job.X) if sp.issparse(job.X) else job.X
    settings = {"alpha": job.alpha, "lmda_path": job.lambdas, "early_exit": False, "progress_bar": False}
    if job.has("penalty_groups"):
        settings["groups"] = np.unique(job.read("penalty_groups"), return_index=True)[1]
    family = getattr(adelie.glm, job.family)(job.y)

    def solve() -> tuple[Any, Any]:
        state = adelie.grpnet(X, family, **settings)
        return state.intercepts, state.betas

    return solve


def least_squares_solver(path_function: Callable[..., Any], job: Job, **settings: Any) -> Solve:
    """celer follows scikit-learn's interface. Their `tol` is a share of twice the null objective."""
    settings.update(alphas=job.lambdas, l1_ratio=job.alpha, tol=GAP / 2)
    means, centred = np.asarray(job.X.mean(axis=0)).ravel(), job.y - job.y.mean()
    if sp.issparse(job.X):
        settings.update(X_offset=means, X_scale=np.ones(len(means)))

    def solve() -> tuple[Any, Any]:
        beta = path_function(job.X, centred, **settings)[1]
        return job.y.mean() - means @ beta, beta.T

    return solve


def celer_solver(job: Job) -> Solve:
    from celer import celer_path

    return least_squares_solver(celer_path, job, pb="lasso", max_iter=100)


def scikit_learn_solver(job: Job) -> Solve:
    from sklearn.linear_model import enet_path

    return least_squares_solver(enet_path, job, copy_X=False)


def skglm_solver(job: Job) -> Solve:
    """Least squares with MCP, on a dense X."""
    from skglm import MCPRegression

    def solve(X: Any) -> tuple[Any, Any]:
        model = MCPRegression(gamma=float(job.settings["concavity"]), fit_intercept=False)
        beta = model.path(X, job.y - job.y.mean(), job.lambdas)[1]
        return np.full(beta.shape[1], job.y.mean()), beta.T

    solve(job.X[:, :20])  # Numba compiles off the clock
    return partial(solve, job.X)


def glum_solver(job: Job) -> Solve:
    from glum import GeneralizedLinearRegressor

    def solve() -> tuple[Any, Any]:
        model = GeneralizedLinearRegressor(
            family=job.family,
            l1_ratio=job.alpha,
            alpha=list(job.lambdas),
            alpha_search=True,
            scale_predictors=True,
            drop_first=True,
        ).fit(job.X, job.y)
        return model.intercept_path_, model.coef_path_

    return solve


SOLVERS = {
    "adelie": adelie_solver,
    "celer": celer_solver,
    "glum": glum_solver,
    "scikit-learn": scikit_learn_solver,
    "skglm": skglm_solver,
}


def main(rival: str) -> None:
    # Whatever a rival prints must not pass for an answer.
    say = partial(print, file=os.fdopen(os.dup(1), "w"), flush=True)
    os.dup2(2, 1)
    try:
        say(version(rival))
    except PackageNotFoundError:
        return
    for line in sys.stdin:
        job = Job(Path(line.rstrip("\n")))
        solve = SOLVERS[rival](job)
        say("loaded")
        seconds, (intercepts, beta) = best_time(solve, float(job.settings["repeat_seconds"]))
        say("timed")
        job.write(seconds, intercepts, beta)
        say("written")


if __name__ == "__main__":
    main(*sys.argv[1:])
