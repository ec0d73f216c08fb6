"""The data, and simulations of them, as matrices with a row for each data set."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import polars as pl

from pomprs.algorithms.call import Call
from pomprs.algorithms.simulate import run_paths
from pomprs.algorithms.summaries.series import Array
from pomprs.errors import DataError, ModelError, quoted
from pomprs.model.engine import Linked, Times
from pomprs.model.pomp import Pomp, checked_model

DataSets = Mapping[str, Array]
"""For each observable, its values by data set and then by time. NaN stands for a missing value."""


def simulable(model: Pomp, caller: str) -> Pomp:
    """The model, if it has data and can simulate the like."""
    engine = checked_model(model, caller)._engine
    engine.need_data(caller)
    engine.need("rinit", caller)
    engine.need(engine.process_name, caller)
    measurement(model, caller)
    return model


def measurement(model: Pomp, caller: str) -> Linked:
    rmeasure = model._engine.need("rmeasure", caller)
    if missing := [name for name in model.obs_names if name not in rmeasure.outputs]:
        raise ModelError(f"{caller} needs draws of {quoted(missing)}. Return them from rmeasure too.")
    return rmeasure


def observed_set(model: Pomp) -> dict[str, Array]:
    columns = np.ascontiguousarray(model._engine.data.T)
    return {name: column[None] for name, column in zip(model.obs_names, columns, strict=False)}


def simulated_sets(
    call: Call,
    model: Pomp,
    params: Array,
    *,
    seed: int,
    nsim: int = 1,
    copy_gaps: bool = False,
    times: Times | None = None,
) -> dict[str, Array]:
    """`nsim` data sets for each row of `params`, or for the one set that it is."""
    sets = run_paths(
        call,
        np.atleast_2d(params),
        seed=seed,
        repeats=nsim,
        times=times,
        dynamics=call.engine.process_name,
        keep_states=False,
        observe=measurement(model, call.name),
    )
    for name, [series] in observed_set(model).items() if copy_gaps else ():
        sets[name][:, np.isnan(series)] = np.nan
    return sets


def stacked_frame(model: Pomp, sets: DataSets) -> pl.DataFrame:
    """The data's table once for each data set, with that set's values as the observables."""
    count, length = next(iter(sets.values())).shape
    data = model.data if count == 1 else model.data[np.tile(np.arange(length), count)]
    return data.with_columns(pl.Series(name, rows.ravel(), nan_to_null=True) for name, rows in sets.items())


def even_step(model: Pomp, slack: float, who: str) -> float:
    """The mean step between the times, whose range may be the share `slack` of it."""
    if len(model.times) < 2:
        raise DataError(f"{who} needs a series, but the data have only one row.")
    steps = np.diff(model.times)
    step = float(steps.mean())
    if not (step > 0 and np.ptp(steps) <= slack * step):
        odd = int(np.argmax(np.abs(steps - np.median(steps))))
        raise DataError(
            f"{who} needs evenly spaced times, but these are uneven: the steps run from {steps.min():g} to "
            f"{steps.max():g}, and the one after {model._engine.axis.describe(model.times[odd])} is "
            f"{steps[odd]:g}. Pick an even stretch with model.window(), or use probes that ignore time."
        )
    return step
