"""A likelihood or an objective over two parameters. This module loads matplotlib only to draw."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from pomprs.arguments import checked_options, one_of, positive_number
from pomprs.errors import DataError, quoted
from pomprs.model.tables import as_frame, as_matrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure


@checked_options
def plot_surface(
    table: pl.DataFrame, x: str, y: str, *, within: float | None = None, ax: Axes | None = None
) -> Figure:
    """Draw a log likelihood or an objective over two parameters, and mark its best point.

    A full grid is drawn as tiles, and other points as dots. Where a point repeats, its best value counts.
    Points with no finite value are left blank.

    Parameters
    ----------
    table : polars.DataFrame
        With a column `objective`, as from an objective's `evaluate`, or else `loglik`, as from `loglik`.
    x, y : str
        The two parameters.
    within : float, optional
        The colours span this far from the best value. By default they span the better half of the points.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import polars as pl
    >>> import pomprs as pp
    >>> grid = pl.DataFrame(dict(beta=[2, 3, 4])).join(pl.DataFrame(dict(gamma=[0.7, 1.0])), how="cross")
    >>> table = pp.loglik(pp.examples.flu(), params=grid, particles=500, reps=2, seed=1)
    >>> pp.plot_surface(table, "beta", "gamma").axes[0].get_xlabel()
    'beta'
    """
    from pomprs.plots import base

    table = as_frame(table, "the table")
    name = "objective" if "objective" in table.columns else "loglik"
    if name not in table.columns:
        raise DataError(
            f"The table has no column 'objective' or 'loglik', only {quoted(table.columns)}. "
            "Make it with pp.loglik(model, params=grid) or objective.evaluate(grid)."
        )
    points = as_matrix(
        table, [one_of("x", x, table.columns), one_of("y", y, table.columns), name], "the table"
    )
    points = points[np.isfinite(points[:, :2]).all(axis=1)]
    sign = -1 if name == "objective" else 1
    scores = np.where(np.isfinite(points[:, 2]), sign * points[:, 2], np.nan)
    if np.isnan(scores).all():
        raise DataError(f"No point of the table has a finite {name}. Try other values of the parameters.")
    best = np.nanargmax(scores)
    reach = scores[best] - np.nanmedian(scores) if within is None else positive_number("within", within)
    low, high = sorted(sign * (scores[best] - np.array([0, min(reach, 1e300) or 1])))
    scale: dict[str, Any] = {"cmap": base.COLORMAP + ("_r" if sign < 0 else ""), "vmin": low, "vmax": high}

    figure, ax = base.panel(ax)
    (xs, column), (ys, row) = (np.unique(points[:, k], return_inverse=True) for k in (0, 1))
    if min(len(xs), len(ys)) > 1 and len(np.unique(row * len(xs) + column)) == len(xs) * len(ys):
        tiles = np.full((len(ys), len(xs)), np.nan)
        np.fmax.at(tiles, (row, column), scores)
        image: ScalarMappable = ax.pcolormesh(xs, ys, sign * tiles, shading="nearest", **scale)
    else:
        order = np.argsort(scores)
        image = ax.scatter(points[order, 0], points[order, 1], c=sign * scores[order], **scale)
    base.colorbar(ax, image, name, extend="min" if sign > 0 else "max")
    ax.plot(*points[best, :2], "+", color=base.RED, markersize=10, markeredgewidth=2, label="best")
    base.label(ax, x=x, y=y)
    return figure
