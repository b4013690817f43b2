"""One table of numbers and factors, in each storage that the solver has a block for."""

from contextlib import contextmanager

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from solver_truth import respond

from hglm._core import tuning
from hglm._design import dense
from hglm._formula import materialiser

# The block that each storage is solved on.
BLOCKS = {
    "dense": "dense",
    "sparse": "sparse",
    "frame": "coded",
    "dummies": "coded",
    "view": "view",
    "dask": "remote",
}


def table(family, n=160, levels=(4, 12), numbers=4, seed=0):
    """Return a frame, its model matrix, each column's term, and a response."""
    rng = np.random.default_rng(seed)
    plain = rng.standard_normal((n, numbers)) + rng.standard_normal((n, 1))
    frame, columns = pd.DataFrame(plain).add_prefix("x"), [plain]
    for k, count in enumerate(levels):
        codes = rng.permutation(n) % count
        frame[f"f{k}"] = pd.Categorical(codes)
        columns.append(np.eye(count)[codes][:, 1:])
    X = np.hstack(columns)
    terms = np.arange(numbers + len(levels)).repeat([1] * numbers + [count - 1 for count in levels])
    return frame, X, terms, respond(family, X, seed)


def with_response(frame, y, family, right="."):
    """Return the formula and data."""
    columns = {f"y{k}": column for k, column in enumerate(y.reshape(len(y), -1).T)}
    left = ", ".join(columns)
    left = left if y.ndim == 1 else f"Surv({left})" if family == "cox" else f"cbind({left})"
    return f"{left} ~ {right}", frame.assign(**columns)


@contextmanager
def stored(storage, frame, X, y, family):
    """Yield hglm's first two arguments, while test-sized data is treated as large data of that storage is."""
    with pytest.MonkeyPatch.context() as patch, dask.config.set(scheduler="synchronous"):
        patch.setattr(tuning, "SMALL_EXPANSION", 0)
        patch.setattr(materialiser, "FEWEST_CODED_ENTRIES", 0)
        if storage == "view":
            patch.setattr(dense, "ALWAYS_PACKED", 0)
        if storage == "dummies":
            patch.setattr(tuning, "FEWEST_CODED_ROWS", 0)
        if storage == "frame":
            yield with_response(frame, y, family)
        elif storage == "dask":
            yield da.from_array(X, chunks=(len(X) // 2 + 1, -1)), y
        else:
            yield sp.csc_array(X) if storage in ("sparse", "dummies") else X, y
