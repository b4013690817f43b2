"""Predictors given as a matrix or a frame of numbers. An array is never copied."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from hglm._checks import as_floats
from hglm._formula.partitions import header
from hglm._frames import as_pandas, is_frame, numeric_matrix
from hglm._frames.frames import is_dask_frame
from hglm._frames.table import Table


def is_lazy(values: Any) -> bool:
    """Whether `values` is a Dask collection."""
    return hasattr(values, "__dask_graph__")


def table_of(frame: Any) -> Table:
    """Return a frame's columns by name; of a Dask frame, without rows."""
    return header(frame) if is_dask_frame(frame) else Table(frame)


def named_column(argument: str, name: str, frame: Any) -> pd.Series:
    """Return the column that an argument names, under the row numbers."""
    if not (is_frame(frame) or isinstance(frame, dict)):
        raise TypeError(f"{argument}={name!r} names a column, but the data is not a frame; give the values")
    table = table_of(frame)
    if is_dask_frame(frame):
        table = Table(frame[frame.columns[table.locate([name])].tolist()].compute())
    return table.column(name)


def frame_matrix(frame: Any, columns: Sequence[str] | None = None) -> tuple[Any, list[str]]:
    """Return the named columns of a frame, by default all, as a matrix; and their names."""
    if not is_dask_frame(frame):
        return numeric_matrix(frame, columns)
    table = header(frame)
    names = table.names if columns is None else list(columns)
    chosen = frame[frame.columns[table.locate(names)].tolist()]
    for name, dtype in chosen.dtypes.items():
        if dtype.kind not in "biuf":
            raise TypeError(
                f"column {name!r} holds {dtype}, not numbers; a formula would code it as a factor"
            )
    return chosen.astype("float64").to_dask_array(lengths=True), names


def plain_matrix(argument: str, x: Any) -> Any:
    """Return anything but a frame as an array of one or two dimensions that a design can read."""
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
