"""One small matrix interface for dense, sparse, coded, mapped and Dask data."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from hglm._design.base import Design, Moments
from hglm._design.blocks import ColumnBlocks, find_factors
from hglm._design.dense import DenseDesign
from hglm._design.mixed import MixedDesign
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
        plain = (
            X.plain
            if X.plain is None
            else SparseDesign(X.plain)
            if sp.issparse(X.plain)
            else as_design(X.plain)
        )
        return MixedDesign(X, plain)
    if sp.issparse(X):
        design = SparseDesign(X)
        blocks = find_factors(design.X)
        return design if blocks is None else as_design(blocks)
    if hasattr(X, "__dask_graph__"):
        from hglm._design.dask import DaskDesign

        return DaskDesign(X)
    raise TypeError(
        f"X must be a NumPy array, a SciPy sparse matrix or a Dask array, not {type(X).__name__}."
    )
