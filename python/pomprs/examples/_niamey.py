"""Measles in Niamey: an epidemic as an ODE, with a choice of errors."""

from __future__ import annotations

import polars as pl

import pomprs as pp
from pomprs import datasets, dist
from pomprs.arguments import checked_options, one_of
from pomprs.examples._common import Component, Data, Params, with_overrides
from pomprs.model.tables import as_frame


def rinit(S_0, I_0):
    return dict(S=S_0, I=I_0, H=0)


def sir(S, I, b, gamma):
    infections = b * S * I
    return dict(S=-infections, I=infections - gamma * I, H=infections)


def poisson(seen, p):
    return dict(measles=dist.Poisson(p * seen))


def negbin(seen, p, theta):
    return dict(measles=dist.NegBinomial(p * seen, 1 / theta))


def normal(seen, p, sd):
    return dict(measles=dist.Normal(p * seen, sd))


# For each kind of error: the measurement of prevalence, that of incidence, and its own parameters.
ERRORS: dict[str, tuple[Component, Component, dict[str, float]]] = {
    "poisson": (lambda I, p: poisson(I, p), lambda H, p: poisson(H, p), dict(p=0.2)),
    "negbin": (
        lambda I, p, theta: negbin(I, p, theta),
        lambda H, p, theta: negbin(H, p, theta),
        dict(p=0.2, theta=1.0),
    ),
    "normal": (lambda I, p, sd: normal(I, p, sd), lambda H, p, sd: normal(H, p, sd), dict(p=1.0, sd=200.0)),
}


@checked_options
def niamey(
    community: str = "A",
    *,
    errors: str = "poisson",
    observe: str = "prevalence",
    params: Params = None,
    data: Data = None,
) -> pp.Pomp:
    """An outbreak of measles in Niamey, Niger, as a closed SIR epidemic with time in biweeks.

    The model has only a skeleton: `S` and `I` follow the ODE from `S_0` and `I_0`, with transmission rate `b`
    and recovery rate `gamma`, and `H` counts each biweek's infections. A share `p` is reported. Every
    parameter is estimated on the log scale, so `p` may exceed 1. The counts are from Grais et al. (2006).

    Parameters
    ----------
    community : {"A", "B", "C"}
    errors : {"poisson", "negbin", "normal"}
        The negative binomial has size ``1 / theta``, and the normal has the standard deviation `sd`.
    observe : {"prevalence", "incidence"}
        Whether the counts are a share of `I` or of `H`.
    params : dict, optional
        Changes to the defaults, which are a starting point and not estimates.
    data : table, optional
        Columns `time` (or `biweek`) and `measles`.

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.examples.niamey(data={"time": [1, 2, 3], "measles": [1, 2, 4]})
    >>> pp.trajectory(model)["I"].round(2).to_list()
    [2.72, 7.38, 20.02]
    """
    one_of("community", community, ["A", "B", "C"])
    prevalence, incidence, own = ERRORS[one_of("errors", errors, list(ERRORS))]
    one_of("observe", observe, ["prevalence", "incidence"])
    data = (
        datasets.niamey().filter(pl.col("community") == community)
        if data is None
        else as_frame(data, "the data")
    )
    defaults = dict(b=1e-4, gamma=1.0, S_0=20_000.0, I_0=1.0, **own)
    model = pp.Pomp(
        data,
        times="time" if "time" in data.columns else "biweek",
        t0=0,
        rinit=rinit,
        skeleton=pp.vectorfield(sir),
        accumvars=["H"],
        measure=prevalence if observe == "prevalence" else incidence,
        params=defaults,
        partrans=pp.parameter_trans(log=list(defaults)),
    )
    return with_overrides(model, params)
