"""Linear Gaussian models in two dimensions, for which the Kalman filter is exact."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

import pomprs as pp
from pomprs import dist
from pomprs.algorithms.seeds import Seed
from pomprs.arguments import checked_options
from pomprs.examples._common import Data, Params, times_option, with_overrides, with_simulated_data


def measure(x1, x2, tau):
    return dict(y1=dist.Normal(x1, abs(tau)), y2=dist.Normal(x2, abs(tau)))


@checked_options
def ou2(
    *, params: Params = None, data: Data = None, times: ArrayLike | None = None, t0: float = 0, seed: Seed = 1
) -> pp.Pomp:
    """An Ornstein-Uhlenbeck process `x1`, `x2` in discrete time, seen as `y1`, `y2` with normal error.

    Parameters
    ----------
    params : dict, optional
        Changes to the transition matrix `alpha_1` to `alpha_4` (by column), the lower Cholesky factor of the
        noise `sigma_1` to `sigma_3`, the error `tau`, or the start `x1_0`, `x2_0`.
    data : table, optional
        Columns `time`, `y1` and `y2`. Without it, data are simulated at the parameters.
    times : array_like, optional
        When to simulate: by default 1, 2, ..., 100.
    t0 : float
        The time of the initial state.
    seed : int
        The seed of the simulated data.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.examples.ou2().data.columns
    ['time', 'y1', 'y2']
    """

    def skeleton(x1, x2, alpha_1, alpha_2, alpha_3, alpha_4):
        return dict(x1=alpha_1 * x1 + alpha_3 * x2, x2=alpha_2 * x1 + alpha_4 * x2)

    def step(x1, x2, alpha_1, alpha_2, alpha_3, alpha_4, sigma_1, sigma_2, sigma_3, rng):
        mean = skeleton(x1, x2, alpha_1, alpha_2, alpha_3, alpha_4)
        z1, z2 = rng.normal(), rng.normal()
        return dict(x1=mean["x1"] + sigma_1 * z1, x2=mean["x2"] + sigma_2 * z1 + sigma_3 * z2)

    def dprocess(x1, x2, x1_next, x2_next, alpha_1, alpha_2, alpha_3, alpha_4, sigma_1, sigma_2, sigma_3, dt):
        mean = skeleton(x1, x2, alpha_1, alpha_2, alpha_3, alpha_4)
        z1 = (x1_next - mean["x1"]) / sigma_1
        first = dist.Normal(mean["x1"], abs(sigma_1)).logpdf(x1_next)
        second_given_first = dist.Normal(mean["x2"] + sigma_2 * z1, abs(sigma_3)).logpdf(x2_next)
        # The formula holds for one step only, and NaN stops a run that asks for more.
        return np.where(abs(dt - 1) < 1e-8, first + second_given_first, np.nan)

    model = pp.Pomp(
        data,
        times=times_option(data, times, range(1, 101)),
        t0=t0,
        rprocess=pp.discrete_time(step),
        dprocess=dprocess,
        skeleton=pp.discrete_map(skeleton),
        measure=measure,
        params=dict(alpha_1=0.8, alpha_2=-0.5, alpha_3=0.3, alpha_4=0.9)
        | dict(sigma_1=3.0, sigma_2=-0.5, sigma_3=2.0, tau=1.0, x1_0=-3.0, x2_0=4.0),
    )
    model = with_overrides(model, params)
    return with_simulated_data(model, seed) if data is None else model


@checked_options
def rw2(
    *, params: Params = None, data: Data = None, times: ArrayLike | None = None, t0: float = 0, seed: Seed = 1
) -> pp.Pomp:
    """Two Brownian motions `x1`, `x2`, seen as `y1`, `y2` with normal error, at any times.

    Parameters
    ----------
    params : dict, optional
        Changes to the start `x1_0`, `x2_0`, the intensities `s1`, `s2`, or the error `tau`.
    data : table, optional
        Columns `time`, `y1` and `y2`. Without it, data are simulated at the parameters.
    times : array_like, optional
        When to simulate: by default 1, 2, ..., 100.
    t0 : float
        The time of the initial state.
    seed : int
        The seed of the simulated data.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.examples.rw2(times=[0.5, 2, 7]).data.shape
    (3, 3)
    """

    def step(x1, x2, s1, s2, dt):
        return dict(x1=dist.Normal(x1, abs(s1) * np.sqrt(dt)), x2=dist.Normal(x2, abs(s2) * np.sqrt(dt)))

    model = pp.Pomp(
        data,
        times=times_option(data, times, range(1, 101)),
        t0=t0,
        rprocess=pp.onestep(step),
        measure=measure,
        params=dict(x1_0=0.0, x2_0=0.0, s1=1.0, s2=3.0, tau=1.0),
    )
    model = with_overrides(model, params)
    return with_simulated_data(model, seed) if data is None else model
