"""A search for the maximum of the likelihood, from many starts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from pomprs.algorithms.loess import Floats
from pomprs.algorithms.result import Result
from pomprs.algorithms.seeds import Seed, child_seed
from pomprs.algorithms.surface import Surface, prepared
from pomprs.arguments import checked_options, one_of, whole_number
from pomprs.errors import ModelError, warn
from pomprs.model.pomp import Pomp
from pomprs.model.tables import as_frame, is_table
from pomprs.workflow import ascent, legs, ranking
from pomprs.workflow.ascent import Ascent, Climber, ranked
from pomprs.workflow.checkpoint import Checkpoint, CheckpointPath
from pomprs.workflow.jobs import Executor, local_jobs
from pomprs.workflow.starts import Bounds, box_spread, place, read_box, read_options, spread_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FINALISTS = 4
_AGREEING_STARTS = 3
_AGREEMENT = 1.0
"""Ends whose log likelihoods differ by no more than this and Monte Carlo error are equally good."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SearchResult(Result):
    """The ends of a search.

    Attributes
    ----------
    model : Pomp
        The model at the best end.
    loglik, loglik_se : float
        Its log likelihood and Monte Carlo standard error, from filters that played no part in choosing it.
    agree : bool
        Whether the three best starts ended within one log unit of each other, allowing for Monte Carlo
        error. False if there was only one start.
    table : polars.DataFrame
        A row for each start, best first: ``start`` (its number), every parameter, ``loglik``,
        ``loglik_se``, ``iterations``, and the ``reason`` if it failed.
    traces : polars.DataFrame
        ``start``, ``iteration``, the *perturbed* ``loglik`` and the estimated parameters, as in `mif2`.
    notes : tuple of str
        Whatever needs a second look.
    """

    model: Pomp
    loglik: float
    loglik_se: float
    agree: bool
    table: pl.DataFrame
    traces: pl.DataFrame
    notes: tuple[str, ...]

    @property
    def params(self) -> dict[str, Any]:
        """All parameters at the best end, on the natural scale."""
        return self.model.params

    def to_polars(self) -> pl.DataFrame:
        """The ranked ends: `table`."""
        return self.table.clone()

    @checked_options
    def plot(self, kind: str = "traces") -> Figure:
        """Draw the path of each start (``"traces"``), or the best ends (``"pairs"``)."""
        from pomprs.plots.likelihood import plot_pairs, plot_traces

        if one_of("kind", kind, ("traces", "pairs")) == "pairs":
            return plot_pairs(self.table, self.settings["est"])
        return plot_traces(self.traces.partition_by(self.traces.columns[0]), self.settings["est"])

    def _headline(self) -> Mapping[str, object]:
        return dict(loglik=self.loglik, loglik_se=self.loglik_se, starts=self.table.height, agree=self.agree)


@checked_options
def search(
    model: Pomp,
    *,
    bounds: Bounds | None = None,
    starts: int | pl.DataFrame = 20,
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
) -> SearchResult:
    """Maximise the likelihood from many starts, by iterated filtering (Ionides et al. 2015, PNAS 112: 719).

    All starts are scored and get a first stage of `mif2`, and the better ones get more. Step sizes,
    particles and iterations are chosen along the way, and recorded in ``.settings["stages"]``. The best end
    is never clearly below the best start, so the table of one search can be the starts of the next.

    Parameters
    ----------
    model : Pomp
        Its `partrans` gives the scale on which parameters walk.
    bounds : dict
        A pair (low, high) for each parameter to estimate. They place the starts, and do not confine the
        walk. If left out, the parameters in the frame of `starts` are estimated; of a table with a
        ``loglik`` column, only those that vary.
    starts : int or frame
        How many starts to spread over the bounds, or the starts themselves.
    params : dict, optional
        Changes to the parameters that are not estimated.
    particles : int, optional
        The particles in every stage.
    iterations : int, optional
        The iterations, over all stages, of a start that goes through them all.
    rw_sd : dict, optional
        Step sizes for the first stage, as in `mif2`. They are halved for each later one.
    reps, score_particles : int, optional
        The number of plain filters that score the best ends, and the particles in each.
    seed : int, SeedSequence or Generator, optional
        The result depends on it and the inputs alone.
    threads : int, optional
        The cores to use; all by default.
    executor : Executor or Dask Client, optional
        Runs the jobs.
    checkpoint : str or path, optional
        A file of finished jobs, from which the same call carries on.
    progress : bool, optional
        Whether to show a bar. By default one is shown in terminals and notebooks.

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.examples.gompertz()
    >>> fit = pp.search(model, bounds=dict(tau=(0.01, 1)), starts=4, particles=200, iterations=20, seed=1)
    >>> round(fit.params["tau"], 1)
    0.1
    """
    model = prepared(model, params, "search")
    sets, given, varied = _read_starts(model, starts)
    if bounds is None and sets is None:
        raise ModelError("search needs bounds for each parameter to estimate, as in bounds={'beta': (1, 5)}.")
    box = {} if bounds is None else read_box(model, bounds)
    surface = Surface(model, (model.param_names[k] for k in varied) if bounds is None else box)
    if not surface.est:
        raise ModelError("There is nothing to estimate. Name a parameter, as in bounds={'beta': (1, 5)}.")
    options = read_options(surface, particles, iterations, rw_sd, reps, score_particles)
    count = whole_number("starts", starts) if sets is None else len(sets)
    surface.check_memory(options.most_particles, local_jobs(count * options.reps, threads, executor))
    identity = surface.identity(probe=checkpoint is not None)
    inputs = dict(model=identity, bounds=box, starts=(count, sets, given), **vars(options))
    saved = Checkpoint(checkpoint, "search", inputs=inputs, seed=seed)

    spread = box_spread(surface, box) if box else None
    points = place(surface, box, count, child_seed(saved.seed, "starts"))
    if sets is not None:
        points[:, given] = sets[:, given]
    for point in points:
        surface.check(point)
    spread = spread_of(surface, points) if spread is None else spread
    climb = Ascent("", surface, points, spread, options, finalists=_FINALISTS, seed=saved.seed)
    where = dict(threads=threads, executor=executor, progress=progress)
    with ranking.ascent_runner("search", surface, [climb], saved, **where) as runner:
        ascent.run([climb], runner)

    climbers = ranked(climb.climbers)
    table = ranking.climber_table(surface, climbers)
    if not climb.final.logliks:
        reason = climb.final.reason
        raise ranking.with_table(
            f"No start of the search could be scored. The first reason:\n{reason}", table
        )
    faults, doubts = _faults(surface, climb), _doubts(climb)
    # One who limits the iterations has asked for a rough answer.
    warn(*faults, *(doubts if iterations is None else []))
    return SearchResult(
        model=surface.model_at(climbers[0].point),
        loglik=climb.final.loglik,
        loglik_se=climb.final.se,
        agree=_agree(climbers),
        table=table,
        traces=ranking.trace_table(surface, climbers),
        notes=(*faults, *doubts),
        settings=dict(bounds=box, starts=count, **climb.settings()),
        seed=saved.seed,
    )


def _read_starts(model: Pomp, starts: object) -> tuple[Floats | None, list[int], list[int]]:
    """The points, the positions that the frame gives, and those to estimate if there are no bounds."""
    if not (is_table(starts) or isinstance(starts, Mapping)):
        return None, [], []
    frame = as_frame(starts, "starts")
    if frame.is_empty():
        raise ModelError("The frame of starts has no rows. Give it a row for each start, or give a number.")
    sets, given, _ = ranking.read_sets(model, frame)
    # Our own tables list every parameter, even those that were held.
    return sets, given, [k for k in given if "loglik" not in frame.columns or np.ptp(sets[:, k]) != 0]


def _agree(climbers: list[Climber]) -> bool:
    best, *others = (climber.score for climber in climbers[:_AGREEING_STARTS])
    close = [np.isfinite(other.loglik) and not best.beats(other, _AGREEMENT) for other in others]
    return bool(close) and all(close)


def _faults(surface: Surface, climb: Ascent) -> list[str]:
    faults = surface.faults()
    if failed := [climber for climber in climb.climbers if climber.reason]:
        faults.append(
            f"{len(failed)} of {len(climb.climbers)} starts failed; .table gives each reason. "
            f"Start {failed[0].number}: {failed[0].reason}"
        )
    if climb.final.loglik == -np.inf:
        faults.append(f"At the best end: {ranking.ZERO_LIKELIHOOD}")
    return [*faults, *legs.warnings_in(climb.scores())]


def _doubts(climb: Ascent) -> list[str]:
    climbers, doubts = ranked(climb.climbers), []
    again = "Repeat the call with starts=fit.table.head(4) to go on from the best ends, or with more starts."
    if climb.still_climbing:
        doubts.append(f"The likelihood was still rising in the last stage. {again}")
    elif len(climbers) > 1 and not _agree(climbers):
        ends = ", ".join(f"{climber.score.loglik:.1f}" for climber in climbers[:_AGREEING_STARTS])
        doubts.append(f"The best starts do not agree ({ends}), so this may not be the maximum. {again}")
    if math.isnan(climb.final.se) and math.isfinite(climb.final.loglik):
        doubts.append("Only one filter at the best end had a likelihood above 0. Use more score_particles.")
    elif climb.final.se > _AGREEMENT:
        doubts.append(
            f"The log likelihood has a standard error of {climb.final.se:.1f}, and is probably too low. "
            "Use more particles, or look at the filter's ESS for data that the model cannot explain."
        )
    return doubts
