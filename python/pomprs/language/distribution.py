"""What all distributions share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np

from pomprs.language.array_rng import ArrayRng
from pomprs.language.context import active, credited_to, current_site
from pomprs.language.domains import COUNT, NONNEGATIVE, NUMBER, Check, Domain, guarded
from pomprs.language.program import Site
from pomprs.language.rng import Rng
from pomprs.language.sampling import Size
from pomprs.language.traced import Shape, Traced, common_shape
from pomprs.language.values import Value, as_value, compact, plain


class Distribution(ABC):
    """A distribution whose arguments may be numbers, arrays or model values, which broadcast together.

    An illegal argument, such as a negative sd, stops a model's run with a message that names it. On numbers
    and arrays it makes a density or a moment NaN, with a warning, and a draw an error.

    Attributes
    ----------
    parameters : dict
        The arguments, by name.
    shape : tuple of int
        The shape of one draw.
    event_ndim : int
        0, or 1 if the last axis holds the components of one multivariate value.
    discrete : bool
        Whether the values are counts.
    """

    discrete: ClassVar[bool] = False
    event_ndim: ClassVar[int] = 0

    def __init__(self, parameters: dict[str, Value], shape: Shape) -> None:
        self.parameters, self.shape = parameters, shape
        self._origin = current_site() if active.get() else Site()

    @property
    def _name(self) -> str:
        return f"dist.{type(self).__name__}"

    @contextmanager
    def _computing(self) -> Iterator[None]:
        with credited_to(self._origin), np.errstate(all="ignore"):
            yield

    @abstractmethod
    def logpdf(self, x: Value) -> Value:
        """The logarithm of the density or, for counts, of the probability."""

    def sample(self, rng: Rng | np.random.Generator, size: Size = None) -> Value:
        """Draw with a component's `rng`, or with a `numpy.random.Generator`."""
        if not isinstance(rng, Rng):
            if not isinstance(rng, np.random.Generator):
                raise TypeError(
                    f"sample needs a component's rng or np.random.default_rng(seed), but got {rng!r}."
                )
            if active.get() or any(isinstance(value, Traced) for value in self.parameters.values()):
                raise TypeError("Inside a model, sample needs the function's own argument rng.")
            rng = ArrayRng(None, divmod(int.from_bytes(rng.bytes(16), "little"), 1 << 64))
        with self._computing():
            return self._sample(rng, size)

    @abstractmethod
    def _sample(self, rng: Rng, size: Size) -> Value: ...

    @property
    @abstractmethod
    def mean(self) -> Value:
        """The mean of each element."""

    @property
    @abstractmethod
    def var(self) -> Value:
        """The variance of each element."""

    def _moment(self, value: Value, checks: list[Check]) -> Value:
        """Model values go unchecked, since an ODE or an ensemble takes moments just outside the domain."""
        if not any(isinstance(parameter, Traced) for parameter in self.parameters.values()):
            value = guarded(value, checks)
        return plain(np.broadcast_to(value, self.shape).copy())

    def __getattr__(self, name: str) -> Value:
        parameters = vars(self).get("parameters", {})
        if name not in parameters:
            raise AttributeError(f"{self._name} has no attribute '{name}'")
        return plain(parameters[name])

    def __repr__(self) -> str:
        shown = {name: x if isinstance(x, Traced) else x.tolist() for name, x in self.parameters.items()}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


class Univariate(Distribution):
    """Independent elements. A subclass gives formulas that take its arguments in order."""

    _domains: ClassVar[tuple[Domain, ...]]
    _law: ClassVar[Any]
    _log_density: ClassVar[Any]
    _tail: ClassVar[Any]
    """Of (x, upper, *arguments): P(X > x) if upper, else P(X <= x). A count's x is whole and not negative."""
    _moments: ClassVar[Any]

    def __init__(self, **arguments: object) -> None:
        values = {name: as_value(f"{name} of {self._name}", given) for name, given in arguments.items()}
        super().__init__(values, common_shape(*(value.shape for value in values.values())))

    def _checks(self, whole_counts: bool = True) -> list[Check]:
        # In a model a NaN location needs no check of its own, since it makes every result NaN.
        return [
            (NONNEGATIVE if domain is COUNT and not whole_counts else domain).check(
                self._name, name, compact(value)
            )
            for (name, value), domain in zip(self.parameters.items(), self._domains, strict=True)
            if domain is not NUMBER or not isinstance(value, Traced)
        ]

    def _point(self, x: object) -> Value:
        value = as_value("x", x)
        common_shape(value.shape, self.shape)
        return value

    def logpdf(self, x: Value) -> Value:
        with self._computing():
            x = self._point(x)
            log_density = self._log_density(*map(compact, [x, *self.parameters.values()]))
            shape = common_shape(x.shape, self.shape)
            if log_density.shape != shape:
                log_density = np.broadcast_to(log_density, shape).copy()
            return plain(guarded(log_density, self._checks()))

    def cdf(self, x: Value) -> Value:
        """The probability of a value at or below `x`."""
        return self._probability(x, upper=False)

    def sf(self, x: Value) -> Value:
        """The probability of a value above `x`, accurate far into the upper tail."""
        return self._probability(x, upper=True)

    def _probability(self, x: Value, upper: bool) -> Value:
        with self._computing():
            x = self._point(x)
            tail = self._tail(np.floor(x) if self.discrete else x, upper, *self.parameters.values())
            if self.discrete:
                tail = np.where(x < 0, float(upper), np.where(x == np.inf, float(not upper), tail))
            return plain(guarded(tail, self._checks()))

    def _sample(self, rng: Rng, size: Size) -> Value:
        arguments = zip(self.parameters, self.parameters.values(), self._domains, strict=True)
        return rng.draw(self._name, self._law, size, *arguments)

    @property
    def mean(self) -> Value:
        with self._computing():
            return self._moment(self._moments(*self.parameters.values())[0], self._checks(whole_counts=False))

    @property
    def var(self) -> Value:
        with self._computing():
            return self._moment(self._moments(*self.parameters.values())[1], self._checks(whole_counts=False))
