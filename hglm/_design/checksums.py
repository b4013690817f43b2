"""Tells whether a piece of X is the same as it was. Dask computes its chunks anew for every pass."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hglm._design import pieces
from hglm._resources import available_memory

if TYPE_CHECKING:
    from hglm._typing import Array, Floats

SAMPLED_ROWS, SAMPLED_COLUMNS = 128, 32
# Relative; a chunk that comes from a matrix product may round differently on another thread or machine.
ROUNDING, FLOAT32_ROUNDING = 1e-12, 1e-6
DENSE_CHUNK_SHARE = 1 / 16  # of the memory, for one sparse chunk written out


def changed_error(what: str = "data") -> ValueError:
    return ValueError(
        f"The Dask {what} changed between two passes, so its rows cannot be matched up. A merge, a shuffle "
        "or a random draw can come out differently each time. Call .persist() on the whole frame or array "
        "first, and then take the predictors, the response and any weights from that."
    )


def dense_chunk(chunk: Any) -> Array:
    """Return a chunk of any kind as a plain array, with NaN where it is masked."""
    if np.ma.is_masked(chunk):
        return np.ma.filled(chunk.astype(float), np.nan)
    if hasattr(chunk, "todense"):
        size = chunk.shape[0] * chunk.shape[1] * chunk.dtype.itemsize
        if size > DENSE_CHUNK_SHARE * available_memory():
            raise ValueError(
                f"A Dask array's sparse chunks are read as dense ones, and one would take {size / 1e9:,.1f} "
                "GB. Use smaller chunks, or give X as one SciPy sparse matrix."
            )
        chunk = chunk.todense()
    return np.asarray(chunk)


@lru_cache(maxsize=8)
def _random_weights(bits: int) -> Floats:
    return np.random.default_rng(0).uniform(-1, 1, 1 << bits)


def _weights(count: int) -> Floats:
    return _random_weights(count.bit_length())[:count]


class Checksum(NamedTuple):
    """Random combinations of a piece's entries, in which each column counts alike, whatever its scale."""

    shape: tuple[int, ...]
    pattern: float
    scale: float
    tolerance: float

    def matches(self, other: Checksum) -> bool:
        distance = max(abs(self.pattern - other.pattern), abs(self.scale - other.scale))
        return self.shape == other.shape and distance <= self.tolerance


def checksum(piece: Array, sampled: bool = False) -> Checksum:
    """Return the checksum of all the entries, or of a few thousand that are evenly spread."""
    shape, rounding = piece.shape, FLOAT32_ROUNDING if piece.dtype == np.float32 else ROUNDING
    if not piece.size:
        return Checksum(shape, 0, 0, 0)
    if sampled:
        piece = piece[:: max(shape[0] // SAMPLED_ROWS, 1), :: max(shape[1] // SAMPLED_COLUMNS, 1)]
    n, p = piece.shape
    given = np.zeros(p), np.ones(n), _weights(n)
    sums = pieces.moments(piece, *given)
    if not np.isfinite(sums).all():
        sums = pieces.moments(np.nan_to_num(piece.astype(float), nan=np.pi).clip(-1e100, 1e100), *given)
    norms = np.sqrt(np.where(sums[:, 1] > 0, sums[:, 1], 1))
    pattern, scale = (float(np.sum(_weights(p) * terms)) for terms in (sums[:, 2] / norms, np.log(norms)))
    return Checksum(shape, pattern, scale, rounding * p**0.5)


def verified(chunk: Any, expected: Checksum) -> Array:
    """Return a chunk as a plain array, if it is as it was."""
    piece = dense_chunk(chunk)
    if not expected.matches(checksum(piece)):
        raise changed_error()
    return piece
