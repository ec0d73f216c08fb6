"""From the arguments of `Pomp` to a checked blueprint."""

from __future__ import annotations

import copy
import dataclasses
import inspect
import numbers
import os
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from pomprs.arguments import name_list, whole_number
from pomprs.errors import DataError, ModelError, quoted, suggest
from pomprs.language.distribution import Distribution
from pomprs.language.source import Source
from pomprs.model import params as parameters
from pomprs.model.blueprint import Blueprint
from pomprs.model.compiled import Compiled
from pomprs.model.components import Components
from pomprs.model.covariates import CovariateTable
from pomprs.model.namespace import Namespace
from pomprs.model.partrans import ParameterTrans, declared_names
from pomprs.model.processes import Process, Pulse, snippet_events
from pomprs.model.tables import as_frame, column_named, is_numeric, with_column
from pomprs.model.timeaxis import TimeAxis, check_order, time_column
from pomprs.model.variables import (
    Variable,
    element_names,
    find,
    group_elements,
    plain_name,
    read_labels,
    require_room_for,
    resolve_elements,
)

MEASUREMENT = ("measure", "rmeasure", "emeasure", "dmeasure", "vmeasure")
FUNCTIONS = ("rinit", *MEASUREMENT, "dinit", "dprocess", "prior", "rprior", "dprior")
OPTIONS = (
    "accumulate_from",
    "time_unit",
    "statenames",
    "paramnames",
    "obsnames",
    "covarnames",
    "nstatevars",
    "globals",
)


def _read_times(data: Any, times: Any) -> tuple[pl.DataFrame, pl.Series]:
    if data is None:
        if isinstance(times, str):
            raise ModelError(
                f"times='{times}' names a column, but there are no data. Give data, or the times themselves."
            )
        column = time_column("time", times)
        frame = column.to_frame()
    else:
        frame = as_frame(data, "the data", times if isinstance(times, str) else None)
        column = column_named(frame, times, "the data")
        column = time_column(column.name, column)
    check_order(column, "the data" if data is not None else "the model")
    return with_column(frame, column), column


def _checked(name: str, value: Any, kind: type, makers: str) -> Any:
    if value is not None and not isinstance(value, kind):
        raise ModelError(f"{name} must be made by {makers}, but is {value!r}.")
    return value


def is_plain(value: object) -> bool:
    """Whether it is made of numbers and text alone."""
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    if isinstance(value, dict):
        return is_plain(list(value.items()))
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    return value is None or isinstance(value, str | numbers.Real)


def read_userdata(given: Any) -> dict[str, Any]:
    """Plain data are copied, so that a later change to them cannot reach a callback."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise TypeError(f"userdata must be a dict by name, but is {given!r:.80}.")
    return {plain_name(name): copy.deepcopy(item) if is_plain(item) else item for name, item in given.items()}


class Builder:
    def __init__(self, given: Mapping[str, Any], changed: Collection[str]) -> None:
        self.given = given
        self.options = {name: given[name] for name in OPTIONS}
        for name in ("statenames", "paramnames", "obsnames", "covarnames"):
            if given[name] is not None:
                self.options[name] = tuple(
                    name_list(name, [plain_name(item) for item in name_list(name, given[name])])
                )
        self.options["nstatevars"] = nstatevars = (
            0 if given["nstatevars"] is None else whole_number("nstatevars", given["nstatevars"], least=0)
        )
        require_room_for("The vector of states", (nstatevars,))

        self.frame, column = _read_times(given["data"], given["times"])
        self.axis = TimeAxis.of(column, given["t0"], given["time_unit"])
        self.t0, self.first_time = (
            self.axis.number(given["t0"], "t0"),
            self.axis.numbers(column[:1], "times")[0],
        )
        if self.t0 > self.first_time:
            raise DataError(
                f"t0 ({self.axis.describe(self.t0)}) is after the first time "
                f"({self.axis.describe(self.first_time)}). Start the process at or before the first "
                "observation."
            )
        self.covar: CovariateTable | None = _checked(
            "covar", given["covar"], CovariateTable, "pp.covariate_table(frame, times=)"
        )
        labels = read_labels(given["labels"])
        self.columns = group_elements([name for name in self.frame.columns if name != column.name], labels)
        self.covariates = group_elements(self.covar.names if self.covar else [], labels)
        variables, self.values = parameters.declare(
            {} if given["params"] is None else given["params"], labels
        )
        self.names = Namespace(
            labels=labels,
            time_name=column.name,
            params=variables,
            accepts_new_params=given["params"] is None or given.get("open_params", False),
            covariates={name: variable for name, (variable, _) in self.covariates.items()},
            columns={name: variable for name, (variable, _) in self.columns.items()},
            userdata={} if given["userdata"] is None else read_userdata(given["userdata"]),
        )
        self.options["open_params"] = self.names.accepts_new_params
        self.components = Components(
            self.names, self.values, self.options, given["accumvars"], self.first_time, changed
        )

    def build(self) -> Blueprint:
        given, names = self.given, self.names
        self._declare_names()
        names.check_meanings()
        self._compile_rinit()
        names.check_meanings()
        rprocess, skeleton = self._process("rprocess"), self._process("skeleton")
        pulses = self._pulses()
        self._compile_measurement()
        for role in ("dinit", "dprocess", "prior", "rprior", "dprior"):
            self.components.add(role, role, given[role])
        partrans = self._partrans()
        names.check_meanings()
        self._check_use()

        read = {name for compiled in self.components.compiled.values() for name in compiled.inputs}
        covariates = {
            name: item for name, item in names.covariates.items() if not read.isdisjoint(item.elements)
        }
        others = {name: item for name, item in names.columns_read.items() if name not in names.observables}
        tables = [self.covariates[name] for name in covariates]
        tables += [self.columns[name] for name in (*names.observables, *others) if name in self.columns]
        values = [
            self.values.get(name, np.full(len(item.elements), np.nan)) for name, item in names.params.items()
        ]
        return Blueprint(
            data=self.frame,
            has_data=given["data"] is not None,
            axis=self.axis,
            t0=self.t0 if self.axis.origin is None else self.axis.column(np.zeros(1))[0],
            states=names.states,
            params=names.params,
            values=np.concatenate([np.empty(0), *values]),
            observables=names.observables,
            other_columns=others,
            covariates=covariates,
            column_names={a: b for item, spelt in tables for a, b in zip(item.elements, spelt, strict=True)},
            components=self.components.compiled,
            rprocess=rprocess,
            skeleton=skeleton,
            pulses=pulses,
            partrans=partrans,
            covar=self.covar,
            accumvars=tuple(
                resolve_elements(
                    names.states, name_list("accumvars", given["accumvars"]), "a state", "accumvars"
                )
            ),
            userdata=dict(names.userdata),
            labels=names.labels,
            options=self.options,
        )

    def _declare_names(self) -> None:
        names, prior = self.names, self.given["prior"]
        for name in self.options["paramnames"] or ():
            if name not in names.params and not names.accepts_new_params:
                raise ModelError(
                    f"paramnames lists '{name}', which has no value in params.{suggest(name, names.params)}"
                )
            names.params.setdefault(name, names.make(name, ()))
        for name, law in prior.items() if isinstance(prior, Mapping) else ():
            if not isinstance(name, str) or not isinstance(law, Distribution):
                raise ModelError(
                    f"The prior of '{name}' must be a distribution from pomprs.dist, but is {law!r}."
                )
            if find(names.params, name) is None and "[" not in name and names.kind_of(name, "prior") is None:
                names.params[plain_name(name)] = names.make(plain_name(name), law.shape)
        resolve_elements(names.covariates, self.options["covarnames"] or (), "a covariate", "covarnames")

    def _compile_rinit(self) -> None:
        names, declared = self.names, self.options["statenames"]
        form, self.options["default_rinit"] = self.given["rinit"], self.given["rinit"] is None
        if form is None:
            form = _default_rinit([name for name in names.params if name.endswith("_0") and name != "_0"])
        is_snippet = isinstance(form, Source) or getattr(form, "source", None) is not None
        if is_snippet and not declared:
            raise ModelError("An rinit snippet needs the states' names: give statenames=[...].")
        if is_snippet or form is None:
            nameless = [f"_state{k}" for k in range(self.options["nstatevars"] - len(declared or ()))]
            names.states = {
                name: item
                for name, (item, _) in group_elements([*(declared or ()), *nameless], names.labels).items()
            }
        compiled = self.components.add("rinit", "rinit", form)
        if compiled is not None and not is_snippet:
            names.states = dict(compiled.gives)
            for name in declared or ():
                if find(names.states, name) is None:
                    raise ModelError(
                        f"The state '{name}' has no initial value: rinit gives only {quoted(names.states)}. "
                        f"Return it from rinit or, with no rinit, add the parameter '{name}_0'."
                    )
            if any("[" in name for name in names.states):
                raise ModelError("rinit must return each vector state whole, as in dict(S=np.array([...])).")

    def _process(self, where: str) -> Process | None:
        makers = (
            "pp.euler, pp.discrete_time, pp.onestep or pp.gillespie"
            if where == "rprocess"
            else "pp.vectorfield or pp.discrete_map"
        )
        process: Process | None = _checked(where, self.given[where], Process, makers)
        if process is None:
            return None
        if process.is_skeleton != (where == "skeleton"):
            raise ModelError(
                f"{where} must be made by {makers}. Give pp.{process.kind} as "
                f"{'skeleton' if process.is_skeleton else 'rprocess'}=."
            )
        form = process.form
        if process.changes is not None:
            (rows, changes, pre, post), states = process.changes, element_names(self.names.states)
            if rows != len(states):
                raise ModelError(f"v has {rows} rows, but there are {len(states)} states: {quoted(states)}.")
            form = snippet_events(
                form, [{states[row]: x for row, x in event.items()} for event in changes], pre, post
            )
        compiled = self.components.add(where, process.role, form)
        assert compiled is not None
        return dataclasses.replace(process, form=compiled, changes=None)

    def _pulses(self) -> tuple[Pulse, ...]:
        given = self.given["pulses"]
        pulses = []
        for number, pulse in enumerate(
            given if isinstance(given, list | tuple) else [] if given is None else [given], start=1
        ):
            _checked("Each of pulses", 0 if pulse is None else pulse, Pulse, "pp.Pulse(f, times=)")
            self.axis.numbers(pulse.times, f"the times of pulse {number}")
            compiled = self.components.add(f"pulse {number}", "pulse", pulse.f)
            assert compiled is not None
            pulses.append(Pulse(compiled, pulse.times))
        return tuple(pulses)

    def _compile_measurement(self) -> None:
        names, has_data = self.names, self.given["data"] is not None
        for name in self.options["obsnames"] or ():
            names.observables[name] = names.columns.get(name) or names.make(name, ())
        for role in MEASUREMENT:
            read_before = set(names.columns_read)
            if callable(self.given[role]) and isinstance(self.given["data"], str | os.PathLike):
                self._respell(
                    inspect.signature(getattr(self.given[role], "function", self.given[role])).parameters
                )
            compiled = self.components.add(role, role, self.given[role])
            self._respell(compiled.gives if compiled else ())
            for name, variable in compiled.gives.items() if compiled else ():
                if compiled and name in compiled.arguments and name not in names.states | names.params:
                    raise ModelError(
                        f"{role} both takes and returns '{name}', so a simulation would depend on the data. "
                        "Where one observable depends on another, write rmeasure and dmeasure separately."
                    )
                if find(names.observables, name) is None:
                    names.observables[name] = variable
            if compiled and role == "dmeasure":
                if self.options["obsnames"] is None:
                    own = [name for name in names.columns_read if name not in read_before]
                    names.observables |= {name: names.columns[name] for name in own}
                if has_data and not names.observables and compiled.source is None:
                    self._check_reads_data(compiled)
        if (
            not any(role in self.components.compiled for role in MEASUREMENT)
            and self.options["obsnames"] is None
        ):
            numeric = [name for name, (_, spelt) in self.columns.items() if is_numeric(self.frame[spelt[0]])]
            names.observables = {name: names.columns[name] for name in numeric}
        for name, variable in names.observables.items() if has_data else ():
            self._check_column(name, variable)

    def _respell(self, wanted: Iterable[str]) -> None:
        """In a file, `Cases` or `in bed` may stand for `cases` or `in_bed`."""
        if isinstance(self.given["data"], str | os.PathLike):
            from pomprs.io.tables import respelled

            self.frame = respelled(self.frame, [name for name in wanted if not self.names.kind_of(name, "")])
            self.columns = group_elements(
                [name for name in self.frame.columns if name != self.axis.name], self.names.labels
            )
            self.names.columns = {name: variable for name, (variable, _) in self.columns.items()}

    def _check_reads_data(self, dmeasure: Compiled) -> None:
        """Without `params`, a misspelt observable would pass for a parameter."""
        unvalued = [
            name for name in dmeasure.arguments if name in self.names.params and name not in self.values
        ]
        if unvalued and self.names.columns:
            raise ModelError(
                f"dmeasure reads no column of the data. It takes {quoted(unvalued)}, and the data have "
                f"{quoted(self.names.columns)}. Use the same name in both."
            )

    def _check_column(self, name: str, variable: Variable) -> None:
        column = self.names.columns.get(name)
        if column is None:
            wanted = f"columns {quoted(variable.elements, 3)}" if variable.shape else "such column"
            raise ModelError(
                f"The measurement gives the observable '{name}', but the data have no {wanted}."
                f"{suggest(name, self.names.columns)} Their columns are: {quoted(self.frame.columns)}. "
                "Use the same name in both."
            )
        if column.shape != variable.shape:
            raise ModelError(
                f"The measurement gives '{name}' the shape {variable.shape}, but in the data it has the "
                f"shape {column.shape}. Give it a column for each element, named as in '{name}[0]'."
            )

    def _partrans(self) -> ParameterTrans:
        declared = (
            _checked("partrans", self.given["partrans"], ParameterTrans, "pp.parameter_trans")
            or ParameterTrans()
        )
        to_est, from_est = (
            self.components.add(role, role, getattr(declared, role)) for role in ("to_est", "from_est")
        )
        custom = to_est.parts["draw"].outputs if to_est else ()
        if from_est and set(custom) != set(from_est.parts["draw"].outputs):
            raise ModelError(
                f"to_est changes {quoted(custom)}, but from_est changes "
                f"{quoted(from_est.parts['draw'].outputs)}. Each must undo the other."
            )
        resolve_elements(
            self.names.params, [*declared_names(declared), *custom], "a parameter", "parameter_trans"
        )
        return dataclasses.replace(declared, to_est=to_est, from_est=from_est)

    def _check_use(self) -> None:
        names = self.names
        variables = [*names.states, *names.params, *names.covariates, *names.observables, *names.columns]
        for name in names.labels:
            if name and name not in variables:
                raise ModelError(
                    f"labels names '{name}', which the model does not have.{suggest(name, variables)}"
                )
        used = {
            name
            for where, item in self.components.compiled.items()
            if where != "prior"
            for name in (*item.reads, *item.gives)
        }
        for name in self.components.compiled["prior"].gives if "prior" in self.components.compiled else ():
            if name not in names.params and names.accepts_new_params and "[" not in name:
                names.params[name] = self.components.compiled["prior"].gives[name]
            if name in names.params and name not in self.values and name not in used:
                others = [other for other in names.params if other != name]
                raise ModelError(
                    f"prior names '{name}', which is not a parameter.{suggest(name, others)} Choose from: "
                    f"{quoted(others)}."
                )


def _default_rinit(starts: list[str]) -> Any:
    """One state for each parameter whose name ends in `_0`."""
    if not starts:
        return None

    def rinit(**values: Any) -> dict[str, Any]:
        return {name.removesuffix("_0"): values[name] for name in starts}

    parameters = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in starts]
    rinit.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return rinit
