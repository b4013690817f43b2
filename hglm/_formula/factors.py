"""Factors: labels found in the data, and how often each occurs."""

import itertools
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from hglm._frames.collation import canonical, joined_categories, sort_levels
from hglm._frames.labels import factorize, has_own_order, level_counts, level_text, recode
from hglm._frames.messages import listing
from hglm._typing import Array, Indices, Mask


@dataclass
class Factor:
    """A code for each row (-1 if missing), and what the formula says about the levels."""

    codes: Indices
    levels: list[Any]
    # "text" was never declared a factor; "given" levels are kept even if no row has them.
    origin: Literal["text", "sorted", "categorical", "given", "logical"] = "sorted"
    reference: Any = None  # the level to put first
    contrasts: Any = None  # what formulaic's C() accepts, "full" or "fused"

    @classmethod
    def of(cls, values: Any) -> "Factor":
        if isinstance(values, Factor):
            return values
        if isinstance(values, dict) or getattr(values, "ndim", 1) != 1:
            raise ValueError("a factor is made from one column.")
        series = values if isinstance(values, pd.Series) else pd.Series(values)
        return cls(*factorize(series), "categorical" if has_own_order(series.dtype) else "sorted")

    def __len__(self) -> int:
        return len(self.codes)

    def codes_among(self, levels: list[Any]) -> list[int]:
        """Return where each level is among others, or -1. A file may bring back the level "1" as 1."""
        by_value = {level: code for code, level in enumerate(levels)}
        found = [by_value.get(level, -1) for level in self.levels]
        if -1 not in found:
            return found
        by_text = {canonical(level_text(level)): code for code, level in enumerate(levels)}
        return [by_value.get(level, by_text.get(canonical(level_text(level)), -1)) for level in self.levels]

    def reference_first(self, name: str, levels: list[Any]) -> list[Any]:
        """Move the reference to the front. R reads a number as a position, from 1, and not as a level."""
        (at,) = Factor(self.codes, [self.reference]).codes_among(levels)
        if type(self.reference) is int and 1 <= self.reference <= len(levels):
            if at not in (-1, self.reference - 1):
                raise ValueError(
                    f"In {name}, {self.reference} could be a level or a position. Put the level in quotes."
                )
            at = self.reference - 1
        if at < 0:
            raise ValueError(f"{name}: {self.reference!r} is not among the levels {listing(levels)}.")
        return [levels[at], *levels[:at], *levels[at + 1 :]]

    def releveled(self) -> "Factor":
        """Return the factor with its reference first, for a function that goes by the order of levels."""
        if self.reference is None:
            return self
        levels = self.reference_first("relevel()", self.levels)
        return replace(
            self, codes=recode(self.codes, self.codes_among(levels)), levels=levels, reference=None
        )

    def labels(self) -> Array:
        return np.array([*self.levels, None], dtype=object)[self.codes]

    def tally(self, kept: Mask) -> "Tally":
        counts = level_counts(self.codes, len(self.levels))
        dropped = level_counts(self.codes[~kept], len(self.levels))
        return Tally(replace(self, codes=np.empty(0, np.intp)), counts, counts - dropped)


@dataclass
class Tally:
    """A factor without its rows: how often each level occurs, in all rows and in the kept ones."""

    factor: Factor
    counts: Array
    kept_counts: Array

    def kept_levels(self) -> list[Any]:
        """Return the levels that the model has."""
        if self.factor.origin in ("given", "logical"):
            return self.factor.levels
        return list(itertools.compress(self.factor.levels, self.kept_counts))

    @classmethod
    def merged(cls, tallies: list["Tally"]) -> "Tally":
        """Add up the tallies of a frame's partitions."""
        if len(tallies) == 1:
            return tallies[0]
        counts: Counter[Any] = Counter()
        kept_counts: Counter[Any] = Counter()
        for tally in tallies:
            counts.update(dict(zip(tally.factor.levels, tally.counts, strict=True)))
            kept_counts.update(dict(zip(tally.factor.levels, tally.kept_counts, strict=True)))
        first = tallies[0].factor
        if first.origin in ("text", "sorted"):
            levels = sort_levels(counts)
        else:
            levels = joined_categories([tally.factor.levels for tally in tallies])
        return cls(
            replace(first, levels=levels),
            np.array([counts[level] for level in levels]),
            np.array([kept_counts[level] for level in levels]),
        )
