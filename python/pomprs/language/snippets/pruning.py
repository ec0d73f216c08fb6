"""From a graph with scaffolding in it to the program that matters."""

from __future__ import annotations

from collections.abc import Sequence

from pomprs.language.program import Graph, Program


def _loops(program: Program) -> tuple[dict[int, int], dict[int, int]]:
    """The start of each `repeat`'s loop, and what each carry is handed."""
    opened, starts = [], {}
    handed: dict[int, int] = {}
    for index, (op, operands, _, _) in enumerate(program.nodes):
        if op == "loop":
            opened.append(index)
        elif op == "repeat":
            starts[index] = start = opened.pop()
            handed.update(enumerate(operands[1:], start + 1))
    return starts, handed


def pruned(whole: Program, effects: Sequence[int]) -> Program:
    """Only what the outputs and effects rest on. Its inputs are those that are really read."""
    starts, handed = _loops(whole)
    live: set[int] = set()
    pending = [*whole.outputs, *effects]
    while pending:
        if (index := pending.pop()) not in live:
            live.add(index)
            operands = whole.nodes[index][1]
            pending += (operands[0], starts[index]) if index in starts else operands
            if index in handed:
                pending.append(handed[index])
    graph = Graph()
    renamed: dict[int, int] = {}
    current = 0
    for index in sorted(live):
        op, operands, value, site = whole.nodes[index]
        if site != current:
            graph.at(whole.sites[current := site])
        if op == "repeat":
            kept = (node for carry, node in enumerate(operands[1:], starts[index] + 1) if carry in live)
            operands = (operands[0], *kept)
        if op == "input":
            renamed[index] = graph.input(whole.inputs[int(value)])
        else:
            renamed[index] = graph.add(op, *(renamed[operand] for operand in operands), value=value)
    return graph.finish([renamed[output] for output in whole.outputs])


def certain_failure(whole: Program, effects: Sequence[int]) -> int | None:
    """A `require` that never holds, and that spoils an output or a condition whatever the inputs."""
    blame: dict[int, int] = {}
    for index, (op, operands, _, _) in enumerate(whole.nodes):
        if op == "require" and whole.nodes[operands[0]][::2] == ("const", 0.0):
            blame[index] = blame.get(operands[1], index)
        elif blame and op != "carry":
            if op == "select" and operands[1] in blame and operands[2] in blame:
                operands = operands[:2]
            elif op in ("select", "pick", "fail", "report", "repeat", "loop"):
                operands = operands[:1]
            elif op == "require":
                operands = operands[:2]
            if spoilt := [blame[operand] for operand in operands if operand in blame]:
                blame[index] = spoilt[0]
    return next((blame[root] for root in (*effects, *whole.outputs) if root in blame), None)
