# %% [markdown]
# # Large data
#
# hglm reads X where it lies, a block at a time, so the same call fits a sparse matrix, a file on disk or a
# Dask array. The data here is simulated, and kept small so that the page runs in seconds.
# [The large-data manual](../docs/large-data.md) covers costs at scale.

# %%
import tempfile
from pathlib import Path

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

from hglm import cv, hglm

rng = np.random.default_rng(0)

# %% [markdown]
# ## A sparse matrix
#
# Standardising does not fill in the zeros. `dfmax` ends the path once the model is as large as you could use,
# which spares its dearest steps.

# %%
words = sparse.random_array((5_000, 20_000), density=0.002, format="csc", random_state=rng)
rating = words[:, :10] @ np.full(10, 5.0) + rng.normal(size=5_000)
fit = hglm(words, rating, dfmax=50)
print(fit.summary().tail(3).round(3))
print("stopped by", fit.stop_reason)

# %% [markdown]
# ## A mapped file
#
# Genotypes fit in one byte each. A mapped array keeps its dtype and its order, and is never converted whole.
# Of these 20,000 markers, five affect the trait.

# %%
folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
file = Path(folder.name) / "genotypes.npy"
np.save(file, rng.integers(0, 3, size=(500, 20_000), dtype=np.int8))

genotypes = np.load(file, mmap_mode="r")
causal = [100, 2_500, 7_000, 12_345, 19_000]
trait = genotypes[:, causal] @ np.array([1.0, -0.8, 0.7, -0.6, 0.5]) + rng.normal(size=500)

best = cv.hglm(genotypes, trait, nfolds=5, nlambda=40, lambda_min_ratio=0.1)
print(best.coef().drop("(Intercept)").sort_values(key=abs, ascending=False).head(7).round(3).to_string())

# %% [markdown]
# The plot names the largest coefficients, and draws the rest in grey.

# %% Five markers stand out from 20,000
best.fit.plot()
plt.show()
folder.cleanup()

# %% [markdown]
# ## A Dask array
#
# The work runs on whichever scheduler or `distributed.Client` is active, and predictions stay lazy. A Dask
# DataFrame works with a formula, as in `hglm("y ~ .", dd.read_parquet(...))`.

# %%
X = da.random.default_rng(0).normal(size=(100_000, 20), chunks=(20_000, 20)).persist()
y = (X[:, 0] - 2 * X[:, 1]).compute() + rng.normal(size=100_000)

fit = hglm(X, y)
predicted = fit.predict(X, s=0.05)
print(type(predicted).__name__, predicted.shape, predicted[:3].compute().round(3))

# %% [markdown]
# The answer is that of the same data in memory.

# %%
print(np.allclose(fit.coef(0.05), hglm(X.compute(), y).coef(0.05)))
