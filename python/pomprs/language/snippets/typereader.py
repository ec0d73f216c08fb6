"""From the syntax of a declaration to a type, and from an initialiser to cells."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

from pycparser import c_ast

from pomprs.language.snippets import limits
from pomprs.language.snippets.builder import Node
from pomprs.language.snippets.datatypes import (
    INT,
    VOID,
    Array,
    Length,
    Number,
    Pointer,
    Signature,
    Struct,
    Type,
    basic_type,
    describe,
    element_bytes,
    fixed_cells,
    innermost,
    is_complete,
    leaves,
)
from pomprs.language.snippets.machine import Machine
from pomprs.language.snippets.names import Names, TypeName, Variable
from pomprs.language.snippets.operands import Operand, characters, constant, converted, numeric
from pomprs.language.snippets.parse import Syntax

Action: TypeAlias = Callable[[], None]


class TypeReader:
    def __init__(self, machine: Machine, names: Names, expression: Callable[[Syntax], Operand]) -> None:
        self.machine = machine
        self.names = names
        self.expression = expression
        self.slots: list[Variable | Length] = []
        """What belongs to one call of the function being read."""
        self._defined: dict[int, Type] = {}

    def whole_constant(self, node: Syntax, use: str) -> int:
        operand = self.expression(node)
        numeric(operand, use, whole=True)
        if operand.known is None:
            raise operand.origin.error(f"{use} must be a constant.")
        return int(operand.known)

    def read(self, node: Syntax, sizing: list[Action]) -> Type:
        """`sizing` gains what must be run, where the declaration stands, to find the arrays' lengths."""
        match node:
            case c_ast.TypeDecl() | c_ast.Typename() | c_ast.Decl() | c_ast.Typedef():
                return self.read(node.type, sizing)
            case c_ast.IdentifierType():
                return self._named(node)
            case c_ast.PtrDecl():
                return Pointer(self._part(node, sizing))
            case c_ast.ArrayDecl():
                return self._array(node, sizing)
            case c_ast.FuncDecl():
                with self.names.nested():
                    return self.signature(node, [])[0]
            case c_ast.Struct() | c_ast.Enum():
                # The declarators of one declaration share its specifier.
                if id(node) not in self._defined:
                    self._defined[id(node)] = (
                        self._struct(node) if isinstance(node, c_ast.Struct) else self._enum(node)
                    )
                return self._defined[id(node)]
        what = "A union" if isinstance(node, c_ast.Union) else "This kind of type"
        raise node.coord.error(f"{what} is not supported.")

    def _part(self, node: Syntax, sizing: list[Action]) -> Type:
        kind = inner = self.read(node.type, sizing)
        for _ in range(limits.TYPE_DEPTH):
            if not isinstance(inner, Array | Pointer):
                return kind
            inner = inner.element if isinstance(inner, Array) else inner.target
        raise node.coord.too_large(
            f"A type has more than the limit of {limits.TYPE_DEPTH} dimensions and stars."
        )

    def is_const(self, node: Syntax) -> bool:
        while isinstance(node, c_ast.ArrayDecl):
            node = node.type
        names = getattr(getattr(node, "type", None), "names", [""])
        alias = self.names.find(names[0])
        return "const" in getattr(node, "quals", ()) or (isinstance(alias, TypeName) and alias.constant)

    def _named(self, node: Syntax) -> Type:
        if (kind := basic_type(node.names)) is not None:
            return kind
        if len(node.names) == 1 and isinstance(alias := self.names.find(node.names[0]), TypeName):
            return alias.type
        raise node.coord.error(f"The type '{' '.join(node.names)}' is not supported.")

    def _array(self, node: Syntax, sizing: list[Action]) -> Array:
        element, machine = self._part(node, sizing), self.machine
        if not is_complete(element):
            raise node.coord.error(
                f"An array's elements cannot be of the incomplete type {describe(element)}."
            )
        if node.dim is None:
            return Array(element, None)
        operand = self.expression(node.dim)
        numeric(operand, "An array's length", whole=True)
        if operand.known is not None:
            if operand.known < 0:
                raise operand.origin.error(f"An array's length cannot be {operand.known:.0f}.")
            if max(operand.known, 1) * (fixed_cells(element) or 1) > limits.ARRAY_ELEMENTS:
                raise operand.origin.too_large(
                    f"This array is past the limit of {limits.ARRAY_ELEMENTS:,} elements."
                )
            return Array(element, int(operand.known))
        self.slots.append(length := Length())

        def measure() -> None:
            length.held = value = operand.number()
            machine.at(operand.origin)
            if isinstance(value, Node):
                machine.on_steering(value)
            machine.check(machine.build.op("le", 0.0, value), "An array's length cannot be %.0f.", "", value)
            length.held = max(value, 0.0) if isinstance(value, float) else value

        sizing.append(measure)
        return Array(element, length)

    def signature(self, node: Syntax, sizing: list[Action]) -> tuple[Signature, list[tuple[Variable, bool]]]:
        """Declares the parameters in the current scope. Each comes with whether it is const."""
        result, parameters, variadic = self.read(node.type, sizing), [], False
        for parameter in node.args.params if node.args else ():
            if isinstance(parameter, c_ast.EllipsisParam):
                variadic = True
                continue
            if isinstance(parameter, c_ast.ID):
                raise parameter.coord.error(f"The parameter '{parameter.name}' needs a type, such as double.")
            kind = self.read(parameter, sizing)
            if kind == VOID and parameter.name is None:
                continue
            const = self.is_const(parameter.type) and not isinstance(kind, Array)
            if isinstance(kind, Array | Signature):
                kind = Pointer(kind.element if isinstance(kind, Array) else kind)
            if not is_complete(kind):
                raise parameter.coord.error(f"A parameter cannot be of type {describe(kind)}.")
            parameters.append((variable := Variable(parameter.name or "", kind), const))
            if parameter.name:
                self.names.declare(parameter.name, variable, parameter.coord)
        if result != VOID and (isinstance(result, Array) or not is_complete(result)):
            raise node.coord.error(f"A function cannot return the type {describe(result)}.")
        return Signature(result, tuple(variable.type for variable, _ in parameters), variadic), parameters

    def _struct(self, node: Syntax) -> Type:
        tag = f"struct {node.name}"
        earlier = self.names.find(tag) if node.decls is None else self.names.scopes[-1].get(tag)
        struct = earlier.type if isinstance(earlier, TypeName) else None
        if not isinstance(struct, Struct):
            struct = Struct(node.name or "")
            if node.name:
                self.names.scopes[-1][tag] = TypeName(struct)
        if node.decls is None:
            return struct
        if struct.members:
            raise node.coord.error(f"'{tag}' is defined twice.")
        members = {}
        for member in node.decls:
            named = isinstance(member, c_ast.Decl) and member.name and member.bitsize is None
            kind = self.read(member, []) if named else VOID
            if not is_complete(kind) or not (cells := fixed_cells(kind)) or member.name in members:
                raise member.coord.error("A structure's member needs a name of its own and a fixed size.")
            if len(struct.leaves) + cells > limits.ARRAY_ELEMENTS:
                raise member.coord.too_large(
                    f"This structure is past the limit of {limits.ARRAY_ELEMENTS:,} elements."
                )
            members[member.name] = kind, len(struct.leaves)
            inner, count = innermost(kind), cells // len(leaves(kind))
            alignment = inner.alignment if isinstance(inner, Struct) else element_bytes(inner)
            struct.leaves += leaves(kind) * count
            struct.size += -struct.size % alignment + count * element_bytes(kind)
            struct.alignment = max(struct.alignment, alignment)
        struct.size += -struct.size % struct.alignment
        struct.members = members
        return struct

    def _enum(self, node: Syntax) -> Type:
        value = -1
        for item in node.values.enumerators if node.values else ():
            value = (
                value + 1 if item.value is None else self.whole_constant(item.value, "An enumerator's value")
            )
            self.names.declare(item.name, Variable(item.name, INT, known=float(value)), item.coord)
        return INT

    def initialiser(self, kind: Type, node: Syntax) -> tuple[Type, dict[int, Operand]]:
        """The type, with an array's length filled in, and what goes at which cell. The other cells are 0."""
        if (
            fixed_cells(replace(kind, length=1) if isinstance(kind, Array) and kind.length is None else kind)
            is None
        ):
            raise node.coord.error(
                "An array whose length is not a constant cannot have an initialiser. Set it in a loop."
            )
        if isinstance(kind, Array) and not isinstance(node, c_ast.InitList) and not _is_text_for(kind, node):
            raise node.coord.error("An array's initialiser is a list in braces, such as {1, 2, 3}.")
        parts: dict[int, Operand] = {}
        length = self._fill(kind, 0, deque([node]), parts)
        return replace(kind, length=length) if isinstance(
            kind, Array
        ) and kind.length is None else kind, parts

    def _fill(self, kind: Type, cell: int, items: deque[Syntax], parts: dict[int, Operand]) -> int:
        """Take what one object needs from `items`. Returns how many of its elements were reached."""
        first = items[0]
        if isinstance(first, c_ast.InitList):
            inner = deque(items.popleft().exprs)
            if isinstance(kind, Array | Struct) and not (inner and _is_text_for(kind, inner[0])):
                count = self._fill_elements(kind, cell, inner, parts, braced=True)
            else:
                count = self._fill(kind, cell, inner, parts) if inner else 0
            if inner:
                raise inner[0].coord.error("This initialiser has more values than there is room for.")
            return count
        if isinstance(kind, Array) and _is_text_for(kind, first):
            codes = characters(items.popleft().value)
            if isinstance(kind.length, int) and len(codes) - 1 > kind.length:
                raise first.coord.error("This string is longer than its array.")
            for k, code in enumerate(codes[:-1]):
                parts[cell + k] = converted(self.machine, constant(INT, code, first.coord), kind.element)
            return len(codes)
        designated = isinstance(first, c_ast.NamedInitializer)
        if isinstance(kind, Array) or (
            isinstance(kind, Struct) and (designated or self.expression(first).type is not kind)
        ):
            return self._fill_elements(kind, cell, items, parts, braced=False)
        parts[cell] = converted(self.machine, self.expression(items.popleft()), kind)
        return 1

    def _fill_elements(
        self,
        kind: Array | Struct,
        cell: int,
        items: deque[Syntax],
        parts: dict[int, Operand],
        *,
        braced: bool,
    ) -> int:
        members: Sequence[tuple[Type, int]] = list(kind.members.values()) if isinstance(kind, Struct) else []
        stride = (fixed_cells(kind.element) or 0) if isinstance(kind, Array) else 0
        if isinstance(kind, Struct):
            room = len(members)
        else:
            room = kind.length if isinstance(kind.length, int) else limits.ARRAY_ELEMENTS // max(stride, 1)
        if not braced and not room:
            raise items[0].coord.error("This initialiser has more values than there is room for.")
        position = reached = 0
        while items:
            if isinstance(items[0], c_ast.NamedInitializer):
                if reached and not braced:
                    break
                item = items.popleft()
                position = self._designated(kind, item.name[0], room)
                items.appendleft(
                    c_ast.NamedInitializer(item.name[1:], item.expr, item.coord)
                    if item.name[1:]
                    else item.expr
                )
            elif position == room:
                break
            part, start = members[position] if isinstance(kind, Struct) else (kind.element, position * stride)
            self._fill(part, cell + start, items, parts)
            position += 1
            reached = max(reached, position)
        return reached

    def _designated(self, kind: Array | Struct, designator: Syntax, room: int) -> int:
        if isinstance(kind, Array):
            # Only the later versions of pycparser wrap the index.
            index = designator.expr if type(designator).__name__ == "ArrayDesignator" else designator
            position = self.whole_constant(index, "An index in an initialiser")
        else:
            name = getattr(designator, "name", None)
            position = (
                list(kind.members).index(name) if isinstance(name, str) and name in kind.members else -1
            )
        if not 0 <= position < room:
            raise designator.coord.error(f"The {describe(kind)} has no such element.")
        return position


def _is_text_for(kind: Type, node: Syntax) -> bool:
    holds_bytes = isinstance(kind, Array) and isinstance(kind.element, Number) and kind.element.bits == 8
    return holds_bytes and isinstance(node, c_ast.Constant) and node.value[0] == '"'
