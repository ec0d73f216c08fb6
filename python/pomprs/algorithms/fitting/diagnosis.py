"""Whether a search ended at a minimum and, if it did not, which parameters are to blame."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pomprs.algorithms.fitting.surface import Array, Mask, Surface

# Changes in the objective, in log-likelihood units, that count as none.
_NO_GAIN = 1e-6
_NO_RISE = 1e-4
# The least eigenvalue of a Hessian with a unit diagonal that counts as curvature.
_LEAST_BEND = 1e-7
_PROBES = 2.0 ** np.arange(6)


@dataclass
class Diagnosis:
    """What the objective looks like around the end of a search. Coordinates are given by number."""

    covariance: Array
    """The inverse Hessian, in `Surface.unit`s; NaN wherever it cannot be trusted."""
    blocked: list[int] = field(default_factory=list)
    """Against a bound, or against values at which the objective fails."""
    escaping: dict[int, int] = field(default_factory=dict)
    """Those along which the objective never rises again, each with the sign of that direction."""
    idle: list[int] = field(default_factory=list)
    """With no effect on the objective."""
    ridge: list[int] = field(default_factory=list)
    """Those that can move together with no rise."""
    falling: list[int] = field(default_factory=list)
    """Those that would still move downhill."""
    better: tuple[Array, float] | None = None
    """A lower point met on the way, from which the search should go on."""

    @property
    def is_minimum(self) -> bool:
        return not (self.blocked or self.escaping or self.idle or self.ridge or self.falling)


def _leading(directions: Array, *scales: Array) -> Mask:
    """The coordinates with a large share in any column of `directions`, on any of the scales."""
    shares = [np.abs(directions) / scale[:, None] for scale in scales]
    return np.asarray(np.any([share > 0.1 * share.max(axis=0) for share in shares], axis=(0, 2)))


def diagnose(surface: Surface, x: Array, value: float) -> Diagnosis:
    """Examine the objective around `x`."""
    if np.isnan(surface.widths).any():
        surface.expand(x, value)
    unit, reach = surface.unit(value), surface.reach(x)
    near, far = (surface.expand_with(x, value, step * surface.widths) for step in (0.01, 0.02))
    # Richardson's extrapolation, which also shows how far the differences can be trusted.
    hessian = near.hessian + (near.hessian - far.hessian) / 3
    gradient = near.gradient + (near.gradient - far.gradient) / 3
    found = Diagnosis(np.full_like(hessian, np.nan), blocked=np.flatnonzero(near.pinned).tolist())

    def probe(direction: Array) -> Array:
        """The rise at several distances on each side."""
        points = x + np.concatenate([-_PROBES, _PROBES])[:, None] * direction
        values = surface.values(points)
        lowest = int(values.argmin())
        if values[lowest] < (found.better[1] if found.better else value - _NO_GAIN * unit):
            found.better = points[lowest], float(values[lowest])
        return np.asarray((values.reshape(2, -1) - value) / unit)

    free = ~near.pinned
    for index in np.flatnonzero(free & (np.diag(hessian) * reach**2 < 0.05)).tolist():
        sides = [side[np.isfinite(side)] for side in probe(np.diag(reach)[index])]
        level_below, level_above = (len(side) > 0 and side.max() < _NO_RISE for side in sides)
        if level_below and level_above:
            found.idle.append(index)
        elif level_below or level_above:
            found.escaping[index] = 1 if level_above else -1
        free[index] = not (level_below or level_above)
    if not free.any():
        return found

    block, indices, widths = np.ix_(free, free), np.flatnonzero(free), surface.widths[free]
    diagonal = np.diag(hessian)[free]
    scale = np.where(diagonal > 0, 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0)), widths)
    bends, axes = np.linalg.eigh(hessian[block] * np.outer(scale, scale))
    directions = axes * scale[:, None]
    doubt = np.abs(np.einsum("ia,ij,ja->a", directions, (near.hessian - far.hessian)[block], directions))
    flat = bends < np.maximum(_LEAST_BEND, doubt)
    slopes = directions.T @ gradient[free]
    if flat.any():
        found.ridge = indices[_leading(directions[:, flat], scale, surface.sizes(x)[free])].tolist()
        if bends[0] < -1e-4:
            downhill = np.zeros_like(x)
            downhill[free] = directions[:, 0] / 8
            probe(downhill)
    steps = slopes[~flat] / bends[~flat]
    if slopes[~flat] @ steps / 2 > 10 * _NO_GAIN:
        step = directions[:, ~flat] @ steps
        found.falling = indices[_leading(step[:, None], scale, surface.sizes(x)[free])].tolist()
    if not (found.ridge or found.falling):
        found.covariance[block] = (directions / bends) @ directions.T
    return found
