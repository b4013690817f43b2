"""What a call asked for, apart from the training rows: enough to predict, print, and solve again."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NotRequired

from hglm._checks import flag
from hglm._inputs.options import check_family, check_settings, warn_if_nothing_is_screened
from hglm._inputs.penalties import ColumnChoice, Penalties, check_shape
from hglm._inputs.training import Training, read_training
from hglm._path.problem import NonFiniteColumnError, Problem, Settings

if TYPE_CHECKING:
    from hglm._design import Design
    from hglm._inputs.arguments import FitArguments
    from hglm._inputs.layout import Layout
    from hglm._typing import Array, Floats, Indices
    from hglm.families.base import Family


class PenaltyFields(ColumnChoice):
    """The fields of a Problem that hold no rows. A fit stored by an earlier release lacks the last four."""

    alpha: float
    lower: Floats
    upper: Floats
    standardize: bool
    intercept: bool
    standardize_response: bool
    shape: NotRequired[str]
    concavity: NotRequired[float | None]
    groups: NotRequired[Indices | None]
    group_names: NotRequired[list[str] | None]  # by group number; these are only for showing


@dataclass
class Recipe:
    """The part of a call that a stored fit keeps."""

    call: str
    family: Family
    labels: Array | None  # of the classes or responses
    layout: Layout
    penalty: PenaltyFields
    settings: Settings
    nobs: int

    def problem(self, design: Design, y: Floats, weights: Floats, offset: Floats | None) -> Problem:
        """Return the problem that this recipe poses on some data."""
        fields: dict[str, Any] = {**self.penalty}
        fields.pop("group_names", None)
        return Problem(design, self.family, y, weights, offset, **fields)

    def with_columns(self, chosen: ColumnChoice) -> Recipe:
        """Return this recipe with other factors and excluded columns."""
        return replace(self, penalty={**self.penalty, **chosen})


def prepare(
    call: str, options: FitArguments, alpha: float, context: Any
) -> tuple[Recipe, Training, Penalties]:
    """Check every argument of a call; `context` is where a formula's functions are looked up."""
    family, settings = check_family(options), check_settings(options)
    shape, concavity = check_shape(options, alpha)
    standardize = flag("standardize", options["standardize"])
    standardize_response = flag("standardize_response", options["standardize_response"])
    data = read_training(options, family, context)
    if shape != "lasso" and data.layout.n_responses > 1:
        raise ValueError(f"penalty={shape!r} takes one response, so it is not offered for {family.name}")
    warn_if_nothing_is_screened(settings, family, shape)
    penalties = Penalties(options, data.layout)
    penalty: PenaltyFields = {
        **penalties.choose(partial(data.rows_for_user, family)),
        "alpha": alpha,
        "lower": penalties.lower,
        "upper": penalties.upper,
        "standardize": standardize,
        "intercept": data.intercept,
        "standardize_response": standardize_response,
        "shape": shape,
        "concavity": concavity,
        "groups": None if penalties.groups is None else penalties.groups.of_column,
        "group_names": None if penalties.groups is None else penalties.groups.names,
    }
    recipe = Recipe(call, family, data.response.labels, data.layout, penalty, settings, data.weights.size)
    return recipe, data, penalties


@contextmanager
def naming_columns(layout: Layout) -> Iterator[None]:
    """Turn the driver's report of a bad column into an error with that column's name."""
    try:
        yield
    except NonFiniteColumnError as error:
        raise ValueError(
            f"column {layout.feature_names[error.column]!r} holds a missing (NaN) or infinite value, "
            "or one too large to square; remove those rows or replace the values"
        ) from None
