# Runs a saved job with glmnet: Rscript glmnet.R FOLDER THREADS [THRESHOLD]. peers.py has the protocol.
# A job with no levels takes glmnet's own, and returns only the fit at lambda.min.
suppressMessages({ library(glmnet); library(doParallel) })
options(warn = -1)
arguments <- commandArgs(trailingOnly = TRUE)
shared <- normalizePath("jobs/saved_job.R")
setwd(arguments[1])
source(shared)
registerDoParallel(cores = as.integer(arguments[2]))

if (loss == "cox") y <- survival::Surv(y[, 1], y[, 2])
family <- switch(loss, squared = if (is.matrix(y)) "mgaussian" else "gaussian", logistic = "binomial",
                 gamma = Gamma(link = "log"), probit = binomial(link = "probit"),
                 negative_binomial = MASS::negative.binomial(parameter), loss)
offset <- read("offset")
folds <- read("folds")
control <- if (length(arguments) < 3) list() else
  list(thresh = as.numeric(arguments[3]), epsnr = as.numeric(arguments[3]), mxitnr = 1000, maxit = 1e7)

fit <- function(method, ...) {
  method(x, y, family = family, alpha = as.numeric(about[2]), lambda = lambda, offset = offset,
         cox.ties = "efron", control = control, ...)
}

invisible(cv.glmnet(matrix(sin(1:90), 30), cos(1:30), nlambda = 5, nfolds = 3))  # Loads what is lazy.
model <- timed(function() if (is.null(folds)) fit(glmnet) else fit(cv.glmnet, foldid = folds + 1, parallel = TRUE))

path <- if (is.null(folds)) model else model$glmnet.fit
levels <- if (is.null(lambda)) model$index[1] else seq_along(path$lambda)
betas <- if (is.list(path$beta)) path$beta else list(path$beta)
entries <- do.call(rbind, lapply(seq_along(betas), function(k) {
  found <- mat2triplet(betas[[k]][, levels, drop = FALSE])
  cbind(found$j - 1, (found$i - 1) * length(betas) + k - 1, found$x)
}))
intercepts <- matrix(if (is.null(path$a0)) 0 else as.matrix(path$a0), length(betas), length(path$lambda))
writeBin(as.double(entries), "coefficients")
writeBin(as.double(t(intercepts[, levels, drop = FALSE])), "intercepts")
