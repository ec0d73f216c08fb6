## The workloads in R's pomp, with its own example models wherever it has them.

source(file.path(dirname(sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "timing.R"))
suppressPackageStartupMessages(library(pomp))

## One of pomp's examples, with the simulated data that the other drivers use.
with_data <- function(model, name) {
  model@data[] <- t(input(paste0(name, "_obs"))[rownames(obs(model))])
  model
}

london <- function() {
  given <- unlist(input("measles_params"))
  params <- given[names(given) != "t0"]
  pomp(
    input("measles_obs"), times = "time", t0 = given[["t0"]], params = params,
    covar = do.call(covariate_table, c(input("measles_covars"), times = "time")),
    rinit = Csnippet("
      const double scale = pop / (S_0 + E_0 + I_0 + R_0);
      S = nearbyint(scale * S_0);
      E = nearbyint(scale * E_0);
      I = nearbyint(scale * I_0);
      R = nearbyint(scale * R_0);
      W = C = 0;"),
    rprocess = euler(delta.t = 1 / 365.25, Csnippet("
      const double phase = t - floor(t), day = 365.25 * phase;
      const int holiday = day < 7 || (day > 100 && day < 115) ||
        (day > 199 && day < 252) || (day > 300 && day < 308) || day > 356;
      const double school = 1 + amplitude * (holiday ? -1 : 0.2411 / 0.7589);
      const double contact = R0 * school * (1 - exp(-(gamma + mu) * dt)) / dt;
      double entrants = (1 - cohort) * birthrate * dt;
      if (fabs(phase - 251.0 / 365) < dt / 2) entrants += cohort * birthrate;
      const double noise = rgammawn(sigmaSE, dt);
      const double leave_s[2] = {contact * pow(I + iota, alpha) / pop * noise / dt, mu};
      const double leave_e[2] = {sigma, mu}, leave_i[2] = {gamma, mu};
      double from_s[2], from_e[2], from_i[2];
      reulermultinom(2, S, leave_s, dt, from_s);
      reulermultinom(2, E, leave_e, dt, from_e);
      reulermultinom(2, I, leave_i, dt, from_i);
      S += rpois(entrants) - from_s[0] - from_s[1];
      E += from_s[0] - from_e[0] - from_e[1];
      I += from_e[0] - from_i[0] - from_i[1];
      R = pop - (S + E + I);
      W += (noise - dt) / sigmaSE;
      C += from_i[0];")),
    dmeasure = Csnippet("
      const double tiny = 1e-18, centre = rho * C;
      const double spread = tiny + sqrt(centre * (1 - rho + psi * psi * centre));
      double mass = pnorm(cases + 0.5, centre, spread, 1, 0);
      if (cases > 0) mass -= pnorm(cases - 0.5, centre, spread, 1, 0);
      lik = give_log ? log(mass + tiny) : mass + tiny;"),
    accumvars = c("W", "C"), statenames = c("S", "E", "I", "R", "W", "C"),
    paramnames = names(params)
  )
}

niamey <- function() {
  pomp(
    input("niamey_obs"), times = "time", t0 = 0,
    skeleton = vectorfield(Csnippet("
      const double infected = Beta * S * I / N, recovered = gamma * I;
      DS = -infected;
      DI = infected - recovered;
      DR = recovered;")),
    rinit = Csnippet("S = S_0; I = I_0; R = N - (S + I);"),
    statenames = c("S", "I", "R"), paramnames = c("Beta", "gamma", "N", "S_0", "I_0")
  )
}

filtering <- function(model, particles = 1000) {
  force(model)
  function() logLik(pfilter(model, Np = particles))
}

workloads <- list(
  gompertz = function() filtering(with_data(gompertz(), "gompertz"), 100000),
  sir = function() filtering(with_data(sir(), "sir")),
  dacca = function() filtering(dacca()),
  measles = function() filtering(london()),
  `dacca-mif` = function() {
    model <- dacca()
    walking <- c("gamma", "eps", "deltaI", "sd_beta", "tau", paste0("logbeta", 1:6), paste0("logomega", 1:6))
    walk <- do.call(rw_sd, as.list(c(setNames(rep(0.02, length(walking)), walking), beta_trend = 0.0002)))
    function() logLik(mif2(model, Nmif = 1, Np = 1000, rw.sd = walk, cooling.fraction.50 = 0.5))
  },
  gillespie = function() {
    model <- sir2(times = (1:12) / 12)
    function() sum(simulate(model, nsim = 20, format = "arrays")$states["cases", , ]) / 20
  },
  ode = function() {
    model <- niamey()
    grid <- t(expand.grid(Beta = seq(0, 20, length.out = 50), S_0 = seq(4000, 20000, length.out = 50),
                          N = 50000, gamma = 1, I_0 = 10))
    function() {
      x <- trajectory(model, params = grid, format = "array")
      min(colSums((t(x["I", , ]) - as.vector(obs(model)))^2))
    }
  },
  pmcmc = function() {
    walk <- mvn_diag_rw(c(r = 0.01, sigma = 0.01, tau = 0.01))
    model <- pomp(with_data(gompertz(), "gompertz"), paramnames = c("r", "sigma", "tau"), dprior = Csnippet("
      lik = dunif(r, 0.01, 1, 1) + dunif(sigma, 0.01, 1, 1) + dunif(tau, 0.01, 1, 1);
      if (!give_log) lik = exp(lik);"))
    function() logLik(pmcmc(model, Nmcmc = 100, Np = 100, proposal = walk))
  },
  enkf = function() {
    model <- with_data(ou2(), "ou2")
    function() logLik(enkf(model, Np = 10000))
  },
  probe = function() {
    model <- with_data(ricker(), "ricker")
    probes <- list(
      probe_acf("y", lags = 0:5), probe_marginal("y", ref = obs(model), transform = sqrt),
      probe_nlar("y", lags = c(1, 1), powers = c(1, 2), transform = sqrt)
    )
    function() logLik(probe(model, probes = probes, nsim = 1000))
  }
)

bench(packageVersion("pomp"), workloads[[workload]])
