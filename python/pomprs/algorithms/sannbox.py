"""Simulated annealing in a box."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from pomprs.algorithms.result import Result
from pomprs.algorithms.seeds import Seed, resolve_seed
from pomprs.arguments import checked_options, finite_number, number_array, positive_number, whole_number
from pomprs.errors import ModelError, NumericalError
from pomprs.memory import require_memory

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Vector = NDArray[np.float64]
Candidate = Callable[[Vector, float, Vector, np.random.Generator], ArrayLike]

# Finite, so that a walk among failed points can still move.
_FAILED = 1e35


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AnnealingResult(Result):
    """What `sannbox` found.

    Attributes
    ----------
    par, value : ndarray, float
        The best point, and the function there.
    final_params, final_value : ndarray, float
        The last point accepted, and the function there.
    evaluations : int
        The number of calls of the function.
    temperatures, trace : ndarray
        At each step, the temperature and the function at the current point.
    """

    par: Vector
    value: float
    final_params: Vector
    final_value: float
    evaluations: int
    temperatures: Vector
    trace: Vector

    def to_polars(self) -> pl.DataFrame:
        """One row for each step: `iteration`, `temperature` and `objective`."""
        steps = np.arange(1, len(self.trace) + 1)
        return pl.DataFrame({"iteration": steps, "temperature": self.temperatures, "objective": self.trace})

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw the function at the current point, step by step."""
        from pomprs.plots.fitting import plot_annealing

        return plot_annealing(self, ax)

    def _headline(self) -> Mapping[str, object]:
        return {"value": self.value, "evaluations": self.evaluations}


def _per_coordinate(name: str, value: ArrayLike, size: int) -> Vector:
    values = number_array(name, value)
    if values.shape not in ((), (1,), (size,)):
        raise ModelError(f"{name} must be a number or {size} numbers, but is {value!r:.80}.")
    if np.isnan(values).any():
        raise ModelError(f"{name} must not hold NaN, but is {value!r}.")
    return np.broadcast_to(values, size)


def _one_number(answer: object) -> float:
    value = number_array("What fn returns", answer)
    if value.size != 1:
        raise ModelError(f"fn must return one number, but returned {value.size}.")
    return float(value.item())


def _temperatures(sched: Any, maxit: int, temp: float, tmax: int) -> Vector:
    if sched is None:
        return np.asarray(temp / np.log(np.arange(maxit) // tmax * tmax + math.e))
    if not (callable(sched) or np.iterable(sched)):
        raise TypeError(f"sched must be a function or a list of temperatures, but is {sched!r}.")
    given = [sched(k, temp) for k in range(1, maxit + 1)] if callable(sched) else list(islice(sched, maxit))
    if len(given) < maxit:
        raise ModelError(
            f"sched has {len(given)} temperatures, but maxit is {maxit}. Give one for each step."
        )
    return np.array([positive_number("Each temperature of sched", value) for value in given])


def _normal_candidate(par: Vector, temp: float, scale: Vector, rng: np.random.Generator) -> Vector:
    return par + scale * temp * rng.standard_normal(len(par))


@checked_options
def sannbox(
    par: ArrayLike,
    fn: Callable[..., float],
    *,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    maxit: int = 10_000,
    temp: float = 1.0,
    tmax: int = 10,
    parscale: ArrayLike = 1.0,
    fnscale: float = 1.0,
    sched: Callable[[int, float], float] | Sequence[float] | None = None,
    candidate_dist: Candidate | None = None,
    args: Sequence[object] = (),
    seed: Seed = None,
) -> AnnealingResult:
    """Minimise a function by simulated annealing within a box (Belisle 1992).

    Parameters
    ----------
    par : array_like
        The start. It is moved into the box if it lies outside.
    fn : callable
        ``fn(x, *args)`` gives a number. A value that is not finite counts as the worst possible.
    lower, upper : float or array_like
        The box. Each candidate is clamped to it.
    maxit : int
        The number of steps.
    temp, tmax : float, int
        Step k has the temperature ``temp / log(tmax * floor((k - 1) / tmax) + e)``.
    parscale : float or array_like
        A candidate is the current point plus normal noise of sd `parscale` times the temperature.
    fnscale : float
        ``fn / fnscale`` is minimised, so a negative value maximises.
    sched : callable or sequence, optional
        Other temperatures: ``sched(k, temp)``, or one for each step.
    candidate_dist : callable, optional
        Another proposal: ``candidate_dist(x, temperature, parscale, rng)``.
    args : sequence
        Further arguments of `fn`.
    seed : int, SeedSequence or Generator, optional

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.sannbox([0.0], lambda x: (x[0] - 2) ** 2, upper=1.5, maxit=200, seed=1).par
    array([1.5])
    """
    if not callable(fn):
        raise TypeError(f"fn must be a function, but is {fn!r}. The call is sannbox(par, fn).")
    if not (candidate_dist is None or callable(candidate_dist)):
        raise TypeError(f"candidate_dist must be a function, but is {candidate_dist!r}.")
    if not (size := number_array("par", par).size):
        raise ModelError("par is empty. Give a start for each argument of fn.")
    start, args = _per_coordinate("par", par, size), args if isinstance(args, tuple | list) else (args,)
    low, high, scale = (
        _per_coordinate(name, value, len(start))
        for name, value in (("lower", lower), ("upper", upper), ("parscale", parscale))
    )
    if (low > high).any():
        raise ModelError(f"lower must not exceed upper, but they are {lower!r} and {upper!r}.")
    current = np.clip(start, low, high)
    if not (np.isfinite(current).all() and np.isfinite(scale).all() and (scale >= 0).all()):
        raise ModelError("par must be finite, and parscale must be finite and not negative.")
    if finite_number("fnscale", fnscale) == 0:
        raise ModelError("fnscale must not be 0. Give 1 to minimise, or -1 to maximise.")
    maxit, tmax = whole_number("maxit", maxit, least=0), whole_number("tmax", tmax)
    require_memory(64.0 * maxit, f"The trace of maxit={maxit:,} steps", "Take fewer.")
    temperatures = _temperatures(sched, maxit, positive_number("temp", temp), tmax)
    seed = resolve_seed(seed)
    rng = np.random.default_rng(seed)
    propose = candidate_dist or _normal_candidate

    def score(point: Vector) -> tuple[float, float]:
        value = _one_number(fn(point.copy(), *args))
        return (value / fnscale if math.isfinite(value) else _FAILED), value

    energy, value = score(current)
    best, best_energy, best_value = current, energy, value
    trace = np.empty(maxit)
    for step, temperature in enumerate(temperatures.tolist()):
        proposed = propose(current.copy(), temperature, scale, rng)
        candidate = np.clip(_per_coordinate("What candidate_dist returns", proposed, len(start)), low, high)
        new_energy, new_value = score(candidate)
        if new_energy < best_energy:
            best, best_energy, best_value = candidate, new_energy, new_value
        if rng.random() < math.exp(min(0.0, (energy - new_energy) / temperature)):
            current, energy, value = candidate, new_energy, new_value
        trace[step] = value
    if not math.isfinite(best_value):
        raise NumericalError(
            f"The function was not finite at any of the {maxit + 1} points tried. Start where it is finite."
        )
    return AnnealingResult(
        par=best,
        value=best_value,
        final_params=current,
        final_value=value,
        evaluations=maxit + 1,
        temperatures=temperatures,
        trace=trace,
        settings=dict(
            lower=low, upper=high, maxit=maxit, temp=temp, tmax=tmax, parscale=scale, fnscale=fnscale
        ),
        seed=seed,
    )
