import numpy as np
import polars as pl
import pytest
from scipy import stats

import pomprs as pp
from pomprs import dist
from support import assert_close, assert_mean, reference

CASES = reference("chains")["cases"]
short_chains = pytest.mark.filterwarnings("ignore:The chains mixed poorly")


def exact_posterior(model):
    """By quadrature over `a`: its mean and sd, and the mean of the hidden path."""
    y, grid = model.data["y1", "y2"].to_numpy().ravel(), (np.arange(200) + 0.5) / 200
    observe, densities, paths = np.kron(np.eye(8), [[1, 0], [0.5, 1]]), [], []
    for a in grid:
        solve = np.linalg.inv(np.eye(16) - np.kron(np.eye(8, k=-1), [[a, 0.2], [-0.1, 0.8]]))
        mean, cov = solve[:, :2] @ [3 * a - 0.2, -1.1], solve * np.tile([0.49, 0.25], 8) @ solve.T
        total = observe @ cov @ observe.T + np.diag(np.tile([1, 0.64], 8))
        densities.append(stats.multivariate_normal(observe @ mean, total).pdf(y))
        paths.append(mean + cov @ observe.T @ np.linalg.solve(total, y - observe @ mean))
    mean = np.average(grid, weights=densities)
    return mean, np.average((grid - mean) ** 2, weights=densities) ** 0.5, np.average(paths, 0, densities)


def custom(wrap):
    return pp.parameter_trans(
        to_est=wrap(lambda a: dict(a=np.log(a))), from_est=wrap(lambda a: dict(a=np.exp(a)))
    )


SCALES = {
    "none": None,
    "log": pp.parameter_trans(log="a"),
    "logit": pp.parameter_trans(logit="a"),
    "bounded": pp.parameter_trans(bounded=dict(a=(-np.inf, 1))),
    "custom": custom(lambda f: f),
    "callback": custom(pp.vectorized),
}


@pytest.mark.parametrize("scale", SCALES)
def test_the_posterior_is_that_of_quadrature_on_any_scale(linear, scale, assert_moments):
    mean, sd, _ = exact_posterior(linear)
    exact = CASES["pmcmc_lg"]["outputs"]["exact"]
    assert_close([mean, sd], [exact["posterior_mean"], exact["posterior_sd"]], 1e-4)
    # Chains that call Python would only contend for its lock.
    options = dict(iterations=1000, threads=1) if scale == "callback" else dict(iterations=3000)
    fit = pp.pmcmc(linear.replace(partrans=SCALES[scale]), particles=100, warmup=300, seed=1, **options)
    assert_moments(fit, "a", mean, sd)
    assert fit.params == linear.params | dict(a=pytest.approx(fit.draws["a"].mean()))


def test_hidden_paths_have_the_exact_mean(linear):
    options = dict(particles=60, iterations=2000, warmup=200, seed=2)
    fit = pp.pmcmc(linear, keep=["filter_traj"], **options)
    assert fit.traces.equals(pp.pmcmc(linear, **options).traces)
    assert fit.filter_traj.columns == ["chain", "iteration", "time", "x1", "x2"]
    paths = fit.filter_traj["x1", "x2"].to_numpy().reshape(4, 2000, 18)
    assert_mean(paths.reshape(40, -1, 18).mean(1), [3, -1, *exact_posterior(linear)[2]])
    assert (np.diff(paths, axis=1).any(axis=2) == fit.accepted[:, 202:]).all()


def test_an_asymmetric_proposal_is_corrected(linear, assert_moments):
    def proposal(a, rng):
        new = a * rng.lognormal(0, 0.7)
        return dict(a=new), np.log(new / a)

    fit = pp.pmcmc(linear, particles=60, iterations=2000, proposal=proposal, seed=1, threads=1)
    assert_moments(fit, "a", *exact_posterior(linear)[:2])


def test_shares_have_the_dirichlet_posterior(still, assert_moments):
    model = still(
        [1],
        params=dict(p=[0.2, 0.3, 0.3, 0.2]),
        dmeasure=lambda y, p: y * (np.log(p[0]) + 4 * np.log(p[1])),
        prior={f"p[{k}]": dist.Uniform(0, 1) for k in range(3)},
        partrans=pp.parameter_trans(barycentric=["p"]),
    )
    fit = pp.pmcmc(model, particles=1, iterations=5000, seed=1)
    for k, count in enumerate([2, 5, 1]):
        share = stats.beta(count, 8 - count, scale=0.8)
        assert_moments(fit, f"p[{k}]", share.mean(), share.std())
    assert fit.params["p"].sum() == pytest.approx(1)


def test_tuning_finds_a_narrow_ridge_far_from_the_start(still, assert_moments):
    def dmeasure(y, a, b, c):
        return y * (
            dist.Normal(3, 0.001).logpdf(a) + dist.Normal(-20, 1).logpdf(b) + dist.Normal(b, 0.2).logpdf(c)
        )

    model = still(
        [1], params=dict(a=0, b=0, c=0), dmeasure=dmeasure, prior=dict.fromkeys("abc", dist.Uniform(-99, 99))
    )
    fit = pp.pmcmc(model, particles=1, iterations=3000, seed=1)
    for name, mean, sd in [("a", 3, 0.001), ("b", -20, 1), ("c", -20, np.hypot(1, 0.2))]:
        assert_moments(fit, name, mean, sd)
    assert fit.resume(100)._states[0].memory == fit._states[0].memory


def test_a_noisy_likelihood_does_not_shrink_the_steps_and_earns_advice(linear):
    with pytest.warns(pp.PompWarning, match=r"longest stall is \d+ .* Try particles=\d+") as caught:
        fit = pp.pmcmc(linear, particles=2, iterations=1000, seed=1)
    assert len(caught) == 1
    assert fit.summary()["suggested_particles"][0] >= 10
    moves = np.diff(fit.draws["a"].to_numpy().reshape(4, -1))
    assert abs(moves[moves != 0]).mean() > 0.05


@short_chains
def test_a_fixed_proposal_behaves_as_pomps(linear):
    walk = pp.mvn_diag_rw(dict(a=0.2))
    fit = pp.pmcmc(linear, particles=100, iterations=250, warmup=50, chains=24, proposal=walk, seed=1)
    draws, expected = fit.draws["a"].to_numpy().reshape(24, -1), CASES["pmcmc_lg"]["outputs"]
    assert_mean(draws.mean(1), **expected["chain_mean"])
    assert_mean(draws.std(1, ddof=1), **expected["chain_sd"])
    assert_mean(fit.accepted[:, 1:].mean(1), **expected["acceptance_rate"])


@short_chains
def test_a_scripted_chain_accepts_a_huge_gain_and_counts_once(still):
    script, expected = CASES["pmcmc_scripted"]["inputs"]["proposals"], CASES["pmcmc_scripted"]["outputs"]
    model = still(
        [0, 0], params=dict(a=0.9), dmeasure=lambda y, a: y - 1000 * a**2, prior=dict(a=dist.Uniform(0, 2))
    )
    seen = []

    def proposal(params, iteration, accepts):
        seen.append((params["a"], accepts))
        return dict(a=script[iteration - 1])

    first = pp.pmcmc(
        model, particles=5, iterations=3, chains=1, proposal=proposal, keep="filter_traj", seed=1
    )
    fit = first.resume(iterations=2)
    assert fit.traces.columns == ["chain", "iteration", "loglik", "log_prior", "a"]
    assert_close(fit.traces["a"], expected["correct_a"], 1e-10)
    assert_close(fit.traces["loglik"], [*expected["traces"]["loglik"][:5], -20], 1e-10)
    assert_close(fit.traces["log_prior"], expected["traces"]["log.prior"], 1e-10)
    assert (first.accepts, fit.accepts, fit.longest_stall) == (1, expected["correct_accepts_after_5"], 2)
    assert seen == list(zip(expected["correct_a"], [0, 1, 1, 1, 2], strict=False))
    assert fit.filter_traj.height == np.prod(expected["filter_traj_dim"])


def test_a_proposal_with_no_likelihood_is_rejected(still, assert_moments):
    measure = lambda top: dict(y=dist.Uniform(0, top))  # noqa: E731
    model = still([0.2, 1], params=dict(top=2), measure=measure, prior=dict(top=dist.Uniform(0, 3)))
    fit = pp.pmcmc(model, particles=1, iterations=3000, seed=1)
    assert fit.traces["top"].min() >= 1
    assert_moments(fit, "top", 1.5 * np.log(3), np.sqrt(3 - (1.5 * np.log(3)) ** 2))
    with pytest.raises(pp.ModelError, match=r"cannot start .* time = 2, where y = 1"):
        pp.pmcmc(model, particles=1, iterations=10, params=dict(top=0.5))


@short_chains
def test_starts_come_from_a_frame_or_the_prior(linear):
    options = dict(particles=20, iterations=5, warmup=0, seed=1)
    given = pp.pmcmc(linear, starts=pl.DataFrame({"a": [0.1, 0.9]}), **options)
    assert given.traces.filter(iteration=0)["a"].to_list() == [0.1, 0.9]
    for fit in (
        pp.pmcmc(linear, starts="prior", **options),
        pp.pmcmc(linear.replace(params=dict(a=None)), **options),
    ):
        assert fit.traces.filter(iteration=0)["a"].n_unique() == 4


@short_chains
def test_a_fixed_parameter_may_lie_outside_its_prior(linear):
    model = linear.replace(prior=dict(a=dist.Uniform(0, 1), x1_0=dist.Uniform(5, 6)))
    assert pp.pmcmc(model, est="a", particles=20, iterations=5, warmup=0).traces[
        "x1_0"
    ].unique().to_list() == [3]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, dict(params=dict(a=1.5)), "outside the prior: at a = 1.5"),
        ({}, dict(params=dict(a=1.5), proposal=pp.mvn_diag_rw(dict(a=1))), "outside the prior"),
        (dict(prior=None), {}, "needs dprior.* Give it prior="),
        (dict(measure=None, rmeasure=lambda x1: dict(y1=x1)), {}, "needs dmeasure"),
        ({}, dict(est=["a", "x1_0"]), "'x1_0' is estimated, but has no prior"),
        ({}, dict(proposal=pp.mvn_diag_rw(dict(aa=1))), "'aa', which is not a parameter. Did you mean 'a'"),
        ({}, dict(proposal=pp.mvn_diag_rw(dict(x1_0=1)), est="a"), "moves 'x1_0', but 'a'"),
        ({}, dict(proposal=lambda x1_0: dict(x1_0=x1_0 + 1)), "changed 'x1_0', which is not estimated"),
        ({}, dict(proposal=lambda a, rnd: dict(a=a)), "takes 'rnd'.* 'rng'"),
        ({}, dict(starts=pl.DataFrame({"a": [0.5]}), chains=2), "a row for each chain"),
        ({}, dict(particles=0), "particles must be"),
        ({}, dict(particles=1e15), "GB"),
        ({}, dict(iterations=1e15), "GB"),
        ({}, dict(warmup=-1), "warmup must be"),
    ],
)
def test_what_cannot_work_is_refused(linear, changes, options, message):
    with pytest.raises(pp.ModelError, match=message):
        pp.pmcmc(linear.replace(**changes), **dict(particles=10, iterations=10) | options)
