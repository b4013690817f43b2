"""What the path driver may ask of X. Each operation is at most one pass over it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hglm._core.columns import centre_moments
from hglm._design.workers import SERIAL, Workers

if TYPE_CHECKING:
    from scipy.sparse import csc_array

    from hglm._core.block import Block
    from hglm._typing import Array, Floats, Indices


class Moments(NamedTuple):
    """By column. The mean and standard deviation are NaN where X is not finite."""

    mean: Floats
    sd: Floats
    product: Floats  # of the centred column with the given vector


def rows_in_use(beta: csc_array) -> Indices:
    is_used = np.zeros(beta.shape[0], dtype=bool)
    is_used[beta.indices[: beta.indptr[-1]]] = True
    return np.flatnonzero(is_used)


class Design(ABC):
    """A standardised column is ``(x - center) * factor``; no operation forms them all at once."""

    shape: tuple[int, int]
    in_memory = True
    is_sparse = False

    def moments(self, weights: Floats, vector: Floats, workers: Workers) -> Moments:
        """Return the column statistics, for weights that sum to 1."""
        origin = self.origin(np.array([weights.argmax()]))
        return Moments(
            *centre_moments(origin, self._raw_moments(origin, weights, vector, workers), vector.sum())
        )

    def affordable_center(self, mean: Floats, sd: Floats) -> Floats:
        """Return what to centre the columns on, if there is an intercept to make up the difference."""
        return mean

    def multiply(self, beta: csc_array, rows: Indices | None = None) -> Floats:
        """Return ``X[rows] @ beta``, reading only the columns that `beta` uses."""
        used = rows_in_use(beta)
        if not used.size:
            return np.zeros((self.shape[0] if rows is None else len(rows), beta.shape[1]))
        return self._multiply(used, np.ascontiguousarray(beta[used].toarray(), dtype=float), rows)

    def predict(self, beta: csc_array) -> Any:
        """Return ``X @ beta``, as lazily as X itself is."""
        return self.multiply(beta)

    def packing_order(self, columns: Indices) -> Indices:
        """Return increasing columns in the order that `block` should be given them."""
        return columns

    def streams(self, n_columns: int, rounded: bool = False) -> bool:
        """Whether a block of this many columns would read them where they lie, instead of packing them."""
        return False

    @abstractmethod
    def gather(self, columns: Indices, workers: Workers = SERIAL) -> Array:
        """Return a few columns, in increasing order, as a dense array."""

    @abstractmethod
    def origin(self, rows: Indices) -> Floats:
        """Return a typical value of each column, from these rows. Sums about it do not cancel."""

    @abstractmethod
    def products(self, center: Floats, factor: Floats, vectors: Array, workers: Workers = SERIAL) -> Array:
        """Return the (p, m) products of the standardised columns with (n, m) vectors.

        Float32 vectors allow float32 arithmetic, after centring.
        """

    @abstractmethod
    def row_gram(self, center: Floats, factor: Floats, workers: Workers) -> Floats:
        """Return the (n, n) products of the standardised rows."""

    @abstractmethod
    def block(
        self,
        columns: Indices,
        center: Floats,
        factor: Floats,
        intercept: bool,
        workers: Workers,
        rounded: bool,
    ) -> Block:
        """Hand some standardised columns to the kernels; `rounded` allows float32 where that is faster."""

    @abstractmethod
    def _raw_moments(self, origin: Floats, weights: Floats, vector: Floats, workers: Workers) -> Floats:
        """Return the sums of w d, w d^2 and v d, for d = X - origin, as three rows."""

    @abstractmethod
    def _multiply(self, columns: Indices, coefficients: Floats, rows: Indices | None) -> Floats:
        """Return ``X[rows][:, columns] @ coefficients``."""
