"""Runs chains side by side in stretches, which a checkpoint can keep, and joins them into a result."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import polars as pl

from pomprs.algorithms.call import Call
from pomprs.arguments import whole_number
from pomprs.errors import ModelError, warn
from pomprs.memory import require_memory
from pomprs.workflow.chains.plan import ChainState, Plan, Stretch, advance
from pomprs.workflow.chains.proposals import Proposal, RandomWalk
from pomprs.workflow.chains.result import ChainResult
from pomprs.workflow.chains.setup import Setup, bound_proposal, reordered
from pomprs.workflow.checkpoint import Checkpoint, CheckpointPath
from pomprs.workflow.jobs import Executor, JobRunner

R = TypeVar("R", bound=ChainResult)


# Chains wait for one another at the end of each stretch, so a stretch should take at least this long.
_STRETCH_SECONDS = 0.5


class Conditions(NamedTuple):
    """The options that cannot change a result."""

    checkpoint: CheckpointPath
    executor: Executor | None
    threads: int | None
    progress: bool | None


def _next_stop(after: float) -> int:
    """Where a stretch may end. Stretches grow with the chain, so that a run keeps few and a crash loses
    little, and do not depend on its length, so that a checkpoint also serves a longer run."""
    stop = 0
    while stop <= after:
        stop += max(25, stop // 16)
    return stop


@dataclass(frozen=True, kw_only=True)
class Session(Generic[R]):
    """One call of `pmcmc`, `abc` or `resume`."""

    kind: type[R]
    plan: Plan
    warmup: int
    settings: Mapping[str, Any]
    identity: Mapping[str, Any]
    earlier: R | None = None

    def run(self, iterations: int, saved: Checkpoint, cautions: Sequence[str], conditions: Conditions) -> R:
        plan, method = self.plan, self.plan.evidence.method
        states = plan.origins
        if self.earlier is not None and self.earlier._plan is plan:
            states = self.earlier._states
        start = states[0].iteration
        end = max(start, self.warmup) + iterations
        self._check_room(end)
        rounds: list[list[Stretch]] = []
        options: dict[str, Any] = conditions._asdict() | {"checkpoint": saved}
        least = 0.0
        try:
            with JobRunner(method, shared=plan, total=len(states) * (end - start), **options) as runner:
                while start < end:
                    stop, began = min(_next_stop(start + least), end), time.perf_counter()
                    jobs = {f"chain {k}/{start}-{stop}": (k, state, stop) for k, state in enumerate(states)}
                    rounds.append(runner.run(advance, jobs, weight=stop - start))
                    # A chain is the same wherever it is cut, but a checkpoint knows stretches by their ends.
                    if conditions.checkpoint is None:
                        least = _STRETCH_SECONDS * (stop - start) / max(time.perf_counter() - began, 1e-6)
                    states, start = tuple(stretch.end for stretch in rounds[-1]), stop
        except (Exception, KeyboardInterrupt) as error:
            vars(error)["partial"] = self._result(rounds) if rounds else self.earlier
            raise
        result = self._result(rounds)._assessed(conditions.threads)
        heard = dict.fromkeys(
            text for stretches in rounds for stretch in stretches for text in stretch.warnings
        )
        warn(*cautions, *list(heard)[:5], *result.cautions())
        return result

    def _check_room(self, end: int) -> None:
        plan = self.plan
        for name in set(self.kind._statistics).intersection(plan.model.param_names):
            raise ModelError(
                f"The traces have a column '{name}', and so has a parameter. Rename the parameter."
            )
        width = len(plan.model.param_names) + len(plan.moving) + 6 + plan.evidence.path_size(plan.model)
        what = f"{len(plan.origins):,} chains of {end:,} iterations"
        require_memory(16.0 * len(plan.origins) * end * width, what, "Run fewer, or keep no paths.")

    def _result(self, rounds: list[list[Stretch]]) -> R:
        plan, earlier, chains = self.plan, self.earlier, list(zip(*rounds, strict=True))
        names, first = plan.model.param_names, 0 if earlier is None else 1

        def joined(field: str, width: int = 1) -> np.ndarray[Any, Any]:
            """By chain and iteration. Each stretch begins with the row at which the last one ended."""
            by_chain = [
                np.concatenate(
                    [part.rows[field][width * (first if k == 0 else 1) :] for k, part in enumerate(chain)]
                )
                for chain in chains
            ]
            return np.stack(by_chain).reshape(len(chains), -1, width)

        scores, accepted = joined("scores")[..., 0], joined("accepted")[..., 0]
        values = joined("values", len(plan.moving)).transpose(2, 0, 1)
        columns = dict(zip(self.kind._statistics, (scores, joined("log_priors")[..., 0]), strict=False))
        columns |= {name: np.full(scores.shape, x) for name, x in zip(names, plan.model._values, strict=True)}
        columns |= zip(plan.moving, values, strict=True)
        if earlier is not None:
            for name, later in columns.items():
                columns[name] = np.hstack([earlier.traces[name].to_numpy().reshape(len(chains), -1), later])
            scores, accepted = np.hstack([earlier.scores, scores]), np.hstack([earlier.accepted, accepted])

        moved = tuple(name for name in plan.moving if np.ptp(columns[name]) > 0)
        est = moved if plan.is_open and moved else plan.moving
        kept = slice(min(self.warmup + 1, scores.shape[1] - 1), None)
        means = {name: float(columns[name][:, kept].mean()) for name in est}
        numbers = dict(zip(("chain", "iteration"), np.indices(scores.shape), strict=True))
        lengths = dict(
            chains=len(chains), warmup=self.warmup, iterations=max(0, scores.shape[1] - 1 - self.warmup)
        )
        return self.kind(
            model=plan.model.with_params(means),
            est=est,
            traces=pl.DataFrame({name: column.ravel() for name, column in (numbers | columns).items()}),
            warmup=self.warmup,
            accepted=accepted,
            scores=scores,
            _paths=self._paths(chains),
            _plan=plan,
            _states=tuple(chain[-1].end for chain in chains),
            _identity=dict(self.identity),
            settings={**self.settings, **lengths, "est": est},
            seed=plan.seed,
        )

    def _paths(self, chains: list[tuple[Stretch, ...]]) -> np.ndarray[Any, Any] | None:
        """By chain and by iteration after warm-up."""
        if not (size := self.plan.evidence.path_size(self.plan.model)):
            return None

        def repeated(part: Stretch) -> np.ndarray[Any, Any]:
            numbers = np.cumsum(part.rows["accepted"])[1:]
            skipped = max(0, self.warmup - (part.end.iteration - len(numbers)))
            return np.take(part.rows["paths"].reshape(-1, size), numbers[skipped:], axis=0)

        paths = np.stack([np.concatenate([repeated(part) for part in chain]) for chain in chains])
        if self.earlier is None or self.earlier._paths is None or self.earlier.warmup != self.warmup:
            return paths
        return np.concatenate([self.earlier._paths, paths], axis=1)


def resumed(
    result: R, iterations: int, params: Any, proposal: Proposal | None, conditions: Conditions, **changes: Any
) -> R:
    """`changes` are to the fields of the evidence."""
    plan, warmup, identity = result._plan, result.warmup, dict(result._identity)
    iterations, settings = whole_number("iterations", iterations), dict(result.settings)
    changes = {name: new for name, new in changes.items() if new not in (None, getattr(plan.evidence, name))}
    if params is not None or proposal is not None or changes:
        plan = _changed(result, params, proposal, changes)
        settings |= {**changes, "proposal": settings["proposal"] if proposal is None else proposal}
        identity[f"the changes at iteration {result._states[0].iteration}"] = plan
        # Draws from another posterior, or from before a jump, must not be pooled with the new ones.
        if params is not None or "epsilon" in changes:
            warmup = max(warmup, result._states[0].iteration)
    saved = Checkpoint(conditions.checkpoint, plan.evidence.method, inputs=identity, seed=plan.seed)
    session = Session(
        kind=type(result), plan=plan, warmup=warmup, settings=settings, identity=identity, earlier=result
    )
    return session.run(iterations, saved, [], conditions)


def _changed(result: ChainResult, params: Any, proposal: Proposal | None, changes: Mapping[str, Any]) -> Plan:
    old, layout = result._plan, result.model._engine.params
    last = result.traces.filter(result.traces["iteration"] == result._states[0].iteration)
    sets = np.array([layout.merged(row, params) for row in last[layout.names].to_numpy()])
    plan = replace(old, model=old.model._with_values(sets[0]), evidence=replace(old.evidence, **changes))
    if proposal is not None:
        proposal = bound_proposal(plan.model, proposal, plan.moving)
        proposal = reordered(proposal, plan.moving) if isinstance(proposal, RandomWalk) else proposal
        plan = replace(plan, proposal=proposal, tuning=None)
    with Call(plan.evidence.method, plan.model, quiet=True) as call:
        Setup(call, plan.model, plan.moving, None if plan.scale else plan.proposal, plan.seed).check(sets)

    def carried(state: ChainState, values: np.ndarray[Any, Any]) -> ChainState:
        if proposal is not None:
            state = state._replace(memory=None, position=plan.position_of(values))
        if params is not None:
            state = state._replace(position=plan.position_of(values))
        return (
            state._replace(score=None, peer=None) if params is not None or "particles" in changes else state
        )

    return replace(plan, origins=tuple(map(carried, result._states, sets)))
