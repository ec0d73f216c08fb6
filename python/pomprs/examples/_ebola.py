"""Ebola in West Africa: a chain of classes, with two streams of data."""

from __future__ import annotations

import datetime
import math

import numpy as np
import polars as pl

import pomprs as pp
from pomprs import datasets, dist
from pomprs.arguments import checked_options, one_of, positive_number, whole_number
from pomprs.examples._common import Data, Params, also_reads, numbered, with_overrides
from pomprs.memory import require_memory

POPULATIONS = dict(GIN=10628972, LBR=4092310, SLE=6190280)
DAY_ZERO = datetime.date(2014, 4, 1)


def measure(N_EI, N_IR, rho, cfr, k):
    return dict(cases=dist.NegBinomial(rho * N_EI, 1 / k), deaths=dist.NegBinomial(rho * cfr * N_IR, 1 / k))


def rate_for_stay(name: str, period: float, stages: int, timestep: float) -> float:
    """The rate at which a stay of several stages, in whole steps, lasts `period` on average."""
    if positive_number(name, period) <= stages * timestep:
        raise pp.ModelError(
            f"{name} is {period}, but passing through its stages takes at least {stages * timestep}. "
            "Use a shorter timestep."
        )
    return -math.log1p(-stages * timestep / period) / (stages * timestep)


@checked_options
def ebola(
    country: str = "GIN",
    *,
    params: Params = None,
    data: Data = None,
    timestep: float = 1 / 8,
    stages: int = 3,
    R0: float = 1.4,
    index_case: float = 10,
    incubation_period: float = 11.4,
    infectious_period: float = 7,
) -> pp.Pomp:
    """An SEIR model of the Ebola epidemic of 2014 to 2016, with monthly `cases` and `deaths`.

    It is from King, Domenech de Cellès, Magpantay and Rohani (2015), *Proc. R. Soc. B* 282: 20150347. Time is
    in days since 2014-04-01. `N_EI` and `N_IR` count arrivals in `I` and `R` since the last observation. The
    defaults are not estimates: they give an epidemic that is still growing when the real one is over.

    Parameters
    ----------
    country : {"GIN", "LBR", "SLE"}
        Guinea, Liberia or Sierra Leone.
    params : dict, optional
        Changes to the size `N`, `R0`, the reporting `rho` and its overdispersion `k` (0 for Poisson), the
        case fatality `cfr`, the rates `alpha` and `gamma`, or the initial shares `S_0`, `E_0`, `I_0`, `R_0`.
    data : table, optional
        Columns `time`, `cases` and `deaths`. By default, from `pomprs.datasets.ebola_wa2014`.
    timestep : float
        The length of a step, in days.
    stages : int
        The number of exposed classes, `E1`, `E2`, ...
    R0 : float
        The basic reproduction number.
    index_case : float
        About how many are infected at the start. It sets the initial shares.
    incubation_period, infectious_period : float
        The mean stays, in days. They set `alpha` and `gamma`.

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.examples.ebola("SLE", stages=2, data=dict(time=[29], cases=[0], deaths=[0]))
    >>> list(model.state_names)
    ['S', 'E1', 'E2', 'I', 'R', 'N_EI', 'N_IR']
    """
    size = POPULATIONS[one_of("country", country, list(POPULATIONS))]
    timestep, stages = positive_number("timestep", timestep), whole_number("stages", stages)
    require_memory(1e4 * stages, f"A model of {stages:,} stages", "Give fewer.")
    exposed = numbered("E", stages)
    chain = ["S", *exposed, "I", "R"]

    def rinit(N, S_0, E_0, I_0, R_0):
        scale = N / (S_0 + E_0 + I_0 + R_0)
        shares = [S_0, *[E_0 / stages] * stages, I_0, R_0]
        return dict(zip(chain, [np.round(scale * share) for share in shares], strict=True), N_EI=0, N_IR=0)

    def exit_rates(x, N, R0, alpha, gamma):
        return dict(S=R0 * gamma * x["I"] / N) | dict.fromkeys(exposed, stages * alpha) | dict(I=gamma)

    def changes(leaving):
        """What these departures, each to the next class, do to every state."""
        net = [come - go for come, go in zip([0, *leaving], [*leaving, 0], strict=True)]
        return dict(zip(chain, net, strict=True), N_EI=leaving[-2], N_IR=leaving[-1])

    @also_reads([*chain, "N_EI", "N_IR"])
    def step(N, R0, alpha, gamma, dt, rng, **x):
        rates = exit_rates(x, N, R0, alpha, gamma)
        leaving = [rng.binomial(x[name], -np.expm1(-rate * dt)) for name, rate in rates.items()]
        return {name: x[name] + change for name, change in changes(leaving).items()}

    @also_reads(chain)
    def skeleton(N, R0, alpha, gamma, **x):
        return changes([rate * x[name] for name, rate in exit_rates(x, N, R0, alpha, gamma).items()])

    alpha = rate_for_stay("incubation_period", incubation_period, stages, timestep)
    gamma = rate_for_stay("infectious_period", infectious_period, 1, timestep)
    infected = positive_number("index_case", index_case) / size
    if data is None:
        reports = datasets.ebola_wa2014().filter(country=country)
        data = reports.select((pl.col("date") - DAY_ZERO).dt.total_days().alias("time"), "cases", "deaths")
    model = pp.Pomp(
        data,
        times="time",
        t0=0,
        rinit=rinit,
        rprocess=pp.discrete_time(step, dt=timestep),
        skeleton=pp.vectorfield(skeleton),
        measure=measure,
        accumvars=["N_EI", "N_IR"],
        params=dict(N=size, R0=R0, rho=0.2, cfr=0.7, k=0.0, alpha=alpha, gamma=gamma)
        | dict(S_0=1 - infected, E_0=infected / 2 - 5e-9, I_0=infected / 2 - 5e-9, R_0=1e-8),
        partrans=pp.parameter_trans(
            log=["N", "R0", "alpha", "gamma", "k"],
            logit=["rho", "cfr"],
            barycentric=["S_0", "E_0", "I_0", "R_0"],
        ),
    )
    return with_overrides(model, params)
