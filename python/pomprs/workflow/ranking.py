"""Tables of scored points."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from pomprs.algorithms.loess import Floats
from pomprs.algorithms.surface import Surface
from pomprs.errors import NumericalError
from pomprs.model.pomp import Pomp
from pomprs.workflow.ascent import Ascent, Climber
from pomprs.workflow.checkpoint import Checkpoint
from pomprs.workflow.jobs import JobRunner
from pomprs.workflow.legs import Score

ZERO_LIKELIHOOD = (
    "The likelihood is 0: at some time, no particle could have given the data. pp.pfilter at this point "
    "says when. Try more particles, or a measurement with heavier tails."
)


def spare_name(model: Pomp, name: str) -> str:
    """A name for one of our columns that no parameter has."""
    while name in model.param_names:
        name += "_"
    return name


def read_sets(model: Pomp, frame: pl.DataFrame) -> tuple[Floats, list[int], list[pl.Series]]:
    """A point for each row, the positions that the frame gives, and its columns of text.

    The other columns of our own tables are passed over, so that those can be given back.
    """
    ours = {spare_name(model, name) for name in ("start", "iterations", "reason")}
    frame = frame.drop(ours, strict=False)
    is_text = (pl.String, pl.Categorical, pl.Enum)
    labels = [column for column in frame if column.dtype in is_text and column.name not in model.param_names]
    numbers = frame.drop(label.name for label in labels)
    points, positions = model._engine.params.sets(model._values, numbers)
    return points, positions, labels


@contextlib.contextmanager
def on_interrupt(so_far: Callable[[], pl.DataFrame]) -> Iterator[None]:
    """Put the table of finished work on a `KeyboardInterrupt`, as `.partial`."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["partial"] = so_far()
        interrupt.add_note("The work that had finished is the .partial of this exception.")
        raise


@contextlib.contextmanager
def ascent_runner(
    method: str, surface: Surface, ascents: Sequence[Ascent], saved: Checkpoint, **where: Any
) -> Iterator[JobRunner]:
    """A runner whose bar goes to 100, and that puts the table of these ascents on Ctrl-C."""

    def so_far() -> pl.DataFrame:
        return climber_table(surface, [c for ascent in ascents for c in ascent.salvage(saved.finished)])

    runner = JobRunner(method, shared=surface, total=100, checkpoint=saved, **where)
    with on_interrupt(so_far), runner:
        yield runner


def with_table(message: str, table: pl.DataFrame) -> NumericalError:
    """An error that has the work done as `.partial`."""
    error = NumericalError(message)
    vars(error)["partial"] = table
    return error


def scored_points(
    surface: Surface, points: Sequence[Floats] | Floats, scores: Sequence[Score]
) -> pl.DataFrame:
    """Every parameter, `loglik` and `loglik_se`, which are null where they are not known."""
    matrix = np.reshape(points, (len(points), len(surface.names)))
    return pl.DataFrame(
        [
            *map(pl.Series, surface.names, matrix.T),
            pl.Series("loglik", [score.loglik if score.logliks else None for score in scores], pl.Float64),
            pl.Series("loglik_se", [score.se for score in scores], pl.Float64).fill_nan(None),
        ]
    )


def reason_column(surface: Surface, scores: Sequence[Score], reasons: Sequence[str | None]) -> pl.Series:
    zero = [ZERO_LIKELIHOOD if score.logliks and score.loglik == -np.inf else None for score in scores]
    texts = [reason or other for reason, other in zip(reasons, zero, strict=True)]
    return pl.Series(spare_name(surface.model, "reason"), texts, pl.String)


def climber_table(surface: Surface, climbers: Sequence[Climber]) -> pl.DataFrame:
    scores = [climber.score for climber in climbers]
    table = scored_points(surface, [climber.point for climber in climbers], scores)
    return table.insert_column(
        0, pl.Series(spare_name(surface.model, "start"), [climber.number for climber in climbers], pl.Int64)
    ).with_columns(
        pl.Series(
            spare_name(surface.model, "iterations"), [climber.iterations for climber in climbers], pl.Int64
        ),
        reason_column(surface, scores, [climber.reason for climber in climbers]),
    )


def trace_table(surface: Surface, climbers: Sequence[Climber]) -> pl.DataFrame:
    """Each start at iteration 0, and after each iteration, with the next one's perturbed log likelihood."""
    estimates = [
        np.vstack([c.start[surface.positions], *(leg.estimates for leg in c.legs)]) for c in climbers
    ]
    logliks = [np.hstack([*(leg.perturbed_logliks for leg in c.legs), np.nan]) for c in climbers]
    lengths = [len(rows) for rows in estimates]
    return pl.DataFrame(
        [
            pl.Series(spare_name(surface.model, "start"), np.repeat([c.number for c in climbers], lengths)),
            pl.Series("iteration", np.concatenate([np.arange(length) for length in lengths])),
            pl.Series("loglik", np.concatenate(logliks), nan_to_null=True),
            *map(pl.Series, surface.est, np.vstack(estimates).T),
        ]
    )
