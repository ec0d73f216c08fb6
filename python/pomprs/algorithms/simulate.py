"""Paths of the stochastic process, and of its skeleton."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pomprs import _core
from pomprs.algorithms.call import Call
from pomprs.algorithms.seeds import Seed, simulation_seed, stream_key
from pomprs.arguments import checked_options, positive_number, whole_number
from pomprs.errors import ModelError
from pomprs.memory import SURE_TO_FIT, require_memory
from pomprs.model.engine import Linked, Times, Tolerances
from pomprs.model.pomp import Pomp, checked_model
from pomprs.model.tables import is_table

Array = NDArray[np.float64]


def run_paths(
    call: Call,
    sets: Array,
    *,
    seed: int,
    repeats: int = 1,
    times: Times | None = None,
    dynamics: str = "rprocess",
    start: Array | None = None,
    keep_states: bool = True,
    observe: Linked | None = None,
    lenient: bool = False,
    tolerances: Tolerances | None = None,
) -> dict[str, Array]:
    """Each state kept and each output observed, as an array by path and then by time.

    There are `repeats` paths for each row of parameters in `sets`. `start` has the first states by path;
    without it they come from rinit. Progress counts one for each path and time.
    """
    engine = call.engine
    times = times or engine.own_times
    names = [*(engine.state_names if keep_states else ()), *(observe.outputs if observe else ())]
    count, states = len(sets) * repeats, len(engine.state_names)
    varying = (
        np.flatnonzero((sets != sets[0]).any(axis=0) & ~np.isnan(sets[0])).tolist() if len(sets) > 1 else []
    )
    size = 8.0 * count * (len(times.values) * (len(names) + 2) + 2 * (states + len(varying)))
    if size > SURE_TO_FIT:
        what = f"{count:,} paths of {len(times.values):,} times"
        require_memory(size, what, "Ask for fewer, or work in batches.")
    if start is None:
        engine.need("rinit", call.name)
    swarm = np.zeros((count, states + len(varying)))
    if start is not None:
        swarm[:, :states] = start
    if varying:
        swarm[:, states:] = np.repeat(sets[:, varying], repeats, axis=0)
    run = call.run(
        sets[0], times=times, dynamics=dynamics, varying=varying, lenient=lenient, tolerances=tolerances
    )
    paths = _core.simulate(
        run, swarm, start is None, keep_states, observe.native if observe else None, stream_key(seed)
    )
    return {name: path.reshape(count, -1) for name, path in zip(names, paths, strict=True)}


def paths_frame(
    paths: dict[str, Array], column: pl.Series, indices: Sequence[tuple[str, int]]
) -> pl.DataFrame:
    """`indices` has the name and length of each column that numbers the paths, slowest first."""
    rows = inner = len(column) * math.prod(length for _, length in indices)
    columns = []
    for name, length in indices:
        inner //= length
        columns.append(pl.Series(name, _spread(np.arange(length), inner, rows)))
    if rows > len(column):
        times = pl.Series(column.name, _spread(column.to_physical().to_numpy(), 1, rows))
        column = times.cast(column.dtype) if column.dtype.is_temporal() else times
    first, *others = *columns, column
    return first.to_frame().hstack(others + _value_columns(paths))


def _spread(values: NDArray[Any], each: int, rows: int) -> NDArray[Any]:
    """Each value `each` times, over and over until there are `rows`."""
    spread = np.empty(rows, values.dtype)
    spread.reshape(-1, len(values), each)[:] = values[:, None]
    return spread


def _value_columns(paths: dict[str, Array]) -> list[pl.Series]:
    # Turning NaN into null copies the column, so a long one is searched first.
    return [
        pl.Series(name, path.ravel(), nan_to_null=path.size < 1000 or math.isnan(path.min()))
        for name, path in paths.items()
    ]


def read_tolerances(rtol: float, atol: float, max_steps: int) -> Tolerances:
    if positive_number("rtol", rtol) < 1e-14:
        raise ModelError(f"rtol is {rtol}, which is finer than rounding allows. Give at least 1e-14.")
    return Tolerances(float(rtol), positive_number("atol", atol), whole_number("max_steps", max_steps))


@checked_options
def simulate(
    model: Pomp,
    *,
    nsim: int = 1,
    times: Any = None,
    t0: Any = None,
    params: Any = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> pl.DataFrame:
    """Draw paths of the hidden states, and observations of them.

    Parameters
    ----------
    model : Pomp
        One with a skeleton and no other process follows the skeleton.
    nsim : int
        The number of simulations, for each set of parameters.
    times, t0 : optional
        In place of the model's own.
    params : dict or frame, optional
        Changes to the parameters, or a frame with a set of them in each row.
    seed : int, SeedSequence or Generator, optional
        The result depends on this and the inputs alone.
    threads : int, optional
        By default, all cores.
    progress : bool, optional
        By default, a bar is shown for long work in a terminal or a notebook.

    Returns
    -------
    polars.DataFrame
        The columns `param_set` (the row of a frame of `params`), `sim` (from 0), the time, the states and the
        observables. An observation that was drawn as NaN is null.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.simulate(pp.examples.flu(), nsim=10, seed=1).columns
    ['sim', 'day', 'S', 'I', 'B', 'in_bed']
    """
    engine, nsim = checked_model(model, "simulate")._engine, whole_number("nsim", nsim)
    sets, timeline = engine.params.sets(model._values, params)[0], engine.other_times(times, t0)
    with Call(
        "simulate", model, threads=threads, progress=progress, total=len(sets) * nsim * len(timeline.values)
    ) as call:
        observe = engine.need("rmeasure", "simulate") if engine.has("rmeasure") else None
        if observe is None and (engine.has("dmeasure") or engine.has("emeasure")):
            call.warnings.append(
                "The model has no rmeasure, so only its states were simulated. Give it measure= or rmeasure=."
            )
        paths = run_paths(
            call,
            sets,
            seed=simulation_seed(seed),
            repeats=nsim,
            times=timeline,
            dynamics=engine.process_name,
            observe=observe,
        )
    indices = [("param_set", len(sets))] if is_table(params) else []
    if nsim == 1 and not indices:
        return timeline.one_path.hstack(_value_columns(paths))
    return paths_frame(paths, timeline.column, [*indices, ("sim", nsim)])


@checked_options
def trajectory(
    model: Pomp,
    *,
    times: Any = None,
    t0: Any = None,
    params: Any = None,
    rtol: float = Tolerances.rtol,
    atol: float = Tolerances.atol,
    max_steps: int = Tolerances.max_steps,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> pl.DataFrame:
    """Follow the deterministic skeleton from the initial state.

    A vector field is solved by the method of Dormand and Prince (1980) or, once it proves stiff, by
    extrapolation of the linearly implicit Euler method (Deuflhard 1985). Each set of parameters has steps of
    its own, and none crosses an observation, a pulse or a knot of the covariates.

    Parameters
    ----------
    model : Pomp
    times, t0, params, threads, progress : optional
        As for `simulate`.
    rtol, atol : float
        Each step's error in each state is kept below ``atol + rtol * abs(state)``.
    max_steps : int
        The most steps to try between two times.
    seed : optional
        It matters only if rinit or a pulse is random.

    Returns
    -------
    polars.DataFrame
        The columns `param_set` (for a frame of `params`), the time and the states.

    Raises
    ------
    NumericalError
        If a path cannot be finished.

    Examples
    --------
    >>> import pomprs as pp
    >>> decay = pp.vectorfield(lambda x, k: dict(x=-k * x))
    >>> model = pp.Pomp(times=[1, 2], t0=0, params=dict(x_0=1, k=0.5), skeleton=decay)
    >>> pp.trajectory(model)["x"].round(4).to_list()
    [0.6065, 0.3679]
    """
    engine, tolerances = checked_model(model, "trajectory")._engine, read_tolerances(rtol, atol, max_steps)
    sets, timeline = engine.params.sets(model._values, params)[0], engine.other_times(times, t0)
    with Call(
        "trajectory", model, threads=threads, progress=progress, total=len(sets) * len(timeline.values)
    ) as call:
        paths = run_paths(
            call, sets, seed=simulation_seed(seed), times=timeline, dynamics="skeleton", tolerances=tolerances
        )
    return paths_frame(paths, timeline.column, [("param_set", len(sets))] * is_table(params))
