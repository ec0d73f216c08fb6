"""Writes the archives in version1/, which every later version of pomprs must open, and what they hold.

    python tests/archives/make_version1.py

Once version 1 is released, never run it again: those files stand for the ones that users have.
"""

import dataclasses
import datetime
import json
import math
import shutil
import warnings
from collections.abc import Mapping
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

import pomprs as pp
from pomprs import dist
from pomprs.workflow.archive import container

FOLDER = Path(__file__).with_name("version1")
TAUS = np.linspace(0.1, 0.9, 9)


def observe(x, tau):
    return dict(y=dist.Normal(x, tau))


def traced():
    return pp.Pomp(
        pl.DataFrame(
            {"time": range(1, 13), "y": [0.9, 0.2, -0.6, 0.1, 0.8, 1.3, 0.4, -0.9, -0.2, 0, 0.7, -0.4]}
        ),
        times="time",
        t0=0,
        rinit=lambda x_0: dict(x=x_0),
        rprocess=pp.discrete_time(lambda x, a, sigma: dict(x=dist.Normal(a * x, sigma))),
        skeleton=pp.discrete_map(lambda x, a: dict(x=a * x)),
        measure=observe,
        prior=dict(tau=dist.Uniform(0.1, 2)),
        params=dict(a=0.5, sigma=0.5, tau=0.4, x_0=1),
        partrans=pp.parameter_trans(log=["sigma", "tau"], bounded=dict(a=(-1, 1))),
    )


def flows(I, beta, gamma, contact, season):
    return [
        pp.Flow("S", "I", per_capita=beta * season * (contact @ I) / 100, count="cases"),
        pp.Flow("I", None, per_capita=gamma),
    ]


def compartments(gillespie=False):
    system = pp.compartments(flows)
    return pp.Pomp(
        pl.DataFrame({"week": [1, 2, 3], "reports": [3, None, 5]}),
        times="week",
        t0=0,
        rinit=lambda s_0, i_0, sizes: dict(S=np.round(s_0 * sizes), I=np.round(i_0 * sizes), cases=0 * sizes),
        rprocess=system.gillespie() if gillespie else system.euler(dt=0.25),
        skeleton=system.vectorfield(),
        measure=lambda cases, rho: dict(reports=dist.NegBinomial(rho * cases.sum() + 0.1, 5)),
        covar=pp.covariate_table(dict(week=[0, 2, 9], season=[1, 1.2, 0.8]), times="week"),
        pulses=[pp.Pulse(lambda S: dict(S=np.round(0.9 * S)), times=[1.5])],
        accumvars=["cases"],
        labels=["child", "adult"],
        userdata=dict(sizes=np.array([50.0, 80.0])),
        params=dict(beta=2, gamma=1, contact=[[1, 0.2], [0.2, 0.5]], rho=0.5, s_0=0.9, i_0=0.1),
        partrans=pp.parameter_trans(
            logit=["rho"],
            barycentric=["s_0", "i_0"],
            to_est=lambda beta: dict(beta=np.sqrt(beta)),
            from_est=lambda beta: dict(beta=beta**2),
        ),
    )


def snippets():
    days = pl.date_range(pl.date(2020, 1, 1), pl.date(2020, 1, 4), eager=True)
    return pp.Pomp(
        pl.DataFrame({"day": days, "y": [9, 12, 10, 8]}),
        times="day",
        t0=days[0],
        time_unit="days",
        rprocess=pp.gillespie(pp.csnippet("rate = j == 1 ? HALF * N : death * N;"), v=dict(N=[1, -1])),
        rmeasure=pp.csnippet("y = rpois(N + 1);"),
        dmeasure=pp.csnippet("lik = dpois(y, N + 1, give_log);"),
        globals="#define HALF 0.5",
        statenames=["N"],
        params=dict(N_0=10, death=0.5),
    )


def drift(x, a, sigma, rng):
    return dict(x=rng.normal(a * x, sigma))


def spread(frame):
    return np.array([frame["y"].std()])


CALLBACKS = [drift, spread, flows]


def values():
    return dict(
        plain=[None, True, 2**100, 0.1, math.inf, "é", b"\0", 1j, (1,), {2}, frozenset(), range(1, 7, 2)],
        moments=[
            datetime.date(2020, 2, 29),
            datetime.datetime(2020, 6, 1, 12, tzinfo=ZoneInfo("Europe/London")),
            datetime.time(1, 2),
            datetime.timedelta(1, 2, 3),
        ],
        arrays=[np.arange(6, dtype=np.int8).reshape(2, 3), np.datetime64("2020-01-01")],
        frames=[pl.DataFrame({"x": [1.5, None], "s": ["a", ""]}), pl.Series("n", [1, 2]), pl.Int32()],
        means=[
            pp.logmeanexp([1, 2], se=se, ess=ess) for se, ess in [(True, False), (False, True), (True, True)]
        ],
        options=[pp.ivp(0.1), pp.mvn_diag_rw({"a": 0.1}), pp.compartments(flows), Path("a/b")],
    )


def long_runs(model, **options):
    """Each call that takes a checkpoint."""
    quick, chains = dict(particles=20, seed=1) | options, dict(iterations=30, warmup=30, chains=2)
    short, probes = dict(iterations=4, reps=2) | quick, [pp.probes.mean("y"), pp.probes.acf("y", lags=[1])]
    return dict(
        loglik=lambda: pp.loglik(model, reps=4, **quick),
        likelihood_slice=lambda: pp.likelihood_slice(model, "tau", TAUS[:3], reps=2, **quick),
        mif2=lambda: pp.mif2(model, rw_sd=["a", "x_0"], iterations=3, **quick),
        search=lambda: pp.search(model, bounds=dict(tau=(0.1, 1)), starts=2, **short),
        profile=lambda: pp.profile(model, "tau", TAUS, est=["a"], **short | dict(iterations=1)),
        pmcmc=lambda: pp.pmcmc(model, **chains, **quick),
        abc=lambda: pp.abc(model, probes=probes, seed=1, **chains, **options),
    )


def everything():
    model, quick, grid = traced(), dict(particles=20, seed=1), pp.Grid(x=(-3, 3), cells=20)
    probes, simulations = [pp.probes.mean("y"), spread], dict(nsim=20, seed=1)
    fit = pp.fit(pp.traj_objfun(model, est=["tau"]))
    keep = ["filter_mean", "pred_mean", "pred_var", "filter_traj", "forecast", "saved_states"]
    return dict(
        values=values(),
        model_traced=model,
        model_compartments=compartments(),
        model_gillespie=compartments(gillespie=True),
        model_snippets=snippets(),
        model_callback=model.replace(rprocess=pp.discrete_time(pp.vectorized(drift))),
        objective_trajectory=pp.traj_objfun(model, est=["a"]),
        objective_squares=pp.traj_objfun(model, est=["a"], loss="squares"),
        objective_hmm=pp.hmm_objfun(model, grid, est=["a"]),
        objective_probe=pp.probe_objfun(model, probes=probes, est=["a"], **simulations),
        objective_spect=pp.spect_objfun(model, kernel_width=3, est=["a"], **simulations),
        objective_nlf=pp.nlf_objfun(model, lags=[1], ti=10, tf=100, est=["a"], seed=1),
        pfilter=pp.pfilter(model, keep=keep, **quick),
        wpfilter=pp.wpfilter(model, **quick),
        enkf=pp.enkf(model, **quick),
        eakf=pp.eakf(model, **quick),
        kalman_filter=pp.kalman_filter(model, x0={"x": 1}, A=0.5, Q=0.25, C=1, R=0.16),
        bsmc2=pp.bsmc2(model, **quick),
        hmm=pp.hmm(model, grid),
        probe=pp.probe(model, probes=probes, **simulations),
        spect=pp.spect(model, kernel_width=3, **simulations),
        fit=fit,
        fit_profile=fit.profile("tau"),
        mcap=pp.mcap(-40 * (TAUS - 0.5) ** 2, TAUS, ngrid=20),
        sannbox=pp.sannbox([0.0], lambda x: (x[0] - 2) ** 2, maxit=5, seed=1),
        early_growth=pp.early_growth([1, 2, 3, 4], [5, 9, 22, 40], gamma=1),
        **{name: call() for name, call in long_runs(model).items()},
    )


def contents(thing):
    """What a user can read from it, as JSON. Of a long list of numbers, only a summary."""
    if isinstance(thing, pp.Pomp):
        names = ("params", "data", "t0", "state_names", "param_names", "obs_names")
        return {name: contents(getattr(thing, name)) for name in names}
    if dataclasses.is_dataclass(thing):
        public = [field.name for field in dataclasses.fields(thing) if not field.name.startswith("_")]
        # Other records within it are the library's own business.
        shown = {name: getattr(thing, name) for name in public}
        shown = {name: item for name, item in shown.items() if not dataclasses.is_dataclass(item)}
        return contents(shown | ({"table": thing.to_polars()} if hasattr(thing, "to_polars") else {}))
    if isinstance(thing, pl.DataFrame):
        return contents(thing.to_dict())
    if isinstance(thing, pl.Series | np.ndarray):
        items = thing.to_list() if isinstance(thing, pl.Series) else thing.ravel().tolist()
        if len(items) > 4 and all(isinstance(item, int | float | None) for item in items):
            weighted = sum(k * item for k, item in enumerate(items, 1) if item and math.isfinite(item))
            return dict(shape=list(thing.shape), weighted_sum=weighted)
        return contents(items)
    if isinstance(thing, Mapping):
        return {str(key): contents(item) for key, item in thing.items()}
    if isinstance(thing, list | tuple):
        return [contents(item) for item in thing]
    if isinstance(thing, bool | int | str | None) or (isinstance(thing, float) and math.isfinite(thing)):
        return thing
    return thing.as_posix() if isinstance(thing, Path) else getattr(thing, "__name__", None) or str(thing)


def _drop_later_jobs(path):
    """As if the run had been stopped half way."""
    with container.reading(path, math.inf) as reader:
        jobs, manifest = reader.content(), reader.manifest
    header = {name: manifest[name] for name in ("kind", "method", "seed", "inputs", "jobs")}
    container.write(path, dict(list(jobs.items())[: math.ceil(len(jobs) / 2)]), "jobs", **header)


def baked():
    return dict(answer=42)


def main():
    warnings.simplefilter("ignore", pp.PompWarning)
    things = everything()
    shutil.rmtree(FOLDER, ignore_errors=True)
    for name, thing in things.items():
        pp.save(thing, FOLDER / f"{name}.pomp")
    things["bake"] = pp.bake(FOLDER / "bake.pomp", baked, depends_on=1)
    for name in long_runs(None):
        path = FOLDER / f"checkpoint_{name}.pomp"
        long_runs(things["model_traced"], checkpoint=path, threads=1)[name]()
        _drop_later_jobs(path)
    lines = (f"{json.dumps(name)}: {json.dumps(contents(thing))}" for name, thing in things.items())
    (FOLDER / "contents.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
