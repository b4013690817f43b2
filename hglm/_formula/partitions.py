"""A Dask frame, read one partition at a time. Only narrow rows ever reach the client."""

import itertools
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hglm._formula.expression import Expression
from hglm._formula.materialiser import Materialiser
from hglm._formula.outcomes import Source
from hglm._formula.predictors import Reading, Survey
from hglm._formula.values import agrees_in_pieces, read_expression
from hglm._frames.frames import as_vector, is_dask_series, join_partitions
from hglm._frames.table import Table
from hglm._resources import available_memory
from hglm._typing import Array, Mask

# The client holds a coded design's rows if they take at most this share of its memory...
_CLIENT_SHARE = 0.125
# ...and their plain numbers too if a row is no longer than this, about what the solver keeps for it anyway.
_MOST_BYTES_PER_ROW = 400


def header(frame: Any) -> Table:
    """Return the frame's names and dtypes, without rows."""
    return Table(frame._meta)


def refuse_unless_row_wise(expression: Expression) -> None:
    if not expression.is_row_wise:
        raise ValueError(
            f"{expression.text} depends on other rows than its own, so it cannot be computed one partition "
            "at a time. Add it to the Dask frame as a column."
        )


def with_lazy_values(frame: Any, extras: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return a Dask frame and the values given beside it, with none left to be computed apart from its rows.

    A Series made from the frame becomes a column, and its argument that column's name.
    """
    extras = dict(extras)
    for argument, values in extras.items():
        if is_dask_series(values) and shares_partitions(frame, values):
            extras[argument] = f"{argument}="
            frame = frame.assign(**{extras[argument]: values})
        elif hasattr(values, "__dask_graph__"):
            extras[argument], again = as_vector(values), as_vector(values)
            if not pd.DataFrame(again).equals(pd.DataFrame(extras[argument])):
                raise ValueError(f"{argument} changed between two passes. Call .persist() on its data first.")
    return frame, extras


def shares_partitions(frame: Any, series: Any) -> bool:
    try:
        from dask.dataframe.dask_expr._expr import are_co_aligned
    except ImportError:  # Dask has no public test
        return False
    return bool(are_co_aligned(frame.expr, series.expr))


def _fingerprint(rows: pd.DataFrame) -> int:
    return zlib.crc32(pd.util.hash_pandas_object(rows).to_numpy().tobytes())


def _collect(partition: pd.DataFrame, labels: list[Any]) -> tuple[pd.DataFrame, int]:
    return partition[labels].copy(), _fingerprint(partition[labels])


def _run(
    job: Callable[..., Any], partition: pd.DataFrame, labels: list[Any], fingerprint: int, rows: Mask
) -> Any:
    # After a shuffle, Dask may order the rows differently each time, which would pair X with the wrong y.
    if _fingerprint(partition[labels]) != fingerprint:
        raise ValueError("The Dask frame's rows changed between two passes. Call .persist() on it first.")
    return job(Table(partition), rows)


class Partitions:
    """The partitions of the `needed` columns, with the `collected` ones brought to the client."""

    def __init__(self, frame: Any, needed: list[str], collected: list[str]) -> None:
        import dask

        self._frame, self._header = frame, header(frame)
        # Dask may merge partitions differently for each choice of columns, so choose them once.
        self._parts = frame[self._labels(needed + collected)].to_delayed()
        self._collected = self._labels(collected)
        found = dask.compute(*(dask.delayed(_collect)(part, self._collected) for part in self._parts))
        pieces, self._fingerprints = zip(*found, strict=True)
        self._edges = np.cumsum([0, *map(len, pieces)]).tolist()
        self.table = Table(join_partitions(pieces))

    def _labels(self, names: list[str]) -> list[Any]:
        return self._header.frame.columns[list(dict.fromkeys(self._header.locate(names)))].tolist()

    def _split(self, rows: Array) -> list[Array]:
        return np.split(rows, self._edges[1:-1])

    def _map(self, job: Callable[[Table, Mask], Any], rows: Mask) -> list[Any]:
        import dask

        shared = dask.delayed(job, traverse=False)  # one copy in the graph, however many partitions
        return [
            dask.delayed(_run)(shared, part, self._collected, fingerprint, piece)
            for part, fingerprint, piece in zip(
                self._parts, self._fingerprints, self._split(rows), strict=True
            )
        ]

    def survey(self, sources: list[Source], in_block: list[int], usable: Mask) -> Survey:
        import dask

        for source in sources:
            if isinstance(source, Expression) and not source.is_plainly_row_wise():
                inputs = Table(
                    join_partitions(dask.compute(*self._frame[self._labels(source.columns)].to_delayed()))
                )
                source.is_row_wise = agrees_in_pieces(
                    source, inputs, read_expression(source, inputs), self._edges
                )
                refuse_unless_row_wise(source)
            elif isinstance(source, Expression):
                source.is_fitted = True  # it has nothing to learn, and partitions must not try

        def survey(table: Table, rows: Mask) -> Survey:
            return Reading(table, sources, in_block, rows).survey()

        return Survey.merged(list(dask.compute(*self._map(survey, usable))))

    def design(self, materialiser: Materialiser, usable: Mask, *, all_rows: bool = False) -> Any:
        """Return the design to fit: on the `usable` rows, which must be complete, or on all rows."""
        import dask

        n_rows = len(usable) if all_rows else int(usable.sum())
        affordable = _CLIENT_SHARE * available_memory() / n_rows
        coded_bytes = materialiser.coded_bytes_per_row()
        if not materialiser.keeps_codes(n_rows) or coded_bytes > affordable:
            return self.dense(materialiser, usable, all_rows=all_rows)
        with_plain = coded_bytes + 8 * materialiser.plain_width <= min(affordable, _MOST_BYTES_PER_ROW)

        def compact(table: Table, rows: Mask) -> tuple[Array | None, dict[int, Array]]:
            reading = materialiser.read(table, rows)
            return materialiser.compact(reading, all_rows=all_rows, with_plain=with_plain)

        plains, values = zip(*dask.compute(*self._map(compact, usable)), strict=True)
        plain = None
        if materialiser.plain_width and with_plain:
            plain = _stacked(plains)
        elif materialiser.plain_width:
            plain = self.dense(materialiser, usable, all_rows=all_rows, with_factors=False)
        stacked = {variable: _stacked([part[variable] for part in values]) for variable in values[0]}
        return materialiser.column_blocks(n_rows, plain, stacked)

    def dense(
        self, materialiser: Materialiser, usable: Mask, *, all_rows: bool = False, with_factors: bool = True
    ) -> Any:
        """Return `Materialiser.dense` of every partition, as a lazy array."""

        def columns(table: Table, rows: Mask) -> Array:
            reading = materialiser.read(table, rows)
            matrix = materialiser.dense(reading, all_rows=all_rows, with_factors=with_factors)
            return np.asfortranarray(matrix, dtype=np.float64)

        width = len(materialiser.feature_names) if with_factors else materialiser.plain_width
        lengths = [len(rows) if all_rows else int(rows.sum()) for rows in self._split(usable)]
        return _lazy_array(self._map(columns, usable), lengths, np.float64, width)

    def new_rows(self, materialiser: Materialiser, usable: Mask) -> tuple[Any, Any]:
        """Return the design on all rows, and the mask of the complete ones, both lazy."""
        from hglm._design.partitioned import PartitionedDesign

        keeps_codes = materialiser.keeps_codes(len(usable))

        def read(table: Table, rows: Mask) -> tuple[Any, Mask]:
            reading = materialiser.read(table, rows)
            if keeps_codes:
                return materialiser.matrix(reading, all_rows=True), reading.complete
            return materialiser.dense(reading, all_rows=True).astype(np.float64, copy=False), reading.complete

        pairs, lengths = self._map(read, usable), np.diff(self._edges).tolist()
        complete = _lazy_array([pair[1] for pair in pairs], lengths, bool)
        designs = [pair[0] for pair in pairs]
        if not keeps_codes:
            return _lazy_array(designs, lengths, np.float64, len(materialiser.feature_names)), complete
        expanded = self.dense(materialiser, usable, all_rows=True)
        return PartitionedDesign(expanded, list(itertools.compress(designs, lengths))), complete


def _stacked(pieces: Sequence[Array]) -> Array:
    shape = (sum(map(len, pieces)), *pieces[0].shape[1:])
    return np.concatenate(pieces, out=np.empty(shape, pieces[0].dtype, order="F"))


def _lazy_array(pieces: list[Any], lengths: list[int], dtype: Any, *width: int) -> Any:
    """Stack the delayed pieces that have rows."""
    import dask.array as da

    meta = np.empty((0,) * (1 + len(width)), dtype)
    chunks = [
        da.from_delayed(piece, (n, *width), meta=meta) for piece, n in zip(pieces, lengths, strict=True) if n
    ]
    return da.concatenate(chunks) if chunks else da.empty((0, *width), dtype=dtype)
