"""Cholera in Dacca: a stochastic differential equation with covariates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import pomprs as pp
from pomprs import datasets, dist
from pomprs.arguments import checked_options, number_array
from pomprs.examples._common import Data, Params, also_reads, natural_spline, numbered, with_overrides

CENSUSES = {1891: 2420656, 1901: 2649522, 1911: 2960402, 1921: 3125967, 1931: 3432577, 1941: 4222142}
LOGBETA = (0.747, 6.38, -3.44, 4.23, 3.33, 4.55)
LOGOMEGA = tuple(np.log([0.184, 0.0786, 0.0584, 0.00917, 0.000208, 0.0124]).tolist())
FLOOR = 1e-18
"""The least likelihood of an observation."""

# The class that went negative, the classes that are then emptied, and the code that is added to `count`.
REPAIRS = [
    ("S", ["S", "I", "Y"], 1),
    ("I", ["I", "S"], 1e3),
    ("Y", ["Y", "S"], 1e6),
    ("deaths", ["deaths"], 1e9),
    ("R1", ["R1", "R2"], 1e12),
    ("R2", ["R2", "R3"], 1e12),
    ("R3", ["R3", "S"], 1e12),
]


def covariates(seasons):
    grid = 1891 + 0.01 * np.arange(5017)
    pop, dpopdt = natural_spline(list(CENSUSES), list(CENSUSES.values()), grid)
    basis = pp.periodic_bspline_basis(grid - 1 / 12, nbasis=len(seasons), degree=3, period=1)
    table = dict(time=grid, trend=grid - 1916.08, dpopdt=dpopdt, pop=pop)
    return pp.covariate_table(table | dict(zip(seasons, basis.T, strict=True)), times="time")


def rinit(pop, S_0, I_0, Y_0, R1_0, R2_0, R3_0):
    shares = dict(S=S_0, I=I_0, Y=Y_0, R1=R1_0, R2=R2_0, R3=R3_0)
    classes = {name: np.round(pop * share / sum(shares.values())) for name, share in shares.items()}
    return dict(classes, deaths=0, W=0, count=0)


def repaired(old, new):
    """Empty the classes that went negative, and then hold the state until the month ends."""
    for tested, emptied, code in REPAIRS:
        negative = new[tested] < 0
        new = new | {name: np.where(negative, 0, new[name]) for name in emptied}
        new["count"] = np.where(negative, new["count"] + code, new["count"])
    return {name: np.where(old["count"] == 0, new[name], old[name]) for name in new}


def rmeasure(deaths, count, tau, rng):
    sound = (count == 0) & np.isfinite(tau * deaths)
    return dict(cholera_deaths=np.where(sound, rng.normal(deaths, tau * deaths + FLOOR), np.nan))


def dmeasure(cholera_deaths, deaths, count, tau):
    sound = (count == 0) & np.isfinite(tau * deaths)
    density = dist.Normal(deaths, tau * deaths + FLOOR).logpdf(cholera_deaths)
    return np.where(sound, np.logaddexp(density, np.log(FLOOR)), np.log(FLOOR))


@checked_options
def dacca(
    *,
    params: Params = None,
    data: Data = None,
    logbeta: Sequence[float] = LOGBETA,
    logomega: Sequence[float] = LOGOMEGA,
) -> pp.Pomp:
    """Monthly cholera deaths in Dacca, 1891 to 1940, at the published maximum of the likelihood.

    The model is that of King, Ionides, Pascual and Bouma (2008), *Nature* 454: 877-880. People are
    susceptible (`S`), severely (`I`) or inapparently (`Y`) infected, or in one of three stages of immunity.
    Noise can take a class below zero. `count` then marks the month: a filter discards that path, and **a
    simulation is meaningless from its first null observation onwards**.

    Parameters
    ----------
    params : dict, optional
        Changes to the rates `gamma` (recovery), `eps` and `rho` (loss of immunity), `delta` (death) and
        `deltaI` (death from cholera); the share of severe cases `clin`; the mixing exponent `alpha`;
        `beta_trend`; `logbeta1`, ... and `logomega1`, ...; the noise `sd_beta`; the observations' coefficient
        of variation `tau`; or the initial shares `S_0`, `I_0`, `Y_0`, `R1_0`, `R2_0` and `R3_0`.
    data : table, optional
        Columns `time` (in years) and `cholera_deaths`. By default, `pomprs.datasets.dacca`.
    logbeta, logomega : sequence of float
        The seasonal coefficients of transmission from people and from the environment. Their common length
        is the number of seasonal basis functions.

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.examples.dacca(data=dict(time=[1891 + 1 / 12], cholera_deaths=[2641]))
    >>> model.params["logbeta2"]
    6.38
    """
    logbeta, logomega = (
        number_array(name, values).ravel().tolist()
        for name, values in [("logbeta", logbeta), ("logomega", logomega)]
    )
    if not 3 <= len(logbeta) == len(logomega):
        raise pp.ModelError(
            f"logbeta has {len(logbeta)} values and logomega {len(logomega)}. "
            "Give the same number of each, at least 3."
        )
    seasons, betas, omegas = (numbered(name, len(logbeta)) for name in ["seas_", "logbeta", "logomega"])

    @also_reads([*seasons, *betas, *omegas])
    def step(
        S, I, Y, R1, R2, R3, deaths, W, count, pop, dpopdt, trend,
        gamma, eps, rho, delta, deltaI, clin, alpha, beta_trend, sd_beta, dt, rng, **seasonal,
    ):  # fmt: skip
        def spline(weights):
            return sum(seasonal[weight] * seasonal[s] for weight, s in zip(weights, seasons, strict=True))

        beta = np.exp(spline(betas) + beta_trend * trend)
        omega = np.exp(spline(omegas))
        dw = rng.normal(0, np.sqrt(dt))
        infections = (omega + (beta + sd_beta / dt * dw) * (I / pop) ** alpha) * S
        waning = 3 * eps
        new = dict(
            S=S + dt * (dpopdt + delta * pop - infections - delta * S + waning * R3 + rho * Y),
            I=I + dt * (clin * infections - (deltaI + delta + gamma) * I),
            Y=Y + dt * ((1 - clin) * infections - (delta + rho) * Y),
            R1=R1 + dt * (gamma * I - (waning + delta) * R1),
            R2=R2 + dt * (waning * R1 - (waning + delta) * R2),
            R3=R3 + dt * (waning * R2 - (waning + delta) * R3),
            deaths=deaths + dt * deltaI * I,
            W=W + dw,
            count=count,
        )
        return repaired(dict(S=S, I=I, Y=Y, R1=R1, R2=R2, R3=R3, deaths=deaths, W=W, count=count), new)

    shares = dict(S_0=0.621, I_0=0.378, Y_0=0.0, R1_0=0.000843, R2_0=0.000972, R3_0=1.16e-7)
    model = pp.Pomp(
        datasets.dacca().select("time", "cholera_deaths") if data is None else data,
        times="time",
        t0=1891,
        rinit=rinit,
        rprocess=pp.euler(step, dt=1 / 240),
        rmeasure=rmeasure,
        dmeasure=dmeasure,
        covar=covariates(seasons),
        accumvars=["deaths", "count"],
        params=dict(gamma=20.8, eps=19.1, rho=0.0, delta=0.02, deltaI=0.06, clin=1.0, alpha=1.0)
        | dict(beta_trend=-0.00498)
        | dict(zip([*betas, *omegas], [*logbeta, *logomega], strict=True))
        | dict(sd_beta=3.13, tau=0.23)
        | shares,
        partrans=pp.parameter_trans(
            log=["gamma", "eps", "rho", "delta", "deltaI", "alpha", "sd_beta", "tau"],
            logit=["clin"],
            barycentric=list(shares),
        ),
    )
    return with_overrides(model, params)
