"""Particle marginal Metropolis-Hastings."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import polars as pl

from pomprs import _core
from pomprs.algorithms.call import Call
from pomprs.algorithms.collapse import collapse_warning
from pomprs.algorithms.pfilter import NotKeptError, path_frame, require_filter_memory
from pomprs.algorithms.seeds import Seed, child_seed, stream_key
from pomprs.algorithms.summaries.series import Array
from pomprs.arguments import checked_options, name_list, one_of, whole_number
from pomprs.errors import ModelError, NumericalError
from pomprs.model.pomp import Pomp, checked_model
from pomprs.workflow.chains.driver import Conditions, Session, resumed
from pomprs.workflow.chains.plan import Evidence
from pomprs.workflow.chains.proposals import Proposal
from pomprs.workflow.chains.result import ChainResult
from pomprs.workflow.chains.setup import Setup, as_starts, warmup_length
from pomprs.workflow.checkpoint import Checkpoint, CheckpointPath
from pomprs.workflow.jobs import Executor

# The most efficient sd of the log likelihood's estimate: Doucet et al. (2015), Biometrika 102: 295.
_BEST_SD = 1.2


@dataclass(frozen=True, eq=False)
class FilterEvidence(Evidence):
    particles: int
    keep_path: bool

    method: ClassVar[str] = "pmcmc"

    def parts(self, call: Call, model: Pomp) -> dict[str, Any]:
        dmeasure = call.engine.need("dmeasure", "pmcmc").native
        return dict(dmeasure=dmeasure, particles=self.particles, keep_path=self.keep_path)

    def path_size(self, model: Pomp) -> int:
        return self.keep_path * (len(model.times) + 1) * len(model.state_names)

    def filtered(self, call: Call, params: Array, seed: int) -> dict[str, Any]:
        dmeasure = call.engine.need("dmeasure", "pmcmc").native
        return _core.pfilter(call.run(params), dmeasure, [self.particles], [], [], stream_key(seed))

    def refuse_start(self, call: Call, params: Array) -> NoReturn:
        found = self.filtered(call, params, 0)
        why = "It is so only in some runs of the filter. Try more particles."
        if found["collapse"] is not None:
            why = collapse_warning(call, params, found["cond_loglik"], *found["collapse"][1:])
        raise ModelError(
            f"pmcmc cannot start where the likelihood is 0. {why} Or give a better start in params=."
        )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PmcmcResult(ChainResult):
    """The chains of `pmcmc`. Their `traces` have `loglik` and `log_prior` before the parameters.

    Attributes
    ----------
    loglik_sd : float
        The spread of the log likelihood's estimate at a central draw, from 10 to 50 further filters. It is
        infinite if one of them failed.
    """

    loglik_sd: float = math.nan

    _statistics: ClassVar[tuple[str, ...]] = ("loglik", "log_prior")

    @property
    def loglik(self) -> float:
        """The estimate at the last point, averaged over the chains."""
        return float(self.scores[:, -1].mean())

    @property
    def suggested_particles(self) -> int:
        """The count that would bring `loglik_sd` to 1.2, rounded up. Tenfold, if a filter failed."""
        factor = (self.loglik_sd / _BEST_SD) ** 2 if math.isfinite(self.loglik_sd) else 10
        needed = max(10, self.settings["particles"] * factor)
        unit = 10 ** max(1, math.floor(math.log10(needed)) - 1)
        return int(math.ceil(needed / unit) * unit)

    @cached_property
    def filter_traj(self) -> pl.DataFrame:
        """A hidden path for each draw, by `chain`, `iteration` and time. A rejection repeats a path."""
        if self._paths is None:
            raise NotKeptError("The hidden paths were not kept. Run pmcmc with keep=['filter_traj'].")
        self._need_draws()
        engine, draws = self.model._engine, self.draws.height
        times = path_frame(engine, self._paths[0, 0]).to_series()
        states = self._paths.reshape(draws, len(engine.times) + 1, -1)[:, -len(times) :]
        numbers = self.draws["chain", "iteration"][np.repeat(np.arange(draws), len(times))]
        column = times.gather(np.tile(np.arange(len(times)), draws))
        return numbers.hstack(engine.frame(column, engine.state_names, states))

    def _assessed(self, threads: int | None) -> Self:
        evidence, draws = (
            self._plan.evidence,
            np.stack([self._by_chain(name).ravel() for name in self.est], axis=1),
        )
        assert isinstance(evidence, FilterEvidence)
        # A draw is sure to lie on the posterior's ridge, which the mean is not.
        offsets = (draws - np.median(draws, axis=0)) / np.maximum(draws.std(axis=0), 1e-300)
        central = draws[np.argmin(np.abs(offsets).sum(axis=1))].tolist()
        params = self.model.with_params(dict(zip(self.est, central, strict=True)))._values
        filters, key = min(50, max(10, len(draws) // 10)), stream_key(child_seed(self._plan.seed, "spread"))
        try:
            with Call("pmcmc", self.model, threads=threads, quiet=True) as call:
                run, dmeasure = call.run(params), call.engine.need("dmeasure", "pmcmc").native
                found = _core.replicate_filters(
                    run, dmeasure, params[None], filters, evidence.particles, 1, key
                )
        except (NumericalError, KeyboardInterrupt) as error:
            vars(error)["partial"] = self
            raise
        logliks = np.array([loglik for loglik, _, _ in found])
        return replace(self, loglik_sd=float(logliks.std(ddof=1)) if np.isfinite(logliks).all() else math.inf)

    def _run_figures(self) -> dict[str, Any]:
        return super()._run_figures() | dict(
            loglik_sd=self.loglik_sd, suggested_particles=self.suggested_particles
        )

    def _remedy(self) -> str:
        particles, suggested = self.settings["particles"], self.suggested_particles
        if not math.isfinite(self.loglik_sd):
            return f"With {particles} particles the filter sometimes fails. Try particles={suggested}."
        spread = f"With {particles} particles the log likelihood's estimate has an sd of {self.loglik_sd:.2g}"
        if suggested > 1.5 * particles:
            return f"{spread}, so a lucky one can hold a chain. Try particles={suggested}."
        return (
            f"{spread}, which is low enough (particles={suggested} would do). Go on with resume(), or start "
            f"again with {self._better_proposal()}."
        )

    @checked_options
    def resume(
        self,
        iterations: int,
        *,
        particles: int | None = None,
        proposal: Proposal | None = None,
        params: Any = None,
        checkpoint: CheckpointPath = None,
        executor: Executor | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """A new result, `iterations` longer. With nothing changed, it equals one longer run.

        New `particles` or `params` have each chain's likelihood estimated afresh. After new `params`, all the
        earlier iterations count as warm-up.
        """
        if particles is not None:
            particles = whole_number("particles", particles)
            require_filter_memory([particles], len(self.model.state_names))
        conditions = Conditions(checkpoint, executor, threads, progress)
        return resumed(self, iterations, params, proposal, conditions, particles=particles)


@checked_options
def pmcmc(
    model: Pomp,
    *,
    iterations: int,
    particles: int = 1000,
    chains: int | None = None,
    warmup: int | None = None,
    proposal: Proposal | None = None,
    est: str | Iterable[str] | None = None,
    starts: pl.DataFrame | str | None = None,
    keep: str | Iterable[str] | None = None,
    params: Any = None,
    seed: Seed = None,
    checkpoint: CheckpointPath = None,
    executor: Executor | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> PmcmcResult:
    """Sample the posterior by Metropolis-Hastings, with the likelihood estimated by a particle filter.

    The chains have the exact posterior as their limit, whatever the number of particles: too few only make
    them stall. Chains that mix poorly draw a warning, which suggests a number.

    Parameters
    ----------
    model : Pomp
        It needs a prior, unless a proposal is given; a missing one is then flat.
    iterations : int
        The number of draws from each chain, after warm-up.
    particles : int
    chains : int, optional
        By default 4, or one for each row of `starts`. They run in parallel.
    warmup : int, optional
        The iterations to leave out of the draws. By default 1000 or, if a proposal is given, none.
    proposal : optional
        By default, a random walk on the estimation scale, which starts from the prior's spread and learns the
        posterior's during warm-up only. `mvn_diag_rw`, `mvn_rw` and `mvn_rw_adaptive` act on the natural
        scale. So does a function such as ``lambda params, rng: dict(r=rng.normal(params["r"], 0.1))``. It
        may also take parameters, `iteration` and `accepts` by name. If it is not symmetric, it must return a
        pair: the dict, and ``log q(old | new) - log q(new | old)``.
    est : list of str, optional
        By default, the parameters that a given random walk names, or else those of the prior.
    starts : frame or "prior", optional
        A row of values for each chain, or draws from the prior. By default every chain starts at the model's
        parameters, with any that have no value drawn from the prior.
    keep : list of str, optional
        With "filter_traj", a hidden path is kept for each draw.
    checkpoint : path, optional
        A file that is kept up to date, from which the same call takes up a run that was stopped.
    executor : Executor or Dask Client, optional
        Where to run the chains. The result is the same.
    params, seed, threads, progress : optional
        As for `pfilter`.

    Returns
    -------
    PmcmcResult
        If the run is interrupted or fails, the exception has the chains so far as `.partial`.

    References
    ----------
    Andrieu, Doucet and Holenstein (2010), *Journal of the Royal Statistical Society B* 72: 269.

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.examples.gompertz().window(end=20).replace(prior=dict(tau=pp.dist.Uniform(0.05, 0.5)))
    >>> fit = pp.pmcmc(model, particles=100, iterations=600, warmup=200, seed=1)
    >>> fit.est, fit.draws.height
    (('tau',), 2400)
    """
    model = checked_model(model, "pmcmc").with_params(params)
    model._engine.need_data("pmcmc")
    for function in ("rinit", "rprocess", "dmeasure"):
        model._engine.need(function, "pmcmc")
    keep = tuple(one_of("keep", name, ["filter_traj"]) for name in name_list("keep", keep))
    evidence = FilterEvidence(whole_number("particles", particles), bool(keep))
    require_filter_memory([evidence.particles], len(model.state_names))
    iterations, warmup = whole_number("iterations", iterations), warmup_length(warmup, proposal)
    est = None if est is None else name_list("est", est)

    settings = dict(particles=evidence.particles, proposal=proposal, keep=keep)
    identity = dict(settings, model=model, est=est, starts=as_starts(starts), chains=chains, warmup=warmup)
    saved = Checkpoint(checkpoint, "pmcmc", inputs=identity, seed=seed)
    with Call("pmcmc", model, threads=threads, quiet=True) as call:
        setup = Setup(call, model, est, proposal, saved.seed)

        def is_fit(point: Array) -> bool:
            return all(evidence.filtered(call, point, k)["loglik"] > -math.inf for k in range(3))

        plan = setup.plan(evidence, setup.starts(starts, chains, is_fit), warmup)
    session = Session(kind=PmcmcResult, plan=plan, warmup=warmup, settings=settings, identity=identity)
    return session.run(iterations, saved, call.warnings, Conditions(checkpoint, executor, threads, progress))
