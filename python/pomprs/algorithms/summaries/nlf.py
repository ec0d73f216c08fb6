"""Nonlinear forecasting: how well rules that are learnt from one long simulation forecast the data."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pomprs import _core
from pomprs.algorithms.call import Call
from pomprs.algorithms.objective import objective_fields
from pomprs.algorithms.seeds import Seed, resolve_seed
from pomprs.algorithms.summaries.objective import SimulatedObjective
from pomprs.algorithms.summaries.series import (
    Array,
    StoredTransform,
    Transform,
    checked_transform,
    transformed,
    whole_numbers,
)
from pomprs.algorithms.summaries.simulations import (
    DataSets,
    even_step,
    observed_set,
    simulable,
    simulated_sets,
)
from pomprs.arguments import checked_options, flag, positive_number, whole_number
from pomprs.errors import DataError, ModelError, NumericalError, quoted
from pomprs.memory import require_memory
from pomprs.model.engine import Times
from pomprs.model.pomp import Pomp

_STEP_SLACK = 0.001


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class NlfObjective(SimulatedObjective):
    """Minus the log quasi-likelihood of nonlinear forecasting. Made by `nlf_objfun`."""

    times: Array
    data: Array
    """Transformed, with a row for each observable."""
    transform_data: StoredTransform
    forecaster: dict[str, Any]

    caller: ClassVar[str] = "nlf_objfun"

    @cached_property
    def _timeline(self) -> Times:
        return self.model._engine.other_times(self.times)

    def _value(self, call: Call, params: Array) -> float:
        sets = simulated_sets(call, self.model, params, seed=self.seed, times=self._timeline)
        series = _by_observable(sets, self.transform_data)
        if not np.isfinite(series).all():
            row, column = np.argwhere(~np.isfinite(series))[0]
            raise NumericalError(
                f"The simulated '{self.model.obs_names[row]}' is not finite, before or after transform_data, "
                f"at {call.engine.axis.describe(self.times[column])}. Try other parameters."
            )
        pairs = (self.times, series.ravel()), (np.array(self.model.times), self.data.ravel())
        return -_core.nlf_loglik(call.control, self.forecaster, *pairs)


def _by_observable(sets: DataSets, transform: StoredTransform) -> Array:
    rows = np.vstack(list(sets.values()))
    series = transformed(rows.T, transform, "transform_data").T
    if series.shape != rows.shape:
        raise ModelError(
            f"transform_data must give {len(rows)} values at each time: one for each observable."
        )
    return np.ascontiguousarray(series)


def _scored_data(model: Pomp, transform: StoredTransform, lags: tuple[int, ...]) -> Array:
    observed = observed_set(model)
    data, is_there = _by_observable(observed, transform), ~np.isnan(np.vstack(list(observed.values())))
    seen = np.asarray(is_there.all(axis=0))
    for row, column in np.argwhere(seen & ~np.isfinite(data))[:1]:
        raise DataError(
            f"The data's '{model.obs_names[row]}' is {data[row, column]} after transform_data, at "
            f"{model._engine.axis.describe(model.times[column])}. For the log of 0, try np.log1p."
        )
    if max(lags) >= len(seen):
        raise ModelError(f"lags has {max(lags)}, but the data have only {len(seen)} rows. Use shorter lags.")
    if not np.all([seen[max(lags) - lag : len(seen) - lag] for lag in (0, *lags)], axis=0).any():
        raise DataError("No row of the data is there together with all its lags. Use fewer or shorter lags.")
    return np.where(seen, data, np.nan)


def _simulated_times(model: Pomp, ti: Any, tf: Any, columns: int) -> Array:
    axis, step = model._engine.axis, even_step(model, _STEP_SLACK, "nlf_objfun")
    first, last = axis.number(ti, "ti"), axis.number(tf, "tf")
    if not model.t0 <= first < last:
        raise ModelError(
            f"nlf_objfun needs t0 <= ti < tf, but these are {model.t0:g}, {first:g} and {last:g}."
        )
    steps = (last - first) / step
    require_memory(
        8 * steps * (columns + 8), f"A series from ti to tf, of {steps:.3g} times,", "Lower tf or nrbf."
    )
    return first + step * np.arange(math.floor(steps + 1e-9) + 1)


@checked_options
def nlf_objfun(
    model: Pomp,
    *,
    lags: ArrayLike,
    ti: Any,
    tf: Any,
    est: str | Iterable[str] | None = None,
    nrbf: int = 4,
    period: float | None = None,
    tensor: bool = True,
    periodic: bool = True,
    transform_data: Transform = None,
    fail_value: float | None = None,
    params: Any = None,
    seed: Seed = None,
    threads: int | None = None,
) -> NlfObjective:
    """Minus the log quasi-likelihood of nonlinear forecasting, a function of `est` on the estimation scale.

    In one long simulation, each observable is regressed on radial basis functions of earlier values.
    The errors of these forecasts on the data are then scored as normal. Rows of the data that have a gap, or
    whose lags have one, are left out. Every call reuses the same random numbers.

    Parameters
    ----------
    model : Pomp
        It must have evenly spaced times and no covariates.
    lags : list of int
        Which earlier observations to forecast from.
    ti, tf : float or date
        The simulation starts at `t0`, and is observed from `ti` to `tf` with the data's step.
    nrbf : int
        The number of basis functions for each observable and lag: 4 or more.
    period : float, optional
        That of a season, in units of time, on which the forecasts then also depend.
    tensor : bool
        Whether the season changes every coefficient, or only the intercept.
    periodic : bool
        The seasonal functions wrap round the period, and do not depend on the unit of time. False gives
        pomp's, which lie from -0.1 units of time to 1.1 periods, and serves only to repeat its figures.
    transform_data : function, optional
        It acts first, on the array of the observables at each time.
    est, fail_value, params, seed, threads
        As for `probe_objfun`.

    References
    ----------
    Kendall, Ellner, McCauley, Wood, Briggs, Murdoch and Turchin (2005), *Ecological Monographs* 75: 259.

    Examples
    --------
    >>> import pomprs as pp
    >>> objective = pp.nlf_objfun(pp.examples.ricker(), lags=[1, 2], ti=100, tf=2000, est=["phi"], seed=1)
    >>> objective(objective.x0) < objective(objective.x0 - 1)
    True
    """
    fields = objective_fields(simulable(model, "nlf_objfun"), est, params, fail_value, threads)
    engine = model._engine
    if outside := [*engine.covariate_names, *engine.data_names[len(engine.obs_names) :]]:
        raise ModelError(
            f"nlf_objfun simulates far beyond the data, so it cannot take covariates, and this model reads "
            f"{quoted(outside)}. Write a season as a function of t and give period=, or use probe_objfun."
        )
    lags, nrbf = tuple(dict.fromkeys(whole_numbers("lags", lags))), whole_number("nrbf", nrbf, least=4)
    period, tensor = None if period is None else positive_number("period", period), flag("tensor", tensor)
    transform = checked_transform("transform_data", transform_data)
    data = _scored_data(model, transform, lags)

    def predictors(observables: int) -> int:
        plain = nrbf * len(lags) * observables
        return plain if period is None else plain * nrbf if tensor else plain + nrbf

    count = predictors(len(data))
    times, cautions = _simulated_times(model, ti, tf, count), []
    shortage = f"From ti to tf there are {len(times)} times, to fit {count} predictors."
    if len(times) < (least := max(10 * predictors(1), 2 * count + max(lags))):
        raise ModelError(
            f"{shortage} That is too few. Raise tf, for at least {least} and better {30 * count}."
        )
    if len(times) < 30 * count:
        cautions.append(f"{shortage} The forecasts will be noisy. Raise tf, for {30 * count} or more.")
    if fields["fail_value"] is not None and fields["fail_value"] < 1000:
        cautions.append("fail_value is below 1000, so a search may prefer points that fail. Raise it.")
    objective = NlfObjective(
        **fields,
        times=times,
        data=data,
        transform_data=transform,
        forecaster=dict(
            names=model.obs_names,
            lags=lags,
            nrbf=nrbf,
            period=period,
            tensor=tensor,
            periodic=flag("periodic", periodic),
        ),
        seed=resolve_seed(seed),
    )
    objective._try_start(*cautions)
    return objective
