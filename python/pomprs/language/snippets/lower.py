"""Translates one snippet for one role."""

from __future__ import annotations

import gc
import math
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

from pomprs.errors import ModelError, quoted
from pomprs.language.program import Program
from pomprs.language.pruning import pruned
from pomprs.language.snippets import memory
from pomprs.language.snippets.builder import Node, Scalar, same
from pomprs.language.snippets.datatypes import DOUBLE
from pomprs.language.snippets.library import library_scope
from pomprs.language.snippets.loops import run_apart
from pomprs.language.snippets.machine import Machine
from pomprs.language.snippets.parse import parse_body, parse_globals
from pomprs.language.snippets.roles import Outputs, View
from pomprs.language.snippets.statements import Statements
from pomprs.language.snippets.text import Origin
from pomprs.language.snippets.values import Block, Cell, as_partial
from pomprs.language.source import Lowered, Scope

_FRAMES = 60_000
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_GENERAL_OPERATIONS, _GENERAL_WORK = 100_000, 500_000
_KEPT_VALUE = (
    "It is global or static and this snippet changes it, so in pomp it would hold whatever the last particle "
    "left there. Particles run side by side here: set it before each use, or make it a state."
)
_deep_stack = threading.RLock()


@contextmanager
def _room_to_translate() -> Iterator[None]:
    """Generated code has sums and else-if chains of thousands of terms, which are read by recursion.

    Nearly all that a translation makes lives to its end, so collecting garbage often would only cost time.
    """
    with _deep_stack:
        frames, thresholds = sys.getrecursionlimit(), gc.get_threshold()
        sys.setrecursionlimit(max(frames, _FRAMES))
        gc.set_threshold(thresholds[0] and max(thresholds[0], _OBJECTS_BETWEEN_COLLECTIONS))
        try:
            yield
        finally:
            sys.setrecursionlimit(frames)
            gc.set_threshold(*thresholds)


@dataclass
class _Findings:
    """What one attempt learns for the next."""

    shaping: set[str] = field(default_factory=set)
    """Parameters that set lengths, indices or counts of loops."""
    pinned: dict[str, float] = field(default_factory=dict)
    """Their values in the model, where it has them."""
    particular: Lowered | None = None
    """The translation for those values alone. The next attempt adds a version for all others."""
    changed: set[tuple[float, int]] = field(default_factory=set)
    """The cells of global and static variables that the snippet changes, by their block's serial number."""


class _StartAgain(Exception):
    pass


def lower(pieces: Sequence[tuple[str, str]], role: str, scope: Scope, events: int = 0) -> Lowered:
    """`pieces` are the snippet's texts, each with a title for messages."""
    text, title = next((piece for piece in reversed(pieces) if piece[1]), pieces[0])
    lines = text.rstrip().splitlines() or [""]
    end = Origin(title, len(lines), lines[-1], len(lines[-1]))
    with _room_to_translate():
        try:
            unit = parse_globals(scope.globals)
            body, findings = parse_body(pieces, unit), _Findings()

            def translate() -> Lowered:
                while True:
                    with suppress(_StartAgain):
                        return _Attempt(unit.items, body, role, scope, findings, end).translate(events)

            lowered = findings.particular = translate()
            if findings.pinned:
                try:
                    lowered = replace(translate(), warnings=lowered.warnings)
                except ModelError:
                    lowered = replace(lowered, fixed=tuple(findings.pinned))
            return replace(lowered, shaped_by=tuple(sorted(findings.shaping)))
        except RecursionError:
            raise end.too_large("The snippet's statements, expressions and calls nest too deeply.") from None


def _certain_failure(whole: Program, effects: Sequence[int]) -> int | None:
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


class _Attempt:
    def __init__(
        self, items: Sequence[object], body: object, role: str, scope: Scope, findings: _Findings, end: Origin
    ) -> None:
        self.role, self.scope, self.findings, self.end = role, scope, findings, end
        self.machine = machine = Machine(end, scope.userdata)
        self.view = view = View(machine, role, scope)
        names = library_scope(machine)
        names.hint = view.hint
        statements = Statements(machine, names)
        names.scopes.append({})
        statements.file(items)
        self.globals = set(statements.declarations.lasting)
        names.scopes[1:] = [view.unlisted, names.scopes[1], view.symbols]
        self.body = statements.snippet(body)
        self.lasting = statements.declarations.lasting
        self._searched: dict[int, frozenset[str] | None] = {}

    def translate(self, events: int) -> Lowered:
        machine, outputs = self.machine, self.view.outputs
        if self.role == "events":
            block = machine.allocate("the rates", (DOUBLE,), events)
            block.names = [f"rate of event {j + 1}" for j in range(events)]
            outputs = Outputs(block, [f"rate:{j}" for j in range(events)], True)
        for block in self.lasting:
            for serial, cell in self.findings.changed:
                if serial == block.serial:
                    machine.set(block, cell, None)
                    block.unset_advice = _KEPT_VALUE
        before = machine.snapshot()
        machine.written.clear()
        self._run_versions(outputs.block)
        self._note_lasting_changes(before.store)
        machine.at(self.end)
        names, values = self._results(outputs)
        whole = machine.build.graph.finish([machine.build.index(value) for value in values])
        self._refuse_certain_failure(whole)
        if (
            self.role in ("dmeasure", "dprior")
            and not self.view.give_log.used
            and not self._is_logarithm(values[0])
        ):
            machine.warn(
                self.end,
                "The snippet never reads give_log, so 'lik' is taken to be the logarithm of the density. "
                "If it is the density itself, end with: if (give_log) lik = log(lik);",
            )
        return Lowered(pruned(whole, machine.build.effects), tuple(names), tuple(machine.warnings))

    def _run(self, results: Block) -> None:
        if self.role != "events":
            self.body()
            return
        machine, rate = self.machine, self.view.outputs.block
        time = self.view.time.held.blocks[0]
        now = machine.get(time, 0)
        for event in range(results.capacity):
            machine.set(self.view.event.held.blocks[0], 0, event + 1.0)
            machine.set(time, 0, now)
            machine.set(rate, 0, 0.0)
            self.body()
            machine.set(results, event, machine.get(rate, 0))

    def _run_versions(self, results: Block) -> None:
        """Where parameters shape the code: one version for their values in the model, one for all others."""
        machine, build, block = self.machine, self.machine.build, self.view.parameters
        if block is None:
            self._run(results)
            return
        pinned = self.findings.pinned
        as_in_model: Scalar = 1.0
        for name, value in pinned.items():
            as_in_model = build.op("and", as_in_model, build.op("eq", build.input(name), value))

        def particular() -> None:
            for name, value in pinned.items():
                machine.set(block, self.scope.params.index(name), value)
            self._run(results)

        def general() -> None:
            build.most_operations = len(build.graph.nodes) + _GENERAL_OPERATIONS
            machine.most_work = machine.work + _GENERAL_WORK
            run_apart(machine, lambda: self._run(results))
            machine.most_work += _GENERAL_WORK
            build.most_operations += _GENERAL_OPERATIONS

        if self.findings.particular is not None:
            self._hide_other_columns(self.findings.particular.program.inputs)
            machine.branch(as_in_model, particular, general)
            return
        settings = ", ".join(f"{name} = {value:.15g}" for name, value in pinned.items()).replace("%", "%%")
        message = f"The snippet was translated for {settings}, on which its arrays or loops depend."
        advice = "For other values, use model.with_params(...). Such a parameter cannot be estimated."
        machine.check(as_in_model, message, advice)
        machine.on_steering = self._pin
        particular()

    def _hide_other_columns(self, read: Sequence[str]) -> None:
        """An index that is not known could reach any column of the data, which would make all observables."""
        if (block := self.view.data) is not None:
            block.unset_advice = (
                "The model was built without this observable: build it anew with these params=."
            )
            for cell, column in enumerate(self.scope.columns):
                if column not in read:
                    self.machine.set(block, cell, None)

    def _pin(self, steering: Node) -> None:
        found, values = self._parameters_behind(steering.number) or frozenset(), self.scope.values
        self.findings.shaping |= found
        if found and all(math.isfinite(values.get(name, math.nan)) for name in found):
            self.findings.pinned.update({name: float(values[name]) for name in sorted(found)})
            raise _StartAgain

    def _parameters_behind(self, index: int) -> frozenset[str] | None:
        """The parameters that a node rests on; None if it rests on anything else."""
        if index not in self._searched:
            op, operands, _, _ = self.machine.build.graph.nodes[index]
            found: frozenset[str] | None = None if op.startswith("draw_") or op == "exit" else frozenset()
            if op == "input":
                name = self.machine.build.input_names[index]
                found = frozenset([name]) if name in self.scope.params else None
            for operand in operands:
                more = None if found is None else self._parameters_behind(operand)
                found = None if found is None or more is None else found | more
            self._searched[index] = found
        return self._searched[index]

    def _note_lasting_changes(self, before: dict[Block, list[Cell]]) -> None:
        machine = self.machine
        written = [(block, cell) for block, cell in machine.written if block in self.lasting]
        changed = {
            (block.serial, cell)
            for block, cell in written
            if not same(machine.get(block, cell), before[block][cell])
        }
        if changed - self.findings.changed:
            self.findings.changed |= changed
            raise _StartAgain
        for block, origin in self.lasting.items():
            if block in self.globals and any(serial == block.serial for serial, _ in changed):
                problem = (
                    f"The {self.role} snippet changes {block.description}, "
                    "but no other call will see the change."
                )
                if block not in machine.read:
                    raise origin.error(
                        f"{problem} Make it a state or a parameter, or give it its value here."
                    )
                machine.warn(origin, f"{problem} If it is only work space, declare it in the snippet.")

    def _results(self, outputs: Outputs) -> tuple[list[str], list[Scalar]]:
        machine, block = self.machine, outputs.block
        names, values, missing = [], [], []
        is_measurement, particular = (
            self.role in ("rmeasure", "emeasure", "vmeasure"),
            self.findings.particular,
        )
        observables = set(particular.outputs) if is_measurement and particular else None
        for cell, name in enumerate(outputs.names):
            if observables is not None and name not in observables:
                continue
            value = machine.get(block, cell)
            if self.role == "rinit" and {name, name.partition("[")[0]} & set(self.scope.accumvars):
                value = machine.build.select(as_partial(value).given, as_partial(value).value, 0.0)
            if value is None and outputs.all_needed:
                missing.append(block.names[cell])
            elif value is not None and (outputs.all_needed or (block, cell) in machine.written):
                message = f"The {self.role} snippet ends without assigning {block.name_of(cell)}.".replace(
                    "%", "%%"
                )
                names.append(name)
                values.append(memory.given(machine, value, message, "Assign it in every branch."))
        if missing:
            raise self.end.error(
                f"The {self.role} snippet never assigns {quoted(missing)}. Add a line such as: "
                f"{missing[0]} = 0;"
            )
        if is_measurement and not names:
            raise self.end.error(
                f"The {self.role} snippet assigns nothing. It can assign: {quoted(block.names)}."
            )
        return names, values

    def _refuse_certain_failure(self, whole: Program) -> None:
        build = self.machine.build
        index = _certain_failure(whole, build.effects)
        if index in build.failed_at:
            _, operands, _, site = whole.nodes[index]
            shown = [whole.nodes[operand] for operand in operands[2:]]
            if all(node[0] == "const" for node in shown):
                message = whole.sites[site].message % tuple(node[2] for node in shown)
                raise build.failed_at[index].error(f"{message} {whole.sites[site].advice}".strip())

    def _is_logarithm(self, value: Scalar) -> bool:
        """Whether `lik` is plainly on the log scale: a sum with a logarithm among its terms."""
        if isinstance(value, float):
            return value <= 0
        pending, seen = [value.number], set()
        while pending:
            op, operands, _, _ = self.machine.build.graph.nodes[index := pending.pop()]
            if index in self.machine.logarithms or op == "exit":
                return True
            if index not in seen and op in ("add", "sub", "mul", "neg", "select", "require"):
                pending += operands[1:3] if op in ("select", "require") else operands
            seen.add(index)
        return False
