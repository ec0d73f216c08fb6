"""Measles in England and Wales: school terms, births and noisy transmission."""

from __future__ import annotations

import datetime

import numpy as np
import polars as pl

import pomprs as pp
from pomprs import datasets, dist
from pomprs.arguments import checked_options, one_of
from pomprs.examples._common import Data, Params, natural_spline, time_span, with_overrides

YEAR = 365.25
TERMS = [(7, 100), (115, 199), (252, 300), (308, 356)]
"""The first and last day of each school term."""
SHARE_IN_TERM = 0.7589
FLOOR = 1e-18
"""The least likelihood of an observation. In a small town, no particle may have a case when one is seen."""
PARAMETERS = ["R0", "mu", "sigma", "gamma", "alpha", "iota", "rho", "sigmaSE", "psi", "cohort", "amplitude"]
SHARES = ["S_0", "E_0", "I_0", "R_0"]


def rinit(pop, S_0, E_0, I_0, R_0):
    scale = pop / (S_0 + E_0 + I_0 + R_0)
    return dict(S=np.round(scale * S_0), E=np.round(scale * E_0), I=np.round(scale * I_0), C=0, W=0)


def school_factor(day, amplitude):
    # Steps can start exactly where a term ends, and the margin keeps rounding error from deciding the matter.
    in_term = sum((first - 1e-6 <= day) & (day <= last + 1e-6) for first, last in TERMS) > 0
    return np.where(in_term, 1 + amplitude * (1 - SHARE_IN_TERM) / SHARE_IN_TERM, 1 - amplitude)


def step(
    S, E, I, C, W, pop, birthrate, R0, mu, sigma, gamma, alpha, iota, sigmaSE, cohort, amplitude, t, dt, rng
):
    phase = t - np.floor(t)
    beta = R0 * school_factor(YEAR * phase, amplitude) * -np.expm1(-(gamma + mu) * dt) / dt
    noise = rng.gammawn(sigmaSE, dt)
    school_starts = abs(phase - 251 / 365) < dt / 2
    born = rng.poisson(birthrate * ((1 - cohort) * dt + np.where(school_starts, cohort, 0)))
    infected, dead_S = rng.eulermultinom(S, [beta / (pop * dt) * (I + iota) ** alpha * noise, mu], dt)
    infectious, dead_E = rng.eulermultinom(E, [sigma, mu], dt)
    recovered, dead_I = rng.eulermultinom(I, [gamma, mu], dt)
    return dict(
        S=S + born - infected - dead_S,
        E=E + infected - infectious - dead_E,
        I=I + infectious - recovered - dead_I,
        C=C + recovered,
        W=W + np.where(sigmaSE > 0, (noise - dt) / sigmaSE, 0),
    )


def measure(C, rho, psi):
    mean = rho * C
    return dict(cases=dist.RoundedNormal(mean, np.sqrt(mean * (1 - rho + psi**2 * mean)) + FLOOR))


def floored_dmeasure(cases, C, rho, psi):
    return np.logaddexp(measure(C, rho, psi)["cases"].logpdf(cases), np.log(FLOOR))


def covariates(demography):
    """Monthly values. Births are dated at mid-year, and become susceptible four years later."""
    years = demography["year"].to_numpy()
    grid = np.arange(12 * years[0] + 54, 12 * years[-1] + 1) / 12
    pop, _ = natural_spline(years, demography["pop"], grid)
    birthrate, _ = natural_spline(years + 4.5, demography["births"], grid)
    return pp.covariate_table(dict(time=grid, pop=pop, birthrate=birthrate), times="time")


@checked_options
def measles(town: str = "London", *, params: Params = None, data: Data = None) -> pp.Pomp:
    """Weekly measles in one of twenty towns of England and Wales, 1950 to 1963, at the published estimates.

    The SEIR model is that of He, Ionides and King (2010), *J. R. Soc. Interface* 7: 271-283. Time is in
    years. `C` counts the week's recoveries, and `W` sums its noise. The data, the demography and the
    estimates come from `pomprs.datasets.twentycities`.

    Parameters
    ----------
    town : str
        Such as "London", "Halesworth" or "Dalton in Furness".
    params : dict, optional
        Changes to `R0`; the rates `mu` (death), `sigma` (becoming infectious) and `gamma` (recovery); the
        mixing exponent `alpha`; the visiting cases `iota`; the reporting `rho` and its overdispersion `psi`;
        the noise `sigmaSE`; the share of children who arrive as school starts, `cohort`; the `amplitude` of
        school terms; or the initial shares `S_0`, `E_0`, `I_0` and `R_0`.
    data : table, optional
        Columns `time` and `cases`. The model starts a week before the first row.
    """
    estimates = datasets.twentycities("estimates")
    town = one_of("town", town.replace(" ", ".") if isinstance(town, str) else town, list(estimates["town"]))
    if data is None:
        weeks = datasets.twentycities().filter(pl.col("date").dt.year().is_between(1950, 1963), town=town)
        days = (pl.col("date") - datetime.date(1950, 1, 1)).dt.total_days()
        data = weeks.select(time=1950 + days / YEAR, cases="cases")
    model = pp.Pomp(
        data,
        times="time",
        t0=time_span(data, "time")[0] - 7 / YEAR,
        rinit=rinit,
        rprocess=pp.euler(step, dt=1 / YEAR),
        measure=measure,
        covar=covariates(datasets.twentycities("demog").filter(town=town).sort("year")),
        accumvars=["C", "W"],
        params=estimates.filter(town=town).select(*PARAMETERS, *SHARES).row(0, named=True),
        partrans=pp.parameter_trans(
            log=["R0", "mu", "sigma", "gamma", "alpha", "iota", "sigmaSE", "psi"],
            logit=["rho", "cohort", "amplitude"],
            barycentric=SHARES,
        ),
    )
    # The floor comes last, so that the data are first checked to be counts.
    return with_overrides(model.replace(dmeasure=floored_dmeasure), params)
