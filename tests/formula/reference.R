# Writes reference.json: what R's model.matrix makes of each formula, on simulated data.
# Run from this folder: Rscript reference.R
library(splines)
library(jsonlite)
set.seed(1)

simulate <- function(n, spread) data.frame(
  y = round(rnorm(n), 2),
  x = round(2 + spread * runif(n, -1, 1), 2),
  a = factor(sample(rep_len(c("no", "Yes", "maybe"), n)), c("maybe", "no", "Yes")),
  Sepal.Width = round(rnorm(n), 2),
  b = factor(sample(rep_len(c("u", "v", "w"), n))),
  flag = sample(rep_len(c(TRUE, FALSE), n)),
  k = sample(rep_len(1:4, n))
)
train <- simulate(30, 1)
new <- simulate(8, 1.6)  # reaches beyond the splines' boundary
gappy <- transform(train, Sepal.Width = replace(Sepal.Width, c(2, 9), NA), a = replace(a, 5, NA))

formulas <- c(
  ".", ". - x", ". - 1", ".^2", "(. - k - b)^2 - 1", "k + . - a", "b:x + . - x",
  "0 + x + b + a", "-1 + x:a + b", "x + flag + a + 0", "a + -1", "a - 1 + 1", "a - 0",
  "a:b", "a:b - 1", "a + a:b", "b + a:b", "x:a", "x + x:a", "a:x + b:x", "a:b + a:flag", "a:b:flag + a:b",
  "a/b", "a/x", "(a + b)/x", "a/b/flag", "b %in% a", "a + b %in% a", "x * b %in% a", "(x + b) %in% a",
  "a * b * x", "a * b - a", "(a + x + flag)^3", "(a + x:b + k)^2", "flag * x", "flag:a", "x:flag",
  "factor(k)", "as.factor(k):x", "factor(k, levels = 4:1)", "factor(k, levels = 1:5)", "factor(flag)",
  "factor(k, labels = c('d', 'c', 'c', 'a'))", "relevel(a, ref = 'Yes') * x", "relevel(b, 2)",
  "relevel(factor(k), ref = '3')", "ordered(k)", "factor(k, ordered = TRUE)", "interaction(a, flag)",
  "C(a, contr.poly)", "C(factor(k), contr.sum) * x", "C(b, contr.helmert)", "C(b, contr.SAS)",
  "C(a, contr.poly) - 1", "cut(x, c(0, 1.5, 2.5, Inf))", "cut(k, c(1, 2, 4), include.lowest = TRUE)",
  "cut(k, c(1, 3, 5), right = FALSE, labels = c('[lo', 'hi)'))",
  "poly(x, 4)", "poly(x, 3, raw = TRUE)", "poly(x, degree = 2, raw = T):a", "poly(x, Sepal.Width, degree = 2)",
  "ns(x, df = 4)", "ns(x)", "ns(x, df = 3, intercept = TRUE)", "splines::ns(x, 2) * b",
  "ns(x, knots = c(1.8, 2.2), Boundary.knots = c(1.3, 2.7))", "ns(x, df = 3, Boundary.knots = c(1.3, 2.7))",
  "ns(x, knots = quantile(x, c(.3, .6)))", "ns(pmax(x, 2), df = 4)",
  "bs(x)", "bs(x, df = 6)", "bs(x, df = 5, degree = 2, intercept = TRUE)", "bs(x, degree = 1, knots = 2)",
  "scale(x)", "scale(x, center = FALSE)", "scale(x, scale = FALSE)", "scale(x, center = 1, scale = 2)",
  "log(x) + log(x, 2) + log1p(x) + sqrt (x) + abs(Sepal.Width) + exp(`Sepal.Width`) + sin(2 * pi * x)",
  "I(x^2) + I(-x^2) + I(2^-x) + I(1L + k) + round(x / 7, 1) + pmin(x, k, 2)",
  "I(k * 3 %% 2) + I((k * 3) %% 2) + I(-k %% 3) + I(k^2 %/% 3) + I(7 * k %% 4 %% 2 * x)",
  "I(x > 2 & Sepal.Width < 0 | k == 2) + I(!x > 2) + I((x > 2) + flag) + I(-flag) + I(flag == FALSE)",
  "I(a %in% c('no', 'Yes')) + I(!k %in% 1:2) + I(a == 'no'):x + ifelse(flag, x, 0) + ifelse(flag, 'p', 'q')",
  "as.numeric(factor(a)) + as.numeric(flag) + as.integer(3 * x) + as.numeric(as.character(factor(k + 2)))"
)
# These have no counterpart on new data: R computes them afresh, or the rows have gaps.
with_gaps <- c(
  ".", "x + k", "ns(x, df = 3) + a", "bs(Sepal.Width, df = 4)", "scale(Sepal.Width)", "I(Sepal.Width > 0)",
  "I(Sepal.Width > 0 & flag)", "I(a == 'no' | flag)", "ifelse(Sepal.Width > 0, x, 0)", "cut(x, 3)",
  "ifelse(is.na(Sepal.Width), 0, Sepal.Width)", "I(Sepal.Width - mean(Sepal.Width, na.rm = TRUE))",
  "I(x / sd(x)) + I(x / max(x, k)) + I(x > median(x)) + I(x / var(x) + min(x) * sum(k))"
)

# One number stands for each column: its product with cos(1), cos(2), ...
digest <- function(design) {
  design <- design[, colnames(design) != "(Intercept)", drop = FALSE]
  I(signif(drop(cos(seq_len(nrow(design))) %*% design), 10))
}
answer <- function(right, data, new = NULL) {
  frame <- model.frame(as.formula(paste("y ~", right)), data)
  design <- model.matrix(terms(frame), frame)
  result <- list(intercept = "(Intercept)" %in% colnames(design), rows = nrow(design), fitted = digest(design))
  if (!is.null(new)) result$new <- digest(suppressWarnings(model.matrix(terms(frame), model.frame(terms(frame), new))))
  result
}
line <- function(value) toJSON(value, dataframe = "columns", auto_unbox = TRUE, digits = NA, na = "null")
entries <- function(values) paste0('"', names(values), '": ', sapply(values, line), collapse = ",\n")
writeLines(sprintf(
  '{"frames": {\n%s\n},\n"complete": {\n%s\n},\n"gappy": {\n%s\n}}',
  entries(list(train = train, new = new, gappy = gappy)),
  entries(sapply(formulas, answer, train, new, simplify = FALSE)),
  entries(sapply(with_gaps, answer, gappy, simplify = FALSE))
), "reference.json")
