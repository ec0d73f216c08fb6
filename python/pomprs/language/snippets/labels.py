"""Labels. A `goto` that leads back makes a loop of the statements from its label to itself."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from pomprs.language.snippets.loops import run_loop
from pomprs.language.snippets.machine import Machine, Target
from pomprs.language.snippets.text import Origin


@dataclass(eq=False)
class Label:
    origin: Origin
    steps: list[Step]
    """Those of its block, as far as they have been read."""
    position: int | None = None
    last_jump_back: int | None = None
    """The position of the last step that holds a goto back to here."""
    ahead: Target = field(default_factory=Target)
    behind: Target = field(default_factory=Target)

    def place(self) -> None:
        self.position = len(self.steps)
        self.steps.append(self.ahead)

    def target(self) -> Target:
        """Where a goto in the step that is being read leads."""
        if self.position is None:
            return self.ahead
        self.last_jump_back = len(self.steps)
        return self.behind


@dataclass(frozen=True)
class _Loop:
    label: Label
    steps: Sequence[Step]
    inside: frozenset[Target]


Step: TypeAlias = Callable[[], None] | Target | _Loop


def run_steps(machine: Machine, steps: Sequence[Step]) -> None:
    for step in steps:
        if isinstance(step, Target):
            machine.land(step)
        elif isinstance(step, _Loop):
            _run_loop(machine, step)
        elif machine.reachable:
            step()


def _run_loop(machine: Machine, loop: _Loop) -> None:
    label, done = loop.label, Target()
    if not loop.inside.isdisjoint(machine.jumps):
        raise label.origin.error(
            "A goto back to this label makes a loop, and another jump leads into the middle of that loop. "
            "Write it with while or do."
        )

    def one_pass() -> None:
        machine.spend(2)
        run_steps(machine, loop.steps)
        machine.jump(done)
        machine.land(label.behind)

    if machine.reachable:
        run_loop(machine, one_pass, lambda: 1.0, done, label.origin, test_first=False, endless=True)


def with_loops(steps: Sequence[Step], labels: Iterable[Label], sized_in_run: Collection[int]) -> list[Step]:
    """`sized_in_run` has the positions of the steps that declare an array of variable length."""
    starts = {label.position: label for label in labels if label.last_jump_back is not None}

    def folded(start: int, last: int) -> tuple[list[Step], int]:
        """A loop that begins within these steps is taken whole. Also gives the position after them."""
        found: list[Step] = []
        while start <= last:
            found.append(steps[start])
            label, start = starts.get(start), start + 1
            if label is not None:
                inner, end = folded(start, label.last_jump_back or 0)
                if any(start <= position < end for position in sized_in_run):
                    raise label.origin.error(
                        "A goto back to this label passes an array whose length is not a constant. "
                        "Declare the array before the label."
                    )
                inside = frozenset(step for step in steps[start:end] if isinstance(step, Target))
                found.append(_Loop(label, inner, inside))
                start = end
        return found, start

    return folded(0, len(steps) - 1)[0]
