# Times glmnet, at its default accuracy, on the job that launch.py describes.
arguments <- commandArgs(TRUE)
if (!length(arguments)) {
  cat(packageDescription("glmnet")$Version)
  quit()
}
suppressMessages(library(glmnet))
job <- setNames(as.list(sub("^[^=]*=", "", arguments)), sub("=.*", "", arguments))
setwd(job$folder)
read <- function(name) readBin(name, "double", file.size(name) / 8)

rows <- as.integer(job$rows)
x <- if (file.exists("indptr")) {
  starts <- read("indptr")
  sparseMatrix(i = read("indices"), p = starts, x = read("x"), dims = c(rows, length(starts) - 1), index1 = FALSE)
} else {
  matrix(read("x"), rows)
}
y <- read("y")
if (job$family == "cox") y <- matrix(y, rows, dimnames = list(NULL, c("time", "status")))
# A relaxed fit evaluates the call again inside glmnet, where a plainer name would be shadowed.
job_family <- if (job$family == "gamma") Gamma(link = "log") else job$family
job_lambdas <- read("lambdas")
job_alpha <- as.numeric(job$alpha)
relax <- job$relax == "1"

write_path <- function(fit, file) {
  slopes <- if (is.list(fit$beta)) fit$beta else list(fit$beta)
  steps <- ncol(slopes[[1]])
  intercepts <- matrix(if (is.null(fit$a0)) 0 else fit$a0, length(slopes), steps)
  blocks <- lapply(seq_along(slopes), function(k) rbind(intercepts[k, ], as.matrix(slopes[[k]])))
  writeBin(as.double(c(steps, unlist(blocks))), file)
}

now <- function() as.numeric(Sys.time())
cat("loaded\n")
flush(stdout())
deadline <- now() + as.numeric(job$repeat_seconds)
best <- Inf
repeat {
  start <- now()
  fit <- glmnet(x, y, family = job_family, alpha = job_alpha, lambda = job_lambdas, relax = relax)
  best <- min(best, now() - start)
  if (now() > deadline) break
}
writeBin(best, "seconds")
write_path(fit, "path")
if (relax) write_path(fit$relaxed, "refits")
