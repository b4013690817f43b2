"""When two texts are the same, and an order that is the same on every machine: R's in an English locale."""

import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd

# English collation puts these before digits and letters, in this order.
_PUNCTUATION = "\t\n _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"
_ASCII_RANKS = str.maketrans(
    {chr(code): rank for rank, code in enumerate(dict.fromkeys([*map(ord, _PUNCTUATION), *range(128)]))}
)
_MERELY_SORTED = "sorted by hglm"  # names the categories of a column that came with no order


def canonical(label: Any) -> Any:
    """Return the one spelling (NFC) of all canonically equal texts, and anything else as it is."""
    return unicodedata.normalize("NFC", label) if isinstance(label, str) else label


def _collation_key(level: Any) -> tuple[Any, ...]:
    if not isinstance(level, str):
        return (0, level)
    decomposed = unicodedata.normalize("NFD", level)
    letters = folded = decomposed.casefold()
    if not folded.isascii():
        letters = "".join(character for character in folded if not unicodedata.combining(character))
    return (1, letters.translate(_ASCII_RANKS), folded, decomposed.swapcase(), level)


def sort_levels(levels: Iterable[Any]) -> list[Any]:
    """Sort numbers by value, then text by letters, by accents and last by case, lower case first."""
    return sorted(levels, key=_collation_key)


def categorical(codes: Any, levels: list[Any], *, merely_sorted: bool = False) -> pd.Categorical:
    """Return a pandas categorical that remembers whether anyone chose the order of its levels."""
    name = _MERELY_SORTED if merely_sorted else None
    return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object, name=name))


def is_merely_sorted(dtype: pd.CategoricalDtype) -> bool:
    return bool(dtype.categories.name == _MERELY_SORTED)


def joined_categories(by_partition: list[list[Any]]) -> list[Any]:
    """Return one order for the categories of all partitions, however the rows fell among them."""
    longest, every = max(by_partition, key=len), set().union(*by_partition)
    if len(every) == len(longest):
        return longest
    return sorted(every, key=lambda level: (isinstance(level, str), level))  # as astype("category") does
