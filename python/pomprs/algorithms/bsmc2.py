"""The Liu-West filter: a posterior for the parameters from one pass through the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pomprs import _core
from pomprs.algorithms.call import Call
from pomprs.algorithms.collapse import collapse_warning
from pomprs.algorithms.pfilter import Particles, particle_counts, require_filter_memory
from pomprs.algorithms.resampling import random_rows
from pomprs.algorithms.result import FrozenDict, Result
from pomprs.algorithms.seeds import Seed, child_seed, resolve_seed, stream_key
from pomprs.arguments import checked_options, finite_number, name_list, whole_number
from pomprs.errors import ModelError, quoted
from pomprs.model.pomp import Pomp, checked_model
from pomprs.model.scale import EstimationScale
from pomprs.model.variables import resolve_elements

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Array = NDArray[np.float64]

_LEAST_ESS = 10
_MOST_OUTSIDE = 0.1


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Bsmc2Result(Result):
    """What the Liu-West filter found.

    Attributes
    ----------
    model : Pomp
        With the posterior medians, found on the estimation scale.
    prior, posterior : polars.DataFrame
        The first and the final swarm of the estimated parameters, on the natural scale.
    states : polars.DataFrame
        The states at the last observation, row for row with `posterior`.
    log_evidence : float
        The log marginal likelihood.
    cond_log_evidence, ess : numpy.ndarray
        Each observation's part of it, and the effective sample size there.
    """

    model: Pomp
    prior: pl.DataFrame
    posterior: pl.DataFrame
    states: pl.DataFrame
    log_evidence: float
    cond_log_evidence: Array
    ess: Array

    @property
    def params(self) -> Mapping[str, Any]:
        """The parameters of `model`."""
        return FrozenDict(self.model.params)

    @checked_options
    def sample_params(self, n: int, *, seed: Seed = None) -> pl.DataFrame:
        """`n` random rows of `posterior`."""
        rows = random_rows(
            len(self.posterior), whole_number("n", n), resolve_seed(seed), self.posterior.width
        )
        return self.posterior[rows]

    def summary(self) -> pl.DataFrame:
        """Each estimated parameter's posterior mean, sd, median and 95% interval."""
        draws = self.posterior.to_numpy()
        low, median, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
        figures = {
            "mean": draws.mean(axis=0),
            "sd": draws.std(axis=0, ddof=1),
            "2.5%": low,
            "50%": median,
            "97.5%": high,
        }
        return pl.DataFrame({"parameter": self.posterior.columns, **figures})

    def to_polars(self) -> pl.DataFrame:
        """The posterior sample."""
        return self.posterior.clone()

    @checked_options
    def plot(self, *, ax: Axes | None = None, variables: str | Sequence[str] | None = None) -> Figure:
        """Draw each estimated parameter's prior and posterior."""
        from pomprs.plots.swarms import plot_learning

        return plot_learning(self.prior, self.posterior, ax=ax, variables=variables)

    def _headline(self) -> Mapping[str, object]:
        return {
            "log_evidence": self.log_evidence,
            "particles": len(self.posterior),
            "least ess": float(self.ess.min()),
        }


def _draw_prior(call: Call, model: Pomp, est: Any, count: int, seed: int) -> tuple[EstimationScale, Array]:
    """The scale of the parameters to estimate, and a whole parameter vector for each particle."""
    engine, values = call.engine, model._values.copy()
    known = dict(zip(engine.params.names, values, strict=True), t=engine.t0)
    draws = call.evaluate(engine.need("rprior", call.name), count, known, seed=seed)
    names = [name for name, column in draws.items() if (column != column[0]).any()]
    if est is None:
        for name, column in draws.items():
            values[engine.params.position[name]] = column[0]
    else:
        asked = resolve_elements(engine.blueprint.params, name_list("est", est), "a parameter", "est")
        if fixed := [name for name in asked if name not in names]:
            raise ModelError(
                f"est names {quoted(fixed)}, whose draws from the prior do not differ. Give it a prior."
            )
        names = list(asked)
    if not names:
        raise ModelError(
            "bsmc2 has nothing to estimate: it needs a parameter whose draws from the prior differ."
        )
    scale = EstimationScale(model._with_values(values), names)
    natural = np.tile(values, (count, 1))
    natural[:, scale.positions] = np.column_stack([draws[name] for name in scale.names])
    return scale, natural


def _strays(call: Call, first_draw: Array, posterior: Mapping[str, Array]) -> list[str]:
    """A warning, if the jitter has taken much of the swarm where the prior forbids."""
    engine = call.engine
    if not engine.has("dprior"):
        return []
    known: dict[str, Any] = dict(zip(engine.params.names, first_draw, strict=True), t=engine.t0)
    known |= {name: np.append(known[name], column) for name, column in posterior.items()}
    count = 1 + len(next(iter(posterior.values())))
    terms = call.evaluate(engine.need("dprior", call.name), count, known, lenient=True).values()
    # A term that rules out the prior's own draw concerns a parameter that is held fixed.
    outside = np.mean(np.any([np.isneginf(term) & np.isfinite(term[0]) for term in terms], axis=0)[1:])
    if outside <= _MOST_OUTSIDE:
        return []
    return [
        f"{outside:.0%} of the posterior lies where the prior is 0, since the jitter ignores its bounds. "
        "Declare them, as in partrans=pp.parameter_trans(bounded=...), or use pmcmc."
    ]


@checked_options
def bsmc2(
    model: Pomp,
    *,
    particles: Particles = 10_000,
    smooth: float = 0.1,
    est: str | Sequence[str] | None = None,
    params: Mapping[str, Any] | None = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Bsmc2Result:
    """Approximate the parameters' posterior with one particle filter.

    Each particle draws its parameters from the prior. Before each observation they are shrunk towards the
    swarm's mean and jittered, on the estimation scale, so that the swarm keeps its mean and covariance.

    Parameters
    ----------
    model : Pomp
        It needs `prior` or `rprior`.
    particles : int, list or function
        As for `pfilter`.
    smooth : float
        The jitter's sd as a share of the swarm's: above 0, and at most 1.
    est : list of str, optional
        The parameters to estimate; by default, all whose draws from the prior differ.
    params, seed, threads, progress : optional
        As for `pfilter`.

    Returns
    -------
    Bsmc2Result

    References
    ----------
    Liu and West (2001), in *Sequential Monte Carlo Methods in Practice*, Springer: 197-223.

    Examples
    --------
    >>> import pomprs as pp
    >>> from pomprs import dist, examples
    >>> model = examples.flu().replace(prior=dict(beta=dist.Uniform(1, 6)))
    >>> round(pp.bsmc2(model, particles=10_000, seed=1).params["beta"])
    3
    """
    engine = checked_model(model, "bsmc2")._engine
    model, seed = model if params is None else model.with_params(params), resolve_seed(seed)
    states, times = len(engine.state_names), len(engine.times)
    counts = [whole_number("particles", count, least=2) for count in particle_counts(particles, times)]
    if not 0 < finite_number("smooth", smooth) <= 1:
        raise ModelError(f"smooth must be above 0 and at most 1, but is {smooth}.")
    engine.need_data("bsmc2")
    engine.need("rinit", "bsmc2")
    dmeasure = engine.need("dmeasure", "bsmc2")
    require_filter_memory(counts, 2 * states + 4 * len(engine.params.names))

    with Call("bsmc2", model, threads=threads, progress=progress, total=times) as call:
        scale, prior = _draw_prior(call, model, est, counts[0], child_seed(seed, "prior"))
        coordinates = scale.to_est(prior)
        scale.check(
            prior[[int(np.isfinite(coordinates).all(axis=1).argmin()), -1]], "is drawn from the prior as"
        )
        start = np.hstack([np.zeros((counts[0], states)), prior[:, scale.positions], coordinates])
        first_coordinate = states + len(scale.names)
        found = _core.liu_west(
            call.run(prior[0], varying=scale.positions),
            dmeasure.native,
            scale.component(first_coordinate),
            start,
            counts[1:] or counts * times,
            smooth,
            stream_key(seed),
        )
        terms, ess, swarm = found["cond_loglik"], found["ess"], found["swarm"]
        posterior = dict(zip(scale.names, swarm[states:first_coordinate], strict=True))
        call.warnings += _strays(call, prior[0], posterior)
        if found["collapse"] is not None:
            call.warnings.append(collapse_warning(call, prior[0], terms, found["collapse"][1]))
        elif ess.min() < _LEAST_ESS:
            call.warnings.append(
                f"The effective sample size fell to {ess.min():.1f} at "
                f"{engine.axis.describe(engine.times[ess.argmin()])}, so the posterior descends from a few "
                "particles and is likely too narrow. Use more particles, or pmcmc."
            )
    return Bsmc2Result(
        model=model._with_values(scale.from_est(np.median(swarm[first_coordinate:], axis=1))),
        prior=pl.DataFrame(dict(zip(scale.names, prior[:, scale.positions].T, strict=True))),
        posterior=pl.DataFrame(posterior),
        states=pl.DataFrame(dict(zip(engine.state_names, swarm[:states], strict=True))),
        log_evidence=found["loglik"],
        cond_log_evidence=terms,
        ess=ess,
        settings={
            "particles": counts[0] if len(counts) == 1 else tuple(counts),
            "smooth": float(smooth),
            "est": tuple(scale.names),
        },
        seed=seed,
    )
