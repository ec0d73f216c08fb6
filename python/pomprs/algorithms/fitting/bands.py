"""Predictive bands from a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from pomprs.algorithms.call import Call
from pomprs.algorithms.seeds import child_seed
from pomprs.algorithms.simulate import run_paths
from pomprs.algorithms.trajectory_matching import SquaresObjective
from pomprs.errors import ModelError

if TYPE_CHECKING:
    from pomprs.algorithms.fitting.result import FitResult


def predictive_bands(
    fit: FitResult,
    times: Any,
    nsim: int,
    levels: Sequence[float],
    uncertainty: bool,
    seed: int,
    threads: int | None,
) -> pl.DataFrame:
    """Summaries of simulations: the observables, if the model can give them, and then the states."""
    model, engine = fit.model, fit.model._engine
    draws = fit.sample_params(nsim, seed=child_seed(seed, "params")) if uncertainty else None
    if uncertainty and draws is None:
        raise ModelError(f"This fit has no covariance from which to draw parameters. {fit.message}")
    sets, timeline = engine.params.sets(model._values, draws)[0], engine.other_times(times)
    squares = fit.objective if isinstance(fit.objective, SquaresObjective) else None
    function = "emeasure" if squares else "rmeasure"
    with Call("predict", model, threads=threads) as call:
        paths = run_paths(
            call,
            sets,
            seed=seed,
            repeats=nsim // len(sets),
            times=timeline,
            dynamics="skeleton" if squares else engine.process_name,
            observe=engine.need(function, "predict") if engine.has(function) else None,
        )
    observed = [name for name in engine.obs_names if name in paths]
    if squares:
        rng = np.random.default_rng(child_seed(seed, "errors"))
        paths |= {name: squares.with_errors(paths[name], fit.value, rng) for name in observed}
    columns = {}
    for name in (*observed, *engine.state_names):
        # An rmeasure may give nulls.
        values = np.ma.masked_invalid(paths[name])
        ordered, counts = np.sort(paths[name], axis=0), values.count(axis=0)
        columns[f"{name}_mean"] = np.ma.filled(values.mean(axis=0), np.nan)
        columns[f"{name}_sd"] = np.ma.filled(values.std(axis=0, ddof=1), np.nan)
        for level in levels:
            ranks = np.maximum(np.ceil(level * counts).astype(int) - 1, 0)
            columns[f"{name}_q{level:g}"] = ordered[ranks, np.arange(len(ranks))]
    return pl.DataFrame(columns).fill_nan(None).insert_column(0, timeline.column)
