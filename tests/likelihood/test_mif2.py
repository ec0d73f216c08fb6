import pickle

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import pomprs as pp
from pomprs import dist
from pomprs.algorithms.steps import step_sizes
from support import reference

CASES = reference("likelihood")["cases"]
STEPS = {"r": 0.02, "sigma": 0.02, "X_0": pp.ivp(0.1)}


@pytest.fixture(scope="module")
def gompertz():
    return pp.examples.gompertz()


def watched(times, density=lambda y, a: 0 * a, **options):
    """A model that records `a` for every particle at each observation."""
    seen = []

    def dmeasure(y, a):
        seen.append(np.array(a))
        return density(y, a)

    model = pp.Pomp(
        pl.DataFrame({"time": np.arange(1.0, times + 1), "y": 2.0}),
        times="time",
        t0=0,
        rinit=lambda a: dict(x=a),
        rprocess=pp.discrete_time(lambda x: dict(x=x)),
        dmeasure=pp.vectorized(dmeasure),
        **{"params": dict(a=1.0)} | options,
    )
    seen.clear()
    return model, seen


@pytest.mark.parametrize(("kind", "key"), [("geometric", "manual_geometric"), ("hyperbolic", "hyperbolic")])
def test_cooling_factors(kind, key):
    case = CASES["mif2_cooling"]

    def steps(cooling):
        model, seen = watched(4)
        pp.mif2(model, particles=1, iterations=51, rw_sd={"a": 1}, cooling=cooling, cooling_type=kind, seed=1)
        return np.diff(np.append(1, seen[-204:])).reshape(51, 4)

    factors = steps(case["inputs"]["fraction"]) / steps(1)
    assert_allclose(factors[np.array(case["inputs"]["iterations"]) - 1], case["outputs"][key], rtol=1e-9)


def test_steps_that_vary_by_time():
    specs = [pp.ivp(0.2), pp.ivp(0.2, lag=3), pp.ivp(0.2, lag=[2, 4, 9]), lambda t: np.where(t < 3, 0.1, 0)]
    count = 20_000
    for spec, expected in zip(specs, CASES["mif2_ivp"]["outputs"]["sd"], strict=True):
        assert step_sizes("a", spec, np.arange(1.0, 5)).tolist() == expected
        model, seen = watched(4)
        pp.mif2(model, particles=count, iterations=1, rw_sd={"a": spec}, cooling=1, seed=2)
        moves = np.diff([np.ones(count), *seen[-4:]], axis=0)
        assert_allclose(moves.std(axis=1), expected, rtol=4 / np.sqrt(2 * count))


def test_the_estimate_is_the_weighted_mean_on_the_estimation_scale():
    def density(y, a):
        return dist.Normal(a, 1).logpdf(y)

    def by_hand(swarm):
        weights = np.exp(density(2, np.asarray(swarm)))
        return np.exp(np.average(np.log(swarm), weights=weights)), np.log(weights.mean())

    case = CASES["mif2_point_estimate"]
    assert_allclose(by_hand(case["inputs"]["swarm"]), [case["outputs"][k] for k in ["estimate", "loglik"]])
    model, seen = watched(1, density, partrans=pp.parameter_trans(log=["a"]))
    run = pp.mif2(model, particles=300, iterations=1, rw_sd={"a": 0.5}, seed=3)
    estimate, loglik = by_hand(seen[-1])
    assert (run.params["a"], run.perturbed_loglik) == pytest.approx((estimate, loglik), rel=1e-12)
    assert run.traces.rows() == [(0, run.perturbed_loglik, 1), (1, None, run.params["a"])]


def test_linear_gaussian_runs_match_pomp():
    given, expected = CASES["mif2_lg"].values()

    def step(x1, x2, a11, rng):
        return dict(x1=rng.normal(a11 * x1 + 0.2 * x2, 0.7), x2=rng.normal(-0.1 * x1 + 0.8 * x2, 0.5))

    model = pp.Pomp(
        pl.DataFrame({"time": range(1, 9), "y1": given["y"][0], "y2": given["y"][1]}),
        times="time",
        t0=0,
        rinit=lambda: dict(x1=3, x2=-1),
        rprocess=pp.discrete_time(step),
        measure=lambda x1, x2: dict(y1=dist.Normal(x1, 1), y2=dist.Normal(0.5 * x1 + x2, 0.8)),
        params=dict(a11=given["start"]),
    )
    options = dict(particles=200, iterations=10, rw_sd={"a11": 0.03}, cooling=0.2)
    runs = [pp.mif2(model, **options, seed=seed) for seed in range(100)]
    found = dict(
        estimate_after_1=[run.traces["a11"][1] for run in runs],
        estimate=[run.params["a11"] for run in runs],
        loglik=[run.perturbed_loglik for run in runs],
    )
    for name, values in found.items():
        pomp = expected[name]
        error = np.sqrt(pomp["sd"] ** 2 / pomp["runs"] + np.var(values) / len(values))
        assert abs(np.mean(values) - pomp["mean"]) < 4 * error, name


def test_resuming_and_threads_change_nothing(gompertz, tmp_path):
    options = dict(particles=1500, rw_sd=STEPS, cooling_type="hyperbolic", seed=4)
    whole = pp.mif2(gompertz, iterations=5, threads=1, **options)
    pp.save(pp.mif2(gompertz, iterations=2, threads=2, **options), tmp_path / "part.pomp")
    resumed = pickle.loads(pickle.dumps(pp.load(tmp_path / "part.pomp"))).resume(iterations=3)
    assert_frame_equal(resumed.traces, whole.traces, check_exact=True)
    assert (resumed.params, resumed.settings) == (whole.params, whole.settings)
    assert whole.resume(iterations=1, particles=40).ess.max() <= 40
    with pytest.raises(TypeError, match="params"):
        whole.resume(iterations=1, params=dict(r=1))


def test_parameters_that_do_not_walk_keep_their_values():
    shares = dict(a=0.2, b=0.3, c=0.5, d=0.0)
    scale = pp.parameter_trans(barycentric=list(shares), log=["zero"], logit=["one"])
    model, _ = watched(3, lambda y, a: 5 * a, params=shares | dict(zero=0, one=1), partrans=scale)
    found = pp.mif2(model, particles=200, iterations=5, rw_sd=dict(a=0.2, b=0.2), seed=5).params
    assert [found[name] for name in ["c", "d", "zero", "one"]] == [0.5, 0, 0, 1]
    assert found["a"] > 0.25
    assert found["a"] + found["b"] == pytest.approx(0.5)


def test_a_list_of_names_takes_default_steps(gompertz):
    run = pp.mif2(gompertz, particles=50, iterations=1, rw_sd=["r", "X_0"], seed=1)
    assert run.settings["rw_sd"] == {"r": 0.02, "X_0": pp.ivp(0.1)}


def test_a_walk_out_of_the_domain_says_how_to_prevent_it(gompertz):
    with pytest.raises(pp.NumericalError, match=r"(?s)iteration 1.*'tau'.*parameter_trans\(log=\['tau'\]\)"):
        pp.mif2(gompertz.replace(partrans=None), particles=100, iterations=3, rw_sd={"tau": 0.2}, seed=1)


def test_zero_likelihood_is_one_warning():
    model, _ = watched(3, lambda y, a: np.full_like(a, -np.inf))
    with pytest.warns(pp.PompWarning, match="time = 1") as caught:
        run = pp.mif2(model, particles=20, iterations=2, rw_sd={"a": 0.1}, seed=1)
    assert (len(caught), run.perturbed_loglik) == (1, -np.inf)
    assert np.isfinite(run.params["a"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(rw_sd={"sigm": 0.1}), "Did you mean 'sigma'"),
        (dict(rw_sd={}), "nothing to estimate"),
        (dict(rw_sd={"r": -1}), "cannot be -1"),
        (dict(rw_sd={"r": np.nan}), "finite"),
        (dict(rw_sd={"r": [0.1, 0.2]}), "each of the 100"),
        (dict(rw_sd=0.02), "dict"),
        (dict(params=dict(r=0)), "'r'"),
        (dict(cooling=0), "cooling"),
        (dict(cooling=50), "at most 1"),
        (dict(cooling_type="geometrical"), "Did you mean 'geometric'"),
        (dict(particles=0), "particles"),
        (dict(particles=10**14), "Ask for|particles"),
        (dict(Nmif=3), "Did you mean 'iterations'"),
    ],
)
def test_bad_input_is_refused(gompertz, options, message):
    with pytest.raises((pp.PompError, TypeError), match=message):
        pp.mif2(gompertz, **dict(particles=10, iterations=1, rw_sd=STEPS) | options)


def test_transforms_that_are_not_inverses_are_refused(gompertz):
    scale = pp.parameter_trans(to_est=lambda r: dict(r=np.log(r)), from_est=lambda r: dict(r=2**r))
    with pytest.raises(pp.ModelError, match="inverse"):
        pp.mif2(gompertz.replace(partrans=scale), particles=10, iterations=1, rw_sd={"r": 0.1})
