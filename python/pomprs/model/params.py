"""Parameter values, between users' dicts and frames and the engine's flat vectors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pomprs.arguments import number_array
from pomprs.errors import ModelError
from pomprs.model.tables import as_frame, as_matrix, as_values_by_name, is_table
from pomprs.model.variables import (
    Labels,
    Variable,
    Variables,
    element_names,
    group_elements,
    make_variable,
    require_room_for,
    resolve,
)

Vector = NDArray[np.float64]

# A table of results can be given back as parameter sets, with these columns still in it.
_RESULT_COLUMNS = frozenset(
    {
        "sim",
        "param_set",
        "chain",
        "iteration",
        "loglik",
        "loglik_se",
        "objective",
        "slice",
        "start",
        "iterations",
        "reason",
    }
)


class Checked(NamedTuple):
    """A model's own value, in which NaN stands for none."""

    values: Any


def as_mapping(params: Any) -> Mapping[str, Any]:
    """One set of values, from a dict or from a row of a table."""
    if (row := as_values_by_name(params)) is not params:
        params = {name: value for name, value in row.items() if name not in _RESULT_COLUMNS}
    if is_table(params):
        frame = as_frame(params, "params")
        if frame.height != 1:
            raise ModelError(
                f"params has {frame.height} rows, but one set of values is needed here. Pick a row."
            )
        return {
            name: value for name, value in frame.row(0, named=True).items() if name not in _RESULT_COLUMNS
        }
    if not isinstance(params, Mapping) or not all(isinstance(name, str) for name in params):
        raise TypeError(f"params must be a dict of values by name, but is {params!r:.80}.")
    return params


def _number(name: str, value: Any) -> Vector:
    try:
        array = number_array(f"The parameter '{name}'", value)
    except TypeError as error:
        raise ModelError(f"{error} Anything else belongs in userdata.") from None
    require_room_for(f"The parameter '{name}'", array.shape)
    if np.isnan(array).any():
        raise ModelError(f"The parameter '{name}' is {value}. Give it a number.")
    return array.copy()


def _declared(name: str, value: Any) -> Vector:
    if isinstance(value, Checked):
        return np.asarray(value.values)
    return np.array(np.nan) if value is None else _number(name, value)


def declare(params: Any, labels: Labels) -> tuple[dict[str, Variable], dict[str, Vector]]:
    """The variables and their flat values. None declares a scalar whose value comes later."""
    params = as_mapping(params)
    variables, values = {}, {}
    for name, (variable, given) in group_elements(list(params), labels).items():
        arrays = [_declared(key, params[key]) for key in given]
        if variable.shape and any(array.ndim for array in arrays):
            raise ModelError(f"Each element of the parameter '{name}' must be one number.")
        variables[name] = variable if variable.shape else make_variable(name, arrays[0].shape, labels)
        values[name] = np.concatenate([array.ravel() for array in arrays])
    return variables, values


class ParamLayout:
    """The order of a model's parameters, element by element."""

    def __init__(self, variables: Variables) -> None:
        self.variables, self.names = variables, element_names(variables)
        self.position = {name: index for index, name in enumerate(self.names)}

    def merged(self, values: Vector, params: Any) -> Vector:
        """A copy of `values` with the changes in `params`, if there are any."""
        if params is None:
            return values
        values = values.copy()
        for name, value in (params if type(params) is dict else as_mapping(params)).items():
            is_plain = isinstance(value, float) or (type(value) is int and abs(value) < 2**53)
            if is_plain and value == value and name in self.position:
                values[self.position[name]] = value
                continue
            variable, array = (
                resolve(self.variables, name, "a parameter of the model", "params"),
                _declared(name, value),
            )
            if array.shape != variable.shape and value is not None:
                raise ModelError(
                    f"The parameter '{name}' has the shape {variable.shape}, but is given the shape "
                    f"{array.shape}. Give several sets of values as a frame, and change a shape with "
                    "model.replace(params=...)."
                )
            first = self.position[variable.elements[0]]
            values[first : first + len(variable.elements)] = array.ravel()
        return values

    def sets(self, values: Vector, params: Any) -> tuple[Vector, list[int]]:
        """A row for each set in a frame (or one row for a dict), and the positions that the frame gives."""
        if not is_table(params):
            return self.merged(values, params)[None], []
        frame = as_frame(params, "params")
        if frame.is_empty():
            raise ModelError("params is an empty frame. Give it a row for each set of values.")
        given = [name for name in frame.columns if name in self.position or name not in _RESULT_COLUMNS]
        positions = []
        for name in given:
            variable = resolve(self.variables, name, "a parameter of the model", "params")
            if variable.shape:
                raise ModelError(
                    f"The parameter '{name}' has the shape {variable.shape}. Give it a column for each "
                    "element."
                )
            positions.append(self.position[variable.name])
        matrix = as_matrix(frame, given, "params")
        if len(gaps := np.argwhere(np.isnan(matrix))):
            raise ModelError(
                f"The parameter '{given[gaps[0, 1]]}' has no value in row {gaps[0, 0]} of params (counting "
                "from 0)."
            )
        sets = np.tile(values, (frame.height, 1))
        sets[:, positions] = matrix
        return sets, sorted(set(positions))

    def frame(self, sets: Vector) -> pl.DataFrame:
        return pl.DataFrame({name: sets[:, index] for index, name in enumerate(self.names)})
