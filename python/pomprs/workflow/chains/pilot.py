"""Pilot simulations, which choose ABC's scales and tolerance.

The spread of a probe under the prior mostly tells how vague the prior is. So the pilot closes in on the data
in rounds, with the scales measured anew in each: Prangle (2017), Bayesian Analysis 12: 289.
"""

from __future__ import annotations

import math

import numpy as np

from pomprs.algorithms.seeds import child_seed
from pomprs.algorithms.summaries.probe_set import ProbeSet
from pomprs.algorithms.summaries.series import Array
from pomprs.algorithms.summaries.simulations import simulated_sets
from pomprs.errors import NumericalError
from pomprs.workflow.chains.setup import SD_PER_IQR, Setup

_ROUNDS = 6
_SIMULATIONS = 1000
_KEPT = 100
_WITHIN_EPSILON = 0.2


def pilot(
    setup: Setup, probes: ProbeSet, starts: Array, scale: Array | None, copy_gaps: bool
) -> tuple[Array, float, Array]:
    """The scales, a tolerance and the nearest points. With no prior to draw from, it stays at `starts`."""
    call, model, is_given = setup.call, setup.model, scale is not None
    can_draw = call.engine.has("rprior") and set(setup.moving) <= set(
        call.engine.need("rprior", "abc").outputs
    )
    points = setup.prior_draws() if can_draw else np.resize(starts, (_SIMULATIONS, starts.shape[1]))
    for number in range(_ROUNDS if can_draw else 1):
        seed = child_seed(setup.seed, "pilot", number)
        sets = simulated_sets(call, model, points, seed=seed, copy_gaps=copy_gaps)
        values = probes.values(model, sets, call.control)
        is_finite = np.isfinite(values).all(axis=1)
        if is_finite.mean() < 0.05:
            probes.check_finite(values)
        points, values = points[is_finite], values[is_finite]
        if scale is None or not is_given:
            scale = _spreads(probes, values, scale)
        with np.errstate(over="ignore"):
            distances = np.linalg.norm((values - probes.observed) / scale, axis=1)
        best = points[np.argsort(distances, kind="stable")[:_KEPT]]
        points = _near(setup, best, np.random.default_rng(seed))
    assert scale is not None
    return scale, _tolerance(distances), best


def _spreads(probes: ProbeSet, values: Array, earlier: Array | None) -> Array:
    low, high = np.quantile(values, [0.25, 0.75], axis=0)
    spreads: Array = np.where(high > low, SD_PER_IQR * (high - low), np.abs(values - low).mean(axis=0))
    is_constant = spreads <= 1e-12 * np.abs(low)
    if earlier is not None:
        return np.where(is_constant, earlier, spreads)
    for index in np.flatnonzero(is_constant)[:1]:
        raise NumericalError(
            f"The probe '{probes.names[index]}' is constant in the pilot simulations, at {low[index]:.6g}, "
            "so it has no scale. Leave it out, or give scale=."
        )
    return spreads


def _near(setup: Setup, best: Array, rng: np.random.Generator) -> Array:
    """The best points, and others that are nudged from them by the differences between them."""
    coordinates = setup.coordinates(best)
    base, plus, minus = coordinates[rng.integers(len(best), size=(3, _SIMULATIONS - len(best)))]
    return np.vstack([best, setup.allowed(setup.parameters(base + 0.3 * (plus - minus)))])


def _tolerance(distances: Array) -> float:
    """Halfway from a low quantile to the next distance, since counts tie and the test is strict."""
    level = float(np.quantile(distances, _WITHIN_EPSILON, method="lower"))
    further = distances[(distances > level * (1 + 1e-9)) & (distances < math.inf)]
    return (level + float(further.min())) / 2 if len(further) else level + 0.5
