"""What chains ask of a model's prior."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pomprs import _core
from pomprs.algorithms.call import Call
from pomprs.algorithms.summaries.series import Array
from pomprs.errors import ModelError
from pomprs.model.faults import exact
from pomprs.model.pomp import Pomp
from pomprs.model.variables import find


def has_prior(model: Pomp) -> bool:
    return model._engine.has("dprior") or model._engine.has("rprior")


def prior_names(model: Pomp) -> list[str]:
    """The parameters that have a prior, by element."""
    engine = model._engine
    if engine.has("rprior"):
        named = engine.need("rprior", "").outputs
    else:
        named = engine.need("dprior", "").inputs if engine.has("dprior") else ()
    return [name for name in engine.params.names if name in named]


def _elements(model: Pomp, term: str) -> tuple[str, ...]:
    variable = find(model._engine.blueprint.params, term)
    return variable.elements if variable else ()


def prior_terms(model: Pomp, moving: Sequence[str]) -> tuple[_core.Component, list[int]] | None:
    """The log prior, and which of its terms matter. A fixed parameter may lie where its own prior is 0."""
    engine = model._engine
    if (source := engine.source_of("dprior")) is None:
        return None
    density = engine.part(*source)
    is_separable = source[0] == "prior" and set(engine.blueprint.components["prior"].arguments).isdisjoint(
        name.partition("[")[0] for name in moving
    )
    elements = [_elements(model, term) for term in density.outputs]
    kept = [k for k, own in enumerate(elements) if not (is_separable and own and set(own).isdisjoint(moving))]
    return density.native, kept


def _log_terms(call: Call, model: Pomp, moving: Sequence[str], sets: Array) -> dict[str, Array]:
    if (terms := prior_terms(model, moving)) is None:
        return {}
    density = call.engine.need("dprior", call.name)
    logs = call.evaluate(density, len(sets), dict(zip(model.param_names, sets.T, strict=True)), lenient=True)
    return {density.outputs[k]: logs[density.outputs[k]] for k in terms[1]}


def inside_prior(call: Call, model: Pomp, moving: Sequence[str], sets: Array) -> Array:
    """The rows of `sets` at which the prior's density is finite and above 0."""
    return sets[np.isfinite(sum(_log_terms(call, model, moving, sets).values(), np.zeros(len(sets))))]


def check_starts(call: Call, model: Pomp, moving: Sequence[str], sets: Array) -> None:
    for term, logs in _log_terms(call, model, moving, sets).items():
        for row in np.flatnonzero(~np.isfinite(logs))[:1]:
            values = dict(zip(model.param_names, sets[row].tolist(), strict=True))
            names = _elements(model, term) or call.engine.need("dprior", call.name).inputs
            point = ", ".join(f"{name} = {exact(values[name])}" for name in names)
            raise ModelError(
                f"The start is outside the prior: at {point} the log prior is {logs[row]}. "
                "Give a start inside it with params=, or widen the prior."
            )


def prior_draws(call: Call, model: Pomp, moving: Sequence[str], count: int, seed: int) -> Array:
    """Rows of all the parameters, with those that move drawn from the prior."""
    engine, sets = call.engine, np.tile(model._values, (count, 1))
    known = dict(zip(model.param_names, model._values, strict=True))
    draws = call.evaluate(engine.need("rprior", call.name), count, known, seed=seed, lenient=True)
    for name in set(moving).intersection(draws):
        sets[:, engine.params.position[name]] = draws[name]
    return sets
