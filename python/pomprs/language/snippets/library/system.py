"""Strings, messages, memory and userdata."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable

import numpy as np

from pomprs.errors import quoted, suggest
from pomprs.language.snippets import limits, memory
from pomprs.language.snippets.builder import Node, Scalar
from pomprs.language.snippets.datatypes import CHAR, DOUBLE, INT, Number, Type, describe, element_bytes
from pomprs.language.snippets.library.table import define
from pomprs.language.snippets.loops import count_up
from pomprs.language.snippets.machine import Machine
from pomprs.language.snippets.operands import as_pointer
from pomprs.language.snippets.values import Address, Allocation, Value

_FIELD = re.compile(r"%([-+ #0]*\d{0,3})(\.\d{0,3})?(?:hh?|ll?|[Ljzt])?(.?)", re.DOTALL)


def _texts(machine: Machine, address: Value) -> list[tuple[Scalar, str]]:
    """Each string that a pointer may lead to, and whether it does."""
    origin, found = machine.build.origin, []
    if not isinstance(address, Address) or not address.blocks or isinstance(address.offset, Node):
        raise origin.error("A constant string is needed here.")
    for block in address.blocks:
        cells = (machine.store.get(block) or block.constants or [])[int(address.offset) :]
        machine.spend(len(cells) // 20)
        is_text = address.offset >= 0 and 0.0 in cells and block.leaves == (CHAR,)
        codes = [code for code in cells[: cells.index(0.0)] if isinstance(code, float)] if is_text else []
        if not is_text or len(codes) < cells.index(0.0):
            raise origin.error(f"A constant string is needed here, but {block.description} is not one.")
        text = bytes(int(code) % 256 for code in codes).decode(errors="replace")
        found.append((machine.build.op("eq", address.which, block.serial), text))
    return found


def _text(machine: Machine, address: Value) -> str:
    (_, text), *others = _texts(machine, address)
    if others:
        raise machine.build.origin.error("This string must be the same for every particle. Use if.")
    return text


def _of_text(machine: Machine, address: Value, function: Callable[[str], Scalar]) -> Scalar:
    (_, first), *others = _texts(machine, address)
    result = function(first)
    for chosen, text in others:
        result = machine.build.select(chosen, function(text), result)
    return result


def _compare(machine: Machine, left: Value, right: Value, most: Scalar | None = None) -> Scalar:
    if isinstance(most, Node):
        raise machine.build.origin.error("The number of characters to compare must be a constant.")
    cut = slice(None if most is None else int(most))
    return _of_text(
        machine,
        left,
        lambda a: _of_text(machine, right, lambda b: float((a[cut] > b[cut]) - (a[cut] < b[cut]))),
    )


def _announce(op: str, kind: str, machine: Machine, template: Value, *arguments: Value) -> None:
    build, waiting, shown = machine.build, list(arguments), []

    def field(match: re.Match[str]) -> str:
        width, precision, letter = match[1], match[2] or "", match[3]
        if letter == "%":
            return "%%"
        if not letter or letter not in "diuoxXeEfFgGsc":
            raise build.origin.error(f"The format '{match[0]}' is not supported. Use %d, %g, %f, %e or %s.")
        if not waiting:
            raise build.origin.error(f"There is no argument left for the format '{match[0]}'.")
        value = waiting.pop(0)
        if letter == "s":
            return (f"%{width}{precision}s" % _text(machine, value)).replace("%", "%%")
        if not isinstance(value, Scalar):
            raise build.origin.error(f"The format '{match[0]}' needs a number.")
        if letter in "coxX":
            if isinstance(value, Node) or not 0 <= value < 2**20:
                raise build.origin.error(f"The format '{match[0]}' is supported only for constants. Use %d.")
            return (f"%{width}{letter}" % int(value)).replace("%", "%%")
        shown.append(build.op("add", value, 0.0) if letter in "diu" else value)
        # Python's %d refuses a NaN.
        return f"%{width}.0f" if letter in "diu" else f"%{width}{precision}{letter}"

    message = _FIELD.sub(field, _text(machine, template))
    site = build.origin.site(message if kind == "print" else message.strip(), kind=kind)
    build.effect(op, machine.path.holds, site, *shown)


def _put_line(machine: Machine, text: Value) -> None:
    message = _text(machine, text).replace("%", "%%") + "\n"
    machine.build.effect("report", machine.path.holds, machine.build.origin.site(message, kind="print"))


def _exit(machine: Machine, *_: Value) -> None:
    site = machine.build.origin.site("The snippet asks to end the program, which stops this run.")
    machine.build.effect("fail", machine.path.holds, site)


def _assert(machine: Machine, condition: Scalar) -> None:
    machine.check(condition, "This assertion does not hold.", "")


def _sweep(machine: Machine, name: str, address: Address, size: Scalar) -> tuple[Type, Scalar]:
    """The type of the elements that a function of bytes works on, and how many there are."""
    origin = machine.build.origin
    kinds = {leaf for block in as_pointer(address, origin).blocks for leaf in block.leaves}
    if len(kinds) != 1:
        raise origin.error(f"{name} needs an array whose elements are all of one type.")
    each = float(element_bytes(kind := kinds.pop()))
    whole = machine.build.op("eq", machine.build.op("fmod", size, each), 0.0)
    machine.check(
        whole, f"{name} is given %.0f bytes, which is not a whole number of elements.", "Use sizeof.", size
    )
    return kind, machine.build.op("div", size, each)


def _set(machine: Machine, address: Address, byte: Scalar, size: Scalar) -> Address:
    kind, count = _sweep(machine, "memset", address, size)
    if byte != 0.0:
        raise machine.build.origin.error("memset can only fill with 0. Use a loop.")
    zero = memory.zeros((kind,))[0]
    count_up(
        machine,
        count,
        lambda k: memory.store(machine, memory.moved(machine, address, k), kind, zero, "memset"),
    )
    return address


def _copy(machine: Machine, target: Address, source: Address, size: Scalar) -> Address:
    build, (kind, count) = machine.build, _sweep(machine, "memcpy", target, size)
    backwards = build.op("lt", as_pointer(source, build.origin).offset, target.offset)

    def copy(k: Scalar) -> None:
        k = build.select(backwards, build.op("sub", build.op("sub", count, 1.0), k), k)
        cell = memory.fetch(machine, memory.moved(machine, source, k), kind, "memcpy")
        memory.store(machine, memory.moved(machine, target, k), kind, cell, "memcpy")

    count_up(machine, count, copy)
    return target


def _allocate(zeroed: bool, machine: Machine, count: Scalar, size: Scalar = 1.0) -> Allocation:
    return Allocation(machine.build.times(count, size), zeroed)


def _userdata(machine: Machine, name: Address, wanted: Number | None = None) -> Address:
    key, origin = _text(machine, name), machine.build.origin
    if key not in machine.userdata:
        known = list(machine.userdata)
        raise origin.error(
            f"The model has no userdata '{key}'.{suggest(key, known)} It has: {quoted(known)}."
        )
    if key not in machine.userdata_blocks:
        try:
            array = np.asarray(machine.userdata[key])
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "biuf" or not array.size:
            raise origin.error(f"The userdata '{key}' must be a number or an array of numbers.")
        if array.size > limits.ARRAY_ELEMENTS:
            raise origin.too_large(
                f"The userdata '{key}' is past the limit of {limits.ARRAY_ELEMENTS:,} elements."
            )
        cells = array.astype(float).ravel(order="F").tolist()
        kind = DOUBLE if array.dtype.kind == "f" else INT
        if kind is INT and not INT.lowest <= min(cells) <= max(cells) <= INT.highest:
            raise origin.error(
                f"The userdata '{key}' holds integers too large for an int. Give it as floats."
            )
        machine.userdata_blocks[key] = machine.constant_block(f"the userdata '{key}'", kind, cells)
    return _typed(machine, machine.userdata_blocks[key].start, wanted)


def _typed(machine: Machine, address: Address, wanted: Number | None) -> Address:
    blocks = as_pointer(address, machine.build.origin).blocks
    if len(blocks) != 1 or blocks[0] not in machine.userdata_blocks.values():
        raise machine.build.origin.error("The only R objects here are those that get_userdata gives.")
    if wanted is not None and blocks[0].leaves != (wanted,):
        fix = "floats, such as 3.0" if wanted is DOUBLE else "integers, such as 3"
        raise machine.build.origin.error(
            f"This reads {blocks[0].description} as {wanted.name}, but it holds "
            f"{describe(blocks[0].leaves[0])}. Give it as {fix}."
        )
    return address


def _first(machine: Machine, item: Address) -> Scalar:
    return memory.load_number(machine, item, _typed(machine, item, None).blocks[0].leaves[0], "the userdata")


define("int strcmp(char *a, char *b)", _compare)
define("int strncmp(char *a, char *b, size_t n)", _compare)
define(
    "size_t strlen(char *text)",
    lambda machine, text: _of_text(machine, text, lambda a: float(len(a.encode()))),
)
define(
    "void Rprintf(char *format, ...)", functools.partial(_announce, "report", "print"), "REprintf", "printf"
)
define("void warn(char *format, ...)", functools.partial(_announce, "report", "warn"), "warning")
define("void err(char *format, ...)", functools.partial(_announce, "fail", ""), "error")
define(
    "void fprintf(void *stream, char *format, ...)",
    lambda machine, stream, *given: _announce("report", "print", machine, *given),
)
define("void puts(char *text)", _put_line)
define("void fflush(void *stream)", lambda machine, stream: None)
define("void exit(int status)", _exit)
define("void abort()", _exit)
define("void assert(condition)", _assert)

define("void *malloc(size_t size)", functools.partial(_allocate, False))
define("void *R_alloc(size_t n, size_t size)", functools.partial(_allocate, False))
define("void *calloc(size_t n, size_t size)", functools.partial(_allocate, True), "S_alloc")
define("void free(void *memory)", lambda machine, address: None, "Free", "R_Free")
define("void *memset(void *array, int byte, size_t size)", _set)
define("void *memcpy(void *target, void *source, size_t size)", _copy, "memmove")
# The engine looks after the generator's state, and after Ctrl-C.
define("void GetRNGstate()", lambda machine: None, "PutRNGstate", "R_CheckUserInterrupt", "R_FlushConsole")

define(
    "*get_userdata_double(char *name)",
    functools.partial(_userdata, wanted=DOUBLE),
    "get_pomp_userdata_double",
)
define("int *get_userdata_int(char *name)", functools.partial(_userdata, wanted=INT), "get_pomp_userdata_int")
define("SEXP get_userdata(char *name)", _userdata, "get_pomp_userdata")
define("*REAL(SEXP item)", functools.partial(_typed, wanted=DOUBLE))
define("int *INTEGER(SEXP item)", functools.partial(_typed, wanted=INT), "LOGICAL")
define("int LENGTH(SEXP item)", lambda machine, item: _typed(machine, item, None).blocks[0].size, "length")
define("asReal(SEXP item)", _first)
define("int asInteger(SEXP item)", lambda machine, item: machine.build.op("trunc", _first(machine, item)))
