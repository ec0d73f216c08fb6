import numpy as np
import pytest

import pomprs as pp
from gaussian_models import (
    CASES,
    GAPPY,
    SYSTEM,
    assert_exact,
    assert_mean_is,
    plane,
    statsmodels_smoother,
    table,
    values,
)
from pomprs import dist, examples

both = pytest.mark.parametrize("method", [pp.enkf, pp.eakf])


def given_ensemble(case, y=None):
    """The reference model whose five members start where they are told."""
    inputs = CASES[case]["inputs"]
    start, R, curve = np.array(inputs["X0"], dtype=float), np.array(inputs["R"]), inputs["curve"]

    def measure(x1, x2):
        mean = np.array([x1 + 0.5 * x2, x2 + curve * x1**2])
        return dict(y=dist.MultivariateNormal(mean, R * (1 + curve * x1**2)))

    y = np.transpose(inputs["y"]) if y is None else y
    return pp.Pomp(
        table(y).rename({"y1": "y[0]", "y2": "y[1]"}),
        times="time",
        t0=0,
        rinit=pp.vectorized(lambda rng: dict(zip(["x1", "x2"], fill(start, rng), strict=True))),
        rprocess=pp.discrete_time(lambda x1, x2: dict(x1=0.9 * x1 + 0.2 * x2, x2=-0.1 * x1 + 0.8 * x2)),
        measure=measure,
    )


def fill(start, rng):
    return start[:, np.arange(len(rng.random())) % start.shape[1]]


@pytest.mark.parametrize("case", ["ensemble_given_linear", "ensemble_given_nonlinear"])
def test_reference_figures_from_a_given_ensemble(case):
    model, expected = given_ensemble(case), CASES[case]["outputs"]
    adjusted = pp.eakf(model, particles=5)
    assert_exact(adjusted.cond_loglik, np.atleast_1d(expected["eakf"]["cond_loglik"]))
    for name in ["pred_mean", "filter_mean", "forecast"]:
        assert_exact(values(getattr(adjusted, name)).T, expected["eakf"][name])

    runs, first = [pp.enkf(model, particles=5, seed=seed) for seed in range(200)], expected["enkf_time_1"]
    assert_exact(runs[0].cond_loglik[0], first["cond_loglik"])
    assert_exact(values(runs[0].forecast)[0], first["forecast"])
    means = np.array([values(run.filter_mean)[0] for run in runs])
    assert_mean_is(means, first["filter_mean"])
    # The noise is not centred. An sd from 200 runs has a relative error of 1/20, and so has the reference's.
    np.testing.assert_allclose(means.std(axis=0), first["filter_mean"]["sd"], rtol=4 * np.sqrt(2) / 20)


@both
@pytest.mark.parametrize("expected", CASES["ensemble_lg"]["outputs"]["settings"], ids=["10", "200"])
def test_reference_figures_on_a_linear_model(method, expected):
    model = plane()
    runs = [method(model, particles=expected["Np"], seed=seed) for seed in range(150)]
    assert_mean_is([run.loglik for run in runs], expected[method.__name__]["loglik"])
    assert_mean_is(
        [values(run.filter_mean)[-1] for run in runs], expected[method.__name__]["last_filter_mean"]
    )


@both
def test_large_ensembles_give_the_kalman_filter_across_gaps(method):
    model = plane(GAPPY)
    exact = pp.kalman_filter(model, **SYSTEM)
    runs = [method(model, particles=20_000, seed=seed) for seed in range(40)]
    assert_mean_is([run.loglik for run in runs], statsmodels_smoother(GAPPY, **SYSTEM).llf)
    assert runs[0].cond_loglik[3] == 0
    for name in ["pred_mean", "pred_var", "filter_mean", "filter_var", "forecast"]:
        assert_mean_is([values(getattr(run, name)) for run in runs], values(getattr(exact, name)))


@pytest.mark.parametrize("inflation", [1, 1.3])
def test_without_process_noise_the_adjustment_filter_is_exact(inflation):
    inputs = CASES["ensemble_given_linear"]["inputs"]
    y = np.array([[1.5, np.nan], [np.nan, np.nan], [0.7, 1.0]])
    result = pp.eakf(given_ensemble("ensemble_given_linear", y), particles=5, inflation=inflation)
    A, R, C = np.array(inputs["A"]), np.array(inputs["R"]), np.array([[1, 0.5], [0, 1]])
    mean, cov = np.mean(inputs["X0"], axis=1), np.cov(inputs["X0"])
    for n, row in enumerate(y):
        seen = ~np.isnan(row)
        mean, cov = A @ mean, A @ cov @ A.T * (inflation if seen.any() else 1)
        assert_exact(values(result.pred_var)[n], np.diag(cov))
        gain = cov @ C[seen].T @ np.linalg.inv((C @ cov @ C.T + R)[seen][:, seen])
        mean, cov = mean + gain @ (row - C @ mean)[seen], cov - gain @ C[seen] @ cov
        assert_exact(values(result.filter_mean)[n], mean)
    assert_exact(np.cov(result.members.to_numpy().T), cov)


def test_adjustment_does_not_shuffle_the_members():
    model = plane(measure=lambda x1: dict(y1=dist.Normal(x1, 1e6))).window(0, 1)
    blind = plane(np.array([[np.nan, np.nan], [1, 1]])).window(0, 1)
    moved, unmoved = (pp.eakf(m, particles=30, seed=1).members.to_numpy() for m in [model, blind])
    assert_exact(moved, unmoved)


@both
@pytest.mark.parametrize("members", [2, 3, 500])
def test_constants_and_totals_are_conserved(method, members):
    def step(a, b, c, rng):
        first, second = rng.normal(0, 1), rng.normal(0, 1e-3)
        return dict(a=a - first, b=b + first - second, c=c + second)

    model = pp.Pomp(
        table(GAPPY),
        times="time",
        t0=0,
        rinit=lambda: dict(a=1e6, b=0.0, c=0.0, fixed=0.1),
        rprocess=pp.discrete_time(step),
        measure=lambda b, c, fixed: dict(y1=dist.Normal(b + fixed, 1), y2=dist.Normal(1e3 * c, 1)),
    )
    result = method(model, particles=members, seed=1, inflation=1.02)
    a, b, c, fixed = result.members.to_numpy().T
    np.testing.assert_allclose(a + b + c, 1e6, rtol=1e-12)
    assert (fixed == 0.1).all()
    assert (values(result.filter_var)[-1, :3] > 0).all()


@both
def test_an_ensemble_with_no_spread_follows_its_one_path(method):
    model = plane(step=lambda x1, x2, a11: dict(x1=a11 * x1 + 0.2 * x2, x2=-0.1 * x1 + 0.8 * x2))
    exact = pp.kalman_filter(model, **SYSTEM | dict(Q=np.zeros((2, 2))))
    assert_exact(method(model, particles=10).cond_loglik, exact.cond_loglik)


@both
def test_threads_change_nothing(method):
    one, two = (method(plane(GAPPY), particles=30_001, seed=1, threads=threads) for threads in [1, 2])
    assert one.loglik == two.loglik
    assert one.members.equals(two.members)


@both
def test_tables_have_the_true_times(method):
    data = table(GAPPY).with_columns(time=np.arange(8) * 2 + 10)
    result = method(
        plane().replace(data=data), particles=20, keep=["filter_quantiles", "saved_states"], seed=1
    )
    assert result.filter_mean["time"].equals(data["time"])
    last = result.saved_states.filter(time=24)
    assert last.select("x1", "x2").equals(result.members)
    assert result.filter_quantiles["time"].unique().len() == 8


@both
def test_bad_input(method):
    with pytest.raises(pp.ModelError, match="particles"):
        method(plane(), particles=1)
    with pytest.raises(pp.ModelError, match="inflation"):
        method(plane(), particles=10, inflation=0.05)
    with pytest.raises(pp.ModelError, match="particles"):
        method(plane(), particles=10**14)
    with pytest.raises(pp.ModelError, match="filter_traj"):
        method(plane(), particles=10, keep=["filter_traj"])
    with pytest.raises(pp.ModelError, match="emeasure"):
        method(plane(measure=None, dmeasure=lambda y1, x1: -((y1 - x1) ** 2)), particles=10)
    with pytest.raises(pp.NumericalError, match=r"time = 1.*'y1'.*positive definite"):
        method(plane(measure=lambda x1: dict(y1=dist.Normal(x1, 0))), particles=10)
    with pytest.raises(pp.NumericalError, match=r"time = 1.*'y1'.*not finite"):
        method(plane(measure=lambda x1: dict(y1=dist.Normal(np.log(x1 - 9), 1))), particles=10)
    with pytest.raises(pp.NumericalError, match="need not be whole"):
        method(examples.flu(), particles=100, seed=1)
    with pytest.raises(pp.NumericalError, match=r"time = 1.*'x1'"):
        method(plane(step=lambda x1, a11: dict(x1=np.exp(1e4 * a11 * x1))), particles=10)
