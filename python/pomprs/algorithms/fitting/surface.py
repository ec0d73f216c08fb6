"""An objective as an optimiser sees it: a box, a scale for each coordinate, and derivatives by batches."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

# A difference step, in widths. Over it the objective bends by about 1e-5 log-likelihood units,
# far above rounding and far below where it stops being quadratic.
STEP = 3e-3


class Landscape(Protocol):
    """What a `Surface` needs of an objective."""

    def raw(self, points: Array) -> Array:
        """The objective at each row, with infinity where it fails."""

    def unit(self, value: float) -> float:
        """The change, near this value, that is worth about one unit of log likelihood."""


@dataclass(frozen=True)
class Quadratic:
    """The objective near a point, in log-likelihood units."""

    gradient: Array
    hessian: Array
    blocked_below: Mask
    """Whether one step down this coordinate leaves the box, or makes the objective fail."""
    blocked_above: Mask

    @property
    def pinned(self) -> Mask:
        """The coordinates along which the way downhill is blocked."""
        return (self.blocked_below & (self.gradient >= 0)) | (self.blocked_above & (self.gradient <= 0))


class Surface:
    """One search's view of an objective.

    Attributes
    ----------
    widths : ndarray
        How far each coordinate can move alone before the objective changes by about one unit. They follow
        the search, so that steps suit a rate of 1e-4 and a population of 1e4 alike.
    """

    def __init__(self, objective: Landscape, transformed: Mask, lower: Array, upper: Array) -> None:
        self.objective, self.transformed, self.lower, self.upper = objective, transformed, lower, upper
        self.evaluations = 0
        self.widths = np.full(len(lower), np.nan)

    def values(self, points: Array) -> Array:
        """The objective at each row, as one batch. Points outside the box count as failed."""
        inside = ((points >= self.lower) & (points <= self.upper) & np.isfinite(points)).all(axis=1)
        values = np.full(len(points), np.inf)
        if inside.any():
            values[inside] = self.objective.raw(points[inside])
            self.evaluations += int(inside.sum())
        return values

    def value(self, x: Array) -> float:
        return float(self.values(x[None])[0])

    def clip(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)

    def sizes(self, x: Array) -> Array:
        """A large move in each coordinate: 1 on a log or logit scale, and otherwise about its own size."""
        own = np.fmax(np.abs(x), self.widths)
        return np.where(self.transformed | (own == 0), 1.0, own)

    def reach(self, x: Array) -> Array:
        """The greatest width that a coordinate is given, however flat the objective."""
        return np.where(self.transformed, 1.0, np.maximum(np.abs(x), 1.0))

    def unit(self, value: float) -> float:
        # Rounding grows with the value, so a huge one is differenced more coarsely.
        return max(self.objective.unit(value), 1e-6 * abs(value))

    def _either_side(self, x: Array, steps: Array) -> tuple[Array, Array]:
        moves = np.diag(steps)
        below, above = self.values(np.concatenate([x - moves, x + moves])).reshape(2, -1)
        return below, above

    def _adapt(self, x: Array, value: float, step: float) -> tuple[Array, Array, Array]:
        """Steps that suit the curvature at `x`, and the objective one step below and above it."""
        unit, most = self.unit(value), np.minimum(self.reach(x), self.upper - self.lower)
        widths = np.minimum(np.where(np.isnan(self.widths), self.sizes(x), self.widths), most)
        for _ in range(8):
            steps = (x + step * widths) - x
            below, above = self._either_side(x, steps)
            sides = np.stack([below, above]) - value
            sides = np.where(np.isfinite(sides), sides, -sides[::-1]) / unit
            with np.errstate(all="ignore"):
                bend = np.sqrt(np.abs(sides.sum(axis=0)))
                wanted = steps / np.maximum(bend, np.abs(sides[1] - sides[0]) / 2)
            wanted = np.where(np.isfinite(sides).all(axis=0), wanted, 0.0)
            wanted = np.minimum(np.clip(np.nan_to_num(wanted), widths * 1e-3, widths * 1e3), most)
            wanted = np.maximum(wanted, 1e-10 * np.abs(x))
            settled = ((wanted > widths / 10) & (wanted < widths * 10)).all()
            self.widths = widths = wanted
            if settled:
                break
        return steps, below, above

    def gradient(self, x: Array, value: float) -> Array:
        """Central differences in the objective's own units, or one-sided ones beside a failed point."""
        steps, below, above = self._adapt(x, value, STEP / 10)
        sides = np.isfinite(below).astype(float) + np.isfinite(above)
        rise = np.where(np.isfinite(above), above, value) - np.where(np.isfinite(below), below, value)
        return np.asarray(rise / np.where(sides * steps > 0, sides * steps, 1.0))

    def expand(self, x: Array, value: float) -> Quadratic:
        """The gradient and Hessian at `x`, with steps fitted to it."""
        return self._differences(x, value, *self._adapt(x, value, STEP))

    def expand_with(self, x: Array, value: float, steps: Array) -> Quadratic:
        """The gradient and Hessian at `x`, from given steps."""
        return self._differences(x, value, steps, *self._either_side(x, steps))

    def _differences(self, x: Array, value: float, steps: Array, below: Array, above: Array) -> Quadratic:
        blocked_below, blocked_above = ~np.isfinite(below), ~np.isfinite(above)
        shift = 1.01 * steps * (blocked_below.astype(float) - blocked_above)
        centre, middle = x + shift, value
        if shift.any():
            middle = self.value(centre)
            below, above = self._either_side(centre, steps)
        first, second = np.triu_indices(len(x), 1)
        moves = np.diag(steps)[first] + np.diag(steps)[second]
        corners = self.values(np.concatenate([centre - moves, centre + moves])).reshape(2, -1)
        with np.errstate(all="ignore"):
            bend = (above - middle) + (below - middle)
            hessian = np.diag(bend)
            mixed = ((corners - middle).sum(axis=0) - bend[first] - bend[second]) / 2
            hessian[first, second] = hessian[second, first] = mixed
            hessian /= np.outer(steps, steps)
            gradient = (above - below) / (2 * steps)
        # A coordinate whose differences still fail is held where it is.
        stuck = ~np.isfinite(gradient)
        stuck[first[~np.isfinite(mixed) & ~stuck[second]]] = True
        hessian[~np.isfinite(hessian)] = 0.0
        gradient = np.where(stuck, 0.0, gradient - hessian @ shift)
        unit = self.unit(value)
        return Quadratic(gradient / unit, hessian / unit, blocked_below | stuck, blocked_above | stuck)
