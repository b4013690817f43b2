"""Dask predictors, and the values given beside them, read so that their rows are sure to match.

Dask computes a collection anew whenever it is asked, and after a merge, a shuffle or a random draw the rows
may differ each time. So what is given beside X is read in one computation with X's checksums, and the X that
comes back raises if a later computation differs from that one.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from hglm._design.checksums import Checksum, changed_error, checksum, dense_chunk, verified
from hglm._design.dask_graph import is_held
from hglm._formula.partitions import shares_partitions
from hglm._frames.frames import as_vector, check_index, is_dask_frame, is_dask_series, join_partitions
from hglm._inputs.matrices import is_lazy

if TYPE_CHECKING:
    from hglm._typing import Array, Floats

Beside = Mapping[str, Any]  # by the argument's name
SAMPLED_TEXTS = 1024  # in each partition


def _are_same(first: Any, second: Any) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    if first.shape != second.shape or not first.ndim:
        return first.shape == second.shape
    if first.dtype.kind != "f":
        return pd.DataFrame(first).equals(pd.DataFrame(second))
    first, second = (np.atleast_2d(values.T).T for values in (first, second))
    return checksum(first).matches(checksum(second))


def compute_apart(beside: Beside) -> dict[str, Any]:
    """Return the values in memory. One that is not computed with X must at least come out the same twice."""
    ready = dict(beside)
    for argument, values in beside.items():
        if is_lazy(values):
            ready[argument] = as_vector(values)
            if not _are_same(ready[argument], as_vector(values)):
                raise changed_error(f"data given as {argument}")
    return ready


def _related(x: Any, beside: Beside) -> dict[str, Any]:
    """Return the values that come from the same Dask array or frame as x, and can be computed with it."""

    def is_related(values: Any) -> bool:
        if isinstance(x, da.Array):
            is_array = isinstance(values, da.Array) and values.ndim > 0
            return is_array and not x.dask.layers.keys().isdisjoint(values.dask.layers)
        has_partitions = is_dask_series(values) or is_dask_frame(values)
        return has_partitions and shares_partitions(x, values) and values.npartitions == x.npartitions

    return {argument: values for argument, values in beside.items() if is_related(values)}


def _has_no_fixed_order(collection: Any) -> bool:
    """Whether a graph has a shuffle, on disk or between workers, that is not part of a sort."""
    names = {str(key[0] if isinstance(key, tuple) else key) for key in collection.__dask_graph__()}
    shuffles = [name for name in names if name.startswith(("barrier-", "shuffle-barrier-"))]
    return len(shuffles) > len([name for name in names if "set_partitions_pre" in name])


def refuse_separate_shuffles(x: Any, beside: Beside) -> None:
    """Two shuffles may each keep their order from pass to pass, and still differ from each other."""
    together = _related(x, beside)
    for argument, values in beside.items():
        is_apart = is_lazy(values) and argument not in together
        if is_apart and _has_no_fixed_order(values) and _has_no_fixed_order(x):
            raise ValueError(
                f"{argument} and the predictors come from a Dask merge or shuffle that would be computed "
                "once for each, so their rows may not match. Call .persist() on the merged frame first, and "
                "then take both from that."
            )


def _stacked(chunks: list[list[Any]], checksums: Sequence[Sequence[Checksum]], dtype: Any) -> da.Array:
    """Return an array of delayed chunks, each of which is checked when it is computed."""
    meta = np.empty((0, 0), dtype)
    rows = [
        [
            da.from_delayed(dask.delayed(partial(verified, expected=known))(chunk), known.shape, meta=meta)
            for chunk, known in zip(row, of_row, strict=True)
        ]
        for row, of_row in zip(chunks, checksums, strict=True)
    ]
    return da.block(rows)


def _chunk_checksum(chunk: Any) -> Checksum:
    return checksum(dense_chunk(chunk))


def pin_array(x: da.Array, beside: Beside) -> tuple[da.Array, Beside]:
    """Return a Dask array of known shape, and the values beside it in memory."""
    if not isinstance(x, da.core.Array):  # Dask's query planning has no way to reach the chunks
        return x, compute_apart(beside)
    refuse_separate_shuffles(x, beside)
    related = _related(x, beside)
    if not np.isnan(x.shape).any() and (not related or is_held(x)):
        return x, compute_apart(beside)  # the design compares its own passes
    # Optimising would give each collection a copy of the tasks that they share.
    chunks = x.to_delayed(optimize_graph=False).tolist()
    wanted = [[dask.delayed(_chunk_checksum)(chunk) for chunk in row] for row in chunks]
    delayed = {
        argument: values.to_delayed(optimize_graph=False).tolist() for argument, values in related.items()
    }
    checksums, parts = dask.compute(wanted, delayed, optimize_graph=False)
    ready = compute_apart({**beside, **{argument: _joined(blocks) for argument, blocks in parts.items()}})
    dtype = x.dtype if type(x._meta) is np.ndarray or x.dtype.kind == "f" else float
    return _stacked(chunks, checksums, dtype), ready


def _joined(blocks: Any, axis: int = 0) -> Array:
    """Join nested lists of chunks, keeping any mask."""
    if not isinstance(blocks, list):
        return blocks.toarray() if hasattr(blocks, "toarray") else blocks
    parts = [_joined(inner, axis + 1) for inner in blocks]
    return (np.ma if any(map(np.ma.is_masked, parts)) else np).concatenate(parts, axis)


def _bundle(*parts: Any) -> tuple[Any, ...]:
    return parts


def _numbers(bundle: tuple[Any, ...]) -> Floats:
    return bundle[0].to_numpy(dtype=np.float64, na_value=np.nan)


def _fingerprint(bundle: tuple[Any, ...]) -> int:
    found = 0
    for frame in map(pd.DataFrame, bundle):
        is_text = [dtype.kind in "OSU" for dtype in frame.dtypes]
        texts = frame.iloc[:: max(len(frame) // SAMPLED_TEXTS, 1), is_text].astype(str)
        for part in (frame.iloc[:, np.logical_not(is_text)], texts):
            found = zlib.crc32(pd.util.hash_pandas_object(part).to_numpy().tobytes(), found)
    return found


def _known_partition(fingerprints: frozenset[int], *bundle: Any) -> Any:
    if _fingerprint(bundle) not in fingerprints:
        raise changed_error()
    return bundle[0]


def _first_look(
    summarise: Callable[[Any], Any], arguments: list[str], wants_index: bool, bundle: tuple[Any, ...]
) -> tuple[Any, ...]:
    index = bundle[0].index
    for argument, part in zip(arguments, bundle[1:], strict=True):
        check_index(part, index, argument)
    # A view would keep its whole partition in memory.
    return summarise(bundle), index if wants_index else None, *(part.copy() for part in bundle[1:])


def _map_together(function: Callable[..., Any], frame: Any, related: Beside) -> Any:
    """As one expression they share any merge, and Parquet files are grouped into partitions only once."""
    return frame.map_partitions(function, *related.values(), meta=frame._meta, enforce_metadata=False)


def _read_partitions(
    frame: Any, beside: Beside, summarise: Callable[[Any], Any]
) -> tuple[list[Any], Sequence[Any], Beside]:
    """Return the delayed bundles of each partition and its values; their summaries; and all the values."""
    refuse_separate_shuffles(frame, beside)
    related = _related(frame, beside)
    apart = compute_apart({argument: beside[argument] for argument in beside if argument not in related})
    indexed = {name: values for name, values in apart.items() if isinstance(values, pd.Series | pd.DataFrame)}
    bundles = _map_together(_bundle, frame, related).to_delayed()
    look = dask.delayed(partial(_first_look, summarise, list(related), bool(indexed)))
    summaries, indexes, *parts = zip(*dask.compute(*map(look, bundles)), strict=True)
    for argument, values in indexed.items():
        _check_labels(argument, values, indexes[0].append(list(indexes[1:])))
    return bundles, summaries, apart | dict(zip(related, map(join_partitions, parts), strict=True))


def _check_labels(argument: str, values: Any, index: pd.Index) -> None:
    """Labels that repeat may just start again in each partition; they count only if they are reordered."""
    labels = values.index
    if (index.is_unique and labels.is_unique) or (
        len(labels) == len(index) and labels.value_counts().to_dict() == index.value_counts().to_dict()
    ):
        check_index(values, index, argument)


def pin_numbers(frame: Any, beside: Beside) -> tuple[da.Array, Beside]:
    """Return a Dask frame of numbers as an array of known shape, and the values beside it in memory."""
    bundles, checksums, ready = _read_partitions(frame, beside, lambda bundle: checksum(_numbers(bundle)))
    chunks = [[dask.delayed(_numbers)(bundle)] for bundle in bundles]
    return _stacked(chunks, [[known] for known in checksums], float), ready


def pin_frame(frame: Any, beside: Beside) -> tuple[Any, Beside]:
    """Return a Dask frame of any columns, and the values beside it in memory."""
    _, fingerprints, ready = _read_partitions(frame, beside, _fingerprint)
    checked = partial(_known_partition, frozenset(fingerprints))
    return _map_together(checked, frame, _related(frame, beside)), ready
