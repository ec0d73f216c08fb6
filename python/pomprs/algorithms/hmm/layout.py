"""Whether a model can go on a grid, and the parts of it that the core then needs."""

from __future__ import annotations

import dataclasses
import math
import weakref
from dataclasses import dataclass

from pomprs import _core
from pomprs.algorithms.call import Array, Call
from pomprs.algorithms.chance import random_jumps
from pomprs.algorithms.hmm.grid import Axis, Grid
from pomprs.arguments import one_of
from pomprs.errors import ModelError, quoted, unknown_name
from pomprs.memory import memory_limit, require_memory
from pomprs.model.compiled import Compiled
from pomprs.model.engine import Engine

Laws = tuple[list[str], list[_core.Component]]

_MOST_JOINT_CELLS = 300_000
_PARTS = ("mean", "var", "density", "cdf", "sf")


@dataclass(frozen=True)
class Layout:
    """A model's components on a grid."""

    native: _core.GridModel
    dynamics: _core.Model
    changes_with_time: bool

    def run(self, call: Call, values: Array, timeline: _core.Timeline | None = None) -> _core.Run:
        call.engine.check_values(values)
        return _core.Run(
            self.dynamics, timeline or call.engine.own_times.native, values, [], False, call.control
        )


# A loop over parameter values lays its model out once.
_latest: weakref.WeakKeyDictionary[Engine, tuple[object, Layout]] = weakref.WeakKeyDictionary()


def _by_element(component: Compiled | None) -> tuple[dict[str, str], set[str]]:
    """The family of each element that a component gives, and those that are counts."""
    if component is None or "density" not in component.parts:
        return {}, set()
    elements = [(item, name) for name, variable in component.gives.items() for item in variable.elements]
    families = {item: component.families[name] for item, name in elements}
    return families, {item for item, name in elements if name in component.discrete}


def _as_counts(axis: Axis) -> Axis:
    """The integer axis that an interval plainly stands for, by its midpoints or by its ends."""
    if axis.width == 1 and (axis.lower + 0.5).is_integer():
        return dataclasses.replace(axis, integer=True)
    if axis.lower.is_integer() and axis.upper == axis.lower + axis.cells - 1:
        return Axis(axis.name, axis.lower - 0.5, axis.upper + 0.5, axis.cells, integer=True)
    span = f"range({math.ceil(axis.lower)}, {math.floor(axis.upper) + 1})"
    raise ModelError(
        f"'{axis.name}' is a count, so its grid must be whole numbers. Write {axis.name}={span}."
    )


def fitted_grid(engine: Engine, grid: Grid) -> Grid:
    """The grid with an axis for each element of the states, checked against what a step gives."""
    if not isinstance(grid, Grid):
        raise TypeError(
            f"grid must be made by pp.Grid, as in pp.Grid(x=(0, 10), cells=200), but is {grid!r}."
        )
    states, axes = engine.blueprint.states, []
    for axis in grid.axes:
        if axis.name not in states and axis.name not in engine.state_names:
            raise unknown_name("a state", axis.name, engine.state_names, "The grid")
        elements = states[axis.name].elements if axis.name in states else (axis.name,)
        axes += [Axis(element, axis.lower, axis.upper, axis.cells, axis.integer) for element in elements]
    names = [axis.name for axis in axes]
    if wrong := [name for name in engine.state_names if names.count(name) != 1]:
        raise ModelError(
            f"The grid needs one axis for each state, but has {names.count(wrong[0])} for '{wrong[0]}'. The "
            f"states are {quoted(engine.state_names)}. With more than two, use pfilter instead."
        )
    families, counts = _by_element(engine.blueprint.components.get("rprocess"))
    for index, axis in enumerate(axes):
        if axis.name in counts and not axis.integer:
            axes[index] = _as_counts(axis)
        elif axis.integer and axis.name not in counts and families.get(axis.name, "Point") != "Point":
            raise ModelError(
                f"A step gives '{axis.name}' a continuous distribution, but its grid is whole numbers. Write "
                f"{axis.name}=(lower, upper), with cells=."
            )
    return grid.with_axes(axes)


def _laws(engine: Engine, grid: Grid, where: str, density: str) -> Laws | None:
    """The distribution that rinit or a step returns or, failing that, the separate density."""
    component = engine.blueprint.components.get(where)
    families, counts = _by_element(component)
    if component and families and len(component.parts["cdf"].outputs) == len(engine.state_names):
        for axis in grid.axes:
            if families[axis.name] != "Point" and axis.integer != (axis.name in counts):
                raise ModelError(
                    f"{where} gives '{axis.name}' a {families[axis.name]} distribution, which does not suit "
                    f"its grid of {'whole numbers' if axis.integer else 'intervals'}. Change one, or give "
                    "initial='uniform'."
                )
        return [families[name] for name in engine.state_names], [
            engine.part(where, part).native for part in _PARTS
        ]
    if where == "rinit" and component and not families and not component.draws:
        # The core reads only the mean of a plain number.
        return ["Point"] * len(engine.state_names), [engine.part(where, "draw").native] * len(_PARTS)
    if not engine.has(density):
        return None
    certain = [axis.name for axis in grid.axes if families.get(axis.name) == "Point" and not axis.integer]
    if certain and density not in engine.blueprint.components:
        raise ModelError(
            f"{where} gives {quoted(certain)} a plain value beside a multivariate distribution, so the "
            "states have no joint density. Give each a distribution."
        )
    return [], [engine.need(density, "hmm").native]


def _normal_moments(engine: Engine) -> list[_core.Component] | None:
    """The means and variances of a normal measurement that is the same at every time."""
    if engine.source_of("dmeasure") != ("measure", "density"):
        return None
    if set(engine.blueprint.components["measure"].families.values()) != {"Normal"}:
        return None
    parts = [engine.part("measure", name) for name in ("mean", "var")]
    kinds = {engine.slots[name][0] for part in parts for name in part.inputs}
    return [part.native for part in parts] if kinds <= {"state", "parameter"} else None


def lay_out(engine: Engine, grid: Grid, rule: str, initial: str, caller: str) -> Layout:
    """`grid` comes from `fitted_grid`."""
    options = (
        grid,
        one_of("rule", rule, ["cdf", "trapezoid"]),
        one_of("initial", initial, ["model", "uniform", "flat"]),
    )
    latest = _latest.get(engine)
    if latest is None or latest[0] != options:
        latest = _latest[engine] = options, _new_layout(engine, *options, caller)
    return latest[1]


def _check_size(grid: Grid, *, is_joint: bool) -> None:
    """A joint density is evaluated from each cell to every other, and at several nodes within a cell."""
    intervals = sum(not axis.integer for axis in grid.axes) if is_joint else 0
    advice = "Use fewer: a few to each sd of a step are enough."
    size = grid.size * (100 * (2 + len(grid.axes)) + 24 * len(grid.axes) * 3**intervals * is_joint)
    require_memory(float(min(size, 10**300)), f"A grid of {grid.size:,} cells", advice)
    if intervals and grid.size > _MOST_JOINT_CELLS:
        raise ModelError(
            f"The grid has {grid.size:,} cells, and the limit is {_MOST_JOINT_CELLS:,} for a dprocess or a "
            f"multivariate step, which is evaluated between every pair of them. {advice}"
        )


def _new_layout(engine: Engine, grid: Grid, rule: str, initial: str, caller: str) -> Layout:
    blueprint = engine.blueprint
    engine.need_data(caller)
    if pulses := [where for where in random_jumps(engine) if where != "rinit"]:
        raise ModelError(
            f"A grid needs pulses that return plain numbers, and {pulses[0]} is random. Let the step itself "
            "make the change, as it can from t, or use pfilter."
        )
    dmeasure = engine.need("dmeasure", caller)
    step = _laws(engine, grid, "rprocess", "dprocess") or ([], [engine.need("dprocess", caller).native])
    start = _laws(engine, grid, "rinit", "dinit") if initial == "model" else None
    if initial == "model" and start is None:
        raise ModelError(
            f"{caller} needs the distribution of the initial state: an rinit that returns numbers or "
            "distributions and draws nothing from rng, or dinit=. Give the model one, or use "
            "initial='uniform'."
        )
    _check_size(grid, is_joint=not step[0])
    dynamics = engine.dynamics(None if blueprint.rprocess is None else "rprocess", caller)
    axes = [(a.name, engine.slots[a.name][1], a.lower, a.width, a.cells, a.integer) for a in grid.axes]
    weight = -math.log(grid.size) if initial == "uniform" else 0.0
    memory = int(min(memory_limit()[0] / 3, 2.0**62))
    native = _core.GridModel(
        dynamics,
        axes,
        rule == "trapezoid",
        start,
        weight,
        step,
        dmeasure.native,
        _normal_moments(engine),
        memory,
    )
    reads = blueprint.components["rprocess"].inputs if step[0] else engine.need("dprocess", caller).inputs
    is_timed = any(engine.slots[name][0] in ("time", "covariate") for name in reads)
    return Layout(native, dynamics, is_timed or bool(blueprint.pulses) or engine.accumulate_from is not None)
