"""Figures of the Kalman and ensemble filters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pomprs.plots import base
from pomprs.plots.model import chosen

_NORMAL_975 = 1.959964


def plot_moments(
    series: Mapping[str, tuple[pl.DataFrame, pl.DataFrame]],
    *,
    ax: Axes | None,
    variables: str | Sequence[str] | None,
) -> Figure:
    """A panel for each state. `series` has frames of means and of variances, by their label."""
    time, *states = next(iter(series.values()))[0].columns
    shown = chosen(variables, states) or states
    figure, axes = base.panels(len(shown), ax=ax, sharex=True)
    for panel, name in zip(axes, shown, strict=True):
        for index, (label, (means, variances)) in enumerate(series.items()):
            times, mean = base.clock(means[time]), means[name].to_numpy()
            reach, color = _NORMAL_975 * np.sqrt(variances[name].to_numpy()), base.color(index)
            base.bands(panel, times, [mean - reach, mean + reach], (0.025, 0.975), color=color, label=label)
            panel.plot(
                times, mean, color=color, marker="_" if len(times) == 1 else "", label=f"{label}, mean"
            )
        base.label(panel, y=name)
    base.label_bottom(axes, time)
    base.legend(axes[0], ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    return figure
