"""Expressions whose types have been checked, and the conversions between types."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple, cast

from pomprs.language.snippets import arithmetic, memory
from pomprs.language.snippets.builder import Scalar
from pomprs.language.snippets.datatypes import (
    BOOL,
    CHAR,
    DOUBLE,
    FLOAT,
    INT,
    LARGEST_WHOLE,
    LONG,
    UNSIGNED,
    UNSIGNED_LONG,
    VOID,
    Array,
    Number,
    Pointer,
    Signature,
    Type,
    describe,
    is_complete,
    is_whole,
)
from pomprs.language.snippets.machine import Machine
from pomprs.language.snippets.text import Origin
from pomprs.language.snippets.values import NULL, Address, Allocation, Value

_WHOLE = re.compile(r"(0[xX][0-9a-fA-F]+|0[bB][01]+|0[0-7]*|[1-9][0-9]*)([uUlL]*)")
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{1,2}|[0-7]{1,3}|.)", re.DOTALL)
_DECAYING = (Array, Signature)
_LETTERS = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))


class Operand(NamedTuple):
    type: Type
    run: Callable[[], Value]
    origin: Origin
    locate: Callable[[], Address] | None = None
    """Only for what has an address."""
    name: str = "this"
    """The variable to speak of in messages."""
    known: float | None = None
    literal: bool = False
    """Made of literal numbers alone."""

    @property
    def number(self) -> Callable[[], Scalar]:
        return cast("Callable[[], Scalar]", self.run)

    @property
    def address(self) -> Callable[[], Address]:
        return cast("Callable[[], Address]", self.run)


def constant(kind: Type, value: float, origin: Origin, *, literal: bool = False) -> Operand:
    return Operand(kind, lambda: value, origin, known=value, literal=literal)


def computed(kind: Type, run: Callable[[], Value], origin: Origin, *sources: Operand) -> Operand:
    """A pure function of the sources, worked out now if they are constants."""
    if None not in [source.known for source in sources] and isinstance(value := run(), float):
        return constant(kind, value, origin, literal=all(source.literal for source in sources))
    return Operand(kind, run, origin)


def stored(machine: Machine, kind: Type, locate: Callable[[], Address], origin: Origin, name: str) -> Operand:
    def run() -> Value:
        address = locate()
        machine.at(origin)
        return memory.load(machine, address, kind, name)

    return Operand(kind, run, origin, locate, name)


def decayed(operand: Operand) -> Operand:
    """An array or a function, used as a value, is a pointer to it."""
    kind = operand.type
    if not isinstance(kind, _DECAYING):
        return operand
    if operand.locate is None:
        raise operand.origin.error("This array has no address. Store the structure in a variable first.")
    pointer = Pointer(kind.element if isinstance(kind, Array) else kind)
    return Operand(pointer, operand.locate, operand.origin, name=operand.name)


def numeric(operand: Operand, use: str, *, whole: bool = False) -> Number:
    if isinstance(operand.type, Number) and not (whole and operand.type.floating):
        return operand.type
    hint = " Cast it with (int)." if isinstance(operand.type, Number) else ""
    raise operand.origin.error(
        f"{use} must be {'an integer' if whole else 'a number'}, "
        f"but this is of type {describe(operand.type)}.{hint}"
    )


def condition(operand: Operand) -> Operand:
    """A number that is not 0 if the operand is true."""
    operand = decayed(operand)
    if isinstance(operand.type, Pointer):
        return Operand(INT, lambda: as_pointer(operand.run(), operand.origin).which, operand.origin)
    numeric(operand, "A condition")
    return operand


def as_pointer(value: Value, origin: Origin) -> Address:
    if not isinstance(value, Address):
        raise origin.error(memory.UNTYPED)
    return value


def converted(machine: Machine, operand: Operand, target: Type, *, explicit: bool = False) -> Operand:
    """The conversion of an assignment, or of a cast."""
    operand = decayed(operand)
    source, origin, run = operand.type, operand.origin, operand.run
    if source is target and source != VOID:
        return Operand(target, run, origin, None, operand.name, operand.known, operand.literal)
    if target == VOID and explicit:
        return Operand(VOID, run, origin)
    if target is BOOL and isinstance(source, Pointer):
        return converted(machine, condition(operand), BOOL)
    if isinstance(source, Number) and isinstance(target, Number):
        number, kinds = operand.number, (source, target)

        def convert() -> Value:
            value = number()
            machine.at(origin)
            return arithmetic.convert(machine.build, value, *kinds)

        return computed(target, convert, origin, operand)
    if isinstance(target, Pointer) and is_whole(source) and operand.known == 0:
        return Operand(target, lambda: NULL, origin)
    if isinstance(target, Pointer) and isinstance(source, Pointer):
        pointee = target.target

        def point() -> Value:
            value = run()
            if isinstance(value, Allocation) and is_complete(pointee):
                machine.at(origin)
                return memory.allocated(machine, value, pointee)
            return value

        return Operand(target, point, origin, name=operand.name)
    hint = " Call it, or if a variable was meant, declare one." if _is_function(source) else ""
    raise origin.error(f"This is of type {describe(source)}, but {describe(target)} is needed.{hint}")


def _is_function(kind: Type) -> bool:
    return isinstance(kind, Pointer) and isinstance(kind.target, Signature)


def unescaped(literal: str) -> bytes:
    """The bytes of a string or character literal, without its quotes."""

    def byte(match: re.Match[str]) -> str:
        code = match[1]
        if code[0] in "01234567":
            return chr(int(code, 8) % 256)
        return chr(int(code[1:], 16)) if len(code) > 1 else _LETTERS.get(code, code)

    return _ESCAPE.sub(byte, literal[1:-1].encode(errors="replace").decode("latin-1")).encode("latin-1")


def characters(literal: str) -> list[float]:
    """The cells of a string literal, with the 0 that ends it."""
    return [float(code - 256 * (code > 127)) for code in unescaped(literal)] + [0.0]


def string(machine: Machine, literal: str, origin: Origin) -> Operand:
    cells = characters(literal)
    block = machine.constant_block("a string", CHAR, list(cells))
    return stored(machine, Array(CHAR, len(cells)), lambda: block.start, origin, "a string")


def literal(machine: Machine, text: str, origin: Origin) -> Operand:
    if text[0] == '"':
        return string(machine, text, origin)
    if text[0] == "'" and len(codes := characters(text)) == 2:
        return constant(INT, codes[0], origin, literal=True)
    if whole := _WHOLE.fullmatch(text):
        return _whole_literal(whole[1], whole[2].lower(), origin)
    try:
        digits = text[:-1] if text[-1] in "fFlL" else text
        value = float.fromhex(digits) if digits[:2] in ("0x", "0X") else float(digits)
    except (ValueError, OverflowError):
        raise origin.error(f"The constant {text[:40]} is not supported.") from None
    if text[-1] in "fF":
        return constant(FLOAT, cast(float, machine.build.op("round_f32", value)), origin, literal=True)
    return constant(DOUBLE, value, origin, literal=True)


def _whole_literal(digits: str, suffix: str, origin: Origin) -> Operand:
    base = {"0x": 16, "0b": 2}.get(digits[:2].lower(), 8 if digits[0] == "0" else 10)
    if len(digits) > 70 or (value := int(digits, base)) > LARGEST_WHOLE:
        raise origin.error("Integers here must be below 2^53. If a double will do, add a decimal point.")
    kinds = (
        [UNSIGNED, UNSIGNED_LONG] if "u" in suffix else [INT, LONG] if base == 10 else [INT, UNSIGNED, LONG]
    )
    kind = next(kind for kind in kinds if value <= kind.highest and (kind.bits == 64 or "l" not in suffix))
    return constant(kind, float(value), origin, literal=True)
