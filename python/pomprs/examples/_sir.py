"""A seasonal SIR model with births and deaths, in Euler steps and event by event."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

import pomprs as pp
from pomprs import dist
from pomprs.algorithms.seeds import Seed
from pomprs.arguments import checked_options, finite_number
from pomprs.examples._common import (
    Data,
    Params,
    time_span,
    times_option,
    with_overrides,
    with_simulated_data,
)
from pomprs.memory import require_memory


def seasons(t0, last_time):
    """Three smooth bumps a year, tabulated a little past the data."""
    years = max(last_time - t0, 0) + 0.2
    require_memory(2e4 * years, f"A table of seasons for {years:g} years", "Give the times in years.")
    if abs(t0) > 1e9:
        raise pp.ModelError(f"t0 is {t0:g}, which is too large for steps within a year. Give it in years.")
    grid = t0 + 0.01 * np.arange(int(years / 0.01 + 1e-8) + 1)
    basis = pp.periodic_bspline_basis(grid, nbasis=3, degree=3, period=1)
    table = dict(time=grid, seas_1=basis[:, 0], seas_2=basis[:, 1], seas_3=basis[:, 2])
    return pp.covariate_table(table, times="time")


def first_classes(pop, S_0, I_0, R_0):
    scale = pop / (S_0 + I_0 + R_0)
    return dict(S=np.round(scale * S_0), I=np.round(scale * I_0), R=np.round(scale * R_0))


def derivatives(S, I, R, beta, gamma, mu, iota, pop):
    infections = (iota + beta * I) / pop * S
    return dict(S=mu * pop - infections - mu * S, I=infections - (gamma + mu) * I, R=gamma * I - mu * R)


def measure(cases, rho, k):
    return dict(reports=dist.NegBinomial(rho * cases, 1 / k))


def transforms(*more_logs):
    return pp.parameter_trans(
        log=["gamma", "mu", "iota", "k", "beta1", "beta2", "beta3", *more_logs],
        logit=["rho"],
        barycentric=["S_0", "I_0", "R_0"],
    )


@checked_options
def sir(
    *,
    params: Params = None,
    data: Data = None,
    times: ArrayLike | None = None,
    t0: float = 0,
    delta_t: float = 1 / 1040,
    seed: Seed = 1,
) -> pp.Pomp:
    """A seasonal SIR model in Euler-multinomial steps, with gamma noise on transmission.

    Time is in years. `cases` counts the recoveries since the last observation, of which `reports` is a
    negative binomial share, and `W` sums the noise. See Bretó, He, Ionides and King (2009),
    *Ann. Appl. Stat.* 3: 319-348.

    Parameters
    ----------
    params : dict, optional
        Changes to the rates of recovery `gamma`, birth and death `mu`, import `iota` and seasonal contact
        `beta1` to `beta3`; the noise `beta_sd`; the reporting `rho` and its overdispersion `k`; the size
        `pop`; or the initial shares `S_0`, `I_0` and `R_0`.
    data : table, optional
        Columns `time` and `reports`. Without it, data are simulated at the parameters.
    times : array_like, optional
        When to simulate: by default weekly, for four years after `t0`.
    t0 : float
        The time of the initial state.
    delta_t : float
        The longest Euler step.
    seed : int
        The seed of the simulated data.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.examples.sir().data.shape
    (208, 2)
    """

    def rinit(pop, S_0, I_0, R_0):
        return dict(first_classes(pop, S_0, I_0, R_0), cases=0, W=0)

    def step(
        S, I, R, cases, W, beta1, beta2, beta3, seas_1, seas_2, seas_3, beta_sd, gamma, mu, iota, pop, dt, rng
    ):
        beta = beta1 * seas_1 + beta2 * seas_2 + beta3 * seas_3
        noise = rng.gammawn(beta_sd, dt)
        born = rng.poisson(mu * pop * dt)
        infected, dead_S = rng.eulermultinom(S, [(iota + beta * I * noise / dt) / pop, mu], dt)
        recovered, dead_I = rng.eulermultinom(I, [gamma, mu], dt)
        dead_R = rng.binomial(R, -np.expm1(-mu * dt))
        return dict(
            S=S + born - infected - dead_S,
            I=I + infected - recovered - dead_I,
            R=R + recovered - dead_R,
            cases=cases + recovered,
            W=W + np.where(beta_sd > 0, (noise - dt) / beta_sd, 0),
        )

    def skeleton(S, I, R, beta1, beta2, beta3, seas_1, seas_2, seas_3, gamma, mu, iota, pop):
        beta = beta1 * seas_1 + beta2 * seas_2 + beta3 * seas_3
        return dict(derivatives(S, I, R, beta, gamma, mu, iota, pop), cases=gamma * I, W=0)

    t0 = finite_number("t0", t0)
    times = times_option(data, times, t0 + np.arange(1, 209) / 52)
    model = pp.Pomp(
        data,
        times=times,
        t0=t0,
        rinit=rinit,
        rprocess=pp.euler(step, dt=delta_t),
        skeleton=pp.vectorfield(skeleton),
        measure=measure,
        covar=seasons(t0, time_span(data, times)[1]),
        accumvars=["cases"],
        params=dict(gamma=26.0, mu=0.02, iota=0.01, beta1=400.0, beta2=480.0, beta3=320.0, beta_sd=0.001)
        | dict(rho=0.6, k=0.1, pop=2.1e6, S_0=0.065, I_0=0.001, R_0=0.934),
        partrans=transforms("beta_sd"),
    )
    model = with_overrides(model, params)
    return with_simulated_data(model, seed) if data is None else model


@checked_options
def sir2(
    *, params: Params = None, data: Data = None, times: ArrayLike | None = None, t0: float = 0, seed: Seed = 1
) -> pp.Pomp:
    """A seasonal SIR model, simulated event by event with Gillespie's (1977) algorithm.

    It is like `sir`, but has no noise on transmission, and keeps the population's size `N`. One path of ten
    years has over half a million events.

    Parameters
    ----------
    params : dict, optional
        Changes to the parameters, which are those of `sir` without `beta_sd`.
    data : table, optional
        Columns `time` and `reports`. Without it, data are simulated at the parameters.
    times : array_like, optional
        When to simulate: by default monthly, for ten years after `t0`.
    t0 : float
        The time of the initial state.
    seed : int
        The seed of the simulated data.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.examples.sir2(times=[1 / 12, 2 / 12]).data.shape
    (2, 2)
    """

    def rinit(pop, S_0, I_0, R_0):
        return dict(first_classes(pop, S_0, I_0, R_0), N=np.round(pop), cases=0)

    def events(S, I, R, beta1, beta2, beta3, seas_1, seas_2, seas_3, gamma, mu, iota, pop):
        beta = beta1 * seas_1 + beta2 * seas_2 + beta3 * seas_3
        return [
            pp.Event(mu * pop, S=1, N=1),
            pp.Event((iota + beta * I) * S / pop, S=-1, I=1),
            pp.Event(gamma * I, I=-1, R=1, cases=1),
            pp.Event(mu * S, S=-1, N=-1),
            pp.Event(mu * I, I=-1, N=-1),
            pp.Event(mu * R, R=-1, N=-1),
        ]

    def skeleton(S, I, R, beta1, beta2, beta3, seas_1, seas_2, seas_3, gamma, mu, iota, pop):
        beta = beta1 * seas_1 + beta2 * seas_2 + beta3 * seas_3
        classes = derivatives(S, I, R, beta, gamma, mu, iota, pop)
        return dict(classes, N=mu * (pop - S - I - R), cases=gamma * I)

    t0 = finite_number("t0", t0)
    times = times_option(data, times, t0 + np.arange(1, 121) / 12)
    model = pp.Pomp(
        data,
        times=times,
        t0=t0,
        rinit=rinit,
        rprocess=pp.gillespie(events, hmax=0.05),
        skeleton=pp.vectorfield(skeleton),
        measure=measure,
        covar=seasons(t0, time_span(data, times)[1]),
        accumvars=["cases"],
        params=dict(gamma=24.0, mu=1 / 70, iota=0.1, rho=0.1, k=0.1, beta1=330.0, beta2=410.0, beta3=490.0)
        | dict(S_0=0.05, I_0=0.0001, R_0=0.9499, pop=1e6),
        partrans=transforms(),
    )
    model = with_overrides(model, params)
    return with_simulated_data(model, seed) if data is None else model
