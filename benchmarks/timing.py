"""One rule for repeating a timed call, which the rivals follow too."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")
REPEAT_SECONDS = 1.5
METHOD = f"A time is the best of the runs that start within {REPEAT_SECONDS:g} s."


class Timed(NamedTuple, Generic[T]):
    seconds: float
    result: T


def time_once(call: Callable[[], T]) -> Timed[T]:
    start = time.perf_counter()
    result = call()
    return Timed(time.perf_counter() - start, result)


def best_time(call: Callable[[], T], repeat_seconds: float = REPEAT_SECONDS) -> Timed[T]:
    deadline = time.perf_counter() + repeat_seconds
    best, result = time_once(call)
    while time.perf_counter() < deadline:
        best = min(best, time_once(call).seconds)
    return Timed(best, result)
