"""Recognise pandas, Polars and Dask objects, and bring them to pandas."""

import sys
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hglm._frames.collation import sort_levels

_FEW_COLUMNS = 50


def _is_instance(obj: Any, module: str, class_name: str) -> bool:
    # An object of a library that was never imported cannot exist.
    return isinstance(obj, getattr(sys.modules.get(module), class_name, ()))


def is_dask_frame(obj: Any) -> bool:
    return _is_instance(obj, "dask.dataframe", "DataFrame")


def is_frame(obj: Any) -> bool:
    """Tell whether `obj` is a pandas, Polars or Dask DataFrame."""
    return isinstance(obj, pd.DataFrame) or _is_instance(obj, "polars", "DataFrame") or is_dask_frame(obj)


def as_pandas(obj: Any) -> Any:
    """Convert a Polars frame or Series to pandas; return anything else as it is."""
    if _is_instance(obj, "polars", "Series"):
        return pd.Series(_polars_values(obj), name=obj.name)
    if _is_instance(obj, "polars", "DataFrame"):
        return _polars_frame(obj)
    return obj


def as_vector(obj: Any) -> Any:
    """Bring values given beside a frame into memory, as a pandas object or an array."""
    if hasattr(obj, "__dask_graph__"):
        obj = obj.compute()
    obj = as_pandas(obj)
    if isinstance(obj, pd.Series | pd.DataFrame):
        return obj
    if isinstance(obj, np.ma.MaskedArray | pd.api.extensions.ExtensionArray | list | tuple):
        # NumPy would ignore a mask, and turn the NaN in a list of labels into the text "nan".
        return np.asarray(pd.Series(obj) if np.ndim(obj) == 1 else pd.DataFrame(obj))
    return np.asarray(obj)


def check_index(series: Any, index: pd.Index | None, argument_name: str) -> None:
    """Raise if a pandas object's index is not the frame's; anything else is taken by position."""
    if index is None or not isinstance(series, pd.Series | pd.DataFrame):
        return
    check_length(series, len(index), argument_name)
    if not series.index.equals(index):
        raise ValueError(
            f"The index of {argument_name} differs from the data's, so their rows may not match. "
            "Use .reindex(data.index) to match them by label, or .to_numpy() to match them by position."
        )


def check_length(values: Any, n_rows: int, argument_name: str) -> None:
    if len(values) != n_rows:
        raise ValueError(f"{argument_name} has {len(values):,} rows, but the data has {n_rows:,}.")


def frame_from_mapping(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """Build a frame from a dict of columns, or of the single values of one row."""
    index = next((values.index for values in columns.values() if isinstance(values, pd.Series)), None)
    by_position = {}
    for name, values in columns.items():
        check_index(values, index, f"column {name!r}")
        values = as_pandas(values)
        if isinstance(values, pd.Series):
            values = values.array
        by_position[name] = values if pd.api.types.is_list_like(values) else [values]
        check_length(by_position[name], len(next(iter(by_position.values()))), f"Column {name!r}")
    return pd.DataFrame(by_position)


def _polars_values(series: Any) -> Any:
    polars = sys.modules["polars"]
    if series.dtype == polars.Enum:
        return pd.Categorical(series.to_list(), categories=series.dtype.categories.to_list())
    if series.dtype == polars.Categorical:  # unlike an Enum, it has no order of its own
        levels = sort_levels(series.drop_nulls().unique().to_list())
        return pd.Categorical(series.to_list(), categories=levels)
    if series.dtype.is_nested() or series.dtype == polars.Null:
        return pd.Series(series.to_list(), dtype=object)
    if _is_too_wide(series.dtype):
        series = series.cast(polars.Float64)
    return series.to_numpy()


def _is_too_wide(dtype: Any) -> bool:
    return str(dtype) in ("Int128", "UInt128")  # NumPy has no such integers


def _polars_columns(frame: Any, names: list[str], positions: list[int]) -> Any:
    others = set(range(len(names))).difference(positions)
    if len(others) > _FEW_COLUMNS:
        return frame[:, positions]
    chosen = frame.clone()  # selecting thousands of columns costs far more than dropping a few
    for position in others:
        chosen.drop_in_place(names[position])
    return chosen


def _polars_frame(frame: Any) -> pd.DataFrame:
    """Convert each numeric dtype as one block, which keeps wide frames quick."""
    names = frame.columns
    positions_by_dtype = defaultdict(list)
    for position, dtype in enumerate(frame.dtypes):
        positions_by_dtype[dtype].append(position)
    pieces = []
    for dtype, positions in positions_by_dtype.items():
        block = None
        if dtype.is_float() or (dtype.is_integer() and not _is_too_wide(dtype)):
            block = _polars_columns(frame, names, positions).to_numpy()
        # A gap in one column of integers would turn all of them into floats.
        if block is not None and (dtype.is_float() or block.dtype.kind in "iu"):
            pieces.append(pd.DataFrame(block, columns=positions, copy=False))
        else:
            pieces.append(pd.DataFrame({at: _polars_values(frame.to_series(at)) for at in positions}))
    if not pieces:
        return pd.DataFrame()
    converted = pieces[0] if len(pieces) == 1 else pd.concat(pieces, axis=1).sort_index(axis=1)
    converted.columns = names
    return converted
