"""Warnings about a grid that is too narrow or too coarse."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pomprs.algorithms.call import Array, Call
from pomprs.algorithms.hmm.grid import Grid
from pomprs.algorithms.hmm.layout import Layout
from pomprs.model.engine import Engine

# Probability in the outermost hundredth of the cells.
_EDGE = 1e-3
# A grid on whole numbers is meant to be exact, so it is allowed to lose less.
_LOST, _LOST_FROM_COUNTS, _LOST_AT_START = 1e-2, 1e-4, 1e-3
# A normal distribution with this much in one cell has an sd of about two thirds of a cell.
_PEAK = 0.55
# Up to this many cells times observations, a doubt about the grid is checked against all the data.
_MOST_SMOOTHED = 2_000_000


def filter_and_judge(
    call: Call, layout: Layout, grid: Grid, rule: str, values: Array
) -> tuple[float, Array, float]:
    """The log likelihood, its terms and the depth of the band. Adds any warnings to the call's."""
    engine, run = call.engine, layout.run(call, values)
    loglik, terms, depth, survey = layout.native.filter(run)
    doubts = _grid_warnings(engine, grid, rule, survey)
    if loglik == -np.inf:
        impossible = np.flatnonzero(terms == -np.inf)
        call.warnings.append(
            "The likelihood is 0: no cell that the states can reach could give the data at "
            f"{len(impossible)} of the times, first at {engine.axis.describe(engine.times[impossible[0]])}. "
            "Widen the grid, or allow more noise."
        )
    elif any("narrow" in doubt for doubt in doubts) and grid.size * len(terms) <= _MOST_SMOOTHED:
        # Before the first datum, a flat start reaches the edges whatever the data say.
        smoothed = _grid_warnings(engine, grid, rule, layout.native.survey_smoothed(run, depth))
        doubts = [doubt for doubt in smoothed if "narrow" in doubt] + [
            doubt for doubt in doubts if "coarse" in doubt
        ]
    call.warnings += doubts
    return loglik, terms, depth


def _grid_warnings(engine: Engine, grid: Grid, rule: str, survey: Mapping[str, Any]) -> list[str]:
    """From what the core saw of the states' distributions."""
    narrow, coarse = [], []
    lost, intervals = survey["lost"], survey["intervals"]
    # Mass at an edge that no step can cross is at the end of the state's own range.
    leaks = lost > 1e-6 or intervals == 0
    for axis, (edges, peaks, spreads) in zip(grid.axes, survey["axes"], strict=True):
        if axis.integer:
            continue
        for side, end, (mass, n) in zip(("lower", "upper"), (axis.lower, axis.upper), edges, strict=True):
            if mass > _EDGE and leaks:
                narrow.append(
                    f"The grid is too narrow: '{axis.name}' has probability {mass:.3g} of lying at its "
                    f"{side} edge, {end:g}, at {engine.axis.describe(engine.times[n])}. Move that edge "
                    "outwards."
                )
        sd, peak = axis.width * spreads / intervals if intervals else axis.width, peaks / len(engine.times)
        lead = f"The grid is too coarse: the cells of '{axis.name}' are {axis.width:.3g} wide"
        if sd < 0.999 * axis.width:
            if sd == 0:
                coarse.append(f"{lead}, and each step moves it with no noise, and is rounded to a cell.")
                continue
            added = axis.width**2 / (4 if rule == "trapezoid" else 12) / sd**2
            coarse.append(
                f"{lead}, and the sd of a step is about {sd:.3g}, so they change its variance by up to about "
                f"{100 * added:.3g}%. Use {min(3 * axis.cells * axis.width / sd, 1e15):,.0f} cells or more."
            )
        elif peak > _PEAK:
            coarse.append(
                f"{lead}, and on average one cell holds {peak:.0%} of its probability, so the measurement "
                f"is sharper than the cells. Use {3 * axis.cells:,} cells or more."
            )
    if not narrow and lost > (_LOST_FROM_COUNTS if all(axis.integer for axis in grid.axes) else _LOST):
        cell, total = survey["leakiest"]
        state = ", ".join(f"{name} = {value:g}" for name, value in grid.values(cell).items())
        narrow.append(
            f"The grid is too narrow: {lost:.3g} steps are expected to leave it, and their probability is "
            f"shared out over the cells. Row {cell} of the transition matrix, from {state}, sums to "
            f"{total:.6g} before that. Widen the grid (with range() for counts and regimes), or check that "
            "the transition probabilities sum to 1."
        )
    if survey["start"] < 1 - _LOST_AT_START:
        narrow.append(
            f"The grid is too narrow: it holds only {survey['start']:.1%} of the initial distribution, "
            "which is scaled up to make 1. Widen it, or use initial='uniform'."
        )
    return narrow + coarse
