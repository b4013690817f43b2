"""Read a formula's variables from some rows, and learn from them how each is coded."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from hglm._formula.codings import Coding
from hglm._formula.expression import Expression
from hglm._formula.factors import Factor, Tally
from hglm._formula.outcomes import Source, label_of, spelling_of
from hglm._formula.values import Value, missing_rows, read_column, read_expression, warn_if_undefined
from hglm._frames.messages import spelled
from hglm._frames.table import Table
from hglm._frames.text_checks import is_blank, refuse_disguise, refuse_identifier, warn_of_untidy_levels
from hglm._typing import Array, Mask
from hglm._warnings import warn


def _where(test: Callable[[Array], Mask], block: Any) -> Any:
    """Test every entry of a dense block, or the stored entries of a sparse one."""
    if isinstance(block, np.ndarray):
        return test(block)
    return sp.csc_array((test(block.data), block.indices, block.indptr), shape=block.shape)


class Reading:
    """The variables' values on all rows of a table.

    The plain numeric columns, `in_block`, are read together, since there may be many thousands.
    The columns that are known to be `factors` are read as labels, whatever their dtype.
    """

    def __init__(
        self,
        table: Table,
        sources: list[Source],
        in_block: list[int],
        usable: Mask,
        factors: Container[int] = (),
    ) -> None:
        self.sources, self.in_block = sources, in_block
        names = cast(list[str], [sources[variable] for variable in in_block])
        self.block = table.numbers(names, "It held numbers when the model was fitted.")
        self.values: dict[int, Value] = {}
        self.n_missing = np.zeros(len(sources), dtype=np.intp)  # by variable

        # One sum finds the few rows that hold NaN or infinity, without a mask the size of the block.
        with np.errstate(all="ignore"):
            suspects = np.flatnonzero(~np.isfinite(self.block.sum(axis=1)))
        is_absent = _where(np.isnan, self.block[suspects])
        self.n_missing[in_block] = is_absent.sum(axis=0)
        self.complete = usable.copy()
        self.complete[suspects[is_absent.sum(axis=1) > 0]] = False

        for variable in sorted(set(range(len(sources))).difference(in_block)):
            source = sources[variable]
            if isinstance(source, str):
                column = table.column(source)
                value = Factor.of(column) if variable in factors else read_column(source, column)
            else:
                value = read_expression(source, table)
                warn_if_undefined(source, table, missing_rows(value))
            self.values[variable] = value
            missing = missing_rows(value)
            self.n_missing[variable] = missing.sum()
            self.complete &= ~missing

        self._refuse_infinity(_where(np.isinf, self.block[suspects[self.complete[suspects]]]).sum(axis=0))

    def _refuse_infinity(self, counts_in_block: Array) -> None:
        counts = {self.in_block[at]: counts_in_block[at] for at in np.flatnonzero(counts_in_block)}
        for variable, value in self.values.items():
            if not isinstance(value, Factor) and (
                count := np.isinf(value.matrix[self.complete]).any(axis=1).sum()
            ):
                counts[variable] = count
        for variable, count in counts.items():
            raise ValueError(
                f"{label_of(self.sources[variable])!r} is infinite on {count:,} rows. "
                "Replace those values, or set them to NaN to leave the rows out."
            )

    def survey(self) -> "Survey":
        kinds = {
            variable: value.tally(self.complete) if isinstance(value, Factor) else value.suffixes
            for variable, value in self.values.items()
            if self.n_missing[variable] < len(self.complete)
        }
        return Survey(self.complete, self.n_missing, {variable: [kind] for variable, kind in kinds.items()})


@dataclass
class Survey:
    """What fitting must know of the variables, without their values."""

    complete: Mask
    n_missing: Array
    kinds: dict[int, list[Tally | list[str]]]  # by partition: a factor's tally, or numeric columns' suffixes

    @classmethod
    def merged(cls, surveys: list["Survey"]) -> "Survey":
        kinds: dict[int, list[Tally | list[str]]] = {}
        for survey in surveys:
            for variable, found in survey.kinds.items():
                kinds.setdefault(variable, []).extend(found)
        complete = np.concatenate([survey.complete for survey in surveys])
        return cls(complete, np.sum([survey.n_missing for survey in surveys], axis=0), kinds)

    def empty_variables(self) -> list[int]:
        """Return the variables that are missing or blank on every row."""
        blank = [
            variable
            for variable, kinds in self.kinds.items()
            if all(isinstance(kind, Tally) and all(map(is_blank, kind.factor.levels)) for kind in kinds)
        ]
        return sorted([*np.flatnonzero(self.n_missing == len(self.complete)).tolist(), *blank])

    def learn(
        self, sources: list[Source], through_dot: set[str], *, every_level: bool
    ) -> tuple[dict[int, Coding], dict[int, list[str]]]:
        """Return the coding of each factor, and the suffixes of each numeric variable outside the block."""
        codings, suffixes = {}, {}
        for variable, kinds in sorted(self.kinds.items()):
            source, first = sources[variable], kinds[0]
            name = label_of(source)
            tallies = [kind for kind in kinds if isinstance(kind, Tally)]
            if isinstance(first, list) and not tallies and all(kind == first for kind in kinds):
                suffixes[variable] = first
                continue
            if len(tallies) < len(kinds):
                raise ValueError(
                    f"{name!r} is not of one type in all partitions. Set its dtype with .astype()."
                )
            tally = Tally.merged(tallies)
            if tally.factor.origin == "text" and not (
                isinstance(source, Expression) and source.is_call_of("as_character")
            ):
                refuse_disguise(name, spelling_of(source), tally.factor.levels, tally.counts)
            if name in through_dot:
                refuse_identifier(name, tally.factor.levels, tally.counts)
            if isinstance(source, Expression):
                _refuse_ambiguous_baseline(source, len(tally.kept_levels()))
            coding = codings[variable] = Coding.learn(name, tally, every_level=every_level)
            warn_of_untidy_levels(name, coding.levels)
            if len(coding.levels) == 1:
                remedy = f" Leave it out with '- {spelled(name)}'." if name in through_dot else ""
                warn(f"{name!r} has only the level {coding.levels[0]!r}, so it explains nothing.{remedy}")
        return codings, suffixes


def _refuse_ambiguous_baseline(expression: Expression, n_levels: int) -> None:
    for call in expression.calls("contr.treatment", "contr.SAS"):
        if [getattr(argument, "value", None) for argument in call.args] == [n_levels] and not call.keywords:
            raise ValueError(
                f"In {expression.text}, R reads {n_levels} as the number of levels and formulaic as the "
                "baseline. Leave it out, or name the baseline with base=."
            )
