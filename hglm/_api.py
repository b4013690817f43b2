"""The function that fits a path."""

from __future__ import annotations

import inspect
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from hglm._cv.adaptive import adaptive_factors
from hglm._cv.validation import held_out_for_whole
from hglm._fit.fit import Fit
from hglm._fit.solving import solve
from hglm._inputs.options import Options, changed_options, check_alpha, describe_call, refuse_unknown
from hglm._inputs.recipe import naming_columns, prepare
from hglm._inputs.training import data_arguments
from hglm._path import Folds

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from hglm._inputs.arguments import FitArguments
    from hglm.families.base import Family


def hglm(
    x: Any = None,
    y: Any = None,
    *,
    formula: str | None = None,
    data: Any = None,
    family: str | Family = "gaussian",
    alpha: float = 1.0,
    nlambda: int = 100,
    lambda_min_ratio: float | None = None,
    lambdas: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    standardize: bool = True,
    intercept: bool = True,
    penalty: str = "lasso",
    concavity: float | None = None,
    penalty_groups: ArrayLike | Mapping[Any, Any] | None = None,
    penalty_factor: ArrayLike | Mapping[Any, float] | Callable[..., Any] = 1.0,
    lower_limits: ArrayLike | Mapping[Any, float] = -float("inf"),
    upper_limits: ArrayLike | Mapping[Any, float] = float("inf"),
    exclude: ArrayLike | Sequence[int | str] | Callable[..., Any] | None = None,
    dfmax: int | None = None,
    pmax: int | None = None,
    fdev: float = 1e-5,
    devmax: float = 0.999,
    maxit: int = 100_000,
    tol: float = 1e-4,
    screening: str = "hessian",
    relax: bool = False,
    contrasts: str = "treatment",
    na_action: str = "omit",
    type_multinomial: str = "ungrouped",
    standardize_response: bool = False,
    ties: str = "breslow",
    strata: ArrayLike | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> Fit:
    """Fit a generalised linear model along a path of lasso, elastic-net, group, MCP or SCAD penalties.

    Call it as ``hglm(formula, data)`` or ``hglm(x, y)``.

    Parameters
    ----------
    x : array, sparse matrix, data frame or str
        The predictors: a NumPy array of any real dtype (mapped ones too), a SciPy sparse matrix, a
        pandas or Polars frame of numbers, or a Dask array. A string is the formula.
    y : array-like or data frame
        The response or, after a formula, the data. A binomial response is 0/1, boolean, two labels
        (the later one is the event), proportions, or two columns of counts (the second is the
        event). A cox response has the columns (time, status) or (start, stop, status).
    formula : str, optional
        An R formula. It is run as code, so it must come from a trusted source.
    data : data frame, optional
        The pandas, Polars or Dask frame that holds the formula's variables.
    family : str or family object, default "gaussian"
        Also "binomial", "poisson", "multinomial", "mgaussian", "cox", "gamma" (with the log
        link), or an object from `hglm.families`.
    alpha : float, default 1.0
        The lasso's share of the penalty: 1 is the lasso, and 0 is ridge.
    nlambda : int, default 100
        The most steps in an automatic grid.
    lambda_min_ratio : float, optional
        Where an automatic grid ends, as a fraction of where it starts. By default 0.01 if there are
        fewer rows than columns, and otherwise 1e-4.
    lambdas : float, array-like or "adaptive", optional
        Penalties to solve in full, which may include 0; as in glmnet, they override `nlambda`,
        `lambda_min_ratio`, `fdev` and `devmax`, here with a warning. "adaptive" places the steps of
        an automatic grid where predictors enter and leave.
    weights : array-like or str, optional
        The rows' weights, or the name of their column, which is then not a predictor.
    offset : array-like or str, optional
        A known part of the linear predictor, or the name of its column. With several classes or
        responses, it has a column for each.
    standardize : bool, default True
        Whether to penalise coefficients as if each column had unit variance. They are always
        returned on the scale of the data.
    intercept : bool, default True
        Whether to fit an intercept; ``- 1`` in a formula also drops it. A cox model never has one.
    penalty : {"lasso", "mcp", "scad"}, default "lasso"
        The shape of the penalty. MCP and SCAD shrink large coefficients less; they take one response
        and no groups, and are not convex, so each step is a local solution with no duality gap.
    concavity : float, optional
        Their gamma: above 1 for MCP (by default 3), and above 2 for SCAD (by default 3.7).
    penalty_groups : "terms", array-like or dict, optional
        Columns that enter and leave together, by the group lasso: each term of the formula, a label
        for each column, or a dict of labels to columns and terms, which leaves the others single.
    penalty_factor : float, array-like, dict, callable or "adaptive", default 1.0
        Each column's multiple of the penalty, rescaled to average 1; 0 leaves a column unpenalised
        and infinity excludes it. A dict goes by column or term name: ``{"age": 0}``. A function of
        ``(x, y, weights)`` returns any of these. "adaptive" is one over the size of each standardised
        coefficient in a cross-validated lasso, and excludes those that are 0 there.
    lower_limits, upper_limits : float, array-like or dict, optional
        Bounds on the coefficients, which must allow 0.
    exclude : sequence or callable, optional
        Columns to leave out, as positions, names or a mask; or a function of ``(x, y, weights)``
        that returns them.
    dfmax : int, optional
        End the path at the first step with more predictors than this, however early, and keep it.
    pmax : int, optional
        End the path before more predictors than this have ever been active. By default
        ``2 * dfmax + 20``.
    fdev : float, default 1e-5
        End an automatic grid when a step gains less than this fraction of deviance.
    devmax : float, default 0.999
        End an automatic grid when this fraction of deviance is explained.
    maxit : int, default 100000
        The most passes over the working set, along the whole path.
    tol : float, default 1e-4
        The largest duality gap allowed at any step, as a fraction of the null objective.
    screening : {"hessian", "working", "strong", "gap_safe", "none"}, default "hessian"
        How columns are set aside while a step is solved. All give the same path.
    relax : bool, default False
        Whether also to refit each step's active set unpenalised, for the fit's ``gamma=``.
    contrasts : {"treatment", "full"}, default "treatment"
        For a formula: code factors as R's ``model.matrix`` does, or keep every level.
    na_action : {"omit", "raise"}, default "omit"
        For a formula: drop incomplete rows, or refuse them.
    type_multinomial : {"ungrouped", "grouped"}, default "ungrouped"
        For multinomial: whether a predictor enters for all classes at once.
    standardize_response : bool, default False
        For mgaussian: whether to scale each response to unit variance.
    ties : {"breslow", "efron"}, default "breslow"
        For cox: the treatment of tied event times.
    strata : array-like or str, optional
        For cox: each row's stratum, or the name of their column.
    n_jobs : int, optional
        The number of threads; by default, or with -1, all the cores that the process may use.
        -2 leaves one of them free.
    progress : bool, optional
        Whether to show a bar. By default one appears after two seconds, in a terminal or notebook.
    **unknown
        Refused, with the name of the nearest option.

    Returns
    -------
    Fit
        The path, with ``coef``, ``predict`` and ``plot``.

    Warns
    -----
    ConvergenceWarning
        If a step does not converge. The fit then holds the steps before it.

    See Also
    --------
    hglm.cv.hglm : Choose the penalty by cross-validation.

    Notes
    -----
    With weights ``w`` that sum to 1, and ``b`` the coefficients of the standardised columns, each
    step minimises glmnet's objective::

        sum(w * deviance) / 2 + lambda * sum(f * (alpha * abs(b) + (1 - alpha) * b**2 / (2 * s)))

    where ``f`` is the rescaled `penalty_factor`, and ``s`` is the standard deviation of a gaussian
    response, or 1 for any other family.

    Examples
    --------
    >>> fit = hglm("y ~ .", df, family="binomial")  # doctest: +SKIP
    >>> fit.coef(s=0.05)  # doctest: +SKIP
    """
    options = cast("FitArguments", collect_arguments("hglm", locals(), unknown, DEFAULTS))
    call = describe_call("hglm", options)
    context = None if options["formula"] is None else callers_namespace()
    recipe, training, penalties = prepare(call, options, check_alpha(alpha), context)
    problem = recipe.problem(training.design, training.response.y, training.weights, training.offset)
    if penalties.is_adaptive:
        with naming_columns(recipe.layout):
            chosen = adaptive_factors(problem, recipe.settings, progress)
        recipe, problem = recipe.with_columns(chosen), replace(problem, **chosen)
    if (held_out := held_out_for_whole(problem)) is None:
        path = solve(problem, recipe, progress)
    else:  # the data chose no column, so the answer is the null model
        with naming_columns(recipe.layout):
            path = Folds(problem, np.zeros(recipe.nobs, dtype=np.intp)).solve(recipe.settings, held_out)
    return Fit(path, recipe, training.source)


DATA_NAMES = ("x", "y", "formula", "data")


def option_defaults(function: Any) -> dict[str, Any]:
    """Return the default of each option, so that a signature is the one place that holds them."""
    return {name: value for name, value in function.__kwdefaults__.items() if name not in DATA_NAMES}


DEFAULTS = option_defaults(hglm)


def collect_arguments(function: str, named: Options, further: Options, defaults: Options) -> Options:
    """Return a call's record, from the arguments that its function names and the further keywords."""
    if further:
        refuse_unknown(function, further, (*defaults, *DATA_NAMES))
    data = data_arguments(named["x"], named["y"], named["formula"], named["data"])
    options = {**defaults, **named, **further, **data}
    options["changed"] = changed_options(options, defaults)
    return options


def callers_namespace() -> Mapping[str, Any]:
    """Return the names visible where the function that calls this one was called."""
    frame = inspect.currentframe()
    for _ in range(2):
        frame = frame and frame.f_back
    return {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)
