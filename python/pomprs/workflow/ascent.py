"""The strategy of `search` and `profile`: mif2 in stages, each tuned by the last, on fewer and fewer starts.

Step sizes here are *strides*: how far a parameter's random walk spreads over one pass through the data,
on the estimation scale. The first stage strides by the spread of the starts. Later ones stride by a
multiple of the peak's measured width, since mif2 settles within about one stride of the maximum.
"""

from __future__ import annotations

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
    most_particles: int


_STAGES = (_Stage(1, 16, 1000), _Stage(0.5, 8, 1000), _Stage(0.3, 4, 2000), _Stage(0.2, 2, 4000))
_FALL = 1 / 3
"""What is left of the strides at the end of a stage."""
_LEAST_PARTICLES = 1000
_WANTED_NOISE = 0.3
_WANTED_SE = 0.03
_MOST_SCORE_PARTICLES = 20_000
_LEAST_REACH, _MOST_REACH = 0.5, 1.5
"""Limits to the stride of a transformed parameter, whose scale has no units."""
_MOST_REPEATS = 3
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

    @property
    def best(self) -> Climber:
        return ranked(self.climbers)[0]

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
        stages = _STAGES[: self._options.iterations] if self._surface.est else ()
        if stages and not self._has_box:
            yield from self._score_starts()
            yield from self._measure_peak()
        for number, stage in enumerate(stages):
            self._narrow(stage)
            share = _WORK_IN_LEGS / len(stages)
            yield from self._climb(stage, number, len(stages), share)
            for _ in range(_MOST_REPEATS if number == 1 and self._options.iterations is None else 0):
                if self.still_climbing or self.best.score.loglik == -math.inf:
                    yield from self._measure_peak()
                    yield from self._climb(stage, number, len(stages), 0)
            if number < len(stages) - 1:
                yield from self._measure_peak()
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

    def _particles(self, most: int) -> int:
        needed = min(self._variance_per_particle / _WANTED_NOISE**2, most)
        return self._options.particles or max(500 * math.ceil(needed / 500), _LEAST_PARTICLES)

    def _iterations(self, number: int, stages: int) -> int:
        if self._options.iterations is None:
            return min(24 + 2 * len(self._surface.est), 50)
        return (self._options.iterations + number) // stages

    def _rw_sd(self, stage: _Stage, number: int) -> Floats:
        surface = self._surface
        strides = np.minimum(self._reach, stage.widths * self._widths)
        chosen = strides / np.where(surface.initial_only, 1, math.sqrt(len(surface.model.times)))
        given = self._options.rw_sd
        return np.array(
            [given[n] / 2**number if n in given else sd for n, sd in zip(surface.est, chosen, strict=True)]
        )

    def _score_starts(self) -> Steps:
        particles = self._particles(_LEAST_PARTICLES)
        jobs = {
            climber.number: (legs.score, climber.start, particles, self._seeds(legs.ROUGH_REPS, "pilot"))
            for climber in self.climbers
        }
        for climber, score in zip(self.climbers, (yield self._batch(0, "pilot, start", jobs)), strict=True):
            climber.score = score

    def _climb(self, stage: _Stage, number: int, stages: int, share: float) -> Steps:
        rw_sd, before = self._rw_sd(stage, number), self.best.score
        particles, iterations = self._particles(stage.most_particles), self._iterations(number, stages)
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
                seeds[climber.number],
            )
            for climber in self.finalists
        }
        results = yield self._batch(share, f"stage {len(self.stages) + 1}, start", jobs)
        for climber, leg in zip(self.finalists, results, strict=True):
            climber.take(leg)
        self.still_climbing = self.best.score.beats(before, margin=_CLIMBING)
        leaders = [climber.score.noise**2 for climber in ranked(self.finalists)[: self._least_finalists]]
        self._variance_per_particle = particles * float(np.median(leaders)) if leaders else math.inf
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
        particles = self.stages[-1]["particles"] if self.stages else self._particles(_LEAST_PARTICLES)
        guesses = np.where(np.isfinite(self._widths), self._widths, self._reach / 4)
        seeds = self._seeds(len(surface.est), "width", len(self.stages))
        jobs = {i: (legs.width, best.point, best.score, i, guesses[i], particles, seeds[i]) for i in chosen}
        self._widths[chosen] = yield self._batch(0, f"width {len(self.stages)}, parameter", jobs)
        # A box that is narrower than the peak says nothing about how far a parameter may have to go.
        wider = ~self._transformed & np.isfinite(self._widths)
        self._reach = np.where(wider, np.maximum(self._reach, self._widths), self._reach)

    def _score_ends(self, share: float) -> Steps:
        """Score closely all that could head the table, and then the winner afresh."""
        options = self._options
        needed = min(self._variance_per_particle / (options.reps * _WANTED_SE**2), _MOST_SCORE_PARTICLES)
        automatic = max(1000 * math.ceil(needed / 1000), _LEAST_PARTICLES)
        self.score_particles = options.score_particles or (
            5 * options.particles if options.particles else automatic
        )
        if len(self.climbers) == 1 or not self._surface.est:
            yield from self._score_winner(share)
            return
        unscored = [climber for climber in self.climbers if climber.score.logliks]
        contenders = [climber for climber in self.finalists if climber.score.logliks]
        for part in (0.8 * share, 0):
            jobs = {
                c.number: (
                    legs.score,
                    c.point,
                    self.score_particles,
                    self._seeds(options.reps, "end", c.number),
                )
                for c in contenders
            }
            for climber, score in zip(
                contenders, (yield self._batch(part, "score, start", jobs)), strict=True
            ):
                climber.score, climber.reason = score, score.reason or climber.reason
            top = max((climber.score.loglik for climber in contenders), default=-math.inf)
            contenders = [c for c in unscored if c.number not in jobs and c.score.loglik > top]
        yield from self._score_winner(0.2 * share)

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


def run(ascents: Sequence[Ascent], runner: JobRunner) -> None:
    """Advance the ascents side by side, so that their jobs fill the cores. The runner's total is 100."""
    replies: dict[Steps, Any] = {ascent.steps(): None for ascent in ascents}
    while replies:
        batches = {}
        for steps, reply in replies.items():
            try:
                batches[steps] = steps.send(reply)
            except StopIteration:
                continue
        jobs = {key: job for _, batch in batches.values() for key, job in batch.items()}
        work = 100 * sum(share for share, _ in batches.values()) / len(ascents)
        results = dict(zip(jobs, runner.run(_dispatch, jobs, work / max(len(jobs), 1)), strict=True))
        replies = {steps: [results[key] for key in batch] for steps, (_, batch) in batches.items()}
