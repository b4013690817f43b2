"""The columns that a path uses, scaled as they are penalised, and their products with each other."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from hglm._design.workers import SERIAL

if TYPE_CHECKING:
    from collections.abc import Callable

    from hglm._design import Design
    from hglm._typing import Floats, Indices

MOST_GATHERED = 1 << 23  # entries held densely at once: 64 MB
FAR = 10  # standard deviations from 0, beyond which a column's uncentred products lose too many digits


class Columns(ABC):
    """Methods take increasing positions among these columns.

    A column may be left uncentred if it is near 0 already, since an intercept absorbs the difference.
    """

    @abstractmethod
    def gather(self, which: Indices) -> Floats:
        """Return some columns densely."""

    @abstractmethod
    def gram(self, which: Indices, weights: Floats) -> Floats:
        """Return the weighted Gram matrix of some columns and, last, a column of ones."""

    @abstractmethod
    def quadratic_form(self, which: Indices, operator: Callable[[Floats], Floats]) -> Floats:
        """Return ``Z' operator(Z)`` for some columns Z."""

    @abstractmethod
    def row_gram(self, which: Indices, scale: Floats) -> Floats:
        """Return the products of the rows, over some columns that are first multiplied by `scale`."""


def read_columns(design: Design, columns: Indices, mean: Floats, sd: Floats, factor: Floats) -> Columns:
    """Return ``(X - mean) * factor`` on some columns; a long design stays in its own storage."""
    if design.shape[0] * columns.size <= MOST_GATHERED:
        return _Gathered((design.gather(columns) - mean[columns]) * factor[columns])
    center = np.zeros(design.shape[1])
    far = columns[np.abs(mean[columns]) > FAR * sd[columns]]
    center[far] = mean[far]
    return _InPlace(design, columns, center, factor)


def _bordered(gram: Floats, sums: Floats, total: float) -> Floats:
    return np.block([[gram, sums[:, None]], [sums, total]])


class _Gathered(Columns):
    def __init__(self, values: Floats) -> None:
        self._values = values

    def gather(self, which: Indices) -> Floats:
        return self._values[:, which]

    def gram(self, which: Indices, weights: Floats) -> Floats:
        root = np.sqrt(weights)
        scaled = self.gather(which)
        scaled *= root[:, None]
        return _bordered(scaled.T @ scaled, root @ scaled, weights.sum())

    def quadratic_form(self, which: Indices, operator: Callable[[Floats], Floats]) -> Floats:
        values = self.gather(which)
        return values.T @ operator(values)

    def row_gram(self, which: Indices, scale: Floats) -> Floats:
        scaled = self.gather(which) * scale
        return scaled @ scaled.T


class _InPlace(Columns):
    def __init__(self, design: Design, columns: Indices, center: Floats, factor: Floats) -> None:
        self._design, self._columns, self._center, self._factor = design, columns, center, factor

    def gather(self, which: Indices) -> Floats:
        columns = self._columns[which]
        return (self._design.gather(columns) - self._center[columns]) * self._factor[columns]

    def _products(self, which: Indices, vectors: Floats) -> Floats:
        vectors = np.ascontiguousarray(vectors)
        return self._design.products(self._center, self._factor, vectors)[self._columns[which]]

    def _cross(self, which: Indices, others: Indices, operator: Callable[[Floats], Floats]) -> Floats:
        width = max(MOST_GATHERED // max(self._design.shape), 1)
        runs = np.split(others, range(width, others.size, width))
        return np.hstack([self._products(which, operator(self.gather(run))) for run in runs])

    def gram(self, which: Indices, weights: Floats) -> Floats:
        columns = self._columns[which]
        gram = self._design.gram(columns, weights, self._center[columns])
        gram *= np.outer(self._factor[columns], self._factor[columns])
        return _bordered(gram, self._products(which, weights[:, None])[:, 0], weights.sum())

    def quadratic_form(self, which: Indices, operator: Callable[[Floats], Floats]) -> Floats:
        return self._cross(which, which, operator)

    def row_gram(self, which: Indices, scale: Floats) -> Floats:
        columns, factor = self._columns[which], np.zeros(self._factor.size)
        factor[columns] = self._factor[columns] * scale
        return self._design.row_gram(self._center, factor, SERIAL)
