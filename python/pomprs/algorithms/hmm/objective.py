"""The likelihood on a grid, as a function to minimise."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pomprs.algorithms.call import Array, Call
from pomprs.algorithms.hmm.adequacy import filter_and_judge
from pomprs.algorithms.hmm.grid import Grid
from pomprs.algorithms.hmm.layout import Layout, fitted_grid, lay_out
from pomprs.algorithms.objective import Objective, objective_fields
from pomprs.arguments import checked_options
from pomprs.model.pomp import Pomp


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HmmObjective(Objective):
    """Minus the log likelihood of a model on a grid."""

    grid: Grid
    rule: str
    initial: str

    def __post_init__(self) -> None:
        _ = self._layout
        super().__post_init__()

    @cached_property
    def _layout(self) -> Layout:
        return lay_out(self.model._engine, self.grid, self.rule, self.initial, "hmm_objfun")

    def _call(self) -> Call:
        return Call("hmm_objfun", self.model, threads=self.threads, quiet=True)

    def _values(self, sets: Array) -> Array:
        with self._call() as call:
            return -self._layout.native.logliks(self._layout.run(call, sets[0]), sets)

    def _raise_fault(self, params: Array) -> None:
        self.cautions(params)

    def cautions(self, params: Array) -> list[str]:
        with self._call() as call:
            filter_and_judge(call, self._layout, self.grid, self.rule, params)
        return call.warnings


@checked_options
def hmm_objfun(
    model: Pomp,
    grid: Grid,
    *,
    est: str | Iterable[str] | None = None,
    rule: str = "cdf",
    initial: str = "model",
    params: Mapping[str, Any] | None = None,
    fail_value: float | None = None,
    threads: int | None = None,
) -> Objective:
    """Minus the log likelihood of `hmm`, as a function of the parameters in `est`.

    Calls of it never warn about the grid; `fit` checks the grid at the estimates.

    Parameters
    ----------
    model, grid, rule, initial, params
        As for `hmm`.
    est, fail_value, threads : optional
        As for `traj_objfun`.

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.examples.theta_logistic(data={"time": [1, 2, 3], "X": [3.4, 3.6, 3.7]})
    >>> objective = pp.hmm_objfun(model, pp.Grid(P=(2.1, 8.4), cells=250), est=["Q", "R"])
    >>> round(objective(objective.x0), 2)
    1.36
    """
    fields = objective_fields(model, est, params, fail_value, threads)
    return HmmObjective(**fields, grid=fitted_grid(model._engine, grid), rule=rule, initial=initial)
