"""pomp's own distributions under pomp's names, for use outside a model. Inside one, use `rng` and `dist`."""

from __future__ import annotations

import math

import numpy as np

from pomprs.algorithms.seeds import Seed, resolve_seed, stream_key
from pomprs.arguments import checked_options, flag, number_array, whole_number
from pomprs.dist import BetaBinomial, EulerMultinomial
from pomprs.errors import ModelError, NumericalError
from pomprs.language.array_rng import ArrayRng
from pomprs.language.context import active
from pomprs.language.traced import common_shape
from pomprs.language.values import Value, as_value, plain
from pomprs.memory import require_memory


def _seeded(seed: Seed, replacement: str) -> ArrayRng:
    if active.get() is not None:
        raise ModelError(
            f"Inside a model, draw with {replacement}, so that each particle gets its own number."
        )
    return ArrayRng(None, stream_key(resolve_seed(seed)))


def _shape(n: int, *arguments: Value) -> tuple[int, ...]:
    shape = (
        whole_number("n", n, least=0),
        *common_shape(*(np.shape(number_array("Each argument", x)) for x in arguments)),
    )
    require_memory(64.0 * math.prod(shape), f"{math.prod(shape):,} draws", "Ask for fewer.")
    return shape


def _on_scale(log_density: Value, log: bool) -> Value:
    return log_density if flag("log", log) else plain(np.exp(log_density))


@checked_options
def reulermultinom(n: int, size: Value, rate: Value, dt: Value, *, seed: Seed = None) -> Value:
    """Draw `n` times how many of `size` leave by each route within `dt`: a row for each draw.

    See `pomprs.dist.EulerMultinomial`.

    Examples
    --------
    >>> reulermultinom(4, size=100, rate=[1, 2, 0], dt=0.1, seed=1).shape
    (4, 3)
    """
    rng = _seeded(seed, "rng.eulermultinom(size, rates, dt)")
    exits = EulerMultinomial(number_array("size", size), number_array("rate", rate), number_array("dt", dt))
    return exits.sample(rng, _shape(n, np.broadcast_to(0.0, exits.shape))[:-1])


@checked_options
def deulermultinom(x: Value, size: Value, rate: Value, dt: Value, log: bool = False) -> Value:
    """The probability that the numbers `x`, along its last axis, leave by the routes.

    Examples
    --------
    >>> round(deulermultinom([0, 0], size=10, rate=[1, 2], dt=0.1, log=True), 6)
    -3.0
    """
    return _on_scale(EulerMultinomial(size, rate, dt).logpdf(x), log)


@checked_options
def eeulermultinom(size: Value, rate: Value, dt: Value) -> Value:
    """The expected number that leave by each route. `size` need not be whole.

    Examples
    --------
    >>> eeulermultinom(10.5, rate=[1, 3], dt=0.5).round(3)
    array([2.27 , 6.809])
    """
    # The density allows an infinite step, but a draw does not, and so has no mean.
    dt = as_value("dt", dt)
    return EulerMultinomial(size, rate, np.where(np.isinf(dt), np.nan, dt)).mean


@checked_options
def rgammawn(n: int, sigma: Value, dt: Value, *, seed: Seed = None) -> Value:
    """Draw `n` increments of gamma white noise, with mean `dt` and variance `sigma**2 * dt`.

    References
    ----------
    Bretó, He, Ionides and King (2009). Ann. Appl. Stat. 3: 319-348.

    Examples
    --------
    >>> rgammawn(2, sigma=0, dt=0.1, seed=1)
    array([0.1, 0.1])
    """
    noise = _seeded(seed, "rng.gammawn(sigma, dt)").gammawn(sigma, dt, size=_shape(n, sigma, dt))
    if np.isnan(noise).any():
        raise NumericalError("The variance of the noise overflows. Give a smaller sigma.")
    return noise


@checked_options
def rbetabinom(n: int, size: Value, prob: Value, theta: Value, *, seed: Seed = None) -> Value:
    """Draw `n` times from `pomprs.dist.BetaBinomial`.

    Examples
    --------
    >>> rbetabinom(2, size=10, prob=1, theta=5, seed=1)
    array([10., 10.])
    """
    rng = _seeded(seed, "dist.BetaBinomial(size, prob, theta).sample(rng)")
    return BetaBinomial(size, prob, theta).sample(rng, _shape(n, size, prob, theta))


@checked_options
def dbetabinom(x: Value, size: Value, prob: Value, theta: Value, log: bool = False) -> Value:
    """The probability of `x` under `pomprs.dist.BetaBinomial`.

    Examples
    --------
    >>> round(dbetabinom(4, size=9, prob=0.5, theta=2), 6)
    0.1
    """
    return _on_scale(BetaBinomial(size, prob, theta).logpdf(x), log)
