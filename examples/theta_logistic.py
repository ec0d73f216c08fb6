"""Theta-logistic population growth, fitted as a hidden Markov model on a grid.

Run it as `python examples/theta_logistic.py`. It prints its tables and writes theta_logistic.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import pomprs as pp
from pomprs import dist


# P is the log of the population's size. Q and R are variances.
def step(P, theta, r0, K, Q):
    return dict(P=dist.Normal(P + r0 * (1 - (np.exp(P) / K) ** theta), np.sqrt(Q)))


def measure(P, R):
    return dict(X=dist.Normal(P, np.sqrt(R)))


start = dict(theta=0.5, r0=0.2, K=1000, Q=0.01, R=0.05)
grid = pp.Grid(P=(2.1, 8.4), cells=250)
figure, axes = plt.subplots(3, 2, figsize=(11, 9), layout="constrained")

for series, (top, middle, bottom) in zip((1, 2), axes.T, strict=True):
    model = pp.Pomp(
        pp.datasets.theta_logistic(series),
        times="time",
        t0=1,
        rinit=lambda: dict(P=dist.Uniform(2.1, 8.4)),
        rprocess=pp.discrete_time(step),
        measure=measure,
        params=start,
        partrans=pp.parameter_trans(log=list(start)),
    )

    # Estimates, with intervals formed on the log scale so that they stay positive.
    fit = pp.fit(pp.hmm_objfun(model, grid, est=list(start)))
    print(f"\nSeries {series}: log likelihood {fit.loglik:.4f}, AIC {fit.aic:.3f}, BIC {fit.bic:.3f}")
    print(fit.summary())
    print(pl.DataFrame(fit.corr.round(3), schema=fit.est))

    # theta and r0 trade off against each other, so theta's likelihood is far from quadratic. For
    # series 1 its interval is open below, and warns of it: theta near 0 (Gompertz growth) fits well enough.
    profile = fit.profile("theta")
    print("Profile interval for theta:", np.round(profile.ci, 3))
    profile.plot(ax=middle)

    # Three decodings of the hidden population: local, Viterbi, and the expectation.
    result = pp.hmm(fit.model, grid)
    decoded = result.decode()
    print(
        "Local and Viterbi decodings differ at", (decoded["P_local"] != decoded["P_viterbi"]).sum(), "times"
    )
    result.plot(ax=top)
    top.set_title(f"series {series}")

    # If the model is right, these are independent and standard normal.
    residuals = result.pseudo_residuals("forecast")
    bottom.plot(residuals["time"], residuals["X"], ".")
    bottom.set(xlabel="time", ylabel="forecast pseudo-residual")
    print(result.forecast([201, 210, 250]).select("time", "P_mean", "P_sd", "X_sd"))

    # The same model runs in the particle filter, which needs no grid but gives a noisy answer.
    print(f"Particle filter: {pp.pfilter(fit.model, particles=20_000, seed=1).loglik:.2f}")

    # A course report on these data left out the first value, used the trapezoid rule, and gave every
    # cell an initial weight of 1, which raises the log likelihood by log(250).
    shorter = model.replace(data=model.data[1:])
    report = pp.fit(pp.hmm_objfun(shorter, grid, rule="trapezoid", initial="flat", est=list(start)))
    print(f"With that report's conventions: {report.loglik:.7f}, at theta = {report.params['theta']:.4f}")

figure.savefig("theta_logistic.png", dpi=100)
