"""New rows in a Dask frame whose factors stay coded while each partition is multiplied."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import dask
import dask.array as da
import numpy as np

from hglm._design import as_design
from hglm._design.dask import DaskDesign

if TYPE_CHECKING:
    from scipy.sparse import csc_array

    from hglm._typing import Floats, Indices


def _product(partition: Any, beta: csc_array) -> Floats:
    return as_design(partition).multiply(beta)


class PartitionedDesign(DaskDesign):
    """`expanded` has a chunk for each of the delayed `partitions`. Predicting never computes it."""

    def __init__(self, expanded: da.Array, partitions: list[Any]) -> None:
        super().__init__(expanded)
        self.expanded, self._partitions = expanded, partitions

    def predict(self, beta: csc_array) -> da.Array:
        shared = dask.delayed(beta, traverse=False)
        products = [
            da.from_delayed(dask.delayed(_product)(part, shared), (n, beta.shape[1]), meta=np.empty((0, 0)))
            for part, n in zip(self._partitions, self.expanded.chunks[0], strict=True)
        ]
        return da.concatenate(products)

    def multiply(self, beta: csc_array, rows: Indices | None = None) -> Floats:
        product = self.predict(beta)
        return np.asarray((product if rows is None else product[rows]).compute())
