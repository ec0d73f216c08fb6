"""Approximate Bayesian computation by Markov chain Monte Carlo."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from pomprs.algorithms.call import Call
from pomprs.algorithms.seeds import Seed
from pomprs.algorithms.summaries.basic import ONE_THREAD
from pomprs.algorithms.summaries.probe_set import Probes, ProbeSet, bind_probes
from pomprs.algorithms.summaries.series import Array
from pomprs.algorithms.summaries.simulations import measurement, observed_set, simulable
from pomprs.arguments import checked_options, flag, name_list, number_array, positive_number, whole_number
from pomprs.errors import ModelError, quoted
from pomprs.model.pomp import Pomp
from pomprs.workflow.chains.driver import Conditions, Session, resumed
from pomprs.workflow.chains.pilot import pilot
from pomprs.workflow.chains.plan import Evidence
from pomprs.workflow.chains.proposals import Proposal
from pomprs.workflow.chains.result import ChainResult
from pomprs.workflow.chains.setup import Setup, as_starts, warmup_length
from pomprs.workflow.checkpoint import Checkpoint, CheckpointPath
from pomprs.workflow.jobs import Executor


@dataclass(frozen=True, eq=False)
class DistanceEvidence(Evidence):
    probes: ProbeSet
    scale: Array
    epsilon: float
    copy_gaps: bool

    method: ClassVar[str] = "abc"

    def dynamics(self, model: Pomp) -> str:
        return model._engine.process_name

    def parts(self, call: Call, model: Pomp) -> dict[str, Any]:
        def summarise(series: list[Array]) -> list[float]:
            sets = {name: values[None] for name, values in zip(model.obs_names, series, strict=True)}
            return list(self.probes.values(model, sets, ONE_THREAD)[0].tolist())

        gaps = [np.flatnonzero(np.isnan(series)).tolist() for series in observed_set(model).values()]
        return dict(
            rmeasure=measurement(model, "abc").native,
            gaps=gaps if self.copy_gaps else [],
            probes=self.probes.compiled(model) or summarise,
            observed=self.probes.observed.tolist(),
            probe_scale=self.scale.tolist(),
            epsilon=self.epsilon,
        )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AbcResult(ChainResult):
    """The chains of `abc`."""

    @property
    def scale(self) -> dict[str, float]:
        """That of each probe value, as it was given or chosen."""
        return dict(self.settings["scale"])

    @property
    def epsilon(self) -> float:
        """The tolerance, as it was given or chosen."""
        return float(self.settings["epsilon"])

    def _symptoms(self) -> list[str]:
        beyond = float(np.mean(self._kept(self.scores) >= self.epsilon * self.epsilon))
        untested = f"{beyond:.0%} of the draws came before their chain was first within epsilon of the data"
        return [untested] * (beyond > 0.05) + super()._symptoms()

    def _remedy(self) -> str:
        return (
            f"Go on with resume(), or start again with an epsilon above {self.epsilon:.3g}, fewer probes, "
            f"a start nearer the data, or {self._better_proposal()}."
        )

    @checked_options
    def resume(
        self,
        iterations: int,
        *,
        epsilon: float | None = None,
        proposal: Proposal | None = None,
        params: Any = None,
        checkpoint: CheckpointPath = None,
        executor: Executor | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """A new result, `iterations` longer. With nothing changed, it equals one longer run.

        After a new `epsilon` or new `params`, all the earlier iterations count as warm-up.
        """
        conditions = Conditions(checkpoint, executor, threads, progress)
        return resumed(self, iterations, params, proposal, conditions, epsilon=_checked_epsilon(epsilon))


def _checked_epsilon(epsilon: float | None) -> float | None:
    return None if epsilon is None else positive_number("epsilon", epsilon, finite=False)


def _checked_scale(scale: Any, names: tuple[str, ...]) -> Array | None:
    if scale is None:
        return None
    if isinstance(scale, Mapping):
        if set(scale) != set(names):
            raise ModelError(f"scale names {quoted(scale)}, but the probes' values are {quoted(names)}.")
        scale = [scale[name] for name in names]
    values = number_array("scale", scale).ravel()
    if len(values) not in (1, len(names)):
        raise ModelError(f"scale has {len(values)} entries. Give one, or one for each of {quoted(names)}.")
    values = np.resize(values, len(names))
    return np.array(
        [positive_number(f"The scale of '{name}'", x) for name, x in zip(names, values, strict=True)]
    )


@checked_options
def abc(
    model: Pomp,
    *,
    probes: Probes,
    iterations: int,
    scale: ArrayLike | Mapping[str, float] | None = None,
    epsilon: float | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    proposal: Proposal | None = None,
    est: str | Iterable[str] | None = None,
    starts: pl.DataFrame | str | None = None,
    copy_gaps: bool = True,
    params: Any = None,
    seed: Seed = None,
    checkpoint: CheckpointPath = None,
    executor: Executor | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> AbcResult:
    """Sample the posterior of the parameters, given that a simulation's probes lie near the data's.

    A proposal that the prior lets through is simulated once, and accepted if
    ``sum(((simulated - observed) / scale) ** 2) < epsilon ** 2``. Only a simulator is needed.

    Parameters
    ----------
    model : Pomp
    probes, copy_gaps
        As for `probe`.
    scale : float, list or dict, optional
        One number for all, or one for each probe value. By default, each value's spread in pilot simulations
        that close in on the data.
    epsilon : float, optional
        By default, the distance within which a fifth of the last pilot simulations lie. Both choices are
        recorded, as the result's `.scale` and `.epsilon`.
    starts : frame or "prior", optional
        As for `pmcmc`. But if there is a pilot, and no `params`, they are by default its best points.
    iterations, chains, warmup, proposal, est, params, seed, checkpoint, executor, threads, progress
        As for `pmcmc`. The default proposal also leads a chain towards the data during warm-up.

    Returns
    -------
    AbcResult

    References
    ----------
    Marjoram, Molitor, Plagnol and Tavaré (2003), *PNAS* 100: 15324.

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.examples.ricker().window(end=20).replace(prior=dict(phi=pp.dist.Uniform(1, 30)))
    >>> fit = pp.abc(model, probes=[pp.probes.mean("y")], iterations=4000, seed=1)
    >>> 8 < fit.params["phi"] < 12, list(fit.scale)
    (True, ['mean'])
    """
    model = simulable(model, "abc").with_params(params)
    bound, copy_gaps = bind_probes(model, probes), flag("copy_gaps", copy_gaps)
    scales, epsilon = _checked_scale(scale, bound.names), _checked_epsilon(epsilon)
    iterations, warmup = whole_number("iterations", iterations), warmup_length(warmup, proposal)
    est = None if est is None else name_list("est", est)

    settings: dict[str, Any] = dict(
        probes=bound, scale=scales, epsilon=epsilon, proposal=proposal, copy_gaps=copy_gaps
    )
    identity = dict(
        settings,
        model=model,
        est=est,
        starts=as_starts(starts),
        chains=chains,
        warmup=warmup,
        params=params is not None,
    )
    saved = Checkpoint(checkpoint, "abc", inputs=identity, seed=seed)
    with Call("abc", model, threads=threads, quiet=True) as call:
        setup = Setup(call, model, est, proposal, saved.seed)
        points = setup.starts(starts, chains)
        if scales is None or epsilon is None:
            scales, chosen, best = pilot(setup, bound, points, scales, copy_gaps)
            epsilon = chosen if epsilon is None else epsilon
            if starts is None and params is None:
                points = np.resize(best, points.shape)
        plan = setup.plan(DistanceEvidence(bound, scales, epsilon, copy_gaps), points, warmup)
    settings |= dict(
        probes=bound.labels, scale=dict(zip(bound.names, scales.tolist(), strict=True)), epsilon=epsilon
    )
    session = Session(kind=AbcResult, plan=plan, warmup=warmup, settings=settings, identity=identity)
    return session.run(iterations, saved, call.warnings, Conditions(checkpoint, executor, threads, progress))
