"""Forecasts: simulations that start from the filtered states."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from pomprs.algorithms.bsmc2 import Bsmc2Result
from pomprs.algorithms.call import Call
from pomprs.algorithms.conditioning import (
    ParamSets,
    dynamics_of,
    filter_each,
    model_of,
    param_sets,
    particles_for,
    paths_table,
    unfiltered_dynamics,
)
from pomprs.algorithms.ensemble import EnsembleResult
from pomprs.algorithms.hmm.result import HmmResult
from pomprs.algorithms.horizon import long_count_warnings
from pomprs.algorithms.kalman import KalmanResult, linear_model
from pomprs.algorithms.pfilter import read_quantiles
from pomprs.algorithms.resampling import random_rows
from pomprs.algorithms.result import Result
from pomprs.algorithms.seeds import Seed, child_seed, resolve_seed, stream_key
from pomprs.algorithms.simulate import run_paths
from pomprs.arguments import checked_options, whole_number
from pomprs.errors import ModelError, quoted
from pomprs.memory import require_memory
from pomprs.model.engine import Engine, Linked, Times
from pomprs.model.pomp import Pomp
from pomprs.model.tables import is_table

Array = NDArray[np.float64]

# Calendar months and years are not quite equal steps.
_STEP_SLACK = 0.15


def _split_times(engine: Engine, times: Any, may_rewind: bool) -> tuple[Times, Times]:
    """The times of the data to condition on, and those to forecast. With `may_rewind`, the forecast may take
    over null rows at the end of the data."""
    first, past = engine.read_times(times)[1][0], engine.own_times
    kept = int(np.searchsorted(engine.times, first))
    if (
        may_rewind
        and 0 < kept < len(engine.times)
        and np.isnan(engine.data[kept:, : len(engine.obs_names)]).all()
    ):
        past = engine.other_times(past.column[:kept])
    last = past.values[-1]
    if first < last or (first == last and engine.blueprint.accumvars):
        raise ModelError(
            f"A forecast's times must come after the data, which end at {engine.axis.describe(last)}, but "
            f"times starts at {engine.axis.describe(first)}. To forecast from an earlier time, cut the data "
            "with model.window(end=...)."
        )
    return past, engine.other_times(times, last, continuing=True)


def _linear_paths(call: Call, result: KalmanResult, future: Times, nsim: int, seed: int) -> dict[str, Array]:
    engine = call.engine
    usual = np.median(np.diff(engine.times) if len(engine.times) > 1 else engine.times - engine.t0)
    with np.errstate(all="ignore"):
        gaps = np.diff(future.values, prepend=future.t0) / usual
        is_whole = (abs(gaps - np.rint(gaps)) < _STEP_SLACK) & (np.rint(gaps) >= 1)
    if not is_whole.all():
        raise ModelError(
            f"The Kalman filter's steps are {usual:g} apart, as its data are, and "
            f"{engine.axis.describe(future.values[is_whole.argmin()])} is not a whole number of them "
            "after the time before it. Give times that continue the data's."
        )
    steps, names = np.cumsum(np.rint(gaps)), [*result.state_names, *engine.obs_names]
    if len({"sim", *names}) <= len(names):
        raise ModelError("A state has the name of an observable or of the column 'sim'. Rename it in x0.")
    require_memory(
        16.0 * nsim * steps[-1] * len(names), f"{nsim:,} paths of {steps[-1]:,.0f} steps", "Ask for fewer."
    )
    start = {"x0": np.array(result.filter_mean.row(-1)[1:]), "P0": result.filter_cov[-1]}
    paths = linear_model({**result.settings, **start}).simulate(
        call.control, nsim, int(steps[-1]), stream_key(seed)
    )
    return {
        name: path.reshape(nsim, -1)[:, steps.astype(int) - 1]
        for name, path in zip(names, paths, strict=True)
    }


def _kept_starts(source: Bsmc2Result | EnsembleResult, nsim: int, seed: int) -> tuple[Array, ParamSets]:
    states, params = (
        (source.states, source.posterior) if isinstance(source, Bsmc2Result) else (source.members, None)
    )
    rows = random_rows(len(states), nsim, seed)
    sets = ParamSets(
        *source.model._engine.params.sets(source.model._values, None if params is None else params[rows])
    )
    return states.to_numpy()[rows], sets.take(np.arange(nsim) % len(sets.values))


def _grid_starts(source: HmmResult, nsim: int, seed: int) -> tuple[Array, ParamSets]:
    last = source.smoothed[-1].ravel()
    states = source.grid.values(np.random.default_rng(seed).choice(len(last), nsim, p=last / last.sum()))
    sets = ParamSets(np.tile(source.model._values, (nsim, 1)), [])
    return np.column_stack([states[name] for name in source.model.state_names]), sets


def _filtered_starts(
    call: Call, source: Any, sets: ParamSets, past: Times, particles: int | None, nsim: int, seed: int
) -> tuple[Array, ParamSets]:
    if dynamics := unfiltered_dynamics(call, source):
        sets = sets.take(np.arange(nsim) % len(sets.values))
        paths = run_paths(call, sets.values, seed=seed, times=past, dynamics=dynamics)
        return np.column_stack([path[:, -1] for path in paths.values()]), sets
    filters = len(sets.values)
    each, particles = -(-nsim // filters), particles_for(source, particles, nsim // filters)
    states, sets = filter_each(
        call, source, sets, times=past, filters=filters, particles=particles, final_states=each, seed=seed
    )
    rows = random_rows(len(states) * each, nsim, seed)
    return states[rows // each, rows % each], sets.take(rows // each)


def _measurement(call: Call, future: Times) -> Linked | None:
    """rmeasure, if the model has one and it can be used at these times."""
    engine = call.engine
    if not engine.has("rmeasure"):
        call.warnings.append(
            "The model has no rmeasure, so only its states were forecast. Give it measure= or rmeasure=."
        )
        return None
    rmeasure = engine.need("rmeasure", call.name)
    columns = [name for name in engine.data_names[len(engine.obs_names) :] if name in rmeasure.inputs]
    if columns and not engine.match_rows(future.values)[1].all():
        call.warnings.append(
            f"The measurement reads the column {quoted(columns)}, which has no values at these times, so "
            "only the states were forecast. Add rows to the data that give it, with null observables."
        )
        return None
    return rmeasure


@checked_options
def forecast(
    model: Pomp | Result,
    *,
    times: Any,
    nsim: int = 1000,
    quantiles: ArrayLike | None = None,
    particles: int | None = None,
    param_draws: int = 200,
    params: Any = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> pl.DataFrame:
    """Simulate the future, starting from the states that the data imply.

    Parameters
    ----------
    model : Pomp or result
        The result of a filter or of any fit. Those of `pmcmc`, `abc`, `bsmc2` and `fit` bring their
        parameters' uncertainty with them.
    times : sequence
        After the last observation.
    nsim : int
        The number of paths.
    quantiles : list of float, optional
        Return these quantiles at each time, in place of the paths.
    particles : int, optional
        In each filter. By default the most of 1000, the result's own number and the paths that it must start.
    param_draws : int
        The most sets of parameters to filter with. The paths are shared among them.
    params : dict or frame, optional
        Changes to the parameters, for the past and the future alike, or a frame of equally likely sets.
    seed, threads, progress : optional
        As for `simulate`.

    Returns
    -------
    polars.DataFrame
        The columns `sim`, the time, the states, the observables and any parameters that vary. With
        `quantiles`, the time, `quantile`, the states and the observables.

    Examples
    --------
    >>> import pomprs as pp
    >>> from pomprs import examples
    >>> first_week = examples.flu().window(end=7)
    >>> pp.forecast(first_week, times=[8, 9], quantiles=[0.05, 0.5, 0.95], seed=1).columns
    ['day', 'quantile', 'S', 'I', 'B', 'in_bed']
    """
    source, model, seed = model, model_of(model, "forecast"), resolve_seed(seed)
    engine, nsim = model._engine, whole_number("nsim", nsim)
    most_sets = min(nsim, whole_number("param_draws", param_draws))
    levels = None if quantiles is None else read_quantiles(quantiles)
    is_as_found = params is None and particles is None
    if isinstance(source, KalmanResult | EnsembleResult) and not is_as_found:
        raise ModelError(
            "This forecast starts where the filter ended, so it takes neither params nor particles. Run "
            "the filter again with them, or give the result's .model."
        )
    has_states = is_as_found and isinstance(source, KalmanResult | EnsembleResult | Bsmc2Result | HmmResult)
    past, future = _split_times(engine, times, may_rewind=not has_states)
    width = len(engine.state_names) + len(engine.obs_names) + 2
    size = 8.0 * nsim * (len(future.values) * width + 2 * len(engine.params.names))
    require_memory(size, f"nsim={nsim:,} paths of {len(future.values):,} times", "Ask for fewer.")

    start_seed = child_seed(seed, "start")
    filters = most_sets if is_table(params) or hasattr(source, "sample_params") else 1
    with Call(
        "forecast", model, threads=threads, progress=progress, total=filters * len(past.values)
    ) as call:
        if isinstance(source, KalmanResult):
            return paths_table(
                call, _linear_paths(call, source, future, nsim, seed), future.column, None, levels
            )
        call.warnings += long_count_warnings(engine, future.t0, future.values)
        if has_states and isinstance(source, EnsembleResult | Bsmc2Result):
            start, sets = _kept_starts(source, nsim, start_seed)
        elif has_states and isinstance(source, HmmResult):
            start, sets = _grid_starts(source, nsim, start_seed)
        else:
            sets = param_sets(call, source, model, params, most_sets, seed)
            start, sets = _filtered_starts(call, source, sets, past, particles, nsim, start_seed)
        dynamics, observe = dynamics_of(call, source), _measurement(call, future)
        paths = run_paths(
            call, sets.values, seed=seed, times=future, dynamics=dynamics, start=start, observe=observe
        )
        return paths_table(call, paths, future.column, sets, levels)
