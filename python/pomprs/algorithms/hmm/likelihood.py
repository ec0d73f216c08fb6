"""`hmm` and `hmm_objfun`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pomprs.algorithms.call import Array, Call
from pomprs.algorithms.hmm.adequacy import grid_warnings
from pomprs.algorithms.hmm.grid import Grid
from pomprs.algorithms.hmm.layout import Layout, fitted_grid, lay_out
from pomprs.algorithms.hmm.result import HmmResult
from pomprs.algorithms.objective import Objective, objective_fields
from pomprs.arguments import checked_options
from pomprs.model.pomp import Pomp, checked_model

# Up to this many cells times observations, a doubt about the grid is checked against all the data.
_MOST_SMOOTHED = 2_000_000


def _filter(call: Call, layout: Layout, grid: Grid, rule: str, values: Array) -> tuple[float, Array, float]:
    """The log likelihood, its terms and the depth of the band. Adds any warnings to the call's."""
    engine, run = call.engine, layout.run(call, values)
    loglik, terms, depth, survey = layout.native.filter(run)
    doubts = grid_warnings(engine, grid, rule, survey)
    if loglik == -np.inf:
        impossible = np.flatnonzero(terms == -np.inf)
        call.warnings.append(
            "The likelihood is 0: no cell that the states can reach could give the data at "
            f"{len(impossible)} of the times, first at {engine.axis.describe(engine.times[impossible[0]])}. "
            "Widen the grid, or allow more noise."
        )
    elif any("narrow" in doubt for doubt in doubts) and grid.size * len(terms) <= _MOST_SMOOTHED:
        # Before the first datum, a flat start reaches the edges whatever the data say.
        smoothed = grid_warnings(engine, grid, rule, layout.native.survey_smoothed(run, depth))
        doubts = [doubt for doubt in smoothed if "narrow" in doubt] + [
            doubt for doubt in doubts if "coarse" in doubt
        ]
    call.warnings += doubts
    return loglik, terms, depth


@checked_options
def hmm(
    model: Pomp,
    grid: Grid,
    *,
    rule: str = "cdf",
    initial: str = "model",
    params: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> HmmResult:
    """The likelihood and the hidden states of a model whose states are confined to a grid.

    There is no Monte Carlo error. On whole numbers the answers are exact; on intervals their error falls as
    the square of the cells' width. A grid that is too narrow or too coarse draws a warning.

    Parameters
    ----------
    model : Pomp
        It needs a step that returns distributions, or a `dprocess`.
    grid : Grid
    rule : {"cdf", "trapezoid"}
        The probability of moving to a cell: the integral of the density over it, or the mean of the density
        at its edges. Each row is then scaled to sum to 1.
    initial : {"model", "uniform", "flat"}
        What rinit or dinit gives at `t0`; or, at the first observation, equal probabilities or a weight of 1
        in every cell.
    params : dict, optional
        Changes to the model's parameters.
    threads, progress : optional
        As for `simulate`. One pass runs on one thread.

    Returns
    -------
    HmmResult

    References
    ----------
    Zucchini, MacDonald and Langrock (2016), *Hidden Markov Models for Time Series*, 2nd edition.

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.examples.theta_logistic(data={"time": [1, 2, 3], "X": [3.4, 3.6, 3.7]})
    >>> pp.hmm(model, pp.Grid(P=(2.1, 8.4), cells=250)).decode()["P_mean"].round(2).to_list()
    [3.4, 3.57, 3.73]
    """
    engine = checked_model(model, "hmm")._engine
    model, grid = model if params is None else model.with_params(params), fitted_grid(engine, grid)
    layout = lay_out(engine, grid, rule, initial, "hmm")
    with Call("hmm", model, threads=threads, progress=progress, total=len(engine.times)) as call:
        loglik, terms, depth = _filter(call, layout, grid, rule, model._values)
    settings = {"rule": rule, "initial": initial}
    return HmmResult(
        model=model, grid=grid, loglik=loglik, cond_loglik=terms, _depth=depth, settings=settings, seed=None
    )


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
            _filter(call, self._layout, self.grid, self.rule, params)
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
