"""Numbers that are either known now or nodes of a graph, and the operations on them."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pomprs import _core
from pomprs.language.program import Graph, Site
from pomprs.language.snippets import limits
from pomprs.language.snippets.text import Origin


class Node(NamedTuple):
    number: int


Scalar: TypeAlias = float | Node

_EXACT: dict[str, Callable[..., float | bool]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
    "ne": operator.ne,
    "and": lambda a, b: bool(a and b),
    "or": lambda a, b: bool(a or b),
    "not": operator.not_,
    "abs": abs,
    "trunc": lambda x: math.modf(x)[1],
    "floor": lambda x: math.copysign(math.floor(x), x) if math.isfinite(x) else x,
    "div": lambda a, b: a / b if b else a * math.copysign(math.inf, b),
}
_PREDICATES = {"lt", "le", "eq", "ne", "and", "or", "xor", "not", "isnan", "isinf", "isfinite", "signbit"}


def same(a: object, b: object) -> bool:
    """Whether two values are sure to be the same, bit for bit."""
    if isinstance(a, float) and isinstance(b, float):
        return a.hex() == b.hex()
    return a is b or (isinstance(a, Node) and a == b)


class Builder:
    """Adds to a graph what it cannot work out at once. `origin` is the place being translated."""

    def __init__(self, origin: Origin) -> None:
        self.graph = Graph()
        self.origin = origin
        self.effects: list[int] = []
        """The nodes that matter even if no output rests on them."""
        self.most_operations = limits.OPERATIONS
        self.input_names: dict[int, str] = {}
        self.draw_checks: set[int] = set()
        self.unchecked: dict[int, int] = {}
        """Copies of nodes without the checks of their draws."""
        self.failed_at: dict[int, Origin] = {}
        """Where each `require` stands that is known to fail."""
        self._booleans: set[Node] = set()
        self._credited: Origin | None = None

    def input(self, name: str) -> Node:
        self.input_names[number := self.graph.input(name)] = name
        return Node(number)

    def index(self, value: Scalar) -> int:
        return self.graph.constant(value) if isinstance(value, float) else value.number

    def add(self, op: str, operands: Sequence[Scalar], site: Site | None = None, value: float = 0.0) -> Node:
        if len(self.graph.nodes) > self.most_operations:
            raise self.origin.too_large(
                "With its loops and calls written out, "
                f"the snippet is past the limit of {limits.OPERATIONS:,} "
                "operations. Shorten it, or use smaller arrays."
            )
        if op == "repeat":
            self.unchecked.clear()  # those made in the loop cannot be seen after it
        if site is not None:
            self.graph.at(site)
            self._credited = None
        elif self._credited is None or self._credited.line is not self.origin.line:
            self.graph.at(self.origin.site())
            self._credited = self.origin
        constant = self.graph.constant
        numbers = [constant(x) if isinstance(x, float) else x.number for x in operands]
        return Node(self.graph.add(op, *numbers, value=value))

    def op(self, name: str, *operands: Scalar) -> Scalar:
        if Node not in map(type, operands):
            if name in _EXACT:
                return float(_EXACT[name](*operands))
            return float(_core.apply(name, [np.array([operand]) for operand in operands])[0])
        node = self.add(name, operands)
        if name in _PREDICATES:
            self._booleans.add(node)
        return node

    def plus(self, a: Scalar, b: Scalar) -> Scalar:
        """For whole numbers."""
        return b if a == 0.0 else a if b == 0.0 else self.op("add", a, b)

    def times(self, a: Scalar, b: Scalar) -> Scalar:
        return b if a == 1.0 else a if b == 1.0 else self.op("mul", a, b)

    def is_boolean(self, value: Scalar) -> bool:
        return value in self._booleans or same(value, 0.0) or value == 1.0

    def truth(self, value: Scalar) -> Scalar:
        return value if self.is_boolean(value) else self.op("ne", value, 0.0)

    def select(self, condition: Scalar, yes: Scalar, no: Scalar) -> Scalar:
        if isinstance(condition, float):
            return yes if condition else no
        if yes == no and same(yes, no):
            return yes
        if yes == 1.0 and same(no, 0.0):
            return self.truth(condition)
        node = self.add("select", (condition, yes, no))
        if self.is_boolean(yes) and self.is_boolean(no):
            self._booleans.add(node)
        return node

    def both(self, first: Scalar, second: Scalar) -> Scalar:
        """Unlike `and`, this does not mind a spoilt `second` where `first` is false."""
        return self.select(first, second, 0.0)

    def pick(self, index: Scalar, options: Sequence[Scalar]) -> Scalar:
        if isinstance(index, float):
            return options[int(index)] if 0 <= index < len(options) else math.nan
        if all(same(option, options[0]) for option in options):
            return options[0]
        return self.add("pick", (index, *options))

    def require(self, ok: Scalar, value: Scalar, message: str, advice: str, *shown: Scalar) -> Scalar:
        if isinstance(ok, float) and ok:
            return value
        node = self.add("require", (ok, value, *shown), self.origin.site(message, advice))
        if isinstance(ok, float):
            self.failed_at[node.number] = self.origin
        return node

    def effect(self, op: str, condition: Scalar, site: Site, *shown: Scalar) -> None:
        if condition != 0.0:
            self.effects.append(self.add(op, (condition, *shown), site).number)
