"""The strategy of `search` and `profile`: mif2 in stages, each tuned by the last, on ever fewer starts."""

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
from pomprs.workflow.tuning import EXPLORE, POLISH, SETTLE, STAGES, Options, Stage, Tuner

# A share of the whole work, and jobs by key: each a function of `legs` and its arguments.
Batch = tuple[float, dict[str, tuple[Any, ...]]]
Steps = Generator[Batch, list[Any], None]

_LEADERS = 2
_CLEARLY = 0.5
"""By this many log units, beyond Monte Carlo error, one point is clearly better than another."""
_RISING = 1.0
"""A stage is worth repeating if a leader gains this many log units, and more than their standard error."""
_CLIMBING = 2.0
"""A stage that gains this many log units has not shown that it is near the top."""
_WORK_IN_LEGS = 0.9


@dataclass
class Climber:
    """One start, and all that has happened to it."""

    number: int
    start: Floats
    point: Floats
    score: Score = field(default_factory=Score)
    legs: list[Leg] = field(default_factory=list)
    reason: str | None = None
    rising: bool = False
    """Whether its last leg gained enough to try another like it."""
    fell: bool = False
    """Whether its last leg ended clearly worse than it began, and so was undone."""

    def take(self, leg: Leg) -> None:
        self.legs.append(leg)
        self.reason = leg.score.reason
        self.rising = leg.score.loglik > self.score.loglik + max(_RISING, self.score.error(leg.score))
        self.fell = self.reason is None and self.score.beats(leg.score, _CLEARLY)
        if self.reason is None and not self.fell:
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

    `spread` is as for `Tuner`. `finalists` is the fewest starts that go through every stage.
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
        self._tuner = Tuner(surface, starts, spread, options)
        self._least_finalists = finalists
        self._has_box = bool(spread.all())
        self._last_particles = 0
        self._best_start = self.climbers[0], self.climbers[0].point, Score()
        self._under_way: dict[str, Climber] = {}

    @property
    def best(self) -> Climber:
        return ranked(self.climbers)[0]

    def scores(self) -> list[Score]:
        """The winner's first, then the ends', then those along the way."""
        climbers = ranked(self.climbers)
        return [self.final, *(c.score for c in climbers), *(leg.score for c in climbers for leg in c.legs)]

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
        stages = STAGES[0 if self._has_box else 1 :][: self._options.iterations] if self._surface.est else ()
        automatic, near_top, measured = self._options.iterations is None, False, False
        if stages:
            yield from self._score_starts(self._tuner.particles(stages[0]))
        share = 0.0
        for number, planned in enumerate(stages):
            share += _WORK_IN_LEGS / len(stages)
            if near_top and automatic and planned is not SETTLE:
                continue
            stage = SETTLE if near_top else planned
            self._narrow(stage)
            if stage is not EXPLORE and not (stage is SETTLE and measured):
                yield from self._measure_peak()
                measured = True
            yield from self._stage(stage, number, len(stages), share, self.finalists)
            near_top, share = near_top or self._overshot(), 0
        if stages and automatic and self._needs_polish():
            yield from self._stage(POLISH, len(stages), len(stages), 0, self._leaders)
        yield from self._score_ends(1 - _WORK_IN_LEGS if stages else 1)

    def _batch(self, share: float, label: str, jobs: Mapping[Any, tuple[Any, ...]]) -> Batch:
        return share, {f"{self._name}{label} {key}": job for key, job in jobs.items()}

    def _seeds(self, count: int, *path: int | str) -> list[int]:
        return [child_seed(self._seed, *path, rep) for rep in range(count)]

    def _narrow(self, stage: Stage) -> None:
        # An even number keeps both cores of a small machine busy.
        count = max(2 * round(stage.share_of_starts * len(self.climbers) / 2), self._least_finalists)
        if self.stages:
            self.finalists = [climber for climber in ranked(self.finalists) if climber.score.logliks][:count]

    @property
    def _leaders(self) -> list[Climber]:
        return ranked(self.finalists)[:_LEADERS]

    def _rising(self) -> bool:
        return any(climber.rising for climber in self._leaders)

    def _needs_polish(self) -> bool:
        helps = self._tuner.particles(POLISH) > self._last_particles and math.isfinite(self.best.score.loglik)
        return self._rising() or (helps and self._tuner.drifts(self._last_particles))

    def _stage(self, stage: Stage, number: int, stages: int, share: float, who: list[Climber]) -> Steps:
        iterations = self._tuner.iterations(stage, number, stages)
        yield from self._climb(stage, number, iterations, share, who)
        for _ in range(stage.repeats if self._options.iterations is None else 0):
            if self._rising() or self.best.score.loglik == -math.inf:
                yield from self._climb(stage, number, iterations, 0, who)

    def _overshot(self) -> bool:
        """Whether most of the best starts were better before the last stage, whose steps were too long."""
        best = ranked(self.finalists)[: self._least_finalists]
        return 2 * sum(climber.fell for climber in best) > len(best)

    def _score_starts(self, particles: int) -> Steps:
        jobs = {
            c.number: (legs.score, c.point, particles, self._seeds(legs.ROUGH_REPS, "pilot", c.number))
            for c in self.climbers
        }
        for climber, score in zip(self.climbers, (yield self._batch(0, "pilot, start", jobs)), strict=True):
            climber.score = score
        self._best_start = self.best, self.best.point, self.best.score
        self._gauge_noise(self.climbers, particles)

    def _gauge_noise(self, who: list[Climber], particles: int) -> None:
        best = ranked(who)[: self._least_finalists]
        self._tuner.hear_noise([climber.score.noise for climber in best], particles)
        self._last_particles = particles

    def _climb(self, stage: Stage, number: int, iterations: int, share: float, who: list[Climber]) -> Steps:
        rw_sd, before = self._tuner.rw_sd(stage, number), self.best.score
        particles, cooling = self._tuner.particles(stage), stage.fall ** (50 / iterations)
        walk = rw_sd, cooling, particles, iterations, math.ceil(stage.averaged * iterations)
        seeds = self._seeds(len(self.climbers), "stage", len(self.stages))
        jobs = {climber.number: (legs.leg, climber.point, *walk, seeds[climber.number]) for climber in who}
        batch = self._batch(share, f"stage {len(self.stages) + 1}, start", jobs)
        self._under_way = dict(zip(batch[1], who, strict=True))
        results = yield batch
        self._under_way = {}
        for climber, leg in zip(who, results, strict=True):
            climber.take(leg)
        self.still_climbing = self.best.score.beats(before, margin=_CLIMBING)
        self._gauge_noise(who, particles)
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
        particles, guesses = self._last_particles, self._tuner.width_guesses()
        seeds = self._seeds(len(surface.est), "width", len(self.stages))
        jobs = {i: (legs.width, best.point, best.score, i, guesses[i], particles, seeds[i]) for i in chosen}
        found = yield self._batch(0, f"width {len(self.stages)}, parameter", jobs)
        self._tuner.hear_widths(dict(zip(chosen, found, strict=True)))

    def _score_closely(
        self, share: float, label: str, points: Mapping[int, Floats], reps: int
    ) -> Generator[Batch, list[Any], list[Score]]:
        """Each filter is a job of its own, so that few points still fill the cores."""
        jobs = {
            f"{number}, filter {rep}": (legs.score, point, self.score_particles, [seed])
            for number, point in points.items()
            for rep, seed in enumerate(self._seeds(reps, label, number))
        }
        found = yield self._batch(share, f"{label}, start", jobs)
        return [legs.pooled(found[first : first + reps]) for first in range(0, len(found), reps)]

    def _score_ends(self, share: float) -> Steps:
        """Score closely all that could head the table, and then the winner afresh."""
        self.score_particles, reps = self._tuner.score_particles(), max(self._options.reps // 2, 2)
        origin, start, start_score = self._best_start
        # Each stage may lose a little unnoticed, so the best start competes unless it is surely no better.
        in_doubt = math.isfinite(start_score.loglik) and not self.best.score.beats(start_score, -_CLEARLY)
        if self._surface.est and (len(self.climbers) > 1 or in_doubt):
            unscored = [climber for climber in self.climbers if climber.score.logliks]
            contenders = [climber for climber in self.finalists if climber.score.logliks]
            for part in (0.6 * share, 0):
                points = {climber.number: climber.point for climber in contenders}
                scores = yield from self._score_closely(part, "score", points, reps)
                for climber, score in zip(contenders, scores, strict=True):
                    climber.score, climber.reason = score, score.reason or climber.reason
                top = max((climber.score.loglik for climber in contenders), default=-math.inf)
                contenders = [c for c in unscored if c.number not in points and c.score.loglik > top]
            share *= 0.4
        if in_doubt and origin.point is not start:
            (score,) = yield from self._score_closely(0, "origin", {origin.number: start}, reps)
            if score.loglik > origin.score.loglik:
                origin.point, origin.score = start, score
        best = self.best
        if self._surface.est and not best.score.logliks:
            self.final = Score(reason=best.reason)
            return
        winner = {best.number: best.point}
        (self.final,) = yield from self._score_closely(share, "fresh score", winner, self._options.reps)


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
