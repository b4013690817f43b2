"""An order for levels that is the same on every machine, and R's in an English locale."""

import unicodedata
from collections.abc import Iterable
from typing import Any

# English collation puts these before digits and letters, in this order.
_PUNCTUATION_RANK = {mark: rank for rank, mark in enumerate("\t\n _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$")}


def _collation_key(level: Any) -> tuple[Any, ...]:
    if not isinstance(level, str):
        return (0, level)
    decomposed = unicodedata.normalize("NFD", level)
    folded = decomposed.casefold()
    letters = [
        _PUNCTUATION_RANK.get(character, ord(character) + len(_PUNCTUATION_RANK))
        for character in folded
        if not unicodedata.combining(character)
    ]
    return (1, letters, folded, decomposed.swapcase(), level)


def sort_levels(levels: Iterable[Any]) -> list[Any]:
    """Sort numbers by value, then text by letters, by accents and last by case, lower case first."""
    return sorted(levels, key=_collation_key)
