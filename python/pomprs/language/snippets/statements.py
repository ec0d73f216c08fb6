"""Checks each statement and declaration once, and turns it into a function that runs it on a `Machine`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from pycparser import c_ast

from pomprs.language.snippets import limits, memory
from pomprs.language.snippets.builder import Scalar
from pomprs.language.snippets.datatypes import LONG, VOID, fixed_cells, promoted
from pomprs.language.snippets.declarations import Declarations
from pomprs.language.snippets.expressions import Expressions
from pomprs.language.snippets.labels import Label, Step, run_steps, with_loops
from pomprs.language.snippets.loops import run_loop
from pomprs.language.snippets.machine import Machine, Target
from pomprs.language.snippets.names import Names, Variable
from pomprs.language.snippets.operands import condition, constant, converted, numeric
from pomprs.language.snippets.parse import FUNCTION_BODY, Syntax
from pomprs.language.snippets.typereader import Action
from pomprs.language.snippets.values import Value


@dataclass(frozen=True)
class _Exits:
    """Where each kind of jump leads from the statement being read."""

    result: Variable = field(default_factory=lambda: Variable("", VOID))
    returning: Target = field(default_factory=Target)
    breaking: Target | None = None
    continuing: Target | None = None
    labels: tuple[dict[str, Label], ...] = ()
    """Those of each enclosing block."""


def _nothing() -> None:
    pass


def _is_function_body(node: Syntax) -> bool:
    return isinstance(node, c_ast.Label) and node.name == FUNCTION_BODY


def _flattened(items: Sequence[Syntax]) -> Iterator[Syntax]:
    """A block's statements, with each label and case as an item of its own."""
    for previous, item, following in zip([None, *items], items, [*items[1:], None], strict=False):
        if _is_function_body(item):
            if not isinstance(previous, c_ast.Decl):
                raise item.coord.error("Syntax error: a function cannot be defined here.")
            yield c_ast.FuncDef(previous, None, item.stmt, item.coord)
            continue
        if not _is_function_body(following):
            yield item
        if isinstance(item, c_ast.Case | c_ast.Default):
            yield from _flattened(item.stmts or ())
        elif isinstance(item, c_ast.Label):
            yield from _flattened([item.stmt])


class Statements:
    def __init__(self, machine: Machine, names: Names) -> None:
        self.machine = machine
        self.names = names
        self.expressions = Expressions(machine, names)
        self.declarations = Declarations(self.expressions)

    def file(self, items: Sequence[Syntax]) -> None:
        """Declare functions and variables in the current scope."""
        defined = {item.decl.name for item in items if isinstance(item, c_ast.FuncDef)}
        for item in items:
            if isinstance(item, c_ast.FuncDef):
                self._function(item.decl, item.body)
            elif (
                isinstance(item, c_ast.Decl)
                and isinstance(item.type, c_ast.FuncDecl)
                and item.name in defined
            ):
                self.declarations.function(item)
            elif isinstance(item, c_ast.Decl | c_ast.Typedef):
                self.declarations.read(item, None)
            else:
                raise item.coord.error("This is not supported outside a function.")

    def snippet(self, body: Syntax) -> Action:
        exits, machine = _Exits(), self.machine
        run = self._block(body.block_items, exits)

        def whole() -> None:
            run()
            machine.land(exits.returning)

        return whole

    def _function(self, declaration: Syntax, body: Syntax) -> None:
        machine, types, origin, name = (
            self.machine,
            self.expressions.types,
            declaration.coord,
            declaration.name,
        )
        if not isinstance(declaration.type, c_ast.FuncDecl):
            raise origin.error("Syntax error: this is not a function, but has a body.")
        function = self.declarations.function(declaration)
        if function.call is not None:
            raise origin.error(f"'{name}' is defined twice. Remove or rename one.")
        outer_slots, slots = types.slots, []  # type: ignore[var-annotated]
        types.slots = slots
        sizing: list[Action] = []
        with self.names.nested():
            signature, parameters = types.signature(declaration.type, sizing)
            if signature.variadic:
                raise origin.error("A function with a variable number of arguments is not supported.")
            exits = _Exits(Variable(name, signature.result))
            slots += [exits.result, *(variable for variable, _ in parameters)]
            run = self._block(body.block_items, exits)
        types.slots = outer_slots

        running = 0

        def call(arguments: list[Value]) -> Value:
            nonlocal running
            caller = machine.build.origin
            machine.recursive_calls += running > 0
            if machine.recursive_calls > limits.RECURSIVE_CALLS:
                raise caller.too_large(
                    f"Recursion makes more than the limit of {limits.RECURSIVE_CALLS:,} calls. Write a loop."
                )
            if machine.call_depth == limits.CALL_DEPTH:
                raise caller.too_large(
                    f"Calls nest deeper than the limit of {limits.CALL_DEPTH}. "
                    "The depth of a recursion must be a constant: otherwise write a loop."
                )
            machine.spend(80 + len(slots) // 10)
            held, jumps = [slot.held for slot in slots], machine.jumps
            machine.call_depth, machine.jumps = machine.call_depth + 1, {}
            blocks = [memory.new_block(machine, f"the result of '{name}'", signature.result)]
            exits.result.held = blocks[0].start
            for (variable, const), argument in zip(parameters, arguments, strict=True):
                blocks.append(block := memory.new_block(machine, f"'{variable.name}'", variable.type))
                variable.held = block.start
                memory.store(machine, block.start, variable.type, argument, variable.name)
                block.read_only = "it is const." if const else ""
            for measure in sizing:
                measure()
            running += 1
            run()
            running -= 1
            machine.land(exits.returning)
            machine.at(caller)
            result = (
                None
                if signature.result == VOID
                else memory.load(machine, blocks[0].start, signature.result, name)
            )
            for block in blocks:
                machine.release(block)
            for slot, value in zip(slots, held, strict=True):
                slot.held = value
            machine.call_depth, machine.jumps = machine.call_depth - 1, jumps
            return result

        function.call = call

    def _block(
        self, nodes: Sequence[Syntax] | None, exits: _Exits, cases: dict[int, Target] | None = None
    ) -> Action:
        """`cases` gives the target of each case label, by the node's id."""
        machine, items = self.machine, list(_flattened(nodes or ()))
        steps: list[Step] = []
        labels = {item.name: Label(item.coord, steps) for item in items if isinstance(item, c_ast.Label)}
        exits = replace(exits, labels=(*exits.labels, labels)) if labels else exits
        sized_in_run: set[int] = set()
        variables: list[Variable] = []
        with self.names.nested():
            for item in items:
                if isinstance(item, c_ast.FuncDef):
                    self._function(item.decl, item.body)
                elif isinstance(item, c_ast.Label):
                    if labels[item.name].position is not None:
                        raise item.coord.error(f"The label '{item.name}' comes twice.")
                    labels[item.name].place()
                elif isinstance(item, c_ast.Decl | c_ast.Typedef):
                    steps.append(self._counted(item, lambda node: self.declarations.read(node, variables)))
                    if (
                        variables
                        and variables[-1].name == item.name
                        and fixed_cells(variables[-1].type) is None
                    ):
                        sized_in_run.add(len(steps) - 1)
                else:
                    steps.append((cases or {}).get(id(item)) or self._statement(item, exits))
        looped = with_loops(steps, labels.values(), sized_in_run)

        def run() -> None:
            # A jump can pass a declaration, so variables exist from the start of their block.
            self.declarations.enter(variables)
            run_steps(machine, looped)
            self.declarations.leave(variables)

        return run

    def _counted(self, node: Syntax, read: Callable[[Syntax], Callable[[], object]]) -> Action:
        machine, before = self.machine, self.expressions.count
        run, origin = read(node), node.coord
        work = 1 + self.expressions.count - before

        def counted() -> None:
            machine.at(origin)
            machine.spend(work)
            run()

        return counted

    def _test(self, node: Syntax) -> Callable[[], Scalar]:
        machine, before = self.machine, self.expressions.count
        number = condition(self.expressions.read(node)).number
        work = self.expressions.count - before

        def counted() -> Scalar:
            machine.spend(work)
            return number()

        return counted

    def _statement(self, node: Syntax, exits: _Exits) -> Action:
        match node:
            case None | c_ast.EmptyStatement():
                return _nothing
            case c_ast.Compound():
                return self._block(node.block_items, exits)
            case c_ast.If():
                return self._if(node, exits)
            case c_ast.For() if isinstance(node.init, c_ast.DeclList):
                return self._block(
                    [*node.init.decls, c_ast.For(None, node.cond, node.next, node.stmt, node.coord)], exits
                )
            case c_ast.For() | c_ast.While() | c_ast.DoWhile():
                return self._loop(node, exits)
            case c_ast.Switch():
                return self._switch(node, exits)
            case c_ast.Return():
                return self._return(node, exits)
            case c_ast.Break():
                return self._jump(node, exits.breaking, "This break is not inside a loop or a switch.")
            case c_ast.Continue():
                return self._jump(node, exits.continuing, "This continue is not inside a loop.")
            case c_ast.Goto():
                found = (
                    labels[node.name].target() for labels in reversed(exits.labels) if node.name in labels
                )
                refusal = (
                    f"No block around this goto has the label '{node.name}'. A goto cannot enter a block."
                )
                return self._jump(node, next(found, None), refusal)
            case c_ast.Label():
                return self._block([node], exits)
            case c_ast.Case() | c_ast.Default():
                raise node.coord.error("A case must stand directly in the braces of its switch.")
        return self._counted(node, lambda node: self.expressions.read(node).run)

    def _jump(self, node: Syntax, target: Target | None, refusal: str) -> Action:
        if target is None:
            raise node.coord.error(refusal)
        return lambda: self.machine.jump(target)

    def _return(self, node: Syntax, exits: _Exits) -> Action:
        machine, result = self.machine, exits.result

        def read(expression: Syntax) -> Callable[[], object]:
            value = self.expressions.read(expression)
            if result.type == VOID:
                if value.type != VOID:
                    advice = "Declare its type" if result.name else "Assign it to the snippet's output"
                    raise node.coord.error(f"There is nowhere for the value of this return to go. {advice}.")
                return value.run
            run = converted(machine, value, result.type).run
            return lambda: memory.store(machine, result.held, result.type, run(), result.name)

        evaluate = _nothing if node.expr is None else self._counted(node.expr, read)

        def leave() -> None:
            evaluate()
            machine.jump(exits.returning)

        return leave

    def _if(self, node: Syntax, exits: _Exits) -> Action:
        test = self._test(node.cond)
        yes, no = self._statement(node.iftrue, exits), self._statement(node.iffalse, exits)
        return lambda: self.machine.when(test(), yes, no)

    def _loop(self, node: Syntax, exits: _Exits) -> Action:
        machine, done, onward = self.machine, Target(), Target()
        start = self._statement(getattr(node, "init", None), exits)
        test = (lambda: 1.0) if node.cond is None else self._test(node.cond)
        step = self._statement(getattr(node, "next", None), exits)
        body = self._statement(node.stmt, replace(exits, breaking=done, continuing=onward))
        endless = node.cond is None or self.expressions.read(node.cond).known is not None

        def one_pass() -> None:
            machine.at(node.coord)
            machine.spend(2)
            body()
            machine.land(onward)
            if machine.reachable:
                step()

        def run() -> None:
            start()
            run_loop(
                machine,
                one_pass,
                test,
                done,
                node.coord,
                test_first=not isinstance(node, c_ast.DoWhile),
                endless=endless,
            )

        return run

    def _switch(self, node: Syntax, exits: _Exits) -> Action:
        machine, done, chooser = self.machine, Target(), self.expressions.read(node.cond)
        kind = promoted(numeric(chooser, "The value of a switch", whole=True))
        items = node.stmt.block_items if isinstance(node.stmt, c_ast.Compound) else [node.stmt]
        by_node: dict[int, Target] = {}
        by_value: dict[float | None, Target] = {}
        for item in _flattened(items or ()):
            if isinstance(item, c_ast.Case | c_ast.Default):
                value = None
                if isinstance(item, c_ast.Case):
                    label = float(self.expressions.types.whole_constant(item.expr, "A case"))
                    value = converted(machine, constant(LONG, label, item.coord), kind).known
                if value in by_value:
                    raise item.coord.error("This case comes twice in its switch.")
                by_node[id(item)] = by_value[value] = Target()
        otherwise = by_value.pop(None, done)
        body = self._block(items, replace(exits, breaking=done), by_node)

        def run() -> None:
            chosen = chooser.number()
            machine.spend(1 + len(items or ()) // 5)
            for value in [chosen] if isinstance(chosen, float) else by_value:
                if value is not None and value in by_value:
                    machine.jump(by_value[value], machine.build.op("eq", chosen, value))
            machine.jump(otherwise)
            body()
            machine.land(done)

        return run
