"""How a particle filter fared."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from pomprs.errors import ModelError
from pomprs.plots import base
from pomprs.plots.model import chosen, draw_series, observed

if TYPE_CHECKING:
    from pomprs.algorithms.pfilter import PfilterResult

_MOST_DATA_PANELS = 3
_MOST_STATE_PANELS = 12


def plot_filter(result: PfilterResult, variables: object = None) -> Figure:
    """The data, the effective sample size, the conditional log likelihood, and any filtered states kept."""
    model, times = result.model, result.model._column
    data = [model.data[name] for name in observed(model)]
    groups = [[column] for column in data] if len(data) <= _MOST_DATA_PANELS else [data]
    quantiles, means = (getattr(result, name, None) for name in ("filter_quantiles", "filter_mean"))
    states = chosen(variables, model.state_names)
    if quantiles is not None or means is not None:
        states = states or model.state_names[:_MOST_STATE_PANELS]
    elif states:
        raise ModelError("This filter kept no states to draw. Run it again with keep=['filter_quantiles'].")

    figure, axes = base.panels(len(groups) + 2 + len(states), sharex=True)
    for ax, group in zip(axes, groups, strict=False):
        draw_series(ax, times, group)
    ess_ax, loglik_ax, *state_axes = axes[len(groups) :]

    x = base.clock(times)
    style: dict[str, Any] = {"linewidth": 1, "markersize": base.dot_size(len(times))}
    ess_ax.plot(x, result.ess, "o-", **style)
    ess_ax.set_yscale("symlog", linthresh=1, linscale=0.3)
    ess_ax.set_ylim(0 if np.min(result.ess) < 1 else 0.8, 1.6 * np.max(result.settings["particles"]))
    base.label(ess_ax, y="effective\nsample size")

    failed = ~np.isfinite(result.cond_loglik)
    loglik_ax.plot(x, np.where(failed, np.nan, result.cond_loglik), "o-", **style)
    if failed.any():
        bottom: dict[str, Any] = {"transform": loglik_ax.get_xaxis_transform(), "color": base.RED}
        loglik_ax.plot(x[failed], np.full(failed.sum(), 0.05), "v", label="zero likelihood", **bottom)
        base.legend(loglik_ax)
    base.label(loglik_ax, y="conditional\nlog likelihood")

    for ax, state in zip(state_axes, states, strict=True):
        if quantiles is not None:
            base.table_bands(ax, quantiles, times.name, state)
        if means is not None:
            ax.plot(x, means[state].to_numpy(), color=base.RED, linewidth=1, label="mean")
        base.label(ax, y=f"{state}, filtered")
    if states:
        base.legend(state_axes[0])
    base.label_bottom(axes, times.name)
    omitted = (
        f" (the first {len(states)} states)"
        if variables is None and 0 < len(states) < len(model.state_names)
        else ""
    )
    base.heading(figure, f"log likelihood {result.loglik:.2f}{omitted}")
    return figure
