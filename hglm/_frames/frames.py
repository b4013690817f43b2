"""Recognise pandas, Polars and Dask objects, and bring them to pandas."""

import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hglm._frames.collation import categorical, joined_categories, sort_levels

_FEW_COLUMNS = 50


def _is_instance(obj: Any, module: str, class_name: str) -> bool:
    # An object of a library that was never imported cannot exist.
    return isinstance(obj, getattr(sys.modules.get(module), class_name, ()))


def is_dask_frame(obj: Any) -> bool:
    return _is_instance(obj, "dask.dataframe", "DataFrame")


def is_dask_series(obj: Any) -> bool:
    return _is_instance(obj, "dask.dataframe", "Series")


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


def readable(values: pd.Series) -> pd.Series:
    """Convert the dtypes that pandas holds but cannot work with: big-endian ones, and Arrow's views."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype):
        return values if dtype.isnative else values.astype(dtype.newbyteorder("="))
    if isinstance(dtype, pd.ArrowDtype) and str(dtype.pyarrow_dtype) in ("string_view", "binary_view"):
        labels = values.array.__arrow_array__().to_pylist()
        return pd.Series(labels, values.index, dtype=object, name=values.name)
    return values


def join_partitions(pieces: Sequence[Any]) -> Any:
    """Stack frames or Series. A categorical stays one, in an order that does not follow the rows."""
    pieces = [piece for piece in pieces if len(piece)] or pieces[:1]
    if isinstance(pieces[0], pd.Series):
        return join_partitions([piece.to_frame(0) for piece in pieces])[0].rename(pieces[0].name)
    joined = pd.concat(pieces)
    for position, dtype in enumerate(pieces[0].dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            parts = [pd.Categorical(piece.iloc[:, position]) for piece in pieces]
            categories = joined_categories([part.categories.tolist() for part in parts])
            codes = np.concatenate([part.set_categories(categories).codes for part in parts])
            joined.isetitem(position, pd.Categorical.from_codes(codes, categories, bool(dtype.ordered)))
    return joined


def as_vector(obj: Any) -> Any:
    """Bring values given beside a frame into memory, as a pandas object or an array."""
    if is_dask_series(obj) and isinstance(obj.dtype, pd.CategoricalDtype):
        obj = join_partitions(sys.modules["dask"].compute(*obj.to_delayed()))
    elif hasattr(obj, "__dask_graph__"):
        obj = obj.compute()
    obj = as_pandas(obj)
    if isinstance(obj, pd.Series | pd.DataFrame):
        return readable(obj) if obj.ndim == 1 else obj
    if isinstance(obj, np.ma.MaskedArray | pd.api.extensions.ExtensionArray | list | tuple):
        # NumPy would ignore a mask, and turn the NaN in a list of labels into the text "nan".
        if np.ndim(obj) != 1:
            return np.asarray(pd.DataFrame(obj))
        values = np.asarray(readable(pd.Series(obj)))
        if values.dtype.kind == "f" and (np.abs(values) >= 2**53).any():  # a missing ID made floats of all
            return np.asarray(pd.Series(obj, dtype=object))
        return values
    values = np.asarray(obj)
    return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))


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
    series = series.alias("values")  # Polars reads a name like "^g$" as a pattern
    if series.dtype in (polars.Enum, polars.Categorical):
        has_order = series.dtype == polars.Enum
        if not has_order:
            levels = sort_levels(series.drop_nulls().unique().to_list())
            series = series.cast(polars.String).cast(polars.Enum(levels))
        codes = series.to_physical().cast(polars.Int64).fill_null(-1).to_numpy()
        return categorical(codes, series.dtype.categories.to_list(), merely_sorted=not has_order)
    if zone := getattr(series.dtype, "time_zone", None):  # to_numpy gives the time in UTC, unmarked
        return pd.DatetimeIndex(series.to_numpy()).tz_localize("UTC").tz_convert(zone).array
    if series.dtype.is_nested() or series.dtype == polars.Null:
        return pd.Series(series.to_list(), dtype=object)
    if _is_too_wide(series.dtype):
        series = series.cast(polars.Float64)
    elif series.dtype in (polars.Int64, polars.UInt64) and series.null_count():  # floats would merge long IDs
        return pd.arrays.IntegerArray(
            series.fill_null(0).to_numpy().copy(), series.is_null().to_numpy().copy()
        )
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
        # A missing value in one column of integers would turn all of them into floats.
        if block is not None and (dtype.is_float() or block.dtype.kind in "iu"):
            pieces.append(pd.DataFrame(block, columns=positions, copy=False))
        else:
            pieces.append(pd.DataFrame({at: _polars_values(frame.to_series(at)) for at in positions}))
    if not pieces:
        return pd.DataFrame()
    converted = pieces[0] if len(pieces) == 1 else pd.concat(pieces, axis=1).sort_index(axis=1)
    converted.columns = names
    return converted
