"""From a user's options to a plan: what moves, by which proposal, and from where."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pomprs.algorithms.call import Call
from pomprs.algorithms.seeds import child_seed
from pomprs.algorithms.summaries.series import Array
from pomprs.arguments import name_list, one_of, whole_number
from pomprs.errors import ModelError, quoted
from pomprs.model.pomp import Pomp
from pomprs.model.scale import EstimationScale
from pomprs.model.tables import as_frame, is_table
from pomprs.model.variables import resolve_elements
from pomprs.workflow.chains import priors
from pomprs.workflow.chains.plan import ChainState, Evidence, Plan
from pomprs.workflow.chains.proposals import Proposal, RandomWalk, mvn_diag_rw, mvn_rw, mvn_rw_adaptive

_CHAINS = 4
_MOST_CHAINS = 10_000
_WARMUP = 1000
_PRIOR_DRAWS = 1000
# The standard deviation of a normal law, over its interquartile range.
SD_PER_IQR = 0.7413


def warmup_length(warmup: int | None, proposal: Proposal | None) -> int:
    if warmup is None:
        return _WARMUP if proposal is None else 0
    return whole_number("warmup", warmup, least=0)


def as_starts(starts: Any) -> Any:
    """Any table as a frame, which a file can hold."""
    return as_frame(starts, "starts") if is_table(starts) else starts


def elements(model: Pomp, names: Any, where: str) -> list[str]:
    return resolve_elements(model._engine.blueprint.params, name_list(where, names), "a parameter", where)


def bound_proposal(model: Pomp, proposal: Any, est: Sequence[str]) -> Proposal:
    """The proposal, with a random walk's names spelt out by element."""
    if not callable(proposal) or proposal in (mvn_diag_rw, mvn_rw, mvn_rw_adaptive):
        raise TypeError(
            f"proposal must be like pp.mvn_diag_rw(dict(r=0.01)), or a function, but is {proposal!r}."
        )
    if not isinstance(proposal, RandomWalk):
        return proposal  # type: ignore[no-any-return]
    walk = proposal.named(est)
    names, covariance = elements(model, walk.names, "The proposal"), walk.covariance
    if len(names) > len(covariance):
        if (covariance != np.diag(np.diag(covariance))).any():
            raise ModelError("rw_var needs a row for each element of a vector. Name them, as in 'beta[0]'.")
        sizes = [len(elements(model, name, "The proposal")) for name in walk.names or ()]
        covariance = np.diag(np.repeat(np.diag(covariance), sizes))
    return replace(walk, names=tuple(names), covariance=covariance)


def reordered(walk: RandomWalk, moving: Sequence[str]) -> RandomWalk:
    if walk.names is None or set(walk.names) != set(moving):
        raise ModelError(
            f"The proposal moves {quoted(walk.names or ())}, but {quoted(moving)} are estimated. "
            "Make them the same."
        )
    order = [walk.names.index(name) for name in moving]
    return replace(walk, names=tuple(moving), covariance=walk.covariance[np.ix_(order, order)])


class Setup:
    """What moves and how, before it is known where the chains start or how a point is scored."""

    def __init__(self, call: Call, model: Pomp, est: Any, proposal: Proposal | None, seed: int) -> None:
        self.call, self.model, self.seed = call, model, seed
        if proposal is None or priors.has_prior(model) or "prior" in call.engine.blueprint.components:
            call.engine.need("dprior", call.name)
        covered = priors.prior_names(model)
        self.moving = elements(model, est, "est") if est is not None else covered or list(self._valued())
        self.proposal = None if proposal is None else bound_proposal(model, proposal, self.moving)
        if isinstance(self.proposal, RandomWalk):
            self.moving = self.moving if est is not None else list(self.proposal.names or ())
            self.proposal = reordered(self.proposal, self.moving)
        self.is_open = est is None and not covered and not isinstance(self.proposal, RandomWalk | None)
        if not self.moving:
            raise ModelError(f"{call.name} has nothing to estimate. Name some parameters in est=.")
        self.positions = [call.engine.params.position[name] for name in self.moving]
        self.scale = EstimationScale(model, self.moving) if proposal is None else None
        if call.engine.has("dprior"):
            read = call.engine.need("dprior", call.name).inputs
            flat = [name for name in self.moving if name not in read and name not in covered]
            if flat and proposal is None:
                raise ModelError(
                    f"{quoted(flat)} is estimated, but has no prior. Add it to prior=, or fix it."
                )
            if flat:
                call.warnings.append(
                    f"{quoted(flat)} has no prior, so a flat one was taken. Add it to prior=."
                )

    def _valued(self) -> list[str]:
        return [
            name for name, x in zip(self.model.param_names, self.model._values, strict=True) if np.isfinite(x)
        ]

    def coordinates(self, sets: Array) -> Array:
        return self.scale.to_est(sets) if self.scale else sets[:, self.positions]

    def parameters(self, coordinates: Array) -> Array:
        if self.scale:
            return self.scale.from_est(coordinates)
        sets = np.tile(self.model._values, (len(coordinates), 1))
        sets[:, self.positions] = coordinates
        return sets

    def allowed(self, sets: Array) -> Array:
        """The rows at which a chain could stand."""
        sets = sets[np.isfinite(self.coordinates(sets)).all(axis=1)]
        return priors.inside_prior(self.call, self.model, self.moving, sets) if len(sets) else sets

    def prior_draws(self) -> Array:
        seed = child_seed(self.seed, "prior")
        sets = priors.prior_draws(self.call, self.model, self.moving, _PRIOR_DRAWS, seed)
        if len(sets := self.allowed(sets)) < 10:
            raise ModelError(
                f"Only {len(sets)} of {_PRIOR_DRAWS} draws of {quoted(self.moving)} from the prior are "
                "finite and within the ranges that partrans and dprior allow. Make these agree."
            )
        return sets

    def starts(
        self, starts: Any, chains: int | None, is_fit: Callable[[Array], bool] = lambda _: True
    ) -> Array:
        """A row of all the parameters for each chain. Of draws from the prior, one that `is_fit` is taken."""
        base, layout = self.model._values, self.call.engine.params
        if chains is not None and (chains := whole_number("chains", chains)) > _MOST_CHAINS:
            raise ModelError(
                f"chains is {chains:,}, and the limit is {_MOST_CHAINS:,}. Run fewer, for longer."
            )
        if is_table(starts):
            sets, given = layout.sets(base, as_frame(starts, "starts").drop("log_prior", strict=False))
            if chains not in (None, len(sets)):
                raise ModelError(
                    f"starts has {len(sets)} rows, but chains is {chains}. Give a row for each chain."
                )
            if fixed := [
                layout.names[k] for k in given if k not in self.positions and (sets[:, k] != base[k]).any()
            ]:
                raise ModelError(
                    f"starts changes {quoted(fixed)}, which is not estimated. Give it in params=."
                )
        else:
            sets = np.tile(base, (chains or _CHAINS, 1))
            if starts is not None:
                one_of("starts, if it is not a frame,", starts, ["prior"])
                sets[:, self.positions] = np.nan
        if np.isnan(sets[:, self.positions]).any() and (
            isinstance(starts, str) or self.call.engine.has("rprior")
        ):
            for row, draws in zip(
                sets, np.resize(self.prior_draws(), (len(sets), 25, len(base))), strict=True
            ):
                candidates = np.where(np.isnan(row), draws, row)
                row[:] = next(filter(is_fit, candidates), candidates[0])
        self.check(sets)
        return sets

    def check(self, sets: Array) -> None:
        self.call.engine.check_values(sets)
        for k in self.positions:
            if not np.isfinite(sets[:, k]).all():
                raise ModelError(
                    f"'{self.model.param_names[k]}' has no finite start. Give it one in params=."
                )
        priors.check_starts(self.call, self.model, self.moving, sets)
        if self.scale:
            self.scale.check(sets)

    def _first_walk(self, start: Array) -> RandomWalk:
        """Steps on the scale of the prior or, if that cannot be drawn from, of a tenth of the start."""
        sd = 0.1 * np.maximum(1, np.abs(self.coordinates(start[None])[0]))
        if self.call.engine.has("rprior"):
            low, high = np.quantile(self.coordinates(self.prior_draws()), [0.25, 0.75], axis=0)
            sd = np.where(high > low, SD_PER_IQR * (high - low), sd)
        return RandomWalk(None, np.diag(np.clip(sd / 2.38, 1e-150, 1e150) ** 2))

    def plan(self, evidence: Evidence, starts: Array, warmup: int) -> Plan:
        return Plan(
            model=self.model._with_values(starts[0]),
            moving=tuple(self.moving),
            is_open=self.is_open,
            proposal=self._first_walk(starts[0]) if self.proposal is None else self.proposal,
            tuning=warmup if self.proposal is None else None,
            evidence=evidence,
            origins=tuple(ChainState(0, 0, position) for position in self.coordinates(starts).tolist()),
            seed=self.seed,
        )
