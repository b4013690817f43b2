"""A fitted formula: the same columns again for new data, and its stored form."""

import functools
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from hglm._design.blocks import ColumnBlocks
from hglm._formula.codings import Coding
from hglm._formula.expression import Expression
from hglm._formula.materialiser import Materialiser
from hglm._formula.outcomes import Outcomes, columns_of, complete_rows
from hglm._formula.partitions import Partitions, header, refuse_unless_row_wise
from hglm._formula.stored_sources import restore_source, store_source
from hglm._frames.frames import is_dask_frame
from hglm._frames.table import Table
from hglm._typing import Array, Floats, Indices, Mask
from hglm._warnings import warn

_STATE_VERSION = 2


@dataclass
class NewData:
    """A fitted formula's values on every row of new data.

    `X` is whatever `as_design` takes, and is finite but meaningless where a row is not `complete`; `offset`
    is 0 there. If the response was asked for, a row that lacks it or its stratum is not complete either.
    `X` and `complete` are lazy for a Dask frame.
    """

    X: Any
    complete: Any
    offset: Floats | None
    strata: Array | None
    index: pd.Index | None
    response: pd.Series | pd.DataFrame | None = None


class ModelSpec:
    """How a formula made its columns. It holds no rows of the data it was fitted on."""

    def __init__(self, formula: str, materialiser: Materialiser, outcomes: Outcomes) -> None:
        self.formula = formula
        self.feature_names = materialiser.feature_names
        self._materialiser, self._outcomes = materialiser, outcomes

    @functools.cached_property
    def terms(self) -> dict[str, list[int]]:
        """The positions of each term's columns, by the term's label."""
        return self._materialiser.columns_by_term()

    @functools.cached_property
    def variables(self) -> list[str]:
        """The columns that prediction needs."""
        return columns_of(self._materialiser.sources + self._outcomes.offsets)

    def transform(self, data: Any, *, response: bool = False, dropped: Indices | None = None) -> NewData:
        """Make the fitted columns from new data, matching its columns by name.

        `dropped` is given with the training data: the rows that the fit left out, which may hold anything.
        """
        outcomes, is_lazy = self._outcomes, is_dask_frame(data)
        table = header(data) if is_lazy else Table(data)
        beside = outcomes.offsets + (outcomes.responses if response else [])
        table.locate(list(dict.fromkeys(self.variables + columns_of(beside))))
        has_strata = all(name in table.positions for name in columns_of(outcomes.strata))
        for source in self._materialiser.sources:
            if isinstance(source, Expression) and not source.is_row_wise:
                if is_lazy:
                    refuse_unless_row_wise(source)
                if dropped is None:
                    warn(f"{source.text} depends on other rows, and is computed from the new data alone.")
        if is_lazy:
            partitions = Partitions(data, self.variables, columns_of(beside + outcomes.strata * has_strata))
            table = partitions.table

        lacking: dict[str, Mask] = {}
        offset = outcomes.read_offset(table, lacking)
        observed = outcomes.read_response(table, lacking) if response else None
        strata = outcomes.read_strata(table, lacking if response else {}) if has_strata else None
        usable = complete_rows(lacking, table.n_rows)
        if dropped is not None:
            usable[dropped[dropped < table.n_rows]] = False  # the caller reports a changed number of rows
        if is_lazy:
            X, complete = partitions.new_rows(self._materialiser, usable)
            if dropped is not None:  # the rows are to be fitted again
                X = partitions.design(self._materialiser, usable, all_rows=True)
        else:
            reading = self._materialiser.read(table, usable)
            X, complete = self._materialiser.matrix(reading, all_rows=True), reading.complete
        if offset is not None:
            offset = np.where(usable if is_lazy else complete, offset, 0.0)
        return NewData(X, complete, offset, strata, None if is_lazy else table.index, observed)

    def for_user(self, X: Any) -> Any:
        """Return this formula's design with its factors written out: a dense, sparse or Dask array."""
        if isinstance(X, np.ndarray | ColumnBlocks):
            return self._materialiser.for_user(X)
        return getattr(X, "expanded", X)

    def to_state(self) -> dict[str, Any]:
        """Return plain values and arrays from which `from_state` rebuilds the spec."""
        materialiser, outcomes = self._materialiser, self._outcomes
        return {
            "version": _STATE_VERSION,
            "formula": self.formula,
            "sources": [store_source(source) for source in materialiser.sources],
            "terms": list(materialiser.terms),
            "codings": {variable: asdict(coding) for variable, coding in materialiser.codings.items()},
            "suffixes": dict(materialiser.suffixes),
            "fully_coded": sorted(materialiser.fully_coded),
            "response_kind": outcomes.response_kind,
            "response_names": list(outcomes.response_names),
            "responses": [store_source(source) for source in outcomes.responses],
            "offsets": [store_source(source) for source in outcomes.offsets],
            "strata": [store_source(source) for source in outcomes.strata],
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "ModelSpec":
        if state["version"] > _STATE_VERSION:
            raise ValueError("This formula was stored by a later release of hglm. Upgrade hglm to open it.")
        sources, responses, offsets, strata = (
            [restore_source(stored) for stored in state[key]]
            for key in ("sources", "responses", "offsets", "strata")
        )
        codings = {variable: Coding(**fields) for variable, fields in state["codings"].items()}
        materialiser = Materialiser(
            sources, state["terms"], codings, state["suffixes"], set(state["fully_coded"])
        )
        outcomes = Outcomes(state["response_kind"], state["response_names"], responses, offsets, strata)
        return cls(state["formula"], materialiser, outcomes)
