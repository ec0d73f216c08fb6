"""The particle filter."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from pomprs import _core
from pomprs.algorithms.call import Call
from pomprs.algorithms.collapse import collapse_warning
from pomprs.algorithms.result import FrozenDict, Result
from pomprs.algorithms.seeds import Seed, resolve_seed, stream_key
from pomprs.arguments import checked_options, name_list, one_of, real_number, whole_number
from pomprs.errors import ModelError
from pomprs.memory import SURE_TO_FIT, require_memory
from pomprs.model.engine import Engine
from pomprs.model.pomp import Pomp, checked_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Array = NDArray[np.float64]
Particles = int | Sequence[int] | Callable[[int], int]

KEEP = (
    *("pred_mean", "pred_var", "pred_quantiles", "filter_mean", "filter_var", "filter_quantiles"),
    *("filter_traj", "forecast", "saved_states", "saved_predictions"),
)
QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


def kept_property(name: str, about: str) -> Any:
    def frame(self: Any) -> pl.DataFrame:
        if name not in self._kept:
            raise NotKeptError(f"This filter did not keep {name}. Run it again with keep=['{name}'].")
        kept: pl.DataFrame = self._kept[name]
        return kept.clone()

    return property(frame, doc=about)


class NotKeptError(ModelError, AttributeError):
    """Also an `AttributeError`, so that `hasattr` and completion work."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PfilterResult(Result):
    """What a particle filter found. The tables are there only if they were named in `keep=`.

    Attributes
    ----------
    model : Pomp
        With the parameters that were used.
    loglik : float
        The log of an unbiased estimate of the likelihood.
    cond_loglik : numpy.ndarray
        The log likelihood of each observation, given those before it.
    ess : numpy.ndarray
        The effective sample size at each observation.
    """

    model: Pomp
    loglik: float
    cond_loglik: Array
    ess: Array
    _shares: Array  # by time, and then by term of the density
    _kept: Mapping[str, pl.DataFrame]

    pred_mean = kept_property("pred_mean", "The states' means at each time, given the data before it.")
    pred_var = kept_property("pred_var", "The states' variances at each time, given the data before it.")
    pred_quantiles = kept_property(
        "pred_quantiles", "Their quantiles, with a row for each time and `quantile`."
    )
    filter_mean = kept_property(
        "filter_mean", "The states' means at each time, given the data up to and including it."
    )
    filter_var = kept_property(
        "filter_var", "The states' variances at each time, given the data up to and including it."
    )
    filter_quantiles = kept_property(
        "filter_quantiles", "Their quantiles, with a row for each time and `quantile`."
    )
    filter_traj = kept_property(
        "filter_traj", "One particle's line of ancestors from `t0`: a path given all the data."
    )
    forecast = kept_property("forecast", "The observables' means if the states were at `pred_mean`.")
    saved_states = kept_property("saved_states", "The particles after each resampling, numbered by `sim`.")
    saved_predictions = kept_property(
        "saved_predictions", "The particles before it, with their log weights as `loglik`."
    )

    @property
    def cond_loglik_by_observable(self) -> pl.DataFrame:
        """Each observable's part of `cond_loglik`, given the observables in the columns before it."""
        engine = self.model._engine
        terms = engine.need("dmeasure", "pfilter").outputs
        names = [", ".join(engine.obs_names) or "all"] if terms == ("loglik",) else terms
        return engine.frame(self.model._column, names, self._shares)

    @property
    def loglik_by_observable(self) -> dict[str, float]:
        """Each observable's share of `loglik`. A `dmeasure` of your own gives one share for all together."""
        return {x.name: float(x.to_numpy().sum()) for x in self.cond_loglik_by_observable.get_columns()[1:]}

    def to_polars(self) -> pl.DataFrame:
        """The time, `cond_loglik` and `ess`."""
        return pl.DataFrame(
            [self.model._column, pl.Series("cond_loglik", self.cond_loglik), pl.Series("ess", self.ess)]
        )

    @checked_options
    def plot(self, variables: str | Sequence[str] | None = None) -> Figure:
        """Draw the data, the effective sample size and the conditional log likelihood against time, and the
        states (or those in `variables`) if their `filter_mean` or `filter_quantiles` were kept."""
        from pomprs.plots.filtering import plot_filter

        return plot_filter(self, variables)

    def _headline(self) -> Mapping[str, object]:
        particles = self.settings["particles"]
        shown = particles if isinstance(particles, int) else f"{min(particles)} to {max(particles)}"
        return {"loglik": self.loglik, "particles": shown, "least ess": float(self.ess.min())}


def particle_counts(particles: Any, times: int) -> list[int]:
    """One count for all times, or one for t0 and then one for each observation."""
    if callable(particles):
        particles = [particles(n) for n in range(times + 1)]
    elif type(particles) is int or not np.iterable(particles) or isinstance(particles, str | Mapping | Set):
        return [whole_number("particles", particles)]
    particles = list(particles)
    if len(particles) != times + 1:
        raise ModelError(
            f"particles has {len(particles)} counts, but needs {times + 1}: one for t0, and one for "
            f"after each of the {times} observations."
        )
    return [whole_number("particles", count) for count in particles]


def require_filter_memory(counts: list[int], columns: int, saved: float = 0) -> None:
    """Two swarms of `columns`, their weights and ancestors, and `saved` more numbers."""
    most = max(counts)
    size = most * (16.0 * columns + 12) + 8 * saved
    if size > SURE_TO_FIT:
        require_memory(size, f"A filter with {most:,} particles", "Use fewer particles, or keep less.")


def read_quantiles(quantiles: Any) -> list[float]:
    levels = [
        real_number("quantiles", level) for level in (quantiles if np.iterable(quantiles) else [quantiles])
    ]
    if not levels or not all(0 <= level <= 1 for level in levels):
        raise ModelError(f"quantiles must be probabilities from 0 to 1, but are {quantiles!r}.")
    return levels


@checked_options
def pfilter(
    model: Pomp,
    *,
    particles: Particles = 1000,
    keep: str | Sequence[str] | None = None,
    quantiles: ArrayLike = QUANTILES,
    params: Mapping[str, Any] | None = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> PfilterResult:
    """Estimate the likelihood and the hidden states with a bootstrap particle filter.

    Particles are resampled systematically at every observation. If none could have given some observation,
    the log likelihood is minus infinity, and a warning says where.

    Parameters
    ----------
    model : Pomp
    particles : int, list or function
        A count; or one for `t0` and one for after each observation, as a list or a function of 0, 1, ...
    keep : list of str, optional
        The tables to keep: any of "pred_mean", "pred_var", "pred_quantiles", "filter_mean", "filter_var",
        "filter_quantiles", "filter_traj", "forecast", "saved_states" and "saved_predictions".
    quantiles : list of float
        The levels of any quantiles that are kept.
    params, seed, threads, progress : optional
        As for `simulate`, but with one set of parameters.

    Returns
    -------
    PfilterResult

    References
    ----------
    Gordon, Salmond and Smith (1993), *IEE Proc. F* 140: 107-113.

    Examples
    --------
    >>> import pomprs as pp
    >>> result = pp.pfilter(pp.examples.flu(), particles=10_000, keep=["filter_mean"], seed=1)
    >>> round(result.loglik)
    -64
    >>> result.filter_mean.columns
    ['day', 'S', 'I', 'B']
    """
    model = checked_model(model, "pfilter").with_params(params)
    return run_filter("pfilter", _core.pfilter, model, particles, keep, quantiles, seed, threads, progress)


def read_keep(
    engine: Engine, keep: Any, quantiles: Any, counts: list[int], choices: Sequence[str] = KEEP
) -> tuple[list[str], list[float]]:
    """The tables to keep and the levels of their quantiles, once it is known that they fit."""
    levels = list(QUANTILES) if quantiles is QUANTILES else read_quantiles(quantiles)
    if keep is None:
        require_filter_memory(counts, len(engine.state_names))
        return [], levels
    keep = [one_of("keep", name, choices) for name in name_list("keep", keep)]
    if "forecast" in keep:
        engine.need("emeasure", "keep=['forecast']")
    if "quantile" in engine.state_names and any("quantiles" in name for name in keep):
        raise ModelError(
            "A table of quantiles has a column 'quantile', and so has the state. Rename the state."
        )
    saved = sum(name.startswith("saved") for name in keep) * float(np.mean(counts)) * len(engine.times)
    require_filter_memory(counts, len(engine.state_names), saved * (len(engine.state_names) + 3))
    return keep, levels


def run_filter(
    caller: str,
    native: Callable[..., dict[str, Any]],
    model: Pomp,
    particles: Particles,
    keep: Any,
    quantiles: Any,
    seed: Seed,
    threads: int | None,
    progress: bool | None,
    **options: float,
) -> PfilterResult:
    """`native` takes the arguments of `_core.pfilter`, and then `options`."""
    engine = model._engine
    times = len(engine.times)
    counts, seed = particle_counts(particles, times), resolve_seed(seed)
    dmeasure = engine.filter_density(caller)
    keep, levels = read_keep(engine, keep, quantiles, counts)

    with Call(caller, model, threads=threads, progress=progress, total=times) as call:
        run, wanted = call.run(model._values), keep if len(dmeasure.outputs) == 1 else [*keep, "shares"]
        found = native(run, dmeasure.native, counts, wanted, levels, stream_key(seed), **options)
        if found["collapse"] is not None:
            call.warnings.append(
                collapse_warning(call, model._values, found["cond_loglik"], *found["collapse"][1:])
            )
        kept = {name: kept_table(call, model, name, found, counts, levels) for name in keep} if keep else {}
    for name in ("cond_loglik", "ess"):
        found[name].setflags(False)
    settings = {
        "particles": counts[0] if len(counts) == 1 else tuple(counts),
        "keep": tuple(keep),
        "quantiles": tuple(levels),
    }
    return PfilterResult._of_frozen(
        {
            "settings": FrozenDict(settings, **options),
            "seed": seed,
            "model": model,
            "loglik": found["loglik"],
            "cond_loglik": found["cond_loglik"],
            "ess": found["ess"],
            "_shares": found.get("shares", found["cond_loglik"]),
            "_kept": kept,
        }
    )


def path_frame(engine: Engine, path: Array) -> pl.DataFrame:
    """A path from t0 on, without its first row if the first observation is at t0."""
    column, rows = engine.own_times.column, path.reshape(len(engine.times) + 1, -1)
    if engine.t0 == engine.times[0]:
        return engine.frame(column, engine.state_names, rows[1:])
    longer = engine.axis.column(np.append(engine.t0, engine.times))
    if column.dtype.is_integer() and engine.t0.is_integer():
        whole = longer.cast(column.dtype, strict=False)
        longer = longer if whole.has_nulls() else whole
    return engine.frame(longer, engine.state_names, rows)


def kept_table(
    call: Call, model: Pomp, name: str, found: dict[str, Any], counts: list[int], levels: list[float]
) -> pl.DataFrame:
    engine = call.engine
    column, states, times = engine.own_times.column, engine.state_names, len(engine.times)
    if name == "filter_traj":
        return path_frame(engine, found.get(name, np.empty(0)))
    if name == "forecast":
        known = dict(zip(engine.params.names, model._values, strict=True)) | {"t": engine.times}
        known |= zip(engine.data_names, engine.data.T, strict=True)
        known |= zip(states, found.get("pred_mean", np.empty(0)).reshape(times, -1).T, strict=True)
        return pl.DataFrame(
            {column.name: column, **call.evaluate(engine.need("emeasure", "pfilter"), times, known)}
        )
    if name.startswith("saved"):
        sizes = np.broadcast_to(counts, times + 1)[slice(1, None) if name == "saved_states" else slice(-1)]
        rows = np.repeat(np.arange(times), sizes)
        numbers = pl.Series("sim", np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows])
        values = (pl.Series(title, x) for title, x in zip([*states, "loglik"], found[name], strict=False))
        return pl.DataFrame([column.gather(rows), numbers, *values])
    if name.endswith("quantiles"):
        by_level = found.get(name, np.empty(0)).reshape(times, len(states), len(levels)).transpose(0, 2, 1)
        frame = engine.frame(column.gather(np.repeat(np.arange(times), len(levels))), states, by_level)
        return frame.insert_column(1, pl.Series("quantile", levels * times))
    return engine.frame(column, states, found.get(name, np.empty(0)))
