"""Warnings, attributed to the caller's line."""

from __future__ import annotations

import inspect
import warnings


class ConvergenceWarning(UserWarning):
    """A step of the path did not converge; the fit holds the valid steps before it."""

    __module__ = "hglm"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first frame outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "hglm":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
