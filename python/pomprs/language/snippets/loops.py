"""Loops: written out while their count is known, and otherwise left for each particle to run."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from pomprs.language.snippets import limits
from pomprs.language.snippets.builder import Node, Scalar
from pomprs.language.snippets.datatypes import DOUBLE
from pomprs.language.snippets.machine import Machine, State, Target
from pomprs.language.snippets.text import Origin
from pomprs.language.snippets.values import Address, Block, Cell, Partial, as_address, as_partial

# Passes to write out: of any loop; of one that particles leave one by one; of one that sweeps an array.
_FEW, _SOME, _MANY = 32, 256, 20_000

Slot: TypeAlias = tuple[Block, int]


def run_loop(
    machine: Machine,
    body: Callable[[], None],
    test: Callable[[], Scalar],
    done: Target,
    origin: Origin,
    *,
    test_first: bool,
    endless: bool,
) -> None:
    """`body` includes a `for` loop's step. A loop is `endless` if its test is a constant."""
    build = machine.build

    def tested() -> Scalar:
        condition = test() if machine.reachable else 0.0
        if isinstance(condition, Node):
            machine.on_steering(condition)
        machine.jump(done, build.op("not", condition))
        return condition

    def one_pass() -> Scalar:
        body()
        return tested()

    condition, passes, entered = tested() if test_first else 1.0, 0, machine.path
    while machine.reachable and isinstance(condition, float):
        nodes, indexings = len(build.graph.nodes), machine.indexings
        condition, passes = one_pass(), passes + 1
        thinning = machine.path is not entered
        if endless:
            most = 1 if thinning else _SOME
        elif machine.indexings > indexings or len(build.graph.nodes) == nodes:
            most = _SOME if thinning else _MANY
        else:
            most = _FEW
        crowded = machine.work > limits.WORK // 3 or len(build.graph.nodes) > limits.OPERATIONS // 2
        if passes >= most or crowded:
            break
    if machine.reachable:
        repeat(machine, one_pass, done, origin, _Carried())
    machine.land(done)


def count_up(machine: Machine, count: Scalar, action: Callable[[Scalar], None]) -> None:
    """Call `action` with 0, 1, ... below `count`."""
    build, counter = machine.build, machine.allocate("", (), 1, [0.0])

    def body() -> None:
        machine.spend(10)
        machine.indexings += 1
        action(k := as_partial(machine.get(counter, 0)).value)
        machine.set(counter, 0, build.op("add", k, 1.0))

    def test() -> Scalar:
        return build.op("lt", as_partial(machine.get(counter, 0)).value, count)

    run_loop(machine, body, test, Target(), build.origin, test_first=True, endless=False)
    machine.release(counter)


def run_apart(machine: Machine, action: Callable[[], None]) -> None:
    """Run code as a loop of one pass, which the engine skips whole if no particle gets here."""
    done = Target()

    def one_pass() -> None:
        action()
        machine.jump(done)

    # What the other branch has changed is a good guess, and saves a trial pass.
    carried = _Carried()
    for block, index in sorted(machine.written, key=_in_order):
        if block.alive and block.leaves == (DOUBLE,):
            carried.changing[block, index] = {0} if isinstance(machine.get(block, index), Scalar) else {0, 1}
    repeat(machine, one_pass, done, machine.build.origin, carried)
    machine.land(done)


def _in_order(slot: Slot) -> tuple[float, int]:
    return slot[0].serial, slot[1]


def _numbers(cell: Cell, is_pointer: bool) -> tuple[Scalar, Scalar]:
    return as_address(cell)[1:3] if is_pointer else as_partial(cell)


def _cell(numbers: tuple[Scalar, Scalar], blocks: tuple[Block, ...] | None) -> Cell:
    if blocks is not None:
        return Address(blocks, *numbers)
    return numbers[0] if numbers[1] == 1.0 else Partial(*numbers)


class _Carried:
    """What a loop hands from pass to pass. A cell is two numbers, each carried only if it changes."""

    def __init__(self) -> None:
        self.changing: dict[Slot, set[int]] = {}
        self.blocks: dict[Slot, tuple[Block, ...]] = {}
        """Where each carried pointer may point."""

    def numbers(self, machine: Machine) -> dict[tuple[Slot, int], Scalar]:
        return {
            (slot, half): _numbers(machine.get(*slot), slot in self.blocks)[half]
            for slot, halves in self.changing.items()
            for half in sorted(halves)
        }

    def install(self, machine: Machine, numbers: dict[tuple[Slot, int], Scalar]) -> None:
        for slot in self.changing:
            first, second = _numbers(machine.get(*slot), slot in self.blocks)
            pair = numbers.get((slot, 0), first), numbers.get((slot, 1), second)
            machine.set(*slot, _cell(pair, self.blocks.get(slot)))

    def widen(self, machine: Machine, before: State, newest: float) -> bool:
        """Take in what a pass has changed. False if there was nothing new."""
        widened = False
        for slot in sorted(machine.written, key=_in_order):
            block, index = slot
            if block.serial > newest or not block.alive:
                continue
            old, new = before.store[block][index] if block in before.store else None, machine.get(*slot)
            is_pointer = isinstance(old, Address) or isinstance(new, Address)
            if is_pointer:
                reached = (*as_address(old).blocks, *as_address(new).blocks)
                blocks = tuple(dict.fromkeys(block for block in reached if block.serial <= newest))
                widened |= blocks != self.blocks.get(slot)
                self.blocks[slot] = blocks
            halves = self.changing.setdefault(slot, set())
            # The number proper is carried once it is written at all, so that few trial passes are needed.
            main = int(is_pointer)
            differs = _numbers(old, is_pointer)[1 - main] != _numbers(new, is_pointer)[1 - main]
            wanted = {0, 1} if differs else {main}
            widened |= not wanted <= halves
            halves |= wanted
        return widened


def repeat(
    machine: Machine, one_pass: Callable[[], object], done: Target, origin: Origin, carried: _Carried
) -> None:
    """A loop of the program. Trial passes, which pruning drops, find what it must carry."""
    build = machine.build
    if machine.loop_depth == limits.LOOP_DEPTH:
        raise origin.too_large(
            f"Loops that cannot be written out nest deeper than the limit of {limits.LOOP_DEPTH}."
        )
    machine.loops += 1
    if machine.loops > limits.LOOPS:
        raise origin.too_large(
            f"With its outer loops and calls written out, the snippet is past the limit of {limits.LOOPS:,} "
            "loops whose count is not known. Nest them less deeply."
        )
    way_out = machine.allocate("", (), 1, [0.0])
    entry, newest, effects = machine.snapshot(), machine.serial, len(build.effects)
    outer_jumps, outer_written = machine.jumps, machine.written
    carried.changing.update({(way_out, 0): {0}, (machine.passes, 0): {0}})
    machine.loop_depth += 1
    while True:
        del build.effects[effects:]
        machine.resume(entry)
        first = {key: Node(build.index(number)) for key, number in carried.numbers(machine).items()}
        start = build.add("loop", () if entry.path.holds == 1.0 else (entry.path.holds,))
        carries = {key: build.add("carry", (number,)) for key, number in first.items()}
        carried.install(machine, dict(carries))
        before = machine.snapshot()
        machine.jumps, machine.written = {}, set()
        one_pass()
        targets = _gather(machine, way_out, entry)
        build.origin = origin
        again = _count_pass(machine, way_out, len(build.graph.nodes) - start.number)
        widened = carried.widen(machine, before, newest)
        machine.spend(100 + 10 * len(carried.changing))
        final = carried.numbers(machine)
        handed = [final[key] for key in carries]
        ending = build.add(
            "repeat", (again, *handed), origin.site("A loop does not end."), limits.PASSES + 1.0
        )
        if not widened:
            break
    machine.loop_depth -= 1
    build.effects.append(ending.number)
    exits: dict[tuple[Slot, int], Scalar] = {
        key: build.add("exit", (carry,)) for key, carry in carries.items()
    }
    machine.resume(entry)
    machine.jumps, machine.written = outer_jumps, outer_written
    carried.install(machine, exits)
    way = as_partial(machine.get(way_out, 0)).value
    machine.release(way_out)
    for number, target in enumerate(targets[:-1], 1):
        machine.jump(target, build.op("eq", way, float(number)))
    machine.jump(targets[-1] if targets else done)


def _gather(machine: Machine, way_out: Block, entry: State) -> list[Target]:
    """Join all the ways that a pass can end, noting in `way_out` the number of the target, from 1."""
    targets = list(machine.jumps)
    leaving = [(state, number) for number, target in enumerate(targets, 1) for state in machine.jumps[target]]
    for state, number in sorted(leaving, key=lambda pair: -pair[0].path.depth):
        state.store[way_out] = [float(number)]
        machine.written.add((way_out, 0))
        machine.join(state)
    machine.path = entry.path
    return targets


def _count_pass(machine: Machine, way_out: Block, operations: int) -> Scalar:
    """Count the pass against the limit, and say whether there is another."""
    build = machine.build
    weight = float(1 + operations // limits.OPERATIONS_PER_PASS)
    passes = build.op("add", as_partial(machine.get(machine.passes, 0)).value, weight)
    machine.set(machine.passes, 0, passes)
    machine.check(
        build.op("le", passes, float(limits.PASSES)),
        f"A loop did not end within the limit of {limits.PASSES:,} passes.",
        "Check its condition, and that no value in it is NaN.",
    )
    return build.op("eq", as_partial(machine.get(way_out, 0)).value, 0.0)
