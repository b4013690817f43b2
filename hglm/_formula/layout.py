"""The columns of the design: their names, their order, and their values on given rows."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from hglm._formula.factors import Coding, Factor
from hglm._formula.operations import as_series
from hglm._formula.outcomes import Source, label_of
from hglm._formula.predictors import Reading
from hglm._formula.terms import Term
from hglm._formula.values import Numbers
from hglm._frames.blocks import runs, take_rows
from hglm._frames.columns import require_numbers
from hglm._frames.limits import check_expansion, check_memory
from hglm._frames.messages import listing
from hglm._frames.table import Table
from hglm._typing import Array, Mask

# Sparse storage pays when factors add at least this many columns, and most entries are zero.
_FEWEST_SPARSE_COLUMNS = 500
_LEAST_SPARSITY = 0.8
_PIECE_SIZE = 1 << 16  # entries copied at a time, so that dropping rows needs no second copy of X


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
        self._starts: list[int] = []  # each term's first column
        self._plain_terms: dict[int, int] = {}  # the column of each plain number's main effect
        self._other_terms: list[int] = []
        self._entries_per_row = 0
        self._labels = [source if isinstance(source, str) else source.text for source in self.sources]
        special = self.codings.keys() | self.suffixes.keys()
        for position, term in enumerate(self.terms):
            self._starts.append(len(self.feature_names))
            if len(term) == 1 and term[0] not in special:
                self._plain_terms[term[0]] = self._starts[-1]
                self.feature_names.append(self._labels[term[0]])
            else:
                self._add_term(position)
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

    def _add_term(self, position: int) -> None:
        parts, entries = [], 1
        for variable in self.terms[position]:
            coding = self._coding(position, variable)
            suffixes = coding.suffixes if coding else self.suffixes.get(variable, [""])
            parts.append([self._labels[variable] + suffix for suffix in suffixes])
            entries *= 1 if coding and coding.matrix is None else len(suffixes)
        check_expansion(0, len(self.feature_names) - len(self._plain_terms) + math.prod(map(len, parts)))
        names = parts[0]
        for part in parts[1:]:
            names = [f"{name}:{other}" for other in part for name in names]
        if names:
            self.feature_names += names
            self._other_terms.append(position)
            self._entries_per_row += entries

    def columns_by_term(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for term, edges in zip(
            self.terms, itertools.pairwise([*self._starts, len(self.feature_names)]), strict=True
        ):
            columns.setdefault(":".join(map(self._labels.__getitem__, term)), []).extend(range(*edges))
        return columns

    def read(self, table: Table, usable: Mask) -> Reading:
        """Read new rows, in which each variable must be of the kind it was fitted as."""
        in_block = [
            variable
            for variable, source in enumerate(self.sources)
            if isinstance(source, str) and variable not in self.codings
        ]
        return Reading(table, self.sources, in_block, usable, self.codings)

    def matrix(self, reading: Reading, *, all_rows: bool = False, dense: bool = False) -> Any:
        """Return the design on the complete rows, or on all rows with zeros in the incomplete ones.

        It is a sparse array if that pays, unless `dense` forbids it.
        """
        incomplete = np.flatnonzero(~reading.complete)
        rows = np.flatnonzero(reading.complete) if incomplete.size and not all_rows else None
        blank = incomplete if all_rows else incomplete[:0]
        is_only_block = not self._other_terms and list(self._plain_terms) == reading.in_block
        if is_only_block and not incomplete.size and reading.block.flags.forc:
            return reading.block

        n_rows, width = len(reading.complete if rows is None else rows), len(self.feature_names)
        zeros = width - self._entries_per_row
        is_sparse = not dense and zeros >= max(_FEWEST_SPARSE_COLUMNS, _LEAST_SPARSITY * width)
        check_memory(n_rows, self._entries_per_row if is_sparse else width)
        pieces = self._pieces(reading, rows)
        with np.errstate(invalid="ignore"):  # an incomplete row may hold anything until it is blanked
            if is_sparse:
                return _sparse_matrix(list(pieces), (n_rows, width), blank)
            matrix = np.zeros((n_rows, width), reading.block.dtype if is_only_block else np.float64, "F")
            for start, columns in pieces:
                target = matrix[:, start : start + columns.width]
                if columns.places is None:
                    target[:] = columns.values
                else:
                    np.put_along_axis(target, columns.places, columns.values, axis=1)
        matrix[blank] = 0
        return matrix

    def _pieces(self, reading: Reading, rows: Array | None) -> Iterator[tuple[int, _Columns]]:
        """Yield the design's columns a few at a time, each with the position of the first."""
        in_block = dict(zip(reading.in_block, itertools.count()))
        origins, targets = (
            [in_block[variable] for variable in self._plain_terms],
            [*self._plain_terms.values()],
        )
        step = max(_PIECE_SIZE // max(len(reading.block), 1), 8)
        for start, stop in runs(origins, targets):
            for at in range(start, stop, step):
                count = min(step, stop - at)
                piece = take_rows(reading.block[:, origins[at] : origins[at] + count], rows)
                yield targets[at], _Columns(piece, None, count)

        values = {variable: self._value(reading, variable) for variable in reading.values}

        def columns(position: int, variable: int) -> _Columns:
            found = reading.block[:, in_block[variable], None] if variable in in_block else values[variable]
            found = found if rows is None else found[rows]
            if coding := self._coding(position, variable):
                return _coded(found, coding)
            return _Columns(found.astype(np.float64, copy=False), None, found.shape[1])

        for position in self._other_terms:
            parts = [columns(position, variable) for variable in self.terms[position]]
            yield self._starts[position], functools.reduce(_Columns.times, parts)

    def _value(self, reading: Reading, variable: int) -> Array:
        """Return a factor's codes among its fitted levels, or a numeric variable's matrix."""
        name, value = label_of(self.sources[variable]), reading.values[variable]
        if variable in self.codings:
            factor = Factor.of(value.matrix[:, 0]) if isinstance(value, Numbers) else value
            return self.codings[variable].encode(name, factor, reading.complete).clip(min=0)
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


def _sparse_matrix(pieces: list[tuple[int, _Columns]], shape: tuple[int, int], blank: Array) -> sp.csc_array:
    values = np.hstack([columns.values for _, columns in pieces], dtype=np.float64)
    values[blank] = 0
    places = np.hstack([start + columns.all_places() for start, columns in pieces])
    row_starts = values.shape[1] * np.arange(shape[0] + 1)
    matrix = sp.csr_array((values.ravel(), places.ravel(), row_starts), shape=shape).tocsc()
    matrix.eliminate_zeros()
    return matrix
