"""How timed calls are repeated. The rivals follow the rule of `best_time` too."""

from __future__ import annotations

import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from statistics import median
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")
REPEAT_SECONDS = 1.0
METHOD = f"A time is the best of the runs that start within {REPEAT_SECONDS:g} s."
ROUNDS, ROUND_SECONDS = 7, 6.0
IN_TURN = (
    f"The fits of a row take turns, {ROUNDS} times or for {ROUND_SECONDS:g} s, and a time is the median."
)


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
    deadline = time.perf_counter() + ROUND_SECONDS
    first = [time_once(call) for call in calls]
    rounds = [[timed.seconds for timed in first]]
    while len(rounds) < ROUNDS and time.perf_counter() < deadline:
        rounds.append([time_once(call).seconds for call in calls])
    return [Timed(median(seconds), timed.result) for *seconds, timed in zip(*rounds, first, strict=True)]


class OutOfTime(KeyboardInterrupt):
    """Stops a fit as Ctrl-C would."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise `OutOfTime` in the main thread after so long. Needs Unix."""

    def stop(*_: object) -> None:
        raise OutOfTime

    previous = signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
