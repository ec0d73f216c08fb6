"""A model's data and covariates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pomprs.arguments import name_list
from pomprs.errors import ModelError, unknown_name
from pomprs.model.covariates import lookup
from pomprs.model.pomp import Pomp
from pomprs.model.tables import is_numeric
from pomprs.plots import base


def chosen(variables: object, available: Sequence[str]) -> list[str]:
    """The columns that `variables` names. A vector's name stands for all its elements."""
    columns = []
    for name in name_list("variables", variables):
        found = [column for column in available if name in (column, column.partition("[")[0])]
        if not found:
            raise unknown_name("a column that can be drawn", name, available, "variables")
        columns += found
    return columns


def observed(model: Pomp) -> list[str]:
    """The observables that have data."""
    return [name for name in model.obs_names if name in model.data.columns]


def draw_series(ax: Axes, times: pl.Series, columns: Sequence[pl.Series]) -> None:
    """Series against time on one panel, with dots, so that a value between two gaps still shows."""
    for number, column in enumerate(columns):
        color = base.BLACK if len(columns) == 1 else base.color(number)
        values, size = column.cast(pl.Float64).to_numpy(), base.dot_size(len(times))
        ax.plot(
            base.clock(times), values, "o-", color=color, linewidth=0.7, markersize=size, label=column.name
        )
    base.label(ax, y=columns[0].name if len(columns) == 1 else "value")
    if 1 < len(columns) <= len(base.COLORS):
        base.legend(ax)


def plot_model(
    model: Pomp, *, ax: Axes | None = None, variables: str | Sequence[str] | None = None
) -> Figure:
    """A panel for each observable, or for the given columns and covariates. On one `ax` they share it."""
    times, covar = model._column, model._engine.blueprint.covar
    series = {
        column.name: column for column in model.data if column.name != times.name and is_numeric(column)
    }
    covariates = covar.names if covar else []
    names = observed(model) if variables is None else chosen(variables, [*series, *covariates])
    if not names:
        raise ModelError(
            "There are no data to draw. Name covariates with variables=, or draw simulations with "
            "pp.plot_simulations(pp.simulate(model, nsim=100), model)."
        )
    if covar and not np.isin(names, list(series)).all():
        at = times if covar.frame[covar.times].dtype.is_temporal() else model.times
        series = lookup(covar, at).to_dict() | series

    groups = [[name] for name in names] if ax is None else [names]
    figure, axes = base.panels(len(groups), ax=ax, sharex=True)
    for panel, group in zip(axes, groups, strict=True):
        draw_series(panel, times, [series[name] for name in group])
    base.label_bottom(axes, times.name)
    return figure
