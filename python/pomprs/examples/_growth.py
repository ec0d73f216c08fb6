"""The growth of one population: Gompertz, Ricker and Verhulst."""

from __future__ import annotations

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

import pomprs as pp
from pomprs import dist
from pomprs.algorithms.seeds import Seed
from pomprs.arguments import checked_options
from pomprs.examples._common import Data, Params, times_option, with_overrides, with_simulated_data

# fmt: off
RICKER_COUNTS = [
    68, 2, 87, 0, 12, 174, 0, 0, 1, 57, 11, 178, 0, 1, 0, 34, 72, 3, 101, 0, 8, 156, 0, 0, 3, 93,
    0, 17, 121, 0, 0, 19, 107, 0, 4, 127, 0, 1, 47, 8, 117, 0, 3, 82, 2, 39, 70, 11, 275, 0, 0,
]
# fmt: on


@checked_options
def gompertz(
    *, params: Params = None, data: Data = None, times: ArrayLike | None = None, t0: float = 0, seed: Seed = 1
) -> pp.Pomp:
    """Gompertz growth of a population `X`, seen as `Y` with log-normal error.

    The logs form a linear Gaussian model, so the exact likelihood is known.

    Parameters
    ----------
    params : dict, optional
        Changes to the capacity `K`, the rate `r`, the noises `sigma` and `tau`, or the start `X_0`.
    data : table, optional
        Columns `time` and `Y`. Without it, data are simulated at the parameters.
    times : array_like, optional
        When to simulate: by default 1, 2, ..., 100.
    t0 : float
        The time of the initial state.
    seed : int
        The seed of the simulated data.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.examples.gompertz(params=dict(r=0.2), times=range(1, 21)).data.shape
    (20, 2)
    """

    def log_median(X, K, r, dt):
        s = np.exp(-r * dt)
        return (1 - s) * np.log(K) + s * np.log(X)

    def step(X, K, r, sigma, dt):
        return dict(X=dist.LogNormal(log_median(X, K, r, dt), sigma))

    def skeleton(X, K, r):
        return dict(X=np.exp(log_median(X, K, r, 1)))

    def measure(X, tau):
        return dict(Y=dist.LogNormal(np.log(X), tau))

    model = pp.Pomp(
        data,
        times=times_option(data, times, range(1, 101)),
        t0=t0,
        rprocess=pp.discrete_time(step),
        skeleton=pp.discrete_map(skeleton),
        measure=measure,
        params=dict(K=1.0, r=0.1, sigma=0.1, tau=0.1, X_0=1.0),
        partrans=pp.parameter_trans(log=["K", "r", "sigma", "tau", "X_0"]),
    )
    model = with_overrides(model, params)
    return with_simulated_data(model, seed) if data is None else model


@checked_options
def ricker(*, params: Params = None, data: Data = None) -> pp.Pomp:
    """The Ricker map for a population `N`, with noise `e` and Poisson counts `y`.

    At the defaults, which are those of Wood (2010), *Nature* 466: 1102-1104, the map is chaotic.

    Parameters
    ----------
    params : dict, optional
        Changes to the growth factor `r`, the noise `sigma`, the sampling effort `phi`, the crowding `c`, or
        the start `N_0`. As in pomp, `e_0` has no effect.
    data : table, optional
        Columns `time` and `y`. By default, the simulated series of pomp's example, whatever the parameters.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.examples.ricker().data["y"].head(3).to_list()
    [68, 2, 87]
    """

    def rinit(N_0):
        return dict(N=N_0, e=0)

    def dinit(N, N_0):
        return np.where(N == N_0, 0, -np.inf)

    def step(N, r, c, sigma, rng):
        e = rng.normal(0, sigma)
        return dict(N=r * N * np.exp(-c * N + e), e=e)

    def skeleton(N, r, c):
        return dict(N=r * N * np.exp(-c * N), e=0)

    def measure(N, phi):
        return dict(y=dist.Poisson(phi * N))

    model = pp.Pomp(
        pl.DataFrame({"time": range(51), "y": RICKER_COUNTS}) if data is None else data,
        times="time",
        t0=0,
        rinit=rinit,
        dinit=dinit,
        rprocess=pp.discrete_time(step),
        skeleton=pp.discrete_map(skeleton),
        measure=measure,
        params=dict(r=np.exp(3.8), sigma=0.3, phi=10.0, c=1.0, N_0=7.0, e_0=0.0),
        partrans=pp.parameter_trans(log=["r", "sigma", "phi", "c", "N_0"]),
    )
    return with_overrides(model, params)


@checked_options
def verhulst(
    *,
    params: Params = None,
    data: Data = None,
    times: ArrayLike | None = None,
    t0: float = 0,
    dt: float = 0.01,
    seed: Seed = 1,
) -> pp.Pomp:
    """Logistic growth of a population `n` as a stochastic differential equation, seen as `N`.

    Parameters
    ----------
    params : dict, optional
        Changes to the start `n_0`, the capacity `K`, the rate `r`, or the noises `sigma` and `tau`.
    data : table, optional
        Columns `time` and `N`. Without it, data are simulated at the parameters.
    times : array_like, optional
        When to simulate: by default 0.1, 0.2, ..., 100.
    t0 : float
        The time of the initial state.
    dt : float
        The longest Euler step. Long steps can take `n` below 0.
    seed : int
        The seed of the simulated data.

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.examples.verhulst(params=dict(n_0=500), times=[1, 5])
    >>> pp.trajectory(model)["n"].round().to_list()
    [1146.0, 8257.0]
    """

    def growth(n, r, K):
        return r * n * (1 - n / K)

    def step(n, r, K, sigma, dt, rng):
        return dict(n=n + growth(n, r, K) * dt + sigma * n * rng.normal(0, np.sqrt(dt)))

    def skeleton(n, r, K):
        return dict(n=growth(n, r, K))

    def measure(n, tau):
        return dict(N=dist.LogNormal(np.log(n), tau))

    model = pp.Pomp(
        data,
        times=times_option(data, times, np.arange(1, 1001) / 10),
        t0=t0,
        rprocess=pp.euler(step, dt=dt),
        skeleton=pp.vectorfield(skeleton),
        measure=measure,
        params=dict(n_0=10000.0, K=10000.0, r=0.9, sigma=0.4, tau=0.1),
    )
    model = with_overrides(model, params)
    return with_simulated_data(model, seed) if data is None else model
