# What the R peers share: it reads the saved job in the working directory, and times a call.
read <- function(name) if (isTRUE(file.size(name) > 0)) readBin(name, "double", file.size(name) / 8)
about <- strsplit(gsub('[]["]', "", readLines("about", warn = FALSE)), ", ")[[1]]
loss <- about[1]
shape <- as.integer(about[3:4])
x <- if (file.exists("A")) matrix(read("A"), shape[1]) else
  sparseMatrix(i = read("indices"), p = read("starts"), x = read("values"), dims = shape, index1 = FALSE)
y <- drop(matrix(read("b"), shape[1]))
lambda <- read("lambdas")
parameter <- read("parameter")

say <- function(...) { cat(..., "\n"); flush(stdout()) }
clock <- function() if (Sys.getenv("FPA_CPU_TIME") == "") as.numeric(Sys.time()) else sum(proc.time()[1:2])

timed <- function(call) {
  times <- c()
  while (length(times) < 3 && sum(times) < 1.5) {
    say("start")
    start <- clock()
    result <- call()
    times <- c(times, clock() - start)
    say("seconds", tail(times, 1))
  }
  result
}
