"""`fit`: minimise an objective from one start or several."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from pomprs.algorithms.control import progress_bar
from pomprs.algorithms.fitting.coordinates import Bounds, checked_bounds, natural, surface_of
from pomprs.algorithms.fitting.diagnosis import Diagnosis, diagnose
from pomprs.algorithms.fitting.optimisers import Stop, method_name, minimise, newton
from pomprs.algorithms.fitting.result import FitResult
from pomprs.algorithms.fitting.surface import Array, Surface
from pomprs.algorithms.objective import NOTES, Objective
from pomprs.algorithms.seeds import Seed, child_seed, resolve_seed
from pomprs.arguments import checked_options, flag, whole_number
from pomprs.errors import ModelError, NumericalError, quoted, warn

Starts = int | pl.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]]

# Beyond this many coordinates, a Hessian at every step costs more than the steps that it saves.
_MOST_FOR_NEWTON = 12


@dataclass(frozen=True)
class _Plan:
    objective: Objective
    bounds: Bounds
    method: str
    options: Mapping[str, Any]
    polish: bool


@dataclass(frozen=True)
class _End:
    x: Array
    value: float
    converged: bool
    message: str
    evaluations: int
    covariance: Array | None = None


@checked_options
def fit(
    objective: Objective,
    *,
    starts: Starts = 1,
    method: str | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    options: Mapping[str, Any] | None = None,
    polish: bool = True,
    params: Mapping[str, Any] | None = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> FitResult:
    """Minimise an objective, and give standard errors and intervals where they can be trusted.

    A fit that ends at a boundary, on a flat ridge or on a slope has `converged` False, and warns with the
    names of the parameters at fault.

    Parameters
    ----------
    objective : Objective
        From `traj_objfun`, `hmm_objfun`, `probe_objfun`, `spect_objfun` or `nlf_objfun`.
    starts : int, frame, dict or list of dicts
        Starting values of estimated parameters, on the natural scale, or how many starts to make. The first
        of those is the model's own; the rest are spread over `bounds`, or else around it.
    method : str, optional
        ``"newton"``, ``"sannbox"`` or a method of `scipy.optimize.minimize`. By default Newton's method in
        a trust region, L-BFGS-B for more than 12 parameters, and Nelder-Mead for a simulated objective.
    bounds : dict, optional
        ``(lower, upper)`` for any estimated parameter, on the natural scale. The search stays within them.
    options : dict, optional
        The method's own options, such as `maxiter`, or `maxit` for sannbox. SciPy's tolerances are in units
        of log likelihood, and of about half of each parameter's size.
    polish : bool
        Whether to finish another method's search of a smooth objective with Newton's method.
    params : dict, optional
        Merged over the parameters of the objective's model.
    seed : int, SeedSequence or Generator, optional
        For random starts and for sannbox.
    threads : int, optional
        Each gradient and Hessian is one batch of points, shared among this many threads.
    progress : bool, optional
        Whether to show a bar over the starts.

    Examples
    --------
    >>> import pomprs as pp
    >>> from pomprs import dist
    >>> growth = pp.Pomp(
    ...     {"time": [1, 2, 3, 4], "y": [7, 12, 22, 37]}, times="time", t0=0,
    ...     skeleton=pp.vectorfield(lambda x, r: dict(x=r * x)),
    ...     rinit=lambda x_0: dict(x=x_0), measure=lambda x: dict(y=dist.Poisson(x)),
    ...     params=dict(r=1.0, x_0=4.0),
    ... )
    >>> found = pp.fit(pp.traj_objfun(growth, est=["r"]))
    >>> print(f"{found.params['r']:.3f} {found.se['r']:.3f}")
    0.559 0.034
    """
    if not isinstance(objective, Objective):
        raise TypeError(
            f"fit takes an objective, such as pp.traj_objfun(model, est=[...]), but was given {objective!r}."
        )
    if params is not None:
        objective = dataclasses.replace(objective, model=objective.model.with_params(params))
    if threads is not None:
        objective = dataclasses.replace(objective, threads=whole_number("threads", threads))
    if len(objective.x0) == 0:
        raise ModelError(
            "This objective estimates nothing. Give it the parameters to estimate, as est=[...]."
        )
    if objective.observations == 0:
        raise ModelError("Every datum is missing, so there is nothing to fit. Give the model data.")
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict, but is {options!r}.")
    polish = flag("polish", polish)
    if method is None:
        few = len(objective.x0) <= _MOST_FOR_NEWTON
        method = "Nelder-Mead" if objective.rough else "newton" if few else "L-BFGS-B"
    plan = _Plan(objective, checked_bounds(objective, bounds), method_name(method), options or {}, polish)
    seed = resolve_seed(seed)
    points, drawn = _starting_points(plan, starts, seed)
    ends = []
    with progress_bar("fit", len(points), progress) as bar:
        for index, x in enumerate(points):
            ends.append(_search(plan, x, child_seed(seed, "start", index)))
            bar.update()
    best = min(ends, key=lambda end: end.value)
    if best.value == np.inf:
        where = "the start" if len(ends) == 1 else f"any of the {len(ends)} starts"
        raise NumericalError(
            f"The objective is not finite at {where}, so there is no way downhill. {best.message} "
            "Start elsewhere, with params= or starts=; the objective's evaluate() shows where it is finite."
        )
    # Starts that agree but for rounding are told apart by whether they can be trusted.
    tied = best.value + 1e-7 * objective.unit(best.value)
    best = next((end for end in ends if end.converged and end.value <= tied), best)
    estimate = objective.scale.from_est(best.x[None])[0]
    warn(*([] if best.converged else [best.message]), *objective.cautions(estimate))
    return FitResult(
        objective=objective,
        model=objective.model._with_values(estimate),
        x=best.x,
        value=best.value,
        converged=best.converged,
        message=best.message,
        x_cov=best.covariance,
        evaluations=sum(end.evaluations for end in ends),
        table=_table(objective, ends),
        settings=dict(
            method=plan.method,
            starts=len(ends),
            bounds=plan.bounds,
            options=dict(plan.options),
            polish=polish,
        ),
        seed=seed if drawn or plan.method == "sannbox" else None,
    )


def _starting_points(plan: _Plan, starts: Starts, seed: int) -> tuple[Array, bool]:
    """The starts, and whether any was drawn."""
    objective, scale = plan.objective, plan.objective.scale
    surface = surface_of(objective, plan.bounds)
    if isinstance(starts, Mapping | Sequence) or hasattr(starts, "columns"):
        table, sets = objective.parameter_sets(starts)
        fixed = np.delete(np.arange(sets.shape[1]), scale.positions)
        own = scale.from_est(objective.x0[None])[0]
        same = (sets == own) | np.isnan(own)
        differing = [objective.model.param_names[i] for i in fixed if not same[:, i].all()]
        if differing or table.height == 0:
            raise ModelError(
                "starts needs at least one row, and may vary only what is estimated, but it has "
                f"{table.height} and varies {quoted(differing)}. Set fixed parameters with params=, or add "
                "them to est."
            )
        scale.check(sets)
        return surface.clip(scale.to_est(sets)), False
    count, x = whole_number("starts", 1 if starts is None else starts), surface.clip(objective.x0)
    if count > 1_000_000:
        raise ModelError(f"starts is {count}, more than could be run. Give a few, or a few hundred.")
    # A Latin hypercube, so that a few starts cover each parameter's range.
    rng = np.random.default_rng(child_seed(seed, "starts"))
    ranks = np.argsort(rng.random((count - 1, len(x))), axis=0)
    spread = (ranks + rng.random(ranks.shape)) / max(count - 1, 1)
    moves = 4 * spread - 2
    points = np.where(surface.transformed | (x == 0), x + moves, x * np.exp(moves))
    boxed = [row for row, name in enumerate(scale.names) if np.isfinite(plan.bounds.get(name, np.inf)).all()]
    if boxed and count > 1:
        sets = scale.from_est(points)
        for row in boxed:
            lower, upper = plan.bounds[scale.names[row]]
            share = spread[:, scale.coordinates.index(scale.names[row])]
            sets[:, scale.positions[row]] = lower + (upper - lower) * share
        with np.errstate(all="ignore"):
            inside = scale.to_est(sets)
        points = np.where(np.isfinite(inside), inside, points)
    return surface.clip(np.vstack([x, points])), count > 1


def _search(plan: _Plan, x: Array, seed: int) -> _End:
    objective, surface = plan.objective, surface_of(plan.objective, plan.bounds)
    value = surface.value(x)
    if value == np.inf:
        return _End(x, value, False, objective.failure(objective.scale.from_est(x[None])[0]), 1)
    stop = minimise(surface, x, value, plan.method, plan.options, seed)
    if objective.rough:
        faults = _rough_faults(objective, surface, stop)
        message = " ".join([stop.reason, *faults])
        return _End(stop.x, stop.value, stop.finished and not faults, message, surface.evaluations)
    # Only a limit that the user set ends the search: some of SciPy's own are as low as 100 evaluations.
    polishes = plan.polish and plan.method != "newton" and (stop.finished or not plan.options)
    persist = polishes or (stop.finished and plan.method == "newton")
    if polishes:
        stop = newton(surface, stop.x, stop.value)
    found = diagnose(surface, stop.x, stop.value)
    for _ in range(3):
        if found.better is None or not persist:
            break
        stop = newton(surface, *found.better)
        found = diagnose(surface, stop.x, stop.value)
    covariance = found.covariance * objective.value_per_loglik(stop.value) / surface.unit(stop.value)
    if found.is_minimum:
        message = "The search ended at a minimum: the gradient is zero and the Hessian is positive definite."
    else:
        message = " ".join(_faults(objective, surface, stop, found))
    return _End(stop.x, stop.value, found.is_minimum, message, surface.evaluations, covariance)


def _shown(objective: Objective, x: Array, indices: Sequence[int]) -> str:
    """Coordinates by name, with their natural values."""
    values = dict(zip(objective.scale.names, natural(objective, x[None])[0], strict=True))
    names = [objective.scale.coordinates[index] for index in indices]
    return ", ".join(f"'{name}' = {values[name]:.6g}" for name in names)


def _rough_faults(objective: Objective, surface: Surface, stop: Stop) -> list[str]:
    """Derivatives mean nothing here, but a large move that changes nothing does."""
    moves = np.diag(3 * surface.reach(stop.x))
    rises = surface.values(np.concatenate([stop.x - moves, stop.x + moves])).reshape(2, -1) - stop.value
    level = np.flatnonzero((np.abs(rises) < 1e-6).any(axis=0)).tolist()
    margin = 1e-3 * surface.sizes(stop.x)
    bound = np.flatnonzero((stop.x - surface.lower < margin) | (surface.upper - stop.x < margin)).tolist()
    faults = [] if stop.finished else ["Fit again from where it ended, or raise the limit in options=."]
    if bound:
        faults.append(f"The fit is at a boundary, with {_shown(objective, stop.x, bound)}. Widen the bounds.")
    if level:
        faults.append(
            f"The objective is flat in {_shown(objective, stop.x, level)}, which is at a boundary or has no "
            "effect. Fix it, and leave it out of est."
        )
    return faults


def _faults(objective: Objective, surface: Surface, stop: Stop, found: Diagnosis) -> list[str]:
    faults, x = [], stop.x
    if not stop.finished:
        faults.append(
            f"{stop.reason} What follows may be due only to that: fit again from here, or raise the limit in "
            "options=."
        )
    if found.blocked:
        faults.append(
            f"The fit is at a boundary, with {_shown(objective, x, found.blocked)}: the way downhill "
            "crosses a bound, or leads to values at which the model fails. Widen the bounds, declare the "
            "range in partrans, or fix the value and leave it out of est."
        )
    for index, sign in found.escaping.items():
        row = objective.scale.names.index(objective.scale.coordinates[index])
        limit = natural(objective, x[None] + 1e4 * sign * np.diag(surface.reach(x))[index])[0, row]
        if surface.transformed[index] and np.isfinite(limit):
            faults.append(
                f"The fit is at a boundary: {_shown(objective, x, [index])} has run towards {limit:.6g}, "
                "the end of its range. Fix it there and leave it out of est, or widen its range in "
                "partrans."
            )
        else:
            faults.append(
                f"There is no minimum: the objective never rises as {_shown(objective, x, [index])} goes on "
                "without limit. Fix it and leave it out of est, or give it bounds."
            )
    if found.idle:
        faults.append(
            f"The objective is flat in {_shown(objective, x, found.idle)}: the data say nothing about it "
            "here. Leave it out of est, or start elsewhere."
        )
    if found.ridge:
        faults.append(
            f"The fit is on a flat ridge: {_shown(objective, x, found.ridge)} can move together with no "
            "rise in the objective, so either the data cannot tell them apart or there is no minimum. The "
            "Hessian is not positive definite. Fix one of them, and leave it out of est."
        )
    if found.falling:
        faults.append(
            f"No minimum was reached: the objective still falls along {_shown(objective, x, found.falling)}. "
            f"{f'{stop.reason} ' * stop.finished}There may be no minimum, or the objective may have steps in "
            "it. Fit again from here, try other starts or another method, or fix one of them."
        )
    if np.isnan(found.covariance).all():
        return [*faults, "There are no standard errors."]
    return [*faults, "That leaves it no standard error, and those of the rest take it as known."]


def _table(objective: Objective, ends: Sequence[_End]) -> pl.DataFrame:
    estimates = natural(objective, np.array([end.x for end in ends]))
    rows = [(start, end.converged, end.evaluations, end.message) for start, end in enumerate(ends)]
    notes = dict(zip(NOTES, map(list, zip(*rows, strict=True)), strict=True))
    columns: dict[str, Any] = dict(zip(objective.scale.names, estimates.T, strict=True))
    columns["objective"] = [end.value for end in ends]
    # A parameter keeps its own name.
    columns |= {f"fit_{name}" if name in columns else name: values for name, values in notes.items()}
    return pl.DataFrame(columns).sort("objective", maintain_order=True)
