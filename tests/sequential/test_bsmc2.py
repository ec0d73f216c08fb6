import numpy as np
import pytest

import pomprs as pp
from gaussian_models import CASES, GAPPY, a11_posterior, assert_mean_is, measure, plane
from pomprs import dist

UNIFORM = dict(a11=dist.Uniform(0, 1))


def test_reference_figures():
    expected, model = CASES["bsmc2_lg"]["outputs"], plane(prior=UNIFORM)
    runs = [pp.bsmc2(model, particles=1000, smooth=0.1, seed=seed) for seed in range(60)]
    assert_mean_is([run.log_evidence for run in runs], expected["log_evidence"])
    assert_mean_is([run.posterior["a11"].mean() for run in runs], expected["posterior_mean"])
    assert_mean_is([run.posterior["a11"].std() for run in runs], expected["posterior_sd"])
    assert_mean_is([run.params["a11"] for run in runs], expected["estimate"])
    assert runs[0].model.params == runs[0].params


@pytest.mark.parametrize("partrans", [None, pp.parameter_trans(logit=["a11"])], ids=["natural", "logit"])
def test_the_posterior_is_that_found_by_quadrature(partrans):
    grid, mass, log_evidence = a11_posterior(GAPPY)
    model = plane(GAPPY, prior=UNIFORM, partrans=partrans)
    runs = [pp.bsmc2(model, particles=10_000, smooth=0.03, seed=seed) for seed in range(30)]
    draws = np.array([run.posterior["a11"] for run in runs])
    assert_mean_is([run.log_evidence for run in runs], log_evidence)
    assert_mean_is(draws.mean(axis=1), mass @ grid)
    assert_mean_is((draws**2).mean(axis=1), mass @ grid**2)
    assert_mean_is((draws < 0.5).mean(axis=1), mass[:50].sum())
    assert_mean_is([run.prior["a11"].mean() for run in runs], 0.5)


def test_with_no_data_the_kernel_keeps_the_priors_moments():
    def rprior(rng):
        u = rng.normal(1, 2)
        return dict(u=u, v=u + rng.normal(0, 1), w=np.exp(2 * u))

    def flat(x1, u, v, w):
        return dict(y1=dist.Normal(0 * (x1 + u + v + w), 1))

    model = plane(
        measure=flat,
        rprior=rprior,
        params=dict(a11=0.7, u=0, v=0, w=1),
        partrans=pp.parameter_trans(log=["w"]),
    )
    runs = [pp.bsmc2(model, particles=2000, smooth=0.8, seed=seed).posterior for seed in range(40)]
    assert_mean_is([run.select("u", "v").mean().row(0) for run in runs], [1, 1])
    assert_mean_is([np.cov(run["u"], run["v"]) for run in runs], [[4, 4], [4, 5]])
    np.testing.assert_allclose(np.log(runs[0]["w"]), 2 * runs[0]["u"], atol=1e-6)


def test_initial_states_come_from_each_particles_own_draw():
    model = plane(
        step=lambda x1: dict(x1=x1),
        rinit=lambda a11: dict(x1=a11, x2=0),
        prior=dict(a11=dist.Normal(0, 1)),
        measure=lambda x1: dict(y1=dist.Normal(x1, 1)),
    )
    runs = [pp.bsmc2(model, particles=4000, smooth=0.01, seed=seed) for seed in range(30)]
    assert_mean_is([run.posterior["a11"].mean() for run in runs], model.data["y1"].sum() / 9)


def test_only_est_is_estimated():
    def scaled(x1, x2, scale):
        return measure(scale * x1, x2)

    model = plane(
        measure=scaled, prior=UNIFORM | dict(scale=dist.Uniform(0.5, 2)), params=dict(a11=0.7, scale=1)
    )
    result = pp.bsmc2(model, particles=500, est=["a11"], seed=1)
    assert result.posterior.columns == result.prior.columns == ["a11"]
    assert result.params["scale"] == 1


def test_barycentric_parameters_keep_their_sum():
    def rprior(rng):
        p = rng.uniform(0.1, 0.7)
        return dict(p=p, q=0.8 - p)

    model = plane(
        measure=lambda x1, x2, p, q, r: dict(y1=dist.Normal(p * x1 + q * x2 + r, 1)),
        rprior=rprior,
        params=dict(a11=0.7, p=0.4, q=0.4, r=0.2),
        partrans=pp.parameter_trans(barycentric=["p", "q", "r"]),
    )
    result = pp.bsmc2(model, particles=500, seed=1)
    np.testing.assert_allclose(result.posterior["p"] + result.posterior["q"], 0.8)


def test_the_number_of_particles_may_change():
    result = pp.bsmc2(plane(prior=UNIFORM), particles=[900, *[500] * 7, 300], seed=1)
    assert (len(result.prior), len(result.posterior)) == (900, 300)


def test_zero_likelihood_is_reported_and_the_swarm_goes_on():
    model = plane(prior=UNIFORM, measure=lambda x1, t: dict(y1=dist.Uniform(-99, np.where(t == 2, -98, 99))))
    with pytest.warns(pp.PompWarning, match="time = 2"):
        result = pp.bsmc2(model, particles=100, seed=1)
    assert result.log_evidence == -np.inf
    assert result.posterior["a11"].n_unique() == 100


def test_a_swarm_that_shrinks_to_a_few_draws_a_warning():
    model = plane(prior=UNIFORM, measure=lambda x1: dict(y1=dist.Normal(x1, 1e-3)))
    with pytest.warns(pp.PompWarning, match="effective sample size"):
        pp.bsmc2(model, particles=100, seed=1)


def test_a_swarm_that_leaves_the_prior_draws_a_warning():
    model = plane(prior=dict(a11=dist.Uniform(0.95, 1)))
    with pytest.warns(pp.PompWarning, match="where the prior is 0"):
        pp.bsmc2(model, particles=1000, smooth=1, seed=1, params=dict(a11=0))
    bounded = model.replace(partrans=pp.parameter_trans(bounded=dict(a11=(0.95, 1))))
    assert pp.bsmc2(bounded, particles=1000, smooth=1, seed=1).posterior["a11"].is_between(0.95, 1).all()


def test_a_custom_transform_acts_as_the_declared_one():
    def to_est(a11):
        return dict(a11=np.log(a11 / (1 - a11)))

    def from_est(a11):
        return dict(a11=1 / (1 + np.exp(-a11)))

    scales = [dict(logit=["a11"]), dict(to_est=to_est, from_est=from_est)]
    scales.append({name: pp.vectorized(function) for name, function in scales[1].items()})
    models = [plane(prior=UNIFORM, partrans=pp.parameter_trans(**scale)) for scale in scales]
    declared, *custom = (pp.bsmc2(model, particles=500, seed=1).posterior["a11"] for model in models)
    np.testing.assert_allclose(custom, [declared] * 2, rtol=1e-9)


def test_the_plot_is_on_the_natural_scale():
    model = plane(prior=UNIFORM, partrans=pp.parameter_trans(logit=["a11"]))
    (ax,) = pp.bsmc2(model, particles=1000, seed=1).plot().axes
    np.testing.assert_allclose(ax.dataLim.intervalx, [0, 1], atol=0.02)
    assert ax.get_xlabel() == "a11"


def test_threads_change_nothing():
    one, two = (
        pp.bsmc2(plane(prior=UNIFORM), particles=30_001, seed=1, threads=threads) for threads in [1, 2]
    )
    assert one.posterior.equals(two.posterior)


def test_bad_input():
    with pytest.raises(pp.ModelError, match="prior"):
        pp.bsmc2(plane(), particles=100)
    with pytest.raises(pp.ModelError, match="differ"):
        pp.bsmc2(plane(rprior=lambda: dict(a11=0.5)), particles=100)
    with pytest.raises(pp.ModelError, match="a11"):
        pp.bsmc2(
            plane(prior=dict(a11=dist.Normal(0, 1)), partrans=pp.parameter_trans(log=["a11"])), particles=100
        )
    for option in [
        dict(smooth=0),
        dict(smooth=1.5),
        dict(particles=1),
        dict(particles=10**14),
        dict(est=["a12"]),
    ]:
        with pytest.raises(pp.ModelError, match=next(iter(option))):
            pp.bsmc2(plane(prior=UNIFORM), **dict(particles=100) | option)
