# Times a saved job's study with glmnet or stabs: Rscript peer.R FOLDER STUDY SECONDS [SIZE]
# A study is many independent units. They run in random order on one core until the seconds are spent.
# It prints the seconds that all of them would take, and the share that it ran.
suppressMessages(library(glmnet))
options(warn = -1)
arguments <- commandArgs(trailingOnly = TRUE)
shared <- normalizePath("jobs/saved_job.R")
setwd(arguments[1])
source(shared)
set.seed(0)
if (loss == "cox") y <- survival::Surv(y[, 1], y[, 2])
family <- switch(loss, squared = "gaussian", logistic = "binomial", loss)
folds <- read("folds")
invisible(cv.glmnet(matrix(sin(1:90), 30), cos(1:30), nlambda = 5, nfolds = 3))  # Loads what is lazy.

extrapolate <- function(count, unit) {
  start <- clock()
  done <- 0
  for (k in sample(count)) {
    unit(k)
    done <- done + 1
    if (clock() - start > as.numeric(arguments[3])) break
  }
  c((clock() - start) * count / done, done / count)
}

# Fold 10 holds out nothing: it is the fit on all rows.
path <- function(fold, rows = TRUE, alpha = 1) {
  training <- rows & folds != fold
  fit <- glmnet(x[training, ], y[training], family = family, alpha = alpha, lambda = lambda / alpha, cox.ties = "efron")
  if (fold < 10) predict(fit, x[rows & !training, , drop = FALSE])
  fit
}

# As relax.glmnet: one unpenalised fit for each distinct set of features. One fold stands for all eleven fits.
relax <- function() {
  start <- clock()
  sets <- Filter(length, unique(predict(path(0), type = "nonzero")))
  first <- clock() - start
  own_x <- x[folds != 0, ]
  own_y <- y[folds != 0]
  sets <- Filter(function(set) length(set) <= nrow(own_x) - 3, sets)
  refits <- extrapolate(length(sets), function(k) {
    glmnet(own_x, own_y, family = family, exclude = seq_len(ncol(x))[-sets[[k]]], lambda = 0, cox.ties = "efron")
  })
  c(11 * (first + refits[1]), refits[2] / 11)
}

outer <- (seq_along(folds) - 1) %/% 10 %% 5
say(switch(arguments[2],
  ratios = extrapolate(55, function(k) path(k %% 11, alpha = ceiling(k / 11) / 5)),
  nested = extrapolate(55, function(k) path(k %% 11, outer != k %% 5)),
  relax = relax(),
  stability = {
    select <- stabs::glmnet.lasso
    extrapolate(100, function(k) {
      half <- sample(nrow(x), nrow(x) %/% 2)
      select(x[half, ], y[half], q = as.integer(arguments[4]), family = family)
    })
  },
  intervals = extrapolate(ncol(x), function(j) cv.glmnet(x[, -j], x[, j]))
))
