"""Print the instruction set in use, and then a hash of the bits of each of several seeded results."""

import hashlib
import warnings

import numpy as np

import pomprs as pp
from pomprs import _core, dist


def step(x, n, a, rng):
    n = rng.binomial(n, 0.8) + rng.poisson(20 * rng.gamma(2, 0.5))
    return dict(x=a * np.sin(x) + np.log1p(n) / 10 + rng.normal(), n=n)


counts = pp.Pomp(
    dict(day=range(1, 7), y=[52, 61, 70, 48, 66, 80]),
    times="day",
    t0=0,
    rinit=lambda: dict(x=0, n=50),
    rprocess=pp.discrete_time(step),
    skeleton=pp.vectorfield(lambda x, n, a: dict(x=a * np.exp(-x), n=x - n / 10)),
    measure=lambda x, n: dict(y=dist.NegBinomial(n * np.exp(x / 10) + 1, 10)),
    params=dict(a=0.5),
    prior=dict(a=dist.Beta(2, 2)),
    partrans=pp.parameter_trans(logit=["a"]),
)
level = pp.Pomp(
    dict(day=range(1, 7), y=[0.3, 1.2, 0.8, -0.4, 0.1, 0.9]),
    times="day",
    t0=0,
    rinit=lambda: dict(x=0),
    rprocess=pp.discrete_time(lambda x: dict(x=dist.Normal(0.7 * x, 1))),
    measure=lambda x: dict(y=dist.Normal(x, 1)),
)
births = level.replace(rprocess=pp.gillespie(lambda x: [pp.Event(3, x=1), pp.Event(x, x=-1)]))
walk = dict(proposal=pp.mvn_diag_rw(dict(a=0.3)), iterations=400, chains=1)

RESULTS = dict(
    readme=lambda: pp.pfilter(pp.examples.flu(), particles=1000, seed=1).cond_loglik,
    simulate=lambda: pp.simulate(counts, nsim=600, seed=1),
    gillespie=lambda: pp.simulate(births, nsim=300, seed=1),
    trajectory=lambda: pp.trajectory(counts),
    pfilter=lambda: pp.pfilter(counts, particles=600, keep=["filter_mean"], seed=1).to_polars(),
    mif2=lambda: pp.mif2(counts, particles=300, iterations=3, rw_sd=dict(a=0.1), seed=1).traces,
    pmcmc=lambda: pp.pmcmc(counts, particles=32, **walk, seed=1).traces,
    enkf=lambda: pp.enkf(level, particles=300, seed=1).cond_loglik,
    kalman_filter=lambda: pp.kalman_filter(level, A=0.7, Q=1, C=1, R=1).cond_loglik,
    hmm=lambda: pp.hmm(level, pp.Grid(x=(-6, 6), cells=60)).cond_loglik,
)

if __name__ == "__main__":
    print(_core.simd_level())
    with warnings.catch_warnings(action="ignore", category=pp.PompWarning):
        for name, result in RESULTS.items():
            print(name, hashlib.sha256(np.asarray(result(), dtype=float).tobytes()).hexdigest()[:16])
