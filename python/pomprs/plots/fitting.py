"""Figures of fits, profiles, growth rates and annealing."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pomprs.plots import base

if TYPE_CHECKING:
    from pomprs.algorithms.features import GrowthResult
    from pomprs.algorithms.fitting.profile import FitProfile
    from pomprs.algorithms.fitting.result import FitResult
    from pomprs.algorithms.sannbox import AnnealingResult


def plot_fit(fit: FitResult, ax: Axes | None) -> Figure:
    engine, bands = fit.model._engine, fit.predict(quantiles=base.BAND_PROBS, nsim=1000, seed=0)
    times = base.clock(bands[engine.axis.name])
    observed = [name for name in engine.obs_names if f"{name}_mean" in bands.columns]
    names = observed or engine.state_names
    figure, axes = base.panels(len(names), ax=ax, sharex=True)
    for name, panel in zip(names, axes, strict=True):
        base.bands(panel, times, [bands[f"{name}_q{level:g}"].to_numpy() for level in base.BAND_PROBS])
        if observed:
            base.observations(panel, times, engine.data[:, engine.data_names.index(name)])
        base.label(panel, x=engine.axis.name, y=name)
    base.legend(axes[0])
    return figure


def plot_profile(profile: FitProfile, ax: Axes | None) -> Figure:
    figure, ax = base.panel(ax)
    table = profile.table.filter(pl.col("loglik").is_finite()).sort(profile.name)
    ax.plot(table[profile.name], table["loglik"], ".-", color=base.BLUE, label="profile")
    ax.axhline(
        profile.cutoff, color=base.RED, linewidth=1, label=f"{100 * profile.settings['level']:g}% cutoff"
    )
    for end, side in zip(profile.ci, ("lower", "upper"), strict=True):
        if math.isfinite(end) and side not in profile.open_sides:
            ax.axvline(end, color=base.RED, linewidth=1, linestyle=":")
    ax.locator_params(axis="x", nbins=5)
    base.label(ax, x=profile.name, y="log likelihood")
    base.legend(ax)
    return figure


def plot_growth(growth: GrowthResult, ax: Axes | None) -> Figure:
    figure, ax = base.panel(ax)
    table = growth.table
    ax.semilogy(table["time"], table["fitted"], color=base.BLUE, label=f"R0 = {growth.R0:.3g}")
    base.observations(ax, table["time"], table["cases"])
    base.label(ax, x="time", y="cases")
    base.legend(ax)
    return figure


def plot_annealing(result: AnnealingResult, ax: Axes | None) -> Figure:
    figure, ax = base.panel(ax)
    ax.plot(np.arange(1, len(result.trace) + 1), result.trace, color=base.BLUE, linewidth=0.8)
    base.label(ax, x="step", y="objective at the current point")
    return figure
