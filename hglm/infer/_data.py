"""What both methods share: reading a call's data once, and solving many paths on it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from hglm._checks import as_labels
from hglm._cv.workers import FoldRunner
from hglm._design import Workers
from hglm._fit.printing import describe_model
from hglm._inputs.options import Options, check_alpha, describe_call
from hglm._inputs.recipe import naming_columns, prepare
from hglm._path import single_threaded_blas
from hglm._path.problem import NonFiniteColumnError
from hglm._progress import Progress

if TYPE_CHECKING:
    from hglm._design import Design, Moments
    from hglm._inputs.arguments import FitArguments
    from hglm._inputs.penalties import Penalties
    from hglm._inputs.recipe import Recipe
    from hglm._inputs.training import Training
    from hglm._path.problem import Problem
    from hglm._typing import Floats, Indices

MOST_NAMES_SHOWN = 5


@dataclass
class Study:
    """A call's checked data."""

    recipe: Recipe
    training: Training
    penalties: Penalties
    problem: Problem
    clusters: Indices | None  # each row's, numbered from 0

    @property
    def n_units(self) -> int:
        """The number of independent rows or clusters that have weight."""
        weights = self.problem.weights
        return int(
            np.count_nonzero(weights if self.clusters is None else np.bincount(self.clusters, weights))
        )

    @property
    def unit(self) -> str:
        return "row" if self.clusters is None else "cluster"

    def names(self, columns: Indices) -> list[str]:
        return [self.recipe.layout.feature_names[column] for column in columns]

    def listing(self, columns: Indices) -> str:
        """Name some columns in a message."""
        shown = ", ".join(map(repr, self.names(columns[:MOST_NAMES_SHOWN])))
        more = len(columns) - MOST_NAMES_SHOWN
        return f"{shown} and {more:,} more" if more > 0 else shown

    def heading(self) -> dict[str, str]:
        """Return the first lines of a printed result."""
        lines = describe_model(self.recipe)
        if self.clusters is not None:
            lines["Data"] += f", {self.n_units:,} clusters"
        return lines

    @contextmanager
    def solving(self, label: str, paths: int, show: bool | None) -> Iterator[tuple[FoldRunner, Progress]]:
        """Give the threads and the progress bar for so many paths."""
        threads, in_memory = self.recipe.settings.threads, self.problem.design.in_memory
        with (
            Progress(show, label, paths) as progress,
            naming_columns(self.recipe.layout),
            single_threaded_blas(),
            FoldRunner(threads, in_memory, None, progress) as runner,
        ):
            yield runner, progress


def refuse_options(function: str, options: Options, reasons: Mapping[str, str]) -> None:
    """Raise for an option of `hglm` that this function cannot act on."""
    for name in options["changed"]:
        if name in reasons:
            raise ValueError(f"{function} cannot take {name}: {reasons[name]}")


def read_study(function: str, options: Options, context: Any) -> Study:
    """Check a call's arguments; `context` is where a formula's functions are looked up."""
    call, cluster = describe_call(function, options), options["cluster"]
    arguments = cast("FitArguments", options)
    recipe, training, penalties = prepare(call, arguments, check_alpha(options["alpha"]), context)
    problem = recipe.problem(training.design, training.response.y, training.weights, training.offset)
    clusters = None if cluster is None else as_labels("cluster", training.extras["cluster"])[0]
    study = Study(recipe, training, penalties, problem, clusters)
    if study.n_units < 2:
        raise ValueError(f"{function} needs at least two {study.unit}s with weight, not {study.n_units}")
    return study


def column_moments(
    design: Design, weights: Floats, workers: Workers, vector: Floats | None = None
) -> Moments:
    """Return the columns' statistics under weights in any units."""
    shares = weights / weights.sum()
    moments = design.moments(shares, shares if vector is None else vector, workers)
    if not np.isfinite(moments.sd).all():
        raise NonFiniteColumnError(int(np.isfinite(moments.sd).argmin()))
    return moments


def reporting_workers(threads: int, monitor: Callable[[int, int], None]) -> Workers:
    """Return workers whose passes over X can be cancelled, without moving the bar."""
    return Workers(threads, lambda: monitor(0, 1))
