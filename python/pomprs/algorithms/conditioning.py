"""What `smooth` and `forecast` share: the parameters that a fit allows, and filters run with each set."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pomprs import _core
from pomprs.algorithms.bsmc2 import Bsmc2Result
from pomprs.algorithms.call import Call
from pomprs.algorithms.chance import random_jumps
from pomprs.algorithms.ensemble import EnsembleResult
from pomprs.algorithms.pfilter import require_filter_memory
from pomprs.algorithms.resampling import random_rows
from pomprs.algorithms.seeds import child_seed, stream_key
from pomprs.algorithms.simulate import paths_frame
from pomprs.arguments import whole_number
from pomprs.errors import ModelError, NumericalError, quoted
from pomprs.model.engine import Times
from pomprs.model.pomp import Pomp
from pomprs.model.tables import is_table
from pomprs.model.variables import resolve_elements

Array = NDArray[np.float64]

_LEAST_PARTICLES = 1000
_FEW_DRAWS = 10
_MOST_LOGLIK_SD = 2.0


@dataclass(frozen=True)
class ParamSets:
    """Equally likely parameter vectors, by row."""

    values: Array
    shown: list[int]
    """The positions of the parameters that are uncertain."""

    def take(self, rows: NDArray[np.intp]) -> ParamSets:
        return ParamSets(self.values[rows], self.shown)


def model_of(source: object, caller: str) -> Pomp:
    model = source if isinstance(source, Pomp) else getattr(source, "model", None)
    if not isinstance(model, Pomp):
        raise TypeError(
            f"{caller} needs a model, or the result of a filter or a fit, but got {type(source).__name__}."
        )
    model._engine.need_data(caller)
    return model


def param_sets(call: Call, source: Any, model: Pomp, params: Any, most: int, seed: int) -> ParamSets:
    """Up to `most` sets: the rows of `params` if it is a frame, or else the source's own draws if it has any.

    A result has draws if it has a method ``sample_params(n, seed=)``, which gives a frame or None.
    """
    layout, seed = call.engine.params, child_seed(seed, "parameters")
    if is_table(params):
        sets = ParamSets(*layout.sets(model._values, params))
        return sets.take(random_rows(len(sets.values), min(most, len(sets.values)), seed))
    values = layout.merged(model._values, params)
    if not hasattr(source, "sample_params"):
        return ParamSets(values[None], [])
    draws = source.sample_params(most, seed=seed)
    if draws is None:
        call.warnings.append(
            "This fit has no covariance, so the paths hold the parameters at their estimates and "
            "understate the uncertainty. Give a frame of sets as params=, or the fit's .model to accept that."
        )
        return ParamSets(values[None], [])
    draws = draws.drop(
        resolve_elements(layout.variables, params or {}, "a parameter", "params"), strict=False
    )
    if most > _FEW_DRAWS and (still := [column.name for column in draws if column.n_unique() == 1]):
        call.warnings.append(
            f"Every draw from this fit has the same {quoted(still)}, so the paths leave out its uncertainty. "
            "Look at the fit's summary()."
        )
    return ParamSets(*layout.sets(values, draws if draws.width else None))


def particles_for(source: Any, particles: int | None, least: int = 0) -> int:
    """By default, as many as the source's own particle filters had, but not few."""
    if particles is not None:
        return whole_number("particles", particles)
    is_plain_filter = not isinstance(source, Bsmc2Result | EnsembleResult)
    used = getattr(source, "settings", {}).get("particles") if is_plain_filter else None
    return max(_LEAST_PARTICLES, least, int(np.max(used or 0)))


def unfiltered_dynamics(call: Call, source: Any) -> str | None:
    """The dynamics to follow from t0 if the states are not to be filtered, or else None."""
    engine = call.engine
    if not random_jumps(engine) and dynamics_of(call, source) == "skeleton":
        return "skeleton"
    if engine.has("dmeasure") or not hasattr(source, "sample_params"):
        return None
    call.warnings.append(
        "The model has no dmeasure, so these paths run from t0 with the fitted parameters, and their "
        "states are not conditioned on the data. Give it dmeasure=, or a measure= of distributions."
    )
    return dynamics_of(call, source)


def dynamics_of(call: Call, source: Any) -> str:
    """A fit that followed the skeleton is continued along it."""
    return "skeleton" if getattr(source, "deterministic", False) else call.engine.process_name


def impossible_data(call: Call, index: int) -> NumericalError:
    return NumericalError(
        f"No particle could have given the data at {call.engine.axis.describe(call.engine.times[index])}, so "
        f"{call.name} has nothing to condition on. Try more particles, other parameters or a "
        "measurement with overdispersion; pfilter shows what the particles predicted."
    )


def filter_each(
    call: Call,
    source: Any,
    sets: ParamSets,
    *,
    times: Times,
    filters: int,
    particles: int,
    final_states: int | None,
    seed: int,
) -> tuple[Array, ParamSets]:
    """Run filters that take the sets in turn. Those that succeed give their sets, and either a path or
    `final_states` particles, by filter, then by time or particle, and then by state."""
    engine = call.engine
    engine.need("rinit", call.name)
    dmeasure = engine.need("dmeasure", call.name).native
    require_filter_memory([particles], 2 * len(engine.state_names) * min(filters, call.threads))
    run = call.run(sets.values[0], times=times, dynamics=dynamics_of(call, source))
    found = _core.replicate_filters(
        run, dmeasure, sets.values, filters, particles, final_states, stream_key(seed)
    )
    logliks, collapses, states = zip(*found, strict=True)
    failures = [index for index in collapses if index is not None]
    if len(failures) == filters:
        raise impossible_data(call, failures[0])
    sound = np.flatnonzero([index is None for index in collapses])
    if failures:
        call.warnings.append(
            f"In {len(failures)} of {filters} filters no particle could have given the data, first at "
            f"{engine.axis.describe(engine.times[min(failures)])}. The other filters gave all the paths. "
            "Try more particles."
        )
    if len(sets.values) == 1 and (sd := np.std(np.take(logliks, sound))) > _MOST_LOGLIK_SD:
        call.warnings.append(
            f"The filters' log likelihoods have an sd of {sd:.1f}, so the filters often lose the states "
            "and the paths are biased. Use more particles."
        )
    shape = (len(sound), final_states or len(times.values), len(engine.state_names))
    return np.reshape([states[k] for k in sound], shape), sets.take(sound % len(sets.values))


def paths_table(
    call: Call,
    paths: Mapping[str, Array],
    column: pl.Series,
    sets: ParamSets | None,
    levels: list[float] | None,
) -> pl.DataFrame:
    """`paths` are by path and then by time, and `sets` has a row for each path."""
    if levels is not None:
        if "quantile" in (*paths, column.name):
            raise ModelError("A table of quantiles has a column 'quantile', and so has the model. Rename it.")
        table = {
            column.name: column.gather(np.repeat(np.arange(len(column)), len(levels))),
            "quantile": levels * len(column),
        }
        for name, values in paths.items():
            table[name] = pl.Series(
                np.quantile(values, levels, axis=0, method="inverted_cdf").T.ravel(), nan_to_null=True
            )
        return pl.DataFrame(table)
    columns = dict(paths)
    if sets is not None:
        names = call.engine.params.names
        columns |= {names[k]: np.repeat(sets.values[:, [k]], len(column), axis=1) for k in sets.shown}
    return paths_frame(columns, column, [("sim", len(next(iter(columns.values()))))])
