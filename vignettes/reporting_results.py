# %% [markdown]
# # From a frame to a table and a figure
#
# A report needs more than a path: which predictors to show, how sure that choice is, and an interval for the
# effect that the study is about.

# %%
import matplotlib.pyplot as plt
from statsmodels.datasets import anes96

from hglm import cv, infer

# %% [markdown]
# In the 1996 American National Election Study, 944 people expected to vote for Dole (1) or Clinton (0). They
# placed themselves and both candidates from left (1) to right (7), and gave their party, from strong Democrat
# (0) to strong Republican (6). Education, income and days of television news come in bands, so they are
# factors. The study's question, fixed before any fit, is whether the three placements matter among voters
# who are otherwise alike.

# %%
names = {"selfLR": "self", "ClinLR": "clinton", "DoleLR": "dole", "PID": "party", "TVnews": "news"}
voters = anes96.load_pandas().data.drop(columns="popul").rename(columns=names)
bands = ["educ", "income", "news"]
voters[bands] = voters[bands].astype(int).astype("category")
print(voters.head(3).round(1))

# %% [markdown]
# ## Which predictors
#
# `plot_path` marks the penalty that cross-validation chose, and names the predictors that are in the model
# there.

# %% The path, with the predictors chosen by cross-validation
best = cv.hglm("vote ~ .", voters, family="binomial")
best.plot_path()
plt.show()

# %% [markdown]
# `selected` is the same choice as a table. `standardized` compares predictors in different units, and
# `exp(coef)` is an odds ratio. It is an ordinary data frame.

# %%
print(best.selected().round(3))

# %% [markdown]
# An information criterion chooses without folds.

# %%
print(list(best.fit.selected("bic").index))

# %% [markdown]
# ## How sure the choice is
#
# `stability` fits 100 halves of the rows, and counts how often each predictor is among the first to enter.
# Of those that pass the cutoff, at most `pfer` are expected to be false.

# %% How often each predictor enters in a half of the rows
stable = infer.stability("vote ~ .", voters, family="binomial", pfer=1)
print(stable.selected)
stable.plot()
plt.show()

# %% [markdown]
# ## An interval
#
# The table above has no p-values, since the lasso chose its rows and shrank its coefficients. `effects`
# answers the study's question. It adjusts for whatever predicts either the vote or a placement.

# %% The three placements' log odds ratios, with 95% intervals
result = infer.effects("vote ~ .", voters, of=["self", "clinton", "dole"], family="binomial")
print(result)
result.plot()
plt.show()

# %% [markdown]
# The estimates are further from 0 than the lasso's, since nothing shrinks them. They are associations: the
# survey cannot say whether people place a candidate before or after they choose one.
# [Inference](../docs/inference.md) gives each method's assumptions.
