"""An array that is mapped from a file, and how another process finds the same values there."""

from __future__ import annotations

import mmap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hglm._design.checksums import Checksum, checksum

if TYPE_CHECKING:
    from hglm._typing import Array

COMPARED_AT_ONCE = 1 << 24  # bytes


def whole_mapping(X: Any) -> Array | None:
    """Return the mapped array of which X is a view, or None if X is in memory."""
    while isinstance(X, np.ndarray):
        if isinstance(X.base, mmap.mmap):
            return X
        X = X.base
    return None


class FileView(NamedTuple):
    """Where an array lies in a file."""

    filename: str
    offset: int  # of the first entry
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    sample: Checksum

    def open(self) -> Array | None:
        """Return the array, or None if the file is gone or is plainly another one."""
        try:
            file = np.memmap(self.filename, mode="r")
            X: Array = np.ndarray(self.shape, self.dtype, file, self.offset, self.strides)
        except (OSError, ValueError, TypeError):
            return None
        return X if self.sample.matches(checksum(X, sampled=True)) else None


def find_in_file(X: Array) -> FileView | None:
    """Return where X lies, if its file's name still leads to these very values.

    A mapping outlives the file's name, and one that copies on write may have been written to.
    """
    whole = whole_mapping(X)
    if not isinstance(whole, np.memmap) or whole.filename is None:
        return None
    offset = whole.offset + X.ctypes.data - whole.ctypes.data
    view = FileView(str(whole.filename), offset, X.dtype, X.shape, X.strides, checksum(X, sampled=True))
    again = view.open()
    return view if again is not None and _are_equal(X, again) else None


def _are_equal(first: Array, second: Array) -> bool:
    if abs(first.strides[0]) < abs(first.strides[1]):
        first, second = first.T, second.T
    step = max(COMPARED_AT_ONCE // first[0].nbytes, 1)
    runs = (slice(start, start + step) for start in range(0, len(first), step))
    return all(first[run].tobytes() == second[run].tobytes() for run in runs)


class LostFile:
    """Stands in for a design, and raises when it is used: raising while unpickled would break a pool."""

    def __init__(self, filename: str) -> None:
        self._filename = filename

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise ValueError(
            f"X is mapped from {self._filename}, but a worker finds no file there, or other data. "
            "Give the workers the same file under that name, or use threads (n_jobs)."
        )
