## Arguments, inputs and timing, shared by the R drivers. It is the twin of timing.py.

workload <- commandArgs(trailingOnly = TRUE)[1]
input <- function(name) read.csv(file.path(commandArgs(trailingOnly = TRUE)[2], paste0(name, ".csv")))
now <- function() as.numeric(Sys.time())

bench <- function(version, build) {
  budget <- as.numeric(Sys.getenv("PEER_SECONDS", "3"))
  set.seed(1)
  start <- now()
  run <- build()
  values <- run()
  first <- now() - start
  walls <- numeric()
  while (length(walls) == 0 || (walls[1] <= 2 * budget && (length(walls) < 3 || sum(walls) < budget))) {
    start <- now()
    value <- run()
    walls <- c(walls, now() - start)
    values <- c(values, value)
  }
  cat(sprintf(
    '{"version": "%s", "first": %.6g, "seconds": %.6g, "value": %.15g, "sd": %.6g, "runs": %d}\n',
    version, first, median(walls), mean(values), sd(values), length(values)
  ))
}
