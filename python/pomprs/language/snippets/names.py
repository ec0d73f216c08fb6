"""What each name means at a point in the text."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

from pomprs.errors import suggest
from pomprs.language.snippets.datatypes import TYPE_NAMES, Type
from pomprs.language.snippets.text import Origin
from pomprs.language.snippets.values import NULL, Address


@dataclass(eq=False)
class Variable:
    """A variable, a function or a named constant."""

    name: str
    type: Type
    held: Address = NULL
    """Where it is now. A local is somewhere new each time that its scope is entered."""
    known: float | None = None
    """The value of a constant."""
    reserved: str = ""
    """For a model variable whose name no local may take, what it is: ``a state``."""
    used: bool = False


@dataclass(frozen=True)
class TypeName:
    type: Type
    constant: bool = False


@dataclass(frozen=True)
class Refused:
    """A name that it is an error to use."""

    reason: str


Symbol: TypeAlias = Variable | TypeName | Refused


class Names:
    """Nested scopes, outside all of which is the library."""

    def __init__(self, library: Callable[[str], Symbol | None], library_names: Iterable[str]) -> None:
        self.scopes: list[dict[str, Symbol]] = [{name: TypeName(kind) for name, kind in TYPE_NAMES.items()}]
        self.library = library
        self._library_names = library_names
        self.hint: Callable[[str], str] = lambda name: ""
        """More to say about an unknown name."""

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.scopes.append({})
        yield
        self.scopes.pop()

    def find(self, name: str) -> Symbol | None:
        for scope in reversed(self.scopes):
            if name in scope:
                return scope[name]
        return None

    def resolve(self, name: str, origin: Origin) -> Variable | TypeName:
        symbol = self.find(name)
        if symbol is None and (symbol := self.library(name)) is not None:
            self.scopes[0][name] = symbol
        if isinstance(symbol, Refused):
            raise origin.error(symbol.reason)
        if symbol is None:
            own = [known for scope in self.scopes[1:] for known in scope if " " not in known]
            nearest = suggest(name[:100], own) or suggest(name[:100], self._library_names)
            raise origin.error(f"Unknown name '{name[:100]}'.{nearest} {self.hint(name)}".strip())
        if isinstance(symbol, Variable):
            symbol.used = True
        return symbol

    def declare(self, name: str, symbol: Symbol, origin: Origin) -> None:
        hidden = self.find(name)
        if isinstance(hidden, Variable) and hidden.reserved:
            raise origin.error(
                f"'{name}' is {hidden.reserved} of the model, so it cannot be declared here. "
                "Use it without a declaration, or give the local another name."
            )
        if name in self.scopes[-1]:
            raise origin.error(f"'{name}' is declared twice in the same block. Remove or rename one.")
        self.scopes[-1][name] = symbol
