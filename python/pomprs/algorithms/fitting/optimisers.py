"""Searches from one start: Newton's method on batched differences, SciPy's methods, and annealing."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pomprs.algorithms.fitting.surface import STEP, Array, Surface
from pomprs.algorithms.sannbox import sannbox
from pomprs.arguments import refuse_unknown_options, whole_number
from pomprs.errors import ModelError, PompError, quoted, unknown_name

_DIRECT = ("Nelder-Mead", "Powell", "COBYLA", "COBYQA")
_GRADIENT = ("BFGS", "L-BFGS-B", "CG", "TNC", "SLSQP")
_HESSIAN = ("Newton-CG", "trust-ncg", "trust-krylov", "trust-exact", "trust-constr")
_BOXED = (*_DIRECT, "L-BFGS-B", "TNC", "SLSQP", "trust-constr")
# SciPy's options that hold points or directions.
_POINTS = ("initial_simplex", "direc", "hess_inv0", "scale", "offset")
_ANNEALING = ("maxit", "temp", "tmax", "parscale", "fnscale", "sched", "candidate_dist")
METHODS = ("newton", "sannbox", *_DIRECT, *_GRADIENT, *_HESSIAN)

# A search ends when it can gain fewer log-likelihood units than this.
_GAIN = 1e-10
# The least curvature, in widths, that differences can tell from none.
_FLAT = 1e-9


@dataclass(frozen=True)
class Stop:
    """Where a search ended."""

    x: Array
    value: float
    finished: bool
    """False if it ran out of iterations."""
    reason: str


def method_name(method: object) -> str:
    """The method's own spelling. As in SciPy, letter case does not matter."""
    for name in METHODS:
        if isinstance(method, str) and method.lower() == name.lower():
            return name
    raise unknown_name("an optimiser", method, METHODS, "method")


def minimise(
    surface: Surface, x: Array, value: float, method: str, options: Mapping[str, Any], seed: int
) -> Stop:
    """Search from `x`, where the objective is `value`. The end is never worse than the start."""
    if method == "newton":
        refuse_unknown_options("The newton method of fit", options, ["maxiter"])
        return newton(surface, x, value, whole_number("maxiter", options.get("maxiter", 200), least=0))
    if method == "sannbox":
        refuse_unknown_options("The sannbox method of fit", options, _ANNEALING)
        settings = {"parscale": surface.sizes(x) / 2, "fnscale": surface.unit(value), "seed": seed}
        found = sannbox(x, surface.value, lower=surface.lower, upper=surface.upper, **{**settings, **options})
        return Stop(found.par.copy(), found.value, True, f"Annealing took its {len(found.trace)} steps.")
    stop = _scipy(surface, x, value, method, options)
    # A simplex can collapse on a slope; a fresh one around its end shows whether it did.
    for _ in range(5 if method == "Nelder-Mead" else 0):
        if not stop.finished or value - stop.value < 1e-3 * surface.unit(value):
            break
        value = stop.value
        stop = _scipy(surface, stop.x, value, method, options)
    return stop


def _damped_step(gradient: Array, curvature: Array, sizes: Array, radius: float) -> Array:
    """The step to the least point of a convex quadratic within `radius` sizes."""
    bends, axes = np.linalg.eigh(curvature * np.outer(sizes, sizes))
    bends = np.maximum(bends, 1e-16 * bends[-1])
    slopes = axes.T @ (gradient * sizes)
    damping = np.concatenate([[0.0], np.linalg.norm(slopes) / radius * 1.3 ** np.arange(-120.0, 2)])
    steps = slopes / (bends + damping[:, None])
    return np.asarray(-sizes * (axes @ steps[np.argmax(np.linalg.norm(steps, axis=1) <= radius)]))


def _slide(surface: Surface, x: Array, value: float, index: int, sign: float) -> tuple[Array, float]:
    """Close the gap, of under one difference step, between a coordinate and what blocks it."""
    move = np.diag(sign * STEP * surface.widths)[index]
    for _ in range(4):
        points = surface.clip(x + np.linspace(0, 1, 17)[1:, None] * move)
        values = surface.values(points)
        if values.min() < value:
            x, value = points[values.argmin()], float(values.min())
        move /= 16
    return x, value


def newton(surface: Surface, x: Array, value: float, iterations: int = 200) -> Stop:
    """Newton's method in a trust region, with negative curvature mirrored (Nocedal and Wright 2006)."""
    radius = 0.5
    for _ in range(iterations):
        local = surface.expand(x, value)
        unit, free = surface.unit(value), ~local.pinned
        widths, gradient = surface.widths[free], local.gradient[free]
        bends, axes = np.linalg.eigh(local.hessian[np.ix_(free, free)] * np.outer(widths, widths))
        bends = np.abs(bends) + _FLAT
        curvature = (axes * bends) @ axes.T / np.outer(widths, widths)
        promise = float(((axes.T @ (gradient * widths)) ** 2 / bends).sum()) / 2
        gain, sizes = 0.0, surface.sizes(x)[free]
        for _ in range(0 if promise == 0 else 1 if promise < _GAIN else 15):
            step = _damped_step(gradient, curvature, sizes, radius)
            trial = x.copy()
            trial[free] += step
            trial = surface.clip(trial)
            found, length = surface.value(trial), float(np.linalg.norm(step / sizes))
            if found < value:
                gain, expected = (value - found) / unit, -step @ (gradient + curvature @ step / 2)
                radius = min(max(radius, 2 * length), 4.0) if gain > expected / 4 else length / 2
                x, value = trial, found
                break
            radius = length / 4
        # The error after a full Newton step is about the square of that before it.
        if gain < _GAIN or (promise < 1e-7 and gain > promise / 2):
            for index in np.flatnonzero(local.pinned).tolist():
                x, value = _slide(surface, x, value, index, -np.sign(local.gradient[index]))
            return Stop(x, value, True, "No step lowers the objective further.")
    return Stop(x, value, False, f"The limit of {iterations} iterations was reached.")


def _scipy(surface: Surface, x: Array, value: float, method: str, options: Mapping[str, Any]) -> Stop:
    from scipy import optimize

    boxed = bool(np.isfinite(surface.lower).any() or np.isfinite(surface.upper).any())
    if boxed and method not in _BOXED:
        raise ModelError(f"SciPy's {method} cannot keep to bounds. Use 'L-BFGS-B', or leave method out.")
    if misread := [name for name in _POINTS if name in options]:
        raise ModelError(
            f"fit rescales the parameters, so options cannot give {quoted(misread)}. Give starts=, or call "
            "scipy.optimize.minimize(objective, objective.x0, ...) yourself."
        )
    # SciPy's tolerances are absolute, so it works in sizes and log-likelihood units, about the start.
    sizes, unit = surface.sizes(x) / 2, surface.unit(value)
    # Line searches can back away from a high value, but not from an infinite one.
    failed = 1e3 + abs(value) / unit if method != "Nelder-Mead" else np.inf
    latest, best = (x, value), (x, value)

    def at(z: Array) -> tuple[Array, float]:
        nonlocal latest, best
        point = surface.clip(x + z * sizes)
        if not np.array_equal(point, latest[0]):
            latest = point, surface.value(point)
            best = latest if latest[1] < best[1] else best
        return latest

    def height(z: Array) -> float:
        found = at(z)[1]
        return (found - value) / unit if np.isfinite(found) else failed

    def gradient(z: Array) -> Array:
        point, found = at(z)
        return surface.gradient(point, found) * sizes / unit if np.isfinite(found) else np.zeros_like(z)

    def hessian(z: Array) -> Array:
        point, found = at(z)
        if not np.isfinite(found):
            return np.eye(len(z))
        return surface.expand(point, found).hessian * np.outer(sizes, sizes) * surface.unit(found) / unit

    extras: dict[str, Any] = {"method": method, "options": dict(options)}
    if method not in _DIRECT:
        extras["jac"] = gradient
    if method in _HESSIAN:
        extras["hess"] = hessian
    if boxed:
        extras["bounds"] = optimize.Bounds((surface.lower - x) / sizes, (surface.upper - x) / sizes)
    if method == "Nelder-Mead":
        edges = np.diag(np.where(surface.upper - x >= x - surface.lower, 0.5, -0.5))
        simplex = np.vstack([np.zeros(len(x)), edges])
        defaults = {"initial_simplex": simplex, "adaptive": len(x) > 4, "xatol": 1e-3, "fatol": 1e-3}
        extras["options"] = defaults | {"maxfev": 1000 * len(x)} | extras["options"]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", module="scipy")
        warnings.filterwarnings("error", "Unknown solver options")
        try:
            found = optimize.minimize(height, np.zeros(len(x)), **extras)
        except optimize.OptimizeWarning as unknown:
            raise TypeError(f"{unknown}. See scipy.optimize.show_options('minimize', '{method}').") from None
        except (TypeError, ValueError, ArithmeticError) as error:
            if "Unknown solver" in str(error):
                raise ModelError(f"This version of SciPy has no {method}. Choose another method.") from None
            if isinstance(error, PompError) or not options:
                raise
            raise ModelError(
                f"SciPy's {method} failed with options={options!r:.200}. Check them against "
                f"scipy.optimize.show_options('minimize', '{method}')."
            ) from error
    reason = str(found.message).strip().rstrip(".")
    exhausted = not found.success and any(word in reason.lower() for word in ("max", "limit"))
    return Stop(*best, not exhausted, f"{method} stopped: {reason}.")
