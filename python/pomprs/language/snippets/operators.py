"""C's operators on checked operands."""

from __future__ import annotations

import math
from collections.abc import Callable

from pomprs.language.snippets import arithmetic, memory
from pomprs.language.snippets.builder import Node, Scalar
from pomprs.language.snippets.datatypes import (
    INT,
    LONG,
    VOID,
    Number,
    Pointer,
    Signature,
    Type,
    common_type,
    describe,
    is_complete,
    promoted,
)
from pomprs.language.snippets.machine import Machine
from pomprs.language.snippets.operands import (
    Operand,
    as_pointer,
    computed,
    condition,
    constant,
    converted,
    decayed,
    numeric,
)
from pomprs.language.snippets.text import Origin
from pomprs.language.snippets.values import UNSET_ADVICE, Address, Allocation, Value, as_partial, merge


def unary(machine: Machine, operator: str, operand: Operand) -> Operand:
    build, origin = machine.build, operand.origin
    if operator == "!":
        tested = condition(operand)
        return computed(INT, lambda: build.op("not", tested.number()), origin, tested)
    kind = promoted(numeric(operand, f"The operand of {operator}", whole=operator == "~"))
    operand = converted(machine, operand, kind)
    if operator == "+":
        return operand
    apply = arithmetic.negate if operator == "-" else arithmetic.complement
    return computed(kind, lambda: apply(build, operand.number(), kind), origin, operand)


def binary(machine: Machine, operator: str, left: Operand, right: Operand, origin: Origin) -> Operand:
    if operator in ("&&", "||"):
        return _logical(machine, operator == "&&", condition(left), condition(right))
    left, right = decayed(left), decayed(right)
    if isinstance(left.type, Pointer) or isinstance(right.type, Pointer):
        return _on_pointers(machine, operator, left, right, origin)
    kinds = [numeric(operand, f"An operand of {operator}") for operand in (left, right)]
    if operator in arithmetic.WHOLE_ONLY and any(kind.floating for kind in kinds):
        hint = {"^": "For a power, write pow(x, y).", "%": "Use fmod(x, y)."}.get(
            operator, "Cast with (int)."
        )
        raise origin.error(f"The operands of {operator} must be integers, but one is not. {hint}")
    is_shift = operator in ("<<", ">>")
    kind = promoted(kinds[0]) if is_shift else common_type(*kinds)
    if operator == "/" and not kind.floating and left.literal and right.literal:
        _warn_of_truncation(machine, left, right, origin)
    left, right = converted(machine, left, kind), right if is_shift else converted(machine, right, kind)
    build, first, second = machine.build, left.number, right.number
    if operator in arithmetic.COMPARISONS:
        return computed(
            INT, lambda: arithmetic.compare(build, operator, first(), second()), origin, left, right
        )

    def run() -> Value:
        a, b = first(), second()
        machine.at(origin)
        return arithmetic.operate(build, operator, a, b, kind)

    return computed(kind, run, origin, left, right)


def _warn_of_truncation(machine: Machine, left: Operand, right: Operand, origin: Origin) -> None:
    a, b = left.known or 0.0, right.known or 1.0
    if a % b:
        machine.warn(
            origin,
            f"In C, {a:.0f}/{b:.0f} is {math.trunc(a / b)}, since both are integers, and so it is here. "
            f"For {a / b:.6g}, write {a:.0f}.0/{b:.0f}.",
        )


def _logical(machine: Machine, is_and: bool, left: Operand, right: Operand) -> Operand:
    build, settled = machine.build, float(not is_and)

    def second() -> Scalar:
        return build.truth(right.number())

    ways = (second, lambda: settled) if is_and else (lambda: settled, second)
    return computed(INT, lambda: machine.choose(left.number(), *ways), left.origin, left, right)


def conditional(machine: Machine, test: Operand, yes: Operand, no: Operand) -> Operand:
    test, yes, no = condition(test), decayed(yes), decayed(no)
    kind: Type
    if isinstance(yes.type, Number) and isinstance(no.type, Number):
        kind = common_type(yes.type, no.type)
    else:
        kind = yes.type if not isinstance(yes.type, Number) and yes.type != Pointer(VOID) else no.type
    if VOID in (yes.type, no.type):
        kind = VOID
    yes, no = (converted(machine, way, kind, explicit=kind == VOID) for way in (yes, no))

    def run() -> Value:
        chosen = test.number()
        if isinstance(chosen, float):
            return yes.run() if chosen else no.run()
        a, b = machine.branch(chosen, yes.run, no.run)
        if kind == VOID:
            return None
        if isinstance(a, list) and isinstance(b, list):
            return [merge(machine.build, chosen, *pair) for pair in zip(a, b, strict=True)]
        if isinstance(a, Allocation | list) or isinstance(b, Allocation | list):
            raise test.origin.error(memory.UNTYPED)
        return merge(machine.build, chosen, a, b)

    return computed(kind, run, test.origin, test, yes, no)._replace(name=yes.name)


def _stride(machine: Machine, pointer: Operand) -> Callable[[], Scalar]:
    assert isinstance(pointer.type, Pointer)
    kind = pointer.type.target
    if not is_complete(kind):
        raise pointer.origin.error(f"A {describe(pointer.type)} cannot be indexed or moved.")
    return lambda: memory.cell_count(machine, kind)


def _on_pointers(machine: Machine, operator: str, left: Operand, right: Operand, origin: Origin) -> Operand:
    build = machine.build
    if operator == "+" and isinstance(right.type, Pointer):
        left, right = right, left
    if operator in ("+", "-") and isinstance(left.type, Pointer) and isinstance(right.type, Number):
        numeric(right, "An index or an offset", whole=True)
        stride, sign = _stride(machine, left), 1.0 if operator == "+" else -1.0

        def move() -> Address:
            address, cells = left.address(), build.times(right.number(), build.times(stride(), sign))
            machine.indexings += 1
            return memory.moved(machine, address, cells)

        return Operand(left.type, move, origin, name=left.name)
    if operator not in (*arithmetic.COMPARISONS, "-"):
        hint = " If it is an array, give an index; if a function, call it."
        pointer = left if isinstance(left.type, Pointer) else right
        raise pointer.origin.error(f"{operator} cannot be applied to a {describe(pointer.type)}.{hint}")
    kind = left.type if isinstance(left.type, Pointer) else right.type
    left, right = converted(machine, left, kind), converted(machine, right, kind)
    each = _stride(machine, left) if operator == "-" else lambda: 1.0

    def run() -> Value:
        a, b = as_pointer(left.run(), origin), as_pointer(right.run(), origin)
        together = build.op("eq", a.which, b.which)
        if operator in ("==", "!="):
            equal = build.both(together, build.op("eq", a.offset, b.offset))
            return equal if operator == "==" else build.op("not", equal)
        machine.at(origin)
        machine.check(together, f"The two sides of {operator} point into different arrays.", "")
        if operator == "-":
            return build.op("div", build.op("sub", a.offset, b.offset), each())
        return arithmetic.compare(build, operator, a.offset, b.offset)

    return Operand(LONG if operator == "-" else INT, run, origin)


def _writer(
    machine: Machine, target: Operand
) -> tuple[Callable[[], Address], Callable[[Address, Value], None]]:
    if target.locate is None or decayed(target) is not target:
        what = (
            "a constant" if target.known is not None else f"of type {describe(target.type)}, and no variable"
        )
        raise target.origin.error(f"This cannot be assigned to: it is {what}.")

    def write(address: Address, value: Value) -> None:
        machine.at(target.origin)
        memory.store(machine, address, target.type, value, target.name)

    return target.locate, write


def assignment(machine: Machine, target: Operand, source: Operand) -> Operand:
    locate, write = _writer(machine, target)
    evaluate = converted(machine, source, target.type).run

    def run() -> Value:
        value = evaluate()
        write(locate(), value)
        return value

    return Operand(target.type, run, target.origin, name=target.name)


def update(
    machine: Machine, operator: str, target: Operand, source: Operand, *, gives_old: bool = False
) -> Operand:
    """A compound assignment, which finds its target only once."""
    locate, write = _writer(machine, target)
    source = decayed(source)
    values: list[Value] = [None, None]
    old = Operand(target.type, lambda: values[0], target.origin, name=target.name)
    change = Operand(source.type, lambda: values[1], source.origin)
    new = converted(machine, binary(machine, operator, old, change, target.origin), target.type).run

    def run() -> Value:
        amount, address = source.run(), locate()
        machine.at(target.origin)
        if operator in ("+", "-") and isinstance(target.type, Number):
            before: Value = _running_total(machine, address, target)
        else:
            before = memory.load(machine, address, target.type, target.name)
        values[:] = before, amount
        write(address, after := new())
        return before if gives_old else after

    return Operand(target.type, run, target.origin, name=target.name)


def _running_total(machine: Machine, address: Address, target: Operand) -> Scalar:
    """Published code adds to locals that it never set, and gets by because they happen to hold 0."""
    cell = memory.fetch(machine, address, target.type, target.name)
    if isinstance(cell, Scalar):
        return cell
    if any(block.names or block.unset_advice != UNSET_ADVICE for block in address.blocks):
        return memory.load_number(machine, address, target.type, target.name)
    build, (value, is_set) = machine.build, as_partial(cell)
    message = (
        f"This adds to '{target.name}' before it is set. It starts at 0 here, "
        "but compiled it could start anywhere."
    )
    if cell is None:
        machine.warn(target.origin, f"{message} {UNSET_ADVICE}")
    elif target.origin.explain(f"{message} {UNSET_ADVICE}") not in machine.warnings:
        unset = build.both(machine.path.holds, build.op("not", is_set))
        build.effect("report", unset, target.origin.site(message, UNSET_ADVICE, "warn"))
    return build.select(is_set, value, 0.0)


def increment(machine: Machine, operator: str, target: Operand) -> Operand:
    """pycparser spells the postfix forms p++ and p--."""
    one = constant(INT, 1.0, target.origin)
    return update(machine, operator[-1], target, one, gives_old=operator[0] == "p")


def call_through(
    machine: Machine, function: Address, signature: Signature, arguments: list[Value], origin: Origin
) -> Value:
    if isinstance(function.which, Node):
        raise origin.error("The function called here differs by particle, which is not supported. Use if.")
    if not function.blocks or function.blocks[0].call is None:
        raise origin.error("This function is declared, but not defined. Put its definition in globals=.")
    actual = function.blocks[0].signature
    if actual is not signature and not (actual and actual.matches(signature)):
        raise origin.error(f"This pointer's type is not that of {function.blocks[0].description}.")
    machine.at(origin)
    return function.blocks[0].call(arguments)
