"""How the library's functions are listed."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

from pomprs.language.snippets.datatypes import (
    CHAR,
    DOUBLE,
    INT,
    LONG,
    TYPE_NAMES,
    VOID,
    Pointer,
    Signature,
    Type,
)
from pomprs.language.snippets.library.formulas import Formula, apply
from pomprs.language.snippets.values import Value

_TYPES: dict[str, Type] = {**TYPE_NAMES, "": DOUBLE, "int": INT, "long": LONG, "char": CHAR, "void": VOID}
_DECLARATOR = re.compile(r"(?:(\w+) )?(\*?)(\w+)")


@dataclass(frozen=True)
class Builtin:
    signature: Signature
    run: Callable[..., Value]
    """Takes the `Machine`, and then the arguments."""


FUNCTIONS: dict[str, Builtin] = {}


def _declared(text: str) -> tuple[Type, str]:
    match = _DECLARATOR.fullmatch(text.strip())
    assert match is not None, text
    kind = _TYPES[match[1] or ""]
    return Pointer(kind) if match[2] else kind, match[3]


def define(prototype: str, run: Callable[..., Value], *aliases: str, pure: bool = False) -> None:
    """The prototype is C's, except that `double` is left out."""
    head, _, tail = prototype.removesuffix(")").partition("(")
    result, name = _declared(head)
    parameters = [_declared(part) for part in tail.split(",") if part.strip() not in ("", "...")]
    usage = ", ".join(name for _, name in parameters)
    signature = Signature(result, tuple(kind for kind, _ in parameters), "..." in tail, usage, pure)
    FUNCTIONS.update(dict.fromkeys((name, *aliases), Builtin(signature, run)))


def define_formula(prototype: str, formula: Formula, *aliases: str, draws: bool = False) -> None:
    define(
        prototype,
        lambda machine, *arguments: apply(machine.build, formula, arguments, draws=draws)[0],
        *aliases,
        pure=not draws,
    )
