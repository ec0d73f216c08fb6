"""Every example against R pomp's figures."""

import functools

import numpy as np
import pytest

import pomprs as pp
from support import assert_close, reference

CASES = reference("models")["cases"]
NOT_DEFAULTS = {
    "gompertz_off_equilibrium": dict(X_0=0.2),
    "verhulst_off_equilibrium": dict(n_0=500),
    "ebola_overdispersed": dict(k=1),
}
# pomp smooths Dacca's censuses, and we interpolate them.
DACCA_TOLERANCE = dict(pop=1e-4, dpopdt=2e-3, noise_free_path=1e-4)
FEWER_RUNS = dict(sir2=2, dacca=4, measles=4)


@functools.cache
def build(name):
    case = CASES[name]
    options = case.get("options", {}) | dict(params=NOT_DEFAULTS.get(name))
    if "from" not in case["data"] and name != "ricker":
        times = case["times"]
        options["data"] = dict(time=np.linspace(times["first"], times["last"], times["n"]), **case["data"])
    return getattr(pp.examples, case["model"])(**options)


@pytest.fixture
def case(name):
    return CASES[name]


@pytest.fixture
def model(request, name, case):
    if "from" in case["data"]:
        request.getfixturevalue("data_dir")
    return build(name)


def cases_with(key):
    return pytest.mark.parametrize("name", [name for name, case in CASES.items() if key in case])


def variables(figures):
    return {name: values for name, values in figures.items() if name not in ("runs", "index1", "time")}


def assert_path(path, expected, tol):
    rows = path[[index - 1 for index in expected["index1"]]]
    assert_close(rows["time"], expected["time"], 1e-9)
    for state, values in variables(expected).items():
        assert_close(rows[state], values, tol)


@cases_with("params")
def test_defaults_times_and_data(model, case):
    assert list(model.params) == list(case["params"])
    assert model.params == pytest.approx(case["params"], rel=1e-12)
    times = case["times"]
    assert_close([model.t0, len(model.times), *model.times[[0, -1]]], [case["t0"], *times.values()], 1e-12)
    sums = case["data"].get("sum") or {name: sum(values) for name, values in case["data"].items()}
    assert {name: model.data[name].sum() for name in model.obs_names} == pytest.approx(sums)


@cases_with("initial_state")
def test_initial_state(model, case):
    assert model.state_names == list(case["initial_state"])
    start = pp.simulate(model, times=[model.t0], seed=1)
    assert start.select(model.state_names).row(0, named=True) == case["initial_state"]


@cases_with("covariates")
def test_covariates(model, case, name):
    found = pp.lookup(model._engine.blueprint.covar, case["covariates"]["time"])
    allowed = DACCA_TOLERANCE if name == "dacca" else {}
    for covariate, values in case["covariates"].items():
        assert_close(found[covariate], values, allowed.get(covariate, 1e-9))


@cases_with("trajectory")
def test_trajectory(model, case):
    is_map = case["model"] in ("gompertz", "ou2", "ricker")
    assert_path(pp.trajectory(model), case["trajectory"], 1e-9 if is_map else 1e-6)


@cases_with("noise_free_path")
def test_noise_free_path(model, case):
    path = pp.simulate(model, params=dict(sd_beta=0), seed=1)
    assert_path(path, case["noise_free_path"], DACCA_TOLERANCE["noise_free_path"])


@cases_with("simulated")
def test_simulated_means_and_variances(model, case):
    expected = case["simulated"]
    rows, runs = np.array(expected["index1"]) - 1, expected["runs"]
    paths = pp.simulate(model, nsim=runs, times=model.times[: rows[-1] + 1], seed=2)
    for variable, figures in variables(expected).items():
        at_times = paths[variable].to_numpy().reshape(runs, -1)[:, rows].T
        for column, mean, sd in zip(at_times, figures["mean"], figures["sd"], strict=True):
            draws = column[~np.isnan(column)]
            for sample, figure in ((draws, mean), ((draws - draws.mean()) ** 2, sd**2)):
                # pomp's figure comes from as many runs as ours, so it has the same standard error.
                assert abs(sample.mean() - figure) <= 4 * sample.std() * np.sqrt(2 / len(sample)), variable


@cases_with("pfilter")
def test_particle_filter(model, case):
    for expected in case["pfilter"]:
        part = model.window(end=model.times[expected["first_n_observations"] - 1])
        runs = FEWER_RUNS.get(case["model"], expected["runs"])
        logliks = [pp.pfilter(part, particles=expected["Np"], seed=seed).loglik for seed in range(runs)]
        error = expected["sd"] * np.sqrt(1 / runs + 1 / expected["runs"])
        assert np.mean(logliks) == pytest.approx(expected["mean"], abs=4 * error)


@cases_with("estimation_scale")
def test_estimation_scale(model, case):
    found = pp.workhorses.partrans(model, dir="to_est")
    assert_close(list(found.values()), list(case["estimation_scale"].values()), 1e-9)


@cases_with("measurement")
def test_measurement_density(model, case):
    at = case["measurement"]
    found = pp.workhorses.dmeasure(model, at["state"], y=at["y"], times=at["time"])
    assert_close(found, [at["log_density"]], 1e-9)
