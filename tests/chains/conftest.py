import numpy as np
import polars as pl
import pytest

import pomprs as pp
from pomprs import dist
from support import reference


@pytest.fixture(scope="session")
def still():
    """Makes a model of independent observations."""

    def make(y, **options):
        data = pl.DataFrame({"time": range(1, len(y) + 1), "y": np.array(y, dtype=float)})
        process = dict(rinit=lambda: dict(x=0), rprocess=pp.onestep(lambda x: dict(x=x)))
        return pp.Pomp(data, times="time", t0=0, **process, **options)

    return make


@pytest.fixture(scope="session")
def linear():
    """A linear Gaussian model, in which the first entry of the transition matrix is unknown."""
    y1, y2 = reference("chains")["cases"]["pmcmc_lg"]["inputs"]["y"]

    def step(x1, x2, a, rng):
        return dict(x1=rng.normal(a * x1 + 0.2 * x2, 0.7), x2=rng.normal(-0.1 * x1 + 0.8 * x2, 0.5))

    return pp.Pomp(
        pl.DataFrame({"time": range(1, 9), "y1": y1, "y2": y2}),
        times="time",
        t0=0,
        params=dict(a=0.7, x1_0=3, x2_0=-1),
        rprocess=pp.discrete_time(step),
        measure=lambda x1, x2: dict(y1=dist.Normal(x1, 1), y2=dist.Normal(0.5 * x1 + x2, 0.8)),
        prior=dict(a=dist.Uniform(0, 1)),
    )


@pytest.fixture(scope="session")
def assert_moments():
    """Checks the draws' mean and variance to four Monte Carlo errors, which come from batches."""

    def check(fit, name, mean, sd):
        draws = fit.draws[name].to_numpy().reshape(40, -1)
        for batches, exact in [(draws.mean(1), mean), (((draws - mean) ** 2).mean(1), sd**2)]:
            assert abs(batches.mean() - exact) < 4 * batches.std(ddof=1) / np.sqrt(40)

    return check
