"""All that decides a run of chains, as plain data, and the job that takes one chain a stretch further."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, NoReturn

from numpy.typing import NDArray

from pomprs import _core
from pomprs.algorithms.call import Call
from pomprs.algorithms.seeds import child_seed, stream_key
from pomprs.algorithms.summaries.series import Array
from pomprs.errors import ModelError, NumericalError
from pomprs.model.pomp import Pomp
from pomprs.model.scale import EstimationScale
from pomprs.workflow.chains.custom import CustomProposal
from pomprs.workflow.chains.priors import prior_terms
from pomprs.workflow.chains.proposals import Proposal, RandomWalk


class ChainState(NamedTuple):
    """All that a chain needs in order to go on."""

    iteration: int
    accepts: int
    position: list[float]
    score: float | None = None
    path: list[float] | tuple[()] = ()
    peer: float | None = None
    memory: tuple[Any, ...] | None = None


class Stretch(NamedTuple):
    """Rows for the point at which some iterations began, and for each of them."""

    rows: dict[str, NDArray[Any]]
    end: ChainState
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Evidence(ABC):
    """What the data say of a point."""

    method: ClassVar[str]

    @abstractmethod
    def parts(self, call: Call, model: Pomp) -> dict[str, Any]:
        """As the core takes it."""

    def dynamics(self, model: Pomp) -> str:
        return "rprocess"

    def path_size(self, model: Pomp) -> int:
        """How many numbers are kept of the hidden path of each draw."""
        return 0

    def refuse_start(self, call: Call, params: Array) -> NoReturn:
        raise ModelError("A chain cannot start where the likelihood is 0. Give a better start in params=.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    model: Pomp
    """It has the values of the parameters that are fixed."""
    moving: tuple[str, ...]
    is_open: bool
    """Whether nothing said what is estimated, so that it is whatever the user's proposal moves."""
    proposal: Proposal
    tuning: int | None
    """With no proposal from the user, the walk is on the estimation scale, and learns for this long."""
    evidence: Evidence
    origins: tuple[ChainState, ...]
    """Where each chain stood when this plan took effect."""
    seed: int

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name in self.__dataclass_fields__}

    @property
    def positions(self) -> list[int]:
        return [self.model._engine.params.position[name] for name in self.moving]

    @cached_property
    def scale(self) -> EstimationScale | None:
        return None if self.tuning is None else EstimationScale(self.model, self.moving)

    def position_of(self, params: Array) -> list[float]:
        """The point of the walk for a vector of all the parameters."""
        return list((self.scale.to_est(params) if self.scale else params[self.positions]).tolist())

    @cached_property
    def walk_parts(self) -> dict[str, Any]:
        """The prior and the proposal, as the core takes them."""
        parts: dict[str, Any] = {"moving": self.positions, "scale": None}
        parts["dprior"] = prior_terms(self.model, self.moving)
        if scale := self.scale:
            ranges = [
                (-math.inf, math.inf) if name in scale.custom else scale.ranges[name] for name in self.moving
            ]
            custom = [(scale.coordinates.index(name), self.moving.index(name)) for name in scale.custom]
            parts["scale"] = (scale.component(0), ranges, custom)
        if isinstance(self.proposal, RandomWalk):
            walk = self.proposal
            return parts | {
                "covariance": walk.covariance,
                "adaptation": walk.adaptation,
                "tuning": self.tuning,
            }
        return parts | {"propose": CustomProposal(self.proposal, self.model, self.positions)}


def advance(plan: Plan, chain: int, state: ChainState, stop: int, *, threads: int) -> Stretch:
    """Take a chain from `state` to the iteration `stop`."""
    model, evidence = plan.model, plan.evidence
    with Call(evidence.method, model, threads=threads, quiet=True) as call:
        run = call.run(model._values, dynamics=evidence.dynamics(model))
        parts, key = (
            plan.walk_parts | evidence.parts(call, model),
            stream_key(child_seed(plan.seed, "chain", chain)),
        )
        try:
            rows, end = _core.advance_chain(run, parts, state, stop - state.iteration, key)
        except NumericalError as error:
            error.add_note(
                f"This was in chain {chain}, between iterations {state.iteration} and {stop}. If the "
                "parameters left their range, declare it in partrans= or give a narrower prior."
            )
            raise
        if rows["scores"][0] == -math.inf:
            start = model._values.copy()
            start[plan.positions] = rows["values"]
            evidence.refuse_start(call, start)
    return Stretch(rows, ChainState(*end), call.warnings)
