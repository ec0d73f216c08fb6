"""Catch draws from generators other than `rng`, which tracing would freeze into constants.

NumPy's generators are compiled, so no hook sees them called. Instead, each of the user's functions is
searched on entry for the generators that it names, and their states are compared after each line. Python's
trace hook belongs to one thread, and nothing is patched, so other threads are not disturbed.
"""

from __future__ import annotations

import functools
import itertools
import pickle
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import BuiltinMethodType, FrameType, MethodType, ModuleType
from typing import Any

from pomprs.errors import ModelError
from pomprs.language.bytecode import dotted_names
from pomprs.language.context import is_users, module_of, refusal, site_at
from pomprs.language.program import Site

USE_RNG = "Give the function an argument called rng and draw from that, as in rng.normal(mean, sd)."
_MOST_ITEMS_SEARCHED = 64


class FrozenDraw(ModelError):
    """A model draws from a generator other than its `rng`."""


def _frozen_draw(source: str, site: Site | None = None) -> ModelError:
    return refusal(
        f"The model draws from {source}. The function is run only once, so every particle and every step "
        "would get the same number.",
        f"{USE_RNG} Make any random constants outside the function.",
        site,
        FrozenDraw,
    )


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    return generator.get_state(legacy=False) if hasattr(generator, "get_state") else generator.state


def _restore(generator: Any, state: Any) -> None:
    if isinstance(generator, random.Random):
        generator.setstate(state)
    elif hasattr(generator, "set_state"):
        generator.set_state(state)
    else:
        generator.state = state


def _generators_in(thing: object, depth: int = 3) -> Iterator[object]:
    numpy_random = sys.modules.get("numpy.random")
    held: Any = ()
    if isinstance(thing, random.Random):
        if not isinstance(thing, random.SystemRandom):
            yield thing
    elif numpy_random and isinstance(thing, numpy_random.RandomState | numpy_random.BitGenerator):
        yield thing
    elif numpy_random and isinstance(thing, numpy_random.Generator):
        yield thing.bit_generator
    elif isinstance(thing, ModuleType):
        if thing is random or thing is numpy_random:
            held = [thing.random]
    elif isinstance(thing, MethodType | BuiltinMethodType):
        held = [thing.__self__]
    elif isinstance(thing, functools.partial):
        held = [thing.func, *thing.args, *thing.keywords.values()]
    elif isinstance(thing, dict):
        held = thing.values()
    elif isinstance(thing, list | tuple):
        held = thing
    elif not type(thing).__module__.startswith("pomprs.") and not callable(thing):
        held = getattr(thing, "__dict__", {}).values()
    if depth:
        for item in list(itertools.islice(held, _MOST_ITEMS_SEARCHED)):
            yield from _generators_in(item, depth - 1)


def _named_objects(frame: FrameType, line: int | None = None) -> Iterator[object]:
    """What the frame's dotted names stand for, as far as that is known yet. No property is run."""
    variables = frame.f_locals
    for parts in {name.parts for name in dotted_names(frame.f_code) if line in (None, name.line)}:
        if parts[0] not in variables and parts[0] not in frame.f_globals:
            if "random" in (parts if parts[0] == "import" else parts[:-1]):
                yield from (random, __import__("numpy.random").random)
            continue
        thing = variables[parts[0]] if parts[0] in variables else frame.f_globals[parts[0]]
        for attribute in parts[1:]:
            if isinstance(thing, ModuleType):
                # NumPy imports its `random` on first use.
                thing = (
                    getattr(thing, attribute, None) if attribute == "random" else vars(thing).get(attribute)
                )
            elif next(_generators_in(thing, depth=0), None) is not None:
                break
            elif attribute in getattr(thing, "__dict__", {}):
                thing = vars(thing)[attribute]
            else:
                thing = (thing, getattr(type(thing), attribute, None))
                break
        yield thing


def names_a_generator(frame: FrameType, line: int | None) -> bool:
    return any(True for thing in _named_objects(frame, line) for _ in _generators_in(thing, depth=1))


class _Watch:
    def __init__(self) -> None:
        self._states: dict[object, bytes] = {}
        self._last_line: tuple[FrameType, int] | None = None
        self._importing = False

    def on_call(self, frame: FrameType, event: str, argument: object) -> Any:
        module, function = module_of(frame), frame.f_code.co_name
        if self._importing or module.startswith("pomprs.language"):
            return None
        if function == "_find_and_load":
            self._importing = True
            return self._on_import_event
        if is_users(frame):
            self._add_generators_of(frame)
            return self._on_line
        if module == "random":
            maker = frame.f_back
            unseeded = function == "getrandbits" and maker is not None and module_of(maker) != "random"
            raise _frozen_draw("a new np.random generator" if unseeded else "Python's random module")
        if module.startswith("scipy.stats") and function in ("rvs", "sample"):
            raise _frozen_draw("scipy.stats")
        if module.startswith("numpy") and _seeds_a_generator(frame):
            raise _frozen_draw("a new np.random generator")
        return None

    def _on_import_event(self, frame: FrameType, event: str, argument: object) -> Any:
        self._importing = event != "return"
        return self._on_import_event

    def _add_generators_of(self, frame: FrameType) -> None:
        for thing in _named_objects(frame):
            for generator in _generators_in(thing):
                if generator not in self._states:
                    self._states[generator] = pickle.dumps(_state(generator))

    def _on_line(self, frame: FrameType, event: str, argument: object) -> Any:
        for generator, before in self._states.items():
            if pickle.dumps(_state(generator)) != before:
                _restore(generator, pickle.loads(before))
                source = "Python's random module" if isinstance(generator, random.Random) else "np.random"
                raise _frozen_draw(source, site_at(*self._last_line) if self._last_line else None)
        running = frame.f_back if event == "return" and frame.f_back and is_users(frame.f_back) else frame
        self._last_line = (running, running.f_lineno)
        return self._on_line


def _seeds_a_generator(frame: FrameType) -> bool:
    """Every new generator runs `SeedSequence.generate_state`, which has a wrapper written in Python."""
    if "func" not in frame.f_code.co_freevars:
        return False
    return getattr(frame.f_locals["func"], "__name__", "") == "generate_state"


@contextmanager
def other_generators_refused() -> Iterator[None]:
    before = sys.gettrace()
    sys.settrace(_Watch().on_call)
    try:
        yield
    finally:
        sys.settrace(before)
