"""Predictors given as a matrix or a frame of numbers. An array is never copied."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse

from hglm._checks import as_floats
from hglm._formula.partitions import header
from hglm._frames import as_pandas, is_frame, numeric_matrix
from hglm._frames.frames import is_dask_frame
from hglm._frames.table import Table


def is_lazy(values: Any) -> bool:
    """Whether `values` is a Dask collection."""
    return hasattr(values, "__dask_graph__") and not _is_xarray(values)


def _is_xarray(values: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(values, xarray.DataArray | xarray.Variable | xarray.Dataset)


def has_named_columns(data: Any) -> bool:
    return is_frame(data) or (isinstance(data, dict) and not issparse(data))  # a dok matrix is a dict


def table_of(frame: Any) -> Table:
    """Return a frame's columns by name; of a Dask frame, without rows."""
    return header(frame) if is_dask_frame(frame) else Table(frame)


def named_column(argument: str, name: str, frame: Any) -> Any:
    """Return the column that an argument names, under the row numbers; of a Dask frame, lazily."""
    if not has_named_columns(frame):
        raise TypeError(f"{argument}={name!r} names a column, but the data is not a frame; give the values")
    if is_dask_frame(frame):
        return frame[frame.columns[header(frame).locate([name])[0]]]
    return Table(frame).column(name)


def frame_matrix(
    frame: Any, columns: Sequence[str] | None, beside: Mapping[str, Any]
) -> tuple[Any, list[str], Mapping[str, Any]]:
    """Return the named columns of a frame, by default all, as a matrix; their names; and `beside`, ready."""
    if not is_dask_frame(frame):
        return *numeric_matrix(frame, columns), computed(beside)
    table = header(frame)
    names = table.names if columns is None else list(columns)
    chosen = frame[frame.columns[table.locate(names)].tolist()]
    for name, dtype in chosen.dtypes.items():
        if dtype.kind not in "biuf":
            raise TypeError(
                f"column {name!r} holds {dtype}, not numbers; a formula would code it as a factor"
            )
    from hglm._inputs.lazy import pin_numbers

    x, beside = pin_numbers(chosen, beside)
    return x, names, beside


def computed(beside: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the values beside data that is in memory, in memory too."""
    if not any(map(is_lazy, beside.values())):
        return beside
    from hglm._inputs.lazy import compute_apart

    return compute_apart(beside)


def frame_with(
    frame: Any, columns: Sequence[str] | None, beside: Mapping[str, Any]
) -> tuple[Any, Mapping[str, Any]]:
    """Return a formula's data, of which only `columns` are needed, and the values beside it in memory."""
    if not is_dask_frame(frame):
        return frame, computed(beside)
    from hglm._inputs.lazy import pin_frame

    if columns:
        frame = frame[frame.columns[header(frame).locate(columns)].tolist()]
    return pin_frame(frame, beside)


def array_with(
    argument: str, x: Any, beside: Mapping[str, Any], as_row: bool = False
) -> tuple[Any, Mapping[str, Any]]:
    """Return anything but a frame as a matrix, and the values beside it in memory. A vector is one column."""
    x = _plain_matrix(argument, x)
    if not is_lazy(x):
        return (x.reshape((1, -1) if as_row else (-1, 1)) if x.ndim == 1 else x), computed(beside)
    from hglm._inputs.lazy import pin_array

    return pin_array(x if x.ndim == 2 else x[None, :] if as_row else x[:, None], beside)


def _plain_matrix(argument: str, x: Any) -> Any:
    """Return anything but a frame as an array of one or two dimensions that a design can read."""
    if _is_xarray(x) and is_lazy(getattr(x, "data", None)):
        x = x.data
    if not (isinstance(x, np.ndarray) or issparse(x) or is_lazy(x)):
        if not (hasattr(x, "__array__") or isinstance(x, list | tuple)):
            kind = type(x).__name__
            raise TypeError(f"{argument} must be an array, a sparse matrix or a data frame, not {kind}")
        x = as_floats(argument, x, finite=False) if isinstance(x, list | tuple) else np.asarray(as_pandas(x))
    elif isinstance(x, np.matrix | np.ma.MaskedArray):
        x = np.ma.filled(x.astype(float), np.nan) if np.ma.is_masked(x) else np.asarray(x)
    if x.ndim not in (1, 2):
        raise ValueError(f"{argument} must have rows and columns, but has shape {x.shape}")
    if x.dtype.kind in "biuf":
        return x
    if type(x) is np.ndarray and x.dtype == object:
        return as_floats(argument, x, finite=False)
    raise TypeError(f"{argument} must hold real numbers, not {x.dtype}; a formula would code text as factors")
