"""How an objective's coordinates bear on the parameters that they stand for."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sized

import numpy as np

from pomprs.algorithms.fitting.surface import Array, Surface
from pomprs.algorithms.objective import Objective
from pomprs.arguments import real_number
from pomprs.errors import ModelError, unknown_name

Bounds = Mapping[str, tuple[float, float]]


def natural(objective: Objective, points: Array) -> Array:
    """The estimated parameters at each row of coordinates."""
    with np.errstate(all="ignore"):
        return np.asarray(objective.scale.from_est(points)[:, objective.scale.positions])


def jacobian(objective: Objective, x: Array) -> Array:
    """The derivative of each estimated parameter (rows) with respect to each coordinate (columns)."""
    moves = np.diag(1e-5 * np.maximum(np.abs(x), 1.0))
    rise = natural(objective, x + moves) - natural(objective, x - moves)
    return np.asarray(rise.T / np.diag((x + moves) - (x - moves)))


def checked_bounds(objective: Objective, bounds: object) -> dict[str, tuple[float, float]]:
    """A user's bounds, by the element's name. None stands for an open side."""
    if bounds is None:
        return {}
    if not isinstance(bounds, Mapping):
        raise TypeError(f"bounds must be a dict such as {{'beta': (0, 5)}}, but is {bounds!r}.")
    checked: dict[str, tuple[float, float]] = {}
    for name, pair in bounds.items():
        elements = [item for item in objective.scale.names if name in (item, item.partition("[")[0])]
        if not elements:
            raise unknown_name("an estimated parameter", name, objective.scale.names, "bounds")
        if not (np.iterable(pair) and isinstance(pair, Sized) and len(pair) == 2):
            raise TypeError(f"The bounds of '{name}' must be a pair, (lower, upper), but are {pair!r}.")
        lower, upper = (
            open_end if end is None else real_number(f"A bound of '{name}'", end)
            for end, open_end in zip(pair, (-math.inf, math.inf), strict=True)
        )
        if not lower < upper:
            raise ModelError(f"The bounds of '{name}' are {pair!r}. The lower must come first, and be less.")
        checked |= dict.fromkeys(elements, (lower, upper))
    return checked


def surface_of(objective: Objective, bounds: Bounds) -> Surface:
    """A fresh surface, within those of the bounds that are on estimated parameters."""
    scale, x = objective.scale, objective.x0
    lower, upper = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    for row, name in enumerate(scale.names):
        if name not in bounds:
            continue
        slopes = jacobian(objective, x)
        moved = np.flatnonzero(slopes[row])
        if len(moved) != 1 or np.count_nonzero(slopes[:, moved[0]]) != 1:
            raise ModelError(
                f"'{name}' shares its transformation with other parameters, so it cannot have bounds of its "
                "own. Leave it out of bounds."
            )
        index, sets = moved[0], scale.from_est(np.stack([x, x]))
        start = sets[0, scale.positions[row]]
        sets[:, scale.positions[row]] = bounds[name]
        with np.errstate(all="ignore"):
            ends = scale.to_est(sets)[:, index]
        # A bound beyond the transformation's domain binds nothing.
        beyond = np.copysign(np.inf, (np.array(bounds[name]) - start) * slopes[row, index])
        lower[index], upper[index] = np.sort(np.where(np.isnan(ends), beyond, ends))
        if not lower[index] < upper[index]:
            raise ModelError(f"The bounds of '{name}', {bounds[name]}, hold no value that partrans allows.")
    unchanged = natural(objective, x[None] + 0.5)[0][:, None] == x + 0.5
    return Surface(objective, ~unchanged.any(axis=0), lower, upper)
