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
    from collections.abc import Sequence

    from hglm._inputs.recipe import Recipe
    from hglm._path.problem import Path, Problem
    from hglm._typing import Floats

_ROUNDING = 1e-8  # far above rounding error, and far below the effect of one changed value
_CHANGED = "the data is not the data that was fitted, or has changed since; restore it, or fit again"

_MOST_NAMED = 5  # columns in one warning
_SATURATED = 0.99  # of the deviance explained

CAUSES = {
    "maxit": "the passes ran out, so raise maxit",
    "stalled": "no move lowered the objective any further, which comes from rounding or ill conditioning; "
    "look for nearly collinear columns and for extreme values, weights or offsets",
    "unsettled": "the coefficients do not settle, as when a concave penalty lets the fit become all but "
    "perfect; raise concavity, or lower alpha",
    "domain": "the solution lies at the edge of the link's domain, where a fitted mean becomes impossible; "
    "use a link that keeps every mean possible, such as the family's default",
}


def solve(problem: Problem, recipe: Recipe, progress: bool | None) -> Path:
    """Return the path, with any warnings about it."""
    with Progress(progress, "hglm") as bar, naming_columns(recipe.layout):
        path = solve_path(problem, recipe.settings, bar.monitor(0))
    warn_about(path, recipe)
    return path


def _cause(path: Path) -> str:
    return "" if path.failure is None else f": {CAUSES[path.failure]}"


def _listed(columns: Sequence[int], recipe: Recipe) -> str:
    names = ", ".join(repr(recipe.layout.feature_names[column]) for column in columns[:_MOST_NAMED])
    more = f" and {len(columns) - _MOST_NAMED:,} more" if len(columns) > _MOST_NAMED else ""
    return f"column {names}" if len(columns) == 1 else f"columns {names}{more}"


def _warn_of_unbounded(path: Path, recipe: Recipe) -> None:
    """Warn of the coefficients that have no finite optimum."""
    columns, where, remedy = list(path.unbounded), "without a penalty", "penalise, merge or drop it"
    # Refits that come to explain everything separate as a matter of course, and no one column is the cause.
    if not columns and path.relaxed is not None and path.relaxed.dev_ratio.max(initial=0) < _SATURATED:
        columns, where, remedy = list(path.relaxed.unbounded), "in the relaxed refits", "use gamma=1"
    if columns:
        warn(
            f"{where} there is no finite optimum for {_listed(columns, recipe)}, as when a column separates "
            "the classes or marks rows with no events. Such a coefficient is held at a large finite value, "
            f"whose size means nothing; {remedy}",
            ConvergenceWarning,
        )


def warn_about(path: Path, recipe: Recipe) -> None:
    """Warn of a step that failed, and of columns whose coefficients are not what they seem."""
    if constant := path.constant_nonzero:
        warn(
            f"a constant column gets coefficient 0, so {_listed(constant, recipe)} cannot stand in for the "
            "intercept, and this model has none; to fit one, remove intercept=False or a formula's - 1"
        )
    _warn_of_unbounded(path, recipe)
    if path.stop_reason == "not converged":
        solved = path.lambdas.size
        held = f"the {solved} before it, down to lambda {path.lambdas[-1]:.4g}" if solved else "no step"
        warn(f"step {solved} did not converge, so the path holds {held}{_cause(path)}", ConvergenceWarning)
    elif path.stop_reason == "pmax" and not path.lambdas.size:
        warn(
            "the path holds no step, since its first has more predictors than pmax (by default 2 * dfmax + "
            "20) allows; with alpha=0 every predictor is active at every lambda"
        )


def response_scale(problem: Problem) -> Floats:
    """Return what each response is divided by before it is fitted."""
    y = (
        problem.y
        if problem.offset is None or not problem.standardize_response
        else problem.y - problem.offset
    )
    scale = np.ones(problem.family.n_responses(y))
    if problem.standardize_response:
        spread = np.cov(y, rowvar=False, ddof=0, aweights=problem.weights)
        np.sqrt(spread.diagonal(), out=scale, where=np.ptp(y[problem.weights > 0], axis=0) > 0)
    return scale


def _reproduces_last_step(problem: Problem, path: Path) -> bool:
    """Whether the data gives the deviance that the path records, up to the rounding of either."""
    last = Coefficients.of(path).take(np.array([path.lambdas.size - 1]))
    eta = np.ascontiguousarray(last.linear_predictor(problem.design, problem.offset)[:, :, 0])
    y, weights, scale = problem.y, problem.weights, response_scale(problem)
    if problem.standardize_response:  # the deviance is then that of the scaled responses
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
    if problem.excluded.all():  # adaptive factors left no column, so every lambda has the one solution
        return path
    with Progress(None, "hglm") as bar, naming_columns(recipe.layout):
        exact = solve_path(problem, settings, bar.monitor(0))
    # These cost no pass of their own, and also cover the columns that the path never used.
    for name in ("nulldev", "column_sd"):
        if not np.allclose(getattr(exact, name), getattr(path, name), rtol=_ROUNDING, atol=0):
            raise ValueError(_CHANGED)
    if exact.lambdas.size < lambdas.size:
        raise RuntimeError(f"the fit did not converge at s={lambdas[exact.lambdas.size]:g}{_cause(exact)}")
    if not {*exact.unbounded} <= {*path.unbounded}:
        _warn_of_unbounded(exact, recipe)
    return exact
