"""Local quadratic regression in one variable, interpolated between vertices (Cleveland and Grosse 1991)."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def tricube(distance: Floats, reach: float) -> Floats:
    return np.asarray((1 - np.minimum(distance / reach, 1) ** 3) ** 3)


def widened(x: Floats, distance: Floats, reach: float, least: int) -> float:
    """The first reach, from this one up, that gives real weight to `least` points at three distinct x."""
    for candidate in [reach, *np.unique(distance[distance > reach])]:
        # Of two points that are equally far but for rounding, the nearer gets a weight of about 1e-45.
        inside = distance < candidate * (1 - 1e-6)
        if inside.sum() >= least and np.unique(x[inside]).size >= 3:
            return float(candidate)
    return 1.5 * float(distance.max())


def weighted_quadratic(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The coefficients of 1, x and x**2, and their covariance for a residual variance of 1."""
    root = np.sqrt(weights)
    solver = np.linalg.pinv(np.vander(x, 3, increasing=True) * root[:, None])
    return solver @ (y * root), solver @ solver.T


def vertices(x: Floats, span: float) -> Floats:
    """The points at which the local fits are made: cells are halved until few points are left in each."""
    ranked = np.sort(x)
    margin = 0.005 * (ranked[-1] - ranked[0])
    found = [ranked[0] - margin, ranked[-1] + margin]
    most = math.floor(x.size * (0.2 * span))
    cells = [(0, x.size - 1, *found)]
    while cells:
        first, last, left, right = cells.pop()
        if last - first + 1 <= most:
            continue
        cut = _cut(ranked, first, last)
        if ranked[cut] not in (left, right):
            found.append(ranked[cut])
            cells += [(first, cut, left, ranked[cut]), (cut + 1, last, ranked[cut], right)]
    knots = np.unique(found)
    # Values that differ only by rounding make one vertex.
    return np.asarray(knots[np.append(True, np.diff(knots) > 1e-9 * margin)])


def _cut(ranked: Floats, first: int, last: int) -> int:
    """The rank nearest the middle of a cell that does not part equal values."""
    middle, offset = (first + last) // 2, 0
    while first <= middle + offset < last:
        if ranked[middle + offset] < ranked[middle + offset + 1]:
            return middle + offset
        offset = -offset if offset > 0 else 1 - offset
    return middle


def loess(x: Floats, y: Floats, span: float, at: Floats) -> tuple[Floats, bool]:
    """The smooth curve at the points `at`, and whether any window had to be widened."""
    from scipy.interpolate import CubicHermiteSpline

    knots = vertices(x, span)
    neighbours = max(math.floor(span * x.size + 1e-5), 1)
    values, slopes, any_widened = [], [], False
    for knot in knots:
        distance = np.abs(x - knot)
        asked = float(np.sort(distance)[neighbours - 1])
        reach = widened(x, distance, asked, least=3)
        any_widened |= reach > asked
        (value, slope, _), _ = weighted_quadratic((x - knot) / reach, y, tricube(distance, reach))
        values.append(value)
        slopes.append(slope / reach)
    return np.asarray(CubicHermiteSpline(knots, values, slopes)(at), dtype=float), any_widened
