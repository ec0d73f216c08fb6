"""Checked reads and writes through addresses that may differ by particle."""

from __future__ import annotations

import math
from collections.abc import Iterator

from pomprs.language.snippets import limits
from pomprs.language.snippets.builder import Node, Scalar
from pomprs.language.snippets.datatypes import (
    Array,
    Pointer,
    Struct,
    Type,
    describe,
    element_bytes,
    fixed_cells,
    leaves,
    lengths,
)
from pomprs.language.snippets.machine import Machine
from pomprs.language.snippets.values import (
    NULL,
    Address,
    Allocation,
    Block,
    Cell,
    Value,
    as_address,
    as_partial,
    combine,
    merge,
)

UNTYPED = "Allocated memory must go straight to a pointer with a type, such as double *."
_INDEX_ADVICE = "Indices start at 0: check the index and the length."


def cell_count(machine: Machine, kind: Type) -> Scalar:
    count: Scalar = float(len(leaves(kind)))
    for length in lengths(kind):
        count = machine.build.times(count, length)
    return count


def byte_count(machine: Machine, kind: Type) -> Scalar:
    count: Scalar = float(element_bytes(kind))
    for length in lengths(kind):
        count = machine.build.times(count, length)
    return count


def new_block(machine: Machine, description: str, kind: Type) -> Block:
    if (fixed := fixed_cells(kind)) is not None:
        return _sized_block(machine, description, leaves(kind), float(fixed), fixed)
    room = [length if isinstance(length, float) else limits.VARYING_LENGTH for length in lengths(kind)]
    capacity = int(math.prod(room)) * len(leaves(kind))
    return _sized_block(machine, description, leaves(kind), cell_count(machine, kind), capacity)


def allocated(machine: Machine, allocation: Allocation, kind: Type) -> Address:
    build, each = machine.build, len(leaves(kind))
    elements = build.op("floor", build.op("div", allocation.size, float(element_bytes(kind))))
    if isinstance(elements, Node):
        machine.on_steering(elements)
    size = build.times(elements, float(each))
    description = f"the memory allocated on line {build.origin.number}"
    capacity = int(size) if isinstance(size, float) else limits.VARYING_LENGTH * each
    block = _sized_block(machine, description, leaves(kind), size, capacity)
    if allocation.zeroed:
        clear(machine, block)
    return block.start


def _sized_block(
    machine: Machine, description: str, kinds: tuple[Type, ...], size: Scalar, capacity: int
) -> Block:
    if isinstance(size, Node):
        capacity = min(capacity, limits.VARYING_ELEMENTS)
        machine.check(
            machine.build.op("le", size, float(capacity)),
            f"There is room for {capacity} elements in {description}, whose length is found only in a run, "
            "but it needs %.0f.",
            "Make the length a constant, or a parameter whose value is in params= when the model is built.",
            size,
        )
    elif capacity > limits.ARRAY_ELEMENTS:
        raise machine.build.origin.too_large(
            f"With {capacity:,} elements, {description} is past the limit of {limits.ARRAY_ELEMENTS:,}."
        )
    block = machine.allocate(description, kinds, capacity)
    block.size = size
    return block


def zeros(kinds: tuple[Type, ...]) -> list[Cell]:
    return [NULL if isinstance(kind, Pointer) else 0.0 for kind in kinds]


def clear(machine: Machine, block: Block) -> None:
    machine.fill(block, (zeros(block.leaves) * -(-block.capacity // len(block.leaves)))[: block.capacity])


def moved(machine: Machine, address: Address, cells: Scalar) -> Address:
    """Pointer arithmetic. Nothing is checked until the pointer is followed."""
    reach = address.reach
    if reach is not None:
        shift = int(cells) if isinstance(cells, float) else None
        reach = None if shift is None else range(reach.start + shift, reach.stop + shift, reach.step)
    return Address(address.blocks, address.which, machine.build.plus(address.offset, cells), reach)


def element(machine: Machine, array: Address, kind: Array, index: Scalar, name: str) -> Address:
    """The address of an array's element, the index being checked against the array's own length."""
    build, length, stride = machine.build, lengths(kind)[0], cell_count(machine, kind.element)
    inside = build.op("and", build.op("le", 0.0, index), build.op("lt", index, length))
    message = f"The index %.0f is out of bounds for '{name}', whose length is %.0f."
    machine.check(inside, message, _INDEX_ADVICE, index, length)
    address = moved(machine, array, build.times(index, stride))
    if isinstance(index, Node) and isinstance(length, float) and isinstance(stride, float):
        base = (
            range(int(array.offset), int(array.offset) + 1)
            if isinstance(array.offset, float)
            else array.reach
        )
        if base:
            step = math.gcd(int(stride), base.step if len(base) > 1 else 0)
            return address._replace(reach=range(base.start, base[-1] + int((length - 1) * stride) + 1, step))
    return address


def _destinations(
    machine: Machine, address: Address, kind: Type, name: str
) -> Iterator[tuple[Block, Scalar, range]]:
    """Each block that the address may lead to, whether it does, and the cells in question."""
    build, offset = machine.build, address.offset
    blocks = [block for block in address.blocks if block.alive]
    here = [build.op("eq", address.which, block.serial) for block in blocks]
    valid: Scalar = 0.0
    for flag in here:
        valid = build.select(flag, 1.0, valid)
    message = f"The pointer '{name}' is null, is not set, or points to a variable that no longer exists."
    machine.check(valid, message, "Point it at a variable first.")
    if isinstance(offset, Node):
        machine.on_steering(offset)
    for block, flag in zip(blocks, here, strict=True):
        inside = build.op("and", build.op("le", 0.0, offset), build.op("lt", offset, block.size))
        message = (
            f"'{name}' is out of bounds: it reaches element %.0f of {block.description}, "
            "whose length is %.0f."
        )
        machine.check(build.select(flag, inside, 1.0), message, _INDEX_ADVICE, offset, block.size)
        cells = range(int(offset), int(offset) + 1) if isinstance(offset, float) else address.reach
        cells = range(block.capacity) if cells is None else cells
        first = cells.start if cells.start >= 0 else cells.start % cells.step
        cells = range(first, min(cells.stop, block.capacity), cells.step)
        machine.spend(1 + len(cells) // 4)
        if cells:
            yield block, flag, cells


def _holds(machine: Machine, block: Block, cells: range, kind: Type, name: str) -> list[bool]:
    """Which cells have the type asked for: in an array of structures, not all do."""
    period = len(block.leaves)
    wanted = [
        leaf is kind or (isinstance(leaf, Pointer) and isinstance(kind, Pointer)) for leaf in block.leaves
    ]
    found = [wanted[cell % period] for cell in cells] if period else []
    if not any(found):
        held = describe(block.leaves[cells[0] % period]) if period else "code"
        raise machine.build.origin.error(
            f"'{name}' treats {block.description}, which holds {held}, as {describe(kind)}. "
            "Give the pointer and the array the same type."
        )
    return found


def fetch(machine: Machine, address: Address, kind: Type, name: str) -> Cell:
    """One cell, which need not have been set."""
    blocks, which, offset, _ = address
    if type(offset) is float and type(which) is float and blocks:
        block = blocks[0]
        if block.leaves == (kind,) and block.alive and type(block.size) is float and 0 <= offset < block.size:
            machine.read.add(block)
            return machine.get(block, int(offset))
    build = machine.build
    result: Cell = None
    any_block = False
    for block, here, cells in _destinations(machine, address, kind, name):
        machine.read.add(block)
        matching = _holds(machine, block, cells, kind, name)
        options = [machine.get(block, cell) if ok else None for cell, ok in zip(cells, matching, strict=True)]
        position = build.plus(offset, -float(cells.start))
        position = position if cells.step == 1 else build.op("div", position, float(cells.step))
        found = combine(options, lambda numbers, position=position: build.pick(position, numbers))  # type: ignore[misc]
        result, any_block = merge(build, here, found, result) if any_block else found, True
    return result if any_block else zeros((kind,))[0]


def load(machine: Machine, address: Address, kind: Type, name: str) -> Value:
    if isinstance(kind, Struct):
        return [
            fetch(machine, moved(machine, address, float(k)), leaf, name)
            for k, leaf in enumerate(kind.leaves)
        ]
    if isinstance(kind, Pointer):
        return as_address(fetch(machine, address, kind, name))
    return load_number(machine, address, kind, name)


def load_number(machine: Machine, address: Address, kind: Type, name: str) -> Scalar:
    cell = fetch(machine, address, kind, name)
    if isinstance(cell, Scalar):
        return cell
    known = len(address.blocks) == 1 and isinstance(address.offset, float)
    what = address.blocks[0].name_of(int(address.offset)) if known else f"an element of '{name}'"  # type: ignore[arg-type]
    advice = "".join(block.unset_advice for block in address.blocks[:1])
    return given(machine, cell, f"The value of {what} is used before it is set.", advice)


def given(machine: Machine, cell: Cell, message: str, advice: str) -> Scalar:
    """The number in a cell; spoilt for the particles that get here without having set it."""
    value, is_set = as_partial(cell)
    if is_set != 1.0:
        is_set = machine.build.select(machine.path.holds, is_set, 1.0)
    return machine.build.require(is_set, value, message, advice)


def store(machine: Machine, address: Address, kind: Type, value: Value, name: str) -> None:
    if isinstance(value, list):
        for k, (leaf, cell) in enumerate(zip(leaves(kind), value, strict=True)):
            store(machine, moved(machine, address, float(k)), leaf, cell, name)
        return
    if isinstance(value, Allocation):
        raise machine.build.origin.error(UNTYPED)
    build, (blocks, which, offset, _) = machine.build, address
    if type(offset) is float and type(which) is float and blocks and not blocks[0].read_only:
        block = blocks[0]
        if block.leaves == (kind,) and block.alive and type(block.size) is float and 0 <= offset < block.size:
            machine.set(block, int(offset), value)
            return
    for block, here, cells in _destinations(machine, address, kind, name):
        if block.read_only:
            what = block.name_of(cells[0]) if len(cells) == 1 else block.description
            if isinstance(here, float):
                raise build.origin.error(f"This would change {what}, but {block.read_only}")
            machine.check(build.op("not", here), f"This would change {what}, but {block.read_only}", "")
            continue
        machine.spend(20 * len(cells))
        for cell, ok in zip(cells, _holds(machine, block, cells, kind, name), strict=True):
            if ok:
                chosen = build.both(here, build.op("eq", offset, float(cell)))
                machine.set(block, cell, merge(build, chosen, value, machine.get(block, cell)))
