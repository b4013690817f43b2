# %% [markdown]
# # Formulas and factors
#
# A formula is R's, and is applied again to new data, so there is no design matrix to keep in step. The data
# is 944 respondents to the 1996 American National Election Study, with their expected vote.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from statsmodels.datasets import anes96

from hglm import cv, hglm

survey = anes96.load_pandas().data
voters = pd.DataFrame(
    {
        "vote": np.where(survey.vote == 1, "Dole", "Clinton"),
        "party": pd.cut(survey.PID, [-1, 1, 4, 6], labels=["Democrat", "independent", "Republican"]),
        "education": pd.cut(survey.educ, [0, 3, 4, 7], labels=["school", "some college", "degree"]),
        "conservatism": survey.selfLR - 4,
        "age": survey.age,
        "town size": survey.popul,
    }
)
print(voters.head(3).to_string())

# %% [markdown]
# ## Factors
#
# Text and categorical columns become one column for each level but the first. Of a response with two labels,
# the later is the event; the printed fit says which.

# %%
best = cv.hglm("vote ~ .", voters, family="binomial")
print(best, end="\n\n")
print(best.coef("lambda.min").round(3).to_string())

# %% [markdown]
# The lasso shrinks each level towards the baseline, so the choice of baseline changes the model. Move it with
# `relevel(party, ref = "independent")`, or give every level a column with `contrasts="full"`. With
# [`penalty_groups="terms"`](choosing_a_penalty.md), a factor enters whole and its baseline does not matter.

# %% The path with a column for every level
hglm("vote ~ party + education", voters, family="binomial", contrasts="full").plot()
plt.show()

# %% [markdown]
# ## Transforms and interactions
#
# Backticks quote any name. `model_matrix` shows the columns that a formula makes.

# %%
formula = "vote ~ party * conservatism + education + ns(age, df = 3) + log1p(`town size`)"
rich = cv.hglm(formula, voters, family="binomial")
print(rich.model_matrix(voters.head(2)).T.round(2))

# %% [markdown]
# ## Penalties by term
#
# A term's label stands for all its columns. This keeps education in the model at every lambda, and forbids a
# negative effect of conservatism.

# %%
adjusted = cv.hglm(
    formula, voters, family="binomial", penalty_factor={"education": 0}, lower_limits={"conservatism": 0}
)
chosen = adjusted.coef()
print(chosen[chosen != 0].round(3).to_string())

# %% [markdown]
# ## New data
#
# Columns are matched by name, and the spline keeps the knots that it learned. An incomplete row is predicted
# as NaN; in training it would be dropped, and counted in the printed fit.

# %%
new = pd.DataFrame(
    {
        "age": [30, 65, None],
        "party": ["independent", "Republican", "Democrat"],
        "conservatism": [-1, 2, 0],
        "education": "degree",
        "town size": 50,
    }
)
print(rich.predict(new, type="response").round(3).to_string())

# %% [markdown]
# An unseen level is refused, and never read as the baseline.

# %%
try:
    rich.predict(new.assign(party="Reform"))
except ValueError as error:
    print(error)

# %% [markdown]
# [The formula manual](../docs/formulas.md) lists every operator, function and check.
