"""Random numbers from neighbouring seeds, particles, blocks, times and jobs are uncorrelated.

The model's states are its normal draws, and its log density is a state, so each algorithm shows them.
"""

import numpy as np
import polars as pl

import pomprs as pp
from validation.findings import Finding, mean_is, scaled
from validation.likelihood import series

BLOCK, GENERATORS = 256, 16
"""The particles that share a stream, and the generators that take turns in it."""


def noise(times: int) -> pp.Pomp:
    """Two steps lead to each observation: `before` is the first one's draw, and `x` the second's."""
    return series(
        [0.0] * times,
        rinit=lambda rng: dict(x=0.0, before=0.0, first=rng.normal()),
        rprocess=pp.euler(lambda x, rng: dict(x=rng.normal(), before=x), dt=0.5),
        rmeasure=lambda rng: dict(y=rng.normal()),
        dmeasure=lambda y, x, level: x + level,
        params=dict(level=0.0),
    )


def uncorrelated(quantity: str, first: np.ndarray, second: np.ndarray) -> Finding:
    return mean_is(quantity, first * second, 0, sd=1)


def neighbours(quantity: str, draws: np.ndarray, *lags: int) -> Finding:
    """Each draw against the one that is `lags` further along the axes."""
    earlier = tuple(slice(max(-lag, 0), -lag if lag > 0 else None) for lag in lags)
    later = tuple(slice(max(lag, 0), lag if lag < 0 else None) for lag in lags)
    return uncorrelated(quantity, draws[earlier], draws[later])


def across_the_swarm(x: np.ndarray) -> list[Finding]:
    """`x` is by seed, time and particle. The diagonals catch keys that are made by adding indices."""
    return [
        neighbours("next seed", x, 1, 0, 0),
        neighbours("next time", x, 0, 1, 0),
        neighbours("next particle", x, 0, 0, 1),
        neighbours("next draw of one generator", x, 0, 0, GENERATORS),
        neighbours("next block", x, 0, 0, BLOCK),
        neighbours("next seed, previous time", x, 1, -1, 0),
        neighbours("next seed, previous block", x, 1, 0, -BLOCK),
        neighbours("next time, previous block", x, 0, 1, -BLOCK),
    ]


def simulated(model: pp.Pomp, nsim: int, seeds: int, *names: str) -> list[np.ndarray]:
    """Each variable by seed, time and simulation."""
    paths = pl.concat(pp.simulate(model, nsim=nsim, seed=seed, threads=1) for seed in range(seeds))
    return [paths[name].to_numpy().reshape(seeds, nsim, -1).swapaxes(1, 2) for name in names]


def in_simulations(effort: float) -> list[Finding]:
    x, before, first, y = simulated(noise(8), 8 * BLOCK, scaled(300, effort, 2), "x", "before", "first", "y")
    return [
        *across_the_swarm(x),
        uncorrelated("next step", before, x),
        uncorrelated("process and measurement", x, y),
        uncorrelated("start and first step", first[:, 0], before[:, 0]),
    ]


def in_filters(effort: float) -> list[Finding]:
    particles, model = 8 * BLOCK, noise(8)
    runs = (
        pp.pfilter(model, particles=particles, keep=["saved_predictions"], seed=seed, threads=1)
        for seed in range(scaled(300, effort, 2))
    )
    x = np.array([run.saved_predictions["x"].to_numpy().reshape(-1, particles) for run in runs])
    # A particle with a simulation's noise would flatter the likelihood of data made with the same seed.
    paths = simulated(model, particles, len(x), "x")[0]
    return [*across_the_swarm(x), uncorrelated("simulation with the same seed", x, paths)]


def in_jobs(effort: float) -> list[Finding]:
    """With one particle and one observation, a filter's log likelihood is its draw."""
    model, seeds, sets = noise(1), range(scaled(20, effort, 2)), pl.DataFrame({"level": np.zeros(500)})
    x = np.array(
        [pp.loglik(model, particles=1, reps=1, params=sets, seed=seed, threads=1)["loglik"] for seed in seeds]
    )
    return [
        neighbours("next seed", x, 1, 0),
        neighbours("next job", x, 0, 1),
        neighbours("next seed, previous job", x, 1, -1),
    ]


def in_chains(effort: float) -> list[Finding]:
    """With a flat posterior every proposal is accepted, and a chain's steps are its draws."""
    model, chains = noise(1).replace(dmeasure=lambda y, level: 0 * level), 8
    walk = dict(
        proposal=pp.mvn_diag_rw(dict(level=1)), particles=1, iterations=2000, chains=chains, threads=1
    )
    traces = [pp.pmcmc(model, **walk, seed=seed).traces for seed in range(scaled(20, effort, 2))]
    x = np.diff(
        [trace.sort("chain", "iteration")["level"].to_numpy().reshape(chains, -1) for trace in traces]
    )
    return [
        neighbours("next seed", x, 1, 0, 0),
        neighbours("next chain", x, 0, 1, 0),
        neighbours("next iteration", x, 0, 0, 1),
        neighbours("next seed, previous chain", x, 1, -1, 0),
        neighbours("next chain, previous iteration", x, 0, 1, -1),
    ]


CASES = {"`simulate`": in_simulations, "`pfilter`": in_filters, "`loglik`": in_jobs, "`pmcmc`": in_chains}
