"""A whole analysis: influenza in a boarding school, from the model to a confidence interval.

The counts are boys in bed on each day of the 1978 outbreak (Br. Med. J. 1: 587). Figures go to output/.
"""

from pathlib import Path

import numpy as np
import polars as pl

import pomprs as pp
from pomprs import dist


def rinit(N):
    return dict(S=N - 1, I=1, B=0)


def step(S, I, B, beta, gamma, delta, N, dt, rng):
    infected = rng.binomial(S, 1 - np.exp(-beta * I / N * dt))
    bedded = rng.binomial(I, 1 - np.exp(-gamma * dt))
    risen = rng.binomial(B, 1 - np.exp(-delta * dt))
    return dict(S=S - infected, I=I + infected - bedded, B=B + bedded - risen)


def measure(B, rho):
    return dict(in_bed=dist.Poisson(rho * B))


in_bed = [1, 6, 26, 73, 222, 293, 258, 236, 191, 124, 69, 26, 11, 4]
flu = pp.Pomp(
    pl.DataFrame({"day": range(1, 15), "in_bed": in_bed}),
    times="day",
    t0=0,
    rinit=rinit,
    rprocess=pp.euler(step, dt=1 / 12),
    measure=measure,
    params=dict(beta=3.0, gamma=1.0, delta=0.5, rho=0.95, N=763),
    partrans=pp.parameter_trans(log=["beta", "gamma", "delta"], logit=["rho"]),
)

peaks = pp.simulate(flu, nsim=100, seed=1).group_by("sim").agg(pl.col("in_bed").max())["in_bed"]
print(f"Median peak of 100 simulations: {peaks.median():.0f} boys in bed (observed: {max(in_bed)})")
print(f"Log likelihood at the first guess: {pp.pfilter(flu, particles=10_000, seed=1).loglik:.2f}")

bounds = dict(beta=(1, 5), gamma=(0.5, 3), delta=(0.2, 1), rho=(0.5, 0.99))
fit = pp.search(flu, bounds=bounds, starts=20, seed=1)
print(f"Log likelihood at the maximum: {fit.loglik:.2f} (Monte Carlo standard error {fit.loglik_se:.2f})")
print("Estimates:", ", ".join(f"{name} = {fit.params[name]:.3f}" for name in bounds))
print("The best starts", "agree" if fit.agree else "do not agree")

profile = pp.profile(fit.model, "beta", np.linspace(2, 5, 15), est=["gamma", "delta", "rho"], seed=1)
print(f"95% interval for beta: {profile.ci[0]:.2f} to {profile.ci[1]:.2f}")

output = Path("output")
output.mkdir(exist_ok=True)
for name, result in [("flu_search", fit), ("flu_profile", profile)]:
    result.plot().savefig(output / f"{name}.png", dpi=120)
    print(f"Wrote {output / name}.png")
