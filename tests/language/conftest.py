import inspect

import numpy as np
import polars as pl
import pytest

import pomprs as pp

STATES = dict(
    x=2.5,
    i=1.0,
    v=np.array([3.0, -1.5, 0.25]),
    w=np.array([0.2, 0.5, 0.3]),
    M=np.array([[0.5, 2.0, -1.0], [4.0, 0.0, 1.5], [-3.0, 1.0, 2.0]]),
)


def call(function, **values):
    return function(**{name: values[name] for name in inspect.signature(function).parameters})


class Runner:
    """Runs a function of some of the states, and of rng, as a model's measurement."""

    def in_numpy(self, function, **states):
        return call(function, **{name: np.array(value)[()] for name, value in {**STATES, **states}.items()})

    def draws(self, function, nsim, vectorized=False, **states):
        shapes = []

        def rmeasure(x, i, v, w, M, rng):
            result = call(function, x=x, i=i, v=v, w=w, M=M, rng=rng)
            shapes.append(np.shape(result)[vectorized:])
            return dict(out=result)

        model = pp.Pomp(
            times=[1],
            t0=0,
            rinit=lambda: {**STATES, **states},
            rprocess=pp.onestep(lambda x: dict(x=x)),
            rmeasure=pp.vectorized(rmeasure) if vectorized else rmeasure,
        )
        frame = pp.simulate(model, nsim=nsim, seed=1).select(pl.selectors.starts_with("out"))
        return frame.to_numpy().astype(float).reshape(nsim, *shapes[-1])

    def traced(self, function, **states):
        return self.draws(function, 1, **states)[0]


@pytest.fixture(scope="session")
def run():
    return Runner()
