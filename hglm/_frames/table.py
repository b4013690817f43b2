"""A frame in memory, read by column name."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hglm._frames.blocks import real_block
from hglm._frames.columns import require_numbers
from hglm._frames.frames import as_pandas, frame_from_mapping
from hglm._frames.messages import listing, suggestion
from hglm._typing import Array

_HINTS = {"Series": " For one row of a frame, use df.iloc[[i]].", "LazyFrame": " Call .collect() on it."}


class Table:
    """The columns of a pandas or Polars frame, or of a dict, under their names as text."""

    def __init__(self, data: Any) -> None:
        frame = frame_from_mapping(data) if isinstance(data, Mapping) else as_pandas(data)
        if not isinstance(frame, pd.DataFrame):
            hint = _HINTS.get(type(data).__name__, "")
            raise TypeError(
                "A formula needs a pandas, Polars or Dask DataFrame, or a dict of columns, "
                f"not {type(data).__name__}.{hint}"
            )
        self.frame = frame
        self.n_rows = len(frame)
        self._row_numbers = pd.RangeIndex(self.n_rows)
        self.index = frame.index if frame is data else None
        self.names = list(map(str, np.asarray(frame.columns, dtype=object).tolist()))
        self.kinds = [dtype.kind for dtype in frame.dtypes.tolist()]
        self.positions = dict(zip(self.names, itertools.count()))
        self._repeated = set()
        if len(self.positions) < len(self.names):
            self._repeated = {name for name, count in Counter(self.names).items() if count > 1}

    def with_column(self, name: str, values: Any) -> "Table":
        frame = self.frame.copy(deep=False)
        frame[name] = pd.Series(values).array
        table = Table(frame)
        table.index = self.index
        return table

    def locate(self, names: Sequence[str]) -> list[int]:
        """Return the columns' positions, or raise with a list of the absent ones."""
        if absent := [name for name in names if name not in self.positions]:
            hint = suggestion(absent[0], self.positions.keys() - set(names))
            raise ValueError(f"The data has no column{'s' * (len(absent) > 1)} {listing(absent, 10)}.{hint}")
        if repeated := sorted(self._repeated.intersection(names)):
            raise ValueError(
                f"The data has duplicate columns named {listing(repeated)}. Rename or drop them."
            )
        return [self.positions[name] for name in names]

    def column(self, name: str) -> pd.Series:
        """Return one column under the row numbers, so that no later step aligns on labels."""
        (position,) = self.locate([name])
        values = self.frame.iloc[:, position]
        if values.name == name and self._row_numbers.identical(values.index):
            return values
        return pd.Series(values.array, self._row_numbers, values.dtype, name, copy=False)

    def numbers(self, names: Sequence[str], remedy: str) -> Array:
        """Return columns as one float matrix, which may be a view of the caller's data."""
        positions = self.locate(names)
        is_real = [self.kinds[position] in "fiub" for position in positions]
        if all(is_real):
            return real_block(self.frame, positions)
        matrix = np.empty((self.n_rows, len(names)), order="F")
        matrix[:, is_real] = real_block(self.frame, list(itertools.compress(positions, is_real)))
        for at, name in enumerate(names):
            if not is_real[at]:
                matrix[:, at] = require_numbers(name, self.column(name), remedy)
        return matrix


def numeric_matrix(frame: Any, columns: Sequence[str] | None = None) -> tuple[Array, list[str]]:
    """Return a frame's columns as a float matrix, with NaN for missing, and their names.

    A frame that is one block of floats is not copied. `columns` picks and orders columns by name.
    """
    table = Table(frame)
    names = table.names if columns is None else list(columns)
    return table.numbers(names, 'Use a formula, such as "y ~ .", to code it as a factor.'), names
