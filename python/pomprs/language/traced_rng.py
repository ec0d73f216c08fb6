"""The `rng` of a traced component."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from pomprs.language.advice import CALLBACK
from pomprs.language.context import refusal
from pomprs.language.domains import (
    Check,
    guarded,
)
from pomprs.language.program import Graph, Site
from pomprs.language.rng import Rng
from pomprs.language.traced import Shape, Traced, credit, emit, lift
from pomprs.language.values import Value, as_value

# Each attempt of a draw by rejection is kept with a probability above a half.
_MOST_ATTEMPTS = 10_000.0


class TracedRng(Rng):
    """Writes its draws into a program."""

    _traces = True

    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    def _until(self, attempt: Callable[[], tuple[Value, Value]], shape: Shape) -> Value:
        graph, count = self._graph, math.prod(shape)
        if not count:
            return attempt()[0]
        one = graph.constant(1.0)
        line = credit(graph)
        graph.add("loop")
        carries = [graph.add("carry", one) for _ in range(2 * count)]
        value, wanted = Traced(graph, np.reshape(carries, (2, *shape)))
        candidate, rejected = attempt()
        value, wanted = emit("select", wanted, candidate, value), emit("and", wanted, rejected)
        again = lift(graph, np.any(wanted)).ids.item()
        graph.at(Site(line.where, line.text, "A draw by rejection does not end."))
        graph.add(
            "repeat", again, *value.ids.ravel().tolist(), *wanted.ids.ravel().tolist(), value=_MOST_ATTEMPTS
        )
        return Traced(graph, np.reshape([graph.add("exit", carry) for carry in carries[:count]], shape))

    def _standard(self, law: str, operands: Sequence[Value], shape: Shape) -> Traced:
        if operands:
            return emit(f"draw_{law}", *(np.broadcast_to(lift(self._graph, x), shape) for x in operands))
        credit(self._graph)
        ids = [self._graph.add(f"draw_{law}") for _ in range(math.prod(shape))]
        return Traced(self._graph, np.reshape(ids, shape))

    def _checked(self, value: Value, checks: Sequence[Check], shape: Shape) -> Value:
        return guarded(lift(self._graph, value), checks)

    def _value(self, label: str, given: object) -> Value:
        return as_value(label, given)

    def _items_at(self, items: Value, places: Value) -> Value:
        if items.ndim > 1:
            raise refusal(
                "rng can choose only among the elements of a vector.",
                f"Draw an index, and use that. {CALLBACK}",
            )
        return emit("pick", places, *items)
