"""What can be computed from the result of a component's function: its draw, its density, its moments.

Each derivation takes that result, and gives values by the name of an output. It serves model values and
real arrays alike.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pomprs.errors import ModelError
from pomprs.language.distribution import Distribution
from pomprs.language.values import Value
from pomprs.model.environments import ArrayEnvironment, Environment
from pomprs.model.variables import Variable

Outputs = dict[str, Value]


@dataclass
class Given:
    """What a function returned for one variable."""

    variable: Variable
    value: Any
    point: Variable
    """The input at which its density is taken: the datum, or the state's next value."""

    @property
    def is_law(self) -> bool:
        return isinstance(self.value, Distribution)

    @property
    def is_joint(self) -> bool:
        return self.is_law and self.value.event_ndim > 0

    def by_element(self, env: Environment, value: object) -> Outputs:
        variable = self.variable
        return dict(
            zip(variable.elements, env.elements(f"'{variable.name}'", value, variable.shape), strict=True)
        )


Derivation = Callable[[Environment, list[Given]], Outputs]


def _for_each(compute: Callable[[Environment, Given], object]) -> Derivation:
    def derivation(env: Environment, givens: list[Given]) -> Outputs:
        return {name: x for given in givens for name, x in given.by_element(env, compute(env, given)).items()}

    return derivation


def _tail(upper: bool) -> Derivation:
    def probability(env: Environment, given: Given) -> object:
        x = env.read(given.point)
        if given.is_law:
            return given.value.sf(x) if upper else given.value.cdf(x)
        return 1.0 * (given.value > x if upper else given.value <= x)

    return lambda env, givens: _for_each(probability)(env, [given for given in givens if not given.is_joint])


def _log_density(drops_nulls: bool) -> Derivation:
    def derivation(env: Environment, givens: list[Given]) -> Outputs:
        terms: Outputs = {}
        for given in givens:
            x, law, variable = env.read(given.point), given.value, given.variable
            if given.is_joint:
                joint = law.logpdf_observed(x) if drops_nulls else law.logpdf(x)
                terms[variable.name] = sum_of(env.elements(variable.name, joint, variable.shape[:-1]))
            elif not given.is_law:
                value = env.number(f"'{variable.name}'", law)
                terms |= given.by_element(env, np.where(abs(x - value) <= 1e-12 * abs(value), 0.0, -np.inf))
            elif drops_nulls:
                is_null = np.isnan(x)
                terms |= given.by_element(env, np.where(is_null, 0.0, law.logpdf(x)))
            else:
                terms |= given.by_element(env, law.logpdf(x))
        return terms

    return derivation


def sum_of(values: list[Value]) -> Value:
    return sum(values[1:], values[0]) if values else 0.0


def _covariances(env: Environment, givens: list[Given]) -> Outputs:
    """Entries that are left out are 0."""
    entries: Outputs = {}
    for given in givens:
        variable = given.variable
        if not given.is_joint:
            entries |= {f"{name},{name}": x for name, x in given.by_element(env, given.value.var).items()}
            continue
        size = variable.shape[-1]
        values = iter(env.elements(variable.name, given.value.cov, (*variable.shape, size)))
        for start in range(0, len(variable.elements), size):
            names = variable.elements[start : start + size]
            entries |= {f"{a},{b}": next(values) for a, b in itertools.product(names, names)}
    return entries


DRAW = _for_each(lambda env, given: given.value.sample(env.rng) if given.is_law else given.value)
MOMENTS: dict[str, Derivation] = {
    "mean": _for_each(lambda env, given: given.value.mean if given.is_law else given.value),
    "var": _for_each(lambda env, given: given.value.var if given.is_law else 0.0),
}
TAILS = {"cdf": _tail(upper=False), "sf": _tail(upper=True)}


def draw_unless_null(columns: list[Variable]) -> Derivation:
    """An observable is null where a gap in one of the data's `columns` leaves its distribution undefined."""

    def draw(env: Environment, given: Given) -> object:
        if not given.is_law:
            return given.value
        value = given.value.sample(env.rng)
        if isinstance(env, ArrayEnvironment):
            return value
        has_gap = functools.reduce(np.logical_or, [np.isnan(env.read(column)).any() for column in columns])
        return np.where(has_gap, np.where(np.isnan(given.value.mean + given.value.var), np.nan, value), value)

    return _for_each(draw)


def derivations(role: str, givens: list[Given], draws: bool) -> dict[str, Derivation]:
    """The parts of a component that returns a dict of values or distributions."""
    laws = [given.is_law for given in givens]
    if role in ("rinit", "step") and not draws and any(laws):
        return {"draw": DRAW, "density": _log_density(False), **MOMENTS, **TAILS}
    if role == "rinit" and not draws:
        return {"draw": DRAW, **MOMENTS}
    if role == "measure" and not draws and all(laws):
        return {"draw": DRAW, "density": _log_density(True), "cov": _covariances, **MOMENTS, **TAILS}
    if role == "prior" and not draws and all(laws):
        return {"draw": DRAW, "density": _log_density(False), **MOMENTS}
    return {"draw": DRAW}


def log_value(env: Environment, result: object) -> Outputs:
    if isinstance(result, Mapping | Distribution):
        raise ModelError(
            f"{env.where} must return one log density, but returns {result!r}. Call .logpdf on a "
            "distribution, or return distributions from measure=, which derives the density."
        )
    if shape := env.shape_of("its log density", result):
        raise ModelError(
            f"{env.where} must return one log density, but gives the shape {shape}. Sum the terms."
        )
    return {"loglik": env.elements("its log density", result, ())[0]}


def covariance_entries(
    env: Environment, result: object, names: list[str], resolve: Callable[[str], Variable]
) -> Outputs:
    """A matrix, or a dict of variances by observable and of covariances by pair."""
    if not isinstance(result, Mapping):
        shape = env.shape_of("its covariance", result)
        if shape != (len(names), len(names)) and (shape, len(names)) != ((), 1):
            raise ModelError(
                f"{env.where} gives the shape {shape}, but there are {len(names)} observables. Return a "
                "square matrix, or a dict of variances by name and of covariances by pair of names."
            )
        values = env.elements("its covariance", result, shape)
        return {f"{a},{b}": x for (a, b), x in zip(itertools.product(names, names), values, strict=True)}
    entries: Outputs = {}
    for key, value in result.items():
        row, column = map(resolve, key if isinstance(key, tuple) and len(key) == 2 else (key, key))
        shape = env.shape_of(f"{key!r}", value)
        if row == column and shape in ((), row.shape):
            pairs, shape = list(zip(row.elements, row.elements, strict=True)), row.shape
        elif shape == row.shape + column.shape:
            pairs = list(itertools.product(row.elements, column.elements))
        else:
            raise ModelError(f"{env.where} gives {key!r} the shape {shape}, not {row.shape + column.shape}.")
        for (a, b), x in zip(pairs, env.elements(f"{key!r}", value, shape), strict=True):
            entries[f"{a},{b}"] = x
            entries.setdefault(f"{b},{a}", x)
    return entries
