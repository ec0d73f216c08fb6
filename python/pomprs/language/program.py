"""The intermediate representation: what one particle computes, as plain data.

A program is a list of nodes. Each names an operation and earlier nodes as its operands. Every value is
an f64; any value but 0 is true, and comparisons give 0 or 1. `rust/core/src/ir` checks and runs programs.

=====================  ==================================================================================
operation              meaning
=====================  ==================================================================================
const, input           `value`; the input numbered `value`
add, sub, mul, div     IEEE arithmetic, never fused or reordered
lt, le, eq, ne         comparisons
select c a b           a if c, else b. The branch not picked has no effect
(a function's name)    a pure function of `rust/core/src/function`
draw_(a law's name)    a fresh draw from a law of `rust/core/src/random`; NaN if its arguments are illegal
pick i a0 a1 ...       the operand numbered i; NaN if there is none
require ok x v...      x if ok. Otherwise the value is spoilt, and so is all that is computed from it. A
                       spoilt output, loop condition or report stops the run with the site's message and v
fail c v...            stops the run with the site's message and v, if c
report c v...          records the site's message and v, if c, and goes on
loop [c]               starts a body that runs at least once, or not at all if c is given and false. Its
                       `carry` nodes follow directly
carry x                x on the first pass, and afterwards what `repeat` hands over
repeat c n0 n1 ...     ends the body: the carries take n0, n1, ..., and the body runs again if c. More
                       than `value` passes stop the run with the site's message
exit k                 the last value of carry k. Exits follow `repeat` directly, and are the only way out
=====================  ==================================================================================
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

# (operation, operands, value, site)
Node = tuple[str, tuple[int, ...], float, int]


@dataclass(frozen=True)
class Site:
    """A place in the user's model, and what to say if a check fails there."""

    where: str = ""
    """Such as ``line 12 of model.py``."""
    text: str = ""
    """The source line."""
    message: str = ""
    """A `%` template, with one field for each value that the node shows. `%r` gives full precision."""
    advice: str = ""
    """What to try next."""
    kind: str = ""
    """``count`` if a whole number was wanted; for a report, ``print`` or ``warn``."""


@dataclass(frozen=True)
class Program:
    nodes: tuple[Node, ...]
    inputs: tuple[str, ...]
    """Names of model variables, by element: ``S[0]``, ``beta``, ``t``, ``dt``, ``x_next``."""
    outputs: tuple[int, ...]
    sites: tuple[Site, ...]


class Graph:
    """A program under construction. New nodes are credited to the site last given to `at`."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._inputs: dict[str, int] = {}
        self._constants: dict[str, int] = {}
        self._sites: dict[Site, int] = {Site(): 0}
        self._site = 0

    def at(self, site: Site) -> None:
        self._site = self._sites.setdefault(site, len(self._sites))

    def add(self, op: str, *operands: int, value: float = 0.0) -> int:
        self.nodes.append((op, operands, value, self._site))
        return len(self.nodes) - 1

    def constant(self, value: float) -> int:
        """Constants and inputs are visible everywhere, even if first met inside a loop."""
        value = float(value)
        key = value.hex()
        if key not in self._constants:
            self._constants[key] = self.add("const", value=value)
        return self._constants[key]

    def input(self, name: str) -> int:
        if name not in self._inputs:
            self._inputs[name] = self.add("input", value=float(len(self._inputs)))
        return self._inputs[name]

    def finish(self, outputs: Sequence[int]) -> Program:
        """The program with these outputs. One graph may serve several."""
        return Program(tuple(self.nodes), tuple(self._inputs), tuple(map(int, outputs)), tuple(self._sites))
