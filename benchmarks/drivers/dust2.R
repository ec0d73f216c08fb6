## The filters in dust2, on the models dust2_*.cpp. It is given its best: ziggurat normals,
## -march=native, and covariates already interpolated to the Euler grid.

here <- dirname(sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)))
source(file.path(here, "timing.R"))

## dust2 wants whole-number times, so its clock counts Euler steps.
observed <- input(paste0(workload, "_obs"))
pars <- as.list(input(paste0(workload, "_params")))
pars$per_obs <- if (workload == "gompertz") 1 else 20
steps <- pars$per_obs * nrow(observed)
pars$h <- (max(observed$time) - pars$t0) / steps
observed$time <- pars$per_obs * seq_len(nrow(observed))
if (workload != "gompertz") {
  covars <- input(paste0(workload, "_covars"))
  when <- pars$t0 + pars$h * (0:steps)
  pars$covars <- c(t(sapply(covars[-1], function(v) approx(covars$time, v, when, rule = 2)$y)))
}
particles <- if (workload == "gompertz") 100000 else 1000

bench(packageVersion("dust2"), function() {
  generator <- dust2::dust_compile(
    file.path(here, sprintf("dust2_%s.cpp", workload)),
    quiet = TRUE, debug = FALSE, cpp_std = "C++17", compiler_options = "-march=native"
  )
  filter <- dust2::dust_filter_create(generator, 0, observed, n_particles = particles, dt = 1, seed = 1)
  function() dust2::dust_likelihood_run(filter, pars)
})
