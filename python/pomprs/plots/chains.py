"""Figures of Markov chains."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from pomprs.plots import base

if TYPE_CHECKING:
    from pomprs.workflow.chains.result import ChainResult

_MOST_POINTS = 3000


def traces(result: ChainResult, names: Sequence[str]) -> Figure:
    """For each name, its path in each chain beside its histogram, after warm-up."""
    figure, rows = base.grid(len(names), 2, size=(4.2, 1.6))
    chains = result.draws.partition_by("chain", maintain_order=True)
    for (path, histogram), name in zip(rows, names, strict=True):
        edges = np.histogram_bin_edges(result.draws[name].to_numpy(), bins=30).tolist()
        for index, chain in enumerate(chains):
            values, color = chain[name].to_numpy(), base.color(index)
            label = f"chain {chain['chain'][0]}"
            path.plot(chain["iteration"].to_numpy(), values, color=color, linewidth=0.6, alpha=0.8)
            histogram.hist(values, bins=edges, density=True, histtype="step", color=color, label=label)
        base.whole_ticks(path.xaxis)
        path.locator_params(axis="x", nbins=6)
        base.label(path, x="iteration", y=name)
        base.label(histogram, x=name, y="density")
    if 1 < len(chains) <= len(base.COLORS):
        base.legend(rows[0][1])
    return figure


def pairs(result: ChainResult, names: Sequence[str]) -> Figure:
    """The draws of each pair of names, with each one's histogram on the diagonal."""
    figure, rows = base.grid(len(names), len(names), sharex="col", size=(2.0, 1.8))
    thinned = result.draws.gather_every(-(-result.draws.height // _MOST_POINTS))
    for i, (row, name) in enumerate(zip(rows, names, strict=True)):
        for panel, other in zip(row[:i], names, strict=False):
            panel.plot(thinned[other].to_numpy(), thinned[name].to_numpy(), ".", markersize=2, alpha=0.4)
            base.label(panel, x=other, y=name)
        row[i].hist(result.draws[name].to_numpy(), bins=30, density=True)
        base.label(row[i], x=name, y="density")
        for panel in row[i + 1 :]:
            panel.remove()
    return figure
