"""The filter's likelihood, not its logarithm, is unbiased at any number of particles (Del Moral 2004).

So its ratio to the exact likelihood has mean 1. Few particles make the hardest trial, since the bias of a
faulty resampler fades as they grow.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, stats

import pomprs as pp
from pomprs import dist
from validation.findings import Finding, mean_is, scaled

Solved = tuple[pp.Pomp, float]
"""A model, and its exact log likelihood."""


def series(y: list, **parts: object) -> pp.Pomp:
    return pp.Pomp(dict(time=range(1, len(y) + 1), y=y), times="time", t0=0, **parts)


def forward(start: int, transition: np.ndarray, densities: list[np.ndarray]) -> float:
    """The log likelihood of a chain on 0, 1, 2, ..., by summing over its paths."""
    mass = np.eye(len(transition))[start]
    for density in densities:
        mass = mass @ transition * density
    return np.log(mass.sum())


def autoregression(y: list[float | None], a: float, sigma: float, tau: float) -> Solved:
    model = series(
        y,
        rinit=lambda: dict(x=0.0),
        rprocess=pp.discrete_time(lambda x, rng: dict(x=rng.normal(a * x, sigma))),
        measure=lambda x: dict(y=dist.Normal(x, tau)),
    )
    shocks = sigma * np.tril(linalg.toeplitz(a ** np.arange(len(y))))
    seen = [n for n, value in enumerate(y) if value is not None]
    cov = (shocks @ shocks.T + tau**2 * np.eye(len(y)))[np.ix_(seen, seen)]
    return model, stats.multivariate_normal(cov=cov).logpdf([y[n] for n in seen])


def survival(y: list[int], start: int, arrivals: float) -> Solved:
    """Binomial survival and Poisson arrivals. Small and large means have different samplers."""
    model = series(
        y,
        rinit=lambda: dict(x=start),
        rprocess=pp.discrete_time(lambda x, rng: dict(x=rng.binomial(x, 0.7) + rng.poisson(arrivals))),
        measure=lambda x: dict(y=dist.Poisson(0.5 * x + 0.1)),
    )
    x = np.arange(3 * start + 40)
    transition = stats.binom.pmf(x, x[:, None], 0.7) @ stats.poisson.pmf(x - x[:, None], arrivals)
    return model, forward(start, transition, [stats.poisson.pmf(count, 0.5 * x + 0.1) for count in y])


def gamma_mixture() -> Solved:
    """Poisson counts of gamma rates are negative binomial."""
    y, shape, scale = [0, 1, 0, 0, 4, 0, 2, 0], 1.1, 2.0
    model = series(
        y,
        rinit=lambda: dict(x=1.0),
        rprocess=pp.discrete_time(lambda rng: dict(x=rng.gamma(shape, scale))),
        measure=lambda x: dict(y=dist.Poisson(x)),
    )
    return model, stats.nbinom.logpmf(y, shape, 1 / (1 + scale)).sum()


def epidemic() -> Solved:
    """An SIS epidemic in continuous time, whose transition matrix is the exponential of its rates."""
    y, size = [2, 4, 3, 6, 5], 20

    def rates(I):
        return 1.5 * I * (size - I) / size, 0.6 * I

    model = series(
        y,
        rinit=lambda: dict(I=3),
        rprocess=pp.gillespie(lambda I: [pp.Event(rates(I)[0], I=1), pp.Event(rates(I)[1], I=-1)]),
        measure=lambda I: dict(y=dist.Binomial(I, 0.5)),
    )
    I = np.arange(size + 1)
    up, down = rates(I)
    transition = linalg.expm(np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down))
    return model, forward(3, transition, [stats.binom.pmf(count, I, 0.5) for count in y])


def ratio(
    solved: Callable[[], Solved], runs: int, effort: float, method: Callable = pp.pfilter, **options: float
) -> list[Finding]:
    model, exact = solved()
    seeds = range(scaled(runs, effort))
    logliks = np.array([method(model, seed=seed, threads=1, **options).loglik for seed in seeds])
    return [mean_is("likelihood / exact", np.exp(logliks - exact), 1)]


gaussian = partial(autoregression, [0.9, 1.6, None, 2.1, 1.2, 1.9], a=0.9, sigma=0.8, tau=1.0)
# Weights are nearly equal, and their small differences add up. A resampler that rounds them away is biased.
weak_data = partial(autoregression, [1.0, 2.5, 0.5, 2.0, 1.5] * 3, a=1.0, sigma=0.3, tau=3.0)
small_counts = partial(survival, [3, 1, 4, 2, 0, 3], 4, 1.5)
large_counts = partial(survival, [104, 91, 110, 118, 97, 102], 200, 60.0)

CASES = {
    "Gaussian, 3 particles": partial(ratio, gaussian, 20_000, particles=3),
    "Gaussian, 700 particles": partial(ratio, gaussian, 10_000, particles=700),
    "Gaussian, `wpfilter`, 5 particles": partial(
        ratio, gaussian, 20_000, method=pp.wpfilter, particles=5, trigger=0.8
    ),
    "weak data, 4 particles": partial(ratio, weak_data, 20_000, particles=4),
    "small counts, 300 particles": partial(ratio, small_counts, 10_000, particles=300),
    "large counts, 300 particles": partial(ratio, large_counts, 10_000, particles=300),
    "gamma rates, 300 particles": partial(ratio, gamma_mixture, 10_000, particles=300),
    "Gillespie, 20 particles": partial(ratio, epidemic, 10_000, particles=20),
}
