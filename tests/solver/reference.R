# Writes reference.json: glmnet's paths on simulated data. Run it from this folder.
suppressMessages({library(glmnet); library(jsonlite)})
set.seed(1)
n <- 60; p <- 6
x <- round(matrix(rnorm(n * p), n) + rnorm(n), 2) * rep(c(1, 3, 0.5), each = n) + 1
signal <- drop(scale(x[, 1:3]) %*% c(0.8, -0.6, 0.4))
responses <- list(
  gaussian = round(signal + rnorm(n), 2), binomial = rbinom(n, 1, plogis(signal)), poisson = rpois(n, exp(signal))
)
options <- list(
  lasso = list(), elastic_net = list(alpha = 0.4), unscaled = list(standardize = FALSE, alpha = 0.8),
  no_intercept = list(intercept = FALSE, alpha = 0.6),
  weights_and_offset = list(weights = round(runif(n, 0.5, 2), 1), offset = round(rnorm(n, sd = 0.3), 2)),
  penalty_factor = list(penalty.factor = c(0, 2, 1, 1, 0.5, 1)), dfmax = list(dfmax = 5),
  limits = list(lower.limits = -0.1, upper.limits = 0.3, lambda.min.ratio = 0.05)
)
cases <- list()
for (family in names(responses)) for (name in names(options)) {
  fit <- do.call(glmnet, c(list(x, responses[[family]], family, nlambda = 15, thresh = 1e-18), options[[name]]))
  cases[[paste(family, name, sep = "-")]] <- list(
    lambdas = fit$lambda, a0 = unname(fit$a0), beta = unname(as.matrix(fit$beta)), dev_ratio = fit$dev.ratio,
    nulldev = fit$nulldev
  )
}
everything <- list(x = x, responses = responses, options = options, cases = cases)
write_json(everything, "reference.json", digits = I(8), auto_unbox = TRUE)
