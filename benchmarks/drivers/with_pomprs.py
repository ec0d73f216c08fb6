"""The workloads in pomprs, on its own examples. It uses as many threads as it is given cores."""

import itertools
import json
import os
import resource
import runpy
import sys
import time
import tomllib
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from timing import bench, command_line, ou2_matrices, read_columns

import pomprs as pp
from pomprs import _core, dist, examples

workload, folder, variant = command_line()
THREADS = int(os.environ.get("OMP_NUM_THREADS", "1"))
SEEDS = itertools.count(1)
ROOT = Path(__file__).parents[2]
PACKAGE = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["package"]
VERSION = f"{PACKAGE['version']} ({_core.simd_level()})"


def data(name):
    return pl.DataFrame(read_columns(folder, f"{name}_obs"))


def example(name):
    if variant == "snippets":
        maker = runpy.run_path(str(ROOT / "examples/snippet_models.py"))[name]
    else:
        maker = getattr(examples, name)
    return maker(data=data(name))


def call(algorithm, model, **options):
    return algorithm(model, seed=next(SEEDS), threads=THREADS, progress=False, **options)


def likelihood(algorithm, model, **options):
    return lambda: call(algorithm, model, **options).loglik


def filtering(name, particles):
    return likelihood(pp.pfilter, example(name), particles=particles)


def callback():
    """As in `particles`, the state is log X."""

    @pp.vectorized
    def step(x, K, r, sigma, rng):
        keep = np.exp(-r)
        return dict(x=rng.normal((1 - keep) * np.log(K) + keep * x, sigma))

    @pp.vectorized
    def dmeasure(Y, x, tau):
        return -0.5 * ((np.log(Y) - x) / tau) ** 2 - np.log(np.sqrt(2 * np.pi) * tau * Y)

    model = pp.Pomp(
        data("gompertz"),
        times="time",
        t0=0,
        rinit=lambda X_0: dict(x=np.log(X_0)),
        rprocess=pp.discrete_time(step),
        dmeasure=dmeasure,
        params=example("gompertz").params,
    )
    return likelihood(pp.pfilter, model, particles=100_000)


def dacca_mif():
    seasonal = [f"{stem}{j}" for stem in ("logbeta", "logomega") for j in range(1, 7)]
    sizes = dict.fromkeys(["gamma", "eps", "deltaI", "sd_beta", "tau", *seasonal], 0.02) | dict(
        beta_trend=0.0002
    )
    model = example("dacca")
    return lambda: call(pp.mif2, model, particles=1000, iterations=1, rw_sd=sizes).perturbed_loglik


def gillespie():
    model = examples.sir2(times=np.arange(1, 13) / 12)
    return lambda: call(pp.simulate, model, nsim=20)["cases"].sum() / 20


def ode():
    def slopes(S, I, Beta, gamma, N):
        infected, recovered = Beta * S * I / N, gamma * I
        return dict(S=-infected, I=infected - recovered, R=recovered)

    times, cases = data("niamey").to_numpy().T
    model = pp.Pomp(
        times=times,
        t0=0,
        rinit=lambda S_0, I_0, N: dict(S=S_0, I=I_0, R=N - S_0 - I_0),
        skeleton=pp.vectorfield(slopes),
        params=dict(Beta=1, S_0=4000, N=50_000, gamma=1, I_0=10),
    )
    beta, start = np.meshgrid(np.linspace(0, 20, 50), np.linspace(4000, 20_000, 50))
    grid = pl.DataFrame(dict(Beta=beta.ravel(), S_0=start.ravel()))

    def run():
        paths = pp.trajectory(model, params=grid, rtol=1e-6, atol=1e-6, threads=THREADS)
        return ((paths["I"].to_numpy().reshape(len(grid), -1) - cases) ** 2).sum(axis=1).min()

    return run


def pmcmc(chains, iterations):
    walking = ["r", "sigma", "tau"]
    model = example("gompertz").replace(prior=dict.fromkeys(walking, dist.Uniform(0.01, 1)))
    options = dict(particles=100, warmup=0, proposal=pp.mvn_diag_rw(dict.fromkeys(walking, 0.01)))
    return lambda: call(pp.pmcmc, model, chains=chains, iterations=iterations, **options).traces["loglik"][-1]


def probe():
    model = example("ricker")
    probes = [
        pp.probes.acf("y", lags=range(6)),
        pp.probes.marginal("y", ref=model.data["y"], transform=np.sqrt),
        pp.probes.nlar("y", lags=[1, 1], powers=[1, 2], transform=np.sqrt),
    ]
    return likelihood(pp.probe, model, probes=probes, nsim=1000)


def hmm(fitting):
    model, grid = example("theta_logistic"), pp.Grid(P=(2.1, 8.4), cells=250)
    options = dict(rule="trapezoid", initial="flat", est=list(model.params), threads=THREADS)
    objective = pp.hmm_objfun(model, grid, **options)

    def fit():
        result = pp.fit(pp.hmm_objfun(model, grid, **options), threads=THREADS)
        assert np.isfinite(list(result.se.values())).all()
        return result.loglik

    # Each point is new, so that no work can be reused.
    return fit if fitting else lambda: -objective(objective.x0 + 1e-14 * next(SEEDS))


def kalman(name):
    model = examples.ou2(data=data(name))
    matrices = {name: np.array(m, dtype=float) for name, m in ou2_matrices(model.params).items()}
    return lambda: pp.kalman_filter(model, **matrices).loglik


def search():
    bounds = dict(r=(0.02, 0.5), sigma=(0.02, 0.5), tau=(0.02, 0.5))
    return likelihood(pp.search, example("gompertz"), bounds=bounds, starts=8, particles=1000, iterations=30)


def fixed_cost():
    model = examples.gompertz(times=[1])
    return lambda: call(pp.pfilter, model, particles=1, params=dict(r=0.1 + 1e-9 * next(SEEDS))).loglik


def scaling(what):
    factor = 10 if variant == "large" else 1
    model = examples.gompertz(times=range(1, 1 + 100 * (factor if what == "times" else 1)))
    return likelihood(pp.pfilter, model, particles=100_000 * factor if what == "particles" else 10_000)


def first_result():
    start = time.perf_counter()
    call(pp.pfilter, examples.flu(), particles=1000)
    return time.perf_counter() - start


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def filter_memory():
    call(pp.pfilter, examples.gompertz(times=range(1, 6)), particles=10_000_000)
    return peak_bytes() / 1e6


def frame_memory():
    model = examples.gompertz()
    before = peak_bytes()
    frame = call(pp.simulate, model, nsim=10_000)
    return (peak_bytes() - before) / frame.estimated_size()


TIMED = {
    "gompertz": partial(filtering, "gompertz", 100_000),
    "sir": partial(filtering, "sir", 1000),
    "dacca": partial(filtering, "dacca", 1000),
    "measles": partial(filtering, "measles", 1000),
    "dacca-mif": dacca_mif,
    "gillespie": gillespie,
    "ode": ode,
    "pmcmc": partial(pmcmc, 1, 100),
    "enkf": lambda: likelihood(pp.enkf, example("ou2"), particles=10_000),
    "probe": probe,
    "hmm": partial(hmm, False),
    "hmm-fit": partial(hmm, True),
    "callback": callback,
    "kalman": partial(kalman, "ou2"),
    "kalman-long": partial(kalman, "ou2_long"),
    "gompertz-10000": partial(filtering, "gompertz", 10_000),
    "gompertz-50": partial(filtering, "gompertz", 50),
    "search": search,
    "chains": partial(pmcmc, 4, 500),
    "fixed-cost": fixed_cost,
    "more-particles": partial(scaling, "particles"),
    "more-times": partial(scaling, "times"),
}
# Each of these needs a fresh process, so it is measured once.
ONCE = {"first-result": first_result, "filter-memory": filter_memory, "frame-memory": frame_memory}

warnings.simplefilter("ignore", pp.PompWarning)  # the chains and searches are too short to converge
if workload in ONCE:
    print(json.dumps(dict(version=VERSION, figure=ONCE[workload]())))
else:
    bench(VERSION, TIMED[workload])
