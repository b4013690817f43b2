# Writes reference.json: simulated data, and what glmnet and survival make of it.
# Run it from this folder with `Rscript reference.R`. The tests read only its output.
suppressMessages({library(glmnet); library(survival); library(jsonlite)})
glmnet.control(epsnr = 1e-12, mxitnr = 200)
set.seed(11)
n <- 120
x <- round(matrix(rnorm(n * 5), n) + 0.5 * rnorm(n), 2)
signal <- drop(x %*% c(0.8, -0.6, 0.3, 0, 0))
time <- round(rexp(n, exp(0.7 * signal)) + 0.01, 5)
status <- rbinom(n, 1, 0.75)
tied <- ceiling(time * 4)
d <- list(
  x = x,
  w = round(runif(n, 0.3, 3), 1),
  o = round(rnorm(n, sd = 0.3), 2),
  folds = sample(rep_len(1:4, n)),
  stratum = sample(c("a", "b"), n, TRUE),
  real = round(signal + rnorm(n, sd = 1.5), 2),
  binary = rbinom(n, 1, plogis(signal)),
  count = rnbinom(n, size = 3, mu = exp(0.5 + 0.5 * signal)),
  amount = round(rgamma(n, 4, 4 / exp(1 + 0.25 * signal)), 2),
  class = 1 + (signal + rnorm(n) > -0.5) + (x[, 3] + rnorm(n) > 0.5),
  several = round(cbind(signal, x[, 3], -signal) + rnorm(3 * n), 2),
  survival = cbind(time = time / 100, status = status),
  tied = cbind(time = tied, status = status),
  intervals = cbind(start = floor(tied * runif(n)), stop = tied, status = status),
  late_entry = cbind(start = round(time * runif(n), 6) / 100, stop = time / 100, status = status)
)
d$trials <- cbind(rbinom(n, 4, plogis(-signal)) + 1, rbinom(n, 4, plogis(signal)))
d$claim <- d$amount * rbinom(n, 1, 0.7)

lambdas <- c(0.3, 0.15, 0.08, 0.04, 0.02, 0.005)
families <- list(
  gamma = Gamma("log"), gamma_inverse = Gamma(), negative_binomial = MASS::negative.binomial(3),
  tweedie = statmod::tweedie(1.4, 0), probit = binomial("probit"), cloglog = binomial("cloglog"),
  cauchit = binomial("cauchit"), poisson_sqrt = poisson("sqrt"), gaussian_log = gaussian("log"),
  inverse_gaussian = inverse.gaussian("log")
)
families$tweedie$initialize <- expression({n <- rep(1, nobs); mustart <- y + 0.1})

# A case names its data, so that the tests can make the same call.
run <- function(fitter, case) {
  for (name in intersect(names(case), c("y", "weights", "offset"))) case[[name]] <- d[[case[[name]]]]
  if (case$family == "cox") case$y <- do.call(Surv, unname(as.data.frame(case$y)))
  if (!is.null(case$strata)) case$y <- stratifySurv(case$y, d[[case$strata]])
  if (case$family %in% names(families)) case$family <- families[[case$family]]
  case$strata <- NULL
  do.call(fitter, c(list(x = x, thresh = 1e-15, maxit = 1e7), case))
}
answer <- function(cases, solve) lapply(cases, function(case) list(call = case, answer = solve(case)))
case <- function(family, y, ...) list(family = family, y = y, ...)
given <- function(...) case(..., lambda = lambdas)
dense <- function(coefficients) unname(as.matrix(coefficients))

measures <- list(
  gaussian = list("real", c("mse", "mae")), poisson = list("count", c("deviance", "mse", "mae")),
  binomial = list("binary", c("deviance", "class", "auc", "mse", "mae")),
  multinomial = list("class", c("deviance", "class", "mse", "mae")), mgaussian = list("several", c("mse", "mae")),
  cox = list("survival", c("deviance", "C")), gamma = list("amount", c("deviance", "mse", "mae"))
)
cv_cases <- list()
for (family in names(measures)) for (measure in measures[[family]][[2]]) {
  cv_cases[[paste(family, measure)]] <- given(family, measures[[family]][[1]], type.measure = measure, weights = "w")
}
cv_cases <- c(cv_cases, list(
  "gaussian offset" = given("gaussian", "real", offset = "o", alpha = 0.5),
  "gaussian ungrouped" = given("gaussian", "real", weights = "w", grouped = FALSE),
  "gaussian own grids" = case("gaussian", "real", nlambda = 8, lambda.min.ratio = 0.02),
  "gaussian fraction" = case("gaussian", "real", nlambda = 8, lambda.min.ratio = 0.02, alignment = "fraction"),
  "binomial counts" = given("binomial", "trials"),
  "binomial offset" = given("binomial", "binary", offset = "o", type.measure = "auc"),
  "poisson offset" = given("poisson", "count", offset = "o", grouped = FALSE),
  "multinomial grouped" = given("multinomial", "class", type.multinomial = "grouped"),
  "cox unweighted" = given("cox", "survival", offset = "o"),
  "cox ungrouped" = given("cox", "survival", grouped = FALSE),
  "cox strata" = given("cox", "survival", strata = "stratum"),
  "cox late entry" = given("cox", "late_entry"),
  "cox late entry C" = given("cox", "late_entry", type.measure = "C"),
  "negative binomial" = given("negative_binomial", "count")
))
cv <- answer(cv_cases, function(case) {
  fit <- run(cv.glmnet, c(case, list(foldid = d$folds)))
  lapply(fit[c("lambda", "cvm", "cvsd", "nzero", "lambda.min", "lambda.1se")], unname)
})

paths <- answer(list(
  gamma = given("gamma", "amount", weights = "w", offset = "o"),
  gamma_inverse = given("gamma_inverse", "amount"),
  negative_binomial = given("negative_binomial", "count", offset = "o", alpha = 0.5),
  tweedie = given("tweedie", "claim", weights = "w"),
  probit = given("probit", "binary", weights = "w"),
  cloglog = given("cloglog", "binary", offset = "o"),
  cauchit = given("cauchit", "binary"),
  poisson_sqrt = given("poisson_sqrt", "count"),
  gaussian_log = given("gaussian_log", "amount"),
  inverse_gaussian = given("inverse_gaussian", "amount")
), function(case) {
  fit <- run(glmnet, case)
  list(coef = dense(coef(fit)), dev.ratio = fit$dev.ratio, nulldev = fit$nulldev)
})

# glmnet refits by evaluating its own call again, so these calls are written out.
relaxed <- lapply(list(gaussian = "real", binomial = "binary", poisson = "count"), function(name) {
  family <- c(real = "gaussian", binary = "binomial", count = "poisson")[[name]]
  fit <- do.call(cv.glmnet, list(x = x, y = d[[name]], family = family, lambda = lambdas, foldid = d$folds,
                                 relax = TRUE, thresh = 1e-15))
  list(call = given(family, name, relax = TRUE), answer = c(
    fit$relaxed[c("lambda.min", "lambda.1se", "gamma.min", "gamma.1se")],
    list(cvm = unname(t(sapply(fit$relaxed$statlist, `[[`, "cvm"))), chosen = drop(dense(coef(fit))),
         blend = dense(coef(fit$glmnet.fit, s = c(0.2, 0.05), gamma = 0.3)))
  ))
})

assessed <- answer(Map(function(family, m) given(family, m[[1]]), names(measures), measures), function(case) {
  fit <- run(glmnet, case)
  y <- d[[case$y]]
  result <- lapply(assess.glmnet(fit, x, y, weights = d$w, s = c(0.1, 0.03)), as.vector)
  if (case$family %in% c("binomial", "multinomial")) {
    result$confusion <- matrix(confusion.glmnet(fit, x, y, s = 0.03), length(unique(y)))
  }
  if (case$family == "binomial") result$roc <- dense(roc.glmnet(fit, x, y, s = 0.03))
  result
})

kept <- run(cv.glmnet, given("binomial", "binary", foldid = d$folds, keep = TRUE, offset = "o"))
prevalidated <- list(first_rows = dense(kept$fit.preval[1:5, ]),
                     auc = as.vector(assess.glmnet(kept$fit.preval, newy = d$binary, family = "binomial")$auc))

times <- unname(quantile(d$survival[, 1], c(0.1, 0.5, 0.9), type = 1))
fit <- run(glmnet, given("cox", "survival", weights = "w"))
curve <- function(...) {
  curves <- survfit(fit, s = 0.05, x = x, y = Surv(d$survival[, 1], status), weights = d$w, ...)
  dense(summary(curves, times = times)$surv)
}
survival_curves <- list(times = times, rows = curve(newx = x[1:3, ]), average = drop(curve()))

coxph_cases <- list()
for (ties in c("breslow", "efron")) for (y in c("tied", "intervals")) {
  coxph_cases[[paste(ties, y)]] <- case("cox", y, ties = ties)
  coxph_cases[[paste(ties, y, "strata")]] <- case("cox", y, ties = ties, strata = "stratum", weights = "w")
}
unpenalised <- answer(coxph_cases, function(case) {
  frame <- data.frame(x, stratum = d$stratum, w = if (is.null(case$weights)) 1 else d$w)
  frame$y <- do.call(Surv, unname(as.data.frame(d[[case$y]])))
  terms <- c(paste0("X", 1:5), if (!is.null(case$strata)) "strata(stratum)")
  fit <- coxph(reformulate(terms, "y"), frame, weights = w, ties = case$ties, eps = 1e-11, model = TRUE)
  score <- drop(x %*% coef(fit))
  list(coef = unname(coef(fit)), survival = summary(survfit(fit, frame[1, ]), times = 1:4)$surv,
       C = concordance(frame$y ~ score, weights = frame$w, reverse = TRUE)$concordance)
})

sections <- list(data = lapply(d, unname), cv = cv, paths = paths, relaxed = relaxed, assessed = assessed,
                 prevalidated = prevalidated, survival_curves = survival_curves, unpenalised = unpenalised)
lines <- sapply(sections, toJSON, digits = I(8), auto_unbox = TRUE)
writeLines(c("{", paste0('"', names(lines), '": ', lines, c(rep(",", length(lines) - 1), "")), "}"), "reference.json")
