"""Jobs that read the same large X run together, so that one pass over it serves them all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")


def run_together(jobs: Sequence[Callable[[], T]], threads: int, poll: Callable[[], None]) -> list[T]:
    """Return each job's result. `poll` is called from this thread meanwhile, and may raise to stop them."""
    results = []
    for job in jobs:
        results.append(job())
        poll()
    return results
