"""Checks of single arguments, each with an error that names the argument and what was found."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from hglm._frames import as_pandas, encode_labels, is_frame, nearest_name
from hglm._frames.collation import canonical
from hglm._frames.columns import require_numbers

if TYPE_CHECKING:
    from hglm._typing import Array, Floats, Indices


def suggestion(name: Any, candidates: Iterable[str]) -> str:
    """Return the end of a message about a misspelt name."""
    nearest = nearest_name(name, list(candidates)) if isinstance(name, str) else None
    return f"; did you mean {nearest!r}?" if nearest else ""


def number(
    name: str, value: Any, *, above: float = -math.inf, least: float = -math.inf, most: float = math.inf
) -> float:
    """Return a finite number within the bounds."""
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    result = float(value)
    if not (math.isfinite(result) and result > above and least <= result <= most):
        bounds = zip(("above", "at least", "at most"), (above, least, most), strict=True)
        wanted = " and ".join(f"{words} {bound:g}" for words, bound in bounds if math.isfinite(bound))
        raise ValueError(f"{name} must be a finite number {wanted}, not {result:g}")
    return result


def integer(name: str, value: Any, *, least: int) -> int:
    """Return a whole number; as in R, it may be written ``1e5``."""
    if type(value) is not int:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"{name} must be a whole number, not {value!r}")
        if not isinstance(value, Integral) and not float(value).is_integer():
            raise ValueError(f"{name} must be a whole number, not {value!r}")
    whole = int(value)  # type: ignore[arg-type]
    if whole < least:
        raise ValueError(f"{name} must be at least {least}, not {whole}")
    return whole


def flag(name: str, value: Any) -> bool:
    """Return True or False."""
    if value is not True and value is not False and not isinstance(value, np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, choices: Sequence[str], otherwise: str | None = None) -> str:
    """Return one of `choices`; `otherwise` describes what else the caller accepts."""
    if isinstance(value, str) and value in choices:
        return value
    wanted = ", ".join(map(repr, choices)) + (f", or {otherwise}" if otherwise else "")
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{name} must be one of {wanted}, not {value!r}{suggestion(value, choices)}")


def _plain(name: str, values: Any) -> Array:
    """Return any array-like as an ndarray, with NaN for what is missing among numbers."""
    if type(values) is not np.ndarray:
        if issparse(values):
            values = values.toarray()
        elif np.ma.is_masked(values):
            raise ValueError(f"{name} has masked entries; drop or fill them first")
        try:
            values = np.asarray(values)
        except ValueError as error:
            raise ValueError(f"{name} is not rectangular: its rows differ in length") from error
    if values.dtype == object:
        missing = pd.isna(values)
        if all(isinstance(value, Real | np.bool_) for value in values[~missing]):
            return np.where(missing, np.nan, values).astype(float)
    return values


def is_numeric(values: Any) -> bool:
    """Whether `values` are numbers, as against booleans, text or categories."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return False
    return _plain("the response", values).dtype.kind in "iuf"


def as_floats(
    name: str, values: Any, *, finite: bool = True, remedy: str = "Give numbers instead."
) -> Floats:
    """Return numbers as a C-ordered float64 array of one or two dimensions; `remedy` is advice on labels."""
    array = _plain(name, values)
    if array.ndim > 2 or array.size == 0:
        raise ValueError(f"{name} must be a vector or a table of numbers, but has shape {array.shape}")
    if array.dtype.kind in "OU" and array.ndim:
        own_name = values.name if isinstance(values, pd.Series) else None
        label = name.removeprefix("the ") if own_name is None else str(own_name)
        table = array.reshape(len(array), -1).T
        labels = list(map(str, values.columns)) if isinstance(values, pd.DataFrame) else [label] * len(table)
        columns = [
            require_numbers(label, pd.Series(column), remedy)
            for label, column in zip(labels, table, strict=True)
        ]
        array = np.column_stack(columns).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype if array.ndim else repr(values)}")
    array = np.ascontiguousarray(array, dtype=np.float64)
    if finite and np.count_nonzero(np.isfinite(array)) < array.size:
        place = tuple(np.argwhere(~np.isfinite(array))[0])
        found = "a missing value (NaN)" if np.isnan(array[place]) else "an infinite value"
        raise ValueError(f"{name} has {found} at position {place[0]}; remove or replace it")
    return array


def as_labels(name: str, values: Any) -> tuple[Indices, Array]:
    """Return each entry's position among the sorted distinct labels, and those labels."""
    if is_frame(values) and values.shape[1] == 1:
        values = as_pandas(values).iloc[:, 0]
    elif np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.ravel(values)
    if np.ndim(values) != 1:
        raise ValueError(f"{name} must hold one label for each row, but has shape {np.shape(values)}")
    if (
        type(values) is np.ndarray
        and values.dtype == np.intp
        and 0 <= values.min() <= values.max() < values.size
    ):
        occurs = np.bincount(values) > 0  # numbered folds or classes need no hashing
        return (np.cumsum(occurs) - 1)[values], np.flatnonzero(occurs)
    codes, levels = encode_labels(values)
    codes = np.asarray(codes, dtype=np.intp)
    if (codes < 0).any():
        raise ValueError(
            f"{name} has a missing value (NaN) at position {codes.argmin()}; remove or replace it"
        )
    return codes, label_array(levels)


def label_array(labels: Any) -> Array:
    """Return labels as an array: numeric if they all are, and otherwise of unchanged objects."""
    values = labels.tolist() if hasattr(labels, "tolist") else list(labels)
    if all(isinstance(value, Real | np.bool_) for value in values):
        return np.array(values)
    return np.fromiter(values, dtype=object, count=len(values))


def positions_among(name: str, labels: Array, fitted: Array) -> Indices:
    """Return where each of new data's labels stands among the fit's."""
    positions = {label: position for position, label in enumerate(fitted.tolist())}
    # A stored fit may know two spellings as two labels, so the same spelling comes first.
    by_text = {canonical(label): position for label, position in positions.items()}
    found = [positions.get(label, by_text.get(canonical(label), -1)) for label in labels.tolist()]
    unseen = [label for label, position in zip(labels.tolist(), found, strict=True) if position < 0]
    if unseen:
        raise ValueError(f"{name} holds {unseen[:10]}, but the fit knows only {list(positions)[:20]}")
    return np.array(found, dtype=np.intp)


def column_labels(values: Any, default: Array) -> Array:
    """Return the names of a response's columns, if it is a frame."""
    if not is_frame(values):
        return default
    labels = label_array(values.columns)
    if len(set(map(canonical, labels.tolist()))) < labels.size:
        raise ValueError(f"the response has duplicate column names: {labels.tolist()}; rename them")
    return labels


def in_fitted_order(values: Any, labels: Array | None) -> Any:
    """Reorder a frame whose columns are exactly `labels`; anything else is read by position."""
    if labels is None or not is_frame(values) or len(values.columns) != labels.size:
        return values
    given, wanted = {canonical(name): name for name in values.columns}, list(map(canonical, labels.tolist()))
    return values[[given[name] for name in wanted]] if given.keys() == set(wanted) else values
