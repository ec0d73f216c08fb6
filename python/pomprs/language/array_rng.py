"""The `rng` of a callback, and of distributions used on plain numbers."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from pomprs import _core
from pomprs.language.context import refusal
from pomprs.language.domains import (
    Check,
    guarded,
    raise_unless,
)
from pomprs.language.rng import Rng
from pomprs.language.sampling import (
    Argument,
    batch_shape,
)
from pomprs.language.traced import Shape
from pomprs.language.values import Value, flattened


class ArrayRng(Rng):
    """Draws real arrays whose first axis is the particle; with `count=None`, arrays shaped as NumPy's.

    An illegal argument raises `IllegalArgument` if `strict`, and otherwise gives NaN.
    """

    def __init__(self, count: int | None, key: tuple[int, int], strict: bool = True) -> None:
        self._count, self._key, self._strict = count, key, strict
        self._calls = 0
        self.shared_lengths: set[int] = set()
        """The first axes met that were not the particle. With so many particles, they would be mistaken."""

    def _standard(self, law: str, operands: Sequence[Value], shape: Shape) -> Value:
        self._calls += 1
        digest = hashlib.blake2b(b"%d/%d/%d" % (*self._key, self._calls), digest_size=16).digest()
        key = divmod(int.from_bytes(digest, "little"), 1 << 64)
        if not math.prod(shape):
            return np.empty(shape)
        return _core.draw(law, flattened(operands, shape), math.prod(shape), key).reshape(shape)

    def _checked(self, value: Value, checks: Sequence[Check], shape: Shape) -> Value:
        if not self._strict:
            return guarded(value, checks)
        for check in checks:
            if not np.all(check.ok):
                raise_unless(check, shape, has_particles=self._count is not None)
        return value

    def _has_particles(self, shape: Shape) -> bool:
        if shape[:1] != (self._count,):
            self.shared_lengths.update(shape[:1])
        return shape[:1] == (self._count,)

    def _is_scalar(self, value: Value) -> bool:
        return not value.ndim or (value.ndim == 1 and self._has_particles(value.shape))

    def _element_shape(self, size: Shape) -> Shape:
        return size[1:] if self._has_particles(size) else size

    def _aligned(self, name: str, arguments: list[Argument], size: Shape | None) -> tuple[Shape, list[Value]]:
        if self._count is None:
            return super()._aligned(name, arguments, size)
        if size is None:
            shape, values = super()._aligned(name, arguments, None)
            return shape if self._has_particles(shape) else (self._count, *shape), values
        if not self._has_particles(size):
            size = (self._count, *size)
        # An argument with a value for each particle keeps that axis first.
        for k, argument in enumerate(arguments):
            batch = batch_shape(argument)
            if self._has_particles(batch) and len(batch) < len(size):
                new_axes = tuple(range(1, 1 + len(size) - len(batch)))
                arguments[k] = argument._replace(value=np.expand_dims(argument.value, new_axes))
        return super()._aligned(name, arguments, size)

    def _routes(self, rates: Value) -> list[Value]:
        if isinstance(rates, np.ndarray) and rates.ndim > 1 and self._has_particles(rates.shape):
            if rates.shape[1] == len(rates) > 1:
                raise refusal(
                    f"rng.eulermultinom cannot tell routes from particles in rates of shape {rates.shape}.",
                    "Give the rates as a list, with one item for each route.",
                )
            if self._count != 1 or rates.shape[1] != 1:
                rates = np.moveaxis(rates, 1, 0)
        return super()._routes(rates)

    def _as_index(self, places: Value) -> Value:
        return places if np.isnan(places).any() else np.asarray(places).astype(np.int64)[()]

    def _items_at(self, items: Value, places: Value) -> Value:
        indices = np.nan_to_num(places).astype(np.intp)
        if items.ndim == 1:
            chosen = items[indices]
        elif items.ndim == 2 and self._has_particles(items.shape):
            chosen = np.take_along_axis(items, indices.reshape(len(items), -1), axis=1).reshape(indices.shape)
        else:
            raise refusal(
                "rng can choose only among the elements of a vector.", "Draw an index, and use that."
            )
        return np.where(np.isnan(places), np.nan, chosen)[()]
