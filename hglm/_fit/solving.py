"""Running the driver: for a new fit, and again on a fit's own data."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hglm._fit.coefficients import Coefficients
from hglm._inputs.new_data import read_again
from hglm._inputs.recipe import naming_columns
from hglm._path import solve_path
from hglm._progress import Progress
from hglm._resources import available_cores
from hglm._warnings import ConvergenceWarning, warn

if TYPE_CHECKING:
    from hglm._inputs.recipe import Recipe
    from hglm._path.problem import Path, Problem
    from hglm._typing import Floats

_ROUNDING = 1e-8  # far above rounding error, and far below the effect of one changed value
_CHANGED = "the data is not the data that was fitted, or has changed since; restore it, or fit again"


def solve(problem: Problem, recipe: Recipe, progress: bool | None) -> Path:
    """Return the path, warning if it was cut short."""
    with Progress(progress, "hglm") as bar, naming_columns(recipe.layout):
        path = solve_path(problem, recipe.settings, bar.monitor(0))
    warn_about(path, recipe)
    return path


def warn_about(path: Path, recipe: Recipe) -> None:
    """Warn if a step failed to converge."""
    if path.stop_reason == "not converged":
        solved = path.lambdas.size
        held = f"the {solved} before it, down to lambda {path.lambdas[-1]:.4g}" if solved else "no step"
        warn(
            f"step {solved} did not converge, so the path holds {held}; raise maxit or tol",
            ConvergenceWarning,
        )


def _reproduces_last_step(problem: Problem, path: Path) -> bool:
    """Whether the data gives the deviance that the path records, up to the rounding of either."""
    last = Coefficients.of(path).take(np.array([path.lambdas.size - 1]))
    eta = np.ascontiguousarray(last.linear_predictor(problem.design, problem.offset)[:, :, 0])
    y, weights = problem.y, problem.weights
    scale = np.ones(eta.shape[1])
    if problem.standardize_response:  # the deviance is then that of the scaled responses
        spread = np.cov(
            y if problem.offset is None else y - problem.offset, rowvar=False, ddof=0, aweights=weights
        )
        np.sqrt(spread.diagonal(), out=scale, where=np.ptp(y, axis=0) > 0)
        y, eta = y / scale, eta / scale
    deviance = 2 * problem.family.loss(y, weights).value(eta)
    # Rounding grows with what cancels: a large intercept, or (in a Gram matrix) large coefficients.
    unit = np.sqrt(path.nulldev / weights.sum())
    level = max(np.abs(last.a0[:, 0] / scale).max(), np.abs(eta).max()) / unit
    assert path.column_sd is not None
    size = (np.concatenate([abs(block).T @ path.column_sd for block in last.beta]) / scale).sum() / unit
    slack = _ROUNDING + 64 * np.finfo(float).eps * (level + size**2)
    return bool(abs(1 - deviance / path.nulldev - path.dev_ratio[-1]) <= slack)


def original_problem(recipe: Recipe, path: Path, source: dict[str, Any]) -> Problem:
    """Read a fit's data again, and check that it has not changed. Fitting pays nothing for this check."""
    problem = read_again(recipe, source)
    if path.lambdas.size and not _reproduces_last_step(problem, path):
        raise ValueError(_CHANGED)
    return problem


def solve_exactly(recipe: Recipe, path: Path, source: dict[str, Any], s: Floats, relax: bool) -> Path:
    """Return the path at the distinct values of `s`, on the data that gave `path`."""
    lambdas = np.unique(s)[::-1].copy()
    threads = min(recipe.settings.threads, available_cores())
    changes: dict[str, Any] = {"adaptive": False, "dfmax": None, "pmax": None, "relax": relax}
    settings = replace(recipe.settings, lambdas=lambdas, threads=threads, **changes)
    problem = original_problem(recipe, path, source)
    with Progress(None, "hglm") as bar, naming_columns(recipe.layout):
        exact = solve_path(problem, settings, bar.monitor(0))
    # These cost no pass of their own, and also cover the columns that the path never used.
    for name in ("nulldev", "column_sd"):
        if not np.allclose(getattr(exact, name), getattr(path, name), rtol=_ROUNDING, atol=0):
            raise ValueError(_CHANGED)
    if exact.lambdas.size < lambdas.size:
        raise RuntimeError(f"the fit did not converge at s={lambdas[exact.lambdas.size]:g}; try a larger s")
    return exact
