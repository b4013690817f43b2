"""Warnings, attributed to the caller's line."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_held: ContextVar[list[str] | None] = ContextVar("held convergence warnings", default=None)


class ConvergenceWarning(UserWarning):
    """A step of the path did not converge; the fit holds the valid steps before it."""

    __module__ = "hglm"


@contextmanager
def holding_convergence_warnings() -> Iterator[list[str]]:
    """Collect their messages for the caller to give. Unlike ``catch_warnings``, this is safe in threads."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first frame outside the package."""
    if category is ConvergenceWarning and (messages := _held.get()) is not None:
        messages.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "hglm":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
