"""C's types, as gcc has them on 64-bit Linux. Storage is counted in cells, one to a number or pointer."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypeAlias

from pomprs.language.snippets.builder import Scalar

LARGEST_WHOLE = 2.0**53 - 1


@dataclass(frozen=True, eq=False)
class Number:
    name: str
    bits: int
    signed: bool = True
    floating: bool = False

    @property
    def highest(self) -> float:
        return min(2.0 ** (self.bits - self.signed) - 1, LARGEST_WHOLE)

    @property
    def lowest(self) -> float:
        return max(-(2.0 ** (self.bits - 1)), -LARGEST_WHOLE) if self.signed else 0.0


@dataclass(frozen=True)
class Void:
    pass


@dataclass(frozen=True)
class Pointer:
    target: Type


@dataclass(eq=False)
class Length:
    """The length of a variable-length array, set each time that its declaration is reached."""

    held: Scalar = 1.0


@dataclass(frozen=True)
class Array:
    element: Type
    length: int | Length | None


@dataclass(eq=False)
class Struct:
    name: str
    members: dict[str, tuple[Type, int]] = field(default_factory=dict)
    """Each member's type and first cell. Empty until the structure is defined."""
    leaves: tuple[Type, ...] = ()
    size: int = 0
    alignment: int = 1


@dataclass(frozen=True, eq=False)
class Signature:
    result: Type
    parameters: tuple[Type, ...]
    variadic: bool = False
    usage: str = ""
    """The parameters' names, for a function of the library."""
    pure: bool = False

    def matches(self, other: Signature) -> bool:
        ours, theirs = ([describe(kind) for kind in (one.result, *one.parameters)] for one in (self, other))
        return ours == theirs and self.variadic == other.variadic


Type: TypeAlias = Number | Void | Pointer | Array | Struct | Signature

VOID = Void()
BOOL = Number("bool", 1, signed=False)
CHAR, UNSIGNED_CHAR = Number("char", 8), Number("unsigned char", 8, signed=False)
SHORT, UNSIGNED_SHORT = Number("short", 16), Number("unsigned short", 16, signed=False)
INT, UNSIGNED = Number("int", 32), Number("unsigned int", 32, signed=False)
LONG, UNSIGNED_LONG = Number("long", 64), Number("unsigned long", 64, signed=False)
FLOAT, DOUBLE = Number("float", 32, floating=True), Number("double", 64, floating=True)
R_OBJECT = Pointer(Struct("SEXPREC"))

TYPE_NAMES: dict[str, Type] = {
    "bool": BOOL,
    "Rboolean": INT,
    "SEXP": R_OBJECT,
    "size_t": UNSIGNED_LONG,
    "ptrdiff_t": LONG,
    "R_len_t": INT,
    "R_xlen_t": LONG,
    "int8_t": CHAR,
    "int16_t": SHORT,
    "int32_t": INT,
    "int64_t": LONG,
    "uint8_t": UNSIGNED_CHAR,
    "uint16_t": UNSIGNED_SHORT,
    "uint32_t": UNSIGNED,
    "uint64_t": UNSIGNED_LONG,
}

_SPELLINGS: dict[tuple[str, ...], Type] = {
    ("void",): VOID,
    ("_Bool",): BOOL,
    ("float",): FLOAT,
    ("double",): DOUBLE,
    ("double", "long"): DOUBLE,
}
_WHOLE = {
    (): (INT, UNSIGNED),
    ("char",): (CHAR, UNSIGNED_CHAR),
    ("short",): (SHORT, UNSIGNED_SHORT),
    ("long",): (LONG, UNSIGNED_LONG),
    ("long", "long"): (LONG, UNSIGNED_LONG),
}


def basic_type(words: list[str]) -> Type | None:
    """The type that keywords such as ``unsigned long int`` spell."""
    if (spelt := _SPELLINGS.get(tuple(sorted(words)))) is not None:
        return spelt
    pair = _WHOLE.get(tuple(word for word in words if word not in ("int", "signed", "unsigned")))
    return None if pair is None else pair["unsigned" in words]


def describe(kind: Type) -> str:
    match kind:
        case Number():
            return kind.name
        case Pointer():
            return f"pointer to {describe(kind.target)}"
        case Array():
            return f"array of {describe(kind.element)}"
        case Struct():
            return f"struct {kind.name}".strip()
        case Signature():
            return "function"
    return "void"


def is_whole(kind: Type) -> bool:
    return isinstance(kind, Number) and not kind.floating


def is_complete(kind: Type) -> bool:
    """Whether a variable can have this type."""
    if isinstance(kind, Array):
        return kind.length is not None and is_complete(kind.element)
    return bool(kind.members) if isinstance(kind, Struct) else isinstance(kind, Number | Pointer)


def innermost(kind: Type) -> Type:
    while isinstance(kind, Array):
        kind = kind.element
    return kind


def leaves(kind: Type) -> tuple[Type, ...]:
    """The types of the cells, which an array repeats."""
    element = innermost(kind)
    return element.leaves if isinstance(element, Struct) else (element,)


def lengths(kind: Type) -> list[Scalar]:
    """An array's dimensions as they now stand."""
    found: list[Scalar] = []
    while isinstance(kind, Array):
        found.append(kind.length.held if isinstance(kind.length, Length) else float(kind.length or 0))
        kind = kind.element
    return found


def fixed_cells(kind: Type) -> int | None:
    """None for a variable-length array."""
    if not isinstance(kind, Array):
        return len(leaves(kind))
    inner = fixed_cells(kind.element)
    return inner * kind.length if inner is not None and isinstance(kind.length, int) else None


def element_bytes(kind: Type) -> int:
    """The size of the type, or of an array's innermost element."""
    element = innermost(kind)
    if isinstance(element, Struct):
        return element.size
    return (element.bits + 7) // 8 if isinstance(element, Number) else 8


def promoted(kind: Number) -> Number:
    return INT if kind.bits < 32 else kind


def common_type(left: Number, right: Number) -> Number:
    """C's usual arithmetic conversions."""
    return max(promoted(left), promoted(right), key=lambda kind: (kind.floating, kind.bits, not kind.signed))
