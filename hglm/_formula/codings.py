"""The columns that stand for the levels of a fitted factor."""

import inspect
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, SumContrasts, TreatmentContrasts

from hglm._design.blocks import cumulative_coding
from hglm._formula.factors import Factor, Tally
from hglm._frames.labels import level_text, recode
from hglm._frames.messages import did_you_mean, listing
from hglm._typing import Array, Floats, Mask


@dataclass
class Coding:
    """The levels of a fitted factor, and its columns where the model does not need all of them.

    The schemes that may have thousands of levels are described; any other is given as a `matrix`.
    """

    levels: list[Any]
    suffixes: list[str]  # added to the factor's name, one for each column
    baseline: int | None = None  # the level that has no column
    matrix: Floats | None = None  # levels by columns
    scheme: Literal["sum", "fused"] | None = None
    order: list[Any] | None = None  # of a fused categorical: its levels, with those that no row had

    @classmethod
    def learn(cls, name: str, tally: Tally, *, every_level: bool) -> "Coding":
        factor, levels = tally.factor, tally.kept_levels()
        named_scheme = factor.contrasts if isinstance(factor.contrasts, str) else None
        if named_scheme == "fused":
            return cls._fused(name, factor, levels)
        if factor.reference is not None:
            levels = factor.reference_first(name, levels)
        if factor.contrasts is None and not every_level:
            # A logical is named like the 0/1 column that it equals.
            suffixes = [""] if factor.origin == "logical" else [f"[T.{level_text(at)}]" for at in levels[1:]]
            return cls(levels, suffixes, baseline=0)
        if factor.contrasts is None or named_scheme == "full":
            return cls(levels, []).full()
        try:
            return cls._with_contrasts(levels, factor.contrasts)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The contrasts of {name} do not suit its levels {listing(levels)}: {error}"
            ) from error

    @classmethod
    def _fused(cls, name: str, factor: Factor, levels: list[Any]) -> "Coding":
        has_own_order = factor.origin in ("categorical", "given")
        if factor.reference is not None:
            raise ValueError(f"{name}: fused() has no reference level to choose.")
        if not has_own_order and (labels := [level for level in levels if isinstance(level, str)]):
            raise ValueError(
                f"{name} needs an ordered variable, but got labels with no order ({listing(labels, 3)}). "
                "Give it numbers or a categorical, or list the order: fused(factor(x, levels = c(...)))."
            )
        suffixes = [f"[>={level_text(level)}]" for level in levels[1:]]
        return cls(levels, suffixes, scheme="fused", order=factor.levels if has_own_order else None)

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
        if isinstance(contrasts, TreatmentContrasts) or type(contrasts) is SumContrasts:
            (baseline,) = set(levels) - set(columns)
            is_sum = isinstance(contrasts, SumContrasts)
            return cls(levels, suffixes, baseline=levels.index(baseline), scheme="sum" if is_sum else None)
        return cls(levels, suffixes, matrix=contrasts.get_coding_matrix(levels).to_numpy(dtype=np.float64))

    @property
    def is_indicators(self) -> bool:
        return self.matrix is None and self.scheme is None

    def full(self) -> "Coding":
        """Return the coding with a column for every level."""
        return Coding(self.levels, [f"[{level_text(level)}]" for level in self.levels])

    def _levels_with_columns(self) -> Array:
        every = np.arange(len(self.levels), dtype=np.int32)
        return every if self.baseline is None else every[every != self.baseline]

    def columns(self, codes: Array) -> Floats:
        """Return the factor's columns on rows with these codes."""
        if self.matrix is not None:
            return self.matrix[codes]
        if self.scheme == "fused":
            return (codes[:, None] >= np.arange(1, len(self.levels))).astype(np.float64)
        columns = (codes[:, None] == self._levels_with_columns()).astype(np.float64)
        if self.scheme == "sum":
            columns[codes == self.baseline] = -1
        return columns

    def sparse_factors(self) -> list[sp.csc_array]:
        """Return sparse matrices whose product is the coding, levels by columns."""
        if self.matrix is not None:
            return [sp.csc_array(self.matrix)]
        if self.scheme == "fused":
            return cumulative_coding(len(self.levels))
        rows = self._levels_with_columns()
        width, shape = len(rows), (len(self.levels), len(rows))
        coding = sp.csc_array((np.ones(width), rows, np.arange(width + 1, dtype=np.int32)), shape)
        if self.scheme == "sum":
            coding -= sp.csc_array((np.ones(width), np.full_like(rows, self.baseline), coding.indptr), shape)
        return [coding]

    def encode(self, name: str, factor: Factor, rows: Mask) -> Array:
        """Return each row's place among the fitted levels, as int32, or 0 if it has none.

        A new level on one of `rows` is an error.
        """
        places = self._steps(factor) if self.scheme == "fused" else factor.codes_among(self.levels)
        if (
            -1 in places
            and (is_unseen := rows & (factor.codes >= 0) & (recode(factor.codes, places) < 0)).any()
        ):
            unseen = [factor.levels[code] for code in np.unique(factor.codes[is_unseen])]
            hint = did_you_mean(level_text(unseen[0]), map(level_text, self.levels))
            raise ValueError(
                f"{name!r} has levels that the fit has not seen: {listing(unseen)}. The fitted levels are "
                f"{listing(self.levels, 8)}.{hint} Recode those rows, or set them to None to predict NaN."
            )
        return np.array([*places, 0], dtype=np.int32).clip(min=0).take(factor.codes)

    def _steps(self, factor: Factor) -> list[int]:
        """Return the last fitted level that each level reaches, or -1 if the order has no place for it."""
        if self.order is None:
            ladder = np.array(self.levels)
            heights = np.array([np.nan if isinstance(level, str) else level for level in factor.levels])
            is_placed = heights == heights
        else:
            ladder = np.array(Factor(factor.codes, self.levels).codes_among(self.order))
            heights = np.array(factor.codes_among(self.order))
            is_placed = heights >= 0
        return list(np.where(is_placed, np.searchsorted(ladder[1:], heights, side="right"), -1).tolist())
