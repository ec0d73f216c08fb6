"""How the examples treat their options."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

import pomprs as pp
from pomprs.algorithms.seeds import Seed
from pomprs.model.tables import as_frame, column_named
from pomprs.model.timeaxis import TimeAxis, check_order

Params: TypeAlias = Mapping[str, Any] | None
Data: TypeAlias = Any
Component: TypeAlias = Callable[..., Any]


def times_option(data: Data, times: ArrayLike | None, default: ArrayLike) -> Any:
    """What to give `Pomp` as `times`: the name of the data's column, or else the times to simulate at."""
    if data is None:
        return default if times is None else times
    if times is not None:
        raise pp.ModelError("Give data or times, not both: the data's column 'time' holds the times.")
    return "time"


def time_span(data: Data, times: Any) -> tuple[float, float]:
    """The first and last time of `Pomp(data, times=times)`."""
    given = times if data is None else column_named(as_frame(data, "the data", times), times, "the data")
    values = TimeAxis("time").numbers(given, "time")
    check_order(pl.Series("time", values), "the model")
    return float(values[0]), float(values[-1])


def with_overrides(model: pp.Pomp, params: Params) -> pp.Pomp:
    return model if params is None else model.with_params(params)


def with_simulated_data(model: pp.Pomp, seed: Seed) -> pp.Pomp:
    simulation = pp.simulate(model, seed=seed)
    return model.replace(data={name: simulation[name] for name in ("time", *model.obs_names)}, times="time")


def numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number}" for number in range(1, count + 1)]


def also_reads(names: Iterable[str]) -> Callable[[Component], Component]:
    """Let a component's `**` argument stand for these names.

    This keeps pomp's names (E1, E2, ...) where their number is an option. A model of your own would use a
    vector instead.
    """

    def named(function: Component) -> Component:
        *plain, _ = inspect.signature(function).parameters.values()
        more = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
        function.__signature__ = inspect.Signature([*plain, *more])  # type: ignore[attr-defined]
        return function

    return named


def natural_spline(
    x: ArrayLike, y: ArrayLike, at: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The value and slope of the natural cubic spline through (x, y), which runs straight beyond its ends.

    SciPy has this, but takes longer to import than a model takes to build and filter.
    """
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    width, chord = np.diff(x), np.diff(y) / np.diff(x)
    system = np.diag(2 * (width[:-1] + width[1:])) + np.diag(width[1:-1], 1) + np.diag(width[1:-1], -1)
    curvature = np.pad(np.linalg.solve(system, 6 * np.diff(chord)), 1)

    inside = np.clip(at, x[0], x[-1])
    piece = np.minimum(np.searchsorted(x, inside, side="right"), len(width)) - 1
    u, left, right = inside - x[piece], curvature[piece], curvature[piece + 1]
    first_slope = chord[piece] - width[piece] * (2 * left + right) / 6
    third = (right - left) / width[piece]
    slope = first_slope + u * (left + u * third / 2)
    return y[piece] + u * (first_slope + u * (left / 2 + u * third / 6)) + slope * (at - inside), slope
