"""Labels to integer codes and plain levels."""

import datetime
import numbers
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from hglm._frames.collation import canonical, is_merely_sorted, sort_levels
from hglm._frames.frames import as_pandas, readable
from hglm._typing import Indices


def plain_level(level: Any) -> Any:
    """Return a level as canonical text, a bool, an int or a float, so that it can be stored and compared."""
    return canonical(_builtin(level))


def _builtin(level: Any) -> Any:
    if type(level) in (str, bool, int, float):
        return level
    if isinstance(level, np.datetime64):
        level = pd.Timestamp(level)
    if isinstance(level, np.floating):
        return float(str(level))  # a float32 0.1 is the level 0.1
    if isinstance(level, np.generic):
        level = level.item()
        if type(level) in (str, bool, int):
            return level
    if isinstance(level, numbers.Number) and not isinstance(level, complex):
        return float(level)  # type: ignore[arg-type]
    if isinstance(level, datetime.datetime):
        return str(level).removesuffix(" 00:00:00")
    return level.decode(errors="backslashreplace") if isinstance(level, bytes) else str(level)


def level_text(level: Any) -> str:
    """Spell a level; 2.0 is "2", since one missing value turns a column of integers into floats."""
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


def recode(codes: Indices, new_codes: Any) -> Indices:
    """Replace each code by its entry in `new_codes`, keeping -1 for missing."""
    return np.append(np.asarray(new_codes, dtype=np.intp), -1).take(codes)


def level_counts(codes: Indices, n_levels: int) -> Indices:
    present = codes if codes.min(initial=0) >= 0 else codes[codes >= 0]
    return np.bincount(present, minlength=n_levels)


def is_dictionary(dtype: Any) -> bool:
    return hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type")


def is_categorical(dtype: Any) -> bool:
    return isinstance(dtype, pd.CategoricalDtype) or is_dictionary(dtype)


def has_own_order(dtype: Any) -> bool:
    """Tell whether someone chose the order of the levels. Arrow's follows the rows, unless it is flagged."""
    if is_dictionary(dtype):
        return bool(dtype.pyarrow_dtype.ordered)
    return isinstance(dtype, pd.CategoricalDtype) and not is_merely_sorted(dtype)


def _spellings(values: pd.Series) -> tuple[Indices, list[Any]]:
    """Return codes, and the distinct values as they are spelled."""
    if is_dictionary(values.dtype):
        values = values.array.__arrow_array__().to_pandas()
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, found = values.array.codes, values.array.categories
    else:
        codes, found = pd.factorize(values)
    return codes, list(map(_builtin, found.to_numpy() if found.dtype.kind == "f" else found.tolist()))


def _as_levels(codes: Indices, spellings: list[Any], keep_order: bool) -> tuple[Indices, list[Any]]:
    plain = list(map(canonical, spellings))
    distinct = dict.fromkeys(level for level in plain if level == level)  # Arrow keeps NaN apart from null
    levels = list(distinct) if keep_order else sort_levels(distinct)
    code_of = {level: code for code, level in enumerate(levels)}
    return recode(codes, [code_of.get(level, -1) for level in plain]), levels


def factorize(values: pd.Series) -> tuple[Indices, list[Any]]:
    """Return codes and plain levels; a categorical keeps its order and its unused levels."""
    return _as_levels(*_spellings(values), has_own_order(values.dtype))


def encode_labels(values: Any) -> tuple[Indices, list[Any]]:
    """Return a code for each label (-1 if it is missing) and the levels that occur.

    A categorical keeps its own order. Text sorts ignoring case, then with lower case first. A text that
    has one spelling in the data keeps it, so that predicted classes equal the labels that were given.
    """
    series = readable(pd.Series(as_pandas(values)))
    codes, spellings = _spellings(series)
    codes, levels = _as_levels(codes, spellings, has_own_order(series.dtype))
    spelling_of: dict[Any, Any] = {}
    for spelling in spellings:
        level = canonical(spelling)
        spelling_of[level] = level if level in spelling_of else spelling
    used = level_counts(codes, len(levels)) > 0
    return recode(codes, np.cumsum(used) - 1), [spelling_of[level] for level in compress(levels, used)]
