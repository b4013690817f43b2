# %% [markdown]
# # How the Hessian rule works
#
# Most columns of a wide lasso stay at zero, and a solver is fast if it can guess which. This page rebuilds
# the guess of Johan Larsson and Jonas Wallin's paper *The Hessian Screening Rule* in NumPy. The data is the
# breast cancer set: one measurement is predicted from 20 others and their highly correlated products.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import PolynomialFeatures, StandardScaler, scale

from hglm import hglm

tumours = load_breast_cancer(as_frame=True).data.head(200)
products = PolynomialFeatures(3, include_bias=False).fit_transform(tumours.iloc[:, :20])
X = StandardScaler().fit_transform(products)
y = scale(np.log(tumours["worst area"]))
n = len(y)

fit = hglm(X, y, tol=1e-10)
beta, lambdas = fit.beta.toarray(), fit.lambdas
print(f"{n} rows, {X.shape[1]} columns, at most {fit.df.max()} active")

# %% [markdown]
# ## The guess
#
# Let $c = X^T (y - X\beta) / n$ be each column's correlation with the residual. At a solution, $|c_j|$ equals
# $\lambda$ for the active columns, and is at most $\lambda$ for the rest. A screening rule estimates $c$ at
# the next lambda, and sets aside the columns that it expects to stay under it.
#
# glmnet's **strong rule** assumes that any $|c_j|$ may rise as fast as $\lambda$ falls. Among correlated
# columns, many lie just under the bound, and it keeps them all.
#
# The **Hessian rule** works out where $c$ is heading. While the active set $A$ and its signs hold, the
# coefficients move along a line, set by the Hessian $H = X_A^T X_A / n$:
#
# $$\beta_A(\lambda_{k+1}) = \beta_A(\lambda_k) + (\lambda_k - \lambda_{k+1}) H^{-1} \mathrm{sign}(\beta_A)$$
#
# The correlations at that point are the estimate. The rule adds a hundredth of the strong rule's margin.

# %%
step = 60
now, following = lambdas[step], lambdas[step + 1]
active = beta[:, step] != 0
hessian = X[:, active].T @ X[:, active] / n

guess = beta[:, step].copy()
guess[active] += (now - following) * np.linalg.solve(hessian, np.sign(guess[active]))


def correlation(coefficients):
    return np.abs(X.T @ (y - X @ coefficients)) / n


strong = correlation(beta[:, step]) + (now - following) >= following
hessian_rule = correlation(guess) + 0.01 * (now - following) >= following
print("strong rule keeps ", strong.sum())
print("Hessian rule keeps", hessian_rule.sum())
print("active at the end ", fit.df[step + 1])

# %% [markdown]
# The same point is the **warm start**. If no column enters or leaves, it is already the next solution.

# %%
print(f"from the last solution: {np.abs(beta[:, step] - beta[:, step + 1]).max():.1e}")
print(f"from the warm start:    {np.abs(guess - beta[:, step + 1]).max():.1e}")

# %% [markdown]
# hglm does not solve with $H$ afresh, as above, but updates its inverse as columns enter and leave.
#
# ## Along the path
#
# `screening` selects the rule, and `diagnostics` counts what it kept. A column wrongly set aside is a
# *violation*: the check of every column finds it and the step is solved again, so all rules give one path.

# %% Columns kept at each step by the strong rule and the Hessian rule
counts = {rule: hglm(X, y, screening=rule).diagnostics for rule in ("strong", "hessian")}
print(
    pd.DataFrame({rule: table[["screened", "violations"]].mean() for rule, table in counts.items()}).round(1)
)

kept = pd.DataFrame({f"{rule.title()} rule": table.screened for rule, table in counts.items()})
kept.assign(Active=counts["hessian"].active).plot(xlabel="Step", ylabel="Columns", style=["-", "-", "k:"])
plt.show()

# %% [markdown]
# ## An adaptive grid
#
# The Hessian also predicts the lambda at which a column will next enter or leave. `lambdas="adaptive"` puts
# the steps at such bends in the path, so that interpolating between them is more accurate.

# %%
between = np.geomspace(*hglm(X, y, nlambda=30).lambdas[[1, -2]], 100)
exact = hglm(X, y, lambdas=between).coef().to_numpy()
for name, grid in {"geometric": None, "adaptive": "adaptive"}.items():
    path = hglm(X, y, lambdas=grid, nlambda=30)
    error = np.abs(path.coef(between).to_numpy() - exact).sum(axis=0).mean()
    print(f"{name}: {path.lambdas.size} steps, mean L1 error {error:.4f}")

# %% [markdown]
# ## The certificate
#
# The inverse Hessian only speeds things up. A step is accepted by its **duality gap**, a bound on how far its
# objective is above the least possible, which anyone can compute from the data: shrink the residual until no
# correlation exceeds lambda, and it gives a lower bound on the objective. `fit.gap` holds the gap as a
# fraction of the null model's objective, and `tol` is the most that it may be. Where lambda is 0, or too
# near 0 for such a bound, the gap is NaN and the KKT residual decides.

# %%
default = hglm(X, y)
gaps = []
for penalty, coefficients in zip(default.lambdas, default.beta.toarray().T, strict=True):
    residual = y - X @ coefficients
    objective = np.mean(residual**2) / 2 + penalty * np.abs(coefficients).sum()
    shrunk = residual * min(1, penalty / correlation(coefficients).max())
    lower_bound = np.mean(y**2 - (y - shrunk) ** 2) / 2
    gaps.append((objective - lower_bound) / (np.mean(y**2) / 2))
print(f"largest gap: {max(gaps):.1e} recomputed, {default.gap.max():.1e} reported")

# %% [markdown]
# [The architecture page](../docs/architecture.md) shows where these parts live in the solver.
