"""Lets a NumPy formula serve as a C function: it is traced once, and copied in at each call."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from pomprs.language.program import Graph, Program
from pomprs.language.snippets.builder import Builder, Node, Scalar
from pomprs.language.traced import Traced, lift
from pomprs.language.traced_rng import TracedRng
from pomprs.language.tracing import tracing
from pomprs.language.values import Value

Formula = Callable[..., Value]

_IN_C = {
    "np.maximum": "fmax",
    "np.minimum": "fmin",
    "np.clip": "fmin and fmax",
    "np.round": "nearbyint",
    "np.exp": "exp",
}


@functools.lru_cache(maxsize=512)
def _traced(formula: Formula, arity: int, draws: bool) -> Program:
    graph = Graph()
    with tracing(graph), np.errstate(all="ignore"):
        arguments = [Traced(graph, graph.input(str(k))) for k in range(arity)]
        result = formula(TracedRng(graph), *arguments) if draws else formula(*arguments)
        return graph.finish(lift(graph, result).ids.ravel().tolist())


def apply(
    build: Builder, formula: Formula, arguments: Sequence[Scalar], *, draws: bool = False
) -> list[Scalar]:
    """The formula's results. One that draws takes an `rng` first.

    As in R, an illegal argument makes a formula NaN; but it spoils a draw.
    """
    program = _traced(formula, len(arguments), draws)
    copies: dict[int, Scalar] = {}

    def copied(index: int) -> Scalar:
        if index not in copies:
            copies[index] = copy(index)
        return copies[index]

    def copy(index: int) -> Scalar:
        op, operands, value, site = program.nodes[index]
        if op in ("const", "input"):
            return value if op == "const" else arguments[int(value)]
        settled = copied(operands[0]) if op in ("select", "require") else None
        if isinstance(settled, float) and (settled or op == "select"):
            return copied(operands[1 if settled else 2])
        values = [copied(operand) for operand in operands]
        if op == "select":
            return build.select(*values)
        if op != "require":
            return build.add(op, values) if op.startswith("draw_") else build.op(op, *values)
        if not draws:
            return build.select(values[0], values[1], math.nan)
        check = program.sites[site]
        advice = functools.reduce(lambda text, pair: text.replace(*pair), _IN_C.items(), check.advice)
        node = build.add(op, values, build.origin.site(check.message, advice, check.kind))
        build.draw_checks.add(node.number)
        return node

    return [copied(output) for output in program.outputs]


def unchecked(build: Builder, value: Scalar) -> Scalar:
    """The value as R would have it, with NaN for an impossible draw, for a snippet that tests for NaN."""
    if isinstance(value, float) or not build.draw_checks:
        return value
    copies, first = build.unchecked, min(build.draw_checks)

    def copied(index: int) -> int:
        op, operands, number, _ = build.graph.nodes[index]
        is_other_check = op == "require" and index not in build.draw_checks
        if index < first or is_other_check or op in ("carry", "exit") or op.startswith("draw_"):
            return index
        if index not in copies:
            new = [Node(copied(operand)) for operand in operands]
            if op == "require":
                copies[index] = build.add("select", (*new[:2], math.nan)).number
            elif tuple(node.number for node in new) != operands:
                copies[index] = build.add(op, new, value=number).number
        return copies.setdefault(index, index)

    return Node(copied(value.number))
