"""The estimation scale: free coordinates for the parameters that are estimated."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pomprs import _core
from pomprs.errors import ModelError, quoted
from pomprs.language.program import Graph
from pomprs.language.traced import Traced, lift
from pomprs.language.tracing import tracing
from pomprs.language.values import Value
from pomprs.model.derive import sum_of
from pomprs.model.faults import exact
from pomprs.model.pomp import Pomp
from pomprs.model.variables import resolve_elements

Array = NDArray[np.float64]


def _to_line(x: Value, low: float, high: float) -> Value:
    if math.isinf(high):
        return x if math.isinf(low) else np.log(x - low)
    return -np.log(high - x) if math.isinf(low) else np.log((x - low) / (high - x))


def _from_line(z: Value, low: float, high: float) -> Value:
    if math.isinf(high):
        return z if math.isinf(low) else np.exp(z) + low if low else np.exp(z)
    return high - np.exp(-z) if math.isinf(low) else low + (high - low) / (1 + np.exp(-z))


def _log_slope(z: Array, low: float, high: float) -> Value:
    if math.isinf(high):
        return 0.0 if math.isinf(low) else z
    return -z if math.isinf(low) else math.log(high - low) - np.logaddexp(0, z) - np.logaddexp(0, -z)


class _Silent:
    """A listener for the evaluation of a custom transform, which is quick and cannot fault."""

    def poll(self, done: int) -> None: ...

    def finish(self, *messages: object) -> None: ...


def _shares(logs: Mapping[str, Value], total: float) -> dict[str, Value]:
    top = functools.reduce(np.maximum, logs.values())
    weights = {name: np.exp(log - top) for name, log in logs.items()}
    scale = total / sum_of(list(weights.values()))
    return {name: weight * scale for name, weight in weights.items()}


def _declared(model: Pomp) -> tuple[dict[str, tuple[float, float]], list[list[str]]]:
    """Each element's declared range, and the barycentric groups."""
    declared, variables = model._engine.blueprint.partrans, model._engine.blueprint.params
    elements = functools.partial(resolve_elements, variables, kind="a parameter", where="parameter_trans")
    ranges = dict.fromkeys(elements(declared.log), (0.0, math.inf)) | dict.fromkeys(
        elements(declared.logit), (0.0, 1.0)
    )
    ranges |= {item: ends for name, ends in declared.bounded.items() for item in elements([name])}
    return ranges, [elements(group) for group in declared.barycentric]


def _custom(model: Pomp, role: str, values: Mapping[str, Value], batch: tuple[int, ...]) -> dict[str, Value]:
    linked = model._engine.part(role, "draw")
    inputs = [
        np.ascontiguousarray(np.broadcast_to(values[name], batch), dtype=float).ravel()
        for name in linked.inputs
    ]
    outputs = _core.evaluate(
        _core.Control(1, _Silent()), linked.native, inputs, math.prod(batch), (0, 0), True
    )
    return {name: output.reshape(batch) for name, output in zip(linked.outputs, outputs, strict=True)}


def transform_all(model: Pomp, vectors: Array, role: str) -> Array:
    """Apply "to_est" or "from_est" to whole parameter vectors. Each rule reads the original values."""
    values = {name: vectors[..., k] for k, name in enumerate(model._engine.params.names)}
    (ranges, groups), changed = _declared(model), {}
    with np.errstate(all="ignore"):
        for name, ends in ranges.items():
            changed[name] = (_to_line if role == "to_est" else _from_line)(values[name], *ends)
        for group in groups:
            members = {name: values[name] for name in group}
            total = sum_of(list(members.values()))
            changed |= (
                {name: np.log(x / total) for name, x in members.items()}
                if role == "to_est"
                else _shares(members, 1)
            )
    if role in model._engine.blueprint.components:
        changed |= _custom(model, role, values, vectors.shape[:-1])
    return np.stack(list((values | changed).values()), axis=-1) if values else vectors


class EstimationScale:
    """Maps between whole parameter vectors and the coordinates of those in `est`.

    The others keep the model's values. With `reduced`, the n estimated members of a barycentric group have
    n - 1 coordinates (log ratios to the last); without it they have n, as iterated filtering wants.

    Attributes
    ----------
    names, positions
        The estimated elements, and their places among the model's parameters.
    coordinates
        The element that each coordinate is named for.
    ranges
        The open range of each estimated element, as far as it is declared.
    groups
        For each barycentric group, its estimated members and the sum that the fixed ones leave them.
    """

    def __init__(self, model: Pomp, est: Iterable[str], *, reduced: bool = True, where: str = "est") -> None:
        self._model, engine = model, model._engine
        declared, variables = engine.blueprint.partrans, engine.blueprint.params
        self.names = resolve_elements(variables, est, "a parameter", where)
        self.positions = [engine.params.position[name] for name in self.names]
        self._position = engine.params.position
        for role, compiled in engine.blueprint.components.items():
            if fixed := [name for name in self.names if name in compiled.fixed]:
                raise ModelError(
                    f"{quoted(fixed)} sets the length of an array or a loop in the {role} snippet, so it "
                    "cannot be estimated. Fit each of its values in turn, with model.with_params."
                )

        declared_ranges, all_groups = _declared(model)
        self.groups = [
            self._share(group, where) for group in all_groups if not set(group).isdisjoint(self.names)
        ]
        self._reduced = reduced
        custom = engine.part("to_est", "draw").outputs if declared.to_est else ()
        self.custom = [name for name in self.names if name in custom]

        shares = {name: (0.0, math.inf) for members, _ in self.groups for name in members}
        self.ranges = {
            name: (declared_ranges | shares).get(name, (-math.inf, math.inf)) for name in self.names
        }
        self._separate = [name for name in self.names if name not in shares and name not in self.custom]
        last = {members[-1] for members, _ in self.groups} if reduced else set()
        self.coordinates = [name for name in self.names if name not in last]

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(EstimationScale, reduced=self._reduced), (self._model, self.names)

    def _share(self, group: list[str], where: str) -> tuple[list[str], float]:
        """The estimated members of a group, and what the fixed ones leave them."""
        members = [name for name in self.names if name in group]
        fixed = [name for name in group if name not in members]
        left = 1 - math.fsum(self._model._values[self._position[name]] for name in fixed)
        if len(members) == 1:
            raise ModelError(
                f"{where} names '{members[0]}' alone of its barycentric group, so the fixed shares "
                f"{quoted(fixed)} would settle its value. Estimate another of them with it, or declare it "
                "as logit instead."
            )
        if not left > 0:
            raise ModelError(
                f"The fixed shares {quoted(fixed)} sum to {1 - left:.6g}, which leaves nothing for "
                f"{quoted(members)}. Scale the barycentric group to sum to 1."
            )
        return members, left

    def to_est(self, natural: Array) -> Array:
        """From parameter vectors, on the last axis, to coordinates. Outside a domain they are not finite."""
        natural = np.asarray(natural, dtype=float)
        values = {name: natural[..., position] for name, position in self._position.items()}
        with np.errstate(all="ignore"):
            result = {name: _to_line(values[name], *self.ranges[name]) for name in self._separate}
            for members, _ in self.groups:
                base = values[members[-1]] if self._reduced else sum_of([values[name] for name in members])
                result |= {name: np.log(values[name] / base) for name in members}
            if self.custom:
                result = _custom(self._model, "to_est", values, natural.shape[:-1]) | result
        return self._stacked([result[name] for name in self.coordinates], natural.shape[:-1])

    def from_est(self, coordinates: Array) -> Array:
        """From coordinates, on the last axis, to whole parameter vectors."""
        coordinates = np.asarray(coordinates, dtype=float)
        batch = coordinates.shape[:-1]
        natural = np.empty((*batch, len(self._position)))
        natural[...] = self._model._values
        given = {name: coordinates[..., k] for k, name in enumerate(self.coordinates)}
        with np.errstate(all="ignore"):
            values = self._natural(given)
            if self.custom:
                values = _custom(self._model, "from_est", self._custom_inputs(given, values), batch) | values
        for name, position in zip(self.names, self.positions, strict=True):
            natural[..., position] = values[name]
        return natural

    @staticmethod
    def _stacked(columns: list[Value], batch: tuple[int, ...]) -> Array:
        return np.stack(columns, axis=-1) if columns else np.empty((*batch, 0))

    def _natural(self, given: Mapping[str, Value]) -> dict[str, Value]:
        values = {name: _from_line(given[name], *self.ranges[name]) for name in self._separate}
        for members, left in self.groups:
            values |= _shares({name: given.get(name, 0.0) for name in members}, left)
        return values

    def _custom_inputs(self, given: Mapping[str, Value], natural: Mapping[str, Value]) -> dict[str, Value]:
        """A custom `from_est` sees every parameter on the estimation scale."""
        shares = {name: np.log(natural[name]) for members, _ in self.groups for name in members}
        return {**self._fixed_on_scale, **given, **shares}

    @functools.cached_property
    def _fixed_on_scale(self) -> dict[str, Value]:
        return dict(
            zip(self._position, transform_all(self._model, self._model._values, "to_est"), strict=True)
        )

    def log_jacobian(self, coordinates: Array) -> Array:
        """The log of the volume that `from_est` gives a unit of the reduced coordinates."""
        coordinates = np.asarray(coordinates, dtype=float)
        given = {name: coordinates[..., k] for k, name in enumerate(self.coordinates)}
        total = np.zeros(coordinates.shape[:-1])
        with np.errstate(all="ignore"):
            for name in self._separate:
                total = total + _log_slope(given[name], *self.ranges[name])
            natural = self._natural(given) if self.groups else {}
            for members, left in self.groups:
                total = total + sum(np.log(natural[name]) for name in members) - math.log(left)
            if self.custom:
                own = [self.coordinates.index(name) for name in self.custom]
                steps = 1e-5 * np.maximum(1, abs(coordinates[..., own, None]))
                nudges = steps * np.eye(len(self.coordinates))[own]
                change = self.from_est(coordinates[..., None, :] + nudges) - self.from_est(
                    coordinates[..., None, :] - nudges
                )
                total = (
                    total
                    + np.linalg.slogdet(
                        change[..., [self._position[name] for name in self.custom]] / (2 * steps)
                    )[1]
                )
        return total

    def check(self, natural: Array, what: str = "starts at") -> None:
        """Refuse parameter vectors outside the domain, and custom transforms that are not inverses."""
        natural = np.atleast_2d(natural)
        for name, position in zip(self.names, self.positions, strict=True):
            (low, high), values = self.ranges[name], natural[:, position]
            if (outside := ~((low < values) & (values < high))).any():
                value = float(values[outside.argmax()])
                if math.isnan(value):
                    raise ModelError(
                        f"The estimated parameter '{name}' has no starting value. Give it one in params=."
                    )
                raise ModelError(
                    f"The estimated parameter '{name}' {what} {exact(value)}, but its transform needs a "
                    f"value strictly between {exact(low)} and {exact(high)}. Move it inside, or leave it "
                    "fixed."
                )
        if not self.custom:
            return
        for row in natural:
            anchored = EstimationScale(self._model._with_values(row), self.names, reduced=self._reduced)
            there = anchored.to_est(row)
            back = anchored.from_est(there)
            for name in self.custom:
                value, returned = float(row[self._position[name]]), float(back[self._position[name]])
                if not math.isfinite(image := there[self.coordinates.index(name)]):
                    raise ModelError(
                        f"The estimated parameter '{name}' {what} {exact(value)}, which to_est takes to "
                        f"{image}. Move it inside the transform's domain."
                    )
                if not math.isclose(value, returned, rel_tol=1e-7, abs_tol=1e-12):
                    raise ModelError(
                        f"to_est and from_est are not inverses: '{name}' = {exact(value)} comes back as "
                        f"{exact(returned)}."
                    )

    def component(self, first_column: int) -> _core.Component:
        """`from_est` for the core. It reads the coordinates from a swarm's columns, from `first_column` on,
        and gives the natural values of `names`."""
        slots = [("state", first_column + k) for k in range(len(self.coordinates))]
        compiled = self._model._engine.blueprint.components.get("from_est")
        program = compiled.parts["draw"].program if compiled and self.custom else None
        if self.custom and program is None:
            return _core.Component.from_callback("scale", slots, self._call_back, len(self.names), "anything")
        graph = Graph()
        given = {name: Traced(graph, graph.input(name)) for name in self.coordinates}
        with tracing(graph):
            values = self._natural(given)
            if compiled and program:
                inputs = {
                    name: int(lift(graph, value).ids)
                    for name, value in self._custom_inputs(given, values).items()
                }
                nodes: list[int] = []
                for op, operands, value, _ in program.nodes:
                    is_input = op == "input"
                    nodes.append(
                        inputs[program.inputs[int(value)]]
                        if is_input
                        else graph.add(op, *(nodes[k] for k in operands), value=value)
                    )
                custom = zip(compiled.parts["draw"].outputs, program.outputs, strict=True)
                values = {name: Traced(graph, nodes[node]) for name, node in custom} | values
            outputs = [int(lift(graph, values[name]).ids) for name in self.names]
        return _core.Component.from_program("scale", slots, graph.nodes, outputs, "anything")

    def _call_back(self, count: int, inputs: list[Any], key: object, lenient: bool) -> list[Array]:
        natural = self.from_est(np.stack([np.broadcast_to(column, count) for column in inputs], axis=-1))
        return [np.ascontiguousarray(natural[:, position]) for position in self.positions]
