"""Intervals for chosen coefficients, by double selection."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hglm._api import DEFAULTS, callers_namespace, collect_arguments, option_defaults
from hglm._inputs.columns import listed_columns, positions_of
from hglm._inputs.options import is_default
from hglm._path import solve_path
from hglm._path.problem import Settings
from hglm.families import Gaussian
from hglm.infer._data import column_moments, read_study, refuse_options, reporting_workers
from hglm.infer._plugin import NO_COLUMNS, Clustering, PluginLasso, check_room, informative_rows
from hglm.infer._refit import FAMILIES, SPANNED_BELOW, SeparationError, SpannedError, leading, refit
from hglm.infer._results import Effects
from hglm.infer._sandwich import sandwich

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from hglm._cv.workers import FoldRunner
    from hglm._design import Moments, Workers
    from hglm._path.problem import Problem
    from hglm._progress import Progress
    from hglm._typing import Floats, Indices, Mask
    from hglm.families.base import Family
    from hglm.infer._data import Study

NAME = "infer.effects"
MOST_UNSEEN = 0.01  # of an estimate's variance
MOST_COLUMNS_CHECKED = 2500  # in one regression of a target on controls, which costs their square
SPARE_ROWS = 5  # with fewer, such a regression may fit exactly by chance


def effects(
    x: Any = None,
    y: Any = None,
    *,
    formula: str | None = None,
    data: Any = None,
    of: str | int | Sequence[str | int],
    family: str | Family = "gaussian",
    cluster: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    intercept: bool = True,
    penalty_factor: Any = 1.0,
    exclude: Any = None,
    contrasts: str = "treatment",
    na_action: str = "omit",
    n_jobs: int | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> Effects:
    """Estimate chosen coefficients, with intervals and p-values, adjusting for controls that lassos select.

    One lasso picks the controls that predict the response. Another, weighted by that fit's curvature,
    picks those that predict each column of `of`. An unpenalised fit on the union gives the estimates.
    Nothing is random. The intervals hold if few controls matter, and if `of` was chosen before looking
    at the response.

    Parameters
    ----------
    x, y, formula, data
        The model and its data, as for `hglm.hglm`.
    of : str, int or sequence
        The terms or columns to estimate, by name or position. Every other column is a possible control.
    family : {"gaussian", "binomial", "poisson"}, default "gaussian"
        With its default link.
    cluster : array-like or str, optional
        Labels of rows that are not independent of each other, or the name of their column.
    weights : array-like or str, optional
        Sampling or precision weights, in any units. A row is one observation, whatever its weight.
    penalty_factor : float, array-like or dict, default 1.0
        0 for a control that is always adjusted for, as in ``{"site": 0}``, and 1 for one to select.
    offset, intercept, exclude, contrasts, na_action, n_jobs, progress
        As for `hglm.hglm`, except that `exclude` cannot be a function.
    **unknown
        Refused, by name.

    Returns
    -------
    Effects
        With ``summary()``, ``controls`` and ``plot()``.

    Raises
    ------
    ValueError
        If there are too many controls for the rows, if the columns separate the responses, if the
        controls span a column of `of`, or if an estimate rests on one row or cluster.

    Notes
    -----
    This is double selection (Belloni, Chernozhukov and Hansen 2014; Belloni, Chernozhukov and Wei
    2016), at ``lambda = 1.1 * qnorm(1 - 0.1 / (2 p log n)) / sqrt(n)``. The errors are the HC2
    sandwich, or with clusters CR2 scaled to be unbiased under a random intercept, with the t
    distribution of Bell and McCaffrey (2002).

    Examples
    --------
    >>> infer.effects("y ~ .", df, of="treat", family="binomial").summary()  # doctest: +SKIP
    """
    options = dict(collect_arguments(NAME, locals(), unknown, _DEFAULTS))
    refuse_options(NAME, options, _REFUSED)
    for name in ("exclude", "penalty_factor"):
        if callable(options[name]) or (name == "penalty_factor" and is_default(penalty_factor, "adaptive")):
            raise ValueError(f"{NAME} cannot work out {name} from the data: its intervals would not hold")
    takes_every_control = is_default(penalty_factor, 0)
    if takes_every_control:  # which a path would refuse
        options["penalty_factor"] = 1.0
    study = read_study(NAME, options, None if options["formula"] is None else callers_namespace())
    _check_family(study.problem.family)
    targets = _targets(study, of)
    if takes_every_control:
        study.problem.penalty_factor[:] = 0
    with study.solving(NAME, targets.size + 2, progress) as (runner, bar), _explaining(study, targets):
        return _estimate(study, targets, runner, bar)


_DEFAULTS = {"of": None, "groups": None} | DEFAULTS | option_defaults(effects)
_REFUSED = dict.fromkeys(
    DEFAULTS.keys() - option_defaults(effects).keys(), "the method fixes its own lassos and their penalties"
) | {"groups": "rows that belong together are given as cluster"}


def _check_family(family: Family) -> None:
    if family.name not in FAMILIES or getattr(family, "link", None) != FAMILIES[family.name].link:
        found = repr(family) if family.name in FAMILIES else family.name
        raise ValueError(
            f'{NAME} takes family "gaussian", "binomial" or "poisson", with its default link, not {found}'
        )


def _targets(study: Study, of: Any) -> Indices:
    """Return the columns of `of`, in the order given."""
    layout = study.recipe.layout
    if of is None:
        raise TypeError("of must name the terms or columns to estimate, not None")
    keys = [of] if isinstance(of, str) or not np.iterable(of) else list(of)
    targets = np.flatnonzero(listed_columns("of", keys, layout))
    if not targets.size:
        found = f"{of!r} is constant, so it has no column" if keys else "is empty"
        raise ValueError(f"of {found}; name the terms or columns to estimate")
    if not isinstance(keys[0], bool | np.bool_):
        in_order = np.hstack([positions_of("of", key, layout) for key in keys])
        targets = np.array(list(dict.fromkeys(in_order)), dtype=np.intp)
    if (excluded := targets[study.problem.excluded[targets]]).size:
        raise ValueError(f"of names {study.listing(excluded)}, which the call also excludes")
    return targets


@contextmanager
def _explaining(study: Study, targets: Indices) -> Iterator[None]:
    """Put the columns' names to what a refit found."""
    try:
        yield
    except SeparationError as error:
        ends = "the classes" if study.problem.family.classifies else "some zero counts from the other rows"
        raise ValueError(
            f"separation: {study.listing(error.columns)} can separate {ends} perfectly, so the unpenalised "
            "fit has no finite estimate; merge the levels concerned, or leave out those rows or columns"
        ) from None
    except SpannedError as error:
        (name,) = study.names(np.array([error.column]))
        if not error.others.size:
            raise ValueError(f"{name!r} is constant, so its effect cannot be estimated") from None
        kind = (
            "the other columns of `of` and the controls"
            if np.isin(error.others, targets).any()
            else "the controls"
        )
        raise ValueError(
            f"{kind} span {name!r}: it is collinear with {study.listing(error.others)}, so its effect "
            "cannot be told from theirs; leave one side out of the model"
        ) from None


def _controls(study: Study, targets: Indices, moments: Moments) -> tuple[Mask, Indices]:
    """Return the controls to choose among, and those that are always adjusted for."""
    problem, mean, sd = study.problem, moments.mean, moments.sd
    if (constant := targets[sd[targets] == 0]).size:
        raise SpannedError(int(constant[0]), NO_COLUMNS)
    usable = ~problem.excluded
    usable[targets] = False
    if not problem.intercept and (constant := np.flatnonzero(usable & (sd == 0) & (mean != 0))).size:
        raise ValueError(
            f"the constant column {study.listing(constant)} cannot be a control; use intercept=True instead"
        )
    usable &= sd > 0
    if (odd := np.flatnonzero(usable & ~np.isin(problem.penalty_factor, (0, 1)))).size:
        raise ValueError(
            f"{NAME} sets the penalties itself, so penalty_factor must be 0 (always adjust), 1 or infinite, "
            f"but is {problem.penalty_factor[odd[0]]:g} for {study.listing(odd[:1])}"
        )
    return usable & (problem.penalty_factor > 0), np.flatnonzero(usable & (problem.penalty_factor == 0))


def _regression_of(problem: Problem, values: Floats, weights: Floats) -> Problem:
    """Return the least-squares problem of predicting one column's values."""
    y = np.array(values[:, None], dtype=float)
    return replace(problem, family=Gaussian(), y=y, weights=weights, offset=None)


def _clustering_for(study: Study, values: Floats) -> Clustering | None:
    """Return how a target's lasso allows for clusters.

    Loadings by cluster lose confounders when clusters are few, which biases the estimate, whereas a spare
    control that was chosen without the response only widens the interval. So this lasso ignores clusters,
    unless the target is constant within them, when chance controls could come to span it.
    """
    if study.clusters is None:
        return None
    rows = np.flatnonzero(study.problem.weights)
    of_cluster = np.zeros(study.clusters.max() + 1)
    of_cluster[study.clusters[rows]] = values[rows]
    is_constant = np.array_equal(of_cluster[study.clusters[rows]], values[rows])
    return Clustering(study.clusters, 0.5) if is_constant else None


def _check_not_spanned(regression: Problem, target: int, suspects: list[Indices], workers: Workers) -> None:
    """A lasso can miss that many small controls span a target, as the sites do a treatment given by site."""
    for columns in suspects:
        excluded = np.ones(regression.excluded.size, dtype=bool)
        excluded[columns] = False
        path = solve_path(
            replace(regression, penalty_factor=np.ones(excluded.size), excluded=excluded),
            Settings(lambdas=np.zeros(1), tol=SPANNED_BELOW, threads=workers.threads),
            lambda *steps: workers.report(),
        )
        if path.lambdas.size and 1 - path.dev_ratio[0] < SPANNED_BELOW:
            sizes = path.beta[0].toarray()[:, 0] * path.column_sd
            raise SpannedError(target, leading(columns, sizes[columns] / np.abs(sizes).max()))


def _suspects(study: Study, controls: Mask, moments: Moments) -> list[Indices]:
    """Return sets of controls that are few enough not to span a target by their number alone."""
    if 0 < np.count_nonzero(controls) <= min(MOST_COLUMNS_CHECKED, study.n_units - SPARE_ROWS):
        return [np.flatnonzero(controls)]
    most = min(MOST_COLUMNS_CHECKED, int(np.count_nonzero(study.problem.weights)) - SPARE_ROWS)
    indicators = controls & np.isclose(moments.sd**2, moments.mean * (1 - moments.mean), rtol=1e-9, atol=0)
    if 0 < np.count_nonzero(indicators) <= most:
        return [np.flatnonzero(indicators)]
    terms = (np.asarray(term) for term in study.recipe.layout.terms.values())
    return [term[controls[term]] for term in terms if 1 < np.count_nonzero(controls[term]) <= most]


def _estimate(study: Study, targets: Indices, runner: FoldRunner, progress: Progress) -> Effects:
    problem, clusters, threads = study.problem, study.clusters, study.recipe.settings.threads
    first, last = targets.size, targets.size + 1  # the bar's shares, after one for each target
    workers = reporting_workers(threads, progress.monitor(last))
    moments = column_moments(problem.design, problem.weights, workers)
    candidates, forced = _controls(study, targets, moments)
    check_room(problem, forced.size, targets.size)
    every_control = candidates.copy()
    every_control[forced] = True
    suspects = _suspects(study, every_control, moments)

    in_full = None if clusters is None else Clustering(clusters, 1.0)
    for_response = PluginLasso(
        problem, candidates, forced, targets, in_full, threads, progress.monitor(first)
    )
    response_fit = for_response.run()
    if for_response.is_exact(response_fit):
        raise ValueError(
            f"the response is fitted exactly by {study.listing(response_fit.columns)}, so there is no noise "
            "to give an interval; if a column holds the response itself, leave it out"
        )
    progress.update(first)

    def controls_for(slot: int) -> Indices:
        own_threads, monitor = runner.threads_for_each(targets.size), progress.monitor(slot)
        own_workers = reporting_workers(own_threads, monitor)
        values = problem.design.gather(targets[slot : slot + 1], own_workers)[:, 0]
        plain = _regression_of(problem, values, problem.weights)
        _check_not_spanned(plain, int(targets[slot]), suspects, own_workers)
        lasso_of = partial(
            PluginLasso,
            candidates=candidates,
            forced=forced,
            targets=NO_COLUMNS,
            clustering=_clustering_for(study, values),
            threads=own_threads,
            monitor=monitor,
        )
        fit = lasso_of(plain).run()
        if not problem.family.least_squares:
            # The curvature can rest on so few rows that this lasso, started by itself, misses a confounder.
            fit = lasso_of(replace(plain, weights=response_fit.curvature)).run(starters=fit.columns)
        progress.update(slot)
        return fit.columns

    chosen = runner.run([partial(controls_for, slot) for slot in range(targets.size)])
    controls = np.setdiff1d(np.concatenate([response_fit.columns, *chosen]), targets)
    check_room(problem, controls.size, targets.size)
    fit = refit(problem, controls, targets, workers)
    errors = sandwich(fit, targets.size, np.flatnonzero(problem.weights), clusters)
    if (alone := targets[errors.unseen > MOST_UNSEEN]).size:
        raise ValueError(
            f"the effect of {study.listing(alone)} rests on a single {study.unit}, whose noise cannot be "
            f"estimated; an interval needs several {study.unit}s on each side of a comparison"
        )
    controls = fit.columns[: -targets.size]
    available = np.count_nonzero(every_control)
    heading = study.heading() | {"Controls": f"{controls.size:,} of {available:,}"}
    if controls.size:
        heading["Controls"] += f": {study.listing(controls)}"
    return Effects(
        heading,
        problem.family.name,
        study.names(targets),
        fit.coefficients[-targets.size :],
        errors.std_error,
        np.minimum(errors.df, informative_rows(problem) - fit.table.shape[1]),  # rare events carry the noise
        study.names(controls),
    )
