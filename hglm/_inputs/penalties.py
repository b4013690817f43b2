"""The options that make up the penalty: its shape, its groups, and what is said of each column."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
import pandas as pd

from hglm._checks import as_floats, choice, number
from hglm._inputs.columns import as_spelled_in_model, listed_columns, positions_of
from hglm._inputs.groups import read_groups, shared_factors
from hglm._path import SHAPES

if TYPE_CHECKING:
    from hglm._inputs.arguments import FitArguments
    from hglm._inputs.layout import Layout
    from hglm._typing import Floats, Mask

# Each option's value for a column that it does not mention, its comparison with 0, and that rule in words.
_RULES = {
    "penalty_factor": (1.0, np.greater_equal, "cannot be negative or NaN"),
    "lower_limits": (-np.inf, np.less_equal, "must be at most 0"),
    "upper_limits": (np.inf, np.greater_equal, "must be at least 0"),
}


class ColumnChoice(TypedDict):
    """The fields of a Problem that may be worked out from its rows."""

    penalty_factor: Floats
    excluded: Mask


def check_shape(options: FitArguments, alpha: float) -> tuple[str, float | None]:
    """Return the name of the penalty, and its concavity if it has one."""
    shape, concavity = choice("penalty", options["penalty"], tuple(SHAPES)), options["concavity"]
    _, default, bound = SHAPES[shape]
    if default is None and concavity is not None:
        raise ValueError(f'concavity applies only to penalty="mcp" or "scad", not to the {shape}')
    if shape == "lasso":
        return shape, None
    if options["penalty_groups"] is not None:
        raise ValueError(f"penalty={shape!r} takes no penalty_groups; only the lasso selects whole groups")
    if alpha == 0:
        raise ValueError(f"penalty={shape!r} needs alpha above 0, since alpha=0 leaves only the ridge term")
    return shape, default if concavity is None else number(f"concavity for {shape}", concavity, above=bound)


def _spread(option: str, value: Any, default: float, layout: Layout) -> Floats:
    if isinstance(value, pd.Series) and not value.index.equals(pd.RangeIndex(layout.n_features)):
        value = value.to_dict()
    if isinstance(value, Mapping):
        result = np.full(layout.n_features, default)
        # Terms first, so that an entry for one of a term's columns overrides it.
        for key in sorted(value, key=lambda key: as_spelled_in_model(key, layout) not in layout.terms):
            entry = as_floats(f"{option}[{key!r}]", value[key], finite=False)
            if entry.size != 1:
                raise ValueError(f"{option}[{key!r}] must be one number, not {entry.size}")
            result[positions_of(option, key, layout)] = entry.item()
        return result
    values = as_floats(option, value, finite=False)
    if np.ndim(value) == 0:
        return np.full(layout.n_features, values[0])
    if values.shape != (layout.n_features,):
        raise ValueError(
            f"{option} has shape {values.shape}, but the model has {layout.n_features} columns; "
            "give one number, one for each column, or a dict by name"
        )
    return values.copy()  # the fit outlives any change to the caller's array


def _per_column(option: str, value: Any, layout: Layout) -> Floats:
    default, is_valid, rule = _RULES[option]
    if value is None or (type(value) is float and value == default):
        values = np.empty(layout.n_features)
        values.fill(default)
        return values
    values = _spread(option, value, default, layout)
    valid = is_valid(values, 0)
    if not valid.all():
        column = int(valid.argmin())
        raise ValueError(f"{option} {rule}, but is {values[column]:g} for {layout.feature_names[column]!r}")
    return values


class Penalties:
    """Checked groups and limits, and the rules for the columns' factors and for which to leave out."""

    def __init__(self, options: FitArguments, layout: Layout) -> None:
        self._layout, self._exclude = layout, options["exclude"]
        self.lower = _per_column("lower_limits", options["lower_limits"], layout)
        self.upper = _per_column("upper_limits", options["upper_limits"], layout)
        groups, factor = options["penalty_groups"], options["penalty_factor"]
        self.groups = None if groups is None else read_groups(groups, layout)
        if self.groups is not None:
            for name, limits in (("lower_limits", self.lower), ("upper_limits", self.upper)):
                if np.isfinite(limits).any():
                    raise ValueError(f"{name} cannot be given with penalty_groups, which take no limits")
        self.is_adaptive = isinstance(factor, str)
        if self.is_adaptive:
            choice("penalty_factor", factor, ("adaptive",), "numbers, a dict by name, or a function")
        # Adaptive factors come from a fit with equal ones.
        self._factor = None if self.is_adaptive else factor

    @property
    def call_functions(self) -> bool:
        """Whether a function of the user's makes a choice, which each fold must then make again."""
        return callable(self._exclude) or callable(self._factor)

    def choose(self, training_rows: Callable[[], tuple[Any, Floats, Floats]]) -> ColumnChoice:
        """Return the factors and the columns left out; `training_rows` gives a function its arguments."""
        factor, listed = self._factor, self._exclude
        if callable(factor) and (factor := factor(*training_rows())) is None:
            raise TypeError("the function given as penalty_factor must return the factors, not None")
        factor = _per_column("penalty_factor", factor, self._layout)
        excluded = np.isinf(factor)
        factor[excluded] = 1.0
        if callable(listed):
            listed = listed(*training_rows())
        if listed is not None:
            excluded |= listed_columns("exclude", listed, self._layout)
        if not np.count_nonzero(factor[~excluded]):
            if not excluded.all():
                raise ValueError(
                    "penalty_factor is 0 for every column in the model; for no penalty use lambdas=0"
                )
            if not self.call_functions:  # a function that finds nothing in the data gets the null model
                raise ValueError("exclude and infinite penalty factors leave no column to fit")
        if self.groups is not None:
            factor = shared_factors(factor, excluded, self.groups, self._layout)
        return {"penalty_factor": factor, "excluded": excluded}
