"""The columns of the design: their names, their order, and their values on given rows."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from hglm._typing import Array, Mask
from hglm.formula.columns import require_numbers
from hglm.formula.factors import Coding, Factor
from hglm.formula.limits import check_expansion, check_memory
from hglm.formula.messages import listing
from hglm.formula.operations import as_series
from hglm.formula.outcomes import Source, label_of
from hglm.formula.predictors import Reading
from hglm.formula.table import Table
from hglm.formula.terms import Term
from hglm.formula.values import Numbers

# Sparse storage pays when factors add at least this many columns, and most entries are zero.
_FEWEST_SPARSE_COLUMNS = 500
_GREATEST_SPARSE_DENSITY = 0.2


class _Columns(NamedTuple):
    """Some columns, by their stored entries: row i holds `values[i]` in the columns `places[i]`."""

    values: Array
    places: Array | None  # None if every entry is stored
    width: int

    def all_places(self) -> Array:
        return (
            np.broadcast_to(np.arange(self.width), self.values.shape) if self.places is None else self.places
        )

    def times(self, other: "_Columns") -> "_Columns":
        """Multiply each column by each of another's; ours vary fastest, as in R."""
        shape = (len(self.values), self.values.shape[1] * other.values.shape[1])
        values = (self.values[:, None, :] * other.values[:, :, None]).reshape(shape)
        places = None
        if self.places is not None or other.places is not None:
            places = (self.all_places()[:, None, :] + self.width * other.all_places()[:, :, None]).reshape(
                shape
            )
        return _Columns(values, places, self.width * other.width)


def _coded(codes: Array, coding: Coding) -> _Columns:
    width = len(coding.suffixes)
    if coding.matrix is not None:
        return _Columns(coding.matrix[codes], None, width)
    if coding.baseline is None:
        return _Columns(np.ones((len(codes), 1)), codes[:, None], width)
    is_other = codes != coding.baseline
    places = np.where(is_other, codes - (codes > coding.baseline), 0)
    return _Columns(is_other[:, None].astype(np.float64), places[:, None], width)


@dataclass
class Layout:
    """Variables are known by their position in `sources`; those in neither dict are plain numbers."""

    sources: list[Source]
    terms: list[Term]
    codings: dict[int, Coding]
    suffixes: dict[int, list[str]]  # of each numeric expression's columns
    fully_coded: set[tuple[int, int]]  # (term position, factor)

    def __post_init__(self) -> None:
        self._full_codings = {variable: self.codings[variable].full() for _, variable in self.fully_coded}
        self.feature_names: list[str] = []
        self.positions: dict[str, list[int]] = {}
        self._plain_terms: dict[int, int] = {}  # the column of each plain number's main effect
        self._other_terms: list[tuple[int, int]] = []  # the position and first column of each other term
        self._entries_per_row = 0
        labels = [label_of(source) for source in self.sources]
        special = self.codings.keys() | self.suffixes.keys()
        for position, term in enumerate(self.terms):
            start = len(self.feature_names)
            if len(term) == 1 and term[0] not in special:
                label = labels[term[0]]
                self._plain_terms[term[0]] = start
                self.feature_names.append(label)
                self.positions[label] = [start]
            else:
                self._add_term(position, labels)
        self._entries_per_row += len(self._plain_terms)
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

    def _add_term(self, position: int, labels: list[str]) -> None:
        start, term = len(self.feature_names), self.terms[position]
        parts, entries = [], 1
        for variable in term:
            coding = self._coding(position, variable)
            suffixes = coding.suffixes if coding else self.suffixes.get(variable, [""])
            parts.append([labels[variable] + suffix for suffix in suffixes])
            entries *= 1 if coding and coding.matrix is None else len(suffixes)
        check_expansion(0, start - len(self._plain_terms) + math.prod(map(len, parts)))
        names = parts[0]
        for part in parts[1:]:
            names = [f"{name}:{other}" for other in part for name in names]
        self.feature_names += names
        self.positions[":".join([labels[variable] for variable in term])] = list(
            range(start, start + len(names))
        )
        if names:
            self._other_terms.append((position, start))
            self._entries_per_row += entries

    def read(self, table: Table, usable: Mask) -> Reading:
        """Read new rows, in which each variable must be of the kind it was fitted as."""
        in_block = [
            variable
            for variable, source in enumerate(self.sources)
            if isinstance(source, str) and variable not in self.codings
        ]
        return Reading(table, self.sources, in_block, usable)

    def matrix(self, reading: Reading, *, dense: bool = False) -> Any:
        """Return the design on the complete rows: an array, or a sparse one if that pays and is allowed."""
        rows = slice(None) if reading.complete.all() else reading.complete
        block = reading.block[rows]
        n_rows, width = len(block), len(self.feature_names)
        in_block = {variable: at for at, variable in enumerate(reading.in_block)}
        if not self._other_terms and list(self._plain_terms) == reading.in_block:
            return block if block.flags.forc else np.asfortranarray(block)

        values = {variable: self._value(reading, variable)[rows] for variable in reading.values}
        plain = [variable for variable in self._plain_terms if variable in in_block]
        runs = _runs(
            [in_block[variable] for variable in plain], [self._plain_terms[variable] for variable in plain]
        )
        pieces = [(start, _Columns(block[:, at : at + count], None, count)) for at, start, count in runs]
        pieces += [
            (start, _Columns(values[variable], None, 1))
            for variable, start in self._plain_terms.items()
            if variable not in in_block
        ]

        def columns_of_term(position: int) -> _Columns:
            product = None
            for variable in self.terms[position]:
                if coding := self._coding(position, variable):
                    columns = _coded(values[variable], coding)
                else:
                    numbers = block[:, in_block[variable], None] if variable in in_block else values[variable]
                    columns = _Columns(numbers.astype(np.float64, copy=False), None, numbers.shape[1])
                product = columns if product is None else product.times(columns)
            assert product is not None
            return product

        # A generator, so that only one interaction at a time is held beside the design.
        others = ((start, columns_of_term(position)) for position, start in self._other_terms)
        zeros = width - self._entries_per_row
        if not dense and zeros >= _FEWEST_SPARSE_COLUMNS and zeros >= (1 - _GREATEST_SPARSE_DENSITY) * width:
            check_memory(n_rows, self._entries_per_row)
            return _sparse_matrix(sorted([*pieces, *others], key=lambda piece: piece[0]), n_rows)
        check_memory(n_rows, width)
        matrix = np.zeros((n_rows, width), order="F")
        for group in (pieces, others):
            for start, columns in group:
                target = matrix[:, start : start + columns.width]
                if columns.places is None:
                    target[:] = columns.values
                else:
                    np.put_along_axis(target, columns.places, columns.values, axis=1)
        return matrix

    def _value(self, reading: Reading, variable: int) -> Array:
        """Return a factor's codes among its fitted levels, or a numeric variable's matrix."""
        name, value = label_of(self.sources[variable]), reading.values[variable]
        if variable in self.codings:
            factor = Factor.of(value.matrix[:, 0]) if isinstance(value, Numbers) else value
            return self.codings[variable].encode(name, factor, reading.complete)
        if isinstance(value, Factor):
            labels = as_series(value).astype(object)
            value = Numbers(
                require_numbers(name, labels, "It gave numbers when the model was fitted.")[:, None], [""]
            )
        fitted = self.suffixes.get(variable, [""])
        if value.suffixes != fitted:
            raise ValueError(
                f"{name} gives the columns {listing(value.suffixes)}, but was fitted with {listing(fitted)}."
            )
        return value.matrix


def _runs(sources: list[int], targets: list[int]) -> list[tuple[int, int, int]]:
    """Return (source, target, length) for each stretch over which both lists count up by one."""
    if not sources:
        return []
    breaks = np.flatnonzero((np.diff(sources) != 1) | (np.diff(targets) != 1)) + 1
    edges = [0, *breaks.tolist(), len(sources)]
    return [(sources[start], targets[start], stop - start) for start, stop in pairwise(edges)]


def _sparse_matrix(pieces: list[tuple[int, _Columns]], n_rows: int) -> sp.csc_array:
    values = np.hstack([columns.values for _, columns in pieces], dtype=np.float64)
    places = np.hstack([start + columns.all_places() for start, columns in pieces])
    row_starts = values.shape[1] * np.arange(n_rows + 1)
    width = pieces[-1][0] + pieces[-1][1].width
    matrix = sp.csr_array((values.ravel(), places.ravel(), row_starts), shape=(n_rows, width)).tocsc()
    matrix.eliminate_zeros()
    return matrix


def with_zero_rows(matrix: Any, complete: Mask) -> Any:
    """Spread the complete rows' design over all rows, with zeros in the others."""
    if complete.all():
        return matrix
    shape = (len(complete), matrix.shape[1])
    if sp.issparse(matrix):
        return sp.csc_array(
            (matrix.data, np.flatnonzero(complete)[matrix.indices], matrix.indptr), shape=shape
        )
    spread = np.zeros(shape, dtype=matrix.dtype, order="F")
    spread[complete] = matrix
    return spread
