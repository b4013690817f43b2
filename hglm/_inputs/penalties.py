"""The options that say something about each column: penalty factors, limits and exclusion."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hglm._checks import as_floats, suggestion

if TYPE_CHECKING:
    from hglm._inputs.layout import Layout
    from hglm._inputs.options import Options
    from hglm._typing import Floats, Mask

# Each option's default, its comparison with 0, and that rule in words.
_RULES = {
    "penalty_factor": (1.0, np.greater_equal, "cannot be negative or NaN"),
    "lower_limits": (-np.inf, np.less_equal, "must be at most 0"),
    "upper_limits": (np.inf, np.greater_equal, "must be at least 0"),
}


def _as_spelled_in_model(key: Any, layout: Layout) -> Any:
    """Return a formula's own name for an interaction, whose variables may be written in any order."""
    if layout.spec is None or not isinstance(key, str) or key in layout.positions or key in layout.terms:
        return key
    parts = sorted(key.split(":"))
    return next(
        (name for name in (*layout.terms, *layout.positions) if sorted(name.split(":")) == parts), key
    )


def _positions(option: str, key: Any, layout: Layout) -> Any:
    """Return the columns meant by a position, a column's name or a term's name."""
    if isinstance(key, str):
        key = _as_spelled_in_model(key, layout)
        if key in layout.positions:
            return layout.positions[key]
        if key in layout.terms:
            return list(layout.terms[key])
        hint = suggestion(key, [*layout.terms, *layout.positions])
        raise ValueError(f"{option} names {key!r}, which is not a column or term of the model{hint}")
    if isinstance(key, bool) or not isinstance(key, Real) or not float(key).is_integer():
        raise TypeError(f"{option} takes positions and names of columns, not {key!r}")
    position = int(float(key))
    if layout.names is not None and layout.positions.get(str(position), position) != position:
        raise ValueError(
            f"{position} in {option} is ambiguous: it is a position, and also the label of the column at "
            f"position {layout.positions[str(position)]}; give the name as a string, such as '{position}'"
        )
    if not 0 <= position < layout.n_features:
        raise ValueError(
            f"{option} holds position {position}, but they run from 0 to {layout.n_features - 1}"
        )
    return position


def _spread(option: str, value: Any, default: float, layout: Layout) -> Floats:
    if isinstance(value, pd.Series) and not value.index.equals(pd.RangeIndex(layout.n_features)):
        value = value.to_dict()
    if isinstance(value, Mapping):
        result = np.full(layout.n_features, default)
        # Terms first, so that an entry for one of a term's columns overrides it.
        for key in sorted(value, key=lambda key: _as_spelled_in_model(key, layout) not in layout.terms):
            entry = as_floats(f"{option}[{key!r}]", value[key], finite=False)
            if entry.size != 1:
                raise ValueError(f"{option}[{key!r}] must be one number, not {entry.size}")
            result[_positions(option, key, layout)] = entry.item()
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


def _listed_columns(listed: Any, layout: Layout) -> Mask:
    mask = np.zeros(layout.n_features, dtype=bool)
    if isinstance(listed, str) or not isinstance(listed, Iterable):
        listed = [listed]
    elif isinstance(listed, tuple) and len(listed) == 1 and isinstance(listed[0], np.ndarray):
        listed = listed[0]  # as np.where returns it
    keys = np.asarray(listed).tolist() if hasattr(listed, "shape") else list(listed)
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != mask.size:
            raise ValueError(f"exclude is a mask of {len(keys)}, but the model has {mask.size} columns")
        return np.array(keys)
    if layout.names is None and all(type(key) is int and 0 <= key < mask.size for key in keys):
        mask[keys] = True
        return mask
    for key in keys:
        mask[_positions("exclude", key, layout)] = True
    return mask


class Penalties:
    """Checked factors and limits, and the rule for which columns to leave out."""

    def __init__(self, options: Options, layout: Layout) -> None:
        self._layout = layout
        self.factor, self.lower, self.upper = [_per_column(name, options[name], layout) for name in _RULES]
        self._infinite = np.isinf(self.factor)
        self.factor[self._infinite] = 1.0
        self._exclude = options["exclude"]

    @property
    def depend_on_rows(self) -> bool:
        """Whether each fold must choose its own excluded columns."""
        return callable(self._exclude)

    def excluded(self, training_rows: Callable[[], tuple[Any, Floats, Floats]]) -> Mask:
        """Return the columns left out; `training_rows` gives the X, y and weights for a user's function."""
        listed = self._exclude(*training_rows()) if self.depend_on_rows else self._exclude
        mask = self._infinite if listed is None else self._infinite | _listed_columns(listed, self._layout)
        if not np.count_nonzero(self.factor[~mask]):
            if mask.all():
                raise ValueError("exclude and infinite penalty factors leave no column to fit")
            raise ValueError(
                "penalty_factor is 0 for every column in the model; for no penalty use lambdas=0"
            )
        return mask
