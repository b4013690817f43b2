"""One small matrix interface for dense, sparse, mapped and Dask data. Internal."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from hglm._design.base import Design, Moments
from hglm._design.blocks import ColumnBlocks
from hglm._design.dense import DenseDesign
from hglm._design.sparse import SparseDesign
from hglm._design.workers import Workers

__all__ = ["Design", "Moments", "Workers", "as_design"]


def as_design(X: Any) -> Design:
    """Wrap a two-dimensional NumPy, SciPy sparse or Dask array. Dense data is not copied."""
    if isinstance(X, Design):
        return X
    if isinstance(X, np.ndarray):
        return DenseDesign(X)
    if isinstance(X, ColumnBlocks):
        return SparseDesign(X.tocsc())
    if sp.issparse(X):
        return SparseDesign(X)
    if hasattr(X, "__dask_graph__"):
        from hglm._design.dask import DaskDesign

        return DaskDesign(X)
    raise TypeError(
        f"X must be a NumPy array, a SciPy sparse matrix or a Dask array, not {type(X).__name__}."
    )
