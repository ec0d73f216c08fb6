"""Checks of a model's data and times against its components."""

from __future__ import annotations

import numpy as np

from pomprs.errors import DataError, quoted
from pomprs.model.engine import Engine


def _counted(engine: Engine) -> dict[str, str]:
    """The observables whose density is that of a count, and its name."""
    if engine.source_of("dmeasure") != ("measure", "density"):
        return {}
    measure = engine.blueprint.components["measure"]
    return {
        item: measure.families[name] for name in measure.discrete for item in measure.gives[name].elements
    }


def check_data(engine: Engine) -> None:
    counted = _counted(engine)
    for name, values in zip(engine.data_names, engine.data.T, strict=True):
        bad, problem = np.isinf(values), "Use null for a value that is missing."
        if name in counted and not bad.any():
            bad = (values < 0) | (values > np.floor(values))
            problem = (
                f"dist.{counted[name]} gives only whole numbers from 0 up, so the likelihood would be 0. "
                "Correct or round the value, make it null, or use a continuous distribution."
            )
        if bad.any():
            row, more = int(bad.argmax()), int(bad.sum()) - 1
            others = f", and is as odd in {more} more" if more else ""
            raise DataError(
                f"'{name}' is {float(values[row])!r} in row {row} (counting from 0), at "
                f"{engine.axis.describe(engine.times[row])}{others}. {problem}"
            )


def step_warnings(engine: Engine) -> list[str]:
    """Times that were rounded, or that follow the calendar, can fall just short of a discrete step."""
    blueprint = engine.blueprint
    process = blueprint.rprocess or blueprint.skeleton
    if (
        not blueprint.has_data
        or len(engine.times) < 3
        or not (process and process.kind.startswith("discrete"))
    ):
        return []
    steps = (engine.times - engine.t0) / process.dt
    shortfall = np.round(steps) - steps
    short = np.flatnonzero(shortfall > np.minimum(steps * 2.0**-26, 1 / 64))
    if not len(short) or abs(shortfall).max() > 0.1:
        return []
    first = steps[short[0]]
    return [
        f"{engine.axis.describe(engine.times[short[0]])} is {first:.9g} steps after t0, so it is observed "
        f"before step {round(first)} is taken. {len(short)} of the {len(steps)} times fall short like this. "
        "If each observation should follow a step, give the times as whole numbers of steps."
    ]


def accumulation_warnings(engine: Engine) -> list[str]:
    """An accumulator that runs for much longer than usual, or for no time at all, is likely a slip."""
    blueprint, axis, times = engine.blueprint, engine.axis, engine.times
    if not blueprint.accumvars or not blueprint.has_data:
        return []
    intervals = np.diff(
        times, prepend=engine.t0 if engine.accumulate_from is None else engine.accumulate_from
    )
    subject, warnings = f"The accumulator {quoted(blueprint.accumvars, 4)}", []

    source = engine.source_of("dmeasure")
    read = blueprint.components[source[0]].inputs if source else set()
    empty = np.flatnonzero((intervals == 0) & (engine.data[:, : len(engine.obs_names)] > 0).any(axis=1))
    if len(empty) and not read.isdisjoint(blueprint.accumvars):
        warnings.append(
            f"{subject} is 0 at {axis.describe(times[empty[0]])}, since no time has passed, but the data "
            "there are not. "
            f"{'Is that row repeated?' if empty[0] else 'Start t0 where the first count began.'}"
        )

    steps = intervals[1:][intervals[1:] > 0]
    usual = float(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else np.inf
    long = np.flatnonzero(intervals > 1.75 * usual)
    if not len(long) or np.mean(abs(steps - usual) < 0.15 * usual) < 0.6:
        return warnings
    for rows in filter(len, (long[long == 0], long[long > 0])):
        row = rows[0]
        remedy = "If the row after it counts only the usual interval, add the absent rows with null values"
        if row == 0:
            remedy = (
                "To let the process burn in first, give accumulate_from= the time when the first count began "
                f"({axis.describe(times[0] - usual)}), or add a null row there"
            )
        unit, count = (
            f" {axis.unit}" * bool(axis.unit),
            f" ({len(rows)} intervals are long)" * (len(rows) > 1),
        )
        warnings.append(
            f"{subject} adds up over an interval of {intervals[row]:.6g}{unit}, from "
            f"{axis.describe(times[row] - intervals[row])} to {axis.describe(times[row])}, where the usual "
            f"one is {usual:.6g}{count}. {remedy}: a null row resets the count and adds nothing to the "
            "likelihood, but an absent row lets the count run on."
        )
    return warnings
