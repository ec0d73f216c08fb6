"""Draws of the hidden path, given all the data."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from pomprs import _core
from pomprs.algorithms.call import Call
from pomprs.algorithms.conditioning import (
    ParamSets,
    dynamics_of,
    filter_each,
    impossible_data,
    model_of,
    param_sets,
    particles_for,
    paths_table,
    unfiltered_dynamics,
)
from pomprs.algorithms.hmm.result import HmmResult
from pomprs.algorithms.kalman import KalmanResult
from pomprs.algorithms.pfilter import read_quantiles, require_filter_memory
from pomprs.algorithms.result import Result
from pomprs.algorithms.seeds import Seed, resolve_seed, stream_key
from pomprs.algorithms.simulate import run_paths
from pomprs.arguments import checked_options, one_of, whole_number
from pomprs.errors import ModelError, quoted
from pomprs.memory import require_memory
from pomprs.model.pomp import Pomp

Array = NDArray[np.float64]

_FEWEST_DISTINCT = 10


def _obstacle(call: Call, source: Any, sets: ParamSets, is_asked_for: bool) -> str | None:
    """Why the paths cannot be sampled backwards, if they cannot."""
    engine = call.engine
    if not engine.has("dprocess") or dynamics_of(call, source) != "rprocess":
        return "the model lacks dprocess. Give it dprocess=, or a step that returns distributions"
    if len(sets.values) > 1:
        return "it takes one set of parameters. Give a fit's .model"
    # A density that reads dt may be exact over many steps, or only over one, and only its author knows.
    own = engine.blueprint.components.get("dprocess")
    spans_steps = is_asked_for and own is not None and "dt" in own.inputs
    found = _core.backward_obstacle(call.run(sets.values[0]), spans_steps)
    if found is not None:
        where = engine.axis.describe(engine.times[found[0]])
        if found[1] is None:
            return f"a pulse comes before {where}, and has no density"
        return f"{found[1]} steps lead to {where}, and the density covers one"
    step = engine.blueprint.components["rprocess"]
    bare = [name for name, family in step.families.items() if family == "Point"]
    if bare and "density" in step.parts:
        return f"the step gives {quoted(bare)} no distribution, and so has no density"
    return None


def _sample_backwards(call: Call, values: Array, particles: int, draws: int, seed: int) -> Array:
    """The paths by draw, time and state."""
    engine = call.engine
    states, times = len(engine.state_names), len(engine.times)
    require_filter_memory([particles], states, particles * times * (states + 1.0))
    engine.need("rinit", call.name)
    densities = engine.need("dmeasure", call.name).native, engine.need("dprocess", call.name).native
    paths, distinct, collapse = _core.backward_sample(
        call.run(values), *densities, particles, draws, stream_key(seed)
    )
    if collapse is not None:
        raise impossible_data(call, collapse)
    if min(distinct) < min(_FEWEST_DISTINCT, draws / 4):
        call.warnings.append(
            f"The {draws} paths pass through only {min(distinct)} particles at "
            f"{engine.axis.describe(engine.times[np.argmin(distinct)])}, so they understate the uncertainty. "
            'Use more particles, or method="ancestry".'
        )
    return paths.reshape(draws, times, states)


@checked_options
def smooth(
    model: Pomp | Result,
    *,
    particles: int | None = None,
    draws: int = 100,
    method: str = "auto",
    quantiles: ArrayLike | None = None,
    params: Any = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> pl.DataFrame:
    """Draw paths of the hidden states, given all the data.

    Parameters
    ----------
    model : Pomp or result
        A fit with parameter uncertainty gives each path its own parameters. The result of `hmm` gives exact
        draws on its grid, unless `particles`, `method` or `params` is given.
    particles : int, optional
        In each filter. By default 1000, or the result's own number if that is more.
    draws : int
        The number of paths.
    method : {"auto", "backward", "ancestry"}
        Backward sampling runs one filter, and needs a transition density from each observation to the next.
        Ancestry runs a filter for each path. "auto" samples backwards if there is one step to each
        observation. Across several, "backward" trusts a `dprocess` that reads `dt` to hold for any `dt`.
    quantiles : list of float, optional
        Return these quantiles at each time, in place of the paths.
    params : dict or frame, optional
        Changes to the parameters, or a frame of equally likely sets.
    seed, threads, progress : optional
        As for `simulate`.

    Returns
    -------
    polars.DataFrame
        The columns `sim`, the time, the states and any parameters that vary. With `quantiles`, the time,
        `quantile` and the states.

    References
    ----------
    Godsill, Doucet and West (2004), *J. Am. Stat. Assoc.* 99: 156-168. Jacob, Murray and Rubenthaler (2015),
    *Stat. Comput.* 25: 487-496.

    Examples
    --------
    >>> import pomprs as pp
    >>> from pomprs import examples
    >>> pp.smooth(examples.flu().window(end=7), particles=1000, draws=10, seed=1).shape
    (70, 5)
    """
    if isinstance(model, KalmanResult):
        raise TypeError(
            "The Kalman filter's result is already smoothed: read its .smooth_mean and .smooth_cov."
        )
    source, model, seed = model, model_of(model, "smooth"), resolve_seed(seed)
    method = one_of("method", method, ["auto", "backward", "ancestry"])
    is_as_found = params is None and particles is None and method == "auto"
    particles, draws = particles_for(source, particles), whole_number("draws", draws)
    levels = None if quantiles is None else read_quantiles(quantiles)
    engine, times = model._engine, len(model.times)
    size = 8.0 * draws * (3 * times * (len(engine.state_names) + 2) + 2 * len(engine.params.names))
    require_memory(size, f"{draws:,} draws of {times:,} times", "Ask for fewer.")

    with Call("smooth", model, threads=threads, progress=progress, total=draws * times) as call:
        if isinstance(source, HmmResult) and is_as_found:
            exact = source.sample_paths(draws, seed=seed)
            paths = {name: exact[name].to_numpy().reshape(draws, -1) for name in engine.state_names}
            return paths_table(call, paths, model._column, None, levels)
        sets = param_sets(call, source, model, params, draws, seed)
        obstacle = (
            "not asked for" if method == "ancestry" else _obstacle(call, source, sets, method == "backward")
        )
        if method == "backward" and obstacle:
            raise ModelError(
                f'smooth cannot sample backwards: {obstacle}. method="ancestry" has no such need.'
            )
        if dynamics := unfiltered_dynamics(call, source):
            sets = sets.take(np.arange(draws) % len(sets.values))
            paths = run_paths(call, sets.values, seed=seed, dynamics=dynamics)
            return paths_table(call, paths, model._column, sets, levels)
        if obstacle:
            options: dict[str, Any] = dict(filters=draws, particles=particles, final_states=None, seed=seed)
            found, sets = filter_each(call, source, sets, times=engine.own_times, **options)
            found = found[np.arange(draws) % len(found)]
        else:
            found = _sample_backwards(call, sets.values[0], particles, draws, seed)
        paths = {name: found[:, :, k] for k, name in enumerate(engine.state_names)}
        return paths_table(call, paths, model._column, sets.take(np.arange(draws) % len(sets.values)), levels)
