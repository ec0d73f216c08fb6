import numpy as np
import polars as pl
import pytest

import pomprs as pp
from gaussian_models import CASES, GAPPY, SYSTEM, assert_exact, assert_mean_is, plane, table, values
from pomprs import dist


def from_given(start, y, step, measure):
    def rinit(rng):
        return dict(x=np.resize(np.array(start, dtype=float), len(rng.random())))

    data = pl.DataFrame({"time": np.arange(1, len(y) + 1), "y": np.array(y, dtype=float)})
    return pp.Pomp(
        data, times="time", t0=0, rinit=pp.vectorized(rinit), rprocess=pp.discrete_time(step), measure=measure
    )


def in_a_box(start, y):
    return from_given(start, y, lambda x: dict(x=x), lambda x: dict(y=dist.Uniform(x - 1, x + 1)))


@pytest.mark.parametrize(("name", "trigger", "target"), [("trigger_0", 0, 0.5), ("trigger_1_target_1", 1, 1)])
def test_reference_figures_when_no_particle_is_lost(name, trigger, target):
    inputs, expected = CASES["wpfilter_exact"]["inputs"], CASES["wpfilter_exact"]["outputs"][name]
    model = from_given(
        inputs["x0"], inputs["y"], lambda x: dict(x=0.9 * x + 0.2), lambda x: dict(y=dist.Normal(x, 1.2))
    )
    result = pp.wpfilter(model, particles=5, trigger=trigger, target=target)
    assert_exact(result.cond_loglik, expected["cond_loglik"], 1e-10)
    assert_exact(result.ess, expected["ess"], 1e-10)


@pytest.mark.parametrize(("trigger", "target"), [(1, 0.5), (1, 0), (1, 1), (0, 0.5)])
def test_a_particle_of_weight_zero_is_never_drawn(trigger, target):
    case = CASES["wpfilter_zero_weight"]
    model = in_a_box(case["inputs"]["x0"], case["inputs"]["y"])
    result = pp.wpfilter(model, particles=4, trigger=trigger, target=target)
    assert_exact(result.cond_loglik, case["outputs"]["correct"], 1e-10)


@pytest.mark.parametrize("expected", CASES["wpfilter_lg"]["outputs"]["settings"])
def test_reference_figures_on_a_linear_model(expected):
    model, options = plane(), dict(trigger=expected["trigger"], target=expected["target"])
    runs = [pp.wpfilter(model, particles=200, **options, seed=seed) for seed in range(200)]
    assert_mean_is([run.loglik for run in runs], expected["loglik"])
    assert_mean_is([run.ess[-1] for run in runs], expected["last_ess"])


@pytest.mark.parametrize("particles", [2, [2, 2, 3, 2, 2]])
def test_two_particles_give_an_unbiased_likelihood(particles):
    # Dividing by the sum of the weights, rather than by its expectation, would be about 20% out here.
    y = [1.0, np.nan, 0.0, 0.0]
    model = from_given([0, 1], y, lambda x: dict(x=x), lambda x: dict(y=dist.Normal(x, 0.4)))
    runs = [pp.wpfilter(model, particles=particles, trigger=2, seed=seed) for seed in range(2000)]
    exact = np.mean([np.exp(dist.Normal(x, 0.4).logpdf(np.array([1.0, 0, 0])).sum()) for x in [0, 1]])
    assert_mean_is([np.exp(run.loglik) for run in runs], exact)
    assert all(run.cond_loglik[1] == 0 for run in runs)


def test_kept_summaries_are_the_kalman_filters():
    model, names = plane(GAPPY), ["pred_mean", "pred_var", "filter_mean", "filter_var", "forecast"]
    exact = pp.kalman_filter(model, **SYSTEM)
    runs = [pp.wpfilter(model, particles=10_000, trigger=0.4, keep=names, seed=seed) for seed in range(40)]
    assert_mean_is([run.loglik for run in runs], exact.loglik)
    for name in names:
        assert_mean_is([values(getattr(run, name)) for run in runs], values(getattr(exact, name)))


def test_trajectories_and_saved_states_allow_for_the_weights():
    model = plane(GAPPY)
    exact, keep = pp.kalman_filter(model, **SYSTEM), ["filter_traj", "saved_states"]
    runs = [pp.wpfilter(model, particles=1000, trigger=0.4, keep=keep, seed=seed) for seed in range(200)]
    assert_mean_is([values(run.filter_traj)[1:] for run in runs], values(exact.smooth_mean))
    saved = [run.saved_states["x1"].to_numpy().reshape(8, -1).mean(axis=1) for run in runs[:40]]
    assert_mean_is(saved, exact.filter_mean["x1"].to_numpy())
    assert runs[0].loglik == pp.wpfilter(model, particles=1000, trigger=0.4, seed=0).loglik


def test_once_every_weight_is_zero_it_stays_so():
    with pytest.warns(pp.PompWarning, match="time = 2"):
        result = pp.wpfilter(in_a_box([2, 2.2], [2, 9, np.nan, 2]), particles=2)
    assert result.cond_loglik[1:].tolist() == [-np.inf] * 3
    assert result.ess[1:].tolist() == [0] * 3


def test_threads_change_nothing():
    one, two = (pp.wpfilter(plane(), particles=30_001, seed=1, threads=threads) for threads in [1, 2])
    assert one.cond_loglik.tolist() == two.cond_loglik.tolist()


@pytest.mark.parametrize(
    "option", [dict(trigger=-1), dict(trigger=np.nan), dict(target=1.1), dict(particles=0)]
)
def test_bad_options_are_refused_by_name(option):
    with pytest.raises(pp.ModelError, match=next(iter(option))):
        pp.wpfilter(plane(), **dict(particles=10) | option)


def test_a_model_with_no_density_is_refused():
    model = plane(measure=None, rmeasure=lambda x1: dict(y1=x1)).replace(data=table(GAPPY))
    with pytest.raises(pp.ModelError, match="dmeasure"):
        pp.wpfilter(model, particles=10)
