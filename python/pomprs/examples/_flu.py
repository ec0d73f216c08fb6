"""Influenza in a boarding school: the smallest whole model."""

from __future__ import annotations

import numpy as np
import polars as pl

import pomprs as pp
from pomprs import dist
from pomprs.arguments import checked_options
from pomprs.examples._common import Data, Params, with_overrides
from pomprs.model.tables import as_frame

IN_BED = [1, 6, 26, 73, 222, 293, 258, 236, 191, 124, 69, 26, 11, 4]


def rinit(N):
    return dict(S=N - 1, I=1, B=0)


def step(S, I, B, beta, gamma, delta, N, dt, rng):
    infected = rng.binomial(S, 1 - np.exp(-beta * I / N * dt))
    bedded = rng.binomial(I, 1 - np.exp(-gamma * dt))
    risen = rng.binomial(B, 1 - np.exp(-delta * dt))
    return dict(S=S - infected, I=I + infected - bedded, B=B + bedded - risen)


def measure(B, rho):
    return dict(in_bed=dist.Poisson(rho * B))


@checked_options
def flu(*, params: Params = None, data: Data = None) -> pp.Pomp:
    """Influenza among the 763 boys of an English boarding school, in 1978.

    A boy is susceptible (`S`), infectious (`I`), and then in bed (`B`), where he infects nobody. The counts
    are from Anonymous (1978), *Br. Med. J.* 1: 587.

    Parameters
    ----------
    params : dict, optional
        Changes to the daily rates `beta`, `gamma` and `delta`, the share reported `rho`, or the size `N`.
    data : table, optional
        Columns `time` (or `day`) and `in_bed`.

    Examples
    --------
    >>> import pomprs as pp
    >>> round(pp.pfilter(pp.examples.flu(), particles=10_000, seed=1).loglik)
    -64
    """
    data = (
        pl.DataFrame({"day": range(1, 15), "in_bed": IN_BED}) if data is None else as_frame(data, "the data")
    )
    model = pp.Pomp(
        data,
        times="time" if "time" in data.columns else "day",
        t0=0,
        rinit=rinit,
        rprocess=pp.euler(step, dt=1 / 12),
        measure=measure,
        params=dict(beta=3.0, gamma=1.0, delta=0.5, rho=0.95, N=763),
        partrans=pp.parameter_trans(log=["beta", "gamma", "delta"], logit=["rho"]),
    )
    return with_overrides(model, params)
