"""Theta-logistic population growth: a model that suits a grid as well as a particle filter."""

from __future__ import annotations

import numpy as np

import pomprs as pp
from pomprs import datasets, dist
from pomprs.arguments import checked_options
from pomprs.examples._common import Data, Params, time_span, with_overrides
from pomprs.model.tables import as_frame


def rinit():
    return dict(P=dist.Uniform(2.1, 8.4))


def growth(P, theta, r0, K):
    return dict(P=P + r0 * (1 - (np.exp(P) / K) ** theta))


def step(P, theta, r0, K, Q):
    return dict(P=dist.Normal(growth(P, theta, r0, K)["P"], np.sqrt(Q)))


def measure(P, R):
    return dict(X=dist.Normal(P, np.sqrt(R)))


@checked_options
def theta_logistic(series: int = 1, *, params: Params = None, data: Data = None) -> pp.Pomp:
    """The log size `P` of a population that grows towards `K`, observed with error as `X`.

    The model is that of Gilpin and Ayala (1973), with normal noise of variance `Q` in each step and `R` in
    each observation. At the first observation, `P` is uniform from 2.1 to 8.4.

    Parameters
    ----------
    series : {1, 2}
        Which of the series of `datasets.theta_logistic` to use. Each has 200 values.
    params : dict, optional
        Changes to `theta`, `r0`, `K`, `Q` or `R`. The defaults are a starting point, not estimates.
    data : table, optional
        Columns `time` and `X`.

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.examples.theta_logistic(data={"time": [1, 2, 3], "X": [3.4, 3.6, 3.7]})
    >>> round(pp.hmm(model, pp.Grid(P=(2.1, 8.4), cells=250)).loglik, 2)
    -1.36
    """
    data = datasets.theta_logistic(series) if data is None else as_frame(data, "the data")
    model = pp.Pomp(
        data,
        times="time",
        t0=time_span(data, "time")[0],
        rinit=rinit,
        rprocess=pp.discrete_time(step),
        skeleton=pp.discrete_map(growth),
        measure=measure,
        params=dict(theta=0.5, r0=0.2, K=1000.0, Q=0.01, R=0.05),
        partrans=pp.parameter_trans(log=["theta", "r0", "K", "Q", "R"]),
    )
    return with_overrides(model, params)
