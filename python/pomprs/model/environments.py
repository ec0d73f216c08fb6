"""What a component's result is read against: model values while tracing, or real arrays in a callback."""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import polars as pl

from pomprs.errors import ModelError
from pomprs.language.distribution import Distribution
from pomprs.language.program import Graph
from pomprs.language.rng import Rng
from pomprs.language.traced import lift, variable
from pomprs.language.traced_rng import TracedRng
from pomprs.language.values import Value
from pomprs.model.variables import Shape, Variable, Variables, element_names, require_room_for


class Environment(ABC):
    rng: Rng

    def __init__(self, where: str, states: Variables) -> None:
        self.where, self.states = where, states
        self.read_so_far: dict[str, Variable] = {}

    def read(self, wanted: Variable) -> Value:
        self.read_so_far[wanted.name] = wanted
        return self._read(wanted)

    def read_scalar(self, name: str) -> Value:
        return self.read(Variable(name, (), (name,)))

    def number(self, name: str, value: object) -> Value:
        try:
            if isinstance(value, pl.DataFrame) and not value.width:  # old polars cannot make it an array
                raise TypeError
            return self._number(value)
        except OverflowError:
            raise ModelError(f"{self.where} gives {name} a number above 1.8e308.") from None
        except TypeError:
            raise ModelError(f"{self.where} gives {value!r} for {name}, which is not a number.") from None

    def shape_of(self, name: str, value: object) -> Shape:
        """The shape for one particle."""
        if isinstance(value, Distribution):
            batch = value.shape[: len(value.shape) - value.event_ndim]
            return self._own_shape(batch) + value.shape[len(batch) :]
        return self._own_shape(self.number(name, value).shape)

    def check_shape(self, target: Variable, value: object) -> None:
        """A plain number may fill a vector. Anything else that changes shape is more likely a slip."""
        shape = self.shape_of(f"'{target.name}'", value)
        if shape != target.shape and not isinstance(value, numbers.Real):
            raise ModelError(
                f"{self.where} gives '{target.name}' the shape {shape}, but it has the shape {target.shape}. "
                "Check the slices and sums that make it."
            )

    def is_free_of_states(self, value: Value) -> bool:
        """Whether one of the `elements` is known to depend on no state."""
        return False

    @abstractmethod
    def elements(self, name: str, value: object, shape: Shape) -> list[Value]:
        """One scalar for each element, after broadcasting to `shape`."""

    @abstractmethod
    def _read(self, wanted: Variable) -> Value: ...

    @abstractmethod
    def _number(self, value: object) -> Value: ...

    @abstractmethod
    def _own_shape(self, shape: Shape) -> Shape: ...


class TracedEnvironment(Environment):
    def __init__(self, where: str, states: Variables, graph: Graph) -> None:
        super().__init__(where, states)
        self.graph, self.rng = graph, TracedRng(graph)
        self._depends_on_state: list[bool] = []

    def is_free_of_states(self, value: Value) -> bool:
        depends = self._depends_on_state
        if not depends:
            self._state_nodes = {self.graph.input(name) for name in element_names(self.states)}
        for index in range(len(depends), int(value.ids) + 1):
            depends.append(index in self._state_nodes or any(depends[k] for k in self.graph.nodes[index][1]))
        return not depends[int(value.ids)]

    def _read(self, wanted: Variable) -> Value:
        return variable(self.graph, wanted.elements, wanted.shape)

    def _number(self, value: object) -> Value:
        if isinstance(value, np.ndarray):
            require_room_for(f"What {self.where} returns", value.shape)
        return lift(self.graph, value)

    def _own_shape(self, shape: Shape) -> Shape:
        return shape

    def elements(self, name: str, value: object, shape: Shape) -> list[Value]:
        traced = self.number(name, value).astype(float)
        return [traced.rearranged(node) for node in np.broadcast_to(traced.ids, shape).flat]


class ArrayEnvironment(Environment):
    """`values` gives an element's float or array. In a trial, a result of any length will do."""

    def __init__(
        self,
        where: str,
        states: Variables,
        values: Callable[[str], Any],
        count: int,
        rng: Rng,
        is_trial: bool = False,
    ) -> None:
        super().__init__(where, states)
        self._values, self._count, self.rng, self._is_trial = values, count, rng, is_trial

    def _read(self, wanted: Variable) -> Value:
        values = [self._values(name) for name in wanted.elements]
        if wanted.name in ("t", "dt"):
            return values[0]
        if all(isinstance(value, float) for value in values):
            return np.broadcast_to(np.reshape(values, wanted.shape), (self._count, *wanted.shape))
        if not wanted.shape:
            # A step may work in place on a state that it then leaves out.
            return values[0].copy() if len(self.states) > 1 and wanted.name in self.states else values[0]
        columns = [np.broadcast_to(value, self._count) for value in values]
        return np.stack(columns, axis=-1).reshape(self._count, *wanted.shape)

    def _number(self, value: object) -> Value:
        if isinstance(value, list | tuple) and any(np.ndim(item) for item in value):
            return np.stack(np.broadcast_arrays(*map(self._number, value)), axis=1)
        if value is None or isinstance(value, Mapping) or np.asarray(value).dtype.kind not in "biuf":
            raise TypeError
        return np.asarray(value, dtype=float)

    def _own_shape(self, shape: Shape) -> Shape:
        return shape[1:]

    def elements(self, name: str, value: object, shape: Shape) -> list[Value]:
        array = self.number(name, value)
        if array.ndim and len(array) != self._count:
            if not self._is_trial:
                raise ModelError(
                    f"{self.where} gives {name} the shape {array.shape}, but the first axis of what a "
                    f"vectorized function returns is the particle, and there are {self._count} of them."
                )
            array = np.resize(array, (self._count, *array.shape[1:]))
        if array.ndim:
            array = np.expand_dims(array, tuple(range(1, len(shape) + 2 - array.ndim)))
        return list(np.broadcast_to(array, (self._count, *shape)).reshape(self._count, -1).T)
