## The theta-logistic model on 250 cells, in plain R: transition rows built in a loop, a scaled
## forward pass, and nlm().

source(file.path(dirname(sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "timing.R"))

y <- input("theta_logistic_obs")$X
cells <- 250
edges <- seq(2.1, 8.4, length.out = cells + 1)
lower <- edges[-(cells + 1)]
upper <- edges[-1]
mids <- (lower + upper) / 2
guess <- log(c(theta = 0.5, r0 = 0.2, K = 1000, Q = 0.01, R = 0.05))

loglik <- function(working) {
  p <- setNames(as.list(exp(working)), names(guess))
  drift <- mids + p$r0 * (1 - (exp(mids) / p$K)^p$theta)
  move <- matrix(0, cells, cells)
  for (from in seq_len(cells)) {
    trapezoid <- dnorm(lower, drift[from], sqrt(p$Q)) + dnorm(upper, drift[from], sqrt(p$Q))
    move[from, ] <- trapezoid / sum(trapezoid)
  }
  emit <- outer(y, mids, dnorm, sd = sqrt(p$R))
  total <- 0
  for (n in seq_along(y)) {
    belief <- if (n == 1) emit[1, ] else (belief %*% move) * emit[n, ]
    mass <- sum(belief)
    belief <- belief / mass
    total <- total + log(mass)
  }
  total
}

fit <- function() -suppressWarnings(nlm(function(w) -loglik(w), guess, hessian = TRUE))$minimum
bench(getRversion(), function() if (workload == "hmm") function() loglik(guess) else fit)
