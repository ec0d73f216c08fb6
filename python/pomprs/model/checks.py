"""Checks of a model's data and times against its components."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pomprs.errors import DataError, quoted
from pomprs.model.blueprint import Blueprint


def check_data(
    blueprint: Blueprint, names: list[str], data: NDArray[np.float64], times: NDArray[np.float64]
) -> None:
    """`data` has a column for each of `names`."""
    measure = blueprint.components.get("measure")
    derives_density = (
        measure is not None and "density" in measure.parts and "dmeasure" not in blueprint.components
    )
    counted = {
        element: measure.families[name]
        for name in (measure.discrete if measure and derives_density else ())
        for element in (measure.gives[name].elements if measure else ())
    }
    for name, values in zip(names, data.T, strict=True):
        bad, problem = np.isinf(values), "Use null for a value that is missing."
        if name in counted and not bad.any():
            bad = (values < 0) | (values > np.floor(values))
            problem = (
                f"dist.{counted[name]} gives only whole numbers from 0 up, so the likelihood would be 0. "
                "Correct or round the value, make it null, or use a continuous distribution."
            )
        if bad.any():
            row, more = int(bad.argmax()), int(bad.sum()) - 1
            raise DataError(
                f"'{name}' is {float(values[row])!r} in row {row} (counting from 0), at "
                f"{blueprint.axis.describe(times[row])}{f', and is as odd in {more} more' if more else ''}. "
                f"{problem}"
            )


def accumulation_warnings(blueprint: Blueprint, start: float, times: NDArray[np.float64]) -> list[str]:
    """Where the data are regular, an accumulator that runs for much longer than usual is likely a slip."""
    intervals = np.diff(times, prepend=start)
    steps = intervals[1:][intervals[1:] > 0]
    if not blueprint.accumvars or not blueprint.has_data or not len(steps):
        return []
    usual = float(np.quantile(steps, 0.5, method="lower"))
    long = np.flatnonzero(intervals > 1.75 * usual)
    if not len(long) or np.mean(abs(steps - usual) < 0.15 * usual) < 0.6:
        return []
    axis, unit = blueprint.axis, f" {blueprint.axis.unit}" if blueprint.axis.unit else ""
    warnings = []
    for rows in (long[long == 0], long[long > 0]):
        if len(rows):
            row = rows[0]
            advice = (
                "If the row after it counts only the usual interval, add the absent rows with null values: "
                "a null row resets the count and adds nothing to the likelihood, but an absent row lets "
                "the count run on."
                if row
                else "To let the process burn in first, give accumulate_from= the time when the first count "
                f"began ({axis.describe(times[0] - usual)}), or add a null row there: a null row resets the "
                "count, and an absent row does not."
            )
            warnings.append(
                f"The accumulator {quoted(blueprint.accumvars, 4)} adds up over an interval of "
                f"{intervals[row]:.6g}{unit}, from {axis.describe(times[row] - intervals[row])} to "
                f"{axis.describe(times[row])}, where the usual one is "
                f"{usual:.6g}{unit}{f' ({len(rows)} intervals are long)' if len(rows) > 1 else ''}. {advice}"
            )
    return warnings
