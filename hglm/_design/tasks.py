"""What is asked of the pieces of a dense matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from hglm._typing import Array, Indices


class Task(NamedTuple):
    """One piece, and what the function is given besides it."""

    rows: slice
    columns: slice
    arguments: tuple[Any, ...]


class Request(NamedTuple):
    """For each list of tasks, the sum of the function's results is wanted."""

    function: Callable[..., Array]
    lists: list[list[Task]]


def even_runs(length: int, count: int) -> list[slice]:
    return runs([length * i // count for i in range(count + 1)])


def runs(edges: Sequence[int]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(edges) if stop > start]


def among(index: Indices, run: slice) -> tuple[slice, Indices]:
    """Return where a sorted index falls within a run, and those entries relative to the run's start."""
    found = slice(*np.searchsorted(index, [run.start, run.stop]))
    return found, index[found] - run.start
