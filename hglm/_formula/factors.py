"""Factors: labels found in the data, and the columns that stand for their levels."""

import inspect
import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from hglm._frames.collation import sort_levels
from hglm._frames.labels import factorize, has_own_order, level_text, recode
from hglm._frames.messages import listing, suggestion
from hglm._typing import Array, Floats, Indices, Mask


@dataclass
class Factor:
    """A code for each row (-1 if missing), and what the formula says about the levels."""

    codes: Indices
    levels: list[Any]
    # "text" was never declared a factor; "given" levels are kept even if no row has them.
    origin: Literal["text", "sorted", "categorical", "given", "logical"] = "sorted"
    reference: Any = None  # the level to put first
    contrasts: Any = None  # what formulaic's C() accepts, or "full"

    @classmethod
    def of(cls, values: Any) -> "Factor":
        if isinstance(values, Factor):
            return values
        series = values if isinstance(values, pd.Series) else pd.Series(values)
        return cls(*factorize(series), "categorical" if has_own_order(series) else "sorted")

    def __len__(self) -> int:
        return len(self.codes)

    def codes_among(self, levels: list[Any]) -> list[int]:
        """Return where each level is among others, or -1. A file may bring back the level "1" as 1."""
        by_value = {level: code for code, level in enumerate(levels)}
        found = [by_value.get(level, -1) for level in self.levels]
        if -1 not in found:
            return found
        by_text = {level_text(level): code for code, level in enumerate(levels)}
        return [by_value.get(level, by_text.get(level_text(level), -1)) for level in self.levels]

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
        def count(codes: Indices) -> Array:
            return np.bincount(codes + 1, minlength=len(self.levels) + 1)[1:]

        return Tally(replace(self, codes=np.empty(0, np.intp)), count(self.codes), count(self.codes[kept]))


@dataclass
class Tally:
    """A factor without its rows: how often each level occurs, in all rows and in the kept ones."""

    factor: Factor
    counts: Array
    kept_counts: Array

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
        # Categories join in order of appearance, as they do when Dask computes the frame.
        levels = sort_levels(counts) if first.origin in ("text", "sorted") else list(counts)
        return cls(
            replace(first, levels=levels),
            np.array([counts[level] for level in levels]),
            np.array([kept_counts[level] for level in levels]),
        )


@dataclass
class Coding:
    """The levels of a fitted factor, and its columns where the model does not need all of them."""

    levels: list[Any]
    suffixes: list[str]  # added to the factor's name, one for each column
    baseline: int | None = None  # for indicator columns: the level that has none
    matrix: Floats | None = None  # for other contrasts: levels by columns

    @classmethod
    def learn(cls, name: str, tally: Tally, *, every_level: bool) -> "Coding":
        factor = tally.factor
        levels = factor.levels
        if factor.origin not in ("given", "logical"):
            levels = [level for level, count in zip(levels, tally.kept_counts, strict=True) if count]
        if factor.reference is not None:
            levels = factor.reference_first(name, levels)
        if factor.contrasts is None and not every_level:
            # A logical is named like the 0/1 column that it equals.
            suffixes = [""] if factor.origin == "logical" else [f"[T.{level_text(at)}]" for at in levels[1:]]
            return cls(levels, suffixes, baseline=0)
        if factor.contrasts is None or (isinstance(factor.contrasts, str) and factor.contrasts == "full"):
            return cls(levels, []).full()
        if re.search(rf"contr\.(treatment|SAS)\(\s*{len(levels)}\s*\)", name):
            raise ValueError(
                f"In {name}, R reads {len(levels)} as the number of levels and formulaic as the baseline. "
                "Leave it out, or name the baseline with base=."
            )
        try:
            return cls._with_contrasts(levels, factor.contrasts)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The contrasts of {name} do not suit its levels {listing(levels)}: {error}"
            ) from error

    @classmethod
    def _with_contrasts(cls, levels: list[Any], contrasts: Any) -> "Coding":
        if inspect.isclass(contrasts):
            contrasts = contrasts()
        if not isinstance(contrasts, Contrasts):
            if not isinstance(contrasts, dict) and np.ndim(contrasts) != 2:
                raise TypeError("give contr.treatment, contr.sum, contr.helmert, contr.poly or a matrix.")
            contrasts = CustomContrasts(contrasts)
        columns = list(contrasts.get_coding_column_names(levels))
        pattern = contrasts.get_factor_format(levels)
        suffixes = [pattern.format(name="", field=level_text(column)) for column in columns]
        if isinstance(contrasts, TreatmentContrasts):
            (baseline,) = set(levels) - set(columns)
            return cls(levels, suffixes, baseline=levels.index(baseline))
        return cls(levels, suffixes, matrix=contrasts.get_coding_matrix(levels).to_numpy(dtype=np.float64))

    def full(self) -> "Coding":
        """Return the coding with a column for every level."""
        return Coding(self.levels, [f"[{level_text(level)}]" for level in self.levels])

    def encode(self, name: str, factor: Factor, rows: Mask) -> Indices:
        """Return each row's position among the fitted levels; a new level on one of `rows` is an error."""
        codes = recode(factor.codes, factor.codes_among(self.levels))
        if (is_unseen := rows & (codes < 0)).any():
            unseen = [factor.levels[code] for code in np.unique(factor.codes[is_unseen])]
            hint = suggestion(level_text(unseen[0]), map(level_text, self.levels))
            raise ValueError(
                f"{name!r} has levels that the fit has not seen: {listing(unseen)}. The fitted levels are "
                f"{listing(self.levels, 8)}.{hint} Recode those rows, or set them to None to predict NaN."
            )
        return codes
