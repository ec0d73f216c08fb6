"""Rows of states, data, times and parameters that users hand to a single component."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pomprs.arguments import number_array
from pomprs.errors import ModelError, quoted, suggest
from pomprs.model.pomp import Pomp
from pomprs.model.tables import as_frame, as_matrix, as_series
from pomprs.model.variables import Variables, element_names, find

Array = NDArray[np.float64]


def read_rows(table: Any, variables: Variables, what: str) -> pl.DataFrame:
    """A frame with a column for each element. In a dict, a value without a leading axis serves every row."""
    if isinstance(table, Mapping):
        columns: dict[str, Any] = {}
        for name, value in table.items():
            variable = find(variables, str(name))
            if variable is None:
                is_column = np.iterable(value) and not isinstance(value, str)
                columns[name] = as_series(str(name), value if is_column else [value])
                continue
            array = number_array(f"In {what}, '{name}'", np.nan if value is None else value)
            if variable.shape not in (array.shape, array.shape[1:]):
                raise ModelError(
                    f"In {what}, '{name}' has the shape {array.shape}, but needs {variable.shape} for each "
                    "row."
                )
            columns |= zip(variable.elements, array.reshape(-1, len(variable.elements)).T, strict=True)
        rows = common_length({f"'{name}' in {what}": len(column) for name, column in columns.items()})
        table = {name: column[np.arange(rows) % len(column)] for name, column in columns.items()}
    frame = as_frame(table, what)
    frame = frame.rename(
        {name: found.name for name in frame.columns if (found := find(variables, name)) and not found.shape}
    )
    if missing := [name for name in element_names(variables) if name not in frame.columns]:
        raise ModelError(
            f"{what} has no value for {quoted(missing)}.{suggest(missing[0], frame.columns)} It has: "
            f"{quoted(frame.columns)}."
        )
    if frame.is_empty() and variables:
        raise ModelError(f"{what} has no rows.")
    return frame


def state_matrix(frame: pl.DataFrame, names: list[str], what: str) -> Array:
    matrix = as_matrix(frame, names, what)
    if len(gaps := np.argwhere(np.isnan(matrix))):
        raise ModelError(
            f"{what} has no value for the state '{names[gaps[0, 1]]}' in row {gaps[0, 0]} (counting from 0)."
        )
    return matrix


def common_length(lengths: Mapping[str, int]) -> int:
    """The fewer rows are recycled, so the most must be a multiple of each."""
    most = max(lengths.values(), default=1)
    if any(not length or most % length for length in lengths.values()):
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ModelError(f"The numbers of rows do not match: {found}. Give each the same number, or one.")
    return most


class Rows:
    """The values of every variable, by element, for each row of `x`."""

    def __init__(self, model: Pomp, x: Any, times: Any, params: Any, y: Any = None) -> None:
        engine = model._engine
        states = read_rows(x, engine.blueprint.states, "x")
        if times is None:
            times = states[engine.axis.name] if engine.axis.name in states.columns else model._column
        instants = engine.axis.numbers(times, "times")
        sets = engine.params.sets(model._values, params)[0]
        engine.check_values(sets)
        if len(sets) > 1 and "param_set" in states.columns:
            chosen = as_matrix(states, ["param_set"], "x")[:, 0]
            if not np.isin(chosen, np.arange(len(sets))).all():
                raise ModelError(
                    f"The column param_set of x must number the {len(sets)} rows of params, from 0."
                )
            sets = sets[chosen.astype(int)]
        data = None if y is None else read_rows(y, engine.blueprint.observables, "y")
        lengths = {"x": max(states.height, 1), "times": len(instants), "params": len(sets)}
        self.count = common_length(lengths | ({} if data is None else {"y": data.height}))

        self.times = np.resize(instants, self.count)
        self.keys = pl.DataFrame(
            [states[name] for name in ("param_set", "sim") if name in states and states.height == self.count]
        )
        matrices = [
            (engine.params.names, sets),
            (engine.state_names, state_matrix(states, engine.state_names, "x")),
        ]
        matrices.append((engine.data_names, engine.data_at(instants)))
        if data is not None:
            given = [name for name in engine.data_names if name in data.columns]
            matrices.append((given, as_matrix(data, given, "y")))
        self.values: dict[str, Array] = {"t": self.times}
        for names, matrix in matrices:
            self.values |= {
                name: np.resize(column, self.count) for name, column in zip(names, matrix.T, strict=True)
            }
        self._axis = engine.axis

    def frame(self, outputs: Mapping[str, Array]) -> pl.DataFrame:
        values = (pl.Series(name, column, nan_to_null=True) for name, column in outputs.items())
        return pl.DataFrame([*self.keys.get_columns(), self._axis.column(self.times), *values])
