"""The cells that stand for a model's states."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence, Set, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pomprs.arguments import finite_number, whole_number
from pomprs.errors import ModelError, suggest, unknown_name
from pomprs.memory import require_memory

Span = tuple[float, float] | range | Sequence[int]


@dataclass(frozen=True)
class Axis:
    """Equal cells along one state. On an integer axis each cell is a whole number."""

    name: str
    lower: float
    upper: float
    cells: int
    integer: bool = False

    @property
    def width(self) -> float:
        return (self.upper - self.lower) / self.cells

    @property
    def edges(self) -> NDArray[np.float64]:
        return self.lower + self.width * self._numbers(self.cells + 1)

    @property
    def midpoints(self) -> NDArray[np.float64]:
        return self.lower + self.width * (self._numbers(self.cells) + 0.5)

    def _numbers(self, count: int) -> NDArray[np.intp]:
        require_memory(24.0 * count, f"The {self.cells:,} cells of '{self.name}'", "Use fewer.")
        return np.arange(count)

    def __repr__(self) -> str:
        if self.integer:
            return f"{self.name}=range({round(self.lower + 0.5)}, {round(self.upper + 0.5)})"
        return f"{self.name}=({self.lower:.10g}, {self.upper:.10g})"


def _is_list(value: Any) -> bool:
    return (
        np.iterable(value) and isinstance(value, Sized) and not isinstance(value, str | bytes | Mapping | Set)
    )


def _whole_numbers(name: str, span: Any) -> range | None:
    """The span as a range, or None if it is a pair of ends."""
    if not isinstance(span, range):
        if not _is_list(span):
            hint = suggest(name, ["cells"]) or f" Write {name}=(lower, upper), or {name}=range(n) for counts."
            raise TypeError(f"The grid of '{name}' must be a pair of ends or a range, but is {span!r}.{hint}")
        if len(span) == 2:
            return None
        values = [finite_number(f"Each value in the grid of '{name}'", value) for value in span]
        whole = range(int(values[0]), int(values[0]) + len(values)) if values else range(0)
        span = whole if values == list(whole) else range(0)
    if span.step != 1 or span.stop <= span.start or max(-span.start, span.stop) > 2**52:
        raise ModelError(
            f"The grid of '{name}' must be consecutive whole numbers, such as range(101), or the two ends "
            "of an interval, with cells= to divide it."
        )
    return range(span.start, span.stop)


@dataclass(frozen=True, init=False, repr=False)
class Grid:
    """Equal cells over each state of a model, for `hmm`.

    Parameters
    ----------
    spans : dict, optional
        The same as the keywords, for names that cannot be written as keywords.
    cells : int, dict or sequence, optional
        The number of cells in each interval: 250 if there is one, and otherwise 60.
    **named
        For each state, ``(lower, upper)``, or a `range` if it is a count or a regime.

    Attributes
    ----------
    axes : tuple
        For each state, its `name`, `lower`, `upper`, `cells`, `width`, `edges` and `midpoints`.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.Grid(P=(2, 3), cells=4).midpoints["P"]
    array([2.125, 2.375, 2.625, 2.875])
    >>> pp.Grid(regime=range(2), x=(-5, 5), cells=100).shape
    (2, 100)
    """

    axes: tuple[Axis, ...]

    def __init__(
        self,
        spans: Mapping[str, Span] | None = None,
        /,
        *,
        cells: int | Mapping[str, int] | Sequence[int] | None = None,
        **named: Span,
    ) -> None:
        if not isinstance(spans, Mapping | None) or not all(isinstance(name, str) for name in spans or ()):
            raise TypeError(
                f"A grid names its states, as in Grid(x=(0, 1), cells=100), but was given {spans!r}."
            )
        given = {**(spans or {}), **named}
        if not given or len(given) < len(spans or ()) + len(named):
            raise ModelError("A grid names each state once, as in Grid(x=(0, 1), cells=100).")
        whole = {name: _whole_numbers(name, span) for name, span in given.items()}
        intervals = [name for name in given if whole[name] is None]
        counts = _cell_counts(cells, list(given), intervals)
        axes = []
        for name, span in given.items():
            if (values := whole[name]) is not None:
                if counts.get(name, len(values)) != len(values):
                    raise ModelError(
                        f"'{name}' has one cell for each of its {len(values)} values. Leave cells out."
                    )
                axes.append(Axis(name, values.start - 0.5, values.stop - 0.5, len(values), integer=True))
                continue
            lower, upper = (finite_number(f"Each end of the grid of '{name}'", end) for end in span)
            count = counts.get(name, 250 if len(intervals) == 1 else 60)
            if not 1e-13 * max(abs(lower), abs(upper)) < (upper - lower) / count < math.inf:
                raise ModelError(
                    f"The grid of '{name}' runs from {lower} to {upper}, which cannot be cut into {count} "
                    "cells. Give the lower end first, and few enough cells that their edges differ."
                )
            axes.append(Axis(name, lower, upper, count))
        object.__setattr__(self, "axes", tuple(axes))

    def with_axes(self, axes: Sequence[Axis]) -> Grid:
        """A grid of these axes."""
        grid = object.__new__(Grid)
        object.__setattr__(grid, "axes", tuple(axes))
        return grid

    @property
    def names(self) -> tuple[str, ...]:
        """The states, in the order of the axes."""
        return tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(axis.cells for axis in self.axes)

    @property
    def size(self) -> int:
        """The number of cells in all. They are numbered with the last axis varying fastest."""
        return math.prod(self.shape)

    @property
    def midpoints(self) -> dict[str, NDArray[np.float64]]:
        """For each state, the values that its cells stand for."""
        return {axis.name: axis.midpoints for axis in self.axes}

    def values(self, cells: Any) -> dict[str, Any]:
        """The states in the cells with these numbers."""
        positions = np.unravel_index(np.asarray(cells, dtype=np.intp), self.shape)
        return {axis.name: axis.midpoints[at] for axis, at in zip(self.axes, positions, strict=True)}

    def __repr__(self) -> str:
        counts = tuple(axis.cells for axis in self.axes if not axis.integer)
        cells = [f"cells={counts[0] if len(set(counts)) == 1 else counts}"] if counts else []
        return f"Grid({', '.join([*map(repr, self.axes), *cells])})"


def _cell_counts(cells: Any, names: list[str], intervals: list[str]) -> dict[str, int]:
    if cells is None:
        return {}
    if not isinstance(cells, Mapping):
        if not _is_list(cells):
            cells = dict.fromkeys(intervals or names, cells)
        elif len(cells) in (len(intervals), len(names)):
            cells = dict(zip(names if len(cells) == len(names) else intervals, cells, strict=True))
        else:
            raise ModelError(
                f"cells has {len(cells)} numbers, but the grid has {len(intervals)} intervals. Give one each."
            )
    for name in cells:
        if name not in names:
            raise unknown_name("a state of the grid", name, names, "cells")
    return {name: whole_number("cells", count) for name, count in cells.items()}
