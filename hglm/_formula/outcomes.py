"""The parts of a formula that make no column of X: the response, offsets and strata."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from hglm._formula.expression import Expression
from hglm._formula.factors import Factor
from hglm._formula.operations import as_series
from hglm._formula.values import Numbers, evaluate, warn_if_undefined
from hglm._frames.columns import is_missing, require_numbers
from hglm._frames.labels import level_text
from hglm._frames.messages import spelled
from hglm._frames.table import Table
from hglm._typing import Array, Floats, Mask

Source = str | Expression  # a column's name, or a call
ResponseKind = Literal["plain", "cbind", "surv"]


def label_of(source: Source) -> str:
    return source if isinstance(source, str) else source.text


def spelling_of(source: Source) -> str:
    return spelled(source) if isinstance(source, str) else source.text


def columns_of(sources: list[Source]) -> list[str]:
    names: list[str] = []
    for source in sources:
        names += (source,) if isinstance(source, str) else source.columns
    return list(dict.fromkeys(names))


def complete_rows(lacking: dict[str, Mask], n_rows: int) -> Mask:
    """Return the rows that lack nothing, given those that lack each variable."""
    return ~np.logical_or.reduce([np.zeros(n_rows, dtype=bool), *lacking.values()])


def _read(source: Source, table: Table, lacking: dict[str, Mask]) -> pd.Series:
    """Return one column, and note its missing rows in `lacking`."""
    if isinstance(source, str):
        values = table.column(source)
        lacking[source] = is_missing(values)
        return values
    value = evaluate(source, table)
    if isinstance(value, Numbers):
        if value.matrix.shape[1] != 1:
            raise ValueError(f"{source.text} must give one column here; cbind() joins several responses.")
        values = pd.Series(value.matrix[:, 0])
    else:
        values = as_series(value)
        if isinstance(value, Factor) and value.reference is not None:
            values = values.cat.reorder_categories(value.reference_first(source.text, value.levels))
    lacking[source.text] = is_missing(values)
    warn_if_undefined(source, table, lacking[source.text])
    return values.rename(source.text)


@dataclass
class Outcomes:
    """Each reader returns all rows, and adds to `lacking` the rows that each of its variables lacks."""

    response_kind: ResponseKind
    response_names: list[str]
    responses: list[Source]
    offsets: list[Source]
    strata: list[Source]

    def read_response(self, table: Table, lacking: dict[str, Mask]) -> pd.Series | pd.DataFrame:
        columns = [_read(source, table, lacking) for source in self.responses]
        if self.response_kind == "plain":
            response = columns[0]
        else:
            response = pd.concat(columns, axis=1, keys=self.response_names)
        return response if table.index is None else response.set_axis(table.index)

    def read_offset(self, table: Table, lacking: dict[str, Mask]) -> Floats | None:
        if not self.offsets:
            return None
        remedy = "An offset must be numeric."
        parts = [
            require_numbers(label_of(part), _read(part, table, lacking), remedy) for part in self.offsets
        ]
        return np.sum(parts, axis=0)

    def read_strata(self, table: Table, lacking: dict[str, Mask]) -> Array | None:
        """Return one variable's own values, or for several a text such as "sex=f, site=2"."""
        factors = [Factor.of(_read(source, table, lacking)) for source in self.strata]
        if len(factors) <= 1:
            return factors[0].labels() if factors else None
        named = [
            Factor(
                factor.codes, [f"{label_of(source)}={level_text(level)}" for level in factor.levels]
            ).labels()
            for source, factor in zip(self.strata, factors, strict=True)
        ]
        return np.array(
            [None if None in row else ", ".join(row) for row in zip(*named, strict=True)], dtype=object
        )
