"""What `pmcmc` and `abc` return."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pomprs import _core
from pomprs.algorithms.resampling import random_rows
from pomprs.algorithms.result import Result
from pomprs.algorithms.seeds import Seed, resolve_seed
from pomprs.algorithms.summaries.series import Array, chosen_names
from pomprs.arguments import checked_options, flag, whole_number
from pomprs.errors import ModelError, quoted
from pomprs.model.pomp import Pomp
from pomprs.workflow.chains.covariance import covmat
from pomprs.workflow.chains.export import arviz_data
from pomprs.workflow.chains.plan import ChainState, Plan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Beyond these a chain is called poor. For publication, Vehtari et al. (2021) ask for 1.01 and 400.
_WORST_R_HAT = 1.05
_LEAST_ESS = 100
_LONGEST_STALL_SHARE = 0.2


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ChainResult(Result):
    """Markov chains, and how far to trust them.

    Attributes
    ----------
    model : Pomp
        The model, with the posterior means filled in.
    est : tuple of str
        The parameters that were estimated.
    traces : frame
        Every parameter, by `chain` and `iteration`, from the start (iteration 0) through warm-up to the end.
    warmup : int
        The last iteration that `draws` leaves out.
    accepted : array
        By chain and iteration, whether the proposal was accepted.
    scores : array
        Likewise, the estimated log likelihood, or for ABC the squared distance from the data.
    """

    model: Pomp
    est: tuple[str, ...]
    traces: pl.DataFrame
    warmup: int
    accepted: NDArray[np.bool_]
    scores: Array
    _paths: Array | None
    _plan: Plan
    _states: tuple[ChainState, ...]
    _identity: dict[str, Any]
    """The inputs by which a checkpoint knows this run."""

    _statistics: ClassVar[tuple[str, ...]] = ()
    """The columns of `traces` between `iteration` and the parameters."""

    @property
    def params(self) -> dict[str, Any]:
        """The posterior means, with the parameters that were fixed."""
        return self.model.params

    @cached_property
    def draws(self) -> pl.DataFrame:
        """The rows of `traces` after warm-up."""
        return self.traces.filter(self.traces["iteration"] > self.warmup)

    @property
    def accepts(self) -> int:
        """The number of acceptances in all chains, warm-up included."""
        return int(self.accepted.sum())

    @property
    def acceptance_rate(self) -> float:
        """The share of proposals that were accepted after warm-up."""
        kept = self._kept(self.accepted)
        return float(kept.mean()) if kept.size else math.nan

    @property
    def longest_stall(self) -> int:
        """The longest run of rejections in any chain after warm-up."""
        moves = np.flatnonzero(np.pad(self._kept(self.accepted), [(0, 0), (1, 1)], constant_values=True))
        return int(np.diff(moves).max()) - 1

    def _kept(self, by_chain: NDArray[Any]) -> NDArray[Any]:
        return by_chain[:, self.warmup + 1 :]

    def _by_chain(self, column: str) -> Array:
        return np.array(self._kept(self.traces[column].to_numpy().reshape(self.accepted.shape)))

    def _need_draws(self) -> None:
        if self.draws.is_empty():
            raise ModelError("This run stopped during warm-up, so it has no draws yet. Go on with resume().")

    @cached_property
    def _diagnostics(self) -> dict[str, dict[str, float]]:
        return {name: _core.diagnose(self._by_chain(name)) for name in self.est}

    def summary(self) -> pl.DataFrame:
        """A row for each estimated parameter, from the draws after warm-up.

        Beside the posterior's `mean`, `sd` and quantiles are the Monte Carlo error of the mean, the bulk and
        tail effective sample sizes and the rank-normalised split R-hat of Vehtari et al. (2021), Bayesian
        Analysis 16: 667. The last columns describe the whole run, and are the same in every row.
        """
        self._need_draws()
        rows = []
        for name, found in self._diagnostics.items():
            values = self._by_chain(name)
            sd = float(values.std(ddof=1)) if values.size > 1 else math.nan
            rows.append(
                {"parameter": name, "mean": float(values.mean()), "sd": sd}
                | dict(zip(["2.5%", "50%", "97.5%"], np.quantile(values, [0.025, 0.5, 0.975]), strict=True))
                | {"mcse_mean": sd / math.sqrt(found["ess_mean"])}
                | {key: found[key] for key in ("ess_bulk", "ess_tail", "r_hat")}
                | self._run_figures()
            )
        return pl.DataFrame(rows)

    def _run_figures(self) -> dict[str, Any]:
        return {"acceptance": self.acceptance_rate, "longest_stall": self.longest_stall}

    def _symptoms(self) -> list[str]:
        """What makes these chains poor, if anything does."""
        symptoms, found = [], self._diagnostics
        if unknown := [name for name in found if math.isnan(found[name]["ess_bulk"])]:
            symptoms.append(f"{quoted(unknown)} moved too little to be judged")
        r_hat, name = max((np.fmax(figures["r_hat"], 0), name) for name, figures in found.items())
        if r_hat > _WORST_R_HAT:
            symptoms.append(f"R-hat is {r_hat:.2f} for '{name}'")
        sizes = [(figures[key], name) for name, figures in found.items() for key in ("ess_bulk", "ess_tail")]
        if small := [(size, name) for size, name in sizes if size < _LEAST_ESS]:
            symptoms.append("the effective sample size is only {:.0f} for '{}'".format(*min(small)))
        stall = self.longest_stall
        if symptoms or stall > _LONGEST_STALL_SHARE * self._kept(self.accepted).shape[1]:
            symptoms.append(f"the acceptance rate is {self.acceptance_rate:.1%}")
            symptoms.append(f"the longest stall is {stall} iterations")
        return symptoms

    @abstractmethod
    def _remedy(self) -> str:
        """What to try, given that the chains are poor."""

    def _better_proposal(self) -> str:
        return "a longer warmup" if self.settings["proposal"] is None else "no proposal, so that one is tuned"

    def _assessed(self, threads: int | None) -> Self:
        """The result with any diagnostics that take further simulation."""
        return self

    def cautions(self) -> list[str]:
        """What the run warned of: nothing, if the chains look sound."""
        symptoms = self._symptoms()
        return [f"The chains mixed poorly: {'; '.join(symptoms)}. {self._remedy()}"] if symptoms else []

    @checked_options
    def covmat(self, *, start: int | None = None, thin: int = 1, expand: float = 2.38) -> pl.DataFrame:
        """The covariance of the draws, scaled for `mvn_rw`. See `pomprs.covmat`."""
        return covmat(self, start=start, thin=thin, expand=expand)

    @checked_options
    def sample_params(self, n: int, *, seed: Seed = None) -> pl.DataFrame:
        """`n` random draws of the estimated parameters, none repeated until all have been taken."""
        self._need_draws()
        rows = random_rows(self.draws.height, whole_number("n", n), resolve_seed(seed), len(self.est))
        return self.draws[list(self.est)][rows]

    def to_arviz(self) -> Any:
        """The draws for ArviZ: a `DataTree` from version 1 on, and an `InferenceData` before it.

        The groups are `posterior`, `sample_stats` and `observed_data`. A vector or matrix that is estimated
        whole is one variable. This needs ``pomprs[arviz]``.
        """
        self._need_draws()
        statistics = {name: self._by_chain(name) for name in self._statistics}
        if statistics:
            statistics["lp"] = np.sum(list(statistics.values()), axis=0)
        statistics["accepted"] = np.array(self._kept(self.accepted))
        return arviz_data(self.model, {name: self._by_chain(name) for name in self.est}, statistics)

    def to_polars(self) -> pl.DataFrame:
        """The draws after warm-up."""
        return self.draws

    @checked_options
    def plot(self, *, variables: str | Iterable[str] | None = None, scatter: bool = False) -> Figure:
        """Draw the chains after warm-up beside their histograms or, with `scatter`, each pair of them."""
        from pomprs.plots import chains

        self._need_draws()
        default = [*(() if flag("scatter", scatter) else self._statistics[:1]), *self.est]
        chosen = default if variables is None else variables
        names = chosen_names("variables", chosen, self.traces.columns[2:])
        return (chains.pairs if scatter else chains.traces)(self, names)

    def _headline(self) -> Mapping[str, object]:
        chains, iterations = self._kept(self.accepted).shape
        worst = np.fmax.reduce([figures["r_hat"] for figures in self._diagnostics.values()])
        acceptance = round(self.acceptance_rate, 3)
        return dict(chains=chains, iterations=iterations, acceptance=acceptance, r_hat=round(float(worst), 3))
