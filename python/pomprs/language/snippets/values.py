"""What C expressions evaluate to, and how two such values become one where paths meet."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from pomprs.language.snippets.builder import Builder, Scalar
from pomprs.language.snippets.datatypes import Signature, Type

UNSET_ADVICE = "Give it a value first, such as 0."


@dataclass(eq=False, slots=True)
class Block:
    """One variable, array or run of model variables. No pointer leads out of its block."""

    description: str
    leaves: tuple[Type, ...]
    capacity: int
    size: Scalar
    """The cells in use, which for a variable-length array may be fewer than the capacity."""
    serial: float
    names: Sequence[str] = ()
    """For model variables, each cell's name."""
    read_only: str = ""
    """Why it cannot be written."""
    unset_advice: str = UNSET_ADVICE
    constants: list[Cell] | None = None
    alive: bool = True
    signature: Signature | None = None
    call: Callable[[list[Value]], Value] | None = None
    """A function has a block too, so that pointers can lead to it."""
    start: Address = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self.start = Address((self,), self.serial, 0.0)

    def name_of(self, cell: int) -> str:
        if self.names:
            return f"'{self.names[cell]}'"
        return self.description if self.capacity == 1 else f"element {cell} of {self.description}"


class Address(NamedTuple):
    blocks: tuple[Block, ...]
    """Those that it may point into."""
    which: Scalar
    """The serial number of the one that it does point into; 0 for a null pointer."""
    offset: Scalar
    reach: range | None = None
    """The values that the offset can take, where checks of indices have settled that."""


class Partial(NamedTuple):
    """A number that only some paths have set."""

    value: Scalar
    given: Scalar


class Allocation(NamedTuple):
    """Memory from `malloc` and its kin, until a pointer's type says what it is for."""

    size: Scalar
    zeroed: bool


NULL = Address((), 0.0, 0.0)

Cell: TypeAlias = Scalar | Address | Partial | None
"""None if it has not been set."""
Value: TypeAlias = Cell | list[Cell] | Allocation
"""A structure is the list of its cells."""


def as_partial(cell: Cell) -> Partial:
    assert not isinstance(cell, Address)
    return cell if isinstance(cell, Partial) else Partial(0.0, 0.0) if cell is None else Partial(cell, 1.0)


def as_address(cell: Cell) -> Address:
    return cell if isinstance(cell, Address) else NULL


def combine(cells: Sequence[Cell], choose: Callable[[Sequence[Scalar]], Scalar]) -> Cell:
    """The one of `cells` that `choose`, which chooses among numbers, would choose."""
    if any(isinstance(cell, Address) for cell in cells):
        addresses = [as_address(cell) for cell in cells]
        blocks = tuple(dict.fromkeys(block for address in addresses for block in address.blocks))
        return Address(blocks, choose([a.which for a in addresses]), choose([a.offset for a in addresses]))
    if all(cell is None for cell in cells):
        return None
    parts = [as_partial(cell) for cell in cells]
    filler = next(part.value for part, cell in zip(parts, cells, strict=True) if cell is not None)
    value = choose([filler if cell is None else part.value for part, cell in zip(parts, cells, strict=True)])
    given = choose([part.given for part in parts])
    return value if given == 1.0 else Partial(value, given)


def merge(build: Builder, condition: Scalar, yes: Cell, no: Cell) -> Cell:
    if isinstance(condition, float):
        return yes if condition else no
    if isinstance(yes, Scalar) and isinstance(no, Scalar):
        return build.select(condition, yes, no)
    return combine((yes, no), lambda pair: build.select(condition, pair[0], pair[1]))
