"""A blueprint linked to the Rust core. Models that differ only in their parameter values share one."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pomprs import _core
from pomprs.errors import DataError, ModelError, quoted
from pomprs.model.blueprint import Blueprint
from pomprs.model.callbacks import Callback
from pomprs.model.faults import describe_particle
from pomprs.model.namespace import Namespace
from pomprs.model.params import ParamLayout
from pomprs.model.tables import as_matrix
from pomprs.model.timeaxis import check_order, rounding_of, time_column
from pomprs.model.variables import element_names

Array = NDArray[np.float64]

MAX_STEPS = 10**9

# Where each basic function may come from, as (component, part), and how to add it.
_SOURCES = {
    "rinit": ([("rinit", "draw")], "rinit=, or parameters whose names end in _0"),
    "rprocess": ([("rprocess", "draw")], "rprocess=pp.euler(step, dt=...), or another kind of process"),
    "skeleton": ([("skeleton", "draw")], "skeleton=pp.vectorfield(f) or pp.discrete_map(f)"),
    "rmeasure": ([("rmeasure", "draw"), ("measure", "draw")], "measure= or rmeasure="),
    "dmeasure": (
        [("dmeasure", "density"), ("measure", "density")],
        "dmeasure=, or a measure= that returns only distributions",
    ),
    "emeasure": (
        [("emeasure", "draw"), ("measure", "mean")],
        "emeasure=, or a measure= that returns only distributions",
    ),
    "vmeasure": (
        [("vmeasure", "cov"), ("measure", "cov")],
        "vmeasure=, or a measure= that returns only distributions",
    ),
    "dinit": ([("dinit", "density"), ("rinit", "density")], "dinit=, or an rinit that returns distributions"),
    "dprocess": (
        [("dprocess", "density"), ("rprocess", "density")],
        "dprocess=, or a step that returns distributions",
    ),
    "rprior": ([("rprior", "draw"), ("prior", "draw")], "prior=dict(beta=dist.Uniform(0, 5)), or rprior="),
    "dprior": (
        [("dprior", "density"), ("prior", "density")],
        "prior=dict(beta=dist.Uniform(0, 5)), or dprior=",
    ),
}


@dataclass(frozen=True)
class Linked:
    """A part of a component, ready to run. Outputs that are variables come in the model's order."""

    native: _core.Component
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    calls_back: bool


@dataclass(frozen=True)
class Times:
    """The times of a run, for the engine and for its results."""

    t0: float
    values: Array
    column: pl.Series
    native: _core.Timeline

    @cached_property
    def one_path(self) -> pl.DataFrame:
        """The columns that number the rows of a single simulation."""
        return pl.DataFrame([pl.Series("sim", np.zeros(len(self.values), np.int64)), self.column])


@dataclass(frozen=True)
class Tolerances:
    rtol: float = 1e-8
    atol: float = 1e-12
    max_steps: int = 100_000


class Engine:
    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint, self.axis = blueprint, blueprint.axis
        self.params = ParamLayout(blueprint.params)
        self.state_names = element_names(blueprint.states)
        self.obs_names = element_names(blueprint.observables)
        self.covariate_names = element_names(blueprint.covariates)
        self.data_names = [*self.obs_names, *element_names(blueprint.other_columns)]
        self.t0 = self.axis.number(blueprint.t0, "t0")
        self.times = self.axis.numbers(blueprint.data[self.axis.name], "times")
        self.times.flags.writeable = False
        later = [state.renamed(f"{name}_next") for name, state in blueprint.states.items()]
        kinds = {
            "next": [element for state in later for element in state.elements],
            "time": ["t"],
            "dt": ["dt"],
            "state": self.state_names,
            "parameter": self.params.names,
            "covariate": self.covariate_names,
            "datum": self.data_names,
        }
        self.slots = {
            name: (kind, index) for kind, names in kinds.items() for index, name in enumerate(names)
        }
        self._linked: dict[tuple[str, str], Linked] = {}
        self._dynamics: dict[tuple[str | None, Tolerances | None], _core.Model] = {}
        self._filter_density: Linked | None = None

    @cached_property
    def data(self) -> Array:
        """A column for each of `data_names`, with NaN for null."""
        blueprint = self.blueprint
        if blueprint.has_data:
            data = as_matrix(
                blueprint.data, [blueprint.column_names[name] for name in self.data_names], "the data"
            )
        else:
            data = np.full((len(self.times), len(self.data_names)), np.nan)
        data.flags.writeable = False
        return data

    @cached_property
    def _sources(self) -> dict[str, tuple[str, str]]:
        components = self.blueprint.components
        return {
            function: (where, part)
            for function, (sources, _) in _SOURCES.items()
            for where, part in reversed(sources)
            if where in components and part in components[where].parts
        }

    def source_of(self, function: str) -> tuple[str, str] | None:
        """The component and part that give a basic function such as dmeasure."""
        return self._sources.get(function)

    def has(self, function: str) -> bool:
        return function in self._sources

    @property
    def process_name(self) -> str:
        """What moves the states in a simulation: the skeleton, if the model has no other process."""
        return "skeleton" if self.blueprint.rprocess is None and self.blueprint.skeleton else "rprocess"

    def need(self, function: str, caller: str) -> Linked:
        """A basic function, or an error that says how to give the model one."""
        source = self._sources.get(function)
        if source is None:
            sources, how = _SOURCES[function]
            nearest = self.blueprint.components.get(sources[-1][0])
            why = (
                f" Its {sources[-1][0]} draws from rng, so no density or moment can be derived from it."
                if nearest and nearest.draws
                else ""
            )
            raise ModelError(f"{caller} needs {function}, which this model lacks.{why} Give it {how}.")
        return self._linked.get(source) or self.part(*source)

    def need_data(self, caller: str) -> None:
        if not self.blueprint.has_data:
            raise ModelError(
                f"{caller} needs data, and this model has none. Add them with model.replace(data=..., "
                "times=...)."
            )

    def filter_density(self, caller: str) -> Linked:
        """dmeasure, once it is known that the model has the data and the rinit that a filter needs too."""
        if self._filter_density is None:
            self.need_data(caller)
            self.need("rinit", caller)
            self._filter_density = self.need("dmeasure", caller)
        return self._filter_density

    def part(self, where: str, name: str) -> Linked:
        """The parts are "draw", "density", "mean", "var", "cov", "cdf" and "sf": see `derive`."""
        if (where, name) not in self._linked:
            self._linked[where, name] = self._link(where, name)
        return self._linked[where, name]

    def check_links(self) -> None:
        """Hand the core all that it will ever get, so that a damaged archive fails as it is opened."""
        blueprint = self.blueprint
        if np.shape(blueprint.values) != (len(self.params.names),):
            raise ValueError("its parameters and their values do not match")
        for where, compiled in blueprint.components.items():
            for name in compiled.parts:
                self.part(where, name)
        for which in ("rprocess", "skeleton"):
            if getattr(blueprint, which) is not None:
                self.dynamics(which, "load")
        self.own_times  # noqa: B018

    def _link(self, where: str, name: str) -> Linked:
        compiled = self.blueprint.components[where]
        part, role = compiled.parts[name], f"{where}:{name}"
        order = list(range(len(part.outputs)))
        if all(output in self.slots for output in part.outputs):
            order.sort(key=lambda k: self.slots[part.outputs[k]])
        elif "events" in compiled.role:
            order.sort(
                key=lambda k: (0, int(part.outputs[k][5:])) if part.outputs[k].startswith("rate:") else (1, k)
            )
        outputs, inputs = tuple(part.outputs[k] for k in order), [self.slots[item] for item in part.inputs]
        may_be_null = where in ("measure", "rmeasure") or "events" in compiled.role
        expect = (
            "log density"
            if name == "density"
            else "number"
            if name == "draw" and not may_be_null
            else "anything"
        )
        if part.program is None:
            # The collector cannot see into the core, so what the core holds must not lead back to the engine.
            situation = partial(describe_particle, self.blueprint, where)
            callback = Callback(compiled, name, outputs, where, self._names, situation)
            native = _core.Component.from_callback(role, inputs, callback, len(outputs), expect)
        else:
            nodes = [part.program.outputs[k] for k in order]
            native = _core.Component.from_program(role, inputs, part.program.nodes, nodes, expect)
        return Linked(native, part.inputs, outputs, part.program is None)

    @cached_property
    def _names(self) -> Namespace:
        b = self.blueprint
        return Namespace(
            b.labels,
            self.axis.name,
            b.params,
            False,
            b.covariates,
            {},
            b.userdata,
            b.states,
            b.observables,
            b.other_columns,
        )

    def state_indices(self, names: Iterable[str]) -> list[int]:
        return [self.slots[name][1] for name in names]

    def params_read_by(self, *wheres: str) -> set[str]:
        """The parameters that these components read, by element."""
        components = self.blueprint.components
        return {
            name
            for where in wheres
            if where in components
            for name in components[where].inputs
            if name in self.params.position
        }

    @cached_property
    def shaping_params(self) -> list[int]:
        """The positions of those that set the length of a snippet's array or loop."""
        return [
            self.params.position[name]
            for item in self.blueprint.components.values()
            for name in item.shaped_by
        ]

    @cached_property
    def _needed_params(self) -> list[int]:
        wheres = [
            where for where in self.blueprint.components if "prior" not in where and "_est" not in where
        ]
        return sorted(self.params.position[name] for name in self.params_read_by(*wheres))

    def check_values(self, values: Array, free: Collection[int] = ()) -> None:
        """Refuse to run with parameters that have no value, except for those at the positions `free`."""
        if np.isnan(values).any() if values.ndim > 1 else math.isnan(sum(values.tolist())):
            gaps = np.asarray(np.isnan(np.atleast_2d(values)).any(axis=0))
            missing = [self.params.names[k] for k in self._needed_params if gaps[k] and k not in free]
            if missing:
                raise ModelError(f"The parameter {quoted(missing)} has no value. Give it one in params=.")

    @cached_property
    def covariates(self) -> _core.Covariates | None:
        covar = self.blueprint.covar
        return covar.native(self.axis, self._covariate_columns) if covar and self.covariate_names else None

    @property
    def _covariate_columns(self) -> list[str]:
        return [self.blueprint.column_names[name] for name in self.covariate_names]

    def check_covariates(self, start: float, end: float) -> None:
        if self.blueprint.covar is not None and self.covariate_names:
            self.blueprint.covar.check_span(self.axis, self._covariate_columns, start, end)
            self.blueprint.covar.check_values(self.axis, self._covariate_columns, start, end)

    @cached_property
    def accumulate_from(self) -> float | None:
        given = self.blueprint.options["accumulate_from"]
        return None if given is None else self.axis.number(given, "accumulate_from")

    def dynamics(self, which: str | None, caller: str, tolerances: Tolerances | None = None) -> _core.Model:
        """The states' model in the core, moved by "rprocess", by "skeleton" or by nothing."""
        model = self._dynamics.get((which, tolerances))
        if model is None:
            pulses = [self.part(f"pulse {k + 1}", "draw") for k in range(len(self.blueprint.pulses))]
            updates = [(pulse.native, self.state_indices(pulse.outputs)) for pulse in pulses]
            times = [
                (float(t), k)
                for k, pulse in enumerate(self.blueprint.pulses)
                for t in self.axis.numbers(pulse.times, "times")
            ]
            accumulators = self.state_indices(self.blueprint.accumvars)
            if self.accumulate_from is not None:
                zeros = _core.Component.from_program(
                    "reset", [], [("const", (), 0.0, 0)], [0] * len(accumulators), "number"
                )
                times.insert(0, (self.accumulate_from, len(updates)))
                updates.append((zeros, accumulators))
            model = self._dynamics[which, tolerances] = _core.Model(
                len(self.state_names),
                accumulators,
                self.covariates,
                self.part("rinit", "draw").native if self.has("rinit") else None,
                None if which is None else self._process(which, caller, tolerances or Tolerances()),
                updates,
                sorted(times, key=lambda pair: pair[0]),
            )
        return model

    def _process(self, which: str, caller: str, tolerances: Tolerances) -> _core.Process:
        linked, process = self.need(which, caller), getattr(self.blueprint, which)
        if process.kind == "vectorfield":
            return _core.Process.field(linked.native, tolerances.rtol, tolerances.atol, tolerances.max_steps)
        if process.kind == "gillespie":
            fields = [name.split(":", 2) for name in linked.outputs if name.startswith("change:")]
            changes = [(int(event), self.slots[state][1]) for _, event, state in fields]
            return _core.Process.events(linked.native, changes, process.dt, process.max_events)
        return _core.Process.steps(
            linked.native, self.state_indices(linked.outputs), process.kind, process.dt
        )

    @cached_property
    def own_times(self) -> Times:
        return self._times(self.t0, self.t0, self.times, self.blueprint.data[self.axis.name], self.data)

    def other_times(self, times: Any = None, t0: Any = None, *, continuing: bool = False) -> Times:
        """Times that may differ from the model's. Each has the data of the row at that time, if there is one.

        If `continuing`, the process is under way at `t0`, and discrete steps keep to the model's own grid.
        """
        if times is None and t0 is None:
            return self.own_times
        start = self.t0 if t0 is None else self.axis.number(t0, "t0")
        column, values = self.read_times(self.blueprint.data[self.axis.name] if times is None else times)
        if start > values[0]:
            raise ModelError(
                f"The first time ({self.axis.describe(values[0])}) is before the start "
                f"({self.axis.describe(start)}). Give later times, or an earlier t0."
            )
        data = self.data_at(values)
        return self._times(min(self.t0, start) if continuing else start, start, values, column, data)

    def read_times(self, times: Any) -> tuple[pl.Series, Array]:
        """Times in order, as a column for results and as numbers."""
        column = time_column("times", times)
        check_order(column, "this call")
        values = self.axis.numbers(column, "times")
        return column.alias(self.axis.name) if self.axis.origin is None else self.axis.column(values), values

    def match_rows(self, times: Array) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """A row of the data for each time, and whether it is at that time. Repeats are matched in order."""
        low, high = times - rounding_of(times), times + rounding_of(times)
        first, after = np.searchsorted(self.times, low), np.searchsorted(self.times, high, "right")
        index = np.arange(len(times))
        copy = index - np.maximum.accumulate(np.where(np.diff(times, prepend=np.nan) != 0, index, 0))
        rows = np.minimum(first + copy, np.maximum(after - 1, first))
        rows = np.minimum(rows, len(self.times) - 1)
        return rows, first < after

    def data_at(self, times: Array) -> Array:
        rows, matches = self.match_rows(times)
        return np.where(matches[:, None], self.data[rows], np.nan)

    def _times(self, origin: float, start: float, values: Array, column: pl.Series, data: Array) -> Times:
        self.check_covariates(start, values[-1])
        for process in (self.blueprint.rprocess, self.blueprint.skeleton):
            if process is not None and (steps := (float(values[-1]) - start) / process.dt) > MAX_STEPS:
                option = "hmax" if process.kind == "gillespie" else "dt"
                raise DataError(
                    f"With {option}={process.dt:g}, each particle would take {steps:.3g} steps from "
                    f"{self.axis.describe(start)} to {self.axis.describe(values[-1])}, and the limit is "
                    f"{MAX_STEPS:,}. Check that {option} and the times have the same unit."
                )
        return Times(start, values, column, _core.Timeline(origin, start, values, data, len(self.obs_names)))

    def frame(self, column: pl.Series, names: Iterable[str], values: Array) -> pl.DataFrame:
        """A table by time, from values by time and then by name."""
        names = list(names)
        rows = np.reshape(values, (len(column), len(names)))
        return pl.DataFrame([column, *(pl.Series(name, rows[:, k]) for k, name in enumerate(names))])
