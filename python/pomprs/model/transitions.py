"""Events and flows, element by element, as rates and changes, as a step or as derivatives."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from pomprs.errors import ModelError
from pomprs.language.context import credited_to, located
from pomprs.language.domains import NONNEGATIVE, guarded
from pomprs.language.program import Site
from pomprs.language.values import Value
from pomprs.model.compartments import Flow
from pomprs.model.derive import Outputs, sum_of
from pomprs.model.environments import Environment
from pomprs.model.processes import Event
from pomprs.model.variables import Shape, Variable, element_names, resolve

T = TypeVar("T", Event, Flow)


def _listed(env: Environment, result: Any, kind: type[T]) -> list[T]:
    items = (
        [result]
        if isinstance(result, kind)
        else list(result)
        if isinstance(result, list | tuple | Iterator)
        else []
    )
    if not items or not all(isinstance(item, kind) for item in items):
        raise ModelError(f"{env.where} must return a list of pp.{kind.__name__}, but returns {result!r}.")
    return items


def _state(env: Environment, name: str, what: str, site: Site) -> Variable:
    try:
        return resolve(env.states, name, "a state", what)
    except ModelError as error:
        raise ModelError(located(str(error), "A state needs an initial value from rinit.", site)) from None


def _common_shape(shapes: dict[str, Shape], what: str, site: Site) -> Shape:
    if len(set(shapes.values()) - {()}) > 1:
        found = ", ".join(f"{name} has the shape {shape}" for name, shape in shapes.items() if shape)
        advice = "Its vectors must all have one shape. Name single elements as in 'S[0]'."
        raise ModelError(located(f"In {what}, {found}.", advice, site))
    return max(shapes.values(), key=len)


def event_outputs(env: Environment, result: Any) -> Outputs:
    rates: list[Value] = []
    changes: Outputs = {}
    for number, event in enumerate(_listed(env, result, Event), start=1):
        what, first = f"event {number} of {env.where}", len(rates)
        rate_shape = env.shape_of(f"the rate of event {number}", event.rate)
        rates += env.elements(f"the rate of event {number}", event.rate, rate_shape)
        for name, amount in event.changes.items():
            state, label = _state(env, name, what.capitalize(), event._site), f"the change in '{name}'"
            shapes = {"the rate": rate_shape, f"'{name}'": state.shape}
            shape = _common_shape(shapes, what, event._site)
            if (found := env.shape_of(label, amount)) not in ((), shape):
                raise ModelError(
                    located(f"In {what}, {label} has the shape {found}, not {shape}.", "", event._site)
                )
            for k, value in enumerate(env.elements(label, amount, shape)):
                key = f"change:{first + (k if rate_shape else 0)}:{state.elements[k if state.shape else 0]}"
                changes[key] = changes[key] + value if key in changes else value
    return {f"rate:{j}": rate for j, rate in enumerate(rates)} | changes


@dataclass
class _Route:
    """One element of a flow."""

    flow: Flow
    source: str | None
    changes: dict[str, int]
    rate: Value
    noise: Value | None

    def total(self, env: Environment) -> Value:
        if self.source is None or self.flow.total is not None:
            return self.rate
        return self.rate * env.read_scalar(self.source)


def _routes(env: Environment, result: Any) -> list[_Route]:
    routes = []
    for flow in _listed(env, result, Flow):
        rate = flow.per_capita if flow.total is None else flow.total
        ends = [(flow.source, -1), (flow.target, 1), (flow.count, 1)]
        states = [(_state(env, name, str(flow), flow._site), sign) for name, sign in ends if name is not None]
        numbers = {"the rate": rate} | ({} if flow.noise is None else {"the noise": flow.noise})
        shapes = {f"'{state.name}'": state.shape for state, _ in states[: len(states) - bool(flow.count)]}
        shape = _common_shape(
            shapes | {name: env.shape_of(name, x) for name, x in numbers.items()}, str(flow), flow._site
        )
        if flow.count and states[-1][0].shape not in ((), shape):
            problem = (
                f"{flow} has the shape {shape}, but its count '{flow.count}' has the shape "
                f"{states[-1][0].shape}."
            )
            raise ModelError(
                located(problem, "Count it in a scalar, or in a state of its shape.", flow._site)
            )
        rates, *noises = (env.elements(name, value, shape) for name, value in numbers.items())
        for k in range(math.prod(shape)):
            changes: dict[str, int] = defaultdict(int)
            names = [state.elements[k if state.shape else 0] for state, _ in states]
            for name, (_, sign) in zip(names, states, strict=True):
                changes[name] += sign
            routes.append(
                _Route(flow, flow.source and names[0], changes, rates[k], noises[0][k] if noises else None)
            )
    return routes


def _net(moved: list[tuple[_Route, Value]]) -> Outputs:
    terms = defaultdict(list)
    for route, amount in moved:
        for name, sign in route.changes.items():
            terms[name].append(sign * amount)
    return {name: sum_of(values) for name, values in terms.items()}


def flow_step(env: Environment, result: Any) -> Outputs:
    dt, moved = env.read_scalar("dt"), []
    exits: dict[str, list[tuple[_Route, Value]]] = defaultdict(list)
    for route in _routes(env, result):
        with credited_to(route.flow._site):
            rate = route.rate if route.noise is None else route.rate * env.rng.gammawn(route.noise, dt) / dt
            if route.source is None:
                moved.append((route, env.rng.poisson(rate * dt)))
                continue
            if route.flow.total is not None:
                rate = rate / np.maximum(env.read_scalar(route.source), 1)
            exits[route.source].append((route, rate))
    for source, pairs in exits.items():
        with credited_to(pairs[0][0].flow._site):
            counts = env.rng.eulermultinom(env.read_scalar(source), [rate for _, rate in pairs], dt)
        moved += [(route, count) for (route, _), count in zip(pairs, counts, strict=True)]
    return {name: env.read_scalar(name) + change for name, change in _net(moved).items()}


def flow_events(env: Environment, result: Any) -> Outputs:
    events = []
    for route in _routes(env, result):
        if route.noise is not None:
            problem = f"{route.flow} has noise on its rate, which Gillespie's method cannot simulate."
            raise ModelError(
                located(problem, "Use system.euler(dt=), or leave the noise out.", route.flow._site)
            )
        with credited_to(route.flow._site):
            rate = route.total(env)
            if route.source is not None and route.flow.total is not None:
                # As in an Euler step, no one leaves an empty compartment.
                rate = rate * (env.read_scalar(route.source) > 0)
        events.append(Event(rate, route.changes))
    return event_outputs(env, events)


def flow_field(env: Environment, result: Any) -> Outputs:
    moved = []
    for route in _routes(env, result):
        with credited_to(route.flow._site):
            # A solver's trial states can be a little negative, so other rates may rightly be too.
            if env.is_free_of_states(route.rate):
                route.rate = guarded(
                    route.rate,
                    [NONNEGATIVE.check(str(route.flow).replace("%", "%%"), "its rate", route.rate)],
                )
            moved.append((route, route.total(env)))
    net = _net(moved)
    return {name: net.get(name, 0.0) for name in element_names(env.states)}
