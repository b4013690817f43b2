"""Operators as R has them: logicals count as 0 and 1, integers do not overflow, and gaps spread."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hglm._formula.factors import Factor
from hglm._frames.columns import as_floats, content_of
from hglm._frames.labels import factorize, is_dictionary
from hglm._typing import Floats


def _is_vector(value: Any) -> bool:
    return isinstance(value, pd.Series) or (isinstance(value, np.ndarray) and value.ndim == 1)


def as_series(value: Any) -> pd.Series:
    if isinstance(value, Factor):
        return pd.Series(pd.Categorical.from_codes(value.codes, pd.Index(value.levels, dtype=object)))
    return value if isinstance(value, pd.Series) else pd.Series(value)


def _logicals(values: Any) -> pd.Series:
    flags = pd.Series(values).astype("boolean")
    return flags if flags.hasnans else flags.astype(bool)


def tidy(values: pd.Series) -> pd.Series:
    """Copy a column into one dtype for each kind of content, however it was stored."""
    content = content_of(values)
    if content == "logicals":
        return _logicals(values)
    if content == "numbers":
        if values.dtype.kind in "iu" and not values.hasnans:
            return values.astype(np.uint64 if values.dtype.name.lower().startswith("uint64") else np.int64)
        if values.dtype == np.float32:
            return values.copy()  # widening would turn the level 0.1 into 0.10000000149
        return pd.Series(as_floats(values), name=values.name, copy=True)
    if content == "text":
        return pd.Series(
            values.to_numpy(dtype=object, na_value=np.nan), name=values.name, dtype=object, copy=True
        )
    return as_series(Factor(*factorize(values))) if is_dictionary(values.dtype) else values.copy()


def as_number(value: Any) -> Any:
    """Widen a vector of numbers or logicals to float64, and refuse labels."""
    if not (_is_vector(value) or isinstance(value, Factor)):
        return value
    series = as_series(value)
    content = content_of(series)
    if content in ("text", "categories") and series.notna().any():
        raise TypeError("it needs numbers, but got labels.")
    if content in ("dates", "other"):
        return value
    return pd.Series(as_floats(series), index=series.index) if series is value else as_floats(series)


def float_vector(value: Any) -> Floats:
    numbers = np.asarray(as_number(value))
    if numbers.dtype.kind not in "fiub" or numbers.ndim != 1:
        raise TypeError("it needs one column of numbers.")
    return numbers.astype(np.float64, copy=False)


def _is_text(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, pd.Series) and content_of(value) == "text")


def arithmetic(operation: Callable[..., Any], *operands: Any) -> Any:
    if operation is operator.add and all(map(_is_text, operands)):
        return operation(*operands)
    return operation(*map(as_number, operands))


def logical(operation: Callable[..., Any], *operands: Any) -> Any:
    """Apply three-valued logic, in which a missing value AND false is false."""
    if not any(map(_is_vector, operands)):
        return operation(*map(bool, operands))
    return _logicals(operation(*(_truth(value) if _is_vector(value) else bool(value) for value in operands)))


def _truth(value: Any) -> Any:
    numbers = float_vector(value)
    return pd.arrays.BooleanArray(numbers != 0, np.isnan(numbers))


def compare(operation: Callable[..., Any], left: Any, right: Any) -> Any:
    left, right = (as_series(side) if isinstance(side, Factor) else side for side in (left, right))
    if not (_is_vector(left) or _is_vector(right)):
        return operation(left, right)
    for column, constant in ((left, right), (right, left)):
        # Python would answer False on every row, where R would convert one side.
        if _is_text(column) and isinstance(constant, int | float) and pd.notna(column).any():
            raise TypeError("it compares text with a number.")
        if (
            isinstance(constant, str)
            and _is_vector(column)
            and column.dtype.kind in "fiub"
            and pd.notna(column).any()
        ):
            raise TypeError("it compares numbers with text.")
    missing = np.asarray(pd.isna(left)) | np.asarray(pd.isna(right))
    answer = False if missing.all() else pd.array(operation(left, right), dtype="boolean").fillna(False)
    return _logicals(pd.arrays.BooleanArray(np.asarray(answer, dtype=bool) & ~missing, missing))


def is_among(values: Any, choices: Any) -> pd.Series:
    return as_series(values).isin(np.atleast_1d(choices).tolist()).astype(bool)
