# Runs a saved path of quantile fits with conquer: Rscript conquer.R FOLDER THREADS [THRESHOLD]. peers.py has the protocol.
suppressMessages(library(conquer))
arguments <- commandArgs(trailingOnly = TRUE)
shared <- normalizePath("jobs/saved_job.R")
setwd(arguments[1])
source(shared)

tight <- if (length(arguments) < 3) list() else list(epsilon = as.numeric(arguments[3]), iteMax = 1e5)
# It standardises over n - 1, and returns the levels from the least up.
given <- list(x, y, lambda = lambda * sqrt(1 - 1 / shape[1]), tau = parameter[1], h = parameter[2])
fits <- timed(function() do.call(conquer.reg, c(given, tight)))$coeff[, rev(seq_along(lambda))]

found <- which(fits[-1, ] != 0, arr.ind = TRUE)
writeBin(as.double(cbind(found[, 2] - 1, found[, 1] - 1, fits[-1, ][found])), "coefficients")
writeBin(as.double(fits[1, ]), "intercepts")
