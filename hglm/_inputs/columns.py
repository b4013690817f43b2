"""Which columns an option means, by position, by name or by term."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, Any
from unicodedata import normalize

import numpy as np

from hglm._checks import suggestion

if TYPE_CHECKING:
    from hglm._inputs.layout import Layout
    from hglm._typing import Mask


def as_spelled_in_model(key: Any, layout: Layout) -> Any:
    """Return the model's own spelling of a name: its Unicode form, and the order within an interaction."""
    if not isinstance(key, str) or key in layout.positions or key in layout.terms:
        return key

    def parts(name: str) -> list[str]:
        name = normalize("NFC", name)
        return [name] if layout.spec is None else sorted(name.split(":"))

    wanted = parts(key)
    return next((name for name in (*layout.terms, *layout.positions) if parts(name) == wanted), key)


def positions_of(option: str, key: Any, layout: Layout) -> int | list[int]:
    """Return the columns meant by a position, a column's name or a term's name."""
    if isinstance(key, str):
        key = as_spelled_in_model(key, layout)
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


def listed_columns(option: str, listed: Any, layout: Layout) -> Mask:
    """Return the columns meant by one key, by several, or by a mask."""
    mask = np.zeros(layout.n_features, dtype=bool)
    if isinstance(listed, str) or not isinstance(listed, Iterable):
        listed = [listed]
    elif isinstance(listed, tuple) and len(listed) == 1 and isinstance(listed[0], np.ndarray):
        listed = listed[0]  # as np.where returns it
    keys = np.asarray(listed).tolist() if hasattr(listed, "shape") else list(listed)
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != mask.size:
            raise ValueError(f"{option} is a mask of {len(keys)}, but the model has {mask.size} columns")
        return np.array(keys)
    if layout.names is None and all(type(key) is int and 0 <= key < mask.size for key in keys):
        mask[keys] = True
        return mask
    for key in keys:
        mask[positions_of(option, key, layout)] = True
    return mask
