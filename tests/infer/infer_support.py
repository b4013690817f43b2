"""Data for the tests of `infer`, and the same data in each storage."""

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.special import expit

FAMILIES = ("gaussian", "binomial", "poisson")
STORAGES = ("fortran", "float32", "sparse", "mapped", "dask")


def study(family="gaussian", n=400, p=12, seed=0):
    """a0 is a confounder, a1 moves only the treatment, and a2 only the response."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.standard_normal((n, p)), columns=[f"a{j}" for j in range(p)])
    frame.insert(0, "treat", 0.7 * (frame.a0 + frame.a1) + rng.standard_normal(n))
    frame = frame.astype(np.float32).astype(float)
    eta = (0.2 * frame.treat + 0.3 * frame.a0 + 0.6 * frame.a2).to_numpy()
    if family == "gaussian":
        return frame.assign(y=eta + rng.standard_normal(n))
    return frame.assign(
        y=rng.binomial(1, expit(2 * eta)) if family == "binomial" else rng.poisson(np.exp(eta))
    )


def arrays(frame):
    return frame.drop(columns="y").to_numpy(), frame["y"].to_numpy()


def stored(X, storage, folder):
    if storage == "mapped":
        np.save(folder / "x.npy", X)
        return np.load(folder / "x.npy", mmap_mode="r")
    if storage == "dask":
        import dask.array as da

        return da.from_array(X, chunks=(len(X) // 2, -1))
    return {"fortran": np.asfortranarray, "float32": np.float32, "sparse": sp.csr_array}[storage](X)
