"""What the path driver may ask of X. Each operation is at most one pass over it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hglm._core import tuning
from hglm._design.workers import SERIAL, Workers

if TYPE_CHECKING:
    from scipy.sparse import csc_array

    from hglm._core.matrix.block import Block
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


def precision_of(dtype: np.dtype) -> float:
    """Return the relative spread that rounding alone gives a constant. Float32 has few digits to spare."""
    return float(
        np.finfo(np.float32).eps if dtype == np.float32 else tuning.CONSTANT_ULPS * np.finfo(float).eps
    )


def mean_and_sd(
    origin: Floats, first: Floats, second: Floats, precision: Floats | float
) -> tuple[Floats, Floats]:
    """Take the weighted means of d and d^2, for d = x - origin. The deviation is NaN if they are not finite,
    and exactly 0 where it could be rounding error: of this sum, or, up to `precision` of the mean, of the
    data.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        mean, variance = origin + first, second - first * first
        sd = np.sqrt(variance)
        is_constant = (variance <= tuning.CONSTANT_VARIANCE * second) | (sd <= precision * np.abs(mean))
        return mean, np.where(is_constant, 0 * second, sd)


class Design(ABC):
    """A standardised column is ``(x - center) * factor``; no operation forms them all at once.

    The attributes and the first few methods say what it can do, so that no caller need ask what it is.
    """

    shape: tuple[int, int]
    in_memory = True
    is_expanded = True  # `gather` gives no more numbers than are stored
    rounds_products = False  # `products` takes float32 vectors, and is faster for it
    gram_columns = 0  # the most columns for which `grams` is worth its cost
    precision = precision_of(np.dtype(float))  # a smaller relative spread is rounding error

    @property
    def entries_per_column(self) -> int:
        return self.shape[0]

    def prefers_all_columns(self, n_active: int) -> bool:
        """Whether choosing candidates would save nothing, however many columns there are."""
        return False

    def is_cheap_to_round(self) -> bool:
        """Whether a float32 copy of it all is so small that folds may as well share one for their checks."""
        return False

    def shares_block(self) -> bool:
        """Whether one block of all the columns should serve every fold."""
        return False

    def are_disjoint(self, columns: Indices) -> bool:
        """Whether it is known that no two of these are non-zero in the same row."""
        return False

    def moments(self, weights: Floats, vector: Floats, workers: Workers) -> Moments:
        """Return the column statistics, for weights that sum to 1."""
        origin = self.origin(np.array([weights.argmax()]))
        first, second, product = self.raw_moments(origin, weights, vector, workers)
        with np.errstate(invalid="ignore"):
            return Moments(
                *mean_and_sd(origin, first, second, self.precision), product - first * vector.sum()
            )

    def affordable_center(self, mean: Floats, sd: Floats) -> Floats:
        """Return what to centre the columns on, if there is an intercept to make up the difference."""
        return mean

    def multiply(self, beta: csc_array, rows: Indices | None = None) -> Floats:
        """Return ``X[rows] @ beta``, reading only the columns that `beta` uses."""
        used = rows_in_use(beta)
        if not used.size:
            return np.zeros((self.shape[0] if rows is None else len(rows), beta.shape[1]))
        return self.multiply_columns(used, np.ascontiguousarray(beta[used].toarray(), dtype=float), rows)

    def predict(self, beta: csc_array) -> Any:
        """Return ``X @ beta``, as lazily as X itself is."""
        return self.multiply(beta)

    def packing_order(self, columns: Indices) -> Indices:
        """Return increasing columns in the order that `block` should be given them."""
        return columns

    def gram(self, columns: Indices, weights: Floats, center: Floats | None = None) -> Floats:
        """Return the weighted Gram matrix of some increasing columns, less `center`."""
        center = np.zeros(len(columns)) if center is None else center
        everywhere, ones = np.zeros(self.shape[1]), np.ones(self.shape[1])
        everywhere[columns] = center
        gram, width = np.empty((len(columns), len(columns))), 1 + tuning.PANEL_ENTRIES // self.shape[0]
        for start in range(0, len(columns), width):
            run = slice(start, start + width)
            panel = (self.gather(columns[run]) - center[run]) * weights[:, None]
            gram[:, run] = self.products(everywhere, ones, panel)[columns]
        return gram

    def grams(
        self, center: Floats, extra: Floats, weights: Floats | None, groups: Indices | None, workers: Workers
    ) -> Floats:
        """Return ``[X - center, extra]``'s weighted Gram matrix by group of rows. See `gram_columns`."""
        raise NotImplementedError

    def group_grams(
        self, columns: Indices, starts: Indices, center: Floats, weights: Floats, workers: Workers
    ) -> Floats:
        """Return `gram` of each run of the columns that `starts` marks, flattened and joined."""
        parts, first = [], 0
        while first + 1 < len(starts):  # several small groups to a call
            last = max(starts.searchsorted(starts[first] + tuning.FEWEST_CANDIDATES, "right") - 1, first + 1)
            run = slice(starts[first], starts[last])
            order = np.argsort(columns[run])
            gram, place = self.gram(columns[run][order], weights, center[run][order]), np.argsort(order)
            parts += [
                gram[np.ix_(own, own)].ravel()
                for own in np.split(place, starts[first + 1 : last] - run.start)
            ]
            first = last
            workers.report()
        return np.concatenate(parts)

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
    def raw_moments(self, origin: Floats, weights: Floats, vector: Floats, workers: Workers) -> Floats:
        """Return the sums of w d, w d^2 and v d, for d = X - origin, as three rows."""

    @abstractmethod
    def multiply_columns(self, columns: Indices, coefficients: Floats, rows: Indices | None) -> Floats:
        """Return ``X[rows][:, columns] @ coefficients``."""
