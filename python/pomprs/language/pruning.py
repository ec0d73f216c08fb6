"""From a graph with scaffolding in it to the program that matters."""

from __future__ import annotations

from collections.abc import Sequence

from pomprs.language.program import Node, Program


def _loops(program: Program) -> tuple[dict[int, int], dict[int, tuple[int, int]]]:
    """The start of each `repeat`'s loop, and for each carry, its `repeat` and what that hands it."""
    opened, starts = [], {}
    carries: dict[int, tuple[int, int]] = {}
    for index, (op, operands, _, _) in enumerate(program.nodes):
        if op == "loop":
            opened.append(index)
        elif op == "repeat":
            starts[index] = start = opened.pop()
            carries.update((carry, (index, node)) for carry, node in enumerate(operands[1:], start + 1))
    return starts, carries


def pruned(whole: Program, effects: Sequence[int] = ()) -> Program:
    """Only what the outputs and effects rest on. Its inputs are those that are really read."""
    starts, carries = _loops(whole)
    live = {*whole.outputs, *effects}
    pending = list(live)
    while pending:
        operands = whole.nodes[index := pending.pop()][1]
        for needed in (operands[0], starts[index]) if index in starts else operands + carries.get(index, ()):
            if needed not in live:
                live.add(needed)
                pending.append(needed)
    nodes: list[Node] = []
    inputs: list[str] = []
    renamed: dict[int, int] = {}
    sites = {0: 0}
    for index in sorted(live):
        op, operands, value, site = whole.nodes[index]
        if op == "repeat":
            kept = (node for carry, node in enumerate(operands[1:], starts[index] + 1) if carry in live)
            operands = (operands[0], *kept)
        elif op == "input":
            inputs.append(whole.inputs[int(value)])
            value, site = len(inputs) - 1.0, 0
        renamed[index] = len(nodes)
        nodes.append((op, tuple([renamed[k] for k in operands]), value, sites.setdefault(site, len(sites))))
    outputs = tuple(renamed[output] for output in whole.outputs)
    return Program(tuple(nodes), tuple(inputs), outputs, tuple(whole.sites[site] for site in sites))
