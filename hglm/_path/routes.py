"""The private switch that forces a route, for tests and benchmarks. Every route gives the same path."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple


class Routes(NamedTuple):
    """None leaves the choice to the cost model. A route that a problem cannot take is not forced on it."""

    method: str | None = None  # one of the solver's METHODS
    gram: bool | None = None  # least squares on a square root of the Gram matrix
    rotation: bool | None = None  # False keeps ridge and unpenalised fits on their own columns
    candidates: bool | None = None  # solve on some columns, and check the others in passes
    deferred: bool | None = None  # solve on all the columns, but leave most checks to passes
    float32: bool | None = None  # False keeps every block in float64
    warm_starts: bool = True  # False starts each step from the last solution


_forced = [Routes()]


def current() -> Routes:
    return _forced[-1]


def decide(forced_choice: bool | None, own_choice: bool) -> bool:
    return own_choice if forced_choice is None else forced_choice


@contextmanager
def forced(**routes: Any) -> Iterator[None]:
    """Force these routes on every fit that this process starts meanwhile."""
    _forced.append(current()._replace(**routes))
    try:
        yield
    finally:
        _forced.pop()
