"""A model's account of itself."""

from __future__ import annotations

import math
import textwrap

from pomprs.model.engine import Engine
from pomprs.model.faults import exact
from pomprs.model.params import Vector
from pomprs.model.partrans import ParameterTrans
from pomprs.model.variables import Variables

_FUNCTIONS = ("rmeasure", "dmeasure", "emeasure", "vmeasure", "dinit", "dprocess", "rprior", "dprior")


class Explanation(str):
    """Text that a prompt or a notebook shows as it is."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def _shapes(variables: Variables) -> str:
    return ", ".join(f"{name} {item.shape}" if item.shape else name for name, item in variables.items())


def _scale(declared: ParameterTrans) -> str:
    groups = [
        ("log", declared.log),
        ("logit", declared.logit),
        *(("barycentric", g) for g in declared.barycentric),
    ]
    groups += [(f"within {ends}", (name,)) for name, ends in declared.bounded.items()]
    return "; ".join(f"{kind}: {', '.join(names)}" for kind, names in groups if names)


def _component(engine: Engine, where: str) -> str:
    blueprint = engine.blueprint
    compiled, process = blueprint.components[where], getattr(blueprint, where, None)
    text = compiled.form
    if where == "rinit" and blueprint.options["default_rinit"]:
        text = "the parameters that end in _0"
    if process is not None:
        step = (
            f" ({'hmax' if process.kind == 'gillespie' else 'dt'}={process.dt:.6g})"
            if math.isfinite(process.dt)
            else ""
        )
        text = f"{process.kind}{step}, {text}"
    text += f"; reads {', '.join(compiled.arguments) or 'nothing'}"
    laws = [f"{name} ~ {family}" for name, family in compiled.families.items() if family != "Point"]
    derived = [name for name in _FUNCTIONS if name != where and (engine.source_of(name) or ("",))[0] == where]
    text += f"; {', '.join(laws)}" * bool(laws) + f"; gives {', '.join(derived)}" * bool(derived)
    if where == "rprocess" and process is not None and process.kind != "gillespie":
        step_part = engine.part(where, "draw")
        if size := step_part.native.size(engine.state_indices(step_part.outputs)):
            text += f"; a step has {size[0]} shared operations and {size[1]} passes over the particles"
    return text


def explain(engine: Engine, values: Vector) -> Explanation:
    blueprint, axis = engine.blueprint, engine.axis
    shown = [
        f"{name}={'?' if math.isnan(x) else exact(float(f'{x:.6g}'))}"
        for name, x in zip(engine.params.names, values, strict=True)
    ]
    read = {name for compiled in blueprint.components.values() for name in compiled.reads}
    first, last = axis.describe(engine.times[0]), axis.describe(engine.times[-1])
    rows = {
        "times": f"{len(engine.times)}, from {first} to {last}; "
        f"starts at {axis.describe(engine.t0)}{f'; in {axis.unit}' if axis.unit else ''}",
        "states": _shapes(blueprint.states),
        "accumulators": ", ".join(blueprint.accumvars),
        "observables": _shapes(blueprint.observables) + ("" if blueprint.has_data else " (no data)"),
        "other columns": _shapes(blueprint.other_columns),
        "covariates": _shapes(blueprint.covariates),
        "parameters": ", ".join(shown[:60]) + (f" and {len(shown) - 60} more" if len(shown) > 60 else ""),
        "never read": ", ".join(name for name in blueprint.params if name not in read),
        "userdata": ", ".join(blueprint.userdata),
        "estimation scale": _scale(blueprint.partrans),
        **{where: _component(engine, where) for where in blueprint.components},
    }
    lines = (
        textwrap.fill(text.strip(), 100, initial_indent=f"{title:<18}", subsequent_indent=" " * 18)
        for title, text in rows.items()
        if text
    )
    return Explanation("\n".join(lines))
