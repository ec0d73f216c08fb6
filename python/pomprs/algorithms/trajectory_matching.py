"""Objectives that compare the skeleton's trajectory with the data."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pomprs.algorithms.call import Call
from pomprs.algorithms.chance import random_jumps
from pomprs.algorithms.objective import Array, Objective, objective_fields
from pomprs.algorithms.seeds import Seed, resolve_seed
from pomprs.algorithms.simulate import read_tolerances, run_paths
from pomprs.arguments import checked_options, one_of
from pomprs.errors import DataError, ModelError
from pomprs.model.engine import Tolerances
from pomprs.model.pomp import Pomp

Transform = Callable[[Array], Array]

# These are kept by name, so that an objective that uses one can be saved.
_TRANSFORMS: dict[str, Transform] = {"log": np.log, "log10": np.log10, "log1p": np.log1p, "sqrt": np.sqrt}
_VALUES_AT_ONCE = 1 << 22


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TrajectoryObjective(Objective):
    """Minus the log likelihood of the data along the skeleton's trajectory."""

    tolerances: Tolerances
    seed: int | None
    """None unless rinit or a pulse is random."""

    deterministic = True
    _compared = "dmeasure"

    def __post_init__(self) -> None:
        for function in ("skeleton", "rinit", self._compared):
            self.model._engine.need(function, "traj_objfun")
        super().__post_init__()

    @cached_property
    def _data(self) -> Array:
        return self.model._engine.data[:, : len(self.model.obs_names)]

    def _along(self, sets: Array, *, lenient: bool) -> Array:
        """What is compared with the data: by set, time and output."""
        with Call("traj_objfun", self.model, threads=self.threads, quiet=True) as call:
            paths = run_paths(
                call,
                sets,
                seed=self.seed or 0,
                dynamics="skeleton",
                keep_states=False,
                observe=call.engine.need(self._compared, "traj_objfun"),
                lenient=lenient,
                tolerances=self.tolerances,
            )
        return np.stack(list(paths.values()), axis=-1)

    def _score(self, outputs: Array) -> Array:
        observed = ~np.isnan(self._data).all(axis=1) if self._data.size else slice(None)
        return -_totals(outputs[:, observed])

    def _values(self, sets: Array) -> Array:
        # Each set has the same random numbers only if it runs alone.
        size = 1 if self.seed is not None else max(256, _VALUES_AT_ONCE // max(self._data.size, 1))
        batches = (
            self._along(sets[first : first + size], lenient=True) for first in range(0, len(sets), size)
        )
        with np.errstate(all="ignore"):
            return np.concatenate([self._score(outputs) for outputs in batches])

    def _raise_fault(self, params: Array) -> None:
        self._along(params[None], lenient=False)

    def cautions(self, params: Array) -> list[str]:
        if self.seed is None:
            return []
        return [
            "The model's rinit, or a pulse, is random, and this fit rests on one draw of it. Make it return "
            "plain numbers, and estimate those."
        ]


def _totals(terms: Array) -> Array:
    """Sums over all but the first axis, in an order that does not depend on its length."""
    return np.asarray(np.ascontiguousarray(terms).reshape(len(terms), -1).sum(axis=1))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SquaresObjective(TrajectoryObjective):
    """The sum of squared differences between the data and the measurement's mean along the trajectory."""

    transform: str | Transform | None

    _compared = "emeasure"

    def __post_init__(self) -> None:
        super().__post_init__()
        engine = self.model._engine
        if len(bad := np.argwhere(~np.isfinite(self._targets) & ~np.isnan(self._data))):
            row, column = bad[0]
            raise DataError(
                f"transform takes '{engine.obs_names[column]}' = {self._data[row, column]:g}, at "
                f"{engine.axis.describe(engine.times[row])}, to {self._targets[row, column]}. Use one that "
                "suits all the data, such as 'sqrt' or 'log1p', or make that value missing."
            )

    def _transformed(self, values: Array) -> Array:
        if self.transform is None:
            return values
        function = _TRANSFORMS[self.transform] if isinstance(self.transform, str) else self.transform
        with np.errstate(all="ignore"):
            result = np.asarray(function(values.copy()), dtype=float)
        if result.shape != values.shape:
            raise ModelError("transform must act on each element of an array, as np.sqrt does.")
        return result

    @cached_property
    def _targets(self) -> Array:
        return self._transformed(self._data)

    def _score(self, outputs: Array) -> Array:
        return _totals((self._transformed(outputs) - self._targets)[:, ~np.isnan(self._data)] ** 2)

    @property
    def free_parameters(self) -> int:
        return super().free_parameters + 1

    def loglik(self, value: float) -> float:
        """The Gaussian log likelihood, on the scale of `transform`, at the variance that maximises it."""
        n = self.observations
        return -n / 2 * (math.log(2 * math.pi * value / n) + 1) if value else math.inf

    def value_per_loglik(self, value: float) -> float:
        return 2 * value / self.observations

    def unit(self, value: float) -> float:
        # A perfect fit must not ask for differences finer than the solver's error.
        return self.value_per_loglik(max(value, 1e-8 * self._magnitude))

    @cached_property
    def _magnitude(self) -> float:
        return float(np.nansum(self._targets**2)) or 1.0

    def with_errors(self, means: Array, value: float, rng: np.random.Generator) -> Array:
        """Observations about these means, under the Gaussian errors that a least `value` implies."""
        noisy = self._transformed(means) + math.sqrt(value / self.observations) * rng.standard_normal(
            means.shape
        )
        if self.transform is None:
            return noisy
        # The transform is inverted from a table, since only its forward form is known.
        scale = np.nanmax(np.abs(self._data)) or 1.0
        table = scale * 1e-12 * np.sinh(np.linspace(-50, 50, 400_001))
        images = self._transformed(table)
        table, images = table[np.isfinite(images)], images[np.isfinite(images)]
        if (np.diff(images) < 0).any():
            table, images = table[table > 0], images[table > 0]
        if images[0] > images[-1]:
            table, images = table[::-1], images[::-1]
        if (np.diff(images) < 0).any():
            raise ModelError(
                "Bands need a transform that only rises, or only falls. Use pp.trajectory instead."
            )
        return np.asarray(np.interp(noisy, images, table))


@checked_options
def traj_objfun(
    model: Pomp,
    *,
    est: str | Iterable[str] | None = None,
    loss: str = "likelihood",
    transform: str | Transform | None = None,
    params: Mapping[str, Any] | None = None,
    fail_value: float | None = None,
    rtol: float = 1e-10,
    atol: float = Tolerances.atol,
    max_steps: int = 10_000,
    seed: Seed = None,
    threads: int | None = None,
) -> Objective:
    """An objective that takes the skeleton's trajectory for the hidden process (trajectory matching).

    Parameters
    ----------
    model : Pomp
    est : list of str, optional
        The parameters that the objective's argument holds, on the estimation scale.
    loss : {"likelihood", "squares"}
        Minus the log likelihood, or the sum of squared differences between the data and the measurement's
        mean. The likelihood of the latter is the Gaussian one, with the variance estimated.
    transform : str or function, optional
        For "squares": applied to both the data and the mean. ``"log"``, ``"log10"``, ``"log1p"``,
        ``"sqrt"``, or any function of an array.
    params : dict, optional
        Changes to the model's parameters.
    fail_value : float, optional
        What the objective gives, in place of infinity, where the data are impossible or the solver fails.
    rtol, atol, max_steps : optional
        As for `trajectory`. The default `rtol` is finer, since derivatives are taken by differences.
    seed : optional
        If rinit or a pulse is random, every call draws the same numbers from this.
    threads : int, optional
        For batches of points. By default, all cores.

    Returns
    -------
    Objective
        A callable with `x0`, `params_at`, `batch` and `evaluate`, for `fit` or for SciPy.

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.examples.niamey(data={"time": [1, 2, 3], "measles": [1, 2, 4]})
    >>> objective = pp.traj_objfun(model, est=["p"], loss="squares")
    >>> objective.evaluate({"p": [0.1, 0.2]})["objective"].round(2).to_list()
    [6.11, 0.48]
    """
    fields = objective_fields(model, est, params, fail_value, threads)
    fields["tolerances"] = read_tolerances(rtol, atol, max_steps)
    resolved = resolve_seed(seed)
    fields["seed"] = resolved if random_jumps(model._engine) else None
    if one_of("loss", loss, ["likelihood", "squares"]) == "likelihood":
        if transform is not None:
            raise ModelError("transform applies only to least squares. Give loss='squares' with it.")
        return TrajectoryObjective(**fields)
    if transform is not None and not callable(transform):
        one_of("transform", transform, list(_TRANSFORMS))
    named = next((name for name, function in _TRANSFORMS.items() if function is transform), transform)
    return SquaresObjective(**fields, transform=named)
