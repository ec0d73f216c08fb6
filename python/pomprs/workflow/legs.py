"""The jobs of a search: a leg of iterated filtering, a score, and the width of a peak."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pomprs.algorithms.averages import logmeanexp
from pomprs.algorithms.loess import Floats
from pomprs.algorithms.seeds import child_seed
from pomprs.algorithms.surface import Schedule, Surface, first_from_each_line
from pomprs.errors import NumericalError

ROUGH_REPS = 4
# A walk that fails is tried again with shorter steps, since long ones may leave the model's domain.
_STEP_SHARES = (1, 1 / 4, 1 / 16)
_WIDTH_TRIALS = 5


@dataclass(frozen=True)
class Score:
    """Replicated plain filters at one point, or why there are none."""

    logliks: tuple[float, ...] = ()
    reason: str | None = None
    warnings: tuple[str, ...] = ()
    """The model's own, as from a snippet's `warn`."""

    @cached_property
    def loglik(self) -> float:
        return float(logmeanexp(self.logliks)) if self.logliks else -math.inf

    @cached_property
    def se(self) -> float:
        return float(logmeanexp(self.logliks, se=True).se) if self.logliks else math.nan

    @property
    def noise(self) -> float:
        """The standard deviation of one filter's log likelihood."""
        finite = len(self.logliks) > 1 and np.isfinite(self.logliks).all()
        return float(np.std(self.logliks, ddof=1)) if finite else math.inf

    def error(self, other: Score) -> float:
        """The standard error of their difference, or 0 if it is not known."""
        both = math.hypot(self.se, other.se)
        return both if math.isfinite(both) else 0.0

    def beats(self, other: Score, margin: float = 0) -> bool:
        """Whether it is higher by the margin and two standard errors."""
        return self.loglik > other.loglik + margin + 2 * self.error(other)


@dataclass(frozen=True)
class Leg:
    """Where one stage took one start. Points are whole parameter vectors, on the natural scale."""

    end: Floats
    score: Score
    estimates: Floats
    """The estimated parameters after each iteration."""
    perturbed_logliks: Floats


def pooled(scores: list[Score]) -> Score:
    """Several scores of one point, as one."""
    failures = [part for part in scores if part.reason is not None]
    logliks = tuple(value for part in scores for value in part.logliks)
    return failures[0] if failures else Score(logliks, warnings=warnings_in(scores))


def warnings_in(scores: Iterable[Score]) -> tuple[str, ...]:
    return first_from_each_line(text for part in scores for text in part.warnings)


def reason_for(error: Exception) -> str:
    return str(error) if isinstance(error, NumericalError) else f"{type(error).__name__}: {error}"


def score(surface: Surface, point: Floats, particles: int, seeds: list[int], *, threads: int) -> Score:
    heard: list[str] = []
    try:
        logliks = tuple(surface.loglik(point, particles, seed, threads, heard) for seed in seeds)
    except Exception as error:  # a callback may raise anything
        return Score(reason=reason_for(error))
    return Score(logliks, warnings=first_from_each_line(heard))


def leg(
    surface: Surface,
    start: Floats,
    steps: Floats,
    cooling: float,
    particles: int,
    iterations: int,
    averaged: int,
    seed: int,
    *,
    threads: int,
) -> Leg:
    """Run mif2, and score the mean of the last `averaged` iterations."""
    scale, reasons = surface.scale(start), []
    sd = np.tile(np.where(surface.initial_only, 0, steps), (len(surface.model.times), 1))
    sd[0] = steps
    for share in _STEP_SHARES:
        try:
            walk = surface.walk(
                start, Schedule(share * sd, cooling), particles, range(iterations), seed, threads
            )
            # Averaging removes most of the Monte Carlo scatter (Polyak and Juditsky 1992), but lags a climb.
            settled = scale.from_est(walk.centres[-averaged:].mean(axis=0))
            estimates = scale.from_est(walk.estimates)
        except Exception as error:
            reasons.append(reason_for(error))
            continue
        seeds = [child_seed(seed, "score", rep) for rep in range(ROUGH_REPS)]
        end, found = settled, score(surface, settled, particles, seeds, threads=threads)
        # An average that does worse than the wandering swarm may lie off a curved ridge, or far behind.
        if not found.loglik >= walk.logliks[-1]:
            last = score(surface, estimates[-1], particles, seeds, threads=threads)
            end, found = (estimates[-1], last) if last.beats(found) else (end, found)
        found = replace(found, warnings=first_from_each_line(found.warnings + walk.warnings))
        return Leg(end, found, estimates[:, surface.positions], walk.logliks)
    return Leg(start, Score(reason=reasons[0]), np.empty((0, len(surface.est))), np.empty(0))


def width(
    surface: Surface,
    point: Floats,
    top: Score,
    index: int,
    guess: float,
    particles: int,
    seed: int,
    *,
    threads: int,
) -> tuple[float, bool]:
    """One parameter's standard error on the estimation scale with the others held, which is infinite if
    the likelihood is flat, and whether it fails to fall on some side.

    It looks for the distance at which the log likelihood has dropped clearly beyond its noise.
    """
    scale = surface.scale(point)
    centre, height = scale.to_est(point), float(np.mean(top.logliks))
    wanted = max(2.0, 4 * top.noise)
    distance = guess * math.sqrt(2 * wanted)
    too_near, too_far = 0.0, math.inf
    for trial in range(_WIDTH_TRIALS):
        sides = []
        for sign in (-1, 1):
            moved = centre + sign * distance * (np.arange(centre.size) == index)
            try:
                sides.append(
                    surface.loglik(scale.from_est(moved), particles, child_seed(seed, trial, sign), threads)
                )
            except Exception:
                sides.append(-math.inf)
        drop = height - sum(sides) / 2
        if wanted / 2 <= drop <= 8 * wanted:
            return distance / math.sqrt(2 * drop), max(sides) > height - drop / 8
        too_near, too_far = (distance, too_far) if drop < wanted else (too_near, distance)
        if too_near > 0 and too_far < math.inf:
            distance = math.sqrt(too_near * too_far)
        else:
            distance *= max(math.sqrt(wanted / max(drop, wanted / 16)), 1 / 8)
    found = distance / math.sqrt(2 * wanted) if too_far < math.inf else math.inf
    return found, max(sides) > height - wanted / 4
