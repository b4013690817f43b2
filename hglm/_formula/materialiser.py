"""The columns of the design: their names, their order, and their values on given rows."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from hglm._design.blocks import Coded, ColumnBlocks
from hglm._formula.codings import Coding
from hglm._formula.factors import Factor
from hglm._formula.interactions import CodedFactor, coded_parts, row_products
from hglm._formula.operations import as_series
from hglm._formula.outcomes import Source, label_of
from hglm._formula.predictors import Reading
from hglm._formula.terms import Term
from hglm._formula.values import Numbers
from hglm._frames.columns import require_numbers
from hglm._frames.limits import check_expansion, check_memory
from hglm._frames.messages import listing
from hglm._frames.numeric import consecutive_spans, take_rows
from hglm._frames.table import Table
from hglm._typing import Array, Indices, Mask

# Factors whose columns hold fewer entries than this are written out: codes would save nothing.
FEWEST_CODED_ENTRIES = 50_000
# A user who asks for the columns gets them sparse if each row has this many zeros, and they are this share.
_FEWEST_SPARSE_ZEROS = 500
_LEAST_SPARSITY = 0.8
_PIECE_SIZE = 1 << 16  # entries copied at a time, so that dropping rows needs no second copy of X


@dataclass
class Materialiser:
    """Variables are known by their position in `sources`; those in neither dict are plain numbers."""

    sources: list[Source]
    terms: list[Term]
    codings: dict[int, Coding]
    suffixes: dict[int, list[str]]  # of each numeric expression's columns
    fully_coded: set[tuple[int, int]]  # (term position, factor)

    def __post_init__(self) -> None:
        self._full_codings = {variable: self.codings[variable].full() for _, variable in self.fully_coded}
        self.feature_names: list[str] = []
        self._edges: list[int] = []  # each term's first column, and then the end
        self._main_effects: dict[int, int] = {}  # the column of each plain number's main effect
        self._numeric_terms: list[int] = []  # the other terms that codes cannot shorten
        self._factor_terms: list[int] = []
        self._zeros_per_row = 0
        self._labels = [source if isinstance(source, str) else source.text for source in self.sources]
        special = self.codings.keys() | self.suffixes.keys()
        for position, term in enumerate(self.terms):
            self._edges.append(len(self.feature_names))
            if len(term) == 1 and term[0] not in special:
                self._main_effects[term[0]] = self._edges[-1]
                self.feature_names.append(self._labels[term[0]])
            else:
                self._add_term(position)
        self._edges.append(len(self.feature_names))
        self._coded_width = sum(len(self._span(position)) for position in self._factor_terms)
        self.plain_width = len(self.feature_names) - self._coded_width
        if len(set(self.feature_names)) < len(self.feature_names):
            repeated = [name for name, count in Counter(self.feature_names).items() if count > 1]
            raise ValueError(
                f"Two columns of the design would be named {listing(repeated)}. Rename a column or level."
            )

    def _coding(self, position: int, variable: int) -> Coding | None:
        return (
            self._full_codings[variable]
            if (position, variable) in self.fully_coded
            else self.codings.get(variable)
        )

    def _span(self, position: int) -> range:
        return range(self._edges[position], self._edges[position + 1])

    def _add_term(self, position: int) -> None:
        parts, entries, factor_columns = [], 1, 1
        for variable in self.terms[position]:
            coding = self._coding(position, variable)
            suffixes = coding.suffixes if coding else self.suffixes.get(variable, [""])
            parts.append([self._labels[variable] + suffix for suffix in suffixes])
            entries *= 1 if coding and coding.is_indicators else len(suffixes)
            factor_columns *= len(suffixes) if coding else 1
        check_expansion(0, len(self.feature_names) - len(self._main_effects) + math.prod(map(len, parts)))
        names = parts[0]
        for part in parts[1:]:
            names = [f"{name}:{other}" for other in part for name in names]
        if names:
            self.feature_names += names
            (self._factor_terms if factor_columns > 1 else self._numeric_terms).append(position)
            self._zeros_per_row += len(names) - entries

    def columns_by_term(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for position, term in enumerate(self.terms):
            columns.setdefault(":".join(map(self._labels.__getitem__, term)), []).extend(self._span(position))
        return columns

    def read(self, table: Table, usable: Mask) -> Reading:
        """Read new rows, in which each variable must be of the kind it was fitted as."""
        in_block = [
            variable
            for variable, source in enumerate(self.sources)
            if isinstance(source, str) and variable not in self.codings
        ]
        return Reading(table, self.sources, in_block, usable, self.codings)

    def keeps_codes(self, n_rows: int) -> bool:
        return n_rows * self._coded_width >= FEWEST_CODED_ENTRIES

    def coded_bytes_per_row(self) -> int:
        """Return the size of a row of the factor terms: a code each, and a number for each part."""
        size = 0
        for position in self._factor_terms:
            numeric = [variable for variable in self.terms[position] if variable not in self.codings]
            parts = math.prod(len(self.suffixes.get(variable, [""])) for variable in numeric)
            size += 4 + (8 * parts if numeric else 0)
        return size

    def matrix(self, reading: Reading, *, all_rows: bool = False) -> Array | sp.csc_array | ColumnBlocks:
        """Return the design on the complete rows, or on all rows, with finite numbers in the others."""
        rows = _Rows(self, reading, all_rows)
        if sp.issparse(reading.block):
            plain = self._sparse(rows)
            if not self._factor_terms:
                return plain
            return self.column_blocks(rows.count, plain, self._compact(rows, with_plain=False)[1])
        if not self.keeps_codes(rows.count):
            return self._dense(rows, with_factors=True)
        check_memory(rows.count, self.plain_width + self.coded_bytes_per_row() // 8)
        return self.column_blocks(rows.count, *self._compact(rows))

    def dense(self, reading: Reading, *, all_rows: bool = False, with_factors: bool = True) -> Array:
        """Return the design with its factors written out, or without their columns."""
        return self._dense(_Rows(self, reading, all_rows), with_factors)

    def compact(
        self, reading: Reading, *, all_rows: bool, with_plain: bool
    ) -> tuple[Array | None, dict[int, Array]]:
        """Return what `column_blocks` needs, in a form in which partitions can be stacked."""
        return self._compact(_Rows(self, reading, all_rows), with_plain)

    def _compact(self, rows: "_Rows", with_plain: bool = True) -> tuple[Array | None, dict[int, Array]]:
        plain = None
        if with_plain and self.plain_width:
            plain = np.asfortranarray(self._dense(rows, with_factors=False), dtype=np.float64)
        variables = {variable for position in self._factor_terms for variable in self.terms[position]}
        return plain, {variable: rows.values(variable) for variable in variables}

    def column_blocks(self, n_rows: int, plain: Any, values: Mapping[int, Array]) -> ColumnBlocks:
        """Join the plain columns to the factor terms, given the codes or numbers of their variables."""
        coded: list[Coded] = []
        coded_columns: list[Indices] = []
        is_plain = np.ones(len(self.feature_names), dtype=bool)
        for position in self._factor_terms:
            span = self._span(position)
            is_plain[span.start : span.stop] = False
            variables = [
                CodedFactor(values[variable], coding.sparse_factors())
                if (coding := self._coding(position, variable))
                else values[variable]
                for variable in self.terms[position]
            ]
            for part, columns in coded_parts(variables):
                coded.append(part)
                coded_columns.append(span.start + columns)
        return ColumnBlocks((n_rows, len(is_plain)), plain, np.flatnonzero(is_plain), coded, coded_columns)

    def for_user(self, design: Array | ColumnBlocks) -> Array | sp.csc_array:
        """Write out a design for someone who asks to see it; it is sparse if it is mostly zeros."""
        if isinstance(design, ColumnBlocks) and sp.issparse(design.plain):
            return design.tocsc()
        if self._zeros_per_row >= max(_FEWEST_SPARSE_ZEROS, _LEAST_SPARSITY * design.shape[1]):
            check_memory(design.shape[0], design.shape[1] - self._zeros_per_row)
            return design.tocsc() if isinstance(design, ColumnBlocks) else sp.csc_array(design)
        if not isinstance(design, ColumnBlocks):
            return design
        check_memory(*design.shape)
        matrix = np.empty(design.shape, order="F")
        if design.plain is not None:
            matrix[:, design.plain_columns] = design.plain
        for part, columns in zip(design.coded, design.coded_columns, strict=True):
            matrix[:, columns] = functools.reduce(sp.csr_array.dot, part.coding, part.indicators()).toarray()
        return matrix

    def _dense(self, rows: "_Rows", with_factors: bool) -> Array:
        reading = rows.reading
        others = self._numeric_terms + (self._factor_terms if with_factors else [])
        is_only_block = not others and list(self._main_effects) == reading.in_block
        is_contiguous = isinstance(reading.block, np.ndarray) and reading.block.flags.forc
        if is_only_block and is_contiguous and reading.complete.all():
            return reading.block

        width = len(self.feature_names) if with_factors else self.plain_width
        check_memory(rows.count, width)
        place = self._places([] if with_factors else self._factor_terms)
        matrix = np.empty((rows.count, width), reading.block.dtype if is_only_block else np.float64, "F")
        origins = [rows.place_in_block[variable] for variable in self._main_effects]
        targets = place[list(self._main_effects.values())].tolist()
        step = max(_PIECE_SIZE // max(len(reading.complete), 1), 8)
        for start, stop in consecutive_spans(origins, targets):
            for at in range(start, stop, step):
                count = min(step, stop - at)
                piece = rows.block_columns(origins[at], count)
                matrix[:, targets[at] : targets[at] + count] = take_rows(piece, rows.positions)
        for position in others:
            columns, first = self._term_columns(rows, position), place[self._edges[position]]
            matrix[:, first : first + columns.shape[1]] = columns
        matrix[rows.blank] = 0
        return matrix

    def _sparse(self, rows: "_Rows") -> sp.csc_array:
        """Return the plain columns of a frame whose numbers are sparse."""
        block = rows.reading.block[:, [rows.place_in_block[variable] for variable in self._main_effects]]
        if rows.positions is not None:
            block = block[rows.positions]
        block.data[np.isin(block.indices, rows.blank)] = 0
        others = [sp.csc_array(self._term_columns(rows, position)) for position in self._numeric_terms]
        columns = [*self._main_effects.values(), *itertools.chain(*map(self._span, self._numeric_terms))]
        return sp.csc_array(sp.hstack([block, *others], format="csc"))[:, np.argsort(columns)]

    def _term_columns(self, rows: "_Rows", position: int) -> Array:
        parts = [
            coding.columns(rows.values(variable))
            if (coding := self._coding(position, variable))
            else rows.values(variable)
            for variable in self.terms[position]
        ]
        return functools.reduce(row_products, parts)

    def _places(self, left_out: Iterable[int]) -> Indices:
        """Return where each column stands once some terms are left out."""
        is_kept = np.ones(len(self.feature_names), dtype=bool)
        for position in left_out:
            is_kept[self._edges[position] : self._edges[position + 1]] = False
        return np.cumsum(is_kept) - 1


class _Rows:
    """The rows of a reading that the design has: the complete ones, or all with the others `blank`."""

    def __init__(self, materialiser: Materialiser, reading: Reading, all_rows: bool) -> None:
        self.reading = reading
        incomplete = np.flatnonzero(~reading.complete)
        self.positions = np.flatnonzero(reading.complete) if incomplete.size and not all_rows else None
        self.blank = incomplete if all_rows else incomplete[:0]
        self.count = len(reading.complete if self.positions is None else self.positions)
        self.place_in_block = dict(zip(reading.in_block, itertools.count()))
        self._values = {
            variable: self._taken(_fitted_value(materialiser, reading, variable))
            for variable in reading.values
        }

    def values(self, variable: int) -> Array:
        """Return a factor's codes, or a numeric variable's columns in Fortran order."""
        if variable not in self._values:
            self._values[variable] = self._taken(self.block_columns(self.place_in_block[variable], 1))
        return self._values[variable]

    def block_columns(self, first: int, count: int) -> Array:
        columns = self.reading.block[:, first : first + count]
        return columns if isinstance(columns, np.ndarray) else columns.toarray()

    def _taken(self, values: Array) -> Array:
        if values.ndim == 1:
            return values if self.positions is None else values[self.positions]
        values = np.asfortranarray(take_rows(values, self.positions), dtype=np.float64)
        if self.blank.size:
            values = values.copy(order="F")
            values[self.blank] = 0
        return values


def _fitted_value(materialiser: Materialiser, reading: Reading, variable: int) -> Array:
    """Return a factor's codes among its fitted levels, or a numeric variable's matrix."""
    name, value = label_of(reading.sources[variable]), reading.values[variable]
    if variable in materialiser.codings:
        factor = Factor.of(value.matrix[:, 0]) if isinstance(value, Numbers) else value
        return materialiser.codings[variable].encode(name, factor, reading.complete)
    if isinstance(value, Factor):
        labels = as_series(value).astype(object)
        value = Numbers(
            require_numbers(name, labels, "It gave numbers when the model was fitted.")[:, None], [""]
        )
    fitted = materialiser.suffixes.get(variable, [""])
    if value.suffixes != fitted:
        raise ValueError(
            f"{name} gives the columns {listing(value.suffixes)}, but was fitted with {listing(fitted)}."
        )
    return value.matrix
