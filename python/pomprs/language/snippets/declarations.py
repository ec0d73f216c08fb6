"""Variables: those of a block, which come and go, and static ones, which are set before a snippet runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from pycparser import c_ast

from pomprs.language.snippets import memory
from pomprs.language.snippets.builder import Node
from pomprs.language.snippets.datatypes import (
    Array,
    Number,
    Signature,
    Struct,
    describe,
    fixed_cells,
    is_complete,
)
from pomprs.language.snippets.expressions import Expressions, initialise
from pomprs.language.snippets.names import TypeName, Variable
from pomprs.language.snippets.operands import Operand
from pomprs.language.snippets.parse import Syntax
from pomprs.language.snippets.text import Origin
from pomprs.language.snippets.typereader import Action
from pomprs.language.snippets.values import NULL, Block

_CONST = "it is const."


class Declarations:
    def __init__(self, expressions: Expressions) -> None:
        self.machine = expressions.machine
        self.names = expressions.names
        self.types = expressions.types
        self.lasting: dict[Block, Origin] = {}
        """Global and static variables that can be changed, and where each is declared."""

    def function(self, node: Syntax) -> Block:
        """The block of a function that is being declared or defined."""
        signature, earlier = self.types.read(node, []), self.names.scopes[-1].get(node.name)
        assert isinstance(signature, Signature)
        if isinstance(earlier, Variable) and isinstance(earlier.type, Signature):
            if not signature.matches(earlier.type):
                raise node.coord.error(f"'{node.name}' was declared earlier with other types.")
            return earlier.held.blocks[0]
        block = self.machine.allocate(f"the function '{node.name}'", (), 1)
        block.signature = signature
        self.names.declare(node.name, Variable(node.name, signature, block.start), node.coord)
        return block

    def read(self, node: Syntax, locals_of_block: list[Variable] | None) -> Action:
        """What to run where the declaration stands. Outside any function, `locals_of_block` is None."""
        sizing: list[Action] = []
        if node.name is None:
            self.types.read(node.type, sizing)
            return _in_turn(sizing)
        kind, const = self.types.read(node, sizing), self.types.is_const(node.type)
        is_static = locals_of_block is None or "static" in node.storage
        if is_static and sizing:
            raise node.coord.error(f"'{node.name}' is global or static, so its length must be a constant.")
        if isinstance(node, c_ast.Typedef):
            self.names.declare(node.name, TypeName(kind, const), node.coord)
            return _in_turn(sizing)
        if isinstance(kind, Signature) or ("extern" in node.storage and node.init is None):
            # It only repeats what globals or the library has.
            self.names.resolve(node.name, node.coord)
            return _in_turn([])
        if not is_complete(kind) and not (isinstance(kind, Array) and node.init is not None):
            lacks = "a length" if isinstance(kind, Array) else f"another type than {describe(kind)}"
            raise node.coord.error(f"'{node.name}' needs {lacks}.")
        self.names.declare(node.name, variable := Variable(node.name, kind), node.coord)
        parts = None
        if node.init is not None:
            variable.type, parts = self.types.initialiser(kind, node.init)
            if const and isinstance(kind, Number) and parts:
                variable.known = parts[0].known
        if locals_of_block is None or is_static:
            self._static(variable, parts or {}, const, node.coord)
            return _in_turn([])
        locals_of_block.append(variable)
        self.types.slots.append(variable)
        return _in_turn([*sizing, lambda: self._local(variable, parts, const)])

    def _static(self, variable: Variable, parts: Mapping[int, Operand], const: bool, origin: Origin) -> None:
        block = self._place(variable)
        initialise(self.machine, block, parts, clear=True)
        if any(isinstance(cell, Node) for cell in self.machine.store[block]):
            raise origin.error(
                f"'{variable.name}' is global or static, so its first value must be a constant."
            )
        if const:
            block.read_only = _CONST
        else:
            self.lasting[block] = origin

    def _local(self, variable: Variable, parts: Mapping[int, Operand] | None, const: bool) -> None:
        block = self._place(variable) if variable.held is NULL else variable.held.blocks[0]
        block.read_only = ""  # a goto may lead back over the declaration
        if parts is not None:
            initialise(
                self.machine, block, parts, clear=not parts or isinstance(variable.type, Array | Struct)
            )
        block.read_only = _CONST if const else ""

    def _place(self, variable: Variable) -> Block:
        block = memory.new_block(self.machine, f"'{variable.name}'", variable.type)
        variable.held = block.start
        return block

    def enter(self, variables: Sequence[Variable]) -> None:
        self.machine.spend(len(variables))
        for variable in variables:
            variable.held = NULL
            if fixed_cells(variable.type) is not None:
                self._place(variable)

    def leave(self, variables: Sequence[Variable]) -> None:
        for variable in variables:
            for block in variable.held.blocks:
                self.machine.release(block)


def _in_turn(actions: Sequence[Action]) -> Action:
    def run() -> None:
        for action in actions:
            action()

    return run
