"""Information criteria along a path: a measure of fit, plus a price for each degree of freedom."""

from __future__ import annotations

from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, issparse
from scipy.special import gammaln

from hglm._fit.coefficients import Coefficients
from hglm._fit.hat import hat_traces
from hglm._fit.solving import original_problem
from hglm._inputs.matrices import is_lazy
from hglm._progress import Progress
from hglm._warnings import warn
from hglm.families import Binomial, Gaussian, GLMFamily, NegativeBinomial, Poisson
from hglm.families.cox import STATUS, Cox

if TYPE_CHECKING:
    from hglm._inputs.recipe import Recipe
    from hglm._path.problem import Path, Problem
    from hglm._typing import Floats, Indices
    from hglm.families.base import Family

CRITERIA = ("aic", "aicc", "bic", "ebic")

# What pickling may spend on making the estimates: together, under a second.
QUICKLY_READ = 2e7  # values
QUICKLY_COMPUTED = 2e10  # floating-point operations


class Estimates(NamedTuple):
    """What the criteria need beyond the path."""

    n: int  # rows of positive weight; for cox, their events
    df: Floats
    dispersion: float


def _is_normal(family: Family) -> bool:
    return family.least_squares or isinstance(family, Gaussian)


def _has_dispersion(family: Family) -> bool:
    fixed = isinstance(family, Binomial | Poisson | NegativeBinomial)
    return isinstance(family, GLMFamily) and not fixed and not _is_normal(family)


def _needs_trace(recipe: Recipe) -> bool:
    """Whether the penalty shrinks what it keeps in a way that a count of non-zeros would miss."""
    penalty = recipe.penalty
    if penalty.get("shape", "lasso") != "lasso":
        return False  # counted, as Breheny and Huang (2011) do
    groups = penalty.get("groups")
    has_groups = groups is not None and groups.max() + 1 < groups.size
    return penalty["alpha"] < 1 or recipe.family.grouped or has_groups


def _nonzeros(path: Path) -> Indices:
    return np.sum([block.astype(bool).sum(axis=0) for block in path.beta], axis=0)


def _counted_df(recipe: Recipe, path: Path) -> Floats:
    """The lasso's degrees of freedom are its non-zeros (Zou, Hastie and Tibshirani 2007)."""
    df, intercepts = _nonzeros(path).astype(float), len(path.beta)
    if recipe.family.shift_invariant:  # a number added to every class's coefficient changes nothing
        in_every_class = reduce(csc_array.multiply, (block.astype(bool) for block in path.beta))
        df -= in_every_class.sum(axis=0)
        intercepts -= 1
    return df + intercepts if recipe.penalty["intercept"] else df


def _known_size(recipe: Recipe, source: dict[str, Any]) -> int | None:
    """Return n, unless it takes the response or the weights to tell."""
    family, layout = recipe.family, recipe.layout
    has_trials = family.classifies and (
        layout.response_kind == "cbind" or ("y" in source and np.ndim(source["y"]) > 1)
    )
    return None if "weights" in layout.beside or has_trials or isinstance(family, Cox) else recipe.nobs


def _sample_size(problem: Problem) -> int:
    counted = problem.weights > 0
    return int(np.count_nonzero(problem.y[counted, STATUS] if isinstance(problem.family, Cox) else counted))


def _pearson_dispersion(problem: Problem, path: Path, n: int, df: Floats) -> float:
    """One estimate serves every step, as in Mallows' Cp. It comes from the largest model that leaves half
    the degrees of freedom to the residuals, since one that interpolates would put it near 0.
    """
    family, counted = problem.family, problem.weights > 0
    assert isinstance(family, GLMFamily)
    step = np.flatnonzero(df <= max(n / 2, df.min()))[-1:]
    eta = Coefficients.of(path).take(step).linear_predictor(problem.design, problem.offset)
    mu = family.mean(eta[counted, 0, 0])
    pearson = problem.weights[counted] @ ((problem.y[counted, 0] - mu) ** 2 / family.variance(mu))
    return float(pearson / max(n - df[step[0]], 1))


def needs_data(recipe: Recipe, source: dict[str, Any]) -> bool:
    """Whether `estimate` reads the training data."""
    return _known_size(recipe, source) is None or _needs_trace(recipe) or _has_dispersion(recipe.family)


def estimate(recipe: Recipe, path: Path, source: dict[str, Any], progress: bool | None = None) -> Estimates:
    """Return the estimates for a path that has a step."""
    if not needs_data(recipe, source):
        return Estimates(_known_size(recipe, source) or recipe.nobs, _counted_df(recipe, path), 1.0)
    problem = original_problem(recipe, path, source)
    if _needs_trace(recipe):
        with Progress(progress, "criteria") as bar:
            df = hat_traces(problem, path, bar.monitor(0))
    else:
        df = _counted_df(recipe, path)
    n = _sample_size(problem)
    return Estimates(
        n, df, _pearson_dispersion(problem, path, n, df) if _has_dispersion(recipe.family) else 1.0
    )


def is_quick(recipe: Recipe, path: Path, source: dict[str, Any]) -> bool:
    """Whether `estimate` is little work. The work is counted, so that a fit always pickles alike."""
    if not needs_data(recipe, source):
        return True
    layout, n, x = recipe.layout, recipe.nobs, source.get("x")
    if any(map(is_lazy, source.values())):
        return False
    width = layout.n_features if layout.spec is None else min(layout.n_features, 10 * len(layout.terms))
    if (x.nnz if x is not None and issparse(x) else n * width) > QUICKLY_READ:
        return False
    if not _needs_trace(recipe):
        return True
    active = path.df.astype(float)
    if not recipe.family.least_squares:
        n, active = n * len(path.beta), active * len(path.beta)
    side = np.minimum(active, n)
    products, solves = n * active * side, 2 * side**3
    is_ridge, least_squares = recipe.penalty["alpha"] == 0, recipe.family.least_squares
    shares_products = is_ridge if active.max() > n else least_squares
    work = products.max() if shares_products else products.sum()
    work += 5 * solves.max() if is_ridge and least_squares else solves.sum()
    return bool(work <= QUICKLY_COMPUTED)


def criteria_table(recipe: Recipe, path: Path, estimates: Estimates) -> pd.DataFrame:
    """Return AIC (Akaike 1974), AICc (Hurvich and Tsai 1989), BIC (Schwarz 1978) and EBIC (Chen and
    Chen 2008, with gamma 1) by step.
    """
    family, responses, (n, df, dispersion) = recipe.family, len(path.beta), estimates
    deviance = (1 - path.dev_ratio) * path.nulldev
    if _is_normal(family):
        n *= responses  # several responses are one regression on all their values
        fit = n * np.log(np.maximum(deviance, np.finfo(float).eps * path.nulldev) / n)
    else:
        fit = deviance / max(dispersion, np.finfo(float).tiny)
    spare = n - df - 1
    corrected = np.divide(2 * n * df, spare, out=np.full(df.size, np.inf), where=spare > 0)
    p, chosen = recipe.layout.n_features, path.df
    if not family.grouped:
        p, chosen = p * responses, _nonzeros(path)
    log_models = gammaln(p + 1) - gammaln(chosen + 1) - gammaln(p - chosen + 1)
    bic = fit + np.log(n) * df
    return pd.DataFrame(
        {"df": df, "aic": fit + 2 * df, "aicc": fit + corrected, "bic": bic, "ebic": bic + 2 * log_models}
    )


def best_lambda(name: str, table: pd.DataFrame, path: Path, starts_null: bool) -> float:
    """Return the lambda at which a criterion is least, warning if the path may not reach its minimum."""
    values = table[name].to_numpy()
    step = int(values.argmin())
    if np.isposinf(values[step]):
        raise ValueError(
            f"{name} is infinite at every step, since each has as many parameters as observations"
        )
    best = float(path.lambdas[step])
    if best == 0 and not path.df.any():  # no column can enter, so there was nothing to choose
        return best
    if step == values.size - 1:
        warn(
            f"{name} is least at the end of the path (lambda {best:.4g}), so a smaller lambda may be "
            "better still, or the criterion may be rewarding overfitting, as it can on wide data; "
            "look at criteria(), or use cv.hglm"
        )
    elif step == 0 and not starts_null:
        warn(
            f"{name} is least at the upper end of the path (lambda {best:.4g}); a larger lambda may be better"
        )
    return best
