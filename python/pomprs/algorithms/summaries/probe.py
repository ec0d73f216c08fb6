"""Probes of the data beside those of simulations, and their synthetic likelihood."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import polars as pl

from pomprs import _core
from pomprs.algorithms.call import Call
from pomprs.algorithms.objective import objective_fields
from pomprs.algorithms.result import Result
from pomprs.algorithms.seeds import Seed, resolve_seed
from pomprs.algorithms.summaries.objective import SimulatedObjective
from pomprs.algorithms.summaries.probe_set import Probes, ProbeSet, bind_probes
from pomprs.algorithms.summaries.series import Array, chosen_names
from pomprs.algorithms.summaries.simulations import simulable, simulated_sets
from pomprs.arguments import checked_options, flag, whole_number
from pomprs.errors import ModelError, NumericalError, quoted
from pomprs.model.pomp import Pomp

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ProbeResult(Result):
    """What `probe` found.

    Attributes
    ----------
    observed : dict
        Each probe value of the data, by name.
    quantiles : dict
        The share of the simulations that lie strictly below the data.
    pvalues : dict
        Two-sided, with ties counted in both tails.
    loglik : float
        The synthetic log likelihood.
    """

    model: Pomp
    observed: dict[str, float]
    quantiles: dict[str, float]
    pvalues: dict[str, float]
    loglik: float
    _simulated: Array

    @cached_property
    def simulated(self) -> pl.DataFrame:
        """A column for each name in `observed`, and a row for each simulation."""
        return pl.DataFrame(dict(zip(self.observed, self._simulated.T, strict=True)))

    def summary(self) -> pl.DataFrame:
        """A row for each value: the data's, the simulations' mean and sd, its quantile and its p-value."""
        return pl.DataFrame(
            {
                "probe": list(self.observed),
                "observed": list(self.observed.values()),
                "mean": self.simulated.mean().row(0),
                "sd": self.simulated.std().row(0),
                "quantile": list(self.quantiles.values()),
                "pvalue": list(self.pvalues.values()),
            }
        )

    def to_polars(self) -> pl.DataFrame:
        """The summary."""
        return self.summary()

    @checked_options
    def plot(self, *, ax: Axes | None = None, variables: str | Iterable[str] | None = None) -> Figure:
        """Draw a histogram of each probe's simulations, with the data's value."""
        from pomprs.plots.summaries import probe_histograms

        return probe_histograms(self, chosen_names("variables", variables, list(self.observed)), ax)

    def _headline(self) -> Mapping[str, object]:
        least = min(self.pvalues.values())
        return dict(
            probes=len(self.observed), nsim=len(self._simulated), loglik=self.loglik, least_pvalue=least
        )


def _checked_nsim(nsim: int, probes: ProbeSet) -> int:
    if (nsim := whole_number("nsim", nsim)) <= len(probes.names):
        raise ModelError(
            f"nsim is {nsim}, which is too few simulations for the covariance of {len(probes.names)} probe "
            f"values. Give at least {len(probes.names) + 1}, and better {50 * len(probes.names)}."
        )
    return nsim


def _synthetic_loglik(call: Call, probes: ProbeSet, simulated: Array) -> float:
    probes.check_finite(simulated)
    loglik, degenerate = _core.synthetic_loglik(call.control, probes.observed, simulated)
    if degenerate is None:
        return loglik
    index, others, outliers = degenerate
    where = f"in all but {outliers} outlying simulations" if outliers else "in the simulations"
    if others:
        problem = f"is collinear with {quoted(probes.names[k] for k in others)} {where}"
    else:
        problem = f"is constant {where}, at {np.median(simulated[:, index]):.6g}"
    raise NumericalError(
        f"The probe '{probes.names[index]}' {problem}, so there is no synthetic likelihood. "
        "Leave it out, or try parameters at which it varies by itself."
    )


@checked_options
def probe(
    model: Pomp,
    *,
    probes: Probes,
    nsim: int = 1000,
    copy_gaps: bool = True,
    params: Any = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> ProbeResult:
    """Compare features of the data with the same features of simulations.

    The synthetic likelihood is the normal density of the data's probes, with a mean and covariance that are
    estimated from the simulations in a way that gives outliers little weight.

    Parameters
    ----------
    model : Pomp
    probes : list or dict
        Each is one of `pomprs.probes`, a polars expression, or a function from one data set to numbers. The
        last two see the data's table, with null where a value is missing. A dict's keys name the probes.
    nsim : int
        The number of simulations, which must exceed that of the probes' values.
    copy_gaps : bool
        Whether values that are missing from the data are left out of the simulations too.
    params, seed, threads, progress : optional
        As for `pfilter`.

    Returns
    -------
    ProbeResult

    References
    ----------
    Kendall et al. (1999), *Ecology* 80: 1789. Wood (2010), *Nature* 466: 1102.

    Examples
    --------
    >>> import polars as pl, pomprs as pp
    >>> probes = {"mean": pp.probes.mean("y"), "zeros": (pl.col("y") == 0).sum()}
    >>> result = pp.probe(pp.examples.ricker(), probes=probes, nsim=200, seed=1)
    >>> {name: p > 0.01 for name, p in result.pvalues.items()}
    {'mean': True, 'zeros': True}
    """
    model = simulable(model, "probe").with_params(params)
    bound, seed = bind_probes(model, probes), resolve_seed(seed)
    nsim, copy_gaps = _checked_nsim(nsim, bound), flag("copy_gaps", copy_gaps)
    with Call("probe", model, threads=threads, progress=progress, total=nsim * len(model.times)) as call:
        sets = simulated_sets(call, model, model._values, seed=seed, nsim=nsim, copy_gaps=copy_gaps)
        simulated = bound.values(model, sets, call.control)
        loglik = _synthetic_loglik(call, bound, simulated)
    below, above = map(np.array, _core.tail_counts(bound.observed, simulated))
    pvalues = np.minimum(1, 2 * (nsim - np.maximum(below, above) + 1) / (nsim + 1))
    return ProbeResult(
        model=model,
        observed=dict(zip(bound.names, bound.observed.tolist(), strict=True)),
        _simulated=simulated,
        quantiles=dict(zip(bound.names, (below / nsim).tolist(), strict=True)),
        pvalues=dict(zip(bound.names, pvalues.tolist(), strict=True)),
        loglik=loglik,
        settings={"probes": bound.labels, "nsim": nsim, "copy_gaps": copy_gaps},
        seed=seed,
    )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ProbeObjective(SimulatedObjective):
    """Minus the synthetic log likelihood. Made by `probe_objfun`."""

    probes: ProbeSet
    nsim: int
    copy_gaps: bool

    caller: ClassVar[str] = "probe_objfun"

    @property
    def observations(self) -> int:
        return len(self.probes.names)

    def _value(self, call: Call, params: Array) -> float:
        sets = simulated_sets(
            call, self.model, params, seed=self.seed, nsim=self.nsim, copy_gaps=self.copy_gaps
        )
        return -_synthetic_loglik(call, self.probes, self.probes.values(self.model, sets, call.control))


@checked_options
def probe_objfun(
    model: Pomp,
    *,
    probes: Probes,
    est: str | Iterable[str] | None = None,
    nsim: int = 1000,
    copy_gaps: bool = True,
    fail_value: float | None = None,
    params: Any = None,
    seed: Seed = None,
    threads: int | None = None,
) -> ProbeObjective:
    """Minus the synthetic log likelihood of `probe`, as a function of `est` on the estimation scale.

    Every call reuses the same random numbers: those that `probe` draws with the same seed. The surface is
    still rough, so `fit` searches it without derivatives, and gives no standard errors.

    Parameters
    ----------
    model, probes, nsim, copy_gaps, params, seed, threads
        As for `probe`.
    est : list of str
        The parameters to estimate.
    fail_value : float, optional
        The value, in place of infinity, where the simulations or their probes fail.

    References
    ----------
    Wood (2010), *Nature* 466: 1102.

    Examples
    --------
    >>> import pomprs as pp
    >>> objective = pp.probe_objfun(pp.examples.ricker(), probes=[pp.probes.mean("y")], est=["phi"], seed=1)
    >>> objective(objective.x0) < objective(objective.x0 + 1)
    True
    """
    fields = objective_fields(simulable(model, "probe_objfun"), est, params, fail_value, threads)
    bound = bind_probes(model, probes)
    objective = ProbeObjective(
        **fields,
        probes=bound,
        nsim=_checked_nsim(nsim, bound),
        copy_gaps=flag("copy_gaps", copy_gaps),
        seed=resolve_seed(seed),
    )
    objective._try_start()
    return objective
