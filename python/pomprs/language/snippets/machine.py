"""Runs C once for all particles: each way through the code has its own memory, until the ways meet."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from pomprs.language.snippets import limits
from pomprs.language.snippets.builder import Builder, Node, Scalar
from pomprs.language.snippets.datatypes import Type
from pomprs.language.snippets.text import LIBRARY, Origin
from pomprs.language.snippets.values import Block, Cell, merge

T = TypeVar("T")


@dataclass(eq=False, slots=True)
class Path:
    """The conditions under which a particle gets here: its parent's, and that `condition` is `wanted`."""

    parent: Path | None
    condition: Scalar
    wanted: bool
    holds: Scalar
    depth: int


ALWAYS = Path(None, 1.0, True, 1.0, 0)


class State(NamedTuple):
    path: Path
    store: dict[Block, list[Cell]]


class Target:
    """A place that `break`, `continue`, `return`, `goto` or `switch` leads to."""


class Machine:
    def __init__(self, origin: Origin, userdata: Mapping[str, object]) -> None:
        self.build = Builder(origin)
        self.userdata = userdata
        self.userdata_blocks: dict[str, Block] = {}
        self.path = ALWAYS
        self.reachable = True
        self.store: dict[Block, list[Cell]] = {}
        self._unshared: set[Block] = set()
        self.jumps: dict[Target, list[State]] = {}
        self.written: set[tuple[Block, int]] = set()
        self.read: set[Block] = set()
        self.serial = 0.0
        self.work = 0
        self.most_work = limits.WORK
        self.indexings = 0
        self.call_depth = 0
        self.recursive_calls = 0
        self.loop_depth = 0
        self.loops = 0
        self.warnings: dict[str, None] = {}
        self.logarithms: set[int] = set()
        """The nodes that a logarithm or a log density gave."""
        self.on_steering: Callable[[Node], None] = lambda node: None
        """Told of each unknown number that sets a length, an index or a loop's count."""
        self.passes = self.allocate("", (), 1, [0.0])

    def at(self, origin: Origin) -> None:
        """What goes wrong inside the library is credited to the line that called it."""
        if origin.title != LIBRARY:
            self.build.origin = origin

    def spend(self, work: int) -> None:
        self.work += work
        if self.work > self.most_work:
            raise self.build.origin.too_large(
                f"With its loops and calls written out, the snippet is past the limit of {limits.WORK:,} "
                "expressions. Shorten it, or use smaller arrays."
            )

    def allocate(
        self, description: str, leaves: tuple[Type, ...], cells: int, contents: Sequence[Cell] = ()
    ) -> Block:
        self.serial += 1
        self.spend(cells // 20)
        block = Block(description, leaves, cells, float(cells), self.serial)
        if contents:
            self.store[block] = list(contents)
        return block

    def constant_block(self, description: str, kind: Type, cells: list[Cell]) -> Block:
        """One that is the same on every path."""
        block = self.allocate(description, (kind,), len(cells))
        block.constants, block.read_only = cells, "it is constant. Copy it to a local variable."
        return block

    def release(self, block: Block) -> None:
        block.alive = False
        self.store.pop(block, None)

    def get(self, block: Block, cell: int) -> Cell:
        cells = self.store.get(block, block.constants)
        return None if cells is None else cells[cell]

    def set(self, block: Block, cell: int, value: Cell) -> None:
        if block not in self._unshared:
            self.spend(block.capacity // 200)
            self.store[block] = list(self.store.get(block) or [None] * block.capacity)
            self._unshared.add(block)
        self.store[block][cell] = value
        self.written.add((block, cell))

    def fill(self, block: Block, cells: list[Cell]) -> None:
        """For a block that has just been made."""
        self.store[block] = cells
        self._unshared.add(block)

    def snapshot(self) -> State:
        self._unshared.clear()
        self.spend(len(self.store) // 50)
        return State(self.path, dict(self.store))

    def resume(self, state: State) -> None:
        self._unshared.clear()
        self.path, self.store, self.reachable = state.path, dict(state.store), True

    def _narrowed(self, path: Path, condition: Scalar, wanted: bool) -> Path:
        literal = self.build.truth(condition) if wanted else self.build.op("not", condition)
        return Path(path, condition, wanted, self.build.both(path.holds, literal), path.depth + 1)

    def branch(self, condition: Scalar, yes: Callable[[], T], no: Callable[[], T]) -> tuple[T, T]:
        """Run both ways of a condition that is not known, and join what goes on from them."""
        before = self.snapshot()
        self.path = self._narrowed(before.path, condition, True)
        first = yes()
        after_yes = self.snapshot() if self.reachable else None
        self.resume(before)
        self.path = self._narrowed(before.path, condition, False)
        second = no()
        if after_yes is not None:
            self.join(after_yes)
        return first, second

    def when(
        self, condition: Scalar, yes: Callable[[], object], no: Callable[[], object] = lambda: None
    ) -> None:
        if isinstance(condition, Node):
            self.branch(condition, yes, no)
        else:
            (yes if condition else no)()

    def choose(self, condition: Scalar, yes: Callable[[], Scalar], no: Callable[[], Scalar]) -> Scalar:
        if isinstance(condition, Node):
            return self.build.select(condition, *self.branch(condition, yes, no))
        return yes() if condition else no()

    def jump(self, target: Target, condition: Scalar = 1.0) -> None:
        if isinstance(condition, Node):
            leaving = self.snapshot()._replace(path=self._narrowed(self.path, condition, True))
            self.jumps.setdefault(target, []).append(leaving)
            self.path = self._narrowed(self.path, condition, False)
        elif condition and self.reachable:
            self.jumps.setdefault(target, []).append(self.snapshot())
            self.reachable = False

    def land(self, target: Target) -> None:
        # The latest jump has most of its path in common with the way that goes straight on.
        for state in reversed(self.jumps.pop(target, ())):
            self.join(state)

    def join(self, other: State) -> None:
        if not self.reachable:
            self.resume(other)
            return
        theirs, self.path = self._meet(other.path, self.path)
        self._unshared.clear()
        for block in {**self.store, **other.store}:
            ours, others = self.store.get(block), other.store.get(block)
            if not block.alive:
                self.store.pop(block, None)
            elif ours is not others:
                self.spend(1 + block.capacity // 10)
                unset: list[Cell] = [None] * block.capacity
                pairs = zip(others or unset, ours or unset, strict=True)
                self.store[block] = [a if a is b else theirs(a, b) for a, b in pairs]

    def _meet(self, first: Path, second: Path) -> tuple[Callable[[Cell, Cell], Cell], Path]:
        """How to merge a cell of each of two exclusive paths, and the path that they make together."""
        tails: tuple[list[Path], list[Path]] = [], []
        while first is not second:
            if first.depth >= second.depth:
                tails[0].append(first)
                first = first.parent or ALWAYS
            else:
                tails[1].append(second)
                second = second.parent or ALWAYS
        self.spend(len(tails[0]) + len(tails[1]))
        if len(tails[0]) == len(tails[1]) == 1 and tails[0][0].condition == tails[1][0].condition:
            condition, wanted, path = tails[0][0].condition, tails[0][0].wanted, first
        else:
            condition, wanted = self._all_of(tails[0]), True
            path = self._narrowed(first, self.build.select(condition, 1.0, self._all_of(tails[1])), True)
        if wanted:
            return lambda a, b: merge(self.build, condition, a, b), path
        return lambda a, b: merge(self.build, condition, b, a), path

    def _all_of(self, steps: Sequence[Path]) -> Scalar:
        """The steps come innermost first."""
        holds: Scalar = 1.0
        for step in steps:
            holds = self.build.select(step.condition, *((holds, 0.0) if step.wanted else (0.0, holds)))
        return holds

    def check(self, ok: Scalar, message: str, advice: str, *shown: Scalar) -> None:
        """Stop any particle that gets here without `ok`. If all would, refuse the model."""
        if isinstance(ok, float) and ok:
            return
        if self.path is ALWAYS and Node not in map(type, (ok, *shown)):
            raise self.build.origin.error(f"{message % shown} {advice}".strip())
        failed = self.build.both(self.path.holds, self.build.op("not", ok))
        self.build.effect("fail", failed, self.build.origin.site(message, advice), *shown)

    def warn(self, origin: Origin, message: str) -> None:
        self.warnings[origin.explain(message)] = None
