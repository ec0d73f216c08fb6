"""Estimates of R0 from two features of an epidemic: its early growth and its final size."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from pomprs.algorithms.fitting.profile import checked_level
from pomprs.algorithms.result import Result
from pomprs.arguments import checked_options, finite_number, number_array, positive_number
from pomprs.errors import DataError, ModelError, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Array = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GrowthResult(Result):
    """A regression of log cases on time. With only two points, every error is NaN.

    Attributes
    ----------
    R0, R0_se : float
        ``1 + slope / gamma``, and its standard error.
    ci : tuple of float
        The interval for R0, from Student's t.
    slope, slope_se, intercept, intercept_se, residual_sd, r_squared : float
    points : int
        The number of counts used.
    table : DataFrame
        Their `time` and `cases`, with the `fitted` curve.
    """

    R0: float
    R0_se: float
    ci: tuple[float, float]
    slope: float
    slope_se: float
    intercept: float
    intercept_se: float
    residual_sd: float
    r_squared: float
    points: int
    table: pl.DataFrame

    def to_polars(self) -> pl.DataFrame:
        """The counts used, with the fitted curve."""
        return self.table

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw the counts and the fitted line, on a log scale."""
        from pomprs.plots.fitting import plot_growth

        return plot_growth(self, ax)

    def _headline(self) -> Mapping[str, object]:
        return {"R0": self.R0, "R0_se": self.R0_se, "points": self.points}


@checked_options
def early_growth(
    times: ArrayLike, cases: ArrayLike, *, gamma: float, until: float | None = None, level: float = 0.95
) -> GrowthResult:
    """Estimate R0 from the exponential rise of an SIR epidemic (Anderson and May 1991).

    Early on, cases grow at the rate ``gamma * (R0 - 1)``, which is the slope of their logarithm.

    Parameters
    ----------
    times, cases : array_like
        Missing counts are left out. So are zeros, which have no logarithm, with a warning.
    gamma : float
        The rate of recovery, in the unit of `times`. It is taken as known.
    until : float, optional
        The last time to use.
    level : float
        The coverage of `ci`.

    Examples
    --------
    >>> import pomprs as pp
    >>> round(pp.early_growth([1, 2, 3, 4], [5, 9, 22, 40], gamma=1).R0, 3)
    1.713
    """
    from scipy.special import stdtrit

    t, y = number_array("times", times), number_array("cases", cases)
    gamma = positive_number("gamma", gamma)
    level = checked_level(level)
    if t.ndim != 1 or t.shape != y.shape:
        raise DataError(
            f"times and cases must be two series of one length, but have shapes {t.shape} and {y.shape}."
        )
    if len(bad := np.flatnonzero(~np.isfinite(t) | np.isinf(y) | (y < 0))):
        raise DataError(
            f"Row {bad[0]} has {y[bad[0]]} cases at time {t[bad[0]]}. Times must be finite, and cases "
            "missing or from 0 up."
        )
    early = t <= (math.inf if until is None else finite_number("until", until))
    zeros, used = int((early & (y == 0)).sum()), early & (y > 0)
    t, y, points = t[used], y[used], int(used.sum())
    if len(np.unique(t)) < 2:
        raise DataError(
            f"A growth rate needs cases at two times or more, but {len(np.unique(t))} have any. Use more "
            "data."
        )
    dropped = (
        f"Counts of 0 have no logarithm, so {zeros} were left out, which tends to lower the growth rate."
    )
    exact = "A line passes through any two counts, so the errors are NaN. Use more data."
    warn(*[dropped] * bool(zeros), *[exact] * (points == 2))
    centred, logs = t - t.mean(), np.log(y)
    slope = float(centred @ logs / (centred @ centred))
    fitted = logs.mean() + slope * centred
    unexplained, variation = float(((logs - fitted) ** 2).sum()), float(logs.var() * points)
    residual_sd = math.sqrt(unexplained / (points - 2)) if points > 2 else math.nan
    slope_se = residual_sd / math.sqrt(centred @ centred)
    r0, margin = 1 + slope / gamma, float(stdtrit(points - 2, (1 + level) / 2)) * slope_se / gamma
    return GrowthResult(
        R0=r0,
        R0_se=slope_se / gamma,
        ci=(r0 - margin, r0 + margin),
        slope=slope,
        slope_se=slope_se,
        intercept=float(logs.mean() - slope * t.mean()),
        intercept_se=slope_se * math.sqrt((t**2).mean()),
        residual_sd=residual_sd,
        r_squared=1 - unexplained / variation if variation else math.nan,
        points=points,
        table=pl.DataFrame({"time": t, "cases": y, "fitted": np.exp(fitted)}).sort("time"),
        settings=dict(gamma=gamma, until=until, level=level),
        seed=None,
    )


@checked_options
def final_size(R0: ArrayLike) -> Any:
    """The fraction of a susceptible population that an SIR epidemic infects (Kermack and McKendrick 1927).

    It solves ``R0 = -log(1 - f) / f``, and is 0 where R0 is at most 1.

    Examples
    --------
    >>> import pomprs as pp
    >>> round(pp.final_size(2), 4)
    0.7968
    """
    r0 = number_array("R0", R0)
    if not (np.isfinite(r0) & (r0 >= 0)).all():
        raise ModelError(f"R0 must be finite and not negative, but is {r0}.")
    spreading = np.where(r0 > 1, np.minimum(r0, 1e3), 2.0)
    # Newton's method for R0 * f, from above the root of a convex function, so that it cannot overshoot.
    force = np.minimum(spreading, 2 * (spreading - 1))
    for _ in range(10):
        change = spreading * np.expm1(-force)
        force = force - (force + change) / ((1 - spreading) - change)
    fraction = np.where(r0 > 1, -np.expm1(-force), 0.0)
    return fraction if fraction.ndim else float(fraction)


@checked_options
def final_size_r0(fraction: ArrayLike) -> Any:
    """The R0 of an SIR epidemic that infects this fraction of the susceptible: the inverse of `final_size`.

    Examples
    --------
    >>> import pomprs as pp
    >>> round(pp.final_size_r0(0.5), 4)
    1.3863
    """
    share = number_array("fraction", fraction)
    if not ((share > 0) & (share < 1)).all():
        raise ModelError(
            f"fraction must lie between 0 and 1, but is {share}. Divide the cases by the population."
        )
    r0 = -np.log1p(-share) / share
    return r0 if r0.ndim else float(r0)
