"""Confidence intervals from a profile likelihood that is known only up to Monte Carlo error."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from pomprs.algorithms.averages import number_list
from pomprs.algorithms.loess import Floats, loess, tricube, weighted_quadratic, widened
from pomprs.algorithms.result import Result
from pomprs.arguments import checked_options, positive_number, whole_number
from pomprs.errors import DataError, ModelError, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LEAST_VALUES = 4
LARGEST = 1e50
_MOST_GRID_POINTS = 10**7


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class McapResult(Result):
    """A Monte Carlo adjusted profile.

    Attributes
    ----------
    mle : float
        Where the smoothed profile is greatest.
    ci : tuple of float
        The interval. A side that the points do not close is minus or plus infinity.
    open_sides : tuple of str
        Which of ``"lower"`` and ``"upper"`` are open.
    level : float
        The confidence level.
    delta : float
        How far the smoothed profile falls from its top to the ends of the interval.
    se_stat, se_mc, se : float
        The statistical standard error, the Monte Carlo one, and both together. NaN if the profile does
        not curve down at its top.
    quadratic_max : float
        The top of the quadratic that gives the standard errors.
    quadratic_coef : dict
        That quadratic, as ``c - a x**2 + b x``.
    fit : polars.DataFrame
        Both curves on a grid: ``parameter``, ``smoothed`` and ``quadratic``.
    parameter, loglik : numpy.ndarray
        The points given.
    """

    mle: float
    ci: tuple[float, float]
    open_sides: tuple[str, ...]
    level: float
    delta: float
    se_stat: float
    se_mc: float
    se: float
    quadratic_max: float
    quadratic_coef: Mapping[str, float]
    fit: pl.DataFrame
    parameter: Floats
    loglik: Floats

    def to_polars(self) -> pl.DataFrame:
        """The curves: `fit`."""
        return self.fit.clone()

    @checked_options
    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw the points, the smoothed profile and the interval."""
        from pomprs.plots.likelihood import plot_profile

        return plot_profile(self, "parameter", ax)

    def _headline(self) -> Mapping[str, object]:
        ends = (f"{end:.6g}" if math.isfinite(end) else "open" for end in self.ci)
        return dict(mle=self.mle, ci=f"({', '.join(ends)})", level=self.level)


@checked_options
def mcap(
    loglik: ArrayLike, parameter: ArrayLike, level: float = 0.95, span: float = 0.75, ngrid: int = 1000
) -> McapResult:
    """The Monte Carlo adjusted profile of Ionides et al. (2017, J. R. Soc. Interface 14: 20170126).

    The points are smoothed, and the usual cutoff is lowered to allow for their scatter. One warning
    reports an open side, a gap in the interval, too few points, or a top that does not curve down.

    Parameters
    ----------
    loglik, parameter : array_like
        The profile's points, in any order. Values of the parameter may repeat.
    level : float
        The confidence level.
    span : float
        The share of the points that each local fit uses, up to 1.
    ngrid : int
        The number of points at which the curve is evaluated, which sets the resolution of the answers.

    Examples
    --------
    >>> import numpy as np
    >>> import pomprs as pp
    >>> x = np.linspace(-4, 4, 21)
    >>> np.round(pp.mcap(-x**2 / 2, x).ci, 1)
    array([-2.,  2.])
    """
    result, notes = adjusted_profile(loglik, parameter, "the parameter", **mcap_settings(level, span, ngrid))
    warn(*notes)
    return result


def mcap_settings(level: float, span: float, ngrid: int) -> dict[str, float]:
    level, span = positive_number("level", level), positive_number("span", span)
    if level >= 1:
        raise ModelError(f"level must be below 1, as in 0.95, but is {level}.")
    if span > 1:
        raise ModelError(f"span is a share of the points, so it must be at most 1, but is {span}.")
    if whole_number("ngrid", ngrid, least=2) > _MOST_GRID_POINTS:
        raise ModelError(f"ngrid must be at most {_MOST_GRID_POINTS:,}, but is {ngrid}.")
    return dict(level=level, span=span, ngrid=int(ngrid))


def adjusted_profile(
    loglik: ArrayLike, parameter: ArrayLike, name: str, *, level: float, span: float, ngrid: float
) -> tuple[McapResult, list[str]]:
    """`mcap`, with its warnings returned."""
    y, x = number_list("loglik", loglik, finite=True), number_list("parameter", parameter, finite=True)
    if x.size != y.size:
        raise DataError(f"loglik has {y.size} values but parameter has {x.size}. Give one pair a point.")
    if (distinct := np.unique(x).size) < LEAST_VALUES:
        raise DataError(
            f"A profile needs at least {LEAST_VALUES} different values of {name}, and has {distinct}. "
            "Use 10 or more."
        )
    if max(np.abs(x).max(), np.abs(y).max()) > LARGEST or np.ptp(x) < 1 / LARGEST:
        raise DataError(
            f"A profile cannot be smoothed with numbers beyond {LARGEST:g}, or over a range below "
            f"{1 / LARGEST:g}. Drop such points, or rescale {name}."
        )
    grid = np.linspace(x.min(), x.max(), int(ngrid))
    smoothed, loess_widened = loess(x, y, span, grid)
    mle = float(grid[smoothed.argmax()])
    top = _Quadratic(x, y, mle, span)
    delta = NormalDist().inv_cdf((1 - level) / 2) ** 2 * (0.5 + (top.a * top.se_mc**2 if top.a > 0 else 0))
    inside = np.flatnonzero(smoothed.max() - smoothed <= delta)
    is_open = {"lower": inside[0] == 0, "upper": inside[-1] == grid.size - 1}

    notes = [
        f"The {side} side of the interval is open: the profile has not fallen by {delta:.3g} at {end:.6g}. "
        f"Add {which} values of {name}, if it can take them."
        for side, end, which in [("lower", grid[0], "smaller"), ("upper", grid[-1], "larger")]
        if is_open[side]
    ]
    if (gaps := np.flatnonzero(np.diff(inside) > 1)).size:
        notes.append(
            f"The interval has a gap: the profile is below the cutoff from {grid[inside[gaps[0]]]:.6g} to "
            f"{grid[inside[gaps[0] + 1]]:.6g}. There may be several maxima; look at .plot()."
        )
    if not top.a > 0:
        notes.append(
            "The profile does not curve down at its top, so there are no standard errors and the interval "
            f"does not allow for Monte Carlo error. Use a wider range of {name}."
        )
    if loess_widened or top.widened:
        notes.append(
            f"A span of {span:g} of these {x.size} points is too few to fit a quadratic and its error, so "
            "more were used, and the interval is rough. Add points, or raise span."
        )
    result = McapResult(
        settings=dict(level=level, span=span, ngrid=int(ngrid)),
        seed=None,
        mle=mle,
        ci=(
            -math.inf if is_open["lower"] else float(grid[inside[0]]),
            math.inf if is_open["upper"] else float(grid[inside[-1]]),
        ),
        open_sides=tuple(side for side in is_open if is_open[side]),
        level=level,
        delta=delta,
        se_stat=top.se_stat,
        se_mc=top.se_mc,
        se=math.hypot(top.se_stat, top.se_mc),
        quadratic_max=top.maximum,
        quadratic_coef=dict(c=top.c - top.a * mle**2 - top.b * mle, a=top.a, b=top.b + 2 * top.a * mle),
        fit=pl.DataFrame(dict(parameter=grid, smoothed=smoothed, quadratic=top.at(grid))),
        parameter=x,
        loglik=y,
    )
    return result, notes


class _Quadratic:
    """``c - a u**2 + b u`` in ``u = x - centre``, fitted to the points near the centre."""

    def __init__(self, x: Floats, y: Floats, centre: float, span: float) -> None:
        distance = np.abs(x - centre)
        cutoff = np.sort(distance)[max(math.floor(span * x.size), 1) - 1]
        asked = float(distance[distance < cutoff].max(initial=0))
        reach = widened(x, distance, asked, least=4)
        weights, u, height = tricube(distance, reach), (x - centre) / reach, float(y.max())
        coefficients, unit_covariance = weighted_quadratic(u, y - height, weights)
        residuals = y - height - np.polynomial.polynomial.polyval(u, coefficients)
        variance = weights @ residuals**2 / (np.count_nonzero(weights) - 3)
        constant, slope, bend = map(float, coefficients)

        self._centre, self.widened = centre, reach > asked
        self.c, self.b, self.a = constant + height, slope / reach, -bend / reach**2
        self.maximum = self.se_stat = self.se_mc = math.nan
        if self.a > 0:
            gradient = np.array([0, -1 / (2 * bend), slope / (2 * bend**2)])
            self.maximum = centre + self.b / (2 * self.a)
            self.se_stat = math.sqrt(0.5 / self.a)
            self.se_mc = reach * math.sqrt(max(variance * gradient @ unit_covariance @ gradient, 0))

    def at(self, x: Floats) -> Floats:
        return self.c + (self.b - self.a * (x - self._centre)) * (x - self._centre)
