"""The particle filter whose particles carry their weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from pomprs import _core
from pomprs.algorithms.pfilter import QUANTILES, Particles, PfilterResult, run_filter
from pomprs.algorithms.seeds import Seed
from pomprs.arguments import checked_options, real_number
from pomprs.errors import ModelError
from pomprs.model.pomp import Pomp, checked_model


@checked_options
def wpfilter(
    model: Pomp,
    *,
    particles: Particles = 1000,
    trigger: float = 1.0,
    target: float = 0.5,
    keep: str | Sequence[str] | None = None,
    quantiles: ArrayLike = QUANTILES,
    params: Mapping[str, Any] | None = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> PfilterResult:
    """Estimate the likelihood with a particle filter that resamples only when, and as much as, it is told.

    The estimate is unbiased at every setting. Once all the weights are 0, they stay so.

    Parameters
    ----------
    model : Pomp
    particles : int, list or function
        As for `pfilter`. A change in the count forces a resampling.
    trigger : float
        Resample when the effective sample size is below this share of the particles. 0 means never.
    target : float
        From 0 to 1. A particle of weight ``w`` has offspring in proportion to ``w ** (1 - target)``, each of
        weight ``w ** target``. 0 is ordinary resampling.
    keep, quantiles : optional
        As for `pfilter`. Summaries allow for the weights, and "saved_states" is an equally weighted sample.
    params, seed, threads, progress : optional
        As for `pfilter`.

    Returns
    -------
    PfilterResult

    References
    ----------
    Liu and Chen (1998), *J. Am. Stat. Assoc.* 93: 1032-1044.

    Examples
    --------
    >>> import pomprs as pp
    >>> from pomprs import examples
    >>> result = pp.wpfilter(examples.flu(), particles=10_000, trigger=0.5, target=0, seed=1)
    >>> result.cond_loglik.shape
    (14,)
    """
    checked_model(model, "wpfilter")
    model = model if params is None else model.with_params(params)
    if not real_number("trigger", trigger) >= 0:
        raise ModelError(f"trigger must be 0 or more, but is {trigger}.")
    if not 0 <= real_number("target", target) <= 1:
        raise ModelError(f"target must be from 0 to 1, but is {target}.")
    options = dict(trigger=float(trigger), target=float(target))
    return run_filter(
        "wpfilter", _core.wpfilter, model, particles, keep, quantiles, seed, threads, progress, **options
    )
