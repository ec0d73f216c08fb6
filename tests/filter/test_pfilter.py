"""The particle filter, against figures from R pomp 6.4 and exact answers."""

import pickle

import numpy as np
import pytest
from scipy import stats

import pomprs as pp
from pomprs import dist
from pomprs.algorithms.pfilter import KEEP
from support import assert_close, assert_mean, reference

CASES = reference("pfilter")


def given_particles(x0, y, step=lambda x: dict(x=x), t0=0, **components):
    rinit = pp.vectorized(lambda: dict(x=np.array(x0, dtype=float)))
    data = dict(time=range(1, len(y) + 1), y=y)
    return pp.Pomp(data, times="time", t0=t0, rinit=rinit, rprocess=pp.discrete_time(step), **components)


def within_one(x):
    return dict(y=dist.Uniform(x - 1, x + 1))


def linear_gaussian(form=lambda f: f):
    inputs = {name: np.array(value) for name, value in CASES["pfilter_lg"]["inputs"].items()}
    return pp.Pomp(
        dict(time=range(1, 9), y=inputs["y"].T),
        times="time",
        t0=0,
        params=dict(x_0=inputs["X0"]),
        rprocess=pp.discrete_time(lambda x: dict(x=dist.MultivariateNormal(inputs["A"] @ x, inputs["Q"]))),
        measure=form(lambda x: dict(y=dist.Normal(x @ inputs["C"].T, np.sqrt(np.diag(inputs["R"]))))),
    )


@pytest.mark.parametrize("case", ["pfilter_one_step", "pfilter_underflow"])
def test_everything_reported_at_one_observation(case):
    inputs, outputs = CASES[case]["inputs"], CASES[case]["outputs"]
    model = given_particles(
        inputs["x0"],
        [inputs["y"]],
        lambda x: dict(x=0.5 * x + 1),
        measure=lambda x: dict(y=dist.Normal(x, inputs["sd"])),
        emeasure=lambda x: dict(y=x**2),
    )
    result = pp.pfilter(model, particles=len(inputs["x0"]), keep=KEEP, seed=1)
    found = dict(
        cond_loglik=result.cond_loglik[0],
        ess=result.ess[0],
        pred_mean=result.pred_mean["x"][0],
        correct_pred_var=result.pred_var["x"][0],
        filter_mean=result.filter_mean["x"][0],
        forecast=result.forecast["y"][0],
        saved_prediction_states=result.saved_predictions["x"],
        saved_log_weights=result.saved_predictions["loglik"],
    )
    for name, value in found.items():
        assert_close(value, outputs[name], 1e-10)


def test_counts_that_vary():
    inputs, outputs = CASES["varying_np"]["inputs"], CASES["varying_np"]["outputs"]["pfilter"]
    model = given_particles(inputs["x0"], inputs["pfilter_y"], dmeasure=lambda x, y: y * np.log(x))
    for particles in (inputs["Np"], inputs["Np"].__getitem__):
        result = pp.pfilter(
            model, particles=particles, keep=["pred_mean", "filter_mean", "saved_states"], seed=1
        )
        assert_close([result.cond_loglik, result.ess], [outputs["cond_loglik"], outputs["ess"]], 1e-10)
        assert_close(
            [result.pred_mean["x"], result.filter_mean["x"]],
            [outputs["pred_mean"], outputs["filter_mean"]],
            1e-10,
        )
        assert result.saved_states.filter(time=1)["x"].to_list() == outputs["saved_filter_states_time_1"]
        assert result.saved_states.filter(time=2)["sim"].to_list() == [0, 1, 2]
    with pytest.raises(pp.ModelError, match="has 2 counts, but needs 3"):
        pp.pfilter(model, particles=[4, 10])


def test_zero_likelihood_gives_minus_infinity_and_one_warning():
    inputs, outputs = CASES["filter_failure"]["inputs"], CASES["filter_failure"]["outputs"]["pfilter"]
    model = given_particles(inputs["x0"], inputs["y"], measure=within_one)
    with pytest.warns(
        pp.PompWarning, match=r"1 of 3 times.*time = 2, where y = 50.*from 1\.6 to 2\.4.*overdispersion"
    ) as caught:
        result = pp.pfilter(model, particles=4, keep="filter_mean")
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert result.loglik == -np.inf
    assert_close(
        [result.cond_loglik, result.ess, result.filter_mean["x"]],
        [outputs[name] for name in ("cond_loglik", "ess", "filter_mean")],
        1e-10,
    )
    with pytest.warns(pp.PompWarning):
        assert pp.pfilter(model, particles=[4, 4, 8, 2], keep=KEEP).ess[2] == 8


def test_the_stream_that_failed_is_named():
    model = pp.Pomp(
        dict(day=[1], cases=[1], deaths=[3]),
        times="day",
        t0=0,
        params=dict(I_0=2),
        rprocess=pp.onestep(lambda: {}),
        measure=lambda I: dict(cases=dist.Poisson(I), deaths=dist.Binomial(I, 0.5)),
    )
    with pytest.warns(pp.PompWarning, match="day = 1, where deaths = 3, but"):
        assert pp.pfilter(model).loglik_by_observable["deaths"] == -np.inf


@pytest.mark.parametrize(("value", "shown"), [(np.nan, "NaN"), (np.inf, r"\+inf")])
def test_one_bad_density_is_an_error(value, shown):
    model = given_particles([1, 2, 3], [5], dmeasure=lambda x, y: np.where(x == 2, value, -y))
    with pytest.raises(
        pp.NumericalError, match=rf"(?s)density is {shown}.*time = 1, for particle 1.*x=2.*y=5"
    ):
        pp.pfilter(model, particles=3)


def test_an_infinite_state_of_no_weight_leaves_the_mean_alone():
    model = given_particles([np.inf, 1, 3], [0], dmeasure=lambda x, y: np.where(x > 9, -np.inf, y))
    result = pp.pfilter(
        model, particles=3, keep=["filter_mean", "filter_var", "filter_quantiles"], quantiles=[0, 0.5, 1]
    )
    assert (result.filter_mean["x"][0], result.filter_var["x"][0]) == (2, 1)
    assert result.filter_quantiles["x"].to_list() == [1, 1, 3]


def test_trajectory_of_the_one_surviving_line():
    inputs, outputs = CASES["filter_traj"]["inputs"], CASES["filter_traj"]["outputs"]
    settings = [
        (0, inputs["y"], "t0_is_0"),
        (1, inputs["y"], "t0_is_1"),
        (0, inputs["y"][:1], "correct_first_observation_only"),
    ]
    for t0, y, key in settings:
        model = given_particles(inputs["x0"], y, lambda x: dict(x=x + 1), t0=t0, measure=within_one)
        path = pp.pfilter(model, particles=3, keep="filter_traj", seed=1).filter_traj
        assert path.rows() == list(enumerate(outputs[key], start=t0))


def test_a_long_trajectory_is_one_true_line_after_pruning():
    model = pp.Pomp(
        dict(time=range(1, 201), y=np.zeros(200)),
        times="time",
        t0=0,
        params=dict(x_0=0, before_0=0),
        rprocess=pp.discrete_time(lambda x, rng: dict(x=rng.normal(x), before=x)),
        measure=lambda x: dict(y=dist.Normal(x, 1)),
    )
    path = pp.pfilter(model, particles=700, keep="filter_traj", seed=1).filter_traj
    assert path["before"][1:].equals(path["x"][:-1])
    assert path["x"].n_unique() == 201


def test_linear_gaussian_model():
    outputs, model = CASES["pfilter_lg"]["outputs"], linear_gaussian()
    runs = [
        pp.pfilter(model, particles=200, keep=["filter_mean", "filter_traj"], seed=seed)
        for seed in range(400)
    ]
    assert_mean([run.loglik for run in runs], **outputs["loglik"])
    assert_mean([run.ess for run in runs], **outputs["ess"])
    assert_mean([run.filter_mean["x[0]"] for run in runs], **outputs["filter_mean"])
    assert_mean([run.filter_traj["x[0]"] for run in runs], **outputs["filter_traj"])
    assert_mean([np.exp(run.loglik - outputs["exact_loglik"]) for run in runs], 1)


def test_quantiles_and_shares_match_the_exact_normal_ones():
    model = pp.Pomp(
        dict(time=[1], a=[1.0], b=[2.0]),
        times="time",
        t0=0,
        rinit=lambda: dict(x=dist.Normal(0, 1)),
        rprocess=pp.onestep(lambda: {}),
        measure=lambda x: dict(a=dist.Normal(x, 1), b=dist.Normal(x, 1)),
    )
    levels = [0.1, 0.5, 0.9]
    runs = [
        pp.pfilter(
            model, particles=20_000, keep=["pred_quantiles", "filter_quantiles"], quantiles=levels, seed=k
        )
        for k in range(20)
    ]
    assert_mean([run.pred_quantiles["x"] for run in runs], stats.norm.ppf(levels))
    assert_mean([run.filter_quantiles["x"] for run in runs], stats.norm(1, np.sqrt(1 / 3)).ppf(levels))
    shares = [list(run.loglik_by_observable.values()) for run in runs]
    assert_mean(shares, [stats.norm(0, np.sqrt(2)).logpdf(1), stats.norm(0.5, np.sqrt(1.5)).logpdf(2)])
    assert_close(np.sum(shares, axis=1), [run.loglik for run in runs], 1e-14)


@pytest.mark.parametrize("form", [lambda f: f, pp.vectorized], ids=["traced", "callback"])
def test_a_null_drops_only_its_own_term(form):
    model = pp.Pomp(
        dict(
            day=[1, 2, 3],
            cases=[3, None, np.nan],
            positive=[None, 4, None],
            tested=[None, 10, None],
            note=list("abc"),
        ),
        times="day",
        t0=0,
        params=dict(I_0=2),
        rprocess=pp.onestep(lambda: {}),
        measure=form(lambda I, tested: dict(cases=dist.Poisson(I), positive=dist.Binomial(tested, I / 5))),
    )
    result = pp.pfilter(model, particles=10)
    first, second = stats.poisson.logpmf(3, 2), stats.binom.logpmf(4, 10, 0.4)
    assert_close(result.cond_loglik, [first, second, 0], 1e-13)
    assert_close(
        result.cond_loglik_by_observable.select("cases", "positive"), [[first, 0], [0, second], [0, 0]], 1e-13
    )
    simulated = pp.simulate(model, seed=1)
    assert simulated["positive"].is_null().to_list() == [True, False, True]
    assert simulated["cases"].null_count() == 0


def test_nulls_under_a_dmeasure_of_ones_own():
    model = given_particles([1], [None, 2], dmeasure=lambda x, y: -((x - y) ** 2))
    assert pp.pfilter(model, particles=1).cond_loglik.tolist() == [0, -1]
    both = model.replace(data=dict(time=[1], y=[None], z=[1]), dmeasure=lambda y, z: y + z)
    with pytest.raises(pp.NumericalError, match=r"'y' is null.*measure="):
        pp.pfilter(both, particles=1)


@pytest.mark.parametrize("name", ["flu", "sir2", "linear_gaussian"])
def test_threads_change_no_bit(name):
    model = (
        linear_gaussian()
        if name == "linear_gaussian"
        else getattr(pp.examples, name)(**(dict(times=[0.01, 0.02]) if name == "sir2" else {}))
    )
    model = model.window(end=6) if name == "flu" else model
    particles = 1300 if name == "sir2" else 20_001
    one, *others = (
        pp.pfilter(model, particles=particles, keep=KEEP, seed=7, threads=threads) for threads in (1, 2, 5)
    )
    for other in others:
        assert (other.loglik, other.ess.tolist()) == (one.loglik, one.ess.tolist())
        assert all(getattr(other, table).equals(getattr(one, table)) for table in KEEP)
    one, *others = (pp.simulate(model, nsim=1500, seed=7, threads=threads) for threads in (1, 2, 5))
    assert all(other.equals(one) for other in others)


def test_what_is_kept_and_the_form_of_the_measurement_change_nothing():
    plain = pp.pfilter(linear_gaussian(), particles=1000, seed=3)
    assert pp.pfilter(linear_gaussian(), particles=1000, seed=3, keep=KEEP).loglik == plain.loglik
    assert_close(
        pp.pfilter(linear_gaussian(pp.vectorized), particles=1000, seed=3).loglik, plain.loglik, 1e-12
    )


def test_every_kind_of_seed_is_recorded():
    model = pp.examples.flu()
    results = [
        pp.pfilter(model, seed=seed)
        for seed in (None, 5, np.random.SeedSequence(5).spawn(1)[0], np.random.default_rng(5))
    ]
    assert len({result.loglik for result in results}) == 4
    assert all(pp.pfilter(model, seed=result.seed).loglik == result.loglik for result in results)


def test_a_result_is_immutable_and_pickles():
    result = pickle.loads(
        pickle.dumps(pp.pfilter(pp.examples.flu(), keep="filter_mean", params=dict(beta=2.5), seed=1))
    )
    assert (result.model.params["beta"], result.filter_mean.height, result.to_polars().columns) == (
        2.5,
        14,
        ["day", "cond_loglik", "ess"],
    )
    with pytest.raises(AttributeError):
        result.loglik = 0
    with pytest.raises(ValueError, match="read-only"):
        result.ess[0] = 0
    with pytest.raises(pp.PompError, match=r"keep=\['pred_mean'\]"):
        result.pred_mean  # noqa: B018


def test_the_influenza_outbreak():
    model = pp.examples.flu()
    assert_mean(
        [pp.pfilter(model, particles=10_000, seed=seed).loglik for seed in range(20)], -63.81, 0.17, 20
    )


def test_systematic_resample():
    weights = np.array([5.0, 0, 1, 0, 2])
    for seed in range(20):
        assert (
            abs(np.bincount(pp.systematic_resample(weights, 9, seed=seed), minlength=5) - 9 * weights / 8) < 1
        ).all()
    assert weights.tolist() == [5, 0, 1, 0, 2]
    for bad in ([0, 0], [1, -1], [1, np.nan], []):
        with pytest.raises(pp.ModelError, match="weights"):
            pp.systematic_resample(bad)


@pytest.mark.parametrize("seed", range(3))
def test_no_particle_replays_data_simulated_with_the_same_seed(seed):
    model = pp.Pomp(
        times=range(1, 11),
        t0=0,
        rinit=lambda: dict(x=0),
        rprocess=pp.discrete_time(lambda rng: dict(x=rng.exponential())),
        measure=lambda x: dict(y=dist.Normal(x, 0.1)),
    )
    truth = pp.simulate(model, seed=seed)
    model = model.replace(data=truth.select("time", "y"))
    particles = pp.pfilter(model, particles=100, keep="saved_predictions", seed=seed).saved_predictions
    assert not np.isin(particles["x"], truth["x"]).any()


def test_workhorses_given_one_seed_draw_independently():
    model = pp.Pomp(
        times=[1], t0=0, rinit=lambda rng: dict(x=rng.normal()), rmeasure=lambda rng: dict(y=rng.normal())
    )
    x = pp.workhorses.rinit(model, nsim=400, seed=1)
    assert abs(np.corrcoef(x["x"], pp.workhorses.rmeasure(model, x, seed=1)["y"])[0, 1]) < 4 / 20
