"""Nicholson's blowflies: a delay, written as a line of past counts."""

from __future__ import annotations

import numpy as np
import polars as pl

import pomprs as pp
from pomprs import datasets, dist
from pomprs.arguments import checked_options
from pomprs.examples._common import Data, Params, also_reads, numbered, with_overrides

DELAY = 14
"""Days from egg to adult."""

FIRST_COUNTS = {0: 948, 2: 942, 4: 911, 6: 858, 8: 801, 10: 676, 12: 504, 14: 397}
"""Adults by day, before the data begin."""


def blowflies(days_per_step: int, defaults: dict[str, float], data: Data) -> pp.Pomp:
    line = numbered("N", DELAY // days_per_step + 1)
    past_days = range(DELAY, -1, -days_per_step)
    past_counts = np.interp(past_days, list(FIRST_COUNTS), list(FIRST_COUNTS.values()))

    def rinit():
        return dict(zip(line, past_counts, strict=True), R=0, S=0, e=0, eps=0)

    @also_reads(line)
    def step(P, delta, N0, sigma_P, sigma_d, dt, rng, **counts):
        adults, *_, parents = past = [counts[name] for name in line]
        e = rng.gammawn(sigma_P, dt) / dt
        eps = rng.gammawn(sigma_d, dt) / dt
        R = rng.poisson(P * parents * np.exp(-parents / N0) * dt * e)
        S = rng.binomial(adults, np.exp(-delta * dt * eps))
        return dict(zip(line, [R + S, *past[:-1]], strict=True), R=R, S=S, e=e, eps=eps)

    def measure(N1, sigma_y):
        return dict(y=dist.NegBinomial(N1, 1 / sigma_y**2))

    if data is None:
        counts = datasets.blowflies().filter(pl.col("set") == 4, pl.col("day").is_between(16, 398))
        data = counts.select(time="day", y="count")
    return pp.Pomp(
        data,
        times="time",
        t0=DELAY,
        rinit=rinit,
        rprocess=pp.discrete_time(step, dt=days_per_step),
        measure=measure,
        params=defaults,
        partrans=pp.parameter_trans(log=list(defaults)),
    )


@checked_options
def blowflies1(*, params: Params = None, data: Data = None) -> pp.Pomp:
    """Nicholson's blowflies, in steps of one day.

    `N1` is the number of adults, and `N2` to `N15` are its earlier values. `R` are the last step's recruits,
    `S` its survivors, and `e` and `eps` their noises. The model is that of Wood (2010), *Nature* 466:
    1102-1104, and the data are set 4 of `pomprs.datasets.blowflies`.

    Parameters
    ----------
    params : dict, optional
        Changes to the fecundity `P`, the death rate `delta`, the number of adults `N0` that lays most, or the
        noises `sigma_P`, `sigma_d` and `sigma_y`.
    data : table, optional
        Columns `time` (in days, from 14) and `y`.

    Examples
    --------
    >>> import pomprs as pp
    >>> len(pp.examples.blowflies1(data=dict(time=[16, 18], y=[248, 146])).state_names)
    19
    """
    defaults = dict(P=3.2838, delta=0.16073, N0=679.94, sigma_P=1.3512, sigma_d=0.74677, sigma_y=0.026649)
    return with_overrides(blowflies(1, defaults, data), params)


@checked_options
def blowflies2(*, params: Params = None, data: Data = None) -> pp.Pomp:
    """As `blowflies1`, but in steps of two days, so with the counts `N1` to `N8`.

    Examples
    --------
    >>> import pomprs as pp
    >>> len(pp.examples.blowflies2(data=dict(time=[16, 18], y=[248, 146])).state_names)
    12
    """
    defaults = dict(P=2.7319, delta=0.17377, N0=800.31, sigma_P=1.442, sigma_d=0.76033, sigma_y=0.010846)
    return with_overrides(blowflies(2, defaults, data), params)
