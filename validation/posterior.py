"""Simulation-based calibration of `pmcmc` (Talts et al. 2018).

Draw parameters from the prior and data from the model, both with NumPy. If the chain has the right
posterior, the rank of the truth among its draws is uniform. So is the rank of the exact likelihood at the
truth, which exposes a chain that ignores the data (Modrák et al. 2025).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

import pomprs as pp
from pomprs import dist
from validation.findings import Finding, is_flat, mean_is, scaled
from validation.likelihood import series

DRAWS, THIN, WARMUP, PARTICLES, LENGTH = 9, 100, 400, 16, 4


@dataclass(frozen=True)
class Problem:
    parts: Mapping[str, object]
    generate: Callable[[np.random.Generator], tuple[dict[str, float], np.ndarray]]
    """Parameters from the prior, and data from them."""
    loglik: Callable[..., np.ndarray]
    """Exact, from the data and arrays of parameters."""


def generate_level(rng: np.random.Generator) -> tuple[dict[str, float], np.ndarray]:
    a, sigma, mu = rng.beta(3, 3), rng.lognormal(-0.5, 0.5), rng.uniform(-1, 2)
    x, y = 1.0, []
    for _ in range(LENGTH):
        x = rng.normal(a * x, sigma)
        y.append(rng.normal(mu + x, 1))
    return dict(a=a, sigma=sigma, mu=mu), np.array(y)


def kalman_loglik(y: np.ndarray, a: np.ndarray, sigma: np.ndarray, mu: np.ndarray) -> np.ndarray:
    mean, var, total = 1.0, 0.0, 0.0
    for datum in y:
        mean, var = a * mean, a**2 * var + sigma**2
        miss, spread = datum - mu - mean, var + 1
        total = total - (np.log(2 * np.pi * spread) + miss**2 / spread) / 2
        mean, var = mean + var / spread * miss, var / spread
    return total


LEVEL = Problem(
    dict(
        rinit=lambda: dict(x=1.0),
        rprocess=pp.discrete_time(lambda x, a, sigma, rng: dict(x=rng.normal(a * x, sigma))),
        measure=lambda x, mu: dict(y=dist.Normal(mu + x, 1)),
        params=dict(a=0.5, sigma=0.6, mu=0.5),
        prior=dict(a=dist.Beta(3, 3), sigma=dist.LogNormal(-0.5, 0.5), mu=dist.Uniform(-1, 2)),
        partrans=pp.parameter_trans(logit=["a"], log=["sigma"], bounded=dict(mu=(-1, 2))),
    ),
    generate_level,
    kalman_loglik,
)


def generate_mixture(rng: np.random.Generator) -> tuple[dict[str, float], np.ndarray]:
    shares, gap = rng.dirichlet([2, 3, 4]), rng.gamma(6, 0.2)
    y = rng.normal(gap * rng.choice(3, LENGTH, p=shares), 1)
    return dict(zip("pqr", shares, strict=True), gap=gap), y


def mixture_loglik(y: np.ndarray, p: np.ndarray, q: np.ndarray, r: np.ndarray, gap: np.ndarray) -> np.ndarray:
    density = sum(share * stats.norm.pdf(y[:, None], k * gap) for k, share in enumerate([p, q, r]))
    return np.log(density).sum(axis=0)


def pick(p, q, r, rng):
    u = rng.uniform(0, p + q + r)
    return dict(x=np.where(u < p, 0, np.where(u < p + q, 1, 2)))


MIXTURE = Problem(
    dict(
        rinit=lambda: dict(x=0),
        rprocess=pp.discrete_time(pick),
        measure=lambda x, gap: dict(y=dist.Normal(gap * x, 1)),
        params=dict(p=0.2, q=0.3, r=0.5, gap=1.0),
        # On shares that sum to 1, the product of these three is Dirichlet(2, 3, 4).
        prior=dict(p=dist.Beta(2, 1), q=dist.Beta(3, 1), r=dist.Beta(4, 1), gap=dist.Gamma(6, 0.2)),
        partrans=pp.parameter_trans(
            barycentric=["p", "q", "r"],
            to_est=lambda gap: dict(gap=np.log(np.expm1(gap))),
            from_est=lambda gap: dict(gap=np.log1p(np.exp(gap))),
        ),
    ),
    generate_mixture,
    mixture_loglik,
)


def rank_truth(problem: Problem, seed: int, **options: object) -> dict[str, int]:
    truth, y = problem.generate(np.random.default_rng(seed))
    sizes = dict(particles=PARTICLES, iterations=DRAWS * THIN, warmup=WARMUP, chains=1)
    chain = pp.pmcmc(series(y, **problem.parts), **sizes, **options, seed=seed, threads=1)
    values = {name: np.append(truth[name], chain.draws[name][THIN - 1 :: THIN]) for name in truth}
    values["log likelihood"] = problem.loglik(y, **values)
    return {name: int((column[1:] < column[0]).sum()) for name, column in values.items()}


def ranks(problem: Problem, replicates: int, effort: float, **options: object) -> list[Finding]:
    """The mean rank is the sharper test of a shift, and the histogram sees any other shape."""
    rows = [rank_truth(problem, seed, **options) for seed in range(scaled(replicates, effort))]
    findings = []
    for name in rows[0]:
        found = [row[name] for row in rows]
        findings += [
            mean_is(f"mean rank of {name}", found, DRAWS / 2, sd=stats.randint(0, DRAWS + 1).std()),
            is_flat(f"chi-square of {name}", np.bincount(found, minlength=DRAWS + 1)),
        ]
    return findings


CASES = {
    "log, logit and bounded": partial(ranks, LEVEL, 600),
    "shares and a custom transform": partial(ranks, MIXTURE, 300),
    "a given proposal": partial(ranks, LEVEL, 300, proposal=pp.mvn_diag_rw(dict(a=0.2, sigma=0.35, mu=0.7))),
}
