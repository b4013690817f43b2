"""What a call asked for, apart from the training rows: enough to predict, print, and solve again."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from hglm._checks import flag
from hglm._inputs.options import Options, check_family, check_settings
from hglm._inputs.penalties import Penalties
from hglm._inputs.training import Training, read_training
from hglm._path.problem import NonFiniteColumnError, Problem, Settings

if TYPE_CHECKING:
    from hglm._design import Design
    from hglm._inputs.layout import Layout
    from hglm._typing import Array, Floats
    from hglm.families.base import Family


@dataclass
class Recipe:
    """The part of a call that a stored fit keeps."""

    call: str
    family: Family
    labels: Array | None  # of the classes or responses
    layout: Layout
    penalty: dict[str, Any]  # the fields of a Problem that hold no rows
    settings: Settings
    nobs: int

    def problem(self, design: Design, y: Floats, weights: Floats, offset: Floats | None) -> Problem:
        """Return the problem that this recipe poses on some data."""
        return Problem(design, self.family, y, weights, offset, **self.penalty)


def prepare(call: str, options: Options, alpha: float, context: Any) -> tuple[Recipe, Training, Penalties]:
    """Check every argument of a call; `context` is where a formula's functions are looked up."""
    family, settings = check_family(options), check_settings(options)
    standardize = flag("standardize", options["standardize"])
    standardize_response = flag("standardize_response", options["standardize_response"])
    data = read_training(options, family, context)
    penalties = Penalties(options, data.layout)
    penalty = {
        "alpha": alpha,
        "penalty_factor": penalties.factor,
        "excluded": penalties.excluded(partial(data.rows_for_user, family)),
        "lower": penalties.lower,
        "upper": penalties.upper,
        "standardize": standardize,
        "intercept": data.intercept,
        "standardize_response": standardize_response,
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
