"""What each kind of snippet sees of the model, and what it must assign."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pomprs.errors import ModelError
from pomprs.language.snippets.datatypes import DOUBLE, INT, Array, Type
from pomprs.language.snippets.machine import Machine
from pomprs.language.snippets.names import Refused, Symbol, Variable
from pomprs.language.snippets.values import Block, Cell
from pomprs.language.source import Scope

_ELEMENT = re.compile(r"(.+?)((?:\[[\d, ]+\])+)")
_WITHOUT_TIME = ("rprior", "dprior", "to_est", "from_est")
_MOST_COVARIANCES = 250_000


@dataclass(frozen=True)
class Group:
    """A scalar, vector or matrix of the model."""

    name: str
    shape: tuple[int, ...]
    elements: tuple[str, ...]


def grouped(elements: Iterable[str]) -> list[Group]:
    groups = []
    matches = ((_ELEMENT.fullmatch(element), element) for element in elements)
    for name, run in itertools.groupby(matches, lambda pair: pair[0][1] if pair[0] else None):
        members = list(run)
        last = members[-1][0]
        shape = tuple(int(digits) + 1 for digits in re.findall(r"\d+", last[2])) if last else ()
        if name is not None and math.prod(shape) == len(members):
            groups.append(Group(name, shape, tuple(element for _, element in members)))
        else:
            groups += [Group(element, (), (element,)) for _, element in members]
    return groups


def c_name(name: str) -> str:
    return name.replace(".", "_").replace("-", "_")


@dataclass(frozen=True)
class Outputs:
    block: Block
    names: Sequence[str]
    """As the model knows them. The block has them as the snippet does."""
    all_needed: bool


class View:
    """The model's variables as one role sees them."""

    outputs: Outputs
    data: Block | None = None

    def __init__(self, machine: Machine, role: str, scope: Scope) -> None:
        self.machine, self.role, self.scope = machine, role, scope
        self.symbols: dict[str, Symbol] = {}
        self.unlisted: dict[str, Symbol] = {}
        """Parameters that `paramnames` leaves out. Any other use of such a name comes first."""
        self._meanings: dict[str, str] = {}
        self.parameters: Block | None = None
        """Their block, if the snippet can only read them."""
        self._parameters()
        if role not in _WITHOUT_TIME:
            self._given("covariate", grouped(scope.covariates))
            self._states()
            self._times()
            self._observables()
        if role in ("dinit", "dprocess", "dmeasure", "dprior"):
            name = "lik" if role in ("dmeasure", "dprior") else "loglik"
            self.outputs = Outputs(self._run("result", [Group(name, (), (name,))], [None]), ["loglik"], True)
            if name == "lik":
                self.give_log = self._argument("give_log", 1.0, INT)
        if role == "events":
            self.event = self._argument("j", 0.0, INT)
            self.outputs = Outputs(self._run("result", [Group("rate", (), ("rate",))], [0.0]), ["rate"], True)

    def _run(self, kind: str, groups: Sequence[Group], cells: Sequence[Cell], spelling: str = "{}") -> Block:
        """Lay variables out one after another, as pomp does."""
        block = self.machine.allocate(f"the model's {kind}s", (DOUBLE,), len(cells), cells)
        names: list[str] = []
        for group in groups:
            name, shaped = spelling.format(c_name(group.name)), _array_type(group.shape)
            variable = Variable(name, shaped, block.start._replace(offset=float(len(names))))
            article = "an" if kind[0] in "aeiou" else "a"
            meaning = (
                f"the {kind} '{group.name}'"
                if spelling == "{}"
                else f"'{spelling.format('')}' with the {kind} '{group.name}'"
            )
            if (
                kind == "parameter"
                and self.scope.paramnames is not None
                and not _is_listed(group, self.scope.paramnames)
            ):
                self.unlisted[name] = variable
            else:
                variable.reserved = f"{article} {kind}" if spelling == "{}" else "a variable"
                self._bind(
                    variable, meaning, strictly=spelling == "{}" and kind not in ("observable", "result")
                )
            names += [name + element.removeprefix(group.name) for element in group.elements]
        block.names = names
        return block

    def _bind(self, variable: Variable, meaning: str, *, strictly: bool = False) -> None:
        name, earlier = variable.name, self._meanings.setdefault(variable.name, meaning)
        if earlier == meaning or name not in self.symbols:
            self.symbols[name] = variable
            return
        clash = f"In a snippet, '{name}' would mean both {earlier} and {meaning}. Rename one."
        if strictly:
            raise ModelError(clash)
        # A data column with a state's name is no observable.
        if not (earlier == f"the state '{name}'" and meaning == f"the observable '{name}'"):
            self.symbols[name] = Refused(clash)

    def _given(self, kind: str, groups: Sequence[Group], spelling: str = "{}", suffix: str = "") -> Block:
        inputs = [
            self.machine.build.input(g.name + suffix + element.removeprefix(g.name))
            for g in groups
            for element in g.elements
        ]
        block = self._run(kind, groups, inputs, spelling)
        block.read_only = f"the {self.role} snippet can only read the {kind}s. Use a local variable."
        return block

    def _assigned(
        self, kind: str, groups: Sequence[Group], spelling: str = "{}", *, all_needed: bool
    ) -> None:
        names = [element for group in groups for element in group.elements]
        self.outputs = Outputs(self._run(kind, groups, [None] * len(names), spelling), names, all_needed)

    def _changed(self, kind: str, elements: Sequence[str], spelling: str = "{}") -> None:
        block = self._given(kind, grouped(elements), spelling)
        block.read_only = ""
        self.outputs = Outputs(block, elements, False)

    def _argument(self, name: str, value: Cell, kind: Type = DOUBLE) -> Variable:
        variable = Variable(name, kind, self.machine.allocate(f"'{name}'", (kind,), 1, [value]).start)
        self._bind(variable, f"pomp's own '{name}'")
        return variable

    def _parameters(self) -> None:
        params = self.scope.params
        if self.role in ("rprior", "from_est"):
            self._changed("parameter", params)
        else:
            self.parameters = self._given("parameter", grouped(params))
        if self.role == "to_est":
            self._changed("parameter", params, "T_{}")
        elif self.role == "from_est":
            self._given("parameter", grouped(params), "T_{}")

    def _states(self) -> None:
        states = grouped(self.scope.states)
        if self.role == "rinit":
            self._assigned("state", states, all_needed=True)
        elif self.role in ("step", "pulse"):
            self._changed("state", self.scope.states)
        elif self.role == "dprocess":
            self._given("state", states, "{}_1")
            self._given("state", states, "{}_2", "_next")
        else:
            self._given("state", states)
        if self.role == "skeleton":
            self._assigned("state", states, "D{}", all_needed=True)

    def _times(self) -> None:
        if self.role == "dprocess":
            self._argument("t_1", self.machine.build.input("t"))
            self._argument(
                "t_2",
                self.machine.build.op("add", self.machine.build.input("t"), self.machine.build.input("dt")),
            )
            return
        self.time = self._argument("t", self.machine.build.input("t"))
        if self.role == "step":
            self._argument("dt", self.machine.build.input("dt"))

    def _observables(self) -> None:
        columns = grouped(self.scope.columns)
        if self.role == "dmeasure":
            self.data = self._given("observable", columns)
        elif self.role in ("rmeasure", "emeasure"):
            self._assigned(
                "observable", columns, "E_{}" if self.role == "emeasure" else "{}", all_needed=False
            )
        elif self.role == "vmeasure":
            if len(self.scope.columns) ** 2 > _MOST_COVARIANCES:
                raise ModelError(
                    "The data have too many columns for a vmeasure snippet. Drop those not observed."
                )
            pairs = [_covariances(row, column) for column in columns for row in columns]
            self._assigned("observable", pairs, "V_{}", all_needed=False)

    def hint(self, name: str) -> str:
        """What else to say of a name that the snippet cannot see."""
        scope = self.scope
        kinds = {
            "state": scope.states,
            "parameter": scope.params,
            "covariate": scope.covariates,
            "observable": scope.columns,
        }
        for kind, elements in kinds.items():
            if any(c_name(group.name) == name for group in grouped(elements)):
                if name in self.symbols:
                    return f"Functions in globals cannot see the model's {kind}s: pass it as an argument."
                return f"The {self.role} snippet does not see the model's {kind}s by their plain names."
        if name in scope.userdata:
            return f'Read userdata with get_userdata_double("{name}") or get_userdata_int("{name}").'
        missing = [] if scope.columns else ["an observable in obsnames="]
        return (
            f"Declare it, or list {', '.join(['a state in statenames=', *missing])} or a parameter "
            "in paramnames=."
        )


def _is_listed(group: Group, paramnames: Sequence[str]) -> bool:
    return any(name in paramnames for name in (group.name, c_name(group.name), group.elements[0]))


def _array_type(shape: Sequence[int]) -> Type:
    return Array(_array_type(shape[1:]), shape[0]) if shape else DOUBLE


def _covariances(row: Group, column: Group) -> Group:
    elements = tuple(f"{first},{second}" for first in row.elements for second in column.elements)
    return Group(f"{row.name}_{column.name}", row.shape + column.shape, elements)
