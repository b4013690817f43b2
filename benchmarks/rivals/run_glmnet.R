# Times glmnet, at its default accuracy, on the jobs that launch.py describes.
if (!suppressMessages(require(glmnet, quietly = TRUE))) quit()
say <- function(line) {
  cat(line, "\n", sep = "")
  flush(stdout())
}
now <- function() as.numeric(Sys.time())

serve <- function(folder) {
  job <- as.list(read.dcf(file.path(folder, "job"))[1, ])
  has <- function(name) file.exists(file.path(folder, name))
  read <- function(name) readBin(file.path(folder, name), "double", file.size(file.path(folder, name)) / 8)
  write <- function(name, values) writeBin(as.double(values), file.path(folder, "out", name))

  rows <- as.integer(job$rows)
  job_x <- if (has("indptr")) {
    starts <- read("indptr")
    sparseMatrix(i = read("indices"), p = starts, x = read("x"), dims = c(rows, length(starts) - 1), index1 = FALSE)
  } else {
    matrix(read("x"), rows)
  }
  job_y <- drop(matrix(read("y"), rows))
  if (job$family == "cox") colnames(job_y) <- c("time", "status")
  arguments <- list(
    x = job_x, y = job_y, alpha = as.numeric(job$alpha),
    family = if (job$family == "gamma") Gamma(link = "log") else job$family
  )
  vectors <- c(
    lambdas = "lambda", weights = "weights", penalty_factor = "penalty.factor",
    lower_limits = "lower.limits", upper_limits = "upper.limits"
  )
  for (name in Filter(has, names(vectors))) arguments[[vectors[[name]]]] <- read(name)
  if (!is.null(job$dfmax)) arguments$dfmax <- as.integer(job$dfmax)
  if (identical(job$relax, "True")) arguments$relax <- TRUE
  arguments$type.multinomial <- job$type_multinomial
  folds <- as.integer(job$folds)
  if (folds) arguments$foldid <- (seq_len(rows) - 1) %% folds + 1
  # The call names its arguments, which would be slow to deparse. A relaxed fit evaluates it again inside glmnet,
  # where only global names that glmnet does not use can be found.
  symbols <- paste0("job_", names(arguments))
  list2env(setNames(arguments, symbols), globalenv())
  call <- as.call(c(as.name(if (folds) "cv.glmnet" else "glmnet"), setNames(lapply(symbols, as.name), names(arguments))))
  gc()

  say("loaded")
  deadline <- now() + as.numeric(job$repeat_seconds)
  best <- Inf
  repeat {
    start <- now()
    fit <- suppressWarnings(eval(call, globalenv()))
    best <- min(best, now() - start)
    if (now() > deadline) break
  }
  say("timed")

  if (folds) fit <- fit$glmnet.fit
  blocks <- if (is.list(fit$beta)) fit$beta else list(fit$beta)
  intercepts <- matrix(if (is.null(fit$a0)) 0 else fit$a0, length(blocks), length(fit$lambda))
  values <- unlist(lapply(seq_along(blocks), function(k) rbind(intercepts[k, ], as.matrix(blocks[[k]]))))
  write("seconds", best)
  write("lambdas", fit$lambda)
  write("predictors", length(blocks))
  write("positions", which(values != 0) - 1)
  write("values", values[which(values != 0)])
  say("written")
}

say(packageDescription("glmnet")$Version)
input <- file("stdin", "r")
while (length(folder <- readLines(input, 1))) serve(folder)
