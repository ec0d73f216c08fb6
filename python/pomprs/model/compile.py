"""From a component in any form to its parts."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pomprs.errors import ModelError, quoted
from pomprs.language.array_rng import ArrayRng
from pomprs.language.program import Graph
from pomprs.language.pruning import pruned
from pomprs.language.traced import lift
from pomprs.language.tracing import trace, tracing
from pomprs.model import derive, transitions
from pomprs.model.compiled import Compiled, Part, Vectorized
from pomprs.model.derive import Given, Outputs
from pomprs.model.environments import ArrayEnvironment, Environment, TracedEnvironment
from pomprs.model.namespace import READABLE, Namespace
from pomprs.model.variables import Variable, element_names, find, plain_name, resolve

Parts = dict[str, Callable[[], Outputs]]

DENSITIES = ("dmeasure", "dinit", "dprocess", "dprior")
_OBSERVING = ("measure", "rmeasure", "emeasure")
_SETTING_PARAMS = ("prior", "rprior", "to_est", "from_est")
_UPDATING = ("step", "pulse", "map", "field")
_TRANSITIONS = {
    "events": transitions.event_outputs,
    "flow events": transitions.flow_events,
    "flow step": transitions.flow_step,
    "flow field": transitions.flow_field,
}
# No vector in a model is likely to be as long as a callback's trial, and be mistaken for the particles.
_TRIAL_PARTICLES = 23


def _target(env: Environment, role: str, names: Namespace, key: object, value: object) -> Variable:
    """The variable that a key of the result stands for. rinit and the measurement bring new ones."""
    if not isinstance(key, str):
        raise ModelError(f"{env.where} returns the key {key!r}. Use names, as in dict(S=...).")
    if role in _UPDATING:
        try:
            return resolve(names.states, key, "a state", env.where)
        except ModelError as error:
            raise ModelError(f"{error} A state needs an initial value from rinit.") from None
    if role in _SETTING_PARAMS and not (names.accepts_new_params and role in ("prior", "rprior")):
        return resolve(names.params, key, "a parameter", env.where)
    known = names.params if role in _SETTING_PARAMS else names.observables if role in _OBSERVING else {}
    return find(known, key) or names.make(plain_name(key), env.shape_of(f"'{key}'", value))


def _givens(env: Environment, role: str, names: Namespace, result: object) -> list[Given]:
    if not isinstance(result, Mapping):
        raise ModelError(
            f"{env.where} must return a dict by name, such as dict(S=...), but returns {result!r}."
        )
    givens = []
    for key, value in result.items():
        target = _target(env, role, names, key, value)
        env.check_shape(target, value)
        givens.append(Given(target, value, _next(target) if role == "step" else target))
    covered = [element for given in givens for element in given.variable.elements]
    if len(set(covered)) < len(covered):
        raise ModelError(f"{env.where} returns '{max(covered, key=covered.count)}' twice. Return it once.")
    left_out = sorted(set(element_names(names.states)) - set(covered), key=element_names(names.states).index)
    if role == "field" and left_out:
        raise ModelError(
            f"{env.where} gives no derivative for the state {quoted(left_out)}. Return one for every state, "
            "and 0 for a state that stays constant."
        )
    # A callback may change other states on another call, and a density must hold the rest still.
    if role in _UPDATING and (isinstance(env, ArrayEnvironment) or any(given.is_law for given in givens)):
        unchanged = [Variable(name, (), (name,)) for name in left_out]
        givens += [Given(state, env.read(state), _next(state)) for state in unchanged]
    return givens


def _next(state: Variable) -> Variable:
    def later(element: str) -> str:
        stem, bracket, index = element.partition("[")
        return f"{stem}_next{bracket}{index}"

    return Variable(later(state.name), state.shape, tuple(map(later, state.elements)))


def interpret(
    env: Environment, role: str, names: Namespace, result: object, draws: bool
) -> tuple[list[Given], Parts]:
    """What the function gave, and how to compute each part from it."""
    if role in DENSITIES:
        return [], {"density": lambda: derive.log_value(env, result)}
    if role in _TRANSITIONS:
        return [], {"draw": lambda: _TRANSITIONS[role](env, result)}
    if role == "vmeasure":
        observable = functools.partial(resolve, names.observables, kind="an observable", where=env.where)
        return [], {
            "cov": lambda: derive.covariance_entries(
                env, result, element_names(names.observables), observable
            )
        }
    givens = _givens(env, role, names, result)
    if role in ("map", "field", "emeasure", "to_est", "from_est") and any(given.is_law for given in givens):
        raise ModelError(f"{env.where} returns a distribution, but must return numbers. Use its .mean.")
    derivations = derive.derivations(role, givens, draws)
    columns = [item for name, item in env.read_so_far.items() if name in names.columns_read]
    if role == "measure" and columns:
        derivations["draw"] = derive.draw_unless_null(columns)
    return givens, {
        name: functools.partial(derivation, env, givens) for name, derivation in derivations.items()
    }


def arguments_of(
    function: Callable[..., Any], role: str, names: Namespace, where: str
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those to pass, and those that keep their defaults since the model has no variable of their name."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise ModelError(
            f"The arguments of {where} cannot be read. Wrap it in a function of your own."
        ) from None
    bound, arguments, defaults = getattr(function, "keywords", None) or {}, [], []
    for parameter in parameters:
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD) or parameter.name in bound:
            continue
        if parameter.default is not parameter.empty and names.kind_of(parameter.name, role) is None:
            defaults.append(parameter.name)
            continue
        if parameter.kind is parameter.POSITIONAL_ONLY:
            raise ModelError(f"{where} takes '{parameter.name}' by position only, but arguments go by name.")
        arguments.append(parameter.name)
    return tuple(arguments), tuple(defaults)


def call_arguments(
    env: Environment, arguments: tuple[str, ...], reads: Mapping[str, Variable], userdata: Mapping[str, Any]
) -> dict[str, Any]:
    return {
        name: env.rng if name == "rng" else env.read(reads[name]) if name in reads else userdata[name]
        for name in arguments
    }


def _traced_part(graph: Graph, outputs: Outputs) -> Part:
    program = pruned(graph.finish([int(lift(graph, value).ids) for value in outputs.values()]))
    return Part(program.inputs, tuple(outputs), program)


def compile_function(
    form: Callable[..., Any], role: str, names: Namespace, where: str, trial_value: Callable[[str], float]
) -> Compiled:
    function = form.function if isinstance(form, Vectorized) else form
    arguments, defaults = arguments_of(function, role, names, where)
    reads = {name: found for name in arguments if (found := names.argument(name, role, where)) is not None}
    env: Environment
    lengths: set[int] = set()
    if isinstance(form, Vectorized):
        rng = ArrayRng(_TRIAL_PARTICLES, (0, 0), strict=False)
        env = ArrayEnvironment(where, names.states, trial_value, _TRIAL_PARTICLES, rng, is_trial=True)
        draws = "rng" in arguments
        with np.errstate(all="ignore"):
            givens, parts = _try_callback(env, function, role, names, arguments, reads)
        variables = [*reads.values(), *(given.variable for given in givens)]
        lengths = rng.shared_lengths | {length for variable in variables for length in variable.shape}
    else:
        env = TracedEnvironment(where, names.states, graph := Graph())
        result = trace(graph, function, call_arguments(env, arguments, reads, names.userdata))
        draws = any(node[0].startswith("draw_") for node in graph.nodes)
        with tracing(graph):
            givens, computations = interpret(env, role, names, result, draws)
            parts = {name: _traced_part(graph, compute()) for name, compute in computations.items()}
    compiled = Compiled(
        role=role,
        reads=reads | env.read_so_far,
        arguments=arguments,
        defaults=defaults,
        gives={given.variable.name: given.variable for given in givens},
        parts=parts,
        states=dict(names.states),
        families={g.variable.name: type(g.value).__name__ if g.is_law else "Point" for g in givens},
        discrete=tuple(given.variable.name for given in givens if given.is_law and given.value.discrete),
        draws=draws,
        vector_lengths=tuple(sorted(lengths)),
        callback=form if isinstance(form, Vectorized) else None,
    )
    if compiled.callback is None:
        object.__setattr__(compiled, "function", function)
    return compiled


def _try_callback(
    env: Environment,
    function: Callable[..., Any],
    role: str,
    names: Namespace,
    arguments: tuple[str, ...],
    reads: dict[str, Variable],
) -> tuple[list[Given], dict[str, Part]]:
    """Call it on made-up values, to learn what it returns. Such values may upset it, so only where needed."""
    kwargs = call_arguments(env, arguments, reads, names.userdata)
    states = element_names(names.states) if role in _UPDATING else []
    time = ["t"] if "t" in READABLE[role] else []  # for messages

    def part(outputs: Any) -> Part:
        return Part(
            tuple(dict.fromkeys([*element_names(env.read_so_far), *states, *time])), tuple(outputs), None
        )

    if role in DENSITIES:
        return [], {"density": part(["loglik"])}
    try:
        result = function(**kwargs)
    except Exception as error:
        if role in _UPDATING:
            return [], {"draw": part(states)}
        error.add_note(f"pomprs called {env.where} on made-up values, to learn the names that it returns.")
        raise
    givens, computations = interpret(env, role, names, result, "rng" in arguments)
    parts, taken = {}, dict(env.read_so_far)
    for name, compute in computations.items():
        env.read_so_far = dict(taken)
        parts[name] = part(compute())
    return givens, parts
