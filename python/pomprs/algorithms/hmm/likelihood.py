"""The likelihood of a model on a grid."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pomprs.algorithms.call import Call
from pomprs.algorithms.hmm.adequacy import filter_and_judge
from pomprs.algorithms.hmm.grid import Grid
from pomprs.algorithms.hmm.layout import fitted_grid, lay_out
from pomprs.algorithms.hmm.result import HmmResult
from pomprs.arguments import checked_options
from pomprs.model.pomp import Pomp, checked_model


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
        loglik, terms, depth = filter_and_judge(call, layout, grid, rule, model._values)
    settings = {"rule": rule, "initial": initial}
    return HmmResult(
        model=model, grid=grid, loglik=loglik, cond_loglik=terms, _depth=depth, settings=settings, seed=None
    )
