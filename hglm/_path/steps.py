"""Solutions, in the solver's units."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hglm._core.solver.records import RECORD

if TYPE_CHECKING:
    from hglm._typing import Array, Floats, Indices, Mask

NO_COLUMNS = np.empty(0, dtype=np.intp)
LAST = slice(-1, None)


class Steps(NamedTuple):
    """Consecutive solutions, which are zero outside `columns`."""

    records: Array  # of the kernels' RECORD type
    columns: Indices
    intercepts: Floats  # (steps, K)
    coefficients: Floats  # (steps, columns, K)

    def take(self, steps: slice | Mask) -> Steps:
        """Return some of the steps, with only the columns that they use."""
        coefficients = self.coefficients[steps]
        used = coefficients.any(axis=(0, 2))
        coefficients = coefficients if used.all() else coefficients[:, used]
        return Steps(self.records[steps], self.columns[used], self.intercepts[steps], coefficients)

    def on(self, columns: Indices) -> Floats:
        """Return the coefficients on a sorted superset of the columns."""
        steps, _, responses = self.coefficients.shape
        spread = np.zeros((steps, len(columns), responses))
        spread[:, np.searchsorted(columns, self.columns)] = self.coefficients
        return spread

    def at(self, lambdas: Floats) -> Steps:
        """Return this one step as the solution at each of some lambdas."""
        first = np.zeros(len(lambdas), dtype=np.intp)
        records = self.records[first]
        records["lambda"] = lambdas
        return Steps(records, self.columns, self.intercepts[first], self.coefficients[first])

    @property
    def stop(self) -> int:
        """Why the last step ends the path, if it does."""
        return int(self.records["stop"][-1]) if len(self.records) else 0


def intercept_only(intercepts: Floats) -> Steps:
    records = np.zeros(1, dtype=RECORD)
    records["convex"] = True
    return Steps(records, NO_COLUMNS, intercepts[None], np.empty((1, 0, len(intercepts))))


def join(parts: list[Steps]) -> Steps:
    if len(parts) == 1:
        return parts[0]
    columns = union(*(part.columns for part in parts))
    records = np.concatenate([part.records for part in parts], dtype=RECORD)
    coefficients, start = np.zeros((len(records), len(columns), parts[0].coefficients.shape[2])), 0
    for part in parts:
        steps = slice(start, start + len(part.records))
        coefficients[steps, columns.searchsorted(part.columns)] = part.coefficients
        start = steps.stop
    return Steps(records, columns, np.concatenate([part.intercepts for part in parts]), coefficients)


def union(*sets: Indices) -> Indices:
    """Merge sorted sets; NumPy's own functions would hash them, which is several times slower."""
    merged = np.sort(np.concatenate(sets), kind="stable")
    return np.concatenate([merged[:1], merged[1:][merged[1:] > merged[:-1]]])
