"""Profile likelihoods, and the confidence intervals that they give."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from pomprs.algorithms.averages import number_list
from pomprs.algorithms.loess import Floats
from pomprs.algorithms.mcap import LARGEST, LEAST_VALUES, McapResult, adjusted_profile, mcap_settings
from pomprs.algorithms.result import Result
from pomprs.algorithms.seeds import Seed, child_seed
from pomprs.algorithms.surface import Surface, by_element, one_element, prepared
from pomprs.arguments import checked_options, name_list, whole_number
from pomprs.errors import ModelError, unknown_name, warn
from pomprs.model.pomp import Pomp
from pomprs.workflow import ascent, legs, ranking
from pomprs.workflow.ascent import Ascent
from pomprs.workflow.checkpoint import Checkpoint, CheckpointPath
from pomprs.workflow.jobs import Executor, local_jobs
from pomprs.workflow.starts import MOST_STARTS, Bounds, box_spread, place, read_box, read_options

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SPANS = (0.75, 0.6, 0.5, 0.4, 0.3, 0.2)
_LEAST_POINTS_IN_SPAN = 6
_DIP = 0.5
_RETRIES = 3
_MISFIT = 0.1
"""By how many log units, beyond Monte Carlo error, the smooth curve may miss the points that matter."""
_GROSS_MISFIT = 1.0


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ProfileResult(Result):
    """A profile likelihood.

    Attributes
    ----------
    name : str
        The profiled parameter.
    table : polars.DataFrame
        A row for each value: every parameter at the maximum, ``loglik``, ``loglik_se``, and the ``reason``
        if there is no likelihood.
    mcap : McapResult
        The smoothed profile, the cutoff and the standard errors.
    model : Pomp
        The model at the best row of the table.
    """

    name: str
    table: pl.DataFrame
    mcap: McapResult
    model: Pomp

    @property
    def mle(self) -> float:
        """Where the smoothed profile is greatest."""
        return self.mcap.mle

    @property
    def ci(self) -> tuple[float, float]:
        """The interval. A side that the values do not close is minus or plus infinity."""
        return self.mcap.ci

    @property
    def loglik(self) -> float:
        """The top of the smoothed profile."""
        return float(self.mcap.fit["smoothed"].to_numpy().max())

    @property
    def open_sides(self) -> tuple[str, ...]:
        """Which of ``"lower"`` and ``"upper"`` are open."""
        return self.mcap.open_sides

    @property
    def params(self) -> dict[str, Any]:
        """All parameters at the best row of the table."""
        return self.model.params

    def to_polars(self) -> pl.DataFrame:
        """The profile's points: `table`."""
        return self.table.clone()

    @checked_options
    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw the points, the smoothed profile and the interval."""
        from pomprs.plots.likelihood import plot_profile

        return plot_profile(self.mcap, self.name, ax)

    def _headline(self) -> Mapping[str, object]:
        return dict(name=self.name, **self.mcap._headline())


@checked_options
def profile(
    model: Pomp,
    name: str,
    values: ArrayLike,
    *,
    est: Sequence[str] | None = None,
    bounds: Bounds | None = None,
    starts: int | None = None,
    level: float = 0.95,
    span: float | None = None,
    params: Mapping[str, Any] | None = None,
    particles: int | None = None,
    iterations: int | None = None,
    rw_sd: Mapping[str, float] | None = None,
    reps: int = 10,
    score_particles: int | None = None,
    seed: Seed = None,
    threads: int | None = None,
    executor: Executor | None = None,
    checkpoint: CheckpointPath = None,
    progress: bool | None = None,
) -> ProfileResult:
    """Maximise the likelihood at each value of one parameter, and find its interval with `mcap`.

    The interval allows for Monte Carlo error (Ionides et al. 2017, J. R. Soc. Interface 14: 20170126).

    Parameters
    ----------
    model : Pomp
        The model at its maximum, such as the ``.model`` of a search.
    name : str
        The parameter to profile.
    values : array_like
        Its values: 10 to 20 that reach a little past both ends of the interval.
    est : list of str
        The other parameters to estimate at each value. By default, those in `bounds`.
    bounds : dict, optional
        Ranges of estimated parameters, over which all starts but the first are spread. Give them if the
        maximum may jump as the profiled value changes. The first start is the model's own point.
    starts : int, optional
        The starts at each value: 1, or 4 with `bounds`.
    level : float
        The confidence level.
    span : float, optional
        As in `mcap`. By default 0.75, or less if that curve would miss the points near the top by more
        than their Monte Carlo error.
    params, particles, iterations, rw_sd, reps, score_particles
        As in `search`, for each value.
    seed, threads, executor, checkpoint, progress
        As in `search`.

    Examples
    --------
    >>> import numpy as np
    >>> import pomprs as pp
    >>> values = np.linspace(0.04, 0.18, 10)
    >>> quick = dict(particles=200, iterations=8, reps=2, seed=1)
    >>> low, high = pp.profile(pp.examples.gompertz(seed=3), "tau", values, est=["sigma"], **quick).ci
    >>> low < 0.1 < high
    True
    """
    model = prepared(model, params, "profile")
    name, grid = one_element(model, name, "profile"), number_list("values", values, finite=True)
    if np.unique(grid).size < LEAST_VALUES:
        raise ModelError(f"A profile needs at least {LEAST_VALUES} different values. Give 10 or more.")
    if np.abs(grid).max() > LARGEST:
        raise ModelError(f"A profile's values must be within {LARGEST:g} of 0. Rescale '{name}'.")
    if est is None and bounds is None:
        raise ModelError(
            "profile needs est: the other parameters to estimate at each value. est=[] holds them all."
        )
    box = {} if bounds is None else read_box(model, bounds)
    box.pop(name, None)  # so that a search's bounds will serve
    free = list(box if est is None else by_element(model, dict.fromkeys(name_list("est", est)), "est"))
    if name in free:
        raise ModelError(f"'{name}' is profiled, so it is held at each value. Leave it out of est.")
    for bounded in box.keys() - free:
        raise unknown_name("in est", bounded, free, "bounds")
    surface = Surface(model.with_params({name: grid[0]}), free)
    options = read_options(surface, particles, iterations, rw_sd, reps, score_particles)
    smoothing = mcap_settings(level, _SPANS[0] if span is None else span, 1000)
    count = (4 if box else 1) if starts is None else whole_number("starts", starts)
    if grid.size * count > MOST_STARTS:
        raise ModelError(
            f"{grid.size:,} values of {count:,} starts are too many: the limit is {MOST_STARTS:,} in all. "
            "Use 10 to 20 values."
        )
    surface.check_memory(options.most_particles, local_jobs(grid.size * options.reps, threads, executor))
    identity = surface.identity(probe=checkpoint is not None)
    inputs = dict(model=identity, name=name, values=grid, est=surface.est, bounds=box, starts=count)
    saved = Checkpoint(checkpoint, "profile", inputs=inputs | vars(options), seed=seed)

    def climb_from(points: Floats, spread: Floats, *path: str | int) -> Ascent:
        label, own_seed = " ".join(map(str, path)), child_seed(saved.seed, *path)
        return Ascent(f"{label}, ", surface, points, spread, options, finalists=1, seed=own_seed)

    spread, climbs = box_spread(surface, box), []
    for index, value in enumerate(grid):
        others = place(surface, box, count - 1, child_seed(saved.seed, "starts", index))
        points = np.vstack([surface.point, others])
        points[:, surface.names.index(name)] = value
        surface.check(points[0])
        climbs.append(climb_from(points, spread, "value", index))

    where = dict(threads=threads, executor=executor, progress=progress)
    with ranking.ascent_runner("profile", surface, climbs, saved, **where) as runner:
        ascent.run(climbs, runner, 95)
        tried: set[tuple[int, Ascent, Ascent]] = set()
        for attempt in range(_RETRIES if free else 0):
            again = {}
            for index, (left, right) in _dips(grid, climbs).items():
                if (task := (index, climbs[left], climbs[right])) not in tried:
                    tried.add(task)
                    points = np.array([climbs[left].best.point, climbs[right].best.point])
                    points[:, surface.names.index(name)] = grid[index]
                    again[index] = climb_from(points, 0 * spread, "again", attempt, index)
            ascent.run(list(again.values()), runner, 5 / _RETRIES)
            for index, climb in again.items():
                # Judged by the scores that chose each end, so that the fresh ones stay unbiased.
                if climb.best.score.loglik > climbs[index].best.score.loglik:
                    climbs[index] = climb

    scores = [climb.final for climb in climbs]
    reasons = ranking.reason_column(surface, scores, [c.final.reason or c.best.reason for c in climbs])
    table = ranking.scored_points(surface, [climb.best.point for climb in climbs], scores).with_columns(
        reasons
    )
    logliks, errors = np.array([(score.loglik, score.se) for score in scores]).T
    notes = surface.faults() + _notes(name, grid, climbs, reasons, rough=iterations is not None)
    scored = np.abs(logliks) <= LARGEST
    if np.unique(grid[scored]).size < LEAST_VALUES:
        raise ranking.with_table(
            "\n".join(["Too few values have a likelihood for a profile.", *notes]), table
        )
    if span is None:
        smoothing["span"] = _fitting_span(grid[scored], logliks[scored], errors[scored], smoothing)
    smooth, more_notes = adjusted_profile(logliks[scored], grid[scored], f"'{name}'", **smoothing)
    miss, noise = _misfit(smooth, errors[scored])
    if miss > _GROSS_MISFIT + 2 * noise:
        more_notes.append(
            f"The smooth curve misses the points near the top by about {miss:.2g} log units, so the interval "
            "is unreliable. Look at .plot(), and give more values near the top and fewer far below it."
        )
    warn(*notes, *more_notes)
    best = climbs[int(logliks.argmax())]
    return ProfileResult(
        name=name,
        table=table,
        mcap=smooth,
        model=surface.model_at(best.best.point),
        settings=dict(bounds=box, starts=count, **smoothing, **best.settings()),
        seed=saved.seed,
    )


def _dips(grid: Floats, climbs: list[Ascent]) -> dict[int, tuple[int, int]]:
    """The values whose search ended clearly below what their neighbours suggest, with those neighbours."""
    _, firsts = np.unique(grid, return_index=True)
    scored = [int(index) for index in firsts if np.isfinite(climbs[index].final.loglik)]
    dips = {}
    for index, value in enumerate(grid):
        below, above = [k for k in scored if grid[k] < value], [k for k in scored if grid[k] > value]
        beside = below[-1:] + above[:1] if below and above else below[:-3:-1] + above[:2]
        if len(beside) < 2:
            continue
        (near, far), own = beside, climbs[index].final
        height, other = climbs[near].final.loglik, climbs[far].final.loglik
        change = (other - height) * (value - grid[near]) / (grid[far] - grid[near])
        # Past the last neighbour a profile curves down, but seldom so fast as to double its slope.
        expected = height + change - (0 if below and above else abs(change))
        if expected - own.loglik > _DIP + 3 * np.nan_to_num(own.se):
            dips[index] = near, far
    return dips


def _notes(name: str, grid: Floats, climbs: list[Ascent], reasons: pl.Series, *, rough: bool) -> list[str]:
    notes = []
    if failed := reasons.is_not_null().arg_true().to_list():
        notes.append(
            f"The search failed at {len(failed)} of {grid.size} values; .table gives each reason, and "
            "those with no likelihood are left out of the curve. "
            f"At {name} = {grid[failed[0]]:.6g}: {reasons[failed[0]]}"
        )
    if not rough and (rising := [f"{x:.6g}" for x, c in zip(grid, climbs, strict=True) if c.still_climbing]):
        notes.append(
            f"The likelihood was still rising in the last stage at {name} = {', '.join(rising)}, so the "
            "interval may be too narrow. Give more iterations, or bounds."
        )
    return [*notes, *legs.warnings_in(score for climb in climbs for score in climb.scores())]


def _misfit(smooth: McapResult, errors: Floats) -> tuple[float, float]:
    """Near the top, the root mean square of the curve's misses, and of the points' Monte Carlo errors."""
    curve = np.interp(smooth.parameter, smooth.fit["parameter"], smooth.fit["smoothed"])
    near = np.maximum(curve, smooth.loglik) >= smooth.loglik.max() - 2 * smooth.delta
    miss, noise = (np.sqrt(np.mean(x[near] ** 2)) for x in (curve - smooth.loglik, np.nan_to_num(errors)))
    return float(miss), float(noise)


def _fitting_span(x: Floats, logliks: Floats, errors: Floats, smoothing: Mapping[str, float]) -> float:
    """The widest span that follows the points near the top. A wide one flattens a skewed profile."""
    misses: dict[float, float] = {}
    for span in _SPANS:
        if misses and span * x.size < _LEAST_POINTS_IN_SPAN:
            break
        smooth, _ = adjusted_profile(logliks, x, "", **{**smoothing, "span": span})
        misses[span], noise = _misfit(smooth, errors)
        if misses[span] <= _MISFIT + 2 * noise:
            return span
    return min(misses, key=misses.__getitem__)
