"""Catch text columns that would make a factor nobody meant."""

import re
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
_GAP = re.compile(
    r"[-\u2013\u2014.?*]*|n[./]?a\.?|nan|null|none|missing|unknown|<na>|#.*[!?a]", re.IGNORECASE
)

# Below this, a column of distinct labels is as likely to be a small factor as an identifier.
_FEWEST_IDENTIFIERS = 5


def disguise(name: str, levels: list[Any], counts: Array) -> str | None:
    """Describe a text column that really holds numbers or dates; return None for true labels."""
    numbers, dates, gaps, words = [], [], [], []
    rows_of_numbers = rows_of_words = 0
    for level, count in zip(levels, counts.tolist(), strict=True):
        text = str(level).strip()
        if _DATE.fullmatch(text):
            dates.append(level)
        elif _NUMBER.fullmatch(text):
            numbers.append(level)
            rows_of_numbers += count
        elif _GAP.fullmatch(text):
            gaps.append(level)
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
        strays = f", mixed with {listing(words + gaps + dates, 3)}" if words or gaps or dates else ""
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


def warn_of_untidy_levels(name: str, levels: list[Any]) -> None:
    spellings = defaultdict(list)
    for level in levels:
        spellings["".join(str(level).split()).casefold()].append(level)
    if alike := [group for group in spellings.values() if len(group) > 1]:
        warn(
            f"{name!r} has levels that differ only in case or spaces: {listing(alike, 3)}. They are "
            "kept apart; merge them with .str.strip().str.lower() if they mean the same."
        )
    if "" in spellings:
        warn(f"{name!r} has a blank level. Replace it with None if it stands for a missing value.")
