"""How timed calls are repeated. The rivals follow the rule of `best_time` too."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from statistics import median
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")
REPEAT_SECONDS = 1.5
METHOD = f"A time is the best of the runs that start within {REPEAT_SECONDS:g} s."
ROUNDS = 7
IN_TURN = f"The fits of a row take turns, {ROUNDS} times, and a time is the median."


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


def median_times(calls: Sequence[Callable[[], T]]) -> list[Timed[T]]:
    """Time calls in turn, so that their ratios survive a machine whose speed drifts."""
    results = [call() for call in calls]
    rounds = [[time_once(call).seconds for call in calls] for _ in range(ROUNDS)]
    return [Timed(median(seconds), result) for *seconds, result in zip(*rounds, results, strict=True)]
