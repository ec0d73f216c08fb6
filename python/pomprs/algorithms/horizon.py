"""Checks of the times to which a forecast goes."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pomprs.errors import quoted
from pomprs.model.engine import Engine


def long_count_warnings(engine: Engine, start: float, times: NDArray[np.float64]) -> list[str]:
    """A forecast that skips times counts all that happened in them, which is easily taken for one of them."""
    intervals = np.diff(times, prepend=start)
    usual = np.diff(np.unique(engine.times))
    if not engine.blueprint.accumvars or not len(usual) or intervals.max() <= 1.75 * np.median(usual):
        return []
    return [
        f"The accumulator {quoted(engine.blueprint.accumvars, 4)} counts over {intervals.max():g} units of "
        f"time up to {engine.axis.describe(times[intervals.argmax()])}, where the data usually count over "
        f"{np.median(usual):g}. For counts like the data's, forecast at the times between too."
    ]
