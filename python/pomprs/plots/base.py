"""What all figures share: panels, colours, labels that stay text, and quantile bands.

A typical plot::

    figure, ax = base.panel(ax)
    base.bands(ax, times, base.band_quantiles(draws), label="simulations")
    base.observations(ax, times, counts)
    base.label(ax, x="day", y="cases")
    base.legend(ax)
    return figure
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from pomprs.errors import ModelError

# The palette of Okabe and Ito (2008), which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
BLACK, GREY = "#000000", "#8C8C8C"
COLORS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY)
COLORMAP = "viridis"

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Options for any call that writes a user's name, so that `$` and `\\` are not read as mathematics."""

BAND_PROBS = (0.025, 0.25, 0.5, 0.75, 0.975)

_MOST_PANELS = 400


class _Figure(Figure):
    def _repr_html_(self) -> str | None:
        # A notebook shows a cell's value and then every open figure, which would be this one twice.
        if "inline" in matplotlib.get_backend():
            plt.close(self)
        return super()._repr_html_()


def color(index: int) -> str:
    """The colour of the series with this number."""
    return COLORS[index % len(COLORS)]


def grid(
    rows: int,
    columns: int,
    *,
    sharex: bool | Literal["col"] = False,
    sharey: bool | Literal["row"] = False,
    size: tuple[float, float] = (2.6, 2.2),
) -> tuple[Figure, list[list[Axes]]]:
    """A new figure and its axes by row, each panel about `size` inches. `plt.show()` will show it."""
    if not 0 < rows * columns <= _MOST_PANELS:
        raise ModelError(
            f"This figure would have {rows * columns} panels, and can have from 1 to {_MOST_PANELS}. "
            "Choose what to draw, or draw from the table that to_polars() gives."
        )
    inches = (size[0] * columns + 0.6, size[1] * rows + 0.6)
    figure = plt.figure(FigureClass=_Figure, figsize=inches, layout="constrained")
    axes = figure.subplots(rows, columns, sharex=sharex, sharey=sharey, squeeze=False)
    for ax in axes.flat:
        ax.set_prop_cycle(color=COLORS)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes.tolist()


def panel(ax: Axes | None = None) -> tuple[Figure, Axes]:
    """The user's axes with the figure that holds them, or else a new figure of one panel."""
    if ax is None:
        figure, axes = grid(1, 1, size=(6.0, 3.4))
        return figure, axes[0][0]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, as from plt.subplots(), but is {ax!r}.")
    root = ax.figure.figure
    assert isinstance(root, Figure)
    return root, ax


def panels(
    count: int, *, ax: Axes | None = None, columns: int | None = None, sharex: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, in reading order. `ax` may be given if there is only one."""
    if count == 1:
        figure, ax = panel(ax)
        return figure, [ax]
    if ax is not None:
        raise ModelError(f"This figure has {count} panels, so it cannot be drawn on one ax. Leave ax out.")
    if columns is None:
        columns = 1 if count <= 4 else 2 if count <= 8 else math.ceil(math.sqrt(count * 0.75))
    columns = max(1, min(columns, count))
    size = (6.0, 1.8) if columns == 1 else (4.0, 1.9) if columns == 2 else (3.1, 1.9)
    figure, by_row = grid(math.ceil(count / columns), columns, sharex=sharex, size=size)
    axes = [cell for row in by_row for cell in row]
    for spare in axes[count:]:
        spare.remove()
    for lowest in axes[count - columns : count]:
        lowest.tick_params(labelbottom=True)
    return figure, axes[:count]


def label(ax: Axes, *, x: str | None = None, y: str | None = None, title: str | None = None) -> None:
    """Label a panel once it is drawn. Dates along the bottom get short tick labels."""
    if x is not None:
        ax.set_xlabel(x, **AS_TEXT)
    if y is not None:
        ax.set_ylabel(y, **AS_TEXT)
    if title is not None:
        ax.set_title(title, loc="left", fontsize="medium", **AS_TEXT)
    if isinstance(ax.xaxis.get_major_locator(), AutoDateLocator):
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def label_bottom(axes: Sequence[Axes], x: str) -> None:
    """Label the x axis that the axes of `panels` share, under each column."""
    spec = axes[0].get_subplotspec() if len(axes) > 1 else None
    for ax in axes[-(spec.get_geometry()[1] if spec else 1) :]:
        label(ax, x=x)


def heading(figure: Figure, text: str) -> None:
    """A title over all panels."""
    figure.suptitle(text, fontsize="medium", **AS_TEXT)


def legend(ax: Axes, **options: Any) -> None:
    """A legend of all that has a label, if anything has."""
    # matplotlib's own search would drop a user's name that starts with an underscore.
    drawn: list[Any] = [*ax.lines, *ax.collections, *ax.patches, *ax.containers]
    named = [item for item in drawn if not str(item.get_label() or "_no").startswith(_UNLABELLED)]
    if named:
        options = {"frameon": False, "fontsize": "small", **options}
        box = ax.legend(named, ["name"] * len(named), **options)
        for text, item in zip(box.get_texts(), named, strict=True):
            text.set(text=item.get_label())
        for text in box.findobj(Text):
            text.set(**AS_TEXT)


_UNLABELLED = ("_no", "_child", "_container")


def name_ticks(axis: Axis, names: Sequence[str], **options: Any) -> None:
    """Write names at 0, 1, 2, ... along an axis."""
    axis.set_ticks(range(len(names)), list(names), **AS_TEXT, **options)


def whole_ticks(axis: Axis) -> None:
    """Put ticks at whole numbers only, as for iterations."""
    axis.set_major_locator(MaxNLocator("auto", integer=True))


def colorbar(ax: Axes, image: ScalarMappable, text: str, **options: Any) -> None:
    """A labelled colour scale beside a panel."""
    ax.figure.colorbar(image, ax=ax, **options).set_label(text, **AS_TEXT)


def clock(times: pl.Series) -> NDArray[Any]:
    """Times to draw. Those with a zone show its clock, where matplotlib would show UTC."""
    return (times.dt.replace_time_zone(None) if getattr(times.dtype, "time_zone", None) else times).to_numpy()


def dot_size(count: int) -> float:
    """A marker size at which this many dots do not hide each other."""
    return 4.0 if count <= 100 else 2.5 if count <= 400 else 1.5


def observations(ax: Axes, x: ArrayLike, y: ArrayLike, *, label: str | None = "data") -> None:
    """Draw data, as dots, so that a value between two gaps still shows."""
    values = np.asarray(y, dtype=float)
    ax.plot(np.asarray(x), values, "o", color=BLACK, markersize=dot_size(values.size), label=label, zorder=3)


def band_quantiles(draws: ArrayLike, probs: Sequence[float] = BAND_PROBS) -> NDArray[np.float64]:
    """Quantiles over the first axis of `draws`, one row for each of `probs`. NaNs are left out."""
    values = np.asarray(draws, dtype=float)
    some = ~np.isnan(values).all(axis=0)
    quantiles = np.full((len(probs), values.shape[1]), np.nan)
    if some.any():
        quantiles[:, some] = np.nanquantile(values[:, some], probs, axis=0, method="inverted_cdf")
    return quantiles


def bands(
    ax: Axes,
    x: ArrayLike,
    quantiles: ArrayLike,
    probs: Sequence[float] = BAND_PROBS,
    *,
    color: str = BLUE,
    label: str = "",
) -> None:
    """Shade between each pair of rows of `quantiles`, from the outside in, and draw an odd middle row.

    `probs`, in rising order, are the rows' probabilities. Legend entries begin with `label`.
    """
    x, rows = np.asarray(x), np.asarray(quantiles, dtype=float)
    lead = f"{label}, " if label else ""
    pairs = len(probs) // 2
    for depth in range(pairs):
        low, high = probs[depth], probs[-1 - depth]
        central = math.isclose(low + high, 1)
        span = f"{100 * (high - low):g}% band" if central else f"{100 * low:g}% to {100 * high:g}%"
        style: dict[str, Any] = {"color": color, "alpha": 0.18 + 0.2 * depth / pairs, "label": lead + span}
        if x.size == 1:
            ax.vlines(x, rows[depth], rows[-1 - depth], linewidth=8, **style)
        else:
            ax.fill_between(x, rows[depth], rows[-1 - depth], linewidth=0, **style)
    if len(probs) % 2:
        middle = "median" if probs[pairs] == 0.5 else f"{100 * probs[pairs]:g}% quantile"
        ax.plot(x, rows[pairs], color=color, marker="_" if x.size == 1 else "", label=lead + middle)


def table_bands(
    ax: Axes, table: pl.DataFrame, time: str, name: str, *, color: str = BLUE, label: str = ""
) -> None:
    """The `bands` of one column of a table that has a row for each time and `quantile`."""
    by_level = table.sort("quantile", maintain_order=True).partition_by("quantile")
    rows, probs = [part[name].to_numpy() for part in by_level], [part["quantile"][0] for part in by_level]
    bands(ax, clock(by_level[0][time]), rows, probs, color=color, label=label)
