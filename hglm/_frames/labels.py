"""Labels to integer codes and plain levels."""

import datetime
import numbers
from typing import Any

import numpy as np
import pandas as pd

from hglm._frames.collation import sort_levels
from hglm._frames.frames import as_pandas
from hglm._typing import Indices


def plain_level(level: Any) -> Any:
    """Return a level as a str, bool, int or float, so that it can be stored and compared."""
    if isinstance(level, np.datetime64):
        level = pd.Timestamp(level)
    if isinstance(level, np.floating):
        return float(str(level))  # a float32 0.1 is the level 0.1
    if isinstance(level, np.generic):
        level = level.item()
    if type(level) in (str, bool, int, float):
        return level
    if isinstance(level, numbers.Number) and not isinstance(level, complex):
        return float(level)  # type: ignore[arg-type]
    if isinstance(level, datetime.datetime):
        return str(level).removesuffix(" 00:00:00")
    return level.decode(errors="backslashreplace") if isinstance(level, bytes) else str(level)


def level_text(level: Any) -> str:
    """Spell a level; 2.0 is "2", since one gap is enough to turn a column of integers into floats."""
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


def recode(codes: Indices, new_codes: Any) -> Indices:
    """Replace each code by its entry in `new_codes`, keeping -1 for missing."""
    return np.append(np.asarray(new_codes, dtype=np.intp), -1)[codes]


def has_own_order(values: Any) -> bool:
    """Tell whether the values are a pandas categorical, or its Arrow counterpart."""
    dtype = getattr(values, "dtype", None)
    return isinstance(dtype, pd.CategoricalDtype) or is_dictionary(dtype)


def is_dictionary(dtype: Any) -> bool:
    return hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type")


def factorize(values: pd.Series) -> tuple[Indices, list[Any]]:
    """Return codes and levels; a categorical keeps its order and its unused levels."""
    if is_dictionary(values.dtype):
        values = values.array.__arrow_array__().to_pandas()
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, found = values.array.codes, values.array.categories
    else:
        codes, found = pd.factorize(values)
    plain = [
        plain_level(level) for level in (found.to_numpy() if found.dtype.kind == "f" else found.tolist())
    ]
    distinct = dict.fromkeys(level for level in plain if level == level)  # Arrow keeps NaN apart from null
    levels = list(distinct) if has_own_order(values) else sort_levels(distinct)
    code_of = {level: code for code, level in enumerate(levels)}
    return recode(codes, [code_of.get(level, -1) for level in plain]), levels


def encode_labels(values: Any) -> tuple[Indices, list[Any]]:
    """Return a code for each label (-1 if it is missing) and the levels that occur.

    A categorical keeps its own order. Text sorts ignoring case, then with lower case first.
    """
    codes, levels = factorize(pd.Series(as_pandas(values)))
    used = np.bincount(codes + 1, minlength=len(levels) + 1)[1:] > 0
    return recode(codes, np.cumsum(used) - 1), [
        level for level, seen in zip(levels, used, strict=True) if seen
    ]
