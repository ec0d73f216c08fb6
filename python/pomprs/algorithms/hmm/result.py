"""What `hmm` returns. All but the likelihood is computed when it is asked for."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from pomprs import _core
from pomprs.algorithms.call import Array, Call
from pomprs.algorithms.hmm.grid import Axis, Grid
from pomprs.algorithms.hmm.layout import Layout, lay_out
from pomprs.algorithms.horizon import long_count_warnings
from pomprs.algorithms.pfilter import QUANTILES, read_quantiles
from pomprs.algorithms.result import Result
from pomprs.algorithms.seeds import Seed, resolve_seed
from pomprs.algorithms.simulate import paths_frame
from pomprs.arguments import checked_options, one_of, whole_number
from pomprs.errors import ModelError, NumericalError, warn
from pomprs.memory import require_memory
from pomprs.model.engine import Linked, Times
from pomprs.model.pomp import Pomp

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

T = TypeVar("T")

_GIVEN = {"predicted": "earlier", "filtered": "up to now", "smoothed": "all"}


def _quantile(axis: Axis, probabilities: Array, level: float) -> Array:
    """By time. A cell's probability is spread evenly over it, unless it is a whole number."""
    below, rows = np.cumsum(probabilities, axis=1), np.arange(len(probabilities))
    wanted = np.maximum(level * below[:, -1] * (1 - 1e-12), 1e-300)
    cell = (below >= wanted[:, None]).argmax(axis=1)
    if axis.integer:
        return np.asarray(axis.midpoints[cell])
    return np.asarray(
        axis.edges[cell + 1] - axis.width * (below[rows, cell] - wanted) / probabilities[rows, cell]
    )


def _summaries(grid: Grid, probabilities: Array, levels: Sequence[float]) -> dict[str, dict[str, Array]]:
    """For each state, its mean, sd and quantiles by time."""
    summaries = {}
    for index, axis in enumerate(grid.axes):
        marginal = probabilities.sum(axis=tuple(k + 1 for k in range(len(grid.axes)) if k != index))
        mean = marginal @ axis.midpoints
        sd = np.sqrt((marginal * (axis.midpoints - mean[:, None]) ** 2).sum(axis=1))
        quantiles = {f"q{level:g}": _quantile(axis, marginal, level) for level in levels}
        summaries[axis.name] = {"mean": mean, "sd": sd, **quantiles}
    return summaries


def _frame(column: pl.Series, summaries: Mapping[str, Mapping[str, Array]]) -> pl.DataFrame:
    columns = {
        f"{name}_{kind}": values for name, kinds in summaries.items() for kind, values in kinds.items()
    }
    return pl.DataFrame(columns).insert_column(0, column)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HmmResult(Result):
    """A model's likelihood on a grid, and the means to decode its states.

    Attributes
    ----------
    loglik : float
    cond_loglik : ndarray
        The log likelihood of each observation, given those before it.
    model : Pomp
        With the parameters that were used.
    grid : Grid
    """

    model: Pomp
    grid: Grid
    loglik: float
    cond_loglik: Array
    _depth: float

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @cached_property
    def _layout(self) -> Layout:
        return lay_out(self.model._engine, self.grid, self.settings["rule"], self.settings["initial"], "hmm")

    def _compute(
        self, method: Callable[..., T], *arguments: Any, timeline: _core.Timeline | None = None
    ) -> T:
        with Call("hmm", self.model, quiet=True) as call:
            return method(self._layout.run(call, self.model._values, timeline), *arguments)

    def _need_possible(self) -> None:
        if self.loglik == -np.inf:
            raise NumericalError(
                "The likelihood is 0, so the states have no distribution given all the data. See "
                "cond_loglik for the times at fault, and filtered for where the states were by then."
            )

    def _distributions(self, given: str, times: Times | None = None) -> Array:
        if given in ("all", "others"):
            self._need_possible()
        flat = self._compute(
            self._layout.native.distributions, self._depth, given, timeline=times.native if times else None
        )
        flat.flags.writeable = False
        return flat.reshape(-1, *self.grid.shape)

    def _moments(self, part: Linked, weights: Array, timeline: _core.Timeline | None = None) -> Array:
        """The mean and the variance of a measurement's part, each by time and output."""
        flat = self._compute(self._layout.native.moments, part.native, weights.ravel(), timeline=timeline)
        return flat.reshape(len(weights), -1, 2).transpose(2, 0, 1)

    @property
    def params(self) -> dict[str, Any]:
        """The parameters that were used."""
        return self.model.params

    @cached_property
    def predicted(self) -> Array:
        """The probability of each cell given the earlier data: by time, and then along the grid's axes."""
        return self._distributions(_GIVEN["predicted"])

    @cached_property
    def filtered(self) -> Array:
        """The probability of each cell given the data up to and including that time."""
        return self._distributions(_GIVEN["filtered"])

    @cached_property
    def smoothed(self) -> Array:
        """The probability of each cell given all the data."""
        return self._distributions(_GIVEN["smoothed"])

    @cached_property
    def _viterbi(self) -> tuple[list[int], float]:
        self._need_possible()
        return self._compute(self._layout.native.viterbi, self._depth)

    @property
    def viterbi_log_joint(self) -> float:
        """The log of the joint density of the data and the likeliest path."""
        return self._viterbi[1]

    @property
    def transition(self) -> Array:
        """The probability of moving from each cell (rows) to each (columns) between two observations."""
        gaps = np.diff(self.model.times)
        if (
            len(gaps) == 0
            or (len(gaps) > 1 and self._layout.changes_with_time)
            or np.ptp(gaps) > 1e-9 * gaps.max()
        ):
            raise ModelError(
                "No one matrix holds between all observations, since they are uneven or too few, the step "
                "reads t or a covariate, or there are pulses. Use transition_at(time)."
            )
        return self._transition(1)

    def transition_at(self, time: Any) -> Array:
        """The transition matrix from the observation before `time` to the one at it."""
        matches = np.flatnonzero(
            np.isclose(self.model.times[1:], self.model._engine.axis.number(time, "time"), 1e-14, 0)
        )
        if len(matches) == 0:
            raise ModelError(
                f"transition_at needs the time of an observation after the first, but was given {time}."
            )
        return self._transition(int(matches[0]) + 1)

    def _transition(self, n: int) -> Array:
        size = self.grid.size
        require_memory(16.0 * size**2, f"The whole transition matrix of {size:,} cells", "Use fewer cells.")
        return self._compute(self._layout.native.transition, n).reshape(size, size)

    @checked_options
    def decode(self, quantiles: ArrayLike = QUANTILES) -> pl.DataFrame:
        """The states given all the data, with a row for each time.

        For a state `x`, `x_local` is its value in the likeliest cell at that time, `x_viterbi` that on the
        likeliest path, and `x_mean`, `x_sd`, `x_q0.025`, ... describe its distribution.
        Ties go to the lowest cell.
        """
        summaries = _summaries(self.grid, self.smoothed, read_quantiles(quantiles))
        local = self.grid.values(self.smoothed.reshape(-1, self.grid.size).argmax(axis=1))
        path = self.grid.values(self._viterbi[0])
        decoded = {
            name: {"local": local[name], "viterbi": path[name], **rest} for name, rest in summaries.items()
        }
        return _frame(self.model._engine.own_times.column, decoded)

    @checked_options
    def summary(self, states: str = "smoothed", quantiles: ArrayLike = QUANTILES) -> pl.DataFrame:
        """The mean, sd and quantiles of the "predicted", "filtered" or "smoothed" states, by time."""
        probabilities = getattr(self, one_of("states", states, list(_GIVEN)))
        summaries = _summaries(self.grid, probabilities, read_quantiles(quantiles))
        return _frame(self.model._engine.own_times.column, summaries)

    def _extended(self, times: Any) -> Times:
        """The model's times, and then later ones."""
        engine = self.model._engine
        column, values = engine.read_times(times)
        if values[0] <= engine.times[-1]:
            raise ModelError(
                f"times must come after the last observation ({engine.axis.describe(engine.times[-1])}), "
                f"but begin at {engine.axis.describe(values[0])}. To decode a time among the data, give it "
                "a row of nulls."
            )
        frames = [engine.own_times.column.to_frame(), column.to_frame()]
        return engine.other_times(pl.concat(frames, how="vertical_relaxed").to_series())

    @checked_options
    def forecast(self, times: Any, quantiles: ArrayLike = QUANTILES) -> pl.DataFrame:
        """The states at later times, as in `summary`, with any means and sds of the observables."""
        engine, extended, known = self.model._engine, self._extended(times), len(self.model.times)
        self._need_possible()
        probabilities = self._distributions("earlier", extended)[known:]
        summaries = _summaries(self.grid, probabilities, read_quantiles(quantiles))
        if engine.has("emeasure"):
            ahead, expected = engine.other_times(times).native, engine.need("emeasure", "forecast")
            means, spreads = self._moments(expected, probabilities, ahead)
            summaries |= {name: {"mean": means[:, k]} for k, name in enumerate(expected.outputs)}
            if engine.has("vmeasure"):
                cov = engine.need("vmeasure", "forecast")
                noise = dict(zip(cov.outputs, self._moments(cov, probabilities, ahead)[0].T, strict=True))
                for k, name in enumerate(expected.outputs):
                    summaries[name]["sd"] = np.sqrt(spreads[:, k] + noise.get(f"{name},{name}", 0.0))
        self._check_reach(extended)
        return _frame(extended.column[known:], summaries).fill_nan(None)

    def _check_reach(self, extended: Times) -> None:
        """Warn if a forecast runs off the grid, where it is held back, or counts for too long."""
        lost, so_far = (
            self._compute(self._layout.native.filter, timeline=timeline)[3]["lost"]
            for timeline in (extended.native, None)
        )
        known = self.model.times
        cautions = long_count_warnings(self.model._engine, known[-1], extended.values[len(known) :])
        if lost - so_far > 1e-3:
            cautions.append(
                f"The grid is too narrow for this forecast: {lost - so_far:.3g} of its steps are expected "
                "to leave it, and are held back instead. Widen the grid, or forecast less far."
            )
        warn(*cautions)

    @checked_options
    def sample_paths(self, draws: int = 100, *, times: Any = None, seed: Seed = None) -> pl.DataFrame:
        """Independent draws of the whole path given all the data, with `sim`, the time and the states.

        Parameters
        ----------
        draws : int
        times : array_like, optional
            Later times, to which each path goes on.
        seed : int, SeedSequence or Generator, optional
        """
        self._need_possible()
        timeline = self.model._engine.own_times if times is None else self._extended(times)
        draws, count = whole_number("draws", draws), len(timeline.values)
        require_memory(
            8.0 * draws * count * (4 + 2 * len(self.grid.axes)), f"{draws:,} paths", "Ask for fewer."
        )
        uniforms = np.random.default_rng(resolve_seed(seed)).random(count * draws)
        cells = self._compute(
            self._layout.native.sample_paths, self._depth, uniforms, timeline=timeline.native
        )
        if times is not None:
            self._check_reach(timeline)
        return paths_frame(self.grid.values(cells.reshape(count, draws).T), timeline.column, [("sim", draws)])

    @checked_options
    def pseudo_residuals(self, kind: str = "ordinary") -> pl.DataFrame:
        """Each datum's normal score in its distribution given the others: ideally, standard normal.

        A count has an interval of scores, from `y_lower` to `y_upper`, and `y` is that of its middle.

        Parameters
        ----------
        kind : {"ordinary", "forecast"}
            Whether to condition on the data at all other times, or at earlier ones, which makes the scores
            independent.
        """
        from scipy.special import ndtri

        engine, forecast = self.model._engine, one_of("kind", kind, ["ordinary", "forecast"]) == "forecast"
        measure = engine.blueprint.components.get("measure")
        if engine.source_of("dmeasure") != ("measure", "density") or not (
            measure and measure.parts["cdf"].outputs
        ):
            raise ModelError(
                "Pseudo-residuals need a cdf. Give the model a measure= that returns univariate "
                "distributions."
            )
        weights = self.predicted if forecast else self._distributions("others")
        parts, data, own = (
            [engine.part("measure", name) for name in ("cdf", "sf")],
            engine.data,
            engine.own_times,
        )
        counts = {element for name in measure.discrete for element in measure.gives[name].elements}
        lowered = data - [name in counts for name in engine.data_names]
        timelines = own.native, _core.Timeline(own.t0, own.t0, own.values, lowered, len(engine.obs_names))
        upper, lower = (
            np.array([self._moments(part, weights, line)[0] for part in parts]) for line in timelines
        )
        columns = {}
        for k, name in enumerate(parts[0].outputs):
            ends = {f"{name}_lower": lower, f"{name}_upper": upper} if name in counts else {}
            for title, tails in {name: (lower + upper) / 2, **ends}.items():
                below, above = tails[..., k]
                scores = np.where(below < above, ndtri(below), -ndtri(above))
                columns[title] = np.where(np.isnan(data[:, engine.data_names.index(name)]), np.nan, scores)
        return pl.DataFrame(columns).fill_nan(None).insert_column(0, own.column)

    def to_polars(self) -> pl.DataFrame:
        """What `decode` gives, with `cond_loglik`."""
        return self.decode().with_columns(cond_loglik=self.cond_loglik)

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw each state's smoothed distribution and likeliest path, and any data that measure it."""
        from pomprs.plots.hmm import plot_decoding

        return plot_decoding(self, ax)

    def _headline(self) -> Mapping[str, object]:
        return {"loglik": self.loglik, "cells": self.grid.size, "times": len(self.cond_loglik)}
