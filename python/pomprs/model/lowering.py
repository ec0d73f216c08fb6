"""Components that translate themselves, such as C snippets."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from pomprs.arguments import name_list
from pomprs.errors import ModelError
from pomprs.language.source import Scope, Source
from pomprs.model.compile import DENSITIES
from pomprs.model.compiled import Compiled, Part
from pomprs.model.namespace import Namespace
from pomprs.model.params import Vector
from pomprs.model.variables import Variable, Variables, find, group_elements, plain_name


def _numbered(variables: Variables) -> tuple[str, ...]:
    return tuple(name for variable in variables.values() for name in variable.numbered)


def compile_source(
    source: Source,
    role: str,
    names: Namespace,
    where: str,
    options: Mapping[str, Any],
    values: Mapping[str, Vector],
    accumvars: Any,
) -> tuple[Compiled, tuple[str, ...]]:
    """The component, and any warnings about it."""
    if role in ("measure", "prior"):
        raise ModelError(
            f"{where} returns distributions, which C cannot. Give r{role} and d{role} snippets instead."
        )
    known = {
        a: float(x) for name in values for a, x in zip(names.params[name].numbered, values[name], strict=True)
    }
    columns = {
        name: item
        for name, item in {**names.columns, **names.observables}.items()
        if name not in names.states
    }
    if role in ("rmeasure", "emeasure", "vmeasure") and options["obsnames"]:
        # As in pomp, a pointer into the observables follows their declared order here.
        columns = {name: columns[name] for name in options["obsnames"] if name in columns} | columns
    code = options["globals"]
    scope = Scope(
        states=_numbered(names.states),
        params=_numbered(names.params),
        covariates=_numbered(names.covariates),
        columns=_numbered(columns),
        userdata=names.userdata,
        globals=getattr(code, "text", code) or "",
        params_known=not names.accepts_new_params or options["paramnames"] is not None,
        values={name: value for name, value in known.items() if not math.isnan(value)},
        paramnames=options["paramnames"],
        accumvars=tuple(map(plain_name, name_list("accumvars", accumvars))),
    )
    lowered = source.lower("skeleton" if role in ("field", "map") else role, scope)

    reads: dict[str, Variable] = {}
    for stem in dict.fromkeys(name.partition("[")[0] for name in lowered.program.inputs):
        if (variable := names.argument(stem, role, where)) is not None:
            reads[stem] = variable
    everything = {**names.params, **columns, **names.states, **reads}

    def labelled(name: str) -> str:
        found = find(everything, name)
        return name if found is None else found.name

    program = dataclasses.replace(lowered.program, inputs=tuple(map(labelled, lowered.program.inputs)))
    outputs = tuple(map(labelled, lowered.outputs))
    part = "density" if role in DENSITIES else "cov" if role == "vmeasure" else "draw"
    gives = group_elements(outputs, names.labels) if part == "draw" and role != "events" else {}
    compiled = Compiled(
        role=role,
        reads=reads,
        arguments=tuple(reads),
        gives={name: variable for name, (variable, _) in gives.items()},
        parts={part: Part(program.inputs, outputs, program)},
        states=dict(names.states),
        draws=any(node[0].startswith("draw_") for node in program.nodes),
        source=source,
        shaped_by=tuple(map(labelled, lowered.shaped_by)),
        fixed=tuple(map(labelled, lowered.fixed)),
    )
    if role == "rinit" and not compiled.draws:
        # A start that draws nothing is its own mean, which is what a grid needs.
        compiled.parts["mean"] = compiled.parts["draw"]
        compiled.families.update(dict.fromkeys(compiled.gives, "Point"))
    return compiled, lowered.warnings
