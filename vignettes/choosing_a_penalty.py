# %% [markdown]
# # Choosing a penalty
#
# A penalty says what kind of simple model you hope for. This page fits one data set with five of them. The
# data is 944 respondents to the 1996 American National Election Study, and the response is an expected vote
# for Dole. `self`, `clinton` and `dole` are where each placed themselves and the candidates, from 1 (left)
# to 7 (right). `income` is one of 24 ordered bands.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from statsmodels.datasets import anes96

from hglm import cv, hglm

survey = anes96.load_pandas().data
voters = pd.DataFrame(
    {
        "vote": survey.vote,
        "self": survey.selfLR.astype(int),
        "clinton": survey.ClinLR.astype(int),
        "dole": survey.DoleLR.astype(int),
        "income": survey.income.astype(int),
        "education": survey.educ.astype(int),
        "news": survey.TVnews.astype(int),
        "age": survey.age,
        "town": np.log1p(survey.popul),
    }
)
factors = (
    "vote ~ C(self) + C(clinton) + C(dole) + C(income) + C(education) + C(news) + ns(age, df = 3) + town"
)
fits, settings = {}, {"family": "binomial", "nfolds": 5}

# %% [markdown]
# ## The lasso: single columns
#
# Start here if prediction is the aim. With factors, though, it picks stray levels, and which ones depends
# on the reference level.

# %%
fits["lasso"] = cv.hglm(factors, voters, **settings)
chosen = fits["lasso"].coef()
print(chosen[chosen != 0].round(2).to_string())

# %% [markdown]
# ## Groups: whole terms
#
# Use `penalty_groups="terms"` when the question is which *variables* matter. A factor or a spline enters
# whole, and its coding no longer changes the fit.

# %% The group lasso's path, with one curve for each term
fits["groups"] = cv.hglm(factors, voters, penalty_groups="terms", **settings)
fits["groups"].fit.plot()
plt.show()

# %% [markdown]
# ## Fused levels: ordered variables
#
# Use `fused(x)` when neighbouring levels should be alike, but a straight line is too much to assume. Each
# column is the step from one level to the next, so a zero merges the two.

# %% Income's effect by band: ragged without a penalty, and in rising steps when fused
steps = "vote ~ fused(self) + fused(clinton) + fused(dole) + fused(income) + fused(education) + age + town"
fits["fused"] = cv.hglm(steps, voters, **settings)

bands = pd.DataFrame({"income": range(1, 25)})
one_variable = {
    "A level each, unpenalised": hglm("vote ~ C(income)", voters, family="binomial", lambdas=0).predict(
        bands, s=0, type="response"
    ),
    "Fused": cv.hglm("vote ~ fused(income)", voters, **settings).predict(
        bands, s="lambda.min", type="response"
    ),
}
pd.DataFrame(one_variable).set_axis(bands.income).plot(
    xlabel="Income band", ylabel="Share for Dole", style=["o", "-"], drawstyle="steps-mid"
)
plt.show()

# %% [markdown]
# ## MCP, SCAD and the adaptive lasso: less shrinkage
#
# The lasso shrinks the coefficients that it keeps. Use one of these when a few effects are large and you
# will read their sizes. Here every variable is a number, and each path is shown at its last step with at
# most four.

# %%
options = {
    "lasso, linear": {},
    "MCP": {"penalty": "mcp"},
    "SCAD": {"penalty": "scad"},
    "adaptive": {"penalty_factor": "adaptive"},
}
for name, option in options.items():
    fits[name] = cv.hglm("vote ~ .", voters, **settings, **option)
sizes = pd.DataFrame(
    {name: fits[name].coef(fits[name].lambdas[fits[name].nzero <= 4][-1]) for name in options}
)
sizes["unpenalised"] = hglm("vote ~ .", voters, family="binomial", lambdas=0).coef(0)
print(sizes.round(2).to_string())

# %% [markdown]
# MCP and SCAD are not convex, so a step is a stationary point and has no duality gap.
# `diagnostics["convex"]` says where it is at least a local minimum. The adaptive lasso is convex and keeps
# the gap, but costs more: each fold cross-validates a first lasso for its weights.

# %% The MCP path: each coefficient rises to its full size, and stays there
fits["MCP"].fit.plot()
plt.show()

# %% [markdown]
# ## Which to use
#
# All these fits share their folds, so their held-out deviances can be compared.

# %%
print(
    pd.DataFrame({name: fit.summary().loc["min"] for name, fit in fits.items()}).T[["Measure", "SE"]].round(3)
)

# %% [markdown]
# The differences are within about a standard error, as they often are. So choose by the answer that you need:
#
# | You want | Use |
# |---|---|
# | predictions, or a first look | the lasso; with many correlated columns, `alpha=0.5` |
# | to know which factors, splines or interactions matter | `penalty_groups="terms"` |
# | bands of an ordered variable | `fused(x)` |
# | a few large effects at nearly their full size | `penalty="mcp"`, or the milder `"scad"` |
# | the same, with a certified optimum | `penalty_factor="adaptive"` |
# | an interval for an effect | none of these: see [reporting results](reporting_results.md) |
#
# [The penalty manual](../docs/penalties.md) defines each one.
