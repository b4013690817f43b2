"""Pieces of error messages and warnings."""

import difflib
import re
from collections.abc import Iterable, Sequence
from typing import Any

from hglm._frames.collation import canonical

_BARE = re.compile(r"[\w.]+")  # unlike an identifier, it has no combining marks


def nearest_name(name: str, candidates: Iterable[str]) -> str | None:
    """Return the candidate that `name` most likely misspells, or None if none is close."""
    by_folded = {str(candidate).strip().casefold(): candidate for candidate in candidates}
    matches = difflib.get_close_matches(str(name).strip().casefold(), by_folded, n=1)
    return by_folded[matches[0]] if matches else None


def did_you_mean(name: str, candidates: Iterable[str]) -> str:
    nearest = nearest_name(name, candidates)
    return "" if nearest is None else f" Did you mean {nearest!r}?"


def listing(values: Sequence[Any], limit: int = 5) -> str:
    shown = ", ".join(repr(value) for value in values[:limit])
    return shown if len(values) <= limit else f"{shown} and {len(values) - limit:,} more"


def spelled(name: str) -> str:
    """Return a column's name as it must be written in a formula."""
    if name.replace(".", "_").isidentifier() and _BARE.fullmatch(canonical(name)) and name != ".":
        return name
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"
