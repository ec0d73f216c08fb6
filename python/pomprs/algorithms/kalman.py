"""The Kalman filter and smoother."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from pomprs import _core
from pomprs.algorithms.call import Call
from pomprs.algorithms.result import Result
from pomprs.arguments import checked_options, finite_number
from pomprs.errors import ModelError, NumericalError, quoted
from pomprs.memory import require_memory
from pomprs.model.pomp import Pomp, checked_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Array = NDArray[np.float64]

_BREAKDOWNS = {
    "overflow": "a mean or a variance overflows. Check A for explosive growth, or rescale the variables.",
    "no_variance": (
        "the forecast C P C' + R has no variance in anything that was observed, so the data have no density. "
        "Give Q or R some noise."
    ),
}
# Enough initial states to show that an rinit is random, whatever its form.
_TRIAL_DRAWS = 256


def _moment(kind: str, form: str, about: str) -> Any:
    def read(self: KalmanResult) -> pl.DataFrame | Array:
        means, covariances = self._smoothed if kind == "smooth" else self._filtered[kind]
        if form == "cov":
            return covariances
        names = self.model.obs_names if kind == "forecast" else self.state_names
        values = means if form == "mean" else np.diagonal(covariances, axis1=1, axis2=2)
        return self.model._engine.frame(self.model._column, names, values)

    return property(read, doc=about)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class KalmanResult(Result):
    """What the Kalman filter and smoother found. Moments are computed when they are first read.

    Means and variances are frames by time. Covariances are arrays, indexed by time first.

    Attributes
    ----------
    model : Pomp
    state_names : tuple of str
        The states, in the order of the matrices.
    loglik : float
        The exact log likelihood.
    cond_loglik : numpy.ndarray
        The log likelihood of each observation, given those before it.
    """

    model: Pomp
    state_names: tuple[str, ...]
    loglik: float
    cond_loglik: Array

    pred_mean = _moment("pred", "mean", "The states' means at each time, given the data before it.")
    pred_var = _moment("pred", "var", "Their variances.")
    pred_cov = _moment("pred", "cov", "Their covariances.")
    filter_mean = _moment("filter", "mean", "The states' means at each time, given the data up to it.")
    filter_var = _moment("filter", "var", "Their variances.")
    filter_cov = _moment("filter", "cov", "Their covariances.")
    smooth_mean = _moment("smooth", "mean", "The states' means at each time, given all the data.")
    smooth_var = _moment("smooth", "var", "Their variances.")
    smooth_cov = _moment("smooth", "cov", "Their covariances.")
    forecast = _moment("forecast", "mean", "The observables' means at each time, given the data before it.")
    forecast_var = _moment("forecast", "var", "Their variances.")
    forecast_cov = _moment("forecast", "cov", "Their covariances.")

    @cached_property
    def _filtered(self) -> dict[str, tuple[Array, Array]]:
        found = linear_model(self.settings).filter(*self._arguments())
        return {
            kind: self._shaped(*pair)
            for kind, pair in zip(["pred", "filter", "forecast"], found, strict=True)
        }

    @cached_property
    def _smoothed(self) -> tuple[Array, Array]:
        return self._shaped(*linear_model(self.settings).smooth(*self._arguments()))

    def _arguments(self) -> tuple[_core.Control, _core.Timeline, float | None]:
        times, states = len(self.cond_loglik), len(self.state_names)
        size = 8.0 * times * (2 * states + len(self.model.obs_names)) ** 2
        require_memory(size, f"The covariances at {times:,} times", "Filter a window of the data.")
        call = Call("kalman_filter", self.model, threads=1)
        return call.control, call.engine.own_times.native, self.settings["tol"]

    def _shaped(self, means: Array, covariances: Array) -> tuple[Array, Array]:
        covariances.flags.writeable = False
        means = means.reshape(len(self.cond_loglik), -1)
        return means, covariances.reshape(*means.shape, -1)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def to_polars(self) -> pl.DataFrame:
        """The time, `cond_loglik`, and each state's predicted, filtered and smoothed mean and variance."""
        return moments_table(self, ["pred", "filter", "smooth"])

    @checked_options
    def plot(self, *, ax: Axes | None = None, variables: str | Sequence[str] | None = None) -> Figure:
        """Draw each state's filtered and smoothed mean, with 95% bands."""
        from pomprs.plots.gaussian import plot_moments

        series = {
            "filtered": (self.filter_mean, self.filter_var),
            "smoothed": (self.smooth_mean, self.smooth_var),
        }
        return plot_moments(series, ax=ax, variables=variables)

    def _headline(self) -> Mapping[str, object]:
        return {"loglik": self.loglik, "states": len(self.state_names), "times": len(self.cond_loglik)}


def moments_table(result: Any, kinds: Sequence[str]) -> pl.DataFrame:
    """The time, `cond_loglik`, and columns such as `x_filter_mean`."""
    columns = [result.model._column, pl.Series("cond_loglik", result.cond_loglik)]
    for name in (f"{kind}_{form}" for kind in kinds for form in ("mean", "var")):
        columns += [
            column.alias(f"{column.name}_{name}") for column in getattr(result, name).get_columns()[1:]
        ]
    return pl.DataFrame(columns)


def linear_model(system: Mapping[str, Any]) -> _core.LinearModel:
    return _core.LinearModel(system["x0"], system["P0"], system["A"], system["Q"], system["C"], system["R"])


def _numbers(name: str, value: Any) -> Array:
    try:
        array = np.array(value)
    except ValueError:
        raise ModelError(f"The rows of {name} differ in length. Give a number for every entry.") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, but is {value!r}.")
    if not np.isfinite(array).all():
        raise ModelError(f"{name} has an entry that is not finite. Give a number for every entry.")
    return array.astype(float, copy=False)


def _matrix(name: str, value: Any, rows: Sequence[str], columns: Sequence[str]) -> Array:
    array, shape = _numbers(name, value), (len(rows), len(columns))
    if array.ndim < 2 and 1 in shape and array.size == shape[0] * shape[1]:
        return array.reshape(shape)
    if array.shape != shape:
        raise ModelError(
            f"{name} must have shape {shape}, but has shape {array.shape}. Give it a row for each of "
            f"{quoted(rows, 8)}, and a column for each of {quoted(columns, 8)}."
        )
    return array


def _initial_state(call: Call, model: Pomp, x0: Any) -> tuple[list[str], Array]:
    """The states' names and their initial values."""
    engine = call.engine
    if x0 is None:
        if not (engine.has("rinit") and engine.state_names):
            raise ModelError("kalman_filter needs the initial state. Give x0=, or a model with an rinit.")
        engine.check_values(model._values)
        known = dict(zip(engine.params.names, model._values, strict=True), t=engine.t0)
        draws = np.array([*call.evaluate(engine.need("rinit", call.name), _TRIAL_DRAWS, known).values()])
        if (draws != draws[:, :1]).any():
            raise ModelError("The model's rinit is random. Give its mean as x0= and its covariance as P0=.")
        return engine.state_names, _numbers("rinit's state", draws[:, 0])
    values = np.atleast_1d(_numbers("x0", list(x0.values()) if isinstance(x0, Mapping) else x0))
    if values.ndim != 1 or not values.size:
        raise ModelError(f"x0 must have one number for each state, but has shape {values.shape}.")
    if isinstance(x0, Mapping):
        names = [str(name) for name in x0]
    elif engine.state_names and len(engine.state_names) == len(values):
        names = engine.state_names
    else:
        names = [f"x[{k}]" for k in range(len(values))]
    if engine.axis.name in names:
        raise ModelError(
            f"x0 names the state '{engine.axis.name}', which is also the time column. Rename it."
        )
    return names, values


@checked_options
def kalman_filter(
    model: Pomp,
    *,
    x0: ArrayLike | Mapping[str, float] | None = None,
    A: ArrayLike,
    Q: ArrayLike,
    C: ArrayLike,
    R: ArrayLike,
    P0: ArrayLike | None = None,
    tol: float | None = None,
    params: Mapping[str, Any] | None = None,
) -> KalmanResult:
    """Filter and smooth a linear Gaussian model exactly.

    The process is ``X[n] = A X[n-1] + Normal(0, Q)`` and the measurement is ``Y[n] = C X[n] + Normal(0, R)``.
    One step precedes each row of the data, whatever the times. A null drops only its own component.

    Parameters
    ----------
    model : Pomp
        It gives the data, and needs no components.
    x0 : sequence or dict, optional
        The initial state; by default, rinit's. A dict's keys name the states, in the order of the matrices.
    A, Q, C, R : array_like
        The rows of `C` and `R` follow `model.obs_names`. `Q` and `R` may be singular.
    P0 : array_like, optional
        The initial state's covariance; by default 0.
    tol : float, optional
        Directions are dropped in which the forecast's correlation matrix has an eigenvalue of at most `tol`
        times its largest. By default it is 1e-12 if `R` is singular, and otherwise nothing is dropped.
    params : dict, optional
        Changes to the parameters, which only rinit reads.

    Returns
    -------
    KalmanResult

    References
    ----------
    Kalman (1960), *J. Basic Eng.* 82: 35-45. Morf and Kailath (1975), *IEEE Trans. Autom. Control* 20:
    487-497.

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.Pomp({"year": [1, 2, 3], "y": [1.0, None, 3.0]}, times="year", t0=0)
    >>> result = pp.kalman_filter(model, x0={"level": 0}, A=1, Q=1, C=1, R=1)
    >>> result.smooth_mean["level"].round(3).to_list()
    [0.857, 1.571, 2.286]
    """
    engine = checked_model(model, "kalman_filter")._engine
    model, observables = model if params is None else model.with_params(params), engine.obs_names
    engine.need_data("kalman_filter")
    if not observables:
        raise ModelError("kalman_filter needs observables, and the data have no column but the time.")
    if tol is not None and not 0 < finite_number("tol", tol) < 1:
        raise ModelError(f"tol must be above 0 and below 1, but is {tol}.")
    with Call("kalman_filter", model, threads=1) as call:
        states, start = _initial_state(call, model, x0)
        settings = {
            "x0": start,
            "A": _matrix("A", A, states, states),
            "Q": _matrix("Q", Q, states, states),
            "C": _matrix("C", C, observables, states),
            "R": _matrix("R", R, observables, observables),
            "P0": np.zeros((len(states),) * 2) if P0 is None else _matrix("P0", P0, states, states),
            "tol": tol,
        }
        terms, ruled_out, breakdown = linear_model(settings).likelihood(
            call.control, engine.own_times.native, tol
        )
        if breakdown is not None:
            raise NumericalError(
                f"At {engine.axis.describe(engine.times[len(terms)])}, {_BREAKDOWNS[breakdown]}"
            )
        if ruled_out:
            call.warnings.append(
                f"At {len(ruled_out)} of {len(terms)} times, the first being "
                f"{engine.axis.describe(engine.times[ruled_out[0]])}, the data depart from the forecast in a "
                "direction that has no variance. Their true likelihood is 0, but that part of them was "
                "ignored. Give R some noise in every direction."
            )
    return KalmanResult(
        model=model,
        state_names=tuple(states),
        loglik=float(terms.sum()),
        cond_loglik=terms,
        settings=settings,
        seed=None,
    )
