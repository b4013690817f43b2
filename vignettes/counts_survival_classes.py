# %% [markdown]
# # Counts, survival and classes
#
# `family` changes the loss. Formulas, cross-validation and plots stay the same.

# %%
import matplotlib.pyplot as plt
import pandas as pd
from sklearn.datasets import load_wine
from statsmodels.datasets import heart, randhie

from hglm import cv, families, hglm

# %% [markdown]
# ## Counts
#
# The RAND Health Insurance Experiment counted outpatient visits to a doctor (`mdvis`). Among the predictors
# are the log coinsurance rate (`lncoins`), a physical limitation (`physlm`), chronic diseases (`disea`) and
# poor self-rated health (`hlthp`).

# %% The poisson path for visits to a doctor
visits = randhie.load_pandas().data
poisson = hglm("mdvis ~ .", visits, family="poisson")
poisson.plot()
plt.show()

# %% [markdown]
# Counts over unequal exposures would take `+ offset(log(years))` in the formula. These counts vary far more
# than a Poisson's, which a negative binomial allows. Its `theta` is given, not estimated. Under the log link,
# the exponential of a coefficient is a ratio of rates.

# %%
print(f"mean {visits.mdvis.mean():.1f}, variance {visits.mdvis.var():.1f}")
dispersed = hglm("mdvis ~ .", visits, family=families.NegativeBinomial(theta=0.8))
both = {"poisson": poisson.coef(0.02), "negative binomial": dispersed.coef(0.02)}
print(pd.DataFrame(both).round(3))

# %% [markdown]
# ## Survival
#
# For 69 Stanford heart transplant patients, `survival` is the days lived after surgery, and `censors` is 1 if
# the death was seen. The penalty tames a spline in age that so few patients could not support.
# `Surv(start, stop, status)`, `strata(centre)` and `ties="efron"` work too.

# %%
transplants = heart.load_pandas().data
cox = cv.hglm("Surv(survival, censors) ~ ns(age, df = 4)", transplants, family="cox", alpha=0.5)
print(cox)

# %% [markdown]
# The evidence is weak: the model without age is within a standard error of the best. `survfit` gives a
# survival curve for each new row, here at `lambda.min`.

# %% Survival curves at three ages
ages = pd.DataFrame({"age": [35, 50, 60]}, index=["age 35", "age 50", "age 60"])
curves = cox.survfit(ages, s="lambda.min")
curves.plot(drawstyle="steps-post", xlabel="Days after surgery", ylabel="Survival", ylim=(0, 1))
plt.show()

# %% [markdown]
# ## Classes
#
# Thirteen measurements describe 178 wines from three cultivars. A multinomial fit has coefficients for each
# class; `type_multinomial="grouped"` makes a predictor enter for all classes at once.

# %% One panel of coefficients for each cultivar
wine = load_wine(as_frame=True)
wines = wine.data.rename(columns={"od280/od315_of_diluted_wines": "od280/od315"})
wines["cultivar"] = wine.target.map({0: "A", 1: "B", 2: "C"})
best = cv.hglm(
    "cultivar ~ .", wines, family="multinomial", type_multinomial="grouped", lambda_min_ratio=0.01, keep=True
)
best.fit.plot()
plt.show()

# %% [markdown]
# `type="response"` gives probabilities, and `type="class"` labels.

# %%
print(best.predict(wines.iloc[[0, 70, 140]], type="response").round(3))

# %% [markdown]
# `keep=True` kept each wine's prediction by the fold that held it out. `confusion`, `assess` and, for two
# classes, `roc` use those when given no rows.

# %%
print(best.confusion())

# %% [markdown]
# [Families](../docs/families.md) lists the other families, and shows how to define one.
