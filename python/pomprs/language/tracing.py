"""Run a user's function once, on model values, and refuse whatever would make that run misleading."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from pomprs.errors import ModelError, PompError
from pomprs.language import advice
from pomprs.language.context import Trace, activated, active, is_users, located, site_at
from pomprs.language.indexing import Table
from pomprs.language.program import Graph, Site
from pomprs.language.randomness import FrozenDraw, other_generators_refused
from pomprs.language.stand_ins import StandIns
from pomprs.language.traced import Traced

R = TypeVar("R")


@contextmanager
def tracing(graph: Graph) -> Iterator[None]:
    """Compute with model values on the user's behalf. A distribution answers for the line that made it."""
    with activated(Trace(graph)):
        yield


def trace(graph: Graph, function: Callable[..., R], kwargs: Mapping[str, Any]) -> R:
    """Call `function`, crediting each node to the user's line. Any failure is a `ModelError`."""
    start = len(graph.nodes)
    try:
        return _run(graph, function, kwargs)
    except ModelError as error:
        if isinstance(error, FrozenDraw):
            raise
        first, middle = error, len(graph.nodes)
    # Stand-ins can change what working code means, so they are kept for code that fails without them.
    try:
        adapted: Callable[..., R] = StandIns(graph).of(function)
        return _run(graph, adapted, kwargs)
    except ModelError as error:
        got_further = len(graph.nodes) - middle >= middle - start and _line(error) != _line(first)
        if got_further:
            first = error
    raise first


def _line(error: ModelError) -> str:
    return str(error).partition("\nAt line ")[2].partition("\n")[0]


def _own_copy(value: object) -> object:
    """An argument that the function may change in place."""
    if isinstance(value, Traced):
        return value.copy()
    return value.copy().view(Table) if type(value) is np.ndarray else value


def _run(graph: Graph, function: Callable[..., R], kwargs: Mapping[str, Any]) -> R:
    arguments = {name: _own_copy(value) for name, value in kwargs.items()}
    outer = active.get()
    with activated(Trace(graph, sys._getframe(), outer.site if outer else Site())) as run:
        try:
            with other_generators_refused():
                result = function(**arguments)
        except MemoryError:
            raise
        except Exception as error:
            if run.failure is None:
                if isinstance(error, ModelError) and _line(error):
                    raise
                raise _explained(error) from error
            if run.failure is error:
                raise
    if run.failure is not None:
        raise run.failure
    return result


def _explained(error: Exception) -> ModelError:
    frames = list(traceback.walk_tb(error.__traceback__))[::-1]
    site = next((site_at(frame, line) for frame, line in frames if is_users(frame)), Site())
    if isinstance(error, PompError):
        return ModelError(located(str(error), "", site))
    hint = advice.particular_advice(frames)
    if any(sign in str(error) for sign in ("dtype('O')", "ufunc", "inhomogeneous")):
        hint = f"{hint or advice.STACK}\n{advice.CALLBACK}"
    return ModelError(located(f"The model raised {type(error).__name__}: {error}", hint, site))
