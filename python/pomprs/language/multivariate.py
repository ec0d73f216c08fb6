"""Distributions of vectors, whose components lie along the last axis."""

from __future__ import annotations

import itertools
from abc import abstractmethod

import numpy as np

from pomprs.arguments import checked_options
from pomprs.language import laws
from pomprs.language.context import refusal
from pomprs.language.continuous import LOG_ROOT_TWO_PI
from pomprs.language.distribution import Distribution
from pomprs.language.domains import COUNT, NONNEGATIVE, NONNEGATIVE_OR_INFINITE, NUMBER, Check, guarded
from pomprs.language.rng import Rng
from pomprs.language.sampling import Size, by_component, mean_and_covariance, vector_argument
from pomprs.language.traced import Traced, common_shape
from pomprs.language.values import TINY, Value, as_components, as_value, components, plain, special, stacked


class Multivariate(Distribution):
    event_ndim = 1

    def logpdf(self, x: Value) -> Value:
        """The logarithm of the joint density or probability of the vector `x`."""
        with self._computing():
            x = self._point(x)
            return plain(self._log_density(x, np.zeros(self.shape[-1], bool)))

    def logpdf_observed(self, x: Value) -> Value:
        """The same for the elements of `x` that are not NaN, whatever the others are."""
        with self._computing():
            x = self._point(x)
            return plain(self._log_density(x, np.isnan(x)))

    def _point(self, x: object) -> Value:
        vector = as_components("x", x)
        if vector.shape[-1:] != self.shape[-1:]:
            raise refusal(
                f"{self._name} has shape {self.shape}, but is given a value of shape {vector.shape}.",
                "Give one element for each component.",
            )
        common_shape(vector.shape, self.shape)
        return vector

    @abstractmethod
    def _log_density(self, x: Value, missing: Value) -> Value: ...

    @property
    @abstractmethod
    def cov(self) -> Value:
        """The covariance matrix, on the last two axes."""

    @property
    def var(self) -> Value:
        return np.diagonal(self.cov, axis1=-2, axis2=-1).copy()


class MultivariateNormal(Multivariate):
    """The normal distribution of a vector. A draw allows a singular `cov`, but a density does not.

    Examples
    --------
    >>> pair = MultivariateNormal([0, 0], [[1, 0.5], [0.5, 4]])
    >>> round(pair.logpdf([1, 1]), 4), round(pair.logpdf_observed([1, np.nan]), 4)
    (-3.0321, -1.4189)
    """

    @checked_options
    def __init__(self, mean: Value, cov: Value) -> None:
        mean, cov = mean_and_covariance(self._name, mean, cov)
        super().__init__({"mean": mean, "cov": cov}, common_shape(mean.shape, cov.shape[:-1]))

    def _log_density(self, x: Value, missing: Value) -> Value:
        # A missing element becomes an independent standard normal at 0, whose density is then left out.
        either_missing = missing[..., :, None] | missing[..., None, :]
        cov = np.where(either_missing, np.eye(self.shape[-1]), self.parameters["cov"])
        residual = np.where(missing, 0.0, x - self.parameters["mean"])
        columns, ok = laws.covariance_factor(cov)
        constant, squares = LOG_ROOT_TWO_PI * np.sum(~missing, axis=-1), 0.0
        for column in columns:
            z = residual[..., :1] / column[..., :1]
            residual = residual[..., 1:] - z * column[..., 1:]
            ok = ok & (column[..., 0] > 0)
            constant, squares = constant + np.log(column[..., 0]), squares + z[..., 0] ** 2
        checks = [laws.is_covariance(self._name, ok, cov, "definite")]
        if not isinstance(used := np.where(missing, 0.0, self.parameters["mean"]), Traced):
            checks.append(NUMBER.check(self._name, "mean", np.max(used, axis=-1)))
        return guarded(-0.5 * squares - constant, checks)

    def _sample(self, rng: Rng, size: Size) -> Value:
        return rng.draw_multivariate_normal(self._name, self.parameters["mean"], self.parameters["cov"], size)

    @property
    def mean(self) -> Value:
        mean = self.parameters["mean"]
        return self._moment(
            mean, [] if isinstance(mean, Traced) else [NUMBER.check(self._name, "mean", mean)]
        )

    @property
    def cov(self) -> Value:
        return np.broadcast_to(self.parameters["cov"], self.shape + self.shape[-1:]).copy()


class _Allocation(Multivariate):
    """Each of `size` individuals falls in one of the components, or in none."""

    discrete = True

    @abstractmethod
    def _probabilities(self) -> tuple[Value, Value]:
        """The probability of each component, and that of none."""

    @abstractmethod
    def _own_checks(self) -> list[Check]: ...

    def _log_density(self, x: Value, missing: Value) -> Value:
        """A chain of binomials, with the missing components pooled with none."""
        size = self.parameters["size"]
        probabilities, of_none = self._probabilities()
        pooled = of_none + np.sum(np.where(missing, probabilities, 0.0), axis=-1)
        counts, weights = np.where(missing, 0.0, x), components(np.where(missing, 0.0, probabilities))
        weights_after = list(itertools.accumulate(weights[:0:-1], initial=pooled))[::-1]
        left, total = size, 0.0
        for count, weight, after in zip(components(counts), weights, weights_after, strict=True):
            # The rarer side is counted, since a probability near 1 has lost its digits.
            share = np.minimum(weight, after) / np.maximum(weight + after, TINY)
            total = total + special(
                "binomial_logpmf", np.where(weight > after, left - count, count), left, share
            )
            left = left - count
        impossible = np.any((counts < 0) | (np.floor(counts) < counts), axis=-1) | (left < 0)
        return guarded(
            np.where(impossible, -np.inf, total), [COUNT.check(self._name, "size", size), *self._own_checks()]
        )

    def _expected(self) -> tuple[Value, Value]:
        size, probabilities = self.parameters["size"], self._probabilities()[0]
        if not any(isinstance(value, Traced) for value in self.parameters.values()):
            size = guarded(size, [NONNEGATIVE.check(self._name, "size", size), *self._own_checks()])
        return size[..., None] * probabilities, probabilities

    @property
    def mean(self) -> Value:
        with self._computing():
            return self._moment(self._expected()[0], [])

    @property
    def cov(self) -> Value:
        with self._computing():
            mean, probabilities = self._expected()
            return mean[..., :, None] * (np.eye(self.shape[-1]) - probabilities[..., None, :])

    def _component_checks(self, label: str) -> list[Check]:
        parts = enumerate(components(self.parameters[label]))
        return [NONNEGATIVE.check(self._name, f"{label}[{k}]", part) for k, part in parts]


class Multinomial(_Allocation):
    """`size` individuals, shared among outcomes in proportion to `prob`, which need not sum to 1.

    Examples
    --------
    >>> Multinomial(8, [1, 3]).mean
    array([2., 6.])
    """

    @checked_options
    def __init__(self, size: Value, prob: Value) -> None:
        size, prob = as_value(f"size of {self._name}", size), vector_argument(self._name, "prob", prob)
        super().__init__(
            {"size": size, "prob": prob}, common_shape(size.shape, prob.shape[:-1]) + prob.shape[-1:]
        )

    def _probabilities(self) -> tuple[Value, Value]:
        prob = self.parameters["prob"]
        return prob / np.sum(prob, axis=-1, keepdims=True), 0.0

    def _own_checks(self) -> list[Check]:
        return [
            *self._component_checks("prob"),
            laws.some_weight(self._name, np.sum(self.parameters["prob"], axis=-1)),
        ]

    def _sample(self, rng: Rng, size: Size) -> Value:
        weights = by_component("prob", components(self.parameters["prob"]), NONNEGATIVE)
        return rng.draw(
            self._name, laws.multinomial, size, ("size", self.parameters["size"], COUNT), *weights
        )


class EulerMultinomial(_Allocation):
    """How many of `size` leave by each of several competing routes within a time `dt`.

    `rates` is a list with an item for each route, or an array with the routes on its last axis. See He,
    Ionides and King (2010), J. R. Soc. Interface 7: 271.

    Examples
    --------
    >>> EulerMultinomial(100, [1, 2], dt=0.1).mean.round(2)
    array([ 8.64, 17.28])
    """

    @checked_options
    def __init__(self, size: Value, rates: Value, dt: Value) -> None:
        if isinstance(rates, list | tuple) and rates:
            rates = stacked([as_value(f"rates of {self._name}", rate) for rate in rates], axis=-1)
        size, dt = as_value(f"size of {self._name}", size), as_value(f"dt of {self._name}", dt)
        rates = vector_argument(self._name, "rates", rates)
        shape = common_shape(size.shape, rates.shape[:-1], dt.shape) + rates.shape[-1:]
        super().__init__({"size": size, "rates": rates, "dt": dt}, shape)

    def _probabilities(self) -> tuple[Value, Value]:
        rates = self.parameters["rates"]
        total = np.sum(rates, axis=-1)
        hazard = np.where(total == 0, 0.0, total * self.parameters["dt"])
        return -np.expm1(-hazard)[..., None] * (rates / np.maximum(total, TINY)[..., None]), np.exp(-hazard)

    def _own_checks(self) -> list[Check]:
        return [
            *self._component_checks("rates"),
            NONNEGATIVE_OR_INFINITE.check(self._name, "dt", self.parameters["dt"]),
        ]

    def _sample(self, rng: Rng, size: Size) -> Value:
        count, rates, dt = self.parameters.values()
        return rng.draw_exits(self._name, count, components(rates), dt, size, axis=-1)
