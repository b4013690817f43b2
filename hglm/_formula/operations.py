"""Operators as R has them: logicals count as 0 and 1, integers do not overflow, and missing values spread."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hglm._formula.factors import Factor
from hglm._frames.collation import canonical, categorical
from hglm._frames.columns import column_floats, content_of, long_integers
from hglm._frames.labels import is_dictionary
from hglm._typing import Floats


def _is_vector(value: Any) -> bool:
    return isinstance(value, pd.Series) or (isinstance(value, np.ndarray) and value.ndim == 1)


def as_series(value: Any) -> pd.Series:
    if isinstance(value, Factor):
        return pd.Series(categorical(value.codes, value.levels, merely_sorted=value.origin == "sorted"))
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
        if values.dtype.kind != "f" and (integers := long_integers(values)) is not None:
            return integers
        # Widening float32 would turn the level 0.1 into 0.10000000149.
        stored = getattr(values.dtype, "numpy_dtype", getattr(values.dtype, "subtype", values.dtype))
        dtype = np.float32 if stored == np.float32 else np.float64
        return pd.Series(column_floats(values).astype(dtype), name=values.name)
    if content == "text":
        codes, labels = pd.factorize(values)
        texts = np.fromiter([*map(canonical, labels.tolist()), np.nan], dtype=object)
        return pd.Series(texts.take(codes), name=values.name, dtype=object)
    if is_dictionary(values.dtype) or (content == "categories" and _is_respelled(values.cat.categories)):
        return as_series(Factor.of(values))
    return values.copy()


def _is_respelled(labels: Any) -> bool:
    return any(isinstance(label, str) and canonical(label) != label for label in labels.tolist())


def with_canonical_text(value: Any) -> Any:
    """Spell the text in a constant as `tidy` spells a column's."""
    if type(value) in (list, tuple, set, frozenset):
        return type(value)(map(with_canonical_text, value))
    if type(value) is dict:
        return {canonical(key): with_canonical_text(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | pd.Index) and value.ndim == 1 and value.dtype.kind in "OU":
        return np.array(list(map(canonical, value)), dtype=object) if _is_respelled(value) else value
    return canonical(value)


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
    return pd.Series(column_floats(series), index=series.index) if series is value else column_floats(series)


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
    return as_series(values).isin(with_canonical_text(np.atleast_1d(choices).tolist())).astype(bool)
