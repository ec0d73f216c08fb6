"""What all objective functions share."""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from pomprs.arguments import name_list, number_array, real_number, whole_number
from pomprs.errors import ModelError, NumericalError, quoted, warn
from pomprs.model.pomp import Pomp, checked_model
from pomprs.model.scale import EstimationScale
from pomprs.model.tables import as_frame

Array = NDArray[np.float64]

# The table of a fit can be given back as parameter sets, with these columns still in it.
NOTES = ("start", "converged", "evaluations", "message")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Objective(ABC):
    """A function to minimise, of the estimated parameters on the estimation scale.

    It is a plain callable that SciPy's optimisers take as it is, and it keeps no state between calls.
    A point at which the model cannot be evaluated has the value infinity, or `fail_value` if that is set.
    """

    model: Pomp
    est: tuple[str, ...]
    fail_value: float | None
    threads: int | None

    rough: ClassVar[bool] = False
    """Whether it is built from simulations, so that its derivatives mean nothing."""
    likelihood: ClassVar[bool] = True
    """Whether `loglik` turns its values into log likelihoods."""
    deterministic: ClassVar[bool] = False
    """Whether it takes the skeleton's trajectory for the process."""

    def __post_init__(self) -> None:
        self.model._engine.need_data("An objective")
        self.scale.check(self.model._values)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @abstractmethod
    def _values(self, sets: Array) -> Array:
        """The objective at each row of all the parameters, on the natural scale.

        A failed point gives NaN, or raises a `NumericalError`.
        """

    def _raise_fault(self, params: Array) -> None:
        """Raise the model's own `NumericalError` at one row of parameters, if `_values` would hide it."""
        return

    def cautions(self, params: Array) -> list[str]:
        """What a user should be told about a fit that ends at these parameters."""
        return []

    @cached_property
    def scale(self) -> EstimationScale:
        return EstimationScale(self.model, self.est)

    @property
    def x0(self) -> Array:
        """The model's own parameters, as an argument."""
        return self.scale.to_est(self.model._values)

    @cached_property
    def observations(self) -> int:
        """The number of data values that are not missing."""
        return int((~np.isnan(self.model._engine.data[:, : len(self.model.obs_names)])).sum())

    @property
    def free_parameters(self) -> int:
        """The number of parameters for which AIC and BIC charge."""
        return len(self.x0)

    def loglik(self, value: float) -> float:
        """The log likelihood that a value of the objective stands for."""
        return -value

    def value_per_loglik(self, value: float) -> float:
        """The change in the objective, near `value`, that one unit of log likelihood is worth."""
        return 1.0

    def unit(self, value: float) -> float:
        """The scale on which a search measures changes near `value`."""
        return self.value_per_loglik(value)

    def __call__(self, x: ArrayLike = ()) -> float:
        value = float(self.raw(self._point(x))[0])
        return self.fail_value if value == math.inf and self.fail_value is not None else value

    def batch(self, points: ArrayLike) -> Array:
        """The objective at each row of a matrix of arguments, evaluated in parallel."""
        return self._with_fail_value(self.raw(self._points(points)))

    def params_at(self, x: ArrayLike) -> dict[str, Any]:
        """All the parameters, on the natural scale, that an argument stands for."""
        return self.model._with_values(self.scale.from_est(self._point(x))[0]).params

    def evaluate(self, frame: pl.DataFrame | Mapping[str, ArrayLike]) -> pl.DataFrame:
        """The frame with an `objective` column added, evaluated in parallel.

        Each row is a set of parameters on the natural scale. Any parameter may have a column, estimated
        or not; those without one keep the model's values.
        """
        table, sets = self.parameter_sets(frame)
        values = self._isolated(sets)
        failed = np.flatnonzero(np.isnan(values))
        if len(failed) and self.fail_value is None:
            warn(
                f"The objective failed at {len(failed)} of {len(sets)} rows, and is infinity there. "
                f"At row {failed[0]}: {self.failure(sets[failed[0]])}"
            )
        values = self._with_fail_value(np.where(np.isfinite(values), values, np.inf))
        return table.with_columns(objective=values)

    def parameter_sets(self, frame: Any) -> tuple[pl.DataFrame, Array]:
        """A user's table as a frame, and as rows of all the parameters."""
        if isinstance(frame, Mapping) and self._is_one_set(frame):
            frame = [frame]
        if isinstance(frame, Sequence) and all(isinstance(row, Mapping) for row in frame):
            names = dict.fromkeys(name for row in frame for name in row)
            frame = {name: [_cell(name, row.get(name)) for row in frame] for name in names}
        table, layout = as_frame(frame, "The table of parameters"), self.model._engine.params
        if table.is_empty():
            return table, np.empty((0, len(layout.names)))
        return table, layout.sets(
            self.model._values, table.drop(set(NOTES) - set(layout.names), strict=False)
        )[0]

    def _is_one_set(self, values: Mapping[str, Any]) -> bool:
        """Whether a dict has a value for each parameter, which may be a vector, rather than a column."""
        shapes = {name: variable.shape for name, variable in self.model._engine.blueprint.params.items()}
        given = {name: value for name, value in values.items() if name in shapes or name not in NOTES}
        return all(number_array(f"'{name}'", x).shape == shapes.get(name, ()) for name, x in given.items())

    def raw(self, points: Array) -> Array:
        """Like `batch`, but with no checks, and with infinity at failed points whatever `fail_value` is."""
        sets = self.scale.from_est(points)
        if math.isnan(sets.min(initial=0.0)):
            usable, values = ~np.isnan(sets[:, self.scale.positions]).any(axis=1), np.full(len(sets), np.inf)
            values[usable] = self._isolated(sets[usable])
        else:
            values = self._isolated(sets)
        return np.where(np.isfinite(values), values, np.inf)

    def failure(self, params: Array) -> str:
        """Why the objective is not finite at one row of all the parameters."""
        try:
            self._raise_fault(params)
            value = self._values(params[None])[0]
        except NumericalError as error:
            return str(error)
        if value == np.inf and self.likelihood:
            return "The data are impossible there: the likelihood is 0."
        return f"The objective is {value} there."

    def _isolated(self, sets: Array) -> Array:
        """`_values`, with an error in one row kept from spoiling the others."""
        if len(sets) == 0:
            return np.empty(0)
        try:
            return np.asarray(self._values(sets), dtype=float)
        except NumericalError:
            if len(sets) == 1:
                return np.array([np.nan])
        return np.concatenate([self._isolated(half) for half in np.array_split(sets, 2)])

    def _with_fail_value(self, values: Array) -> Array:
        return values if self.fail_value is None else np.where(values == np.inf, self.fail_value, values)

    def _point(self, x: ArrayLike) -> Array:
        if isinstance(x, Mapping | pl.DataFrame):
            raise TypeError(
                "An objective takes an array on the estimation scale, like its x0. "
                "For parameters by name, on the natural scale, use its evaluate()."
            )
        return self._points(np.atleast_1d(number_array("An objective's argument", x))[None])

    def _points(self, points: ArrayLike) -> Array:
        matrix, names = number_array("An objective's argument", points), self.scale.coordinates
        if matrix.ndim != 2 or matrix.shape[1] != len(names):
            raise ModelError(
                f"A point of this objective has {len(names)} values ({quoted(names)}), but one of shape "
                f"{matrix.shape[1:]} was given. Start from its x0, or give a matrix of points to its batch()."
            )
        return matrix

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {quoted(self.est)}>"


def _cell(name: str, value: Any) -> Any:
    return value if name in NOTES or value is None else number_array(f"'{name}'", value).tolist()


def objective_fields(
    model: Pomp,
    est: str | Iterable[str] | None,
    params: Mapping[str, Any] | None,
    fail_value: float | None,
    threads: int | None,
) -> dict[str, Any]:
    """The checked options that every `Objective` takes, with `params` merged into the model."""
    checked_model(model, "An objective")
    if fail_value is not None and math.isnan(fail_value := real_number("fail_value", fail_value)):
        fail_value = None
    return {
        "model": model if params is None else model.with_params(params),
        "est": tuple(name_list("est", est)),
        "fail_value": fail_value,
        "threads": None if threads is None else whole_number("threads", threads),
    }
