"""The figure of a decoding."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pomprs.plots import base

if TYPE_CHECKING:
    from pomprs.algorithms.hmm.result import HmmResult


def plot_decoding(result: HmmResult, ax: Axes | None) -> Figure:
    engine, decoded = result.model._engine, result.decode(base.BAND_PROBS)
    times, means = base.clock(decoded[engine.axis.name]), {}
    if engine.has("emeasure"):
        part = engine.need("emeasure", "plot")
        means = dict(zip(part.outputs, result._moments(part, result.smoothed)[0].T, strict=True))
    figure, axes = base.panels(len(result.grid.axes), ax=ax, sharex=True)
    for name, panel in zip(result.grid.names, axes, strict=True):
        rows = [decoded[f"{name}_q{level:g}"].to_numpy() for level in base.BAND_PROBS]
        base.bands(panel, times, rows, label="smoothed")
        panel.plot(times, decoded[f"{name}_viterbi"], color=base.RED, linewidth=0.8, label="Viterbi path")
        for observable, mean in means.items():
            if np.allclose(mean, decoded[f"{name}_mean"], rtol=1e-9):
                base.observations(
                    panel, times, engine.data[:, engine.data_names.index(observable)], label=observable
                )
        base.label(panel, x=engine.axis.name, y=name)
    base.legend(axes[0])
    return figure
