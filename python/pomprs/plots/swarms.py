"""The figure of `bsmc2`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pomprs.plots import base
from pomprs.plots.model import chosen

_BINS = 50


def plot_learning(
    prior: pl.DataFrame, posterior: pl.DataFrame, *, ax: Axes | None, variables: str | Sequence[str] | None
) -> Figure:
    """A panel for each parameter, with its prior and posterior densities."""
    shown = chosen(variables, prior.columns) or prior.columns
    figure, axes = base.panels(len(shown), ax=ax)
    for panel, name in zip(axes, shown, strict=True):
        for label, color, sample in [("prior", base.GREY, prior), ("posterior", base.BLUE, posterior)]:
            values = sample[name].to_numpy()
            # A long tail would squeeze the rest into one bar.
            low, high = np.quantile(values, [0.002, 0.998])
            margin = 1e-9 * max(abs(low), abs(high))
            counts, edges = np.histogram(values, _BINS, (low - margin, high + margin))
            panel.stairs(
                counts / len(values) / np.diff(edges), edges, fill=True, color=color, alpha=0.5, label=label
            )
        base.label(panel, x=name, y="density")
    base.legend(axes[0])
    return figure
