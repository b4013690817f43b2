"""Catch text columns that would make a factor nobody meant."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

from hglm._frames.messages import listing, spelled
from hglm._typing import Array
from hglm._warnings import warn

_NUMBER = re.compile(
    r"""[-+\u2212(]? \s* [$€£¥]? \s* [-+\u2212]?
        (?: [.,]?\d [\d.,'\u2019\s]* (?:e[-+]?\d+)? | inf )
        \s* (?: [%$€£¥] | eur | usd | gbp | chf )? [-)]?""",
    re.VERBOSE | re.IGNORECASE,
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"""(?: \d{{4}} ([-/.]) \d\d? \1 \d\d?
           | \d\d? ([-/.]) \d\d? \2 (?:\d\d){{1,2}}
           | \d\d? [-\s] {_MONTH} [-\s] (?:\d\d){{1,2}}
           | {_MONTH} \s \d\d? ,? \s \d{{4}}
         ) (?: [t\s,]+ \d\d?:\d\d .* )?""",
    re.VERBOSE | re.IGNORECASE,
)
_MISSING_MARKER = re.compile(
    r"[-\u2013\u2014.?*]*|n[./]?a\.?|nan|null|none|missing|unknown|<na>|#.*[!?a]", re.IGNORECASE
)

# Joiners, fillers and variation selectors, which Unicode does not class as format characters.
_INVISIBLE = re.compile("[\u034f\u115f\u1160\u180b-\u180f\ufe00-\ufe0f\U000e0100-\U000e01ef]")
# What ends a sentence or a clause. Signs are not among them: A+ and A- are different labels.
_END_PUNCTUATION = ".,;:!?\u3001\u3002\u060c\u061f\u0964"

# Below this, a column of distinct labels is as likely to be a small factor as an identifier.
_FEWEST_IDENTIFIERS = 5


def disguise(name: str, levels: list[Any], counts: Array) -> str | None:
    """Describe a text column that really holds numbers or dates; return None for true labels."""
    numbers, dates, markers, words = [], [], [], []
    rows_of_numbers = rows_of_words = 0
    for level, count in zip(levels, counts.tolist(), strict=True):
        text = str(level).strip()
        if _DATE.fullmatch(text):
            dates.append(level)
        elif _NUMBER.fullmatch(text):
            numbers.append(level)
            rows_of_numbers += count
        elif _MISSING_MARKER.fullmatch(text):
            markers.append(level)
        else:
            words.append(level)
            rows_of_words += count
    if len(dates) > 4 * len(words + numbers):
        return (
            f"Column {name!r} holds dates as text ({listing(dates, 2)}). Parse it with pd.to_datetime "
            "and derive numbers from it, or leave it out."
        )
    mostly_numbers = rows_of_numbers >= 4 * rows_of_words or len(numbers) >= 10 * len(words)
    if len(numbers) > len(words) and mostly_numbers:
        strays = f", mixed with {listing(words + markers + dates, 3)}" if words or markers or dates else ""
        return (
            f"Column {name!r} holds numbers as text ({listing(numbers, 3)}){strays}. Convert it with "
            "pd.to_numeric, or read the file with the right decimal=, thousands= and na_values=."
        )
    return None


def refuse_disguise(name: str, spelling: str, levels: list[Any], counts: Array) -> None:
    if problem := disguise(name, levels, counts):
        raise ValueError(f"{problem} If its values are categories, write factor({spelling}) in its place.")


def refuse_identifier(name: str, levels: list[Any], counts: Array) -> None:
    if counts.sum() >= _FEWEST_IDENTIFIERS and counts.max() == 1:
        column = spelled(name)
        raise ValueError(
            f"Column {name!r} is unique on every row ({listing(levels, 3)}), like an ID. "
            f"Leave it out with '. - {column}', or keep it with '. - {column} + factor({column})'."
        )


def _visible(level: Any) -> str:
    """Return a level in plain lower-case letters, without spaces or characters that do not show."""
    text = str(level)
    if not (text.isascii() and text.isprintable()):
        text = "".join(
            character
            for character in unicodedata.normalize("NFKC", text)
            if unicodedata.category(character) not in ("Cf", "Cc") and not _INVISIBLE.match(character)
        )
    return "".join(text.split()).casefold()


def is_blank(level: Any) -> bool:
    return not _visible(level)


def warn_of_untidy_levels(name: str, levels: list[Any]) -> None:
    spellings = defaultdict(list)
    for level in levels:
        text = _visible(level)
        spellings[text.rstrip(_END_PUNCTUATION) or text].append(level)
    if alike := [group for group in spellings.values() if len(group) > 1]:
        warn(
            f"{name!r} has levels that differ only in case or spaces, full-width letters, invisible "
            f"characters or end punctuation: {listing(alike, 3)}. They are kept apart; if they mean the "
            "same, merge them, as with .str.strip().str.lower() or .replace()."
        )
    if "" in spellings:
        warn(f"{name!r} has a blank level. Replace it with None if it stands for a missing value.")
