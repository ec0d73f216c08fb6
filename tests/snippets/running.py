"""Small models around one snippet."""

import numpy as np
import polars as pl

import pomprs as pp


def model_of(step, states=("x",), with_values=True, **options):
    """Each state starts at the parameter of its name with `_0`, and takes one step of length 1."""
    params = {f"{state}_0": 0.0 for state in states} | options.pop("params", {})
    return pp.Pomp(
        times=[1.0],
        t0=0,
        statenames=list(states),
        rinit=pp.csnippet("".join(f"{state} = {state}_0;" for state in states)),
        rprocess=pp.discrete_time(pp.csnippet(step)),
        **(dict(params=params) if with_values else dict(paramnames=list(params))),
        **options,
    )


def stepped(step, starts=(0.0,), **options):
    """The state x after one step from each start."""
    sets = pl.DataFrame({"x_0": list(map(float, starts))})
    return pp.simulate(model_of(step, **options), params=sets, seed=1)["x"].to_list()


def values(expressions, declarations="", nsim=1, sets=None):
    """Each expression's value, by simulation. They are observables, which may be NaN."""
    names = [f"y{k}" for k in range(len(expressions))]
    lines = [f"{name} = {expression};" for name, expression in zip(names, expressions, strict=True)]
    params = {} if sets is None else sets.row(0, named=True)
    model = model_of(
        "", rmeasure=pp.csnippet("\n".join([declarations, *lines])), obsnames=names, params=params
    )
    return np.asarray(pp.simulate(model, nsim=nsim, params=sets, seed=1).select(names).to_numpy(), float)
