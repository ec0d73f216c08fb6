"""The stages of a search, and how each one's particles, iterations and step sizes are chosen.

Step sizes here are *strides*: how far a parameter's random walk spreads over one pass through the data,
on the estimation scale. The first stage strides by the spread of the starts. Later ones stride by a
multiple of the peak's measured width, since mif2 settles within about one stride of the maximum.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pomprs.algorithms.loess import Floats
from pomprs.algorithms.surface import Surface


@dataclass(frozen=True, kw_only=True)
class Stage:
    share_of_starts: float
    widths: float
    """The first stride, in widths of the peak."""
    reach: float
    """Its limit, in relation to the first stage's. Long strides are biased where a wide peak is skewed."""
    particles: tuple[int, int]
    """The fewest and the most."""
    iterations: tuple[float, float]
    """So many, and so many more for each parameter."""
    averaged: float = 1 / 2
    """The share of the iterations, at the end, whose mean is the stage's result."""
    crowding: float = 1 / 2
    """Strides shrink by this power of the number of parameters. At 1/2 the whole step keeps its length."""
    fall: float = 1 / 3
    """What is left of the strides at its end."""
    repeats: int = 0
    """How often it may be repeated while the leaders still rise."""


EXPLORE = Stage(
    share_of_starts=1, widths=math.inf, reach=1, particles=(500, 500), iterations=(11, 0.2), averaged=1 / 3
)
APPROACH = Stage(share_of_starts=0.4, widths=8, reach=1, particles=(500, 1000), iterations=(12, 1))
CLIMB = Stage(share_of_starts=0.2, widths=4, reach=0.6, particles=(1000, 1500), iterations=(12, 1), repeats=3)
SETTLE = Stage(
    share_of_starts=0.2,
    widths=1.5,
    reach=0.3,
    particles=(2000, 2000),
    iterations=(24, 2),
    averaged=2 / 3,
    crowding=1 / 4,
)
STAGES = (EXPLORE, APPROACH, CLIMB, SETTLE)
POLISH = Stage(
    share_of_starts=0,
    widths=2,
    reach=0.3,
    particles=(2000, 6000),
    iterations=(28, 0),
    averaged=3 / 4,
    crowding=1 / 4,
    fall=1 / 2,
    repeats=2,
)
"""For the leaders of a hard problem alone. Only more particles lessen the swarm's drift along ridges."""

_MOST_DRIFT = 1.0
_FEW_PARAMETERS = 4
_MOST_BOOST = 3
_MOST_ITERATIONS = 40
_WANTED_NOISE = 0.3
_WANTED_SE = 0.03
_SCORE_PARTICLES = (1000, 5000)
_SCORE_FACTOR = 5
_LEAST_REACH, _MOST_REACH = 0.5, 1.5
"""Limits to the stride of a transformed parameter, whose scale has no units."""


@dataclass(frozen=True)
class Options:
    """What the user chose. None, or a missing name, leaves the choice to the search."""

    particles: int | None
    iterations: int | None
    rw_sd: Mapping[str, float]
    reps: int
    score_particles: int | None

    @property
    def most_particles(self) -> int:
        """In any one filter, as far as the user's choices tell."""
        return max(self.particles or 1, self.score_particles or _SCORE_FACTOR * (self.particles or 1))


class Tuner:
    """Chooses what `options` leaves open, from what it has been told of the peak and the filter's noise.

    `spread` is each parameter's standard deviation over the box, on the estimation scale, or 0 if there
    is no box.
    """

    def __init__(self, surface: Surface, starts: Floats, spread: Floats, options: Options) -> None:
        self._surface, self._options = surface, options
        self._transformed = surface.transformed(starts[0])
        size = np.abs(starts[:, surface.positions]).mean(axis=0)
        plain = np.where(spread > 0, spread, np.where(size > 0, size / 10, 0.1))
        self._reach = np.where(self._transformed, np.clip(spread, _LEAST_REACH, _MOST_REACH), plain)
        self._widths = np.full(spread.size, math.inf)
        self._one_sided = np.zeros(spread.size, dtype=bool)
        self._variance_per_particle = math.inf

    def hear_noise(self, noises: Sequence[float], particles: int) -> None:
        """Take in the standard deviation of a filter of this size at each of the best points."""
        self._variance_per_particle = particles * float(np.median(np.square(noises))) if noises else math.inf

    def width_guesses(self) -> Floats:
        limits = self._reach / 4 if np.isinf(self._widths).all() else self._reach
        return np.asarray(np.minimum(self._widths, limits))

    def hear_widths(self, found: Mapping[int, tuple[float, bool]]) -> None:
        """Take in the peak's width along some parameters, and whether it fails to fall on one side."""
        for index, (width, one_sided) in found.items():
            self._widths[index], self._one_sided[index] = width, one_sided
        # A box that is narrower than the peak says nothing about how far a parameter may have to go.
        wider = ~self._transformed & np.isfinite(self._widths)
        self._reach = np.where(wider, np.maximum(self._reach, self._widths), self._reach)

    def drifts(self, particles: int) -> bool:
        """Whether chance keeps a swarm of this size well below the top. It costs about a quarter of the
        variance of the log likelihood for each parameter."""
        return len(self._surface.est) * self._variance_per_particle / particles / 4 > _MOST_DRIFT

    def particles(self, stage: Stage) -> int:
        return self._options.particles or self._enough_particles(_WANTED_NOISE, stage.particles)

    def score_particles(self) -> int:
        options = self._options
        automatic = self._enough_particles(_WANTED_SE * math.sqrt(options.reps), _SCORE_PARTICLES)
        return options.score_particles or (
            _SCORE_FACTOR * options.particles if options.particles else automatic
        )

    def _enough_particles(self, noise: float, limits: tuple[int, int]) -> int:
        needed = min(self._variance_per_particle / noise**2, limits[1])
        return max(500 * math.ceil(needed / 500), limits[0])

    def iterations(self, stage: Stage, number: int, stages: int) -> int:
        if self._options.iterations is not None:
            return (self._options.iterations + number) // stages
        base, each = stage.iterations
        return min(round(base + each * len(self._surface.est)), _MOST_ITERATIONS)

    def rw_sd(self, stage: Stage, number: int) -> Floats:
        surface = self._surface
        # A noisy filter thins the swarm at each pass, and only longer strides keep it wide enough to climb.
        boost = min(max(2 * math.sqrt(self._variance_per_particle / self.particles(stage)), 1), _MOST_BOOST)
        # A maximum on the edge of a transform's domain is infinitely far away, so that walk is not slowed.
        limits = np.where(self._one_sided & self._transformed, 1, stage.reach) * self._reach
        strides = np.minimum(limits, boost * stage.widths * self._widths)
        # A swarm cannot steer many long walks at once, and those left to chance stray onto plateaus.
        walking = max(int((~surface.initial_only).sum()), _FEW_PARAMETERS)
        per_step = (_FEW_PARAMETERS / walking) ** stage.crowding / math.sqrt(len(surface.model.times))
        chosen = strides * np.where(surface.initial_only, 1, per_step)
        given = self._options.rw_sd
        return np.array(
            [given[n] / 2**number if n in given else sd for n, sd in zip(surface.est, chosen, strict=True)]
        )
