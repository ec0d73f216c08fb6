"""Simulated paths against the data. Unlike its neighbours, this module loads matplotlib only to draw."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from pomprs.algorithms.pfilter import QUANTILES, read_quantiles
from pomprs.arguments import checked_options
from pomprs.errors import DataError, quoted, unknown_name
from pomprs.model.pomp import Pomp, checked_model
from pomprs.model.tables import as_frame, is_numeric

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PATH_COLUMNS = ("param_set", "sim")
_FEWEST_FOR_BANDS = 10


@checked_options
def plot_simulations(
    simulations: pl.DataFrame,
    model: Pomp,
    *,
    variables: str | Sequence[str] | None = None,
    quantiles: Sequence[float] = QUANTILES,
    by: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw simulations or forecasts against the data, as bands of quantiles at each time.

    Fewer than ten paths are drawn as lines. Nulls are left out of the quantiles.

    Parameters
    ----------
    simulations : polars.DataFrame
        Paths, as from `simulate`, `forecast`, `smooth` or `trajectory`. A table with a row for each time and
        `quantile` is drawn at its own levels.
    model : Pomp
        The model whose data are drawn.
    variables : str or list of str, optional
        The columns to draw, one to a panel. By default the observables or, if there are none, the states.
    quantiles : list of float
        Paired from the outside in, they bound the bands. One left in the middle is a line.
    by : str, optional
        A column, such as "param_set", whose values get a colour each. By default all paths are pooled.
    ax : matplotlib.axes.Axes, optional
        Where to draw, if there is one variable.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import pomprs as pp
    >>> flu = pp.examples.flu()
    >>> figure = pp.plot_simulations(pp.simulate(flu, nsim=200, seed=1), flu)
    >>> figure.axes[0].get_ylabel()
    'in_bed'
    """
    from pomprs.plots import base
    from pomprs.plots.model import chosen, observed

    times = checked_model(model, "plot_simulations's second argument")._column
    paths = as_frame(simulations, "simulations")
    if times.name not in paths.columns or paths.is_empty():
        raise DataError(
            f"simulations must have rows, and the model's column of times, '{times.name}'. "
            f"It has {paths.height} rows of {quoted(paths.columns)}. Give paths from this model."
        )
    if by is not None and not (isinstance(by, str) and by in paths.columns):
        raise unknown_name("a column of simulations", by, paths.columns, "by")
    drawable = [c.name for c in paths if c.name not in (times.name, by, *_PATH_COLUMNS) and is_numeric(c)]
    observables, states = (
        [n for n in kind if n in drawable] for kind in (model.obs_names, model.state_names)
    )
    names = observables or states or drawable
    names = names if variables is None else chosen(variables, drawable)
    levels = sorted(set(read_quantiles(quantiles)))
    groups = [paths] if by is None else paths.partition_by(by)
    if len(groups) > len(base.COLORS):
        raise DataError(
            f"'{by}' has {len(groups)} values, too many to tell apart. Keep fewer, or leave by out."
        )

    figure, axes = base.panels(len(names), ax=ax, sharex=True)
    for panel, name in zip(axes, names, strict=True):
        for number, group in enumerate(groups):
            label = "" if by is None else f"{by} {group[by][0]}"
            _draw_paths(panel, group, times.name, name, levels, base.color(number), label)
        if name in observed(model):
            base.observations(panel, base.clock(times), model.data[name].cast(pl.Float64))
        base.label(panel, y=name)
    base.label_bottom(axes, times.name)
    base.legend(axes[0])
    return figure


def _draw_paths(
    ax: Axes, paths: pl.DataFrame, time: str, name: str, levels: list[float], color: str, label: str
) -> None:
    from pomprs.plots import base

    if "quantile" in paths.columns and "sim" not in paths.columns:
        base.table_bands(ax, paths, time, name, color=color, label=label)
        return
    _, first, position, counts = np.unique(
        paths[time].to_numpy(), return_index=True, return_inverse=True, return_counts=True
    )
    times = base.clock(paths[time])[first]
    keys = [key for key in _PATH_COLUMNS if key in paths.columns]
    if (paths.n_unique(keys) if keys else counts.min()) < _FEWEST_FOR_BANDS:
        for number, path in enumerate(paths.partition_by(keys) if keys else [paths]):
            style: dict[str, Any] = {
                "color": color,
                "linewidth": 1,
                "marker": "." if path.height == 1 else "",
            }
            text = None if number else label or "model"
            ax.plot(base.clock(path[time]), path[name].cast(pl.Float64).to_numpy(), label=text, **style)
        return
    # A column for each time, with room for the most rows that any time has.
    order = np.argsort(position, kind="stable")
    rank = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    draws = np.full((counts.max(), len(times)), np.nan)
    draws[rank, position[order]] = paths[name].cast(pl.Float64).to_numpy()[order]
    base.bands(ax, times, base.band_quantiles(draws, levels), levels, color=color, label=label)
