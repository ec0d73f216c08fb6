"""All that a snippet can use without declaring it. Importing the modules fills `table.FUNCTIONS`."""

from __future__ import annotations

import re

from pomprs.language.snippets.builder import Node
from pomprs.language.snippets.library import distributions, in_c, maths, system, vectors  # noqa: F401
from pomprs.language.snippets.library.table import FUNCTIONS, Builtin
from pomprs.language.snippets.machine import Machine
from pomprs.language.snippets.names import Names, Refused, Symbol, Variable
from pomprs.language.snippets.parse import parse_globals
from pomprs.language.snippets.statements import Statements
from pomprs.language.snippets.text import LIBRARY
from pomprs.language.snippets.values import Value

_IN_C = re.findall(r"^\w+ (\w+)\(", in_c.TEXT, re.MULTILINE)
_LOGARITHMS = {"log", "log1p", "lgamma", "lgammafn", "lchoose", "lbeta", "logspace_add", "logspace_sub"}
_REFUSED = {
    **dict.fromkeys(
        (
            "fopen",
            "freopen",
            "fclose",
            "fscanf",
            "fread",
            "fwrite",
            "fgets",
            "system",
            "popen",
            "FILE",
        ),
        "A snippet cannot open files or run programs. Pass data as userdata, and print with Rprintf.",
    ),
    **dict.fromkeys(
        ("srand", "srandom", "srand48", "set_seed"),
        "A snippet cannot set a seed. Remove this, and give seed= to the function that runs the model.",
    ),
}


def library_scope(machine: Machine) -> Names:
    """Scopes with nothing in them yet but the library."""

    def find(name: str) -> Symbol | None:
        if name in maths.CONSTANTS:
            kind, value = maths.CONSTANTS[name]
            return Variable(name, kind, known=value)
        if name in _IN_C:
            names = library_scope(machine)
            Statements(machine, names).file([parse_globals(in_c.TEXT, LIBRARY).items[_IN_C.index(name)]])
            return names.find(name)
        builtin = FUNCTIONS.get(name.removeprefix("Rf_"))
        if builtin is None and name[:-1] in maths.IN_EVERY_PRECISION and name[-1] in "lf":
            builtin = (
                FUNCTIONS[name[:-1]] if name[-1] == "l" else maths.in_single_precision(FUNCTIONS[name[:-1]])
            )
        if builtin is not None:
            return _function(machine, name, builtin)
        return Refused(_REFUSED[name]) if name in _REFUSED else None

    return Names(find, [*FUNCTIONS, *_IN_C, *maths.CONSTANTS])


def _function(machine: Machine, name: str, builtin: Builtin) -> Variable:
    has_flag = builtin.signature.usage.endswith(("give_log", "log_p"))

    def call(arguments: list[Value]) -> Value:
        machine.spend(5)
        result = builtin.run(machine, *arguments)
        if isinstance(result, Node) and (name in _LOGARITHMS or (has_flag and arguments[-1] != 0.0)):
            machine.logarithms.add(result.number)
        return result

    block = machine.allocate(f"the function '{name}'", (), 1)
    block.signature, block.call = builtin.signature, call
    return Variable(name, builtin.signature, block.start)
