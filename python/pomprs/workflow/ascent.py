"""The strategy of `search` and `profile`: mif2 in stages, each tuned by the last, on fewer and fewer starts.

Step sizes here are *strides*: how far a parameter's random walk spreads over one pass through the data,
on the estimation scale. The first stage strides by the spread of the starts. Later ones stride by a
multiple of the peak's measured width, since mif2 settles within about one stride of the maximum.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pomprs.algorithms.loess import Floats
from pomprs.algorithms.seeds import child_seed
from pomprs.algorithms.surface import Surface
from pomprs.workflow import legs
from pomprs.workflow.jobs import JobRunner
from pomprs.workflow.legs import Leg, Score

# A share of the whole work, and jobs by key: each a function of `legs` and its arguments.
Batch = tuple[float, dict[str, tuple[Any, ...]]]
Steps = Generator[Batch, list[Any], None]


@dataclass(frozen=True)
class _Stage:
    share_of_starts: float
    widths: float
    """The first stride, in widths of the peak."""
    reach: float
    """Its limit, in relation to the first stage's. Long strides are biased where a wide peak is skewed."""
    particles: tuple[int, int]
    """The fewest and the most."""
    length: float
    """Its iterations, in relation to the other stages'."""
    averaged: float
    """The share of the iterations, at the end, whose mean is the stage's result."""
    repeats: int = 0
    """How often it may be repeated while the likelihood still rises."""


_STAGES = (
    _Stage(
        share_of_starts=1.0, widths=math.inf, reach=1.0, particles=(500, 500), length=0.75, averaged=1 / 3
    ),
    _Stage(share_of_starts=0.4, widths=8, reach=1.0, particles=(500, 1000), length=1, averaged=1 / 2),
    _Stage(
        share_of_starts=0.2, widths=4, reach=0.6, particles=(1000, 1500), length=1, averaged=1 / 2, repeats=3
    ),
    _Stage(share_of_starts=0.2, widths=1.5, reach=0.3, particles=(2000, 2000), length=2, averaged=2 / 3),
)
_FALL = 1 / 3
"""What is left of the strides at the end of a stage."""
_MOST_BOOST = 3
_MOST_ITERATIONS = 40
_WANTED_NOISE = 0.3
_WANTED_SE = 0.03
_SCORE_PARTICLES = (1000, 5000)
_LEAST_REACH, _MOST_REACH = 0.5, 1.5
"""Limits to the stride of a transformed parameter, whose scale has no units."""
_CLIMBING = 2.0
"""A stage that gains this many log units has not shown that it is near the top."""
_WORK_IN_LEGS = 0.9


@dataclass(frozen=True)
class Options:
    """What the user chose. None, or a missing name, leaves the choice to the search."""

    particles: int | None
    iterations: int | None
    rw_sd: Mapping[str, float]
    reps: int
    score_particles: int | None


@dataclass
class Climber:
    """One start, and all that has happened to it."""

    number: int
    start: Floats
    point: Floats
    score: Score = field(default_factory=Score)
    legs: list[Leg] = field(default_factory=list)
    reason: str | None = None

    def take(self, leg: Leg) -> None:
        """Move to the end of a leg, unless that is clearly worse."""
        self.legs.append(leg)
        self.reason = leg.score.reason
        if self.reason is None and not self.score.beats(leg.score, margin=0.5):
            self.point, self.score = leg.end, leg.score

    @property
    def iterations(self) -> int:
        return sum(leg.perturbed_logliks.size for leg in self.legs)


def _rescaled(surface: Surface, start: Floats) -> Floats:
    """A start whose barycentric shares sum to 1, as they will once it has moved."""
    scale = surface.scale(start)
    point = scale.from_est(scale.to_est(start))
    return np.where(np.isclose(point, start, rtol=1e-9, atol=0), start, point)


def ranked(climbers: Sequence[Climber]) -> list[Climber]:
    return sorted(climbers, key=lambda c: (-c.score.loglik, not c.score.logliks, c.number))


class Ascent:
    """One maximisation from several starts. `run` carries it out.

    `spread` is each parameter's standard deviation over the box, on the estimation scale, or 0 if there
    is no box. `finalists` is the fewest starts that go through every stage.
    """

    def __init__(
        self,
        name: str,
        surface: Surface,
        starts: Floats,
        spread: Floats,
        options: Options,
        *,
        finalists: int,
        seed: int,
    ) -> None:
        self.climbers = [
            Climber(number, start, _rescaled(surface, start)) for number, start in enumerate(starts)
        ]
        self.finalists = list(self.climbers)
        self.stages: list[dict[str, Any]] = []
        self.still_climbing = False
        self.score_particles = 0
        self.final = Score()
        self._name, self._surface, self._options, self._seed = name, surface, options, seed
        self._least_finalists = finalists
        self._has_box = bool(spread.all())
        self._transformed = surface.transformed(starts[0])
        size = np.abs(starts[:, surface.positions]).mean(axis=0)
        plain = np.where(spread > 0, spread, np.where(size > 0, size / 10, 0.1))
        self._reach = np.where(self._transformed, np.clip(spread, _LEAST_REACH, _MOST_REACH), plain)
        self._widths = np.full(spread.size, math.inf)
        self._variance_per_particle = math.inf
        self._one_sided = np.zeros(spread.size, dtype=bool)
        self._last_particles = 0
        self._under_way: dict[str, Climber] = {}

    @property
    def best(self) -> Climber:
        return ranked(self.climbers)[0]

    def salvage(self, finished: Mapping[str, Any]) -> list[Climber]:
        """The starts, ranked, once an interrupted stage's finished legs are counted."""
        for key in self._under_way.keys() & finished.keys():
            self._under_way.pop(key).take(finished[key])
        return ranked(self.climbers)

    def settings(self) -> dict[str, Any]:
        """What was chosen."""
        surface = self._surface
        return dict(
            est=surface.est,
            ivp=tuple(
                name for name, initial in zip(surface.est, surface.initial_only, strict=True) if initial
            ),
            particles=self.stages[-1]["particles"] if self.stages else self.score_particles,
            iterations=sum(stage["iterations"] for stage in self.stages),
            rw_sd=self.stages[0]["rw_sd"] if self.stages else {},
            stages=tuple(self.stages),
            reps=self._options.reps,
            score_particles=self.score_particles,
        )

    def steps(self) -> Steps:
        """Yields batches of jobs, and is sent their results."""
        # Without a box there is nothing to explore, and the start serves as the pilot.
        stages = _STAGES[0 if self._has_box else 1 :][: self._options.iterations] if self._surface.est else ()
        if stages and not self._has_box:
            yield from self._score_starts(self._particles(stages[0]))
        for number, stage in enumerate(stages):
            self._narrow(stage)
            if stage in _STAGES[1:3]:
                yield from self._measure_peak()
            iterations = self._iterations(stage, number, len(stages))
            yield from self._climb(stage, number, iterations, _WORK_IN_LEGS / len(stages))
            for _ in range(stage.repeats if self._options.iterations is None else 0):
                if self.still_climbing or self.best.score.loglik == -math.inf:
                    yield from self._climb(stage, number, iterations, 0)
        yield from self._score_ends(1 - _WORK_IN_LEGS if stages else 1)

    def _batch(self, share: float, label: str, jobs: Mapping[int, tuple[Any, ...]]) -> Batch:
        return share, {f"{self._name}{label} {number}": job for number, job in jobs.items()}

    def _seeds(self, count: int, *path: int | str) -> list[int]:
        return [child_seed(self._seed, *path, rep) for rep in range(count)]

    def _narrow(self, stage: _Stage) -> None:
        # An even number keeps both cores of a small machine busy.
        count = max(2 * round(stage.share_of_starts * len(self.climbers) / 2), self._least_finalists)
        if self.stages:
            self.finalists = [climber for climber in ranked(self.finalists) if climber.score.logliks][:count]

    def _enough_particles(self, noise: float, limits: tuple[int, int]) -> int:
        needed = min(self._variance_per_particle / noise**2, limits[1])
        return max(500 * math.ceil(needed / 500), limits[0])

    def _particles(self, stage: _Stage) -> int:
        return self._options.particles or self._enough_particles(_WANTED_NOISE, stage.particles)

    def _iterations(self, stage: _Stage, number: int, stages: int) -> int:
        if self._options.iterations is None:
            return min(round(stage.length * (12 + len(self._surface.est))), _MOST_ITERATIONS)
        return (self._options.iterations + number) // stages

    def _rw_sd(self, stage: _Stage, number: int) -> Floats:
        surface = self._surface
        # A noisy filter thins the swarm at each pass, and only longer strides keep it wide enough to climb.
        boost = min(max(2 * math.sqrt(self._variance_per_particle / self._particles(stage)), 1), _MOST_BOOST)
        # A maximum on the edge of a transform's domain is infinitely far away, so that walk is not slowed.
        limits = np.where(self._one_sided & self._transformed, 1, stage.reach) * self._reach
        strides = np.minimum(limits, boost * stage.widths * self._widths)
        chosen = strides / np.where(surface.initial_only, 1, math.sqrt(len(surface.model.times)))
        given = self._options.rw_sd
        return np.array(
            [given[n] / 2**number if n in given else sd for n, sd in zip(surface.est, chosen, strict=True)]
        )

    def _score_starts(self, particles: int) -> Steps:
        jobs = {
            climber.number: (legs.score, climber.start, particles, self._seeds(legs.ROUGH_REPS, "pilot"))
            for climber in self.climbers
        }
        for climber, score in zip(self.climbers, (yield self._batch(0, "pilot, start", jobs)), strict=True):
            climber.score = score
        self._gauge_noise(particles)

    def _gauge_noise(self, particles: int) -> None:
        leaders = [climber.score.noise**2 for climber in ranked(self.finalists)[: self._least_finalists]]
        self._variance_per_particle = particles * float(np.median(leaders)) if leaders else math.inf
        self._last_particles = particles

    def _climb(self, stage: _Stage, number: int, iterations: int, share: float) -> Steps:
        rw_sd, before = self._rw_sd(stage, number), self.best.score
        particles = self._particles(stage)
        cooling = _FALL ** (50 / iterations)
        seeds = self._seeds(len(self.climbers), "stage", len(self.stages))
        jobs = {
            climber.number: (
                legs.leg,
                climber.point,
                rw_sd,
                cooling,
                particles,
                iterations,
                math.ceil(stage.averaged * iterations),
                seeds[climber.number],
            )
            for climber in self.finalists
        }
        batch = self._batch(share, f"stage {len(self.stages) + 1}, start", jobs)
        self._under_way = dict(zip(batch[1], self.finalists, strict=True))
        results = yield batch
        self._under_way = {}
        for climber, leg in zip(self.finalists, results, strict=True):
            climber.take(leg)
        self.still_climbing = self.best.score.beats(before, margin=_CLIMBING)
        self._gauge_noise(particles)
        logging.getLogger("pomprs").info(
            "%sstage %d: the best of %d starts scores %.2f",
            *(self._name, len(self.stages) + 1, len(jobs), self.best.score.loglik),
        )
        self.stages.append(
            dict(
                starts=len(jobs),
                particles=particles,
                iterations=iterations,
                rw_sd=dict(zip(self._surface.est, rw_sd.tolist(), strict=True)),
                cooling=cooling,
                best_loglik=self.best.score.loglik,
            )
        )

    def _measure_peak(self) -> Steps:
        best, surface = self.best, self._surface
        chosen = [index for index, name in enumerate(surface.est) if name not in self._options.rw_sd]
        if best.score.noise == math.inf:
            return
        particles = self._last_particles
        guesses = np.minimum(self._widths, self._reach / 4 if np.isinf(self._widths).all() else self._reach)
        seeds = self._seeds(len(surface.est), "width", len(self.stages))
        jobs = {i: (legs.width, best.point, best.score, i, guesses[i], particles, seeds[i]) for i in chosen}
        found = yield self._batch(0, f"width {len(self.stages)}, parameter", jobs)
        for index, (width, one_sided) in zip(chosen, found, strict=True):
            self._widths[index], self._one_sided[index] = width, one_sided
        # A box that is narrower than the peak says nothing about how far a parameter may have to go.
        wider = ~self._transformed & np.isfinite(self._widths)
        self._reach = np.where(wider, np.maximum(self._reach, self._widths), self._reach)

    def _score_ends(self, share: float) -> Steps:
        """Score closely all that could head the table, and then the winner afresh."""
        options = self._options
        automatic = self._enough_particles(_WANTED_SE * math.sqrt(options.reps), _SCORE_PARTICLES)
        self.score_particles = options.score_particles or (
            5 * options.particles if options.particles else automatic
        )
        if len(self.climbers) == 1 or not self._surface.est:
            yield from self._score_winner(share)
            return
        reps = max(options.reps // 2, 2)
        unscored = [climber for climber in self.climbers if climber.score.logliks]
        contenders = [climber for climber in self.finalists if climber.score.logliks]
        for part in (0.6 * share, 0):
            jobs = {
                c.number: (
                    legs.score,
                    c.point,
                    self.score_particles,
                    self._seeds(reps, "end", c.number),
                )
                for c in contenders
            }
            for climber, score in zip(
                contenders, (yield self._batch(part, "score, start", jobs)), strict=True
            ):
                climber.score, climber.reason = score, score.reason or climber.reason
            top = max((climber.score.loglik for climber in contenders), default=-math.inf)
            contenders = [c for c in unscored if c.number not in jobs and c.score.loglik > top]
        yield from self._score_winner(0.4 * share)

    def _score_winner(self, share: float) -> Steps:
        best = self.best
        if self._surface.est and not best.score.logliks:
            self.final = Score(reason=best.reason)
            return
        seeds = self._seeds(self._options.reps, "afresh")
        jobs = {rep: (legs.score, best.point, self.score_particles, [seed]) for rep, seed in enumerate(seeds)}
        self.final = legs.pooled((yield self._batch(share, "fresh score, filter", jobs)))


def _dispatch(surface: Surface, function: Callable[..., Any], *args: Any, threads: int) -> Any:
    return function(surface, *args, threads=threads)


def run(ascents: Sequence[Ascent], runner: JobRunner, total: float = 100) -> None:
    """Advance the ascents side by side, so that their jobs fill the cores. The bar moves by `total`."""
    replies: dict[Steps, Any] = {ascent.steps(): None for ascent in ascents}
    while replies:
        batches = {}
        for steps, reply in replies.items():
            try:
                batches[steps] = steps.send(reply)
            except StopIteration:
                continue
        jobs = {key: job for _, batch in batches.values() for key, job in batch.items()}
        work = total * sum(share for share, _ in batches.values()) / len(ascents)
        results = dict(zip(jobs, runner.run(_dispatch, jobs, work / max(len(jobs), 1)), strict=True))
        replies = {steps: [results[key] for key in batch] for steps, (_, batch) in batches.items()}
