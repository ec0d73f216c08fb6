"""Bad input, vast requests and Ctrl-C, for grids, fits, Gaussian filters, summaries and chains."""

import functools
import os

import numpy as np
import pytest

import pomprs as pp
from hostility import HUGE, Trial, assert_interruptible, assert_refused_for_size, survives
from pomprs import dist

COVERED = {
    *("Grid", "hmm", "hmm_objfun", "HmmResult", "traj_objfun", "Objective", "fit", "FitResult", "FitProfile"),
    *("sannbox", "AnnealingResult", "early_growth", "GrowthResult", "final_size", "final_size_r0"),
    *("kalman_filter", "KalmanResult", "enkf", "eakf", "EnsembleResult", "wpfilter", "bsmc2", "Bsmc2Result"),
    *("smooth", "forecast", "probe", "probe_objfun", "ProbeResult", "spect", "spect_objfun", "SpectResult"),
    *("nlf_objfun", "pmcmc", "PmcmcResult", "abc", "AbcResult", "covmat"),
    *("mvn_diag_rw", "mvn_rw", "mvn_rw_adaptive"),
    *(f"probes.{name}" for name in pp.probes.__all__),
}

pytestmark = pytest.mark.filterwarnings("ignore::pomprs.PompWarning")

SETUP = """
from pomprs import dist

def built(y):
    return pp.Pomp(
        {"time": np.arange(1, len(y) + 1), "y": y}, times="time", t0=0,
        params=dict(a=0.7, q=0.5, r=0.5), prior=dict(a=dist.Uniform(0, 1)),
        rinit=lambda: dict(x=1.0), skeleton=pp.discrete_map(lambda x, a: dict(x=a * x)),
        rprocess=pp.discrete_time(lambda x, a, q: dict(x=dist.Normal(a * x, q))),
        measure=lambda x, r: dict(y=dist.Normal(x, r)),
    )

model, grid = built([0.9, 0.3, 0.6, -0.2, 0.4, 0.1, -0.3, 0.2]), pp.Grid(x=(-3, 3), cells=24)
"""
NAMES = dict(np=np, pp=pp)
exec(SETUP, NAMES)
built, MODEL, GRID = (NAMES[name] for name in ("built", "model", "grid"))

MEAN, WALK = pp.probes.mean("y"), pp.mvn_diag_rw(dict(a=0.1))
SYSTEM = dict(x0=[1.0], A=[[0.7]], Q=0.25, C=1.0, R=0.25)
RUN = dict(params=dict(q=0.5), seed=1, threads=1, progress=False)
OBJECTIVE = dict(est=["a"], params=dict(q=0.5), fail_value=1e9, threads=1)
CHAIN = dict(iterations=2, chains=1, warmup=0, proposal=WALK)
SPECTRUM = dict(kernel_width=2, nsim=5, vars=["y"], transform_data=np.abs, detrend="linear")
LONG = dict.fromkeys(("iterations", "warmup"), HUGE) | {"checkpoint": ...}
# Every algorithm checks these by the same code, so only the longer search tries them on each.
THOROUGH = "POMPRS_HOSTILE_PAIRS" in os.environ
SHARED = {} if THOROUGH else dict.fromkeys(["seed", "threads", "progress", "params", "quantiles"], ...)

# Each algorithm with the least that it needs, and then its other options.
ALGORITHMS = {
    "hmm": (
        dict(grid=GRID),
        dict(rule="cdf", initial="model", params=dict(q=0.5), threads=1, progress=False),
    ),
    "hmm_objfun": (dict(grid=GRID), dict(rule="cdf", initial="flat", **OBJECTIVE)),
    "traj_objfun": (
        {},
        dict(loss="squares", transform=np.cbrt, rtol=1e-8, atol=1e-8, max_steps=99, seed=1, **OBJECTIVE),
    ),
    "kalman_filter": (SYSTEM, dict(P0=1.0, tol=1e-6, params=dict(q=0.5))),
    "enkf": (dict(particles=5), dict(inflation=1.1, keep=["filter_quantiles"], quantiles=[0.5], **RUN)),
    "eakf": (dict(particles=5), dict(inflation=1.1)),
    "wpfilter": (dict(particles=5), dict(trigger=0.5, target=0.5, keep=["pred_var"], quantiles=[0.5], **RUN)),
    "bsmc2": (dict(particles=20), dict(smooth=0.1, est=["a"], **RUN)),
    "smooth": (dict(particles=5, draws=2), dict(method="auto", quantiles=[0.5], **RUN)),
    "forecast": (dict(times=[9, 10], nsim=3, particles=5), dict(quantiles=[0.5], param_draws=2, **RUN)),
    "probe": (dict(probes=[MEAN], nsim=5), dict(copy_gaps=True, **RUN)),
    "probe_objfun": (dict(probes=dict(mean=MEAN), nsim=5), dict(copy_gaps=True, seed=1, **OBJECTIVE)),
    "spect": (dict(kernel_width=1, nsim=5), SPECTRUM | RUN),
    "spect_objfun": (dict(kernel_width=1, nsim=5), dict(weights=[1, 2, 1, 1], seed=1, **OBJECTIVE)),
    "nlf_objfun": (
        dict(lags=[1], ti=5, tf=90),
        dict(nrbf=4, period=4, tensor=False, periodic=True, transform_data=np.abs, seed=1, **OBJECTIVE),
    ),
    "pmcmc": (
        dict(particles=2, **CHAIN),
        dict(est=["a"], starts="prior", keep="filter_traj", executor=None, **RUN),
    ),
    "abc": (dict(probes=[MEAN], scale=[1.0], epsilon=1.0, **CHAIN), dict(copy_gaps=True, params=dict(a=0.5))),
}


def used(result):
    """Ask for what is computed late."""
    if isinstance(result, pp.Objective):
        assert not np.isnan(result(result.x0))
    elif isinstance(result, pp.HmmResult | pp.KalmanResult) and result.loglik > -np.inf:
        assert not np.isnan(result.to_polars().to_numpy()).any()
    elif hasattr(result, "to_polars") and not isinstance(result, pp.HmmResult):
        result.to_polars()


def run(name, model=MODEL, **changes):
    return getattr(pp, name)(model, **ALGORITHMS[name][0] | changes)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_algorithms(name):
    needed, others = ALGORITHMS[name]
    Trial(skip=LONG | SHARED, check=used).survives(getattr(pp, name), MODEL, **needed | others)


@functools.cache
def awkward_models():
    series = [
        [0.5],
        [np.nan],
        [np.nan] * 8,
        [1.0] * 8,
        [0.1, np.nan] * 4,
        [1e300, -1e300] * 4,
        [1e-300, 0.0] * 4,
    ]
    models = {str(y[:2]) + str(len(y)): built(y) for y in series}
    models["no data"] = MODEL.replace(data=None, times=[1, 2, 3])
    models["only data"] = pp.Pomp(MODEL.data, times="time", t0=0)
    for name, value in [("q", 0), ("r", 0), ("q", -1), ("r", 1e-200), ("a", 1e200), ("q", 1e200)]:
        models[f"{name} = {value}"] = MODEL.with_params({name: value})
    return models


@pytest.mark.parametrize("name", ALGORITHMS)
def test_awkward_data_and_parameters(name):
    complaints = {
        label: Trial(check=used).complaint(lambda model=model: run(name, model))
        for label, model in awkward_models().items()
    }
    assert not {label: text for label, text in complaints.items() if text}


def test_grids():
    survives(pp.Grid, dict(z=(0, 1)), x=(0, 1), n=range(3), cells=[4, 5])
    result = run("hmm")
    survives(result.decode, [0.5])
    survives(result.summary, "filtered", [0.5])
    survives(result.forecast, [9, 10], [0.5])
    survives(result.sample_paths, 2, times=[9], seed=1)
    survives(result.pseudo_residuals, "forecast")
    survives(result.transition_at, 2)


def test_objectives():
    objective = pp.traj_objfun(MODEL, est=["a", "r"])
    survives(objective, [0.5, 0.5])
    survives(objective.params_at, [0.5, 0.5])
    survives(objective.batch, [[0.5, 0.5]])
    survives(objective.evaluate, dict(a=[0.5, 0.6]))


@pytest.fixture(scope="module")
def objective():
    return pp.traj_objfun(MODEL, est=["r"], params=dict(r=0.2), threads=1)


def test_fits(objective):
    options = dict(starts=dict(r=0.3), method="newton", bounds=dict(r=(0.1, 9)), options=dict(maxiter=0))
    Trial(nan_ok=["x_cov"]).survives(pp.fit, objective, polish=True, **options, **RUN)

    def summary(model, loss):
        return pp.fit(pp.traj_objfun(model, est="a", loss=loss), options=dict(maxiter=3)).summary()

    for label, model in awkward_models().items():
        for loss in ("squares", "likelihood")[: 1 + THOROUGH]:
            assert not Trial().complaint(functools.partial(summary, model, loss)), (label, loss)


@pytest.mark.parametrize(("method", "option"), [("BFGS", "gtol"), ("sannbox", "maxit")])
def test_the_options_of_optimisers(objective, method, option):
    def fit(value):
        return pp.fit(objective, method=method, options={option: value}, polish=False)

    Trial(pairs=0).survives(fit, 1)


def test_the_result_of_a_fit(objective):
    found = pp.fit(objective)
    survives(found.confint, 0.9, scale="natural")
    survives(found.summary, 0.9, scale="natural")
    survives(found.sample_params, 2, seed=1)
    survives(found.predict, [1, 2], quantiles=[0.5], nsim=3, uncertainty=True, seed=1, threads=1)
    Trial(skip={} if THOROUGH else {1: ...}, pairs=0).survives(found.profile, "r", [0.3], level=0.1)


def test_annealing_and_features():
    options = dict(lower=[-1.0], upper=2, maxit=3, temp=1, tmax=2, parscale=1, fnscale=1, args=(), seed=1)
    survives(pp.sannbox, [0.5], lambda x, *_: abs(x[0]), sched=[1, 1, 1], candidate_dist=None, **options)
    survives(lambda value: pp.sannbox([0.5], lambda x: value, maxit=2), 1.0)
    survives(pp.early_growth, [1, 2, 3, 4], [2, 5, 9, 20], gamma=1, until=4, level=0.9)
    survives(pp.final_size, [2.0])
    survives(pp.final_size_r0, [0.5])


SERIES = [0.9, 0.3, 0.6, 0.2, 0.4, 0.1, 1.3, 0.25]
PROBES = {
    "mean": dict(var="y", trim=0.1, na_rm=True),
    "median": dict(var="y", na_rm=True),
    "var": dict(var="y", na_rm=True),
    "sd": dict(var="y", na_rm=True),
    "quantile": dict(var="y", probs=[0.5], na_rm=True, type=7),
    "period": dict(var="y", kernel_width=1),
    "acf": dict(var=["y"], lags=[1], type="correlation"),
    "ccf": dict(vars=["y", "z"], lags=[1], type="covariance"),
    "marginal": dict(var="y", ref=SERIES, order=2, diff=1),
    "nlar": dict(var="y", lags=[1], powers=[1]),
}


@pytest.mark.parametrize("name", pp.probes.__all__)
def test_probes(name):
    make, data = getattr(pp.probes, name), dict(y=SERIES, z=SERIES)
    survives(lambda **options: make(**options)(data), transform=np.sqrt, **PROBES[name])
    # By itself a probe is NaN where it has no value, as NumPy's functions are. The algorithms refuse that.
    Trial(nan_ok=True).survives(make(**PROBES[name]), data)


def test_proposals():
    check = Trial(check=lambda walk: walk(dict(a=1.0, b=2.0), 1)).survives
    check(pp.mvn_diag_rw, dict(a=0.1))
    check(pp.mvn_rw, [[1.0, 0], [0, 1]], ["a", "b"])
    check(
        pp.mvn_rw_adaptive,
        dict(a=0.1),
        scale_start=1,
        scale_cooling=0.9,
        shape_start=1,
        target=0.2,
        max_scaling=9,
    )
    survives(WALK, dict(a=1.0), 1)
    survives(lambda value: run("pmcmc", proposal=lambda: value), dict(a=0.5))
    survives(
        lambda value: run(
            "probe", probes=lambda frame: value if frame.equals(MODEL.data) else frame["y"].sum()
        ),
        1.0,
    )


@pytest.mark.parametrize(("name", "change"), [("pmcmc", dict(particles=3)), ("abc", dict(epsilon=2.0))])
def test_chains(name, change):
    found = run(name, iterations=20, seed=1)
    Trial(skip=LONG | {0: HUGE}).survives(found.resume, 1, proposal=WALK, params=dict(a=0.5), **change)
    survives(found.sample_params, 2, seed=1)
    survives(found.covmat, start=1, thin=1, expand=2)
    survives(pp.covmat, [found])


def test_what_results_give():
    learnt = run("bsmc2")
    survives(learnt.sample_params, 2, seed=1)
    for source in (learnt, run("kalman_filter"), run("enkf"), run("hmm")):
        Trial(skip={0: ...}).survives(pp.forecast, source, times=[9], nsim=2)


def test_vast_requests_are_refused_at_once():
    assert_refused_for_size(
        SETUP + "chain = pp.pmcmc(model, particles=2, iterations=9, warmup=0)\nmean = pp.probes.mean('y')",
        "pp.hmm(model, pp.Grid(x=(-3, 3), cells=10**12))",
        "pp.fit(pp.hmm_objfun(model, pp.Grid(x=(-3, 3), cells=10**5), est='a'))",
        "pp.hmm(model, grid).sample_paths(10**9)",
        "pp.Grid(x=(0, 1), cells=10**12).midpoints",
        *(f"pp.{name}(model, particles=10**9)" for name in ("enkf", "eakf", "wpfilter", "bsmc2", "smooth")),
        "pp.smooth(model, draws=10**9)",
        "pp.forecast(model, times=[9], nsim=10**9)",
        "pp.probe(model, probes=mean, nsim=10**9)",
        "pp.spect(model, kernel_width=1, nsim=10**9)",
        "pp.nlf_objfun(model, lags=1, ti=1, tf=10**9)",
        "pp.pmcmc(model, particles=10**9, iterations=1)",
        "pp.abc(model, probes=mean, iterations=10**9)",
        "chain.sample_params(10**9)",
        "pp.fit(pp.traj_objfun(model, est='r')).sample_params(10**9)",
        "pp.fit(pp.traj_objfun(model, est='r')).predict(nsim=10**9)",
        "pp.sannbox([0], sum, maxit=10**9)",
    )


@functools.cache
def slow():
    """Half a million steps lead to each observation."""
    step = pp.euler(lambda x, a, dt: dict(x=dist.Normal(x - a * x * dt, 0.5)), dt=2e-6)
    return MODEL.replace(rprocess=step, skeleton=pp.discrete_map(lambda x, a: dict(x=np.sin(a + x)), dt=1e-7))


LONG_RUNS = {
    **{
        name: functools.partial(run, name, particles=10_000) for name in ("enkf", "eakf", "wpfilter", "bsmc2")
    },
    **{name: functools.partial(run, name, particles=10_000) for name in ("smooth", "forecast", "pmcmc")},
    **{name: functools.partial(run, name, nsim=10_000) for name in ("probe", "spect", "probe_objfun")},
    "nlf_objfun": functools.partial(run, "nlf_objfun"),
    "abc": functools.partial(run, "abc", iterations=10_000),
    "abc's pilot": functools.partial(run, "abc", epsilon=None),
    "hmm": functools.partial(run, "hmm", grid=pp.Grid(x=(-5, 5), cells=1000)),
    "hmm_objfun": lambda model: pp.fit(pp.hmm_objfun(model, pp.Grid(x=(-5, 5), cells=1000), est="a")),
    "fit": lambda model: pp.fit(pp.traj_objfun(model, est="a"), method="BFGS"),
    "backward": lambda _: pp.smooth(MODEL, particles=100_000, draws=100_000, method="backward"),
    "sannbox": lambda _: pp.sannbox([0.0], lambda x: x[0] ** 2, maxit=10**6),
    "kalman_filter": lambda _: pp.kalman_filter(
        built(np.tile([1.0, np.nan], 50_000)), x0=np.ones(99), A=np.eye(99), Q=np.eye(99), C=np.ones(99), R=1
    ),
}


@pytest.mark.parametrize("name", LONG_RUNS)
def test_ctrl_c(name):
    model = slow()
    assert_interruptible(lambda: LONG_RUNS[name](model), after=0.08)
