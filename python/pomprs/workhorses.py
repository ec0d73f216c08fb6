"""A model's basic functions, one at a time: for testing a model, and for building new methods.

States `x` and data `y` are frames, such as `simulate` returns, or dicts by name. `times` defaults to the time
column of `x`, and failing that to the model's times. `params` is a dict of changes or a frame of sets.
Whichever has fewer rows is recycled. Densities are always logarithms, with one value for each row.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pomprs.algorithms.call import Call
from pomprs.algorithms.rows import Rows, common_length, read_rows, state_matrix
from pomprs.algorithms.seeds import Seed, child_seed, resolve_seed
from pomprs.algorithms.simulate import paths_frame, read_tolerances, run_paths
from pomprs.arguments import checked_options, one_of, whole_number
from pomprs.errors import ModelError
from pomprs.memory import require_memory
from pomprs.model.engine import Tolerances
from pomprs.model.pomp import Pomp, checked_model
from pomprs.model.scale import transform_all
from pomprs.model.tables import is_table
from pomprs.model.variables import split_values

__all__ = [
    "dinit",
    "dmeasure",
    "dprior",
    "dprocess",
    "emeasure",
    "flow",
    "partrans",
    "rinit",
    "rmeasure",
    "rprior",
    "rprocess",
    "skeleton",
    "vmeasure",
]

Array = NDArray[np.float64]


def __dir__() -> list[str]:
    return __all__


def _evaluate(
    function: str, model: Pomp, count: int, values: dict[str, Any], seed: Seed = 0
) -> dict[str, Array]:
    with Call(function, model) as call:
        own_seed = child_seed(resolve_seed(seed), function)
        return call.evaluate(call.engine.need(function, function), count, values, seed=own_seed)


def _total(terms: dict[str, Array], count: int) -> Array:
    return sum(terms.values(), np.zeros(count))


def _repeated_params(function: str, model: Pomp, params: Any, nsim: int) -> tuple[dict[str, Any], int, int]:
    """Values by name with each set repeated, the number of sets and the number of repeats."""
    engine, nsim = checked_model(model, function)._engine, whole_number("nsim", nsim)
    sets = engine.params.sets(model._values, params)[0]
    require_memory(
        8.0 * len(sets) * nsim * (2 * sets.shape[1] + len(engine.state_names)),
        f"nsim={nsim:,}",
        "Ask for fewer.",
    )
    return dict(zip(engine.params.names, np.repeat(sets, nsim, axis=0).T, strict=True)), len(sets), nsim


@checked_options
def rinit(
    model: Pomp, *, nsim: int = 1, t0: Any = None, params: Any = None, seed: Seed = None
) -> pl.DataFrame:
    """Draw initial states: a frame like that of `simulate`, at `t0`.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.workhorses.rinit(pp.examples.flu()).row(0, named=True)
    {'sim': 0, 'day': 0.0, 'S': 762.0, 'I': 1.0, 'B': 0.0}
    """
    values, sets, nsim = _repeated_params("rinit", model, params, nsim)
    engine = model._engine
    engine.check_values(engine.params.sets(model._values, params)[0])
    start = engine.t0 if t0 is None else engine.axis.number(t0, "t0")
    states = _evaluate("rinit", model, sets * nsim, values | {"t": start}, seed)
    return paths_frame(
        states,
        engine.axis.column(np.array([start])),
        [("param_set", sets)] * is_table(params) + [("sim", nsim)],
    )


@checked_options
def dinit(model: Pomp, x: Any, *, t0: Any = None, params: Any = None) -> Array:
    """The log density of the initial states `x`.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.workhorses.dinit(pp.examples.ricker(), dict(N=[7, 8], e=0)).tolist()
    [0.0, -inf]
    """
    rows = Rows(checked_model(model, "dinit"), x, model.t0 if t0 is None else t0, params)
    return _total(_evaluate("dinit", model, rows.count, rows.values), rows.count)


def _paths(
    function: str, model: Pomp, x0: Any, t0: Any, times: Any, params: Any, seed: Seed, **options: Any
) -> pl.DataFrame:
    engine = checked_model(model, function)._engine
    start = state_matrix(read_rows(x0, engine.blueprint.states, "x0"), engine.state_names, "x0")
    sets, timeline = engine.params.sets(model._values, params)[0], engine.other_times(times, t0)
    index = np.arange(common_length({"x0": len(start), "params": len(sets)}))
    with Call(function, model) as call:
        paths = run_paths(
            call,
            sets[index % len(sets)],
            seed=child_seed(resolve_seed(seed), function),
            times=timeline,
            start=start[index % len(start)],
            **options,
        )
    return paths_frame(paths, timeline.column, [("sim", len(index))])


@checked_options
def rprocess(
    model: Pomp, x0: Any, *, t0: Any = None, times: Any = None, params: Any = None, seed: Seed = None
) -> pl.DataFrame:
    """Simulate the states from each row of `x0` at `t0`. The column `sim` numbers those rows.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.workhorses.rprocess(pp.examples.flu(), dict(S=700, I=0, B=0), times=[5], seed=1).row(0)
    (0, 5, 700.0, 0.0, 0.0)
    """
    return _paths("rprocess", model, x0, t0, times, params, seed)


@checked_options
def flow(
    model: Pomp,
    x0: Any,
    *,
    t0: Any = None,
    times: Any = None,
    params: Any = None,
    rtol: float = Tolerances.rtol,
    atol: float = Tolerances.atol,
    max_steps: int = Tolerances.max_steps,
    seed: Seed = None,
) -> pl.DataFrame:
    """Follow the skeleton from each row of `x0` at `t0`, as `trajectory` does from the initial state.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.flow(pp.examples.gompertz(), dict(X=[0.5, 1.0]), times=[10])["X"].round(3).to_list()
    [0.775, 1.0]
    """
    return _paths(
        "flow",
        model,
        x0,
        t0,
        times,
        params,
        seed,
        dynamics="skeleton",
        tolerances=read_tolerances(rtol, atol, max_steps),
    )


@checked_options
def dprocess(model: Pomp, x: Any, *, times: Any = None, params: Any = None) -> Array:
    """The log density of each move from one row of `x` to the next.

    Paths are told apart by the columns `sim` and `param_set`, and a path of n rows gives n - 1 values.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.workhorses.dprocess(pp.examples.gompertz(), dict(X=[1, 1, 1]), times=[0, 1, 2]).round(4).tolist()
    [1.3836, 1.3836]
    """
    rows = Rows(checked_model(model, "dprocess"), x, times, params)
    engine, is_same_path = model._engine, np.ones(rows.count - 1, bool)
    for key in map(pl.Series.to_numpy, rows.keys):
        is_same_path &= key[1:] == key[:-1]
    first = np.flatnonzero(is_same_path)
    lengths = rows.times[first + 1] - rows.times[first]
    if not len(first) or (lengths < 0).any():
        raise ModelError("dprocess needs the states at two or more times, in order, for each path.")
    engine.need("dprocess", "dprocess")
    process = engine.blueprint.rprocess
    if process is not None and "dprocess" not in engine.blueprint.components and process.kind != "onestep":
        steps = lengths / process.dt
        is_one = (steps > 0) & (steps < 1 + 1e-7) if process.kind == "euler" else abs(steps - 1) < 1e-7
        if not is_one.all():
            raise ModelError(
                f"A density derived from the step covers one step of {process.dt:g}, but two rows of x are "
                f"{lengths[~is_one][0]:g} apart. Give the states after every step, or give the model "
                "dprocess=."
            )
    values = {name: column[first] for name, column in rows.values.items()} | {"dt": lengths}
    for name, state in engine.blueprint.states.items():
        later = state.renamed(f"{name}_next").elements
        values |= {
            after: rows.values[now][first + 1] for now, after in zip(state.elements, later, strict=True)
        }
    return _total(_evaluate("dprocess", model, len(first), values), len(first))


@checked_options
def skeleton(model: Pomp, x: Any, *, times: Any = None, params: Any = None) -> pl.DataFrame:
    """A map's next states, or a vector field's derivatives, at each row of `x`.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.workhorses.skeleton(pp.examples.gompertz(), dict(X=1), times=0).row(0)
    (0.0, 1.0)
    """
    rows, process = Rows(checked_model(model, "skeleton"), x, times, params), model._engine.blueprint.skeleton
    outputs = _evaluate("skeleton", model, rows.count, rows.values | {"dt": process and process.dt})
    return rows.frame({name: outputs.get(name, rows.values[name]) for name in model.state_names})


@checked_options
def rmeasure(
    model: Pomp, x: Any, *, times: Any = None, params: Any = None, seed: Seed = None
) -> pl.DataFrame:
    """Draw the observables for each row of `x`.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.workhorses.rmeasure(pp.examples.flu(), dict(S=700, I=63, B=0), times=1, seed=1).row(0)
    (1.0, 0.0)
    """
    rows = Rows(checked_model(model, "rmeasure"), x, times, params)
    return rows.frame(_evaluate("rmeasure", model, rows.count, rows.values, seed))


@checked_options
def dmeasure(model: Pomp, x: Any, *, y: Any = None, times: Any = None, params: Any = None) -> Array:
    """The log density of the data `y` given the states `x`. By default `y` is the model's data at `times`.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.workhorses.dmeasure(pp.examples.flu(), dict(S=700, I=61, B=2), y=dict(in_bed=0), times=1).tolist()
    [-1.9]
    """
    rows, engine = Rows(checked_model(model, "dmeasure"), x, times, params, y), model._engine
    if y is None and engine.obs_names:
        engine.need_data("dmeasure without y")
        if not (matches := engine.match_rows(rows.times)[1]).all():
            raise ModelError(
                f"The data have no row at {engine.axis.describe(rows.times[~matches][0])}. Give y."
            )
    # As in a filter, a row that is all null adds nothing.
    seen = np.any(
        [~np.isnan(rows.values[name]) for name in engine.obs_names] or [np.ones(rows.count, bool)], axis=0
    )
    density, count = np.zeros(rows.count), int(seen.sum())
    values = {name: column[seen] for name, column in rows.values.items()}
    engine.need("dmeasure", "dmeasure")
    density[seen] = _total(_evaluate("dmeasure", model, count, values), count) if count else 0
    return density


@checked_options
def emeasure(model: Pomp, x: Any, *, times: Any = None, params: Any = None) -> pl.DataFrame:
    """The observables' means for each row of `x`.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.workhorses.emeasure(pp.examples.flu(), dict(S=700, I=43, B=20), times=1)["in_bed"].to_list()
    [19.0]
    """
    rows = Rows(checked_model(model, "emeasure"), x, times, params)
    return rows.frame(_evaluate("emeasure", model, rows.count, rows.values))


@checked_options
def vmeasure(model: Pomp, x: Any, *, times: Any = None, params: Any = None) -> Array:
    """The observables' covariance matrix for each row of `x`, in the order of `model.obs_names`.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.workhorses.vmeasure(pp.examples.flu(), dict(S=700, I=43, B=20), times=1).tolist()
    [[[19.0]]]
    """
    rows, names = Rows(checked_model(model, "vmeasure"), x, times, params), model.obs_names
    entries, zeros = _evaluate("vmeasure", model, rows.count, rows.values), np.zeros(rows.count)
    columns = [entries.get(f"{a},{b}", zeros) for a, b in itertools.product(names, names)]
    return np.stack(columns, axis=-1).reshape(rows.count, len(names), len(names))


@checked_options
def rprior(model: Pomp, *, nsim: int = 1, params: Any = None, seed: Seed = None) -> pl.DataFrame:
    """Draw parameter sets. Parameters that have no prior keep their values.

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.examples.flu().replace(prior=dict(beta=pp.dist.Uniform(1, 5)))
    >>> pp.workhorses.rprior(model, nsim=100, seed=1).shape
    (100, 5)
    """
    values, sets, nsim = _repeated_params("rprior", model, params, nsim)
    return pl.DataFrame(values | _evaluate("rprior", model, sets * nsim, values, seed), nan_to_null=True)


@checked_options
def dprior(model: Pomp, *, params: Any = None) -> Array:
    """The log prior density of each parameter set. A model with no prior has a flat one, which gives 0.

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.examples.flu().replace(prior=dict(beta=pp.dist.Uniform(1, 2)))
    >>> pp.workhorses.dprior(model, params=dict(beta=3)).tolist()
    [-inf]
    """
    values, sets, _ = _repeated_params("dprior", model, params, 1)
    is_flat = not any("prior" in where for where in model._engine.blueprint.components)
    return _total({} if is_flat else _evaluate("dprior", model, sets, values), sets)


@checked_options
def partrans(model: Pomp, params: Any = None, *, dir: str = "from_est") -> Any:
    """Move parameters to or from the estimation scale, with no check of their domains.

    Parameters
    ----------
    params : dict or frame, optional
        Those that it leaves out take the model's values.
    dir : {"from_est", "to_est"}

    Returns
    -------
    dict or polars.DataFrame
        Every parameter, in the form in which `params` came.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.workhorses.partrans(pp.examples.flu(), dir="to_est")["gamma"]
    0.0
    """
    layout = checked_model(model, "partrans")._engine.params
    role = one_of("dir", dir.replace("Est", "_est") if isinstance(dir, str) else dir, ["from_est", "to_est"])
    defaults = model._values if role == "to_est" else transform_all(model, model._values, "to_est")
    sets = transform_all(model, layout.sets(defaults, params)[0], role)
    return layout.frame(sets) if is_table(params) else split_values(layout.variables, sets[0])
