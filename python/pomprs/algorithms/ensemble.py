"""The ensemble Kalman filter and the ensemble adjustment Kalman filter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from pomprs import _core
from pomprs.algorithms.call import Call
from pomprs.algorithms.kalman import moments_table
from pomprs.algorithms.pfilter import QUANTILES, kept_property, kept_table, read_keep
from pomprs.algorithms.result import Result
from pomprs.algorithms.seeds import Seed, resolve_seed, stream_key
from pomprs.arguments import checked_options, finite_number, whole_number
from pomprs.errors import ModelError, NumericalError, quoted
from pomprs.memory import require_memory
from pomprs.model.engine import Engine
from pomprs.model.pomp import Pomp, checked_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Array = NDArray[np.float64]

_ALWAYS_KEPT = ("pred_mean", "pred_var", "filter_mean", "filter_var")
_KEEP = (*_ALWAYS_KEPT, "forecast", "pred_quantiles", "filter_quantiles", "saved_states")
_MOST_SHOWN = 6


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EnsembleResult(Result):
    """What `enkf` or `eakf` found. Quantiles and saved states are there only if they were named in `keep=`.

    Attributes
    ----------
    model : Pomp
        With the parameters that were used.
    loglik : float
        The log likelihood, taking each forecast to be Gaussian.
    cond_loglik : numpy.ndarray
        The log likelihood of each observation, given those before it.
    members : polars.DataFrame
        The ensemble after the last observation.
    """

    model: Pomp
    loglik: float
    cond_loglik: Array
    members: pl.DataFrame
    _kept: Mapping[str, pl.DataFrame]

    pred_mean = kept_property("pred_mean", "The states' means at each time, given the data before it.")
    pred_var = kept_property("pred_var", "Their variances, after any inflation.")
    pred_quantiles = kept_property(
        "pred_quantiles", "Their quantiles, with a row for each time and `quantile`."
    )
    filter_mean = kept_property("filter_mean", "The states' means at each time, given the data up to it.")
    filter_var = kept_property("filter_var", "Their variances.")
    filter_quantiles = kept_property("filter_quantiles", "Their quantiles, laid out as `pred_quantiles`.")
    forecast = kept_property("forecast", "The observables' means at each time, given the data before it.")
    saved_states = kept_property("saved_states", "The members after each update, numbered by `sim`.")

    def to_polars(self) -> pl.DataFrame:
        """The time, `cond_loglik`, and each state's predicted and filtered mean and variance."""
        return moments_table(self, ["pred", "filter"])

    @checked_options
    def plot(self, *, ax: Axes | None = None, variables: str | Sequence[str] | None = None) -> Figure:
        """Draw each state's filtered mean, with a Gaussian 95% band."""
        from pomprs.plots.gaussian import plot_moments

        return plot_moments({"filtered": (self.filter_mean, self.filter_var)}, ax=ax, variables=variables)

    def _headline(self) -> Mapping[str, object]:
        return {"method": self.settings["method"], "loglik": self.loglik, "particles": len(self.members)}


def _listed(names: Sequence[str], values: Any) -> str:
    return ", ".join(
        [f"'{name}' = {value:.6g}" for name, value in zip(names, values, strict=True)][:_MOST_SHOWN]
    )


def _breakdown(engine: Engine, found: dict[str, Any]) -> NumericalError:
    index, reason, noise = found["breakdown"]
    states, where = engine.state_names, f"At {engine.axis.describe(engine.times[index])},"
    means, variances = (
        found.get(name, np.empty(0))[index * len(states) :] for name in ("pred_mean", "pred_var")
    )
    if reason == "overflow":
        wild = [name for name, variance in zip(states, variances, strict=True) if not np.isfinite(variance)]
        return NumericalError(
            f"{where} the ensemble's spread in {quoted(wild or states, _MOST_SHOWN)} overflows. An update "
            "may have put members where the process is unstable: bound its rates, take smaller steps, or use "
            "less inflation."
        )
    seen = np.flatnonzero(~np.isnan(engine.data[index, : len(engine.obs_names)]))
    names = [engine.obs_names[k] for k in seen]
    advice = f"The ensemble's mean is {_listed(states, means)}. Members need not stay positive or whole, so"
    if reason == "expectation":
        bad = ~np.isfinite(found["forecast"][index * len(engine.obs_names) + seen])
        culprits = quoted(np.array(names)[bad] if bad.any() else names, _MOST_SHOWN)
        return NumericalError(
            f"{where} the measurement's mean for {culprits} is not finite for some members. {advice} define "
            "the mean for all real states."
        )
    diagonal = np.take(noise, seen * (len(engine.obs_names) + 1))
    order = np.argsort(np.nan_to_num(diagonal, nan=-np.inf))
    shown = _listed([names[k] for k in order], diagonal[order])
    return NumericalError(
        f"{where} the measurement's covariance (with the variances {shown}) is not symmetric and positive "
        f"definite. {advice} give vmeasure= a floor, as in np.maximum(variance, 1)."
    )


def _run(
    method: str,
    model: Pomp,
    particles: int,
    inflation: float,
    keep: Any,
    quantiles: Any,
    params: Any,
    seed: Seed,
    threads: int | None,
    progress: bool | None,
) -> EnsembleResult:
    engine = checked_model(model, method)._engine
    model, seed = model if params is None else model.with_params(params), resolve_seed(seed)
    particles, observables = whole_number("particles", particles, least=2), engine.obs_names
    if finite_number("inflation", inflation) < 1:
        raise ModelError(f"inflation multiplies the covariance, so it must be 1 or more, but is {inflation}.")
    engine.need_data(method)
    engine.need("rinit", method)
    emeasure, vmeasure = engine.need("emeasure", method), engine.need("vmeasure", method)
    if missing := [name for name in observables if name not in emeasure.outputs]:
        raise ModelError(
            f"{method} needs the mean of every observable, and emeasure leaves out {quoted(missing)}."
        )
    keep, levels = read_keep(engine, keep, quantiles, [particles], _KEEP)
    width = len(engine.state_names) + len(observables)
    size = 8.0 * width * (2 * particles + 70 * (width if method == "eakf" else len(observables)))
    require_memory(
        size, f"{method} with {particles:,} particles of {width:,} variables", "Use fewer of either."
    )

    outputs = {pair: position for position, pair in enumerate(vmeasure.outputs)}
    entries = [outputs.get(f"{row},{column}") for row in observables for column in observables]
    with Call(method, model, threads=threads, progress=progress, total=len(engine.times)) as call:
        run, measurement = call.run(model._values), (emeasure.native, vmeasure.native, entries)
        try:
            found = _core.ensemble_filter(
                run, method == "eakf", measurement, particles, inflation, (keep, levels), stream_key(seed)
            )
        except NumericalError as error:
            raise NumericalError(
                f"{error}\n{method} moves its members to values that need not be whole or positive. Write "
                "the process for all real states, or use pfilter."
            ) from error.__cause__
        if found["breakdown"] is not None:
            raise _breakdown(engine, found)
        tables = {*_ALWAYS_KEPT, *keep} - {"forecast"}
        kept = {name: kept_table(call, model, name, found, [particles], levels) for name in sorted(tables)}
    return EnsembleResult(
        model=model,
        loglik=found["loglik"],
        cond_loglik=found["cond_loglik"],
        members=pl.DataFrame(dict(zip(engine.state_names, found["members"], strict=True))),
        _kept=kept | {"forecast": engine.frame(model._column, observables, found["forecast"])},
        settings=dict(
            method=method,
            particles=particles,
            inflation=float(inflation),
            keep=tuple(keep),
            quantiles=tuple(levels),
        ),
        seed=seed,
    )


@checked_options
def enkf(
    model: Pomp,
    *,
    particles: int = 1000,
    inflation: float = 1.0,
    keep: str | Sequence[str] | None = None,
    quantiles: ArrayLike = QUANTILES,
    params: Mapping[str, Any] | None = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> EnsembleResult:
    """Run the ensemble Kalman filter, which updates each member on its own noisy copy of the data.

    A null drops only its own component. Members do not stay whole or positive.

    Parameters
    ----------
    model : Pomp
        It needs `emeasure` and `vmeasure`, or a `measure` that returns distributions. `vmeasure` is taken at
        the ensemble's mean, and must be positive definite for the components observed.
    particles : int
        The number of members, at least 2.
    inflation : float
        Multiplies the predicted covariance at each time when something is observed.
    keep : list of str, optional
        Any of "pred_quantiles", "filter_quantiles" and "saved_states". Means and variances are always kept.
    quantiles, params, seed, threads, progress : optional
        As for `pfilter`.

    Returns
    -------
    EnsembleResult

    References
    ----------
    Evensen (1994), *J. Geophys. Res.* 99: 10143-10162. Burgers, van Leeuwen and Evensen (1998), *Mon. Weather
    Rev.* 126: 1719-1724.

    Examples
    --------
    >>> import pomprs as pp
    >>> from pomprs import examples
    >>> pp.enkf(examples.ou2(), particles=500, seed=1).filter_mean.columns
    ['time', 'x1', 'x2']
    """
    return _run("enkf", model, particles, inflation, keep, quantiles, params, seed, threads, progress)


@checked_options
def eakf(
    model: Pomp,
    *,
    particles: int = 1000,
    inflation: float = 1.0,
    keep: str | Sequence[str] | None = None,
    quantiles: ArrayLike = QUANTILES,
    params: Mapping[str, Any] | None = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> EnsembleResult:
    """Run the ensemble adjustment Kalman filter, which shifts and contracts the ensemble without noise.

    The members get the Kalman filter's mean and covariance, for the measurement linearised by regression on
    them. The arguments and the result are those of `enkf`.

    References
    ----------
    Anderson (2001), *Mon. Weather Rev.* 129: 2884-2903.

    Examples
    --------
    >>> import pomprs as pp
    >>> from pomprs import examples
    >>> pp.eakf(examples.ou2(), particles=50, inflation=1.05, seed=1).forecast.columns
    ['time', 'y1', 'y2']
    """
    return _run("eakf", model, particles, inflation, keep, quantiles, params, seed, threads, progress)
