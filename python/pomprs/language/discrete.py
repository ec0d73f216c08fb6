"""Distributions of one count."""

from __future__ import annotations

import math

import numpy as np

from pomprs.arguments import checked_options
from pomprs.language import laws
from pomprs.language.continuous import LOG_ROOT_TWO_PI
from pomprs.language.distribution import Univariate
from pomprs.language.domains import COUNT, NONNEGATIVE, NUMBER, POSITIVE_OR_INFINITE, PROBABILITY
from pomprs.language.values import TINY, Value, special


def _poisson_tail(x: Value, upper: bool, mean: Value) -> Value:
    return special("gammainc" if upper else "gammaincc", x + 1, mean)


class Poisson(Univariate):
    """The Poisson distribution.

    Examples
    --------
    >>> round(Poisson(2).logpdf(0), 4)
    -2.0
    """

    discrete = True
    _domains = (NONNEGATIVE,)
    _law = staticmethod(laws.poisson)
    _tail = staticmethod(_poisson_tail)

    @checked_options
    def __init__(self, mean: Value) -> None:
        super().__init__(mean=mean)

    @staticmethod
    def _log_density(x: Value, mean: Value) -> Value:
        return special("poisson_logpmf", x, mean)

    @staticmethod
    def _moments(mean: Value) -> tuple[Value, Value]:
        return mean, mean


class Binomial(Univariate):
    """The number of successes in `size` trials, each with probability `prob`.

    Examples
    --------
    >>> Binomial(10, 0.5).var
    2.5
    """

    discrete = True
    _domains = (COUNT, PROBABILITY)
    _law = staticmethod(laws.binomial)

    @checked_options
    def __init__(self, size: Value, prob: Value) -> None:
        super().__init__(size=size, prob=prob)

    @staticmethod
    def _log_density(x: Value, size: Value, prob: Value) -> Value:
        return special("binomial_logpmf", x, size, prob)

    @staticmethod
    def _tail(x: Value, upper: bool, size: Value, prob: Value) -> Value:
        return np.where(
            x >= size, float(not upper), special("betainc" if upper else "betaincc", x + 1, size - x, prob)
        )

    @staticmethod
    def _moments(size: Value, prob: Value) -> tuple[Value, Value]:
        return size * prob, size * prob * (1 - prob)


class NegBinomial(Univariate):
    """An overdispersed count, with variance `mean + mean**2 / size`. At an infinite `size` it is Poisson.

    Examples
    --------
    >>> NegBinomial(mean=10, size=5).var
    30.0
    """

    discrete = True
    _domains = (NONNEGATIVE, POSITIVE_OR_INFINITE)
    _law = staticmethod(laws.negative_binomial)

    @checked_options
    def __init__(self, mean: Value, size: Value) -> None:
        super().__init__(mean=mean, size=size)

    @staticmethod
    def _log_density(x: Value, mean: Value, size: Value) -> Value:
        return special("negbinomial_logpmf", x, mean, size)

    @staticmethod
    def _tail(x: Value, upper: bool, mean: Value, size: Value) -> Value:
        # Each form keeps its argument away from 1, where digits would be lost.
        by_mean = special("betainc" if upper else "betaincc", x + 1, size, mean / (mean + size))
        by_size = special("betaincc" if upper else "betainc", size, x + 1, size / (mean + size))
        return np.where(
            size == np.inf, _poisson_tail(x, upper, mean), np.where(mean < size, by_mean, by_size)
        )

    @staticmethod
    def _moments(mean: Value, size: Value) -> tuple[Value, Value]:
        return mean, mean + mean * mean / size


class BetaBinomial(Univariate):
    """A binomial whose probability is drawn from `Beta(prob * theta, (1 - prob) * theta)`.

    At an infinite `theta` it is the binomial.

    Examples
    --------
    >>> BetaBinomial(10, 0.5, theta=2).var
    10.0
    """

    discrete = True
    _domains = (COUNT, PROBABILITY, POSITIVE_OR_INFINITE)
    _law = staticmethod(laws.beta_binomial)

    @checked_options
    def __init__(self, size: Value, prob: Value, theta: Value) -> None:
        super().__init__(size=size, prob=prob, theta=theta)

    @staticmethod
    def _log_density(x: Value, size: Value, prob: Value, theta: Value) -> Value:
        return special("betabinomial_logpmf", x, size, prob, theta)

    @staticmethod
    def _tail(x: Value, upper: bool, size: Value, prob: Value, theta: Value) -> Value:
        if upper:
            return special("betabinomial_cdf", size - x - 1, size, 1 - prob, theta)
        return special("betabinomial_cdf", x, size, prob, theta)

    @staticmethod
    def _moments(size: Value, prob: Value, theta: Value) -> tuple[Value, Value]:
        return size * prob, size * prob * (1 - prob) * (1 + (size - 1) / (theta + 1))


# Below this sd the moments are summed over this many counts on each side of the mean (8.25 sds).
_NARROW_SD, _NARROW_COUNTS = 2.0, 17
_BERNOULLI_NUMBERS = {2: 1 / 6, 4: -1 / 30, 6: 1 / 42, 8: -1 / 30, 10: 5 / 66, 12: -691 / 2730}


def _narrow_rounded_moments(mean: Value, sd: Value) -> tuple[Value, Value]:
    centre = np.maximum(np.rint(mean), 0.0)
    steps = np.arange(1.0, _NARROW_COUNTS + 1)
    offset, sd = (mean - centre)[..., None], np.maximum(sd, TINY)[..., None]
    above = special("ndtr", (offset - steps + 0.5) / sd)
    below = np.where(steps <= centre[..., None], special("ndtr", (0.5 - steps - offset) / sd), 0.0)
    shift = np.sum(above - below, axis=-1)
    return centre + shift, np.sum((2 * steps - 1) * (above + below), axis=-1) - shift * shift


def _wide_rounded_moments(mean: Value, sd: Value) -> tuple[Value, Value]:
    """The moments of max(X, 0), with the Euler-Maclaurin corrections for rounding it."""
    z = np.clip(mean / sd, -40.0, 40.0)
    positive, negative = special("ndtr", z), special("ndtr", -z)
    density = np.exp(-0.5 * z * z - LOG_ROOT_TWO_PI)
    unrounded_mean = mean * positive + sd * density
    unrounded_variance = (
        sd * sd * (positive + z * z * positive * negative + density * (z * (negative - positive) - density))
    )
    hermite = [1.0, z]
    for order in range(1, max(_BERNOULLI_NUMBERS)):
        hermite.append(z * hermite[order] - order * hermite[order - 1])
    # The derivatives at 0 of P(X > x).
    slopes = [
        positive,
        *(-polynomial * density / sd ** (order + 1) for order, polynomial in enumerate(hermite)),
    ]
    shift = square_shift = 0.0
    for order, bernoulli in _BERNOULLI_NUMBERS.items():
        weight = (1 - 2.0 ** (1 - order)) * bernoulli / math.factorial(order)
        shift = shift + weight * slopes[order - 1]
        square_shift = square_shift + weight * 2 * (order - 1) * slopes[order - 2]
    variance = unrounded_variance + square_shift - shift * (2 * unrounded_mean + shift)
    return np.maximum(unrounded_mean + shift, 0.0), np.maximum(variance, 0.0)


class RoundedNormal(Univariate):
    """A normal draw, rounded to a count: all the mass below 1/2 is at 0.

    `.mean` and `.var` are those of the count. They approach `mean` and `sd**2 + 1/12` far from 0.

    Examples
    --------
    >>> RoundedNormal(0.5, 3).cdf(0)
    0.5
    """

    discrete = True
    _domains = (NUMBER, NONNEGATIVE)
    _law = staticmethod(laws.rounded_normal)

    @checked_options
    def __init__(self, mean: Value, sd: Value) -> None:
        super().__init__(mean=mean, sd=sd)

    @staticmethod
    def _log_density(x: Value, mean: Value, sd: Value) -> Value:
        low = np.where(x == 0, -np.inf, (x - 0.5 - mean) / sd)
        spread = special("log_normal_interval", low, (x + 0.5 - mean) / sd)
        certain = np.log(1 - np.sign(abs(x - np.rint(np.maximum(mean, 0.0)))))
        impossible = (x < 0) | (np.floor(x) < x) | (x == np.inf)
        return np.where(impossible, -np.inf, np.where(sd == 0, certain, spread))

    @staticmethod
    def _tail(x: Value, upper: bool, mean: Value, sd: Value) -> Value:
        distance = np.where(sd == 0, x + 0.5 - np.rint(mean), x + 0.5 - mean)
        return special("ndtr", (-distance if upper else distance) / sd)

    @staticmethod
    def _moments(mean: Value, sd: Value) -> tuple[Value, Value]:
        finite = np.clip(mean, -1e300, 1e300)
        pairs = zip(_narrow_rounded_moments(finite, sd), _wide_rounded_moments(finite, sd), strict=True)
        count_mean, variance = (np.where(sd < _NARROW_SD, narrow, wide) for narrow, wide in pairs)
        return np.where(mean > finite, mean, count_mean), variance
