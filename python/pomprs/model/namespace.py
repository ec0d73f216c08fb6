"""The names in a model under construction, and what each component may read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pomprs.errors import ModelError, quoted, suggest
from pomprs.model.variables import Labels, Shape, Variable, make_variable

_ARTICLES = {
    "state": "a state",
    "parameter": "a parameter",
    "covariate": "a covariate",
    "observable": "an observable",
    "column": "a column of the data",
    "userdata": "an item of userdata",
}
_RESERVED = {
    "t": "the time",
    "dt": "the length of a step",
    "rng": "the random generator",
    **dict.fromkeys(
        ["sim", "param_set", "chain", "iteration", "loglik", "loglik_se", "objective"], "a column of results"
    ),
}

_TIMED = {"t", "covariate"}
_OBSERVING = {*_TIMED, "state", "column"}
# Every role may also read parameters and userdata.
READABLE: dict[str, set[str]] = {
    "rinit": {*_TIMED, "rng"},
    "dinit": {*_TIMED, "state"},
    "step": {*_TIMED, "state", "dt", "rng"},
    "dprocess": {*_TIMED, "state", "dt", "next"},
    "pulse": {*_TIMED, "state", "rng"},
    "map": {*_TIMED, "state", "dt"},
    **{role: {*_TIMED, "state"} for role in ("field", "events", "flow step", "flow events", "flow field")},
    "measure": {*_OBSERVING, "rng"},
    "rmeasure": {*_OBSERVING, "rng"},
    "emeasure": _OBSERVING,
    "vmeasure": _OBSERVING,
    "dmeasure": {*_OBSERVING, "observable"},
    "rprior": {"rng"},
    **{role: set() for role in ("prior", "dprior", "to_est", "from_est")},
}


@dataclass
class Namespace:
    labels: Labels
    time_name: str
    params: dict[str, Variable]
    accepts_new_params: bool
    """True if the model has no `params`, so that any unknown name is one."""
    covariates: Mapping[str, Variable]
    columns: Mapping[str, Variable]
    userdata: Mapping[str, Any]
    states: dict[str, Variable] = field(default_factory=dict)
    observables: dict[str, Variable] = field(default_factory=dict)
    columns_read: dict[str, Variable] = field(default_factory=dict)

    def make(self, name: str, shape: Shape) -> Variable:
        return make_variable(name, shape, self.labels)

    def _by_kind(self) -> dict[str, Mapping[str, Any]]:
        return {
            "state": self.states,
            "parameter": self.params,
            "covariate": self.covariates,
            "userdata": self.userdata,
            "observable": self.observables,
        }

    def kind_of(self, name: str, role: str) -> str | None:
        if name in ("t", "dt", "rng"):
            return name
        for kind, names in (self._by_kind() | {"column": self.columns}).items():
            if name in names:
                return kind
        return "next" if role == "dprocess" and name.removesuffix("_next") in self.states else None

    def argument(self, name: str, role: str, where: str) -> Variable | None:
        """The variable that a component reads under `name`. None for `rng` and userdata."""
        kind, readable = self.kind_of(name, role), READABLE[role] | {"parameter", "userdata"}
        if kind is None and self.accepts_new_params:
            kind, self.params[name] = "parameter", self.make(name, ())
        if kind is None:
            raise self.unknown(name, where)
        if kind not in readable:
            raise ModelError(f"{where} takes '{name}', {_why_unreadable(kind, role)}")
        if name in self.columns and "column" in readable and kind not in ("state", "observable"):
            self.columns_read[name] = self.columns[name]
        if kind == "next":
            return self.states[name.removesuffix("_next")].renamed(name)
        if kind in ("rng", "userdata"):
            return None
        if kind in ("t", "dt"):
            return self.make(name, ())
        found: Variable = (self._by_kind() | {"column": self.columns})[kind][name]
        return found

    def unknown(self, name: str, where: str) -> ModelError:
        kinds = {kind: names for kind, names in (self._by_kind() | {"column": self.columns}).items() if names}
        everything = [item for names in kinds.values() for item in names]
        listing = "".join(
            f"\n  {kind.removesuffix('data')}{'data' if kind == 'userdata' else 's'}: {quoted(names)}"
            for kind, names in kinds.items()
        )
        hint = (
            " The time is called t."
            if name in (self.time_name, "time", "t0")
            else suggest(name, [*everything, "dt", "rng"])
        )
        return ModelError(
            f"{where} takes '{name}', which the model does not have.{hint} It "
            f"has{listing or ' no names yet.'}\nIf '{name}' is a parameter, give it a value in params. If "
            "it is a state, return it from rinit."
        )

    def check_meanings(self) -> None:
        """One name, one meaning."""
        seen = _RESERVED | {self.time_name: "the time column"}
        if self.time_name in _RESERVED and self.time_name != "t":
            raise ModelError(
                f"'{self.time_name}' is both {_RESERVED[self.time_name]} and the time column. Rename the "
                "column."
            )
        read = {name: column for name, column in self.columns_read.items() if name not in self.observables}
        for kind, names in (self._by_kind() | {"column": read}).items():
            for name in names:
                if name in seen:
                    raise ModelError(
                        f"'{name}' is both {seen[name]} and {_ARTICLES[kind]}. Give each a name of its own."
                    )
                seen[name] = _ARTICLES[kind]


def _why_unreadable(kind: str, role: str) -> str:
    if kind == "rng":
        return "but must draw nothing. Move the randomness to the step, to rinit or to rmeasure."
    if kind == "dt":
        return "but only a step has a length. Return rates, and leave the stepping to the solver."
    if kind in ("column", "observable") and "column" not in READABLE[role]:
        return f"which is {_ARTICLES[kind]}. Only the measurement reads the data: make it a covariate."
    if kind == "observable":
        return "which is an observable. Only dmeasure reads those."
    return f"which is {_ARTICLES.get(kind, 'the time')}, and is not known to it. Use parameters there."
