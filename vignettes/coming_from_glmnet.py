# %% [markdown]
# # Coming from glmnet
#
# hglm minimises the same objective as glmnet 4.1, on the same grid of lambdas. Names are glmnet's with dots
# turned into underscores, `lambda` is `lambdas`, and functions of a fit are its methods.
# [A table](../docs/glmnet.md) maps every argument and function.
#
# ## The same numbers
#
# In R, with glmnet 4.1-6 solved to a tight threshold:
#
# ```r
# x <- model.matrix(Sepal.Length ~ ., iris)[, -1]
# fit <- glmnet(x, iris$Sepal.Length, thresh = 1e-14)
# round(coef(fit, s = 0.02)[, 1], 4)
# #> 2.5702 0.5150 0.4520 0.0000 0.0000 0.0000
#
# best <- cv.glmnet(x, iris$Sepal.Length, foldid = rep(1:10, 15), thresh = 1e-14)
# c(best$lambda.min, best$lambda.1se)
# #> 0.0003839539 0.0109351449
# ```
#
# In Python, at the defaults:

# %%
import numpy as np
from sklearn.datasets import load_iris

from hglm import cv, hglm

flowers = load_iris(as_frame=True)
iris = flowers.data.set_axis(["Sepal.Length", "Sepal.Width", "Petal.Length", "Petal.Width"], axis=1)
iris["Species"] = flowers.target_names[flowers.target]

fit = hglm("Sepal.Length ~ .", iris)
print(fit.coef(s=0.02).round(4).to_string())

best = cv.hglm("Sepal.Length ~ .", iris, foldid=np.tile(np.arange(10), 15))
print(f"{best.lambda_min:.10f} {best.lambda_1se:.10f}")

# %% [markdown]
# R's random folds cannot be drawn in Python, so give both the same `foldid` to compare them. glmnet's default
# `thresh` can stop well short of the optimum on correlated columns, so tighten it too.
#
# ## Side by side
#
# | R | Python |
# |---|---|
# | `glmnet(x, y, family = "binomial", alpha = 0.5)` | `hglm(x, y, family="binomial", alpha=0.5)` |
# | `glmnet(model.matrix(y ~ ., df)[, -1], df$y)` | `hglm("y ~ .", df)` |
# | `glmnet(x, y, lambda = c(1, 0.1))` | `hglm(x, y, lambdas=[1, 0.1])` |
# | `glmnet(x, y, exclude = c(1, 3))` | `hglm(x, y, exclude=[0, 2])` |
# | `glmnet(x, y, penalty.factor = c(0, 1, 1))` | `hglm(x, y, penalty_factor=[0, 1, 1])` or `{"age": 0}` |
# | `glmnet(x, y, family = binomial("probit"))` | `hglm(x, y, family=families.Binomial("probit"))` |
# | `glmnet(x, stratifySurv(Surv(t, d), g), "cox")` | `hglm("Surv(t, d) ~ . + strata(g)", df, family="cox")` |
# | `glmnet.control(fdev = 0); glmnet(x, y)` | `hglm(x, y, fdev=0)` |
# | `fit$lambda`, `fit$dev.ratio` | `fit.lambdas`, `fit.dev_ratio` |
# | `plot(fit, xvar = "lambda", label = TRUE)` | `fit.plot()` |
# | `coef(fit, s = 0.1, exact = TRUE, x = x, y = y)` | `fit.coef(s=0.1, exact=True)` |
# | `predict(fit, newx, s = 0.1, type = "response")` | `fit.predict(newx, s=0.1, type="response")` |
# | `cv.glmnet(x, y, type.measure = "mae")` | `cv.hglm(x, y, type_measure="mae")` |
# | `coef(best, s = "lambda.min")` | `best.coef(s="lambda.min")` |
# | `assess.glmnet(best, newx, newy)` | `best.assess(newx, newy)` |
# | `saveRDS(fit, file)` | `pickle.dump(fit, file)` |
#
# ## Deliberate differences
#
# ### Fitting
#
# | Case | glmnet | hglm |
# |---|---|---|
# | positions of columns and steps | from 1 | from 0 |
# | accuracy | `thresh` bounds the last updates | `tol` bounds the distance from the optimal objective |
# | `maxit` | glmnet's passes | hglm's own passes, so a value does not carry over |
# | `fdev`, `devmax` | set for the session | options of each call |
# | `dfmax` | applies from the fifth step | applies from the first |
# | `dfmax` with given lambdas | ignored | ends the path |
# | `nlambda` or `lambda_min_ratio` with given lambdas | ignored | overridden, with a warning |
# | first step of a ridge path | the null model | the solution at the lambda shown |
# | one predictor | refused | fitted |
# | Gamma's link | `Gamma()` is inverse | `"gamma"` is log; `families.Gamma("inverse")` is R's |
# | a gaussian, binomial or poisson family object | another solver | the same fit as its name gives |
# | a relaxed step with over n - 3 predictors | left off the relaxed path | keeps its penalised solution |
# | tied Cox times | Breslow | Breslow, or `ties="efron"`; times that differ only by rounding are tied |
# | a column that is constant up to rounding | a predictor | constant |
# | threads | one, unless folds run in parallel | every core, unless `n_jobs=1` |
#
# ### Cross-validation
#
# | Case | glmnet | hglm |
# |---|---|---|
# | random folds | new on each call | fixed by `seed=0`; `seed=None` draws new ones |
# | classes and events | fall in any fold | are shared evenly among the folds |
# | AUC with under 10 rows a fold | becomes the deviance | stays AUC, over the folds that define it |
# | several alphas | a call for each | one call, on the same folds |
#
# ### Using a fit
#
# | Case | glmnet | hglm |
# |---|---|---|
# | `coef` | a sparse matrix | a Series or DataFrame; `fit.beta` is sparse |
# | one `s` | a matrix of one column | no axis for `s` |
# | `s` beyond the path | the nearest end | the same, with a warning unless the null model is right |
# | `exact` | needs the data again | needs it only after unpickling |
# | new columns | by position | a frame's by name, an array's by position |
# | plots | L1 norm or log lambda, rising; curves numbered | lambda falling to the right; curves named |
#
# ### Formulas, against R's `model.matrix`
#
# | Case | R | hglm |
# |---|---|---|
# | an ordered factor | polynomial contrasts | treatment; `C(x, contr.poly)` gives R's |
# | `.` beside `offset(log(n))` or `strata(g)` | includes `n` and `g` | leaves them out |
# | gaps in a subtracted column | drop rows | drop none |
# | order of text levels | the locale's | ignoring case, then lower case first, on every machine |
# | unused levels | keep their columns | are dropped |
# | `I(x - mean(x))` on new data | the new mean | the fitted mean |
# | names | `Speciesvirginica` | `Species[T.virginica]` |
#
# [The formula manual](../docs/formulas.md#differences-from-r) adds four corner cases of single functions.
#
# One of R's own traps is kept. In a two-column binomial `y`, the second column is the event, as in glmnet. In
# a formula's `cbind(successes, failures)` the first is, as in `glm`.
