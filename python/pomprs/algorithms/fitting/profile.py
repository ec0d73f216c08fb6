"""Exact profile likelihoods of a smooth objective."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from pomprs.algorithms.fitting.coordinates import jacobian, natural, surface_of
from pomprs.algorithms.fitting.optimisers import newton
from pomprs.algorithms.fitting.surface import Array
from pomprs.algorithms.result import Result
from pomprs.arguments import finite_number
from pomprs.errors import ModelError, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from pomprs.algorithms.fitting.result import FitResult

# On a log or logit scale, a side still open this far from the estimate is open for good.
_FARTHEST = 16.0


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FitProfile(Result):
    """The profile likelihood of one parameter of a fit.

    Attributes
    ----------
    name : str
    mle, loglik : float
        The fit's estimate and log likelihood.
    ci : tuple of float
        The values at which the profile falls to `cutoff`. An open side has the end of the parameter's range.
    open_sides : tuple of str
        Those of "lower" and "upper" on which the profile stays above `cutoff` to the end of the range.
    cutoff : float
        `loglik` less half the chi-squared quantile.
    table : DataFrame
        The estimated parameters and `loglik` at each point of the profile.
    """

    name: str
    mle: float
    loglik: float
    ci: tuple[float, float]
    open_sides: tuple[str, ...]
    cutoff: float
    table: pl.DataFrame

    def to_polars(self) -> pl.DataFrame:
        """The points of the profile."""
        return self.table

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw the profile with its cutoff and interval."""
        from pomprs.plots.fitting import plot_profile

        return plot_profile(self, ax)

    def _headline(self) -> Mapping[str, object]:
        return {"name": self.name, "mle": self.mle, "ci": f"({self.ci[0]:.6g}, {self.ci[1]:.6g})"}


def checked_level(level: object) -> float:
    number = finite_number("level", level)
    if not 0 < number < 1:
        raise ModelError(f"level must lie between 0 and 1, such as 0.95, but is {level}.")
    return number


class _Profiler:
    """Maximises over the other parameters, starting from the nearest point already done."""

    def __init__(self, fit: FitResult, name: str) -> None:
        self.fit, self.name, self.row = fit, name, fit.est.index(name)
        best = fit.objective.scale.from_est(fit.x[None])[0]
        self.column = fit.objective.scale.positions[self.row]
        self.mle = float(best[self.column])
        self.points: dict[float, tuple[float, Array]] = {self.mle: (fit.loglik, best)}
        self.unfinished: set[float] = set()

    def loglik(self, value: float) -> float:
        if value not in self.points:
            self.points[value] = self._maximise(value)
        return self.points[value][0]

    def _maximise(self, value: float) -> tuple[float, Array]:
        whole = self.fit.objective
        fixed = {self.name: value}
        for members, left in whole.scale.groups:
            if self.name in members:
                if not 0 <= value < left:
                    return -np.inf, whole.model.with_params(fixed)._values
                # One share settles the other, where there are only two.
                fixed |= {
                    other: left - value for other in members if other != self.name and len(members) == 2
                }
        others = tuple(name for name in self.fit.est if name not in fixed)
        held = dataclasses.replace(whole, model=whole.model.with_params(fixed), est=others)
        surface = surface_of(held, self.fit.settings["bounds"])
        done = [other for other, (loglik, _) in self.points.items() if loglik > -np.inf]
        nearest = sorted(done, key=lambda other: abs(other - value))[:2]
        with np.errstate(all="ignore"):
            guesses = held.scale.to_est(np.array([self.points[other][1] for other in nearest]))
        # A neighbour may have rounded to the very end of its range.
        guesses = np.nan_to_num(guesses, posinf=30.0, neginf=-30.0)
        if len(nearest) == 2:
            onward = (value - nearest[0]) / (nearest[0] - nearest[1])
            guesses = np.vstack([guesses, guesses[0] + onward * (guesses[0] - guesses[1])])
        guesses = surface.clip(np.vstack([guesses, held.x0]))
        values = surface.values(guesses)
        x, least = guesses[values.argmin()], float(values.min())
        if least < np.inf and len(x):
            stop = newton(surface, x, least)
            x, least = stop.x, stop.value
            if not stop.finished:
                self.unfinished.add(value)
        return held.loglik(least), held.scale.from_est(x[None])[0]

    def end(self, sign: int, cutoff: float) -> tuple[float, bool]:
        """Where the profile falls to the cutoff on one side, and whether that side is open instead."""
        from scipy.optimize import brentq

        objective, x = self.fit.objective, self.fit.x
        surface = surface_of(objective, self.fit.settings["bounds"])
        slopes = jacobian(objective, np.where(surface.transformed, np.clip(x, -15, 15), x))[self.row]
        direction = sign * slopes / np.abs(slopes).max()
        lead = int(np.abs(direction).argmax())
        size, transformed = float(surface.sizes(x)[lead]), bool(surface.transformed[lead])
        error = math.sqrt(self.fit.x_cov[lead, lead]) if self.fit.x_cov is not None else math.nan
        step = float(np.fmin(error / 2, size / 2 if transformed or math.isnan(error) else np.inf)) or size
        # From an estimate at the end of its range, the way back in is longer.
        inward = max(0.0, -x[lead] * direction[lead])
        farthest = _FARTHEST + inward if transformed else 1e6 * max(size, step)

        def along(distance: float) -> float:
            return float(natural(objective, surface.clip(x + distance * direction)[None])[0, self.row])

        inner, distance = self.mle, 0.0
        while distance < farthest:
            distance += max(step, distance / 5) if distance < 20 * step else distance / 2
            outer = along(min(distance, farthest))
            if self.loglik(outer) < cutoff:
                tolerance = 1e-7 * min(abs(outer - inner), abs(outer) + abs(inner))
                root = brentq(lambda v: max(self.loglik(v) - cutoff, -100.0), inner, outer, xtol=tolerance)
                if abs(self.loglik(root) - cutoff) <= 0.01:
                    return float(root), False
                # A jump past the cutoff may come from a poor start, so try once more from just inside it.
                for value in [v for v in self.points if sign * (v - inner) > 0 and self.loglik(v) < cutoff]:
                    del self.points[value]
                if self.loglik(outer) < cutoff:
                    return float(root), True
            inner = outer
        limit = along(1e300 if not transformed else 1e4)
        return (limit if abs(limit) < 1e290 else sign * math.inf), True


def profile_of(fit: FitResult, name: str, values: Array | None, level: float) -> FitProfile:
    """The profile of `name`, with its table at `values`, or else at the points that the search tried."""
    profiler = _Profiler(fit, name)
    cutoff = fit.loglik - NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
    (lower, open_below), (upper, open_above) = profiler.end(-1, cutoff), profiler.end(1, cutoff)
    if values is None:
        shown = sorted(profiler.points)
    else:
        shown = values.tolist()
        for value in sorted(shown, key=lambda value: abs(value - profiler.mle)):
            profiler.loglik(value)
    sets = np.array([profiler.points[value][1] for value in shown])
    columns = dict(zip(fit.est, sets[:, fit.objective.scale.positions].T, strict=True))
    table = pl.DataFrame({name: shown} | columns | {"loglik": [profiler.loglik(value) for value in shown]})

    messages = [
        f"The {100 * level:g}% interval for '{name}' is open {side}: the profile stays above the cutoff as "
        f"far as {end:.6g}, where its range ends or the model breaks down."
        for side, end, is_open in (("below", lower, open_below), ("above", upper, open_above))
        if is_open
    ]
    top = max(profiler.points, key=profiler.loglik)
    if profiler.loglik(top) > fit.loglik + 1e-3:
        messages.append(
            f"The profile reaches {profiler.loglik(top):.8g} at '{name}' = {top:.6g}, above the fit's "
            f"{fit.loglik:.8g}, so the interval is measured from the wrong height. Fit again from there."
        )
    doubtful = sorted(value for value in profiler.unfinished if profiler.loglik(value) < cutoff + 0.01)
    if doubtful:
        messages.append(
            f"At '{name}' = {doubtful[0]:.6g} the other parameters were still moving when their search "
            "ended, so the interval may be too narrow. Fix one of them, or give the fit bounds."
        )
    warn(*messages)
    return FitProfile(
        name=name,
        mle=profiler.mle,
        loglik=fit.loglik,
        ci=(lower, upper),
        open_sides=("lower",) * open_below + ("upper",) * open_above,
        cutoff=cutoff,
        table=table,
        settings={"level": level},
        seed=None,
    )
