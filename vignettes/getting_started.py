# %% [markdown]
# # Getting started
#
# hglm fits a generalised linear model at many strengths of penalty at once, and cross-validation picks one.
# Here, ten measurements of 442 diabetes patients predict how far the disease has progressed a year later.
# scikit-learn ships them centred and scaled.

# %%
import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

from hglm import cv, hglm

patients = load_diabetes(as_frame=True).frame.rename(columns={"target": "progression"})
train = patients.sample(350, random_state=0)
test = patients.drop(train.index)

# %% [markdown]
# ## Fit a path
#
# The formula's `.` stands for every other column; `hglm(X, y)` takes a matrix instead. The penalty, lambda,
# starts where every coefficient is zero, and falls in up to 100 steps. `Df` counts the non-zero coefficients,
# and `%Dev` is the share of deviance explained. `print(fit)` shows every step.

# %%
fit = hglm("progression ~ .", data=train)
print(fit.summary().iloc[::10].round(2))

# %% The ten coefficients as lambda falls
fit.plot()
plt.show()

# %% [markdown]
# `s` asks for any lambda along the path. Columns are standardised for the penalty, but coefficients are
# always on the scale of the data.

# %%
print(fit.coef(s=[20, 5, 1]).round(1))

# %% [markdown]
# ## Choose lambda
#
# `cv.hglm` takes the same arguments, and scores each step on ten folds. `lambda.min` has the least error.
# `lambda.1se` is the largest penalty within one standard error of it, which gives a smaller model.

# %% Cross-validated error against lambda, with both choices marked
best = cv.hglm("progression ~ .", data=train)
print(best)
best.plot()
plt.show()

# %% [markdown]
# The result has the fit's methods, with `s="lambda.1se"` as their default.

# %%
chosen = best.coef()
print(chosen[chosen != 0].round(1).to_string())

# %% [markdown]
# ## Predict
#
# Predictions keep the frame's index. `assess` scores them against the response, here on rows that took no
# part in the fit or the choice.

# %%
print(best.predict(test.head(3), s="lambda.min").round(1).to_string())
print(best.assess(test, s="lambda.min").round(1).to_string())

# %% [markdown]
# ## Beyond the lasso
#
# `alpha` mixes the lasso (1) with ridge (0), which shares an effect among correlated columns instead of
# picking one. Given several, cross-validation compares them on the same folds.

# %% Error curves for three values of alpha
mixed = cv.hglm("progression ~ .", data=train, alpha=[0, 0.5, 1])
mixed.plot()
plt.show()

# %% [markdown]
# The lasso also shrinks the coefficients that it keeps. `relax=True` refits each step's predictors without
# the penalty, and `gamma` blends the refit (0) with the lasso (1).

# %%
relaxed = cv.hglm("progression ~ .", data=train, relax=True)
print(relaxed.summary().round(2))

# %% [markdown]
# Next: [formulas and factors](formulas_and_factors.md), [other families](counts_survival_classes.md), and the
# [reference](../docs/reference.md).
