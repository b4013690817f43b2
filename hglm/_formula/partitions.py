"""A Dask frame, read one partition at a time. Only single columns ever reach the client."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hglm._formula.expression import Expression
from hglm._formula.layout import Layout
from hglm._formula.outcomes import Source
from hglm._formula.predictors import Reading, Survey
from hglm._formula.values import agrees_in_pieces, read_expression
from hglm._frames.table import Table
from hglm._typing import Array, Mask


def header(frame: Any) -> Table:
    """Return the frame's names and dtypes, without rows."""
    return Table(frame._meta)


def refuse_unless_row_wise(expression: Expression) -> None:
    if not expression.is_row_wise:
        raise ValueError(
            f"{expression.text} depends on other rows than its own, so it cannot be computed one partition "
            "at a time. Add it to the Dask frame as a column."
        )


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
        self._parts = frame[self._labels(list(dict.fromkeys(needed + collected)))].to_delayed()
        self._collected = self._labels(collected)
        found = dask.compute(*(dask.delayed(_collect)(part, self._collected) for part in self._parts))
        pieces, self._fingerprints = zip(*found, strict=True)
        self._edges = np.cumsum([0, *map(len, pieces)]).tolist()
        self.table = Table(pd.concat([piece for piece in pieces if len(piece)] or pieces))

    def _labels(self, names: list[str]) -> list[Any]:
        return self._header.frame.columns[self._header.locate(names)].tolist()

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
                inputs = Table(self._frame[self._labels(source.columns)].compute())
                source.is_row_wise = agrees_in_pieces(
                    source, inputs, read_expression(source, inputs), self._edges
                )
                refuse_unless_row_wise(source)
            elif isinstance(source, Expression):
                source.is_fitted = True  # it has nothing to learn, and partitions must not try

        def survey(table: Table, rows: Mask) -> Survey:
            return Reading(table, sources, in_block, rows).survey()

        return Survey.merged(list(dask.compute(*self._map(survey, usable))))

    def kept_rows(self, layout: Layout, kept: Mask) -> Any:
        """Return the design on the kept rows, as a lazy array."""
        import dask.array as da

        def design(table: Table, rows: Mask) -> Array:
            return np.asfortranarray(layout.matrix(layout.read(table, rows), dense=True), dtype=np.float64)

        width = len(layout.feature_names)
        blocks = [
            da.from_delayed(block, (int(rows.sum()), width), meta=np.empty((0, 0)))
            for block, rows in zip(self._map(design, kept), self._split(kept), strict=True)
            if rows.any()
        ]
        return da.concatenate(blocks)

    def all_rows(self, layout: Layout, usable: Mask) -> tuple[Any, Any]:
        """Return the design with zeros in its incomplete rows, and the mask of the others, as lazy arrays."""
        import dask.array as da

        def design(table: Table, rows: Mask) -> tuple[Array, Mask]:
            reading = layout.read(table, rows)
            matrix = layout.matrix(reading, all_rows=True, dense=True)
            return matrix.astype(np.float64, copy=False), reading.complete

        width = len(layout.feature_names)
        pairs = list(zip(self._map(design, usable), np.diff(self._edges).tolist(), strict=True))
        blocks = [da.from_delayed(pair[0], (n, width), meta=np.empty((0, 0))) for pair, n in pairs]
        masks = [da.from_delayed(pair[1], (n,), meta=np.empty(0, dtype=bool)) for pair, n in pairs]
        return da.concatenate(blocks), da.concatenate(masks)
