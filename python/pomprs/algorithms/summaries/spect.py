"""The data's power spectrum beside those of simulations."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from pomprs import _core
from pomprs.algorithms.call import Call
from pomprs.algorithms.objective import objective_fields
from pomprs.algorithms.result import Result
from pomprs.algorithms.seeds import Seed, resolve_seed
from pomprs.algorithms.summaries.basic import ONE_THREAD
from pomprs.algorithms.summaries.objective import SimulatedObjective
from pomprs.algorithms.summaries.probe_set import SPECTRUM_SLACK
from pomprs.algorithms.summaries.series import (
    Array,
    StoredTransform,
    Transform,
    check_kernel_width,
    checked_transform,
    chosen_names,
    transformed,
)
from pomprs.algorithms.summaries.simulations import even_step, observed_set, simulable, simulated_sets
from pomprs.arguments import checked_options, name_list, number_array, one_of, whole_number
from pomprs.errors import DataError, ModelError, NumericalError
from pomprs.model.pomp import Pomp
from pomprs.model.variables import resolve_elements

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TREND_DEGREES = {"none": 0, "mean": 0, "linear": 1, "quadratic": 2}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SpectResult(Result):
    """What `spect` found. Spectra are base-10 logarithms of smoothed periodograms.

    Attributes
    ----------
    frequencies : array
        In cycles per unit of time.
    observed : frame
        The data's spectra: `frequency`, and a column for each variable.
    simulated : frame
        The simulations' spectra, with `sim` before those columns.
    pvalues : dict
        For each variable, and for "all" together, how often a simulation lies as far from the simulations'
        mean spectrum as the data do.
    """

    model: Pomp
    frequencies: Array
    observed: pl.DataFrame
    simulated: pl.DataFrame
    pvalues: dict[str, float]

    def summary(self) -> pl.DataFrame:
        """The p-values, as a table."""
        return pl.DataFrame({"variable": list(self.pvalues), "pvalue": list(self.pvalues.values())})

    def to_polars(self) -> pl.DataFrame:
        """The data's spectra."""
        return self.observed

    @checked_options
    def plot(self, *, ax: Axes | None = None, variables: str | Iterable[str] | None = None) -> Figure:
        """Draw each variable's spectrum over bands of the simulations' spectra."""
        from pomprs.plots.summaries import spectra

        return spectra(self, chosen_names("variables", variables, self.observed.columns[1:]), ax)

    def _headline(self) -> Mapping[str, object]:
        return dict(frequencies=len(self.frequencies), nsim=self.settings["nsim"], pvalue=self.pvalues["all"])


@dataclass(frozen=True, eq=False)
class Spectrometer:
    """How spectra are taken."""

    vars: tuple[str, ...]
    kernel_width: int
    transform_data: StoredTransform
    detrend: str
    nsim: int

    def _spectra(self, control: _core.Control, rows: Array) -> Array:
        series = transformed(rows, self.transform_data, "transform_data")
        if series.shape != rows.shape:
            raise ModelError("transform_data must give a series as long as the one that it is given.")
        options = {"kernel_width": self.kernel_width, "degree": _TREND_DEGREES[self.detrend]}
        return _core.Probe("spectrum", "identity", rows.shape[1], options).evaluate(control, series, series)

    def of_data(self, model: Pomp) -> dict[str, Array]:
        data, spectra = observed_set(model), {}
        for name in self.vars:
            if len(gaps := np.flatnonzero(~np.isfinite(data[name]))):
                raise DataError(
                    f"A spectrum needs a series with no gaps, but '{name}' is missing or infinite at "
                    f"{model._engine.axis.describe(model.times[gaps[0]])}. Pick a whole stretch with "
                    "model.window(), leave it out of vars, or use probe with probes.acf, which skips gaps."
                )
            [spectra[name]] = self._spectra(ONE_THREAD, data[name])
            if not np.isfinite(spectra[name]).all():
                raise DataError(
                    f"The log spectrum of the data's '{name}' is not finite: the series is constant, or "
                    "transform_data makes it infinite (for the log of 0, try np.log1p)."
                )
        return spectra

    def of_simulations(self, call: Call, model: Pomp, params: Array, seed: int) -> dict[str, Array]:
        sets, spectra = simulated_sets(call, model, params, seed=seed, nsim=self.nsim), {}
        for name in self.vars:
            spectra[name] = self._spectra(call.control, sets[name])
            if failed := int((~(np.isfinite(sets[name]).all(1) & np.isfinite(spectra[name]).all(1))).sum()):
                raise NumericalError(
                    f"The log spectrum of '{name}' is not finite in {failed} of {self.nsim} simulations: the "
                    "series is constant or not finite, before or after transform_data. Try other parameters."
                )
        return spectra


def _prepare(
    model: Pomp,
    caller: str,
    vars: object,
    kernel_width: int,
    transform_data: Transform,
    detrend: str,
    nsim: int,
) -> tuple[Spectrometer, Array]:
    """The checked options, and the frequencies."""
    wanted = model.obs_names if vars is None else name_list("vars", vars)
    names = resolve_elements(model._engine.blueprint.observables, wanted, "an observable", "vars")
    if not names:
        raise ModelError("vars is empty. Name at least one observable, or leave it out for all.")
    if (nsim := whole_number("nsim", nsim)) < 2:
        raise ModelError(f"nsim is {nsim}, which is too few simulations to compare with. Give 100 or more.")
    step, length = even_step(model, SPECTRUM_SLACK, caller), len(model.times)
    check_kernel_width(kernel_width := whole_number("kernel_width", kernel_width), length)
    transform = checked_transform("transform_data", transform_data)
    meter = Spectrometer(
        tuple(names), kernel_width, transform, one_of("detrend", detrend, list(_TREND_DEGREES)), nsim
    )
    return meter, np.arange(1, length // 2 + 1) / (length * step)


@checked_options
def spect(
    model: Pomp,
    *,
    kernel_width: int,
    nsim: int = 1000,
    vars: str | Iterable[str] | None = None,
    transform_data: Transform = None,
    detrend: str = "none",
    params: Any = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> SpectResult:
    """Compare the power spectra of the data with those of simulations.

    Parameters
    ----------
    model : Pomp
        Its times must be evenly spaced, and its data have no gaps.
    kernel_width : int
        The periodogram is smoothed by the biweight kernel, which falls to 0 this many frequencies away. So 1
        does not smooth.
    nsim : int
        The number of simulations.
    vars : list of str, optional
        The observables to compare. By default, all.
    transform_data : function, optional
        It acts first, on each whole series.
    detrend : {"none", "mean", "linear", "quadratic"}
        The trend to remove. The mean never has any effect.
    params, seed, threads, progress : optional
        As for `pfilter`.

    Returns
    -------
    SpectResult

    References
    ----------
    Reuman, Desharnais, Costantino, Ahmad and Cohen (2006), *PNAS* 103: 18860.

    Examples
    --------
    >>> import pomprs as pp
    >>> result = pp.spect(pp.examples.ricker(), kernel_width=3, nsim=200, seed=1)
    >>> result.observed.columns, result.pvalues["y"] > 0.01
    (['frequency', 'y'], True)
    """
    model, seed = simulable(model, "spect").with_params(params), resolve_seed(seed)
    meter, frequencies = _prepare(model, "spect", vars, kernel_width, transform_data, detrend, nsim)
    for name in {"frequency", "all"}.intersection(meter.vars):
        raise ModelError(f"The result of spect keeps the name '{name}' for itself. Rename that observable.")
    observed = meter.of_data(model)
    with Call(
        "spect", model, threads=threads, progress=progress, total=meter.nsim * len(model.times)
    ) as call:
        simulated = meter.of_simulations(call, model, model._values, seed)
    distances = {
        name: np.hstack(_core.compare_spectra(observed[name], simulated[name])[:2]) for name in observed
    }
    distances["all"] = np.sum(list(distances.values()), axis=0)
    rows = {
        "sim": np.repeat(np.arange(meter.nsim), len(frequencies)),
        "frequency": np.tile(frequencies, meter.nsim),
    }
    return SpectResult(
        model=model,
        frequencies=frequencies,
        observed=pl.DataFrame({"frequency": frequencies} | observed),
        simulated=pl.DataFrame(rows | {name: spectra.ravel() for name, spectra in simulated.items()}),
        # The data's own distance comes first, and counts as one of those that reach it.
        pvalues={name: float(np.mean(distance >= distance[0])) for name, distance in distances.items()},
        settings=dict(meter.__dict__),
        seed=seed,
    )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SpectObjective(SimulatedObjective):
    """The distance between the spectra of data and simulations. Made by `spect_objfun`."""

    meter: Spectrometer
    observed: dict[str, Array]
    weights: Array

    caller: ClassVar[str] = "spect_objfun"
    likelihood: ClassVar[bool] = False

    def _value(self, call: Call, params: Array) -> float:
        total, used = 0.0, self.weights > 0
        for name, spectra in self.meter.of_simulations(call, self.model, params, self.seed).items():
            terms = _core.compare_spectra(self.observed[name], spectra)[2][used]
            if not np.isfinite(terms).all():
                raise NumericalError(
                    f"The spectrum of '{name}' is the same in all simulations. Add noise to it."
                )
            total += float(np.sum(terms * self.weights[used]))
        return total


def _weights(weights: ArrayLike | Callable[[float], float], frequencies: Array) -> Array:
    values = number_array(
        "weights", [weights(f) for f in frequencies] if callable(weights) else weights
    ).ravel()
    if len(values) not in (1, len(frequencies)):
        raise ModelError(
            f"weights has {len(values)} values. Give one for each of the {len(frequencies)} frequencies."
        )
    if not (np.isfinite(values).all() and (values >= 0).all() and values.any()):
        raise ModelError("weights must be finite and not negative, and not all 0.")
    return np.resize(values / values.mean(), len(frequencies))


@checked_options
def spect_objfun(
    model: Pomp,
    *,
    kernel_width: int,
    est: str | Iterable[str] | None = None,
    nsim: int = 1000,
    vars: str | Iterable[str] | None = None,
    transform_data: Transform = None,
    detrend: str = "none",
    weights: ArrayLike | Callable[[float], float] = 1.0,
    fail_value: float | None = None,
    params: Any = None,
    seed: Seed = None,
    threads: int | None = None,
) -> SpectObjective:
    """The distance between the spectra of `spect`, as a function of `est` on the estimation scale.

    It adds up, over frequencies and variables, the squared difference between the data's log spectrum and the
    simulations' mean, over the simulations' variance. That is no likelihood. Every call reuses the same
    random numbers.

    Parameters
    ----------
    model, kernel_width, nsim, vars, transform_data, detrend, params, seed, threads
        As for `spect`.
    est, fail_value
        As for `probe_objfun`.
    weights : array or function
        A weight for each frequency, or a function of one frequency. They are scaled to a mean of 1.

    References
    ----------
    Reuman, Desharnais, Costantino, Ahmad and Cohen (2006), *PNAS* 103: 18860.

    Examples
    --------
    >>> import pomprs as pp
    >>> objective = pp.spect_objfun(pp.examples.ricker(), kernel_width=3, nsim=100, est=["phi"], seed=1)
    >>> objective(objective.x0) < objective(objective.x0 + 1)
    True
    """
    fields = objective_fields(simulable(model, "spect_objfun"), est, params, fail_value, threads)
    meter, frequencies = _prepare(model, "spect_objfun", vars, kernel_width, transform_data, detrend, nsim)
    objective = SpectObjective(
        **fields,
        meter=meter,
        observed=meter.of_data(model),
        weights=_weights(weights, frequencies),
        seed=resolve_seed(seed),
    )
    objective._try_start()
    return objective
