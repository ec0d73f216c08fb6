"""The likelihood at given points, with its Monte Carlo error."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import polars as pl
from numpy.typing import ArrayLike

from pomprs.algorithms.averages import number_list
from pomprs.algorithms.loess import Floats
from pomprs.algorithms.result import Result
from pomprs.algorithms.seeds import Seed, child_seed
from pomprs.algorithms.surface import Surface, one_element, prepared
from pomprs.arguments import checked_options, whole_number
from pomprs.errors import ModelError, NumericalError, warn
from pomprs.model.pomp import Pomp
from pomprs.model.tables import as_frame, is_table
from pomprs.workflow import legs, ranking
from pomprs.workflow.checkpoint import Checkpoint, CheckpointPath
from pomprs.workflow.jobs import Executor, JobRunner, local_jobs
from pomprs.workflow.mif2 import Mif2Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ENOUGH_JOBS = 1000
_MOST_FILTERS = 10**7
_LARGE_GAP = 5.0


@checked_options
def loglik(
    model: Pomp | Mif2Result,
    *,
    particles: int = 1000,
    reps: int = 10,
    params: Mapping[str, Any] | pl.DataFrame | None = None,
    seed: Seed = None,
    threads: int | None = None,
    executor: Executor | None = None,
    checkpoint: CheckpointPath = None,
    progress: bool | None = None,
) -> pl.DataFrame:
    """The log likelihood and its standard error, from replicated particle filters joined by `logmeanexp`.

    Parameters
    ----------
    model : Pomp or the result of mif2
        Given a result, it also warns if the perturbed likelihood was far from this one.
    particles, reps : int
        The particles in each filter, and the number of filters.
    params : dict or frame, optional
        Changes to the model's parameters, or a frame with one set in each row.
    seed, threads, executor, checkpoint, progress
        As in `search`.

    Returns
    -------
    polars.DataFrame
        A row for each set: every parameter, ``loglik`` and ``loglik_se``, which is null unless two filters
        had a likelihood above 0. With a frame of sets there is
        also ``param_set``, any text columns of the frame, and a ``reason`` if any set has no likelihood.

    Examples
    --------
    >>> import pomprs as pp
    >>> round(pp.loglik(pp.examples.flu(), particles=2000, seed=1)["loglik"].item())
    -64
    """
    fitted = model if isinstance(model, Mif2Result) else None
    model = prepared(fitted.model if fitted else model, None if is_table(params) else params, "loglik")
    run = dict(seed=seed, threads=threads, executor=executor, checkpoint=checkpoint, progress=progress)
    if not is_table(params):
        table, notes, _ = _score_sets("loglik", model, model._values[None], particles, reps, **run)
        if fitted is not None and params is None:
            notes += _gap_hint(fitted.perturbed_loglik, table["loglik"][0])
        warn(*notes)
        return table
    points, _, labels = ranking.read_sets(model, as_frame(params, "params"))
    table, notes, _ = _score_sets("loglik", model, points, particles, reps, **run)
    warn(*notes)
    return table.insert_column(0, pl.Series("param_set", range(table.height))).with_columns(labels)


def _gap_hint(perturbed: float, plain: float) -> list[str]:
    if not _LARGE_GAP < abs(perturbed - plain) < math.inf:
        return []
    advice = (
        "The steps are still large: use smaller ones, or more iterations to cool them."
        if perturbed < plain
        else "The steps were standing in for noise that the model lacks: give it more process noise."
    )
    return [f"mif2's perturbed log likelihood was {perturbed:.1f}, but the model's is {plain:.1f}. {advice}"]


def _score_sets(
    method: str,
    model: Pomp,
    points: Floats,
    particles: int,
    reps: int,
    **run: Any,
) -> tuple[pl.DataFrame, list[str], int]:
    """The table of scores, its warnings and its seed."""
    particles, reps = whole_number("particles", particles), whole_number("reps", reps)
    surface = Surface(model)
    surface.check_memory(particles, local_jobs(len(points) * reps, run["threads"], run["executor"]))
    model._engine.check_values(points)
    if len(points) * reps > _MOST_FILTERS:
        raise ModelError(
            f"{len(points) * reps:,} filters are too many: the limit is {_MOST_FILTERS:,}. "
            "Use fewer reps, and more particles."
        )
    identity = surface.identity(probe=run["checkpoint"] is not None)
    inputs = dict(model=identity, params=points, particles=particles, reps=reps)
    saved = Checkpoint(run.pop("checkpoint"), method, inputs=inputs, seed=run.pop("seed"))
    size = min(reps, math.ceil(len(points) * reps / _ENOUGH_JOBS))
    parts = [range(first, min(first + size, reps)) for first in range(0, reps, size)]
    keys = [[f"set {row}, from filter {part.start}" for part in parts] for row in range(len(points))]
    jobs = {
        key: (point, particles, [child_seed(saved.seed, row, rep) for rep in part])
        for row, point in enumerate(points)
        for key, part in zip(keys[row], parts, strict=True)
    }

    def finished() -> pl.DataFrame:
        rows = [row for row in range(len(points)) if all(key in saved.finished for key in keys[row])]
        scores = [legs.pooled([saved.finished[key] for key in keys[row]]) for row in rows]
        table = ranking.scored_points(surface, points[rows], scores)
        reasons = ranking.reason_column(surface, scores, [score.reason for score in scores])
        return table.with_columns(reasons) if reasons.count() else table

    runner = JobRunner(method, shared=surface, total=len(jobs), checkpoint=saved, **run)
    with ranking.on_interrupt(finished), runner:
        scores = runner.run(legs.score, jobs)
    table = finished()
    reasons = table.get_column(ranking.spare_name(model, "reason"), default=pl.Series([], dtype=pl.String))
    notes = list(legs.warnings_in(scores))
    if not reasons.count():
        return table, notes, saved.seed
    first = reasons.drop_nulls()[0]
    if not table["loglik"].count():
        raise NumericalError(first)
    lead = f"{reasons.count()} of {table.height} sets have no likelihood; see the table. The first reason: "
    return table, [first if table.height == 1 else lead + first, *notes], saved.seed


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SliceResult(Result):
    """The likelihood along one parameter.

    Attributes
    ----------
    name : str
        The parameter that varies.
    table : polars.DataFrame
        A row for each value, as from `loglik`.
    """

    name: str
    table: pl.DataFrame

    def to_polars(self) -> pl.DataFrame:
        """The scores: `table`."""
        return self.table.clone()

    @checked_options
    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw the log likelihood against the parameter."""
        from pomprs.plots.likelihood import plot_slice

        return plot_slice(self.table, self.name, ax)

    def _headline(self) -> Mapping[str, object]:
        best = self.table.sort("loglik", descending=True, nulls_last=True).row(0, named=True)
        return dict(name=self.name, values=self.table.height, best=best[self.name], loglik=best["loglik"])


@checked_options
def likelihood_slice(
    model: Pomp,
    name: str,
    values: ArrayLike,
    *,
    particles: int = 1000,
    reps: int = 10,
    params: Mapping[str, Any] | None = None,
    seed: Seed = None,
    threads: int | None = None,
    executor: Executor | None = None,
    checkpoint: CheckpointPath = None,
    progress: bool | None = None,
) -> SliceResult:
    """The likelihood at each value of one parameter, with the others held.

    A slice is narrower than a `profile`, so it gives no confidence interval.

    Parameters
    ----------
    model : Pomp
        The point to slice through.
    name : str
        The parameter to vary.
    values : array_like
        Its values.
    particles, reps, params, seed, threads, executor, checkpoint, progress
        As in `loglik`.

    Examples
    --------
    >>> import pomprs as pp
    >>> cut = pp.likelihood_slice(pp.examples.gompertz(), "tau", [0.05, 0.1, 0.3], reps=2, seed=1)
    >>> cut.table.sort("loglik")["tau"].last()
    0.1
    """
    model = prepared(model, params, "likelihood_slice")
    name, grid = one_element(model, name, "likelihood_slice"), number_list("values", values, finite=True)
    run = dict(seed=seed, threads=threads, executor=executor, checkpoint=checkpoint, progress=progress)
    points, _ = model._engine.params.sets(model._values, pl.DataFrame({name: grid}))
    table, notes, seed = _score_sets("likelihood_slice", model, points, particles, reps, **run)
    warn(*notes)
    return SliceResult(name=name, table=table, settings=dict(particles=particles, reps=reps), seed=seed)
