"""What one column holds, whatever its dtype: numbers, logicals, labels or dates."""

from typing import Literal

import numpy as np
import pandas as pd

from hglm._frames.labels import factorize, is_categorical, level_counts
from hglm._frames.messages import listing
from hglm._frames.text_checks import disguise
from hglm._typing import Floats, Mask

Content = Literal["numbers", "logicals", "text", "categories", "dates", "other"]

_CONTENT_OF_OBJECTS: dict[str, Content] = {
    **dict.fromkeys(("empty", "integer", "floating", "mixed-integer-float", "decimal"), "numbers"),
    **dict.fromkeys(
        ("datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"), "dates"
    ),
    **dict.fromkeys(("string", "bytes", "interval"), "text"),
    "boolean": "logicals",
    "complex": "other",
}


def content_of(values: pd.Series) -> Content:
    kind = values.dtype.kind
    if kind in "fiub":
        return "logicals" if kind == "b" else "numbers"
    if is_categorical(values.dtype):
        return "categories"
    if isinstance(values.dtype, pd.StringDtype) or pd.api.types.infer_dtype(values, skipna=True) == "string":
        return "text"
    present = values.dropna().to_numpy(dtype=object)
    if content := _CONTENT_OF_OBJECTS.get(pd.api.types.infer_dtype(present)):
        return content
    # A spreadsheet gives each cell its own type.
    contents = {
        _CONTENT_OF_OBJECTS.get(pd.api.types.infer_dtype([example]), "other")
        for example in {type(value): value for value in present}.values()
    }
    if contents <= {"numbers", "logicals"}:
        return "numbers"
    return "other" if "other" in contents else "dates" if "dates" in contents else "text"


def column_floats(values: pd.Series) -> Floats:
    """Convert a column that holds numbers or logicals, with NaN for missing."""
    if values.dtype.kind not in "fiub":
        objects = values.to_numpy(dtype=object)
        return np.where(pd.isna(objects), np.nan, objects).astype(np.float64)
    if isinstance(values.dtype, np.dtype):
        return values.to_numpy(dtype=np.float64)
    return values.to_numpy(dtype=np.float64, na_value=np.nan)


def long_integers(values: pd.Series) -> pd.Series | None:
    """Return a column of numbers as nullable integers, if it holds integers that floats would merge."""
    present = values.dropna()
    if present.empty or pd.api.types.infer_dtype(present) != "integer":
        return None
    least, most = int(present.min()), int(present.max())
    if max(-least, most) <= 2**53:
        return None
    dtype = np.dtype(np.int64 if most < 2**63 else np.uint64)
    if not np.iinfo(dtype).min <= least <= most <= np.iinfo(dtype).max:
        return None
    missing, integers = is_missing(values), np.zeros(len(values), dtype)
    integers[~missing] = present.to_numpy(dtype)
    return pd.Series(pd.arrays.IntegerArray(integers, missing), name=values.name)


def is_missing(values: pd.Series) -> Mask:
    if values.dtype.kind == "f":  # nullable floats can hold NaN beside their own missing value
        return np.isnan(values.to_numpy(dtype=np.float64, na_value=np.nan))
    return values.isna().to_numpy()


def unusable(name: str, values: pd.Series) -> ValueError:
    """Explain why a column of dates or of other objects cannot be a predictor."""
    if content_of(values) == "dates":
        return ValueError(
            f"Column {name!r} holds dates or times. Derive numbers from it, such as the days since a "
            "start date or its .dt.year, make each date a level with factor(), or leave it out."
        )
    example = next(iter(values.dropna()))
    return ValueError(
        f"Column {name!r} holds values such as {example!r}, which are neither real numbers nor labels. "
        "Convert it or leave it out."
    )


def require_numbers(name: str, values: pd.Series, remedy: str) -> Floats:
    """Convert a column that must hold numbers; `remedy` says what to do if it holds labels."""
    content = content_of(values)
    if content in ("numbers", "logicals"):
        return column_floats(values)
    if values.isna().all():
        return np.full(len(values), np.nan)
    if content in ("dates", "other"):
        raise unusable(name, values)
    codes, levels = factorize(values)
    counts = level_counts(codes, len(levels))
    if content == "text" and (problem := disguise(name, levels, counts)):
        raise ValueError(problem)
    kind = "is categorical" if content == "categories" else "holds text"
    raise ValueError(f"Column {name!r} {kind} ({listing(levels, 3)}) where numbers are needed. {remedy}")
