## Arguments, inputs and timing, shared by the R drivers. It is the twin of timing.py.

workload <- commandArgs(trailingOnly = TRUE)[1]
input <- function(name) read.csv(file.path(commandArgs(trailingOnly = TRUE)[2], paste0(name, ".csv")))
now <- function() as.numeric(Sys.time())

bench <- function(version, build) {
  say <- function(...) {
    cat("\n", sprintf(...), "\n", sep = "")
    flush(stdout())
  }
  listed <- function(x) paste(sprintf("%.15g", x), collapse = ", ")
  set.seed(1)
  start <- now()
  run <- build()
  value <- run()
  say('{"version": "%s", "first": %.6g, "value": %.15g}', version, now() - start, value)
  requests <- file("stdin", "r")
  while (length(line <- readLines(requests, 1)) > 0) {
    walls <- values <- numeric()
    end <- now() + as.numeric(line)
    while ((start <- now()) < end) {
      value <- run()
      walls <- c(walls, now() - start)
      values <- c(values, value)
    }
    say('{"seconds": [%s], "values": [%s]}', listed(walls), listed(values))
  }
}
