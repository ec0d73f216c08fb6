"""The core's faults, told in the user's own names."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from pomprs.errors import NumericalError, quoted
from pomprs.language.context import located
from pomprs.language.program import Site
from pomprs.model.blueprint import Blueprint
from pomprs.model.variables import element_names

_MOST_SHOWN = 40
_VAST_FIELD = re.compile(r"%[-+ #\d.]*\d{5}")
_IN_C = {"np.round": "nearbyint", "np.where": "an if", "np.isnan": "ISNA", "np.maximum": "fmax"}


def exact(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)


def _listing(title: str, names: Sequence[str], values: Mapping[str, float]) -> list[str]:
    shown = [f"{name}={exact(values[name])}" for name in names if name in values]
    more = f" and {len(shown) - _MOST_SHOWN} more" if len(shown) > _MOST_SHOWN else ""
    return [f"  {title}: {', '.join(shown[:_MOST_SHOWN])}{more}"] if shown else []


def describe_particle(blueprint: Blueprint, where: str, particle: int, values: Mapping[str, float]) -> str:
    time = f" at {blueprint.axis.describe(values['t'])}" if "t" in values else ""
    return "\n".join(
        [
            f"This was in {where}{time}, for particle {particle}, with",
            *_listing("states", element_names(blueprint.states), values),
            *_listing("parameters", element_names(blueprint.params), values),
            *_listing("covariates", element_names(blueprint.covariates), values),
            *_listing("data", element_names(blueprint.observables | blueprint.other_columns), values),
        ]
    ).removesuffix(", with")


def filled(site: Site, values: Sequence[float]) -> str:
    with suppress(TypeError, ValueError, OverflowError):
        if not _VAST_FIELD.search(site.message):
            return site.message % tuple(values)
    return f"{site.message} ({', '.join(map(exact, values))})" if values else site.message


def site_of(blueprint: Blueprint, role: str, site: int | None) -> Site:
    where, _, part = role.partition(":")
    program = blueprint.components[where].parts[part].program if where in blueprint.components else None
    return program.sites[site] if program and site is not None and site < len(program.sites) else Site()


def explain(
    blueprint: Blueprint, fault: Mapping[str, Any], outputs: Sequence[str], t0: float
) -> NumericalError:
    """`outputs` are those of the part that failed, in the core's order."""
    where, _, part = fault["role"].partition(":")
    inputs = blueprint.components[where].parts[part].inputs if where in blueprint.components else ()
    values = dict(
        zip(element_names(blueprint.states), fault["states"] if where != "rinit" else (), strict=False)
    )
    values |= zip(element_names(blueprint.params), fault["params"], strict=False)
    values |= zip(inputs, fault["inputs"], strict=False)
    values |= {} if fault["time"] is None else {"t": fault["time"]}

    site = Site()
    match fault["cause"]:
        case ("check", index, shown):
            site = site_of(blueprint, fault["role"], index)
            problem, advice = filled(site, shown), site.advice
            if site.kind == "count" and values.get("t") == t0:
                advice = _rounding_advice(blueprint, values, shown) or advice
        case ("output", output, value, index):
            site = site_of(blueprint, fault["role"], index)
            problem, advice = _bad_output(where, part, outputs, output, value)
        case ("events", limit):
            problem = f"A particle had more than {limit:,} events between two observations."
            advice = (
                "If the process explodes, check its rates. If the population is just large, use Euler "
                "steps, or raise the limit with pp.gillespie(..., max_events=). Each hmax without an event "
                "also counts."
            )
        case ("unsolved", step, worst, is_stiff, is_out_of_steps):
            problem, advice = _unsolved(
                element_names(blueprint.states)[worst], step, is_stiff, is_out_of_steps
            )
    nulls = [
        name
        for name in element_names(blueprint.observables | blueprint.other_columns)
        if math.isnan(values.get(name, 0))
    ]
    if nulls and (where == "dmeasure" or set(nulls) & set(element_names(blueprint.other_columns))):
        advice = (
            f"The data's {quoted(nulls)} is null at this time, and is read as NaN. Give it a value, test "
            "for it with np.isnan, or return distributions from measure=, which leaves out the term of a "
            "null observable."
        )
    if where in blueprint.components and blueprint.components[where].source is not None:
        advice = re.sub(r"np\.\w+", lambda name: _IN_C.get(name[0], name[0]), advice)
    situation = describe_particle(blueprint, where, fault["particle"], values)
    return NumericalError("\n".join(filter(None, [located(problem, "", site), situation, advice])))


def _rounding_advice(blueprint: Blueprint, values: Mapping[str, float], shown: Sequence[float]) -> str:
    starts = {name: values[name] for name in element_names(blueprint.states) if name in values}
    fractional = [name for name, value in starts.items() if math.isfinite(value) and not value.is_integer()]
    culprits = [name for name in fractional if starts[name] in shown] or fractional
    if not culprits or all(value.is_integer() or not math.isfinite(value) for value in shown):
        return ""
    return f"The initial value of {quoted(culprits)} is not a whole number. Round it in rinit, with np.round."


def _bad_output(where: str, part: str, outputs: Sequence[str], output: int, value: float) -> tuple[str, str]:
    name = outputs[output] if output < len(outputs) else f"output {output}"
    nan_advice = (
        "Look for 0/0, inf - inf, or the log or root of a negative number, and guard it with np.where."
    )
    if name.startswith("rate:"):
        event = name.removeprefix("rate:")
        changed = [item.split(":", 2)[2] for item in outputs if item.startswith(f"change:{event}:")]
        problem = f"The rate of event {int(event) + 1}, which changes {quoted(changed)}, is {exact(value)}."
        advice = "A rate must be finite and not negative. Check that no event can take a state below 0."
        return problem, nan_advice if math.isnan(value) else advice
    if name.startswith("change:"):
        return f"An event made the state '{name.split(':', 2)[2]}' NaN.", nan_advice
    if part == "density":
        term = "" if name == "loglik" else f" of '{name}'"
        advice = "A density is infinite where its spread is 0. Keep the standard deviation above 0."
        return (
            f"The log density{term} is {'NaN' if math.isnan(value) else '+inf'}.",
            nan_advice if math.isnan(value) else advice,
        )
    return f"{where} gave NaN for '{name}'.", nan_advice


def _unsolved(state: str, step: float, is_stiff: bool, is_out_of_steps: bool) -> tuple[str, str]:
    if not is_out_of_steps:
        why = (
            "Stiffness is not the likely cause, since the stiff solver failed too: the solution may be "
            "running off to infinity, or leaving the domain of a log or a root."
        )
        advice = "Check the equations and the parameters' sizes."
    elif is_stiff:
        why = "The system is stiff, and even the stiff solver ran out of steps."
        advice = "Check the parameters' sizes, or raise max_steps, rtol or atol."
    else:
        why = "It ran out of steps, though the system does not look stiff."
        advice = "Raise max_steps or rtol, add times in between, or give a sudden change as a pp.Pulse."
    return (
        f"The ODE solver gave up, with a step size of {step:.3g} and the worst error in the state "
        f"'{state}'. {why}",
        advice,
    )
