"""Continuous distributions in one dimension. At a scale of 0, each is a point mass."""

from __future__ import annotations

import math

import numpy as np

from pomprs.arguments import checked_options
from pomprs.language import laws
from pomprs.language.distribution import Univariate
from pomprs.language.domains import FINITE, NONNEGATIVE, NUMBER, POSITIVE, POSITIVE_OR_INFINITE, Check
from pomprs.language.values import Value, special

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


def _point_log_density(distance: Value) -> Value:
    return np.where(distance == 0, np.inf, -np.inf * abs(distance))


def _point_tail(distance: Value, upper: bool) -> Value:
    return np.heaviside(-distance, 0.0) if upper else np.heaviside(distance, 1.0)


def _normal_log_density(distance: Value, sd: Value, offset: Value) -> Value:
    z = distance / sd
    return np.where(sd == 0, _point_log_density(distance), -0.5 * (z * z) - (np.log(sd) + offset))


def _normal_tail(x: Value, upper: bool, mean: Value, sd: Value) -> Value:
    z = (mean - x if upper else x - mean) / sd
    return np.where(sd == 0, _point_tail(x - mean, upper), special("ndtr", z))


class Normal(Univariate):
    """The normal distribution, by its mean and standard deviation.

    Examples
    --------
    >>> round(Normal(1, 2).logpdf(0), 4)
    -1.7371
    """

    _domains = (NUMBER, NONNEGATIVE)
    _law = staticmethod(laws.normal)
    _tail = staticmethod(_normal_tail)

    @checked_options
    def __init__(self, mean: Value = 0.0, sd: Value = 1.0) -> None:
        super().__init__(mean=mean, sd=sd)

    @staticmethod
    def _log_density(x: Value, mean: Value, sd: Value) -> Value:
        return _normal_log_density(x - mean, sd, LOG_ROOT_TWO_PI)

    @staticmethod
    def _moments(mean: Value, sd: Value) -> tuple[Value, Value]:
        return mean, sd * sd


class LogNormal(Univariate):
    """A value whose logarithm is normal, with mean `meanlog` and standard deviation `sdlog`.

    Examples
    --------
    >>> LogNormal(0, 0.5).cdf(1)
    0.5
    """

    _domains = (NUMBER, NONNEGATIVE)
    _law = staticmethod(laws.lognormal)

    @checked_options
    def __init__(self, meanlog: Value = 0.0, sdlog: Value = 1.0) -> None:
        super().__init__(meanlog=meanlog, sdlog=sdlog)

    @staticmethod
    def _log_density(x: Value, meanlog: Value, sdlog: Value) -> Value:
        log_x = np.log(x)
        return np.where(x <= 0, -np.inf, _normal_log_density(log_x - meanlog, sdlog, LOG_ROOT_TWO_PI + log_x))

    @staticmethod
    def _tail(x: Value, upper: bool, meanlog: Value, sdlog: Value) -> Value:
        return np.where(x <= 0, float(upper), _normal_tail(np.log(x), upper, meanlog, sdlog))

    @staticmethod
    def _moments(meanlog: Value, sdlog: Value) -> tuple[Value, Value]:
        mean = np.exp(meanlog + sdlog * sdlog / 2)
        return mean, np.expm1(sdlog * sdlog) * mean * mean


class Gamma(Univariate):
    """The gamma distribution, with mean `shape * scale`. Its first argument is `.parameters["shape"]`.

    Examples
    --------
    >>> Gamma(3, 2).var
    12.0
    """

    _domains = (NONNEGATIVE, NONNEGATIVE)
    _law = staticmethod(laws.gamma)

    @checked_options
    def __init__(self, shape: Value, scale: Value = 1.0) -> None:
        super().__init__(shape=shape, scale=scale)

    @staticmethod
    def _log_density(x: Value, shape: Value, scale: Value) -> Value:
        return np.where(
            (shape == 0) | (scale == 0), _point_log_density(x), special("gamma_logpdf", x, shape, scale)
        )

    @staticmethod
    def _tail(x: Value, upper: bool, shape: Value, scale: Value) -> Value:
        tail = special("gammaincc" if upper else "gammainc", shape, np.maximum(x, 0.0) / scale)
        return np.where((shape == 0) | (scale == 0), _point_tail(x, upper), tail)

    @staticmethod
    def _moments(shape: Value, scale: Value) -> tuple[Value, Value]:
        return shape * scale, shape * scale * scale


class Exponential(Univariate):
    """The exponential distribution, by its mean (not its rate).

    Examples
    --------
    >>> round(Exponential(2).sf(2), 4)
    0.3679
    """

    _domains = (NONNEGATIVE,)
    _law = staticmethod(laws.exponential)

    @checked_options
    def __init__(self, mean: Value = 1.0) -> None:
        super().__init__(mean=mean)

    @staticmethod
    def _log_density(x: Value, mean: Value) -> Value:
        return np.where(mean == 0, _point_log_density(x), np.where(x < 0, -np.inf, -x / mean - np.log(mean)))

    @staticmethod
    def _tail(x: Value, upper: bool, mean: Value) -> Value:
        exponent = -np.maximum(x, 0.0) / mean
        return np.where(mean == 0, _point_tail(x, upper), np.exp(exponent) if upper else -np.expm1(exponent))

    @staticmethod
    def _moments(mean: Value) -> tuple[Value, Value]:
        return mean, mean * mean


class Beta(Univariate):
    """The beta distribution on the unit interval, with mean `a / (a + b)`.

    Examples
    --------
    >>> Beta(1, 3).mean
    0.25
    """

    _domains = (POSITIVE, POSITIVE)
    _law = staticmethod(laws.beta)

    @checked_options
    def __init__(self, a: Value, b: Value) -> None:
        super().__init__(a=a, b=b)

    @staticmethod
    def _log_density(x: Value, a: Value, b: Value) -> Value:
        return special("beta_logpdf", x, a, b)

    @staticmethod
    def _tail(x: Value, upper: bool, a: Value, b: Value) -> Value:
        return special("betaincc" if upper else "betainc", a, b, np.clip(x, 0.0, 1.0))

    @staticmethod
    def _moments(a: Value, b: Value) -> tuple[Value, Value]:
        total = a + b
        return a / total, a / total * (b / total) / (total + 1)


class Uniform(Univariate):
    """The uniform distribution from `low` to `high`, both included.

    Examples
    --------
    >>> Uniform(0, 4).cdf(1)
    0.25
    """

    _domains = (FINITE, FINITE)
    _law = staticmethod(laws.uniform)

    @checked_options
    def __init__(self, low: Value = 0.0, high: Value = 1.0) -> None:
        super().__init__(low=low, high=high)

    def _checks(self, whole_counts: bool = True) -> list[Check]:
        return [*super()._checks(), laws.ordered(self._name, *self.parameters.values())]

    @staticmethod
    def _log_density(x: Value, low: Value, high: Value) -> Value:
        return np.where((x < low) | (x > high), -np.inf, np.where(x == x, -np.log(high - low), np.nan))

    @staticmethod
    def _tail(x: Value, upper: bool, low: Value, high: Value) -> Value:
        share = np.clip((high - x if upper else x - low) / (high - low), 0.0, 1.0)
        return np.where(low == high, _point_tail(x - low, upper), share)

    @staticmethod
    def _moments(low: Value, high: Value) -> tuple[Value, Value]:
        return (low + high) / 2, (high - low) ** 2 / 12


class StudentT(Univariate):
    """Student's t distribution on `df` degrees of freedom, times `scale`, plus `loc`.

    Examples
    --------
    >>> StudentT(4, loc=1, scale=3).var
    18.0
    """

    _domains = (POSITIVE_OR_INFINITE, NUMBER, NONNEGATIVE)
    _law = staticmethod(laws.student_t)

    @checked_options
    def __init__(self, df: Value, loc: Value = 0.0, scale: Value = 1.0) -> None:
        super().__init__(df=df, loc=loc, scale=scale)

    @staticmethod
    def _log_density(x: Value, df: Value, loc: Value, scale: Value) -> Value:
        spread = special("student_t_logpdf", (x - loc) / scale, df) - np.log(scale)
        return np.where(scale == 0, _point_log_density(x - loc), spread)

    @staticmethod
    def _tail(x: Value, upper: bool, df: Value, loc: Value, scale: Value) -> Value:
        z = (loc - x if upper else x - loc) / scale
        square = z * z
        # Each form keeps its argument away from 1, where digits would be lost.
        near = special("betaincc", 0.5, df / 2, square / (df + square))
        far = special("betainc", df / 2, 0.5, df / (df + square))
        beyond = np.where(square < df, near / 2, far / 2)
        tail = np.where(df == np.inf, special("ndtr", z), np.where(z < 0, beyond, 1 - beyond))
        return np.where(scale == 0, _point_tail(x - loc, upper), tail)

    @staticmethod
    def _moments(df: Value, loc: Value, scale: Value) -> tuple[Value, Value]:
        variance = np.where(df > 2, scale * scale * (1 + 2 / (df - 2)), np.inf)
        return np.where(df > 1, loc, np.nan), np.where(df > 1, variance, np.nan)
