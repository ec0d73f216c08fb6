"""Checks each expression once, and turns it into a function that evaluates it on a `Machine`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from pycparser import c_ast

from pomprs.errors import suggest
from pomprs.language.snippets import memory, operands, operators
from pomprs.language.snippets.datatypes import (
    UNSIGNED_LONG,
    VOID,
    Array,
    Number,
    Pointer,
    Signature,
    Struct,
    Type,
    describe,
    fixed_cells,
    is_complete,
)
from pomprs.language.snippets.machine import Machine
from pomprs.language.snippets.names import Names, Variable
from pomprs.language.snippets.operands import Operand, converted, decayed, numeric, stored
from pomprs.language.snippets.parse import Syntax
from pomprs.language.snippets.typereader import Action, TypeReader
from pomprs.language.snippets.values import NULL, Address, Block, Value


def initialise(machine: Machine, block: Block, parts: Mapping[int, Operand], *, clear: bool) -> None:
    if clear:
        memory.clear(machine, block)
    for cell, part in parts.items():
        address = block.start._replace(offset=float(cell))
        memory.store(machine, address, part.type, part.run(), part.name)


def _after(sizing: Sequence[Action], run: Callable[[], Value]) -> Callable[[], Value]:
    def sized() -> Value:
        for measure in sizing:
            measure()
        return run()

    return sized


class Expressions:
    def __init__(self, machine: Machine, names: Names) -> None:
        self.machine = machine
        self.names = names
        self.types = TypeReader(machine, names, self.read)
        self.count = 0
        """How many have been read, which measures the work of a statement."""

    def read(self, node: Syntax) -> Operand:
        self.count += 1
        machine = self.machine
        machine.at(node.coord)
        match node:
            case c_ast.ID():
                return self._variable(node)
            case c_ast.Constant():
                return operands.literal(machine, node.value, node.coord)
            case c_ast.BinaryOp():
                return operators.binary(
                    machine, node.op, self.read(node.left), self.read(node.right), node.coord
                )
            case c_ast.Assignment(op="="):
                return operators.assignment(machine, self.read(node.lvalue), self.read(node.rvalue))
            case c_ast.Assignment():
                return operators.update(machine, node.op[:-1], self.read(node.lvalue), self.read(node.rvalue))
            case c_ast.ArrayRef():
                return self._element(node, checked=True)
            case c_ast.FuncCall():
                return self._call(node)
            case c_ast.UnaryOp():
                return self._unary(node)
            case c_ast.TernaryOp():
                return operators.conditional(
                    machine, self.read(node.cond), self.read(node.iftrue), self.read(node.iffalse)
                )
            case c_ast.Cast():
                sizing: list[Action] = []
                kind = self.types.read(node.to_type, sizing)
                cast = converted(machine, self.read(node.expr), kind, explicit=True)
                return cast._replace(run=_after(sizing, cast.run) if sizing else cast.run, literal=False)
            case c_ast.ExprList():
                parts = [decayed(self.read(part)) for part in node.exprs]
                return Operand(
                    parts[-1].type,
                    lambda: [part.run() for part in parts][-1],
                    node.coord,
                    name=parts[-1].name,
                )
            case c_ast.StructRef():
                return self._member(node)
            case c_ast.CompoundLiteral():
                return self._compound_literal(node)
            case c_ast.Compound():
                raise node.coord.error("A block inside an expression is not supported. Write a function.")
        raise node.coord.error("This kind of expression is not supported.")

    def _variable(self, node: Syntax) -> Operand:
        variable, origin = self.names.resolve(node.name, node.coord), node.coord
        if not isinstance(variable, Variable):
            raise origin.error(f"'{node.name}' is a type, not a value.")
        if variable.known is not None and variable.held is NULL and variable not in self.types.slots:
            if isinstance(variable.type, Pointer):
                return Operand(variable.type, lambda: NULL, origin)
            return operands.constant(variable.type, variable.known, origin)

        def locate() -> Address:
            if variable.held is NULL:
                raise origin.error(f"'{node.name}' is not known here, where a constant is needed.")
            return variable.held

        operand = stored(self.machine, variable.type, locate, origin, node.name)
        return (
            operand
            if variable.known is None
            else operand._replace(run=lambda: variable.known, known=variable.known)
        )

    def _pointee(self, pointer: Operand) -> Operand:
        pointer = decayed(pointer)
        if not isinstance(pointer.type, Pointer) or pointer.type.target == VOID:
            raise pointer.origin.error(
                f"This is of type {describe(pointer.type)}, not an array or a pointer to one."
            )
        return stored(self.machine, pointer.type.target, pointer.address, pointer.origin, pointer.name)

    def _element(self, node: Syntax, *, checked: bool) -> Operand:
        machine, array, index = self.machine, self.read(node.name), self.read(node.subscript)
        if isinstance(index.type, Array | Pointer) and not isinstance(array.type, Array | Pointer):
            array, index = index, array
        numeric(index, "An index", whole=True)
        kind = array.type
        if not isinstance(kind, Array | Pointer):
            hint = (
                f" For the run of variables that starts there, write (&{array.name})[i]."
                if array.locate
                else ""
            )
            raise array.origin.error(f"This is of type {describe(kind)}, and cannot be indexed.{hint}")
        if not checked or not isinstance(kind, Array) or kind.length is None:
            return self._pointee(operators.binary(machine, "+", array, index, node.coord))
        start = decayed(array).address

        def locate() -> Address:
            address, position = start(), index.number()
            machine.at(node.coord)
            machine.indexings += 1
            return memory.element(machine, address, kind, position, array.name)

        return stored(machine, kind.element, locate, node.coord, array.name)

    def _unary(self, node: Syntax) -> Operand:
        if node.op == "sizeof":
            return self._size(node)
        if node.op == "&":
            # C lets a pointer stand just past the end of an array.
            is_element = isinstance(node.expr, c_ast.ArrayRef)
            operand = self._element(node.expr, checked=False) if is_element else self.read(node.expr)
            if operand.locate is None:
                raise node.coord.error("This has no address: & needs a variable.")
            return Operand(Pointer(operand.type), operand.locate, node.coord, name=operand.name)
        operand = self.read(node.expr)
        if node.op == "*":
            if isinstance(operand.type, Number):
                raise operand.origin.error(
                    "This is a number, but * needs a pointer. For a power, write pow(x, y)."
                )
            return self._pointee(operand)
        if node.op in ("++", "--", "p++", "p--"):
            return operators.increment(self.machine, node.op, operand)
        return operators.unary(self.machine, node.op, operand)

    def _size(self, node: Syntax) -> Operand:
        sizing: list[Action] = []
        is_type = isinstance(node.expr, c_ast.Typename)
        kind = self.types.read(node.expr, sizing) if is_type else self.read(node.expr).type
        if not is_complete(kind):
            raise node.coord.error(f"The type {describe(kind)} has no size.")
        if fixed_cells(kind) is not None and isinstance(size := memory.byte_count(self.machine, kind), float):
            return operands.constant(UNSIGNED_LONG, size, node.coord)
        return Operand(
            UNSIGNED_LONG, _after(sizing, lambda: memory.byte_count(self.machine, kind)), node.coord
        )

    def _member(self, node: Syntax) -> Operand:
        owner = self.read(node.name)
        owner = self._pointee(owner) if node.type == "->" else owner
        struct, field, machine = owner.type, node.field.name, self.machine
        if not isinstance(struct, Struct):
            raise node.coord.error(
                f"This is of type {describe(struct)}, and has no members. "
                "In a snippet, a dot in a model variable's name is written as an underscore."
            )
        if field not in struct.members:
            raise node.field.coord.error(
                f"The {describe(struct)} has no '{field}'.{suggest(field, struct.members)}"
            )
        kind, first = struct.members[field]
        start = owner.locate or self._temporary(struct, {0: owner})
        return stored(machine, kind, lambda: memory.moved(machine, start(), float(first)), node.coord, field)

    def _compound_literal(self, node: Syntax) -> Operand:
        kind = self.types.read(node.type, [])
        if not (is_complete(kind) or isinstance(kind, Array)):
            raise node.coord.error(f"A value cannot be of type {describe(kind)}.")
        kind, parts = self.types.initialiser(kind, node.init)
        return stored(self.machine, kind, self._temporary(kind, parts), node.coord, "a compound literal")

    def _temporary(self, kind: Type, parts: Mapping[int, Operand]) -> Callable[[], Address]:
        def locate() -> Address:
            block = memory.new_block(self.machine, "a temporary value", kind)
            initialise(self.machine, block, parts, clear=True)
            return block.start

        return locate

    def _call(self, node: Syntax) -> Operand:
        machine, origin, function = self.machine, node.coord, decayed(self.read(node.name))
        signature = function.type.target if isinstance(function.type, Pointer) else None
        if not isinstance(signature, Signature):
            hides = " and hides the library's function" if self.names.library(function.name) else ""
            raise origin.error(
                f"'{function.name}' is of type {describe(function.type)}{hides}, "
                "so it cannot be called. Is a * missing?"
            )
        given = [self.read(argument) for argument in (node.args.exprs if node.args else ())]
        wanted = len(signature.parameters)
        if len(given) < wanted or (len(given) > wanted and not signature.variadic):
            usage = f" It is called as {function.name}({signature.usage})." if signature.usage else ""
            raise origin.error(
                f"'{function.name}' takes {wanted} argument{'s' * (wanted != 1)}, "
                f"but is given {len(given)}.{usage}"
            )
        arguments = [converted(machine, *pair) for pair in zip(given, signature.parameters, strict=False)]
        arguments += [decayed(argument) for argument in given[wanted:]]

        def run() -> Value:
            return operators.call_through(
                machine, function.address(), signature, [argument.run() for argument in arguments], origin
            )

        if (
            signature.pure
            and isinstance(node.name, c_ast.ID)
            and isinstance(self.names.resolve(node.name.name, origin).type, Signature)
        ):
            return operands.computed(signature.result, run, origin, *arguments)._replace(literal=False)
        return Operand(signature.result, run, origin, name=function.name)
