"""What every draw goes through: its arguments are converted and checked, and its shape is settled."""

from __future__ import annotations

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pomprs.language import laws
from pomprs.language.context import refusal
from pomprs.language.domains import COUNT, FINITE, NONNEGATIVE, Check, Domain, guarded
from pomprs.language.traced import Shape, common_shape
from pomprs.language.values import Value, as_components, compact, components, plain, require_room, stacked

Size = int | Sequence[int] | None
_MOST_AXES = 24


class Argument(NamedTuple):
    label: str
    value: Any
    domain: Domain | None
    own_axes: int = 0
    """How many of the last axes belong to one draw's argument, as a covariance's two do."""


def as_shape(size: Size) -> Shape | None:
    if size is None:
        return None
    try:
        shape = tuple(map(operator.index, size if isinstance(size, Sequence) else [size]))
    except TypeError:
        shape = (-1,)
    if len(shape) > _MOST_AXES or any(not 0 <= length < 2**53 for length in shape):
        raise refusal(
            f"size= is the shape of the result, and must be whole numbers from 0 up, but is {size!r:.80}.",
            "Give a distribution's own arguments by position, or by NumPy's names for them.",
        )
    return shape


def vector_argument(law: str, label: str, given: object) -> Value:
    vector = as_components(f"{label} of {law}", given)
    if not vector.ndim or not vector.shape[-1]:
        raise refusal(
            f"{law} needs {label} to be a list or vector, but its shape is {vector.shape}.",
            "Give one entry for each component, as in [a, b].",
        )
    return vector


def by_component(label: str, parts: Iterable[Value], domain: Domain) -> list[Argument]:
    return [Argument(f"{label}[{k}]", part, domain) for k, part in enumerate(parts)]


def mean_and_covariance(law: str, mean: object, cov: object) -> tuple[Value, Value]:
    vector, matrix = vector_argument(law, "mean", mean), as_components(f"cov of {law}", cov)
    if matrix.shape[-2:] != vector.shape[-1:] * 2:
        raise refusal(
            f"{law} has a mean of shape {vector.shape}, so cov must have shape {vector.shape[-1:] * 2}, but "
            f"has {matrix.shape}.",
            "Give a full matrix; np.diag makes one from variances.",
        )
    return vector, matrix


@dataclass
class _Draw:
    sampler: Sampler
    name: str
    shape: Shape
    checks: list[Check] = field(default_factory=list)

    def __call__(self, law: str, *operands: Value) -> Value:
        return self.sampler._standard(law, operands, self.shape)

    def until(self, attempt: Callable[[], tuple[Value, Value]]) -> Value:
        return self.sampler._until(attempt, self.shape)

    def demand(self, check: Check) -> None:
        self.checks.append(check)

    def checked(self, value: Value) -> Value:
        return self.sampler._checked(value, self.checks, self.shape)


class Sampler(ABC):
    """The part of an `Rng` that differs between model values and real arrays."""

    _traces: ClassVar[bool] = False

    @abstractmethod
    def _standard(self, law: str, operands: Sequence[Value], shape: Shape) -> Value:
        """Draws of the given shape from one of the engine's laws."""

    def _until(self, attempt: Callable[[], tuple[Value, Value]], shape: Shape) -> Value:
        """For each element, the first of the attempts that is not rejected."""
        value, rejected = attempt()
        while np.any(rejected):
            candidate, again = attempt()
            value, rejected = np.where(rejected, candidate, value), rejected & again
        return value

    def _checked(self, value: Value, checks: Sequence[Check], shape: Shape) -> Value:
        return guarded(value, checks)

    def _value(self, label: str, given: object) -> Value:
        return as_components(label, given)

    def _aligned(self, name: str, arguments: list[Argument], size: Shape | None) -> tuple[Shape, list[Value]]:
        """The shape of the draw, and the arguments in a form that broadcasts to it."""
        shape = common_shape(*(batch_shape(argument) for argument in arguments))
        if size is not None and common_shape(shape, size) != size:
            raise refusal(f"{name} has arguments of shape {shape}, but size={size}.", "Leave size= out.")
        return shape if size is None else size, [argument.value for argument in arguments]

    def draw(
        self, name: str, law: Callable[..., Value], size: Size, *given: tuple[Any, ...], axis: int = -1
    ) -> Value:
        """Draw from `law`. If that gives several components, they are stacked on `axis`."""
        arguments = [
            Argument(label, self._value(f"{label} of {name}", value), *rest) for label, value, *rest in given
        ]
        shape, values = self._aligned(name, arguments, as_shape(size))
        require_room(
            math.prod(shape) * max(len(arguments), 1), f"{name} of shape {shape}", traced=self._traces
        )
        values = [
            x if argument.own_axes else compact(x) for argument, x in zip(arguments, values, strict=True)
        ]
        draw = _Draw(self, name, shape)
        with np.errstate(all="ignore"):
            for argument, value in zip(arguments, values, strict=True):
                if argument.domain is not None:
                    draw.demand(argument.domain.check(name, argument.label, value))
            result = law(draw, *values)
            if isinstance(result, list):
                return stacked([np.broadcast_to(part, shape) for part in result], axis)
            return plain(draw.checked(result))

    def draw_exits(
        self, name: str, count: object, rates: Iterable[Value], dt: object, size: Size, axis: int
    ) -> Value:
        routes = by_component("rates", rates, NONNEGATIVE)
        if not routes:
            raise refusal(f"{name} is given no rates.", "Give one rate for each way out.")
        arguments = [("size", count, COUNT), ("dt", dt, NONNEGATIVE), *routes]
        return self.draw(name, laws.euler_multinomial, size, *arguments, axis=axis)

    def draw_multivariate_normal(self, name: str, mean: object, cov: object, size: Size) -> Value:
        vector, matrix = mean_and_covariance(name, mean, cov)
        means = by_component("mean", components(vector), FINITE)
        return self.draw(name, laws.multivariate_normal, size, ("cov", matrix, None, 2), *means)


def batch_shape(argument: Argument) -> Shape:
    shape: Shape = argument.value.shape
    return shape[: len(shape) - argument.own_axes]
