"""Figures of probes and spectra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pomprs.plots import base

if TYPE_CHECKING:
    from pomprs.algorithms.summaries.probe import ProbeResult
    from pomprs.algorithms.summaries.spect import SpectResult


def probe_histograms(result: ProbeResult, names: Sequence[str], ax: Axes | None) -> Figure:
    figure, axes = base.panels(len(names), ax=ax, columns=None if len(names) > 8 else 2)
    for panel, name in zip(axes, names, strict=True):
        simulated, observed = result.simulated[name].to_numpy(), result.observed[name]
        # A few wild simulations would squeeze all the others into one bar.
        low, high = np.quantile(simulated, [0.002, 0.998], method="nearest")
        edges = np.histogram_bin_edges(simulated, 30, (low, high))
        if high < 1e9 and low > -1e9 and (simulated == simulated.round()).all():
            width = np.ceil((high - low + 1) / 30)
            edges = np.arange(low - 0.5, high + width, width)
        panel.hist(simulated, bins=edges.tolist(), color=base.SKY, label="simulations")
        panel.axvline(observed, color=base.BLACK, label="data")
        panel.locator_params(axis="x", nbins=4)
        base.label(panel, x=name, y="simulations", title=f"p = {result.pvalues[name]:.2g}")
    base.legend(axes[0])
    return figure


def spectra(result: SpectResult, names: Sequence[str], ax: Axes | None) -> Figure:
    figure, axes = base.panels(len(names), ax=ax, sharex=True)
    for panel, name in zip(axes, names, strict=True):
        simulated = result.simulated[name].to_numpy().reshape(-1, len(result.frequencies))
        base.bands(panel, result.frequencies, base.band_quantiles(simulated), label="simulations")
        panel.plot(result.frequencies, result.observed[name].to_numpy(), color=base.BLACK, label="data")
        title = f"{name}: p = {result.pvalues[name]:.2g}"
        base.label(panel, x="frequency (cycles per unit of time)", y="log10 power", title=title)
    base.legend(axes[0])
    return figure
