"""The options that can be checked without the data."""

from __future__ import annotations

import sys
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from hglm._checks import as_floats, choice, flag, integer, number, suggestion
from hglm._inputs.arguments import CV_OPTIONS
from hglm._path.problem import SCREENING_RULES, Settings
from hglm._resources import available_cores
from hglm._warnings import warn
from hglm.families._registry import resolve_family
from hglm.families.base import Family
from hglm.families.binomial import Binomial

if TYPE_CHECKING:
    from hglm._inputs.arguments import FitArguments
    from hglm._typing import Floats

Options: TypeAlias = Mapping[str, Any]  # any record of arguments, for code that goes through them by name

# What glmnet, scikit-learn, grpreg and ncvreg call things, where spelling alone would not find ours.
_ELSEWHERE = {
    "X": "x",
    "newx": "new",
    "newdata": "new",
    "newy": "y",
    "thresh": "tol",
    "lambda": "lambdas",
    "lambda_": "lambdas",
    "lam": "lambdas",
    "l1_ratio": "alpha",
    "trace_it": "progress",
    "verbose": "progress",
    "parallel": "n_jobs",
    "max_iter": "maxit",
    "fit_intercept": "intercept",
    "sample_weight": "weights",
    "random_state": "seed",
    "scoring": "type_measure",
    "cv": "nfolds",
    "n_repeats": "repeats",
    "cox_ties": "ties",
    "group": "penalty_groups",
    "group_multiplier": "penalty_factor",
}
# Options of R's glm and glmnet, which have no counterpart to name.
_REMEDIES = {
    "control": "give its entries as options: tol (for thresh), maxit, dfmax, pmax, fdev, devmax and progress",
    "subset": "select the rows first, as in data[mask]",
    "link": "give it to a family object, as in family=families.Binomial('probit')",
    "theta": "give it to the family, as in family=families.NegativeBinomial(theta=2)",
}
# Options of cv.hglm that other packages' fitting functions use for something else.
_FALSE_FRIENDS = {
    "groups": "for groups of columns use penalty_groups",
    "gamma": "MCP's and SCAD's is concavity",
}
# The one family to which an option applies.
_FAMILY_OPTIONS = {
    "type_multinomial": "multinomial",
    "standardize_response": "mgaussian",
    "ties": "cox",
    "strata": "cox",
}


def is_default(value: Any, default: Any) -> bool:
    """Compare an argument, which may be an array, with its scalar default."""
    return value is default or (isinstance(value, (str, int, float, np.generic)) and bool(value == default))


def refuse_unknown(function: str, given: Collection[str], known: Collection[str]) -> None:
    """Raise for the first option that does not exist, naming the nearest that does."""
    for name in given:
        if name not in known:
            ours = _ELSEWHERE.get(name.replace(".", "_"))
            if ours in known:
                hint = f"; did you mean {ours!r}?"
            elif function == "hglm" and (ours or name) in CV_OPTIONS:
                hint = f"; {ours or name!r} is an option of cv.hglm"
                hint += f", and {_FALSE_FRIENDS[name]}" if name in _FALSE_FRIENDS else ""
            elif name in _REMEDIES and "family" in known:
                hint = f"; {_REMEDIES[name]}"
            else:
                hint = suggestion(name, known)
            raise TypeError(f"{function}() has no option {name!r}{hint}")


def check_family(options: FitArguments) -> Family:
    """Return the family, refusing the options of any other."""
    family = resolve_family(options["family"], options["type_multinomial"], options["ties"])
    for name in options["changed"]:
        if (owner := _FAMILY_OPTIONS.get(name, family.name)) != family.name:
            raise ValueError(f"{name} applies only to family={owner!r}, not to {family.name}")
    return family


def check_alpha(alpha: Any) -> float:
    """Return the lasso's share of the penalty."""
    if isinstance(alpha, (list, tuple, np.ndarray)):
        raise TypeError("alpha must be one number; to choose among several, give them to cv.hglm")
    return number("alpha", alpha, least=0, most=1)


def check_lambdas(name: str, values: Any) -> Floats:
    """Return one or more penalties as a vector."""
    lambdas = as_floats(name, values)
    if lambdas.ndim != 1:
        raise ValueError(f"{name} must be a number or a vector, but has shape {lambdas.shape}")
    if lambdas.min() < 0:
        raise ValueError(f"{name} cannot be negative, but holds {lambdas.min():g}")
    return lambdas


def _threads(n_jobs: Any) -> int:
    """As in scikit-learn, -1 is every core, -2 is all but one, and so on."""
    if n_jobs is None:
        return available_cores()
    count = integer("n_jobs", n_jobs, least=-sys.maxsize)
    if count == 0:
        raise ValueError("n_jobs cannot be 0; give a number of threads, or -1 for every core")
    return count if count > 0 else max(available_cores() + 1 + count, 1)


def check_settings(options: FitArguments) -> Settings:
    """Return where and how accurately to solve."""
    lambdas, ratio = options["lambdas"], options["lambda_min_ratio"]
    dfmax, pmax = options["dfmax"], options["pmax"]
    adaptive = isinstance(lambdas, str) and bool(choice("lambdas", lambdas, ("adaptive",), "numbers"))
    if ratio is not None and number("lambda_min_ratio", ratio, above=0) >= 1:
        raise ValueError(f"lambda_min_ratio must be below 1, not {ratio:g}")
    if dfmax is not None:
        dfmax = integer("dfmax", dfmax, least=0)
        pmax = 2 * dfmax + 20 if pmax is None else pmax  # glmnet's default
    settings = Settings(
        lambdas=None if lambdas is None or adaptive else -np.sort(-check_lambdas("lambdas", lambdas)),
        adaptive=adaptive,
        nlambda=integer("nlambda", options["nlambda"], least=1),
        lambda_min_ratio=None if ratio is None else float(ratio),
        dfmax=dfmax,
        pmax=None if pmax is None else integer("pmax", pmax, least=0),
        fdev=number("fdev", options["fdev"], least=0, most=1),
        devmax=number("devmax", options["devmax"], above=0, most=1),
        maxit=integer("maxit", options["maxit"], least=1),
        tol=number("tol", options["tol"], above=0, most=1),
        screening=choice("screening", options["screening"], SCREENING_RULES),
        relax=flag("relax", options["relax"]),
        threads=_threads(options["n_jobs"]),
    )
    if settings.lambdas is not None:
        _warn_if_overridden(settings, settings.lambdas.size, options["changed"])
    return settings


def _warn_if_overridden(settings: Settings, steps: int, changed: list[str]) -> None:
    """Warn of options for an automatic grid that are neither at their defaults nor true of the given one."""
    harmless = {"nlambda": steps, "lambda_min_ratio": None, "fdev": 0, "devmax": 1}
    overridden = [name for name in changed if name in harmless and getattr(settings, name) != harmless[name]]
    if overridden:
        warn(f"given lambdas are all solved, whatever the {' and '.join(overridden)}; give one or the other")


def warn_if_nothing_is_screened(settings: Settings, family: Family, shape: str) -> None:
    """Gap Safe needs a duality gap, and a bound on the loss's curvature (Ndiaye et al. 2017)."""
    if settings.screening != "gap_safe":
        return
    is_logistic = family.name == "multinomial" or (isinstance(family, Binomial) and family.link == "logit")
    if shape != "lasso":
        reason = f"penalty={shape!r} has no duality gap"
    elif not (family.least_squares or is_logistic):
        reason = f"it has no bound on the curvature of this {family.name} loss"
    else:
        return
    warn(f'screening="gap_safe" screens nothing here, as {reason}; the default, "hessian", does screen')


def changed_options(options: Options, defaults: Options) -> list[str]:
    """Return the names of the options that differ from their defaults."""
    others = [name for name, default in defaults.items() if options[name] is not default]
    return [name for name in others if not is_default(options[name], defaults[name])]


def describe_call(function: str, options: Options) -> str:
    """Write a call out, with the options that differ from their defaults and none of the data."""
    data = "x, y" if options["formula"] is None else f"{options['formula']!r}, data"
    changed = [f"{name}={_describe(name, options[name])}" for name in options["changed"]]
    return f"{function}({', '.join([data, *changed])})"


def _describe(name: str, value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, (str, int, float, Family)):
        return repr(value)
    per_row = name in ("weights", "offset", "strata", "foldid", "groups", "splits", "cluster")
    if isinstance(value, list | tuple | dict) and len(value) <= 5 and not per_row:
        return repr(value)
    return value.__name__ if callable(value) and hasattr(value, "__name__") else f"<{type(value).__name__}>"
