"""From bounds and tables of starts to checked points, and the options that `search` and `profile` share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pomprs.algorithms.designs import checked_range
from pomprs.algorithms.loess import Floats
from pomprs.algorithms.steps import Ivp
from pomprs.algorithms.surface import Surface, by_element
from pomprs.arguments import positive_number, whole_number
from pomprs.errors import ModelError, unknown_name
from pomprs.model.pomp import Pomp
from pomprs.workflow.tuning import Options

Bounds = Mapping[str, Sequence[float]]
Box = dict[str, tuple[float, float]]

MOST_STARTS = 100_000
_MOST_ITERATIONS = 1_000_000
_MOST_REPS = 10_000
# Starts keep this share of a range clear of its ends, which may lie on the edge of the domain.
_INSET = 1e-9
_FARTHEST = 1e100
_SPREAD_POINTS = 64


def read_box(model: Pomp, bounds: Bounds) -> Box:
    """The range of each element that `bounds` names, in the model's order."""
    box = {}
    for name, pair in by_element(model, bounds, "bounds").items():
        ends = pair.tolist() if isinstance(pair, np.ndarray) else pair
        if not isinstance(ends, Sequence) or isinstance(ends, str | bytes) or len(ends) != 2:
            raise TypeError(f"bounds['{name}'] must be a pair (low, high), but is {pair!r}.")
        box[name] = checked_range(name, *ends)
        if max(map(abs, box[name])) > _FARTHEST:
            raise ModelError(
                f"The bounds of '{name}' must be within {_FARTHEST:g} of 0. They only place the starts, and "
                "do not confine the walk, so give a plausible range."
            )
    return {name: box[name] for name in model.param_names if name in box}


def place(surface: Surface, box: Box, count: int, seed: int) -> Floats:
    """Points on a Latin hypercube, which covers each range evenly however few they are."""
    if count > MOST_STARTS:
        raise ModelError(f"{count:,} starts are too many: at most {MOST_STARTS:,}. Some tens are usual.")
    rng = np.random.default_rng(seed)
    return _in_box(
        surface,
        box,
        (np.argsort(rng.random((count, len(box))), axis=0) + rng.random((count, len(box)))) / count,
    )


def _in_box(surface: Surface, box: Box, unit: Floats) -> Floats:
    points = np.tile(surface.point, (len(unit), 1))
    for (name, (low, high)), shares in zip(box.items(), unit.T, strict=True):
        points[:, surface.names.index(name)] = low + (high - low) * np.clip(shares, _INSET, 1 - _INSET)
    return points


def box_spread(surface: Surface, box: Box) -> Floats:
    """Each estimated parameter's standard deviation over the box, on the estimation scale.

    A box that reaches outside a transform's domain is refused.
    """
    corners = _in_box(surface, box, np.outer([0, 1], np.ones(len(box))))
    ranges = surface.scale(corners[0]).ranges
    for name, (low, high) in box.items():
        if low < ranges[name][0] or high > ranges[name][1]:
            raise ModelError(
                f"The bounds of '{name}', {low:g} to {high:g}, reach outside the domain of its transform, "
                f"{ranges[name][0]:g} to {ranges[name][1]:g}. Give them on the natural scale."
            )
    for corner in corners:
        surface.scale(corner).check(corner)
    return spread_of(surface, place(surface, box, _SPREAD_POINTS, seed=0))


def spread_of(surface: Surface, points: Floats) -> Floats:
    coordinates = surface.scale(points[0]).to_est(points)
    return np.asarray((coordinates - coordinates[0]).std(axis=0))


def read_options(
    surface: Surface,
    particles: int | None,
    iterations: int | None,
    rw_sd: Mapping[str, float] | None,
    reps: int,
    score_particles: int | None,
) -> Options:
    def count(name: str, value: int | None) -> int | None:
        return None if value is None else whole_number(name, value)

    steps = by_element(surface.model, {} if rw_sd is None else rw_sd, "rw_sd")
    for name in steps:
        if name not in surface.est:
            raise unknown_name("estimated", name, surface.est, "rw_sd")
    for name, value, most in [("iterations", iterations, _MOST_ITERATIONS), ("reps", reps, _MOST_REPS)]:
        if (count(name, value) or 0) > most:
            raise ModelError(f"{name} is {value:,}, and the limit is {most:,}. Use more particles instead.")
    return Options(
        particles=count("particles", particles),
        iterations=count("iterations", iterations),
        rw_sd={name: _step_size(surface, name, step) for name, step in steps.items()},
        reps=whole_number("reps", reps, least=2),
        score_particles=count("score_particles", score_particles),
    )


def _step_size(surface: Surface, name: str, step: object) -> float:
    if isinstance(step, Ivp):
        if step.lag != (1,) or not surface.initial_only[surface.est.index(name)]:
            raise ModelError(
                f"rw_sd['{name}'] must be a plain number here: a search moves a parameter at the first "
                "observation alone exactly if only rinit reads it. For other schedules, use mif2."
            )
        step = step.sd
    return positive_number(f"rw_sd['{name}']", step)
