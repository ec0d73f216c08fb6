"""Figures of iterated filtering, searches, profiles and slices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pomprs.plots import base

if TYPE_CHECKING:
    from pomprs.algorithms.mcap import McapResult

_PAIRS_WITHIN = 20
"""Ends further below the best than this many log units would squeeze the others into a corner."""


def plot_traces(runs: Sequence[pl.DataFrame], names: Sequence[str]) -> Figure:
    """A panel for the perturbed log likelihood and each parameter. The first run is drawn over the rest."""
    figure, axes = base.panels(len(names) + 1, sharex=True)
    for ax, name in zip(axes, ["loglik", *names], strict=True):
        for run in runs[:0:-1]:
            label = "other starts" if run is runs[1] else None
            ax.plot(run["iteration"], run[name], color=base.GREY, linewidth=0.7, alpha=0.6, label=label)
        ax.plot(runs[0]["iteration"], runs[0][name], color=base.BLUE, label="best start")
        base.whole_ticks(ax.xaxis)
        base.label(ax, y="perturbed\nlog likelihood" if name == "loglik" else name)
    base.label_bottom(axes, "iteration")
    if len(runs) > 1:
        _crop_low_start(axes[0], runs[0]["loglik"].to_numpy())
        base.legend(axes[0], loc="lower right")
    return figure


def _crop_low_start(ax: Axes, best: np.ndarray) -> None:
    """Poor starts lie so low that they would flatten everything else."""
    finite = best[np.isfinite(best)]
    if finite.size > 4:
        top = finite.max()
        depth = max(10.0, 4 * (top - np.quantile(finite, 0.15)))
        ax.set_ylim(max(ax.get_ylim()[0], top - depth), top + depth / 10)


def plot_pairs(table: pl.DataFrame, names: Sequence[str]) -> Figure:
    """The best ends of a search, each pair of columns against each other."""
    ends = table.filter(pl.col("loglik") >= pl.col("loglik").max() - _PAIRS_WITHIN)
    columns = [*names, "loglik"]
    figure, axes = base.grid(len(names), len(names), sharex="col", sharey="row", size=(2.0, 1.8))
    for row, y in enumerate(columns[1:]):
        for column, x in enumerate(names):
            ax = axes[row][column]
            if column > row:
                ax.remove()
                continue
            ax.plot(ends[x][1:], ends[y][1:], "o", color=base.GREY, markersize=4)
            ax.plot(ends[x][:1], ends[y][:1], "o", color=base.BLUE, markersize=5)
            y_label = "log likelihood" if y == "loglik" else y
            base.label(ax, x=x if y == "loglik" else None, y=y_label if column == 0 else None)
    base.heading(figure, f"{ends.height} of {table.height} ends within {_PAIRS_WITHIN} of the best (blue)")
    return figure


def plot_profile(profile: McapResult, name: str, ax: Axes | None) -> Figure:
    figure, ax = base.panel(ax)
    grid, smoothed = profile.fit["parameter"].to_numpy(), profile.fit["smoothed"].to_numpy()
    low, high = np.clip(profile.ci, grid[0], grid[-1])
    ends = " to ".join(f"{end:.4g}" if math.isfinite(end) else "open" for end in profile.ci)
    ax.axvspan(low, high, color=base.BLUE, alpha=0.12, linewidth=0, label=f"{100 * profile.level:g}%: {ends}")
    ax.axhline(smoothed.max() - profile.delta, color=base.GREY, linestyle="--", linewidth=1, label="cutoff")
    ax.plot(grid, smoothed, color=base.BLUE, label="smoothed")
    base.observations(ax, profile.parameter, profile.loglik, label="points")
    base.label(ax, x=name, y="profile log likelihood")
    base.legend(ax)
    return figure


def plot_slice(table: pl.DataFrame, name: str, ax: Axes | None) -> Figure:
    figure, ax = base.panel(ax)
    finite = table.filter(pl.col("loglik").is_finite()).sort(name)
    errors = 2 * finite["loglik_se"].fill_nan(0).to_numpy()
    ax.errorbar(finite[name], finite["loglik"], errors, color=base.BLUE, marker="o", markersize=4)
    base.label(ax, x=name, y="log likelihood, with 2 standard errors")
    return figure
