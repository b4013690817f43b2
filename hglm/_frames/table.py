"""A frame in memory, read by column name."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hglm._frames.collation import canonical
from hglm._frames.columns import require_numbers
from hglm._frames.frames import as_pandas, frame_from_mapping, readable
from hglm._frames.messages import did_you_mean, listing
from hglm._frames.numeric import real_block, sparse_block

_HINTS = {"Series": " For one row of a frame, use df.iloc[[i]].", "LazyFrame": " Call .collect() on it."}


class _Positions(Mapping[str, int]):
    """Where each column is, under its own name or any that is canonically equal."""

    def __init__(self, names: list[str]) -> None:
        self._names = names
        keys = _canonical_names(names)
        self._by_key = dict(zip(keys, itertools.count()))
        self.repeated: set[int] = set()
        if len(self._by_key) < len(names):
            self.repeated = {self._by_key[key] for key, count in Counter(keys).items() if count > 1}

    def __getitem__(self, name: str) -> int:
        return self._by_key[canonical(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(self._names) if self.repeated else self._names)

    def __len__(self) -> int:
        return len(self._by_key)

    def of(self, names: Sequence[str]) -> list[int]:
        """Return the position of each name, or -1."""
        return [self._by_key.get(key, -1) for key in _canonical_names(names)]


def _canonical_names(names: Sequence[str]) -> Sequence[str]:
    return names if "".join(names).isascii() else list(map(canonical, names))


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
        dtypes = frame.dtypes.tolist()
        self.kinds = [dtype.kind for dtype in dtypes]
        self._has_sparse_columns = pd.SparseDtype in set(map(type, dtypes))
        self.positions = _Positions(self.names)

    def with_column(self, name: str, values: Any) -> "Table":
        frame = self.frame.copy(deep=False)
        frame[name] = pd.Series(values).array
        table = Table(frame)
        table.index = self.index
        return table

    def locate(self, names: Sequence[str]) -> list[int]:
        """Return the columns' positions, or raise with a list of the absent ones."""
        positions = self.positions.of(names)
        if -1 in positions:
            absent = [name for name, position in zip(names, positions, strict=True) if position < 0]
            hint = did_you_mean(absent[0], self.positions.keys() - set(names))
            raise ValueError(f"The data has no column{'s' * (len(absent) > 1)} {listing(absent, 10)}.{hint}")
        if repeated := sorted(self.names[at] for at in self.positions.repeated.intersection(positions)):
            raise ValueError(
                f"The data has duplicate columns named {listing(repeated)}. Rename or drop them."
            )
        return positions

    def column(self, name: str) -> pd.Series:
        """Return one column under the row numbers, so that no later step aligns on labels."""
        (position,) = self.locate([name])
        values = readable(self.frame.iloc[:, position])
        if values.name == name and self._row_numbers.identical(values.index):
            return values
        return pd.Series(values.array, self._row_numbers, values.dtype, name, copy=False)

    def numbers(self, names: Sequence[str], remedy: str) -> Any:
        """Return columns as one float matrix, which may be sparse, or a view of the caller's data."""
        positions = self.locate(names)
        is_real = [self.kinds[position] in "fiub" for position in positions]
        if all(is_real):
            sparse = sparse_block(self.frame, positions) if self._has_sparse_columns else None
            return real_block(self.frame, positions) if sparse is None else sparse
        matrix = np.empty((self.n_rows, len(names)), order="F")
        matrix[:, is_real] = real_block(self.frame, list(itertools.compress(positions, is_real)))
        for at, name in enumerate(names):
            if not is_real[at]:
                matrix[:, at] = require_numbers(name, self.column(name), remedy)
        return matrix


def numeric_matrix(frame: Any, columns: Sequence[str] | None = None) -> tuple[Any, list[str]]:
    """Return a frame's columns as a float matrix, with NaN for missing, and their names.

    A frame that is one block of floats is not copied. `columns` picks and orders columns by name.
    """
    table = Table(frame)
    names = table.names if columns is None else list(columns)
    return table.numbers(names, 'Use a formula, such as "y ~ .", to code it as a factor.'), names
