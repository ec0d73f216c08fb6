"""What a running frame's code names and does. Source text may be missing, but this never is."""

from __future__ import annotations

import dis
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType, FrameType

_BINARY_OP = dis.opmap["BINARY_OP"]
_POWER_OPERATORS = (8, 21)  # CPython's numbers for ** and **=
_NAME_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_FAST", "STORE_FAST_LOAD_FAST")


@dataclass(frozen=True)
class DottedName:
    """Such as ``np.random.normal``. An imported module's name starts with ``import``."""

    line: int | None
    parts: tuple[str, ...]


@lru_cache(maxsize=256)
def dotted_names(code: CodeType) -> tuple[DottedName, ...]:
    found: list[tuple[int | None, list[str]]] = []
    follows_name = False
    for instruction in dis.get_instructions(code):
        operation, argument = instruction.opname, instruction.argval
        line = instruction.positions.lineno if instruction.positions else None
        if operation.startswith(_NAME_LOADS):
            found += [(line, [name]) for name in (argument if isinstance(argument, tuple) else [argument])]
            follows_name = True
        elif operation in ("LOAD_ATTR", "LOAD_METHOD") and follows_name:
            found[-1][1].append(argument)
        elif operation in ("IMPORT_NAME", "IMPORT_FROM"):
            found.append((line, ["import", *argument.split(".")]))
            follows_name = False
        elif operation != "EXTENDED_ARG":
            follows_name = False
    return tuple(DottedName(line, tuple(parts)) for line, parts in found)


def runs_operator(frame: FrameType) -> bool:
    """Whether the frame is in the middle of an infix operator, as opposed to a call."""
    return frame.f_code.co_code[frame.f_lasti] == _BINARY_OP


def runs_power(frame: FrameType) -> bool:
    return runs_operator(frame) and frame.f_code.co_code[frame.f_lasti + 1] in _POWER_OPERATORS
