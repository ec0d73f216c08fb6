"""A user's probes, bound to a model's data: their names, and their values for any data sets."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from pomprs import _core
from pomprs.algorithms.summaries.basic import ONE_THREAD, BasicProbe
from pomprs.algorithms.summaries.series import Array, native_name
from pomprs.algorithms.summaries.simulations import DataSets, even_step, observed_set, stacked_frame
from pomprs.arguments import number_array
from pomprs.errors import DataError, ModelError, NumericalError, quoted
from pomprs.model.pomp import Pomp

OneProbe = Callable[[pl.DataFrame], Any] | pl.Expr
Probes = OneProbe | Iterable[OneProbe] | Mapping[str, OneProbe]

SPECTRUM_SLACK = 0.025
"""The share of the mean step by which steps may differ, where a spectrum is taken."""

_SET = "__data_set__"


class ExpressionProbe:
    """A polars expression as a function, which is how a checkpoint compares it and a file refers to it."""

    def __init__(self, expression: pl.Expr, name: str) -> None:
        self.expression, self.__name__ = expression, name
        self.text = str(expression)
        with suppress(pl.exceptions.PolarsError):  # A Python function inside it may not pickle.
            self.text = expression.meta.serialize(format="json")

    def __call__(self, frame: pl.DataFrame) -> pl.DataFrame:
        return frame.select(self.expression)


@dataclass(frozen=True, eq=False)
class ProbeSet:
    """Probes in order, each with its label for errors and its number of values."""

    probes: tuple[Any, ...]
    labels: tuple[str, ...]
    sizes: tuple[int, ...]
    names: tuple[str, ...]
    observed: Array

    def values(self, model: Pomp, sets: DataSets, control: _core.Control) -> Array:
        """A row of all the probes' values for each data set."""
        parts = []
        for probe, label, size in zip(self.probes, self.labels, self.sizes, strict=True):
            rows, _ = _evaluate(probe, label, model, sets, control)
            if lengths := ({rows.shape[1]} if isinstance(rows, np.ndarray) else set(map(len, rows))) - {size}:
                raise ModelError(
                    f"The probe '{label}' varies in length: it has {size} values for the data, but "
                    f"{min(lengths)} for a simulation. Make it give the same number for any data set."
                )
            parts.append(rows)
        return np.ascontiguousarray(np.hstack(parts))

    def compiled(self, model: Pomp) -> list[tuple[_core.Probe, int, int]] | None:
        """The probes for Rust, with the observables that each reads, if none needs Python."""
        if not all(isinstance(probe, BasicProbe) and native_name(probe.transform) for probe in self.probes):
            return None
        index = list(model.obs_names).index
        return [(p.compiled(len(model.times)), index(a), index(b)) for p in self.probes for a, b in p.reads]

    def check_finite(self, simulated: Array) -> None:
        if np.isfinite(simulated).all():
            return
        bad = ~np.isfinite(simulated)
        probe = int(np.argmax(bad.any(axis=0)))
        values = simulated[bad[:, probe], probe]
        raise NumericalError(
            f"The probe '{self.names[probe]}' is not finite in {len(values)} of {len(bad)} simulations: "
            f"in one it is {values[0]}. Look for the log of 0 (try np.log1p), a series "
            "that dies out or explodes, or a correlation of a constant series; or leave this probe out."
        )


def bind_probes(model: Pomp, probes: Probes) -> ProbeSet:
    """Check the probes against the model's data, and name their values."""
    data = observed_set(model)
    kept, labels, own_names = [], [], []
    observed: list[float] = []
    entries = _entries(probes)
    for key, probe in entries:
        label = key or _label(probe)
        if isinstance(probe, BasicProbe):
            probe.check_names(list(model.obs_names), "an observable")
            probe.check_data(data)
            if probe.kind == "period":
                even_step(model, SPECTRUM_SLACK, repr(probe))
        [row], parts = _evaluate(probe, label, model, data, ONE_THREAD)
        if len(row) == 0:
            raise ModelError(f"The probe '{label}' gives no value for the data. Make it give at least one.")
        kept.append(ExpressionProbe(probe, label) if isinstance(probe, pl.Expr) else probe)
        labels.append(label)
        own_names.append(_value_names(key, label, parts, len(row)))
        observed.extend(row)
    names = _distinct(entries, own_names)
    for name, value in zip(names, observed, strict=True):
        if not np.isfinite(value):
            raise DataError(
                f"The probe '{name}' is not finite for the data: it is {value}. Look for missing values, the "
                "log of 0 (try np.log1p), or a lag as long as the series; or leave this probe out."
            )
    return ProbeSet(tuple(kept), tuple(labels), tuple(map(len, own_names)), names, np.array(observed))


def _entries(probes: Any) -> list[tuple[str | None, Any]]:
    if callable(probes) or isinstance(probes, pl.Expr | str) or not np.iterable(probes):
        probes = [probes]
    entries: list[tuple[Any, Any]]
    entries = list(probes.items()) if isinstance(probes, Mapping) else [(None, probe) for probe in probes]
    if not entries:
        raise ModelError("probes is empty. Give at least one, such as pp.probes.mean('y').")
    for key, probe in entries:
        if not isinstance(key, str | None):
            raise TypeError(f"The names in probes must be text, but one is {key!r}.")
        is_maker = getattr(probe, "__module__", None) == "pomprs.probes"
        if is_maker or not (callable(probe) or isinstance(probe, pl.Expr)):
            raise TypeError(
                "Each of the probes must be like pp.probes.mean('y'), a function of a frame or a polars "
                f"expression, but one is {probe!r}."
            )
    return entries


def _label(probe: Any) -> str:
    if isinstance(probe, BasicProbe):
        return probe.kind
    if isinstance(probe, pl.Expr):
        return probe.meta.output_name(raise_if_undetermined=False) or "probe"
    name = str(getattr(probe, "__name__", "probe"))
    return "probe" if name == "<lambda>" else name


def _value_names(key: str | None, label: str, own: list[str], size: int) -> list[str]:
    if own:
        return [f"{key}.{name}" if key else name for name in own]
    return [label] if size == 1 else [f"{label}{index + 1}" for index in range(size)]


def _distinct(entries: list[tuple[str | None, Any]], groups: list[list[str]]) -> tuple[str, ...]:
    """Names that clash gain their variable, if that tells them apart, and else a number."""
    owned = [(name, probe) for (_, probe), group in zip(entries, groups, strict=True) for name in group]
    readers: dict[str, set[tuple[str, ...]]] = {}
    for name, probe in owned:
        readers.setdefault(name, set()).add(probe.variables if isinstance(probe, BasicProbe) else ())
    names: dict[str, None] = {}
    for name, probe in owned:
        if len(readers[name]) > 1 and isinstance(probe, BasicProbe):
            name = ".".join([*probe.variables, name])
        unused, count = name, 1
        while unused in names:
            count += 1
            unused = f"{name}_{count}"
        names[unused] = None
    return tuple(names)


def _evaluate(
    probe: Any, label: str, model: Pomp, sets: DataSets, control: _core.Control
) -> tuple[Array | list[Array], list[str]]:
    """The values for each data set, and their own names if they have any."""
    if isinstance(probe, BasicProbe):
        return probe.values(sets, control), probe.names
    frame, length = stacked_frame(model, sets), len(model.times)
    if isinstance(probe, pl.Expr | ExpressionProbe):
        return _by_expression(probe if isinstance(probe, pl.Expr) else probe.expression, label, frame, length)
    rows, names = [], []
    for one_set in frame.iter_slices(length):
        try:
            value = probe(one_set)
        except Exception as error:
            error.add_note(
                f"This was raised by the probe '{label}', given a frame of {quoted(frame.columns)}."
            )
            raise
        if isinstance(value, pl.DataFrame) and value.height == 1 and value.width > 1:
            value = value.row(0, named=True)
        if isinstance(value, Mapping):
            names, value = list(map(str, value)), list(value.values())
        rows.append(np.ravel(number_array(f"The value of the probe '{label}'", value)))
    return rows, names


def _by_expression(
    expression: pl.Expr, label: str, frame: pl.DataFrame, length: int
) -> tuple[Array | list[Array], list[str]]:
    numbers = pl.Series(_SET, np.arange(frame.height) // length)
    try:
        table = frame.group_by(numbers, maintain_order=True).agg(expression).drop(_SET)
        columns = [_rows_of(column) for column in table]
    except pl.exceptions.PolarsError as error:
        raise ModelError(
            f"The probe '{label}' cannot be computed from the columns {quoted(frame.columns)}: "
            f"{str(error).splitlines()[0]}"
        ) from error
    if len(columns) == 1:
        return columns[0], []
    if not columns or any(not isinstance(rows, np.ndarray) or rows.shape[1] != 1 for rows in columns):
        raise ModelError(f"The probe '{label}' must give one column, or several columns of one value each.")
    return np.hstack(columns), table.columns


def _rows_of(column: pl.Series) -> Array | list[Array]:
    if not isinstance(column.dtype, pl.List):
        return column.cast(pl.Float64).to_numpy()[:, None]
    column = column.cast(pl.List(pl.Float64))
    if column.list.len().n_unique() > 1 or len(column[0]) == 0:
        return [row.to_numpy() for row in column]
    return column.list.to_array(len(column[0])).to_numpy()
