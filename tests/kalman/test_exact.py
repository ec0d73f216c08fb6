import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pomprs as pp
from gaussian_models import (
    CASES,
    DATA,
    SYSTEM,
    assert_exact,
    data_of,
    data_only,
    plane,
    statsmodels_smoother,
    system_of,
    values,
)


def assert_meets(result, case):
    expected = CASES[case]["outputs"]
    assert_exact(result.loglik, expected["loglik"])
    assert_exact(result.cond_loglik, expected["cond_loglik"])
    for name in ["pred_mean", "filter_mean", "forecast"]:
        assert_exact(values(getattr(result, name)).T, expected[name])


def assert_agrees_with_statsmodels(y, **system):
    ours, theirs = pp.kalman_filter(data_only(y), **system), statsmodels_smoother(y, **system)
    assert_exact(ours.cond_loglik, theirs.llf_obs)
    for kind, name in [("pred", "predicted"), ("filter", "filtered"), ("smooth", "smoothed")]:
        cov = getattr(theirs, f"{name}_state_cov").T[: len(y)]
        assert_exact(values(getattr(ours, f"{kind}_mean")), getattr(theirs, f"{name}_state").T[: len(y)])
        assert_exact(getattr(ours, f"{kind}_cov"), cov)
        assert_exact(values(getattr(ours, f"{kind}_var")), np.diagonal(cov, axis1=1, axis2=2))
    assert_exact(ours.forecast_cov, system["C"] @ ours.pred_cov @ system["C"].T + system["R"])


@pytest.mark.parametrize("case", ["kalman", "kalman_correlated"])
def test_reference_figures(case):
    assert_meets(pp.kalman_filter(data_only(data_of(case)), **system_of(case)), case)


def test_a_singular_forecast_ignores_what_it_rules_out_and_says_so():
    case = "kalman_singular"
    with pytest.warns(pp.PompWarning, match="time = 3"):
        assert_meets(pp.kalman_filter(data_only(data_of(case)), **system_of(case)), case)
    pp.kalman_filter(data_only(data_of(case)[:2]), **system_of(case))


@pytest.mark.parametrize("tol", [None, 1e-6])
def test_an_observable_in_small_units_is_kept(tol):
    y, system = data_of("kalman_unequal_scales"), system_of("kalman_unequal_scales")
    in_standard_units = statsmodels_smoother(y / [100, 0.01], [0, 0], *[np.eye(2)] * 4)
    assert_exact(pp.kalman_filter(data_only(y), **system, tol=tol).loglik, in_standard_units.llf)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.integers(1, 5), st.integers(1, 4), st.integers(1, 5), st.sampled_from([0, 0.3]), st.integers(0, 999)
)
def test_random_systems_with_gaps_agree_with_statsmodels(states, observables, noises, gaps, seed):
    rng = np.random.default_rng(seed)
    A, Q, R = (rng.normal(size=shape) for shape in [(states,) * 2, (states, noises), (observables,) * 2])
    y = rng.normal(size=(40, observables))
    y[1:][rng.random((39, observables)) < gaps] = np.nan
    assert_agrees_with_statsmodels(
        y,
        x0=rng.normal(size=states),
        A=0.9 * A / np.abs(np.linalg.eigvals(A)).max(),
        Q=Q @ Q.T,
        C=rng.normal(size=(observables, states)),
        R=R @ R.T + 0.1 * np.eye(observables),
        P0=np.eye(states) * (seed % 2),
    )


def test_gaps_after_the_covariance_has_settled():
    y = np.random.default_rng(1).normal(size=(600, 2))
    y[150:300, 0] = y[300:450, 1] = y[500:503] = np.nan
    assert_agrees_with_statsmodels(y, **SYSTEM)


def test_an_autoregression_seen_without_noise():
    y = np.random.default_rng(2).normal(size=(30, 1))
    y[[4, 10, 11]] = np.nan
    A = np.array([[0.5, 0.3], [1, 0]])
    assert_agrees_with_statsmodels(
        y, x0=[0, 1], A=A, Q=np.diag([1.0, 0]), C=np.array([[1.0, 0]]), R=np.zeros((1, 1))
    )


def test_a_vague_start_and_sharp_data_keep_their_digits():
    # A constant seen by two instruments. Subtracting covariances would leave nothing of the variance.
    y = 5 + 1e-5 * np.random.default_rng(3).normal(size=(20, 2))
    result = pp.kalman_filter(data_only(y), x0=0, P0=1e8, A=1, Q=0, C=[[1], [1]], R=1e-10 * np.eye(2))
    np.testing.assert_allclose(result.filter_cov[:, 0, 0], 1e-10 / np.arange(2, 41, 2), rtol=1e-6)
    np.testing.assert_allclose(values(result.smooth_mean), y.mean(), rtol=1e-12)


def test_a_known_total_adds_nothing_to_the_likelihood():
    y = np.array([[0.4, 1.0], [0.9, 1.0], [0.2, 1.0]])
    Q = 0.3 * np.array([[1, -1], [-1, 1]])
    both = pp.kalman_filter(
        data_only(y), x0=[0.3, 0.7], A=[[0.9, 0.3], [0.1, 0.7]], Q=Q, C=[[1, 0], [1, 1]], R=np.diag([1, 0])
    )
    alone = statsmodels_smoother(
        y[:, :1], [0.3, 0.7], np.array([[0.9, 0.3], [0.1, 0.7]]), Q, np.array([[1.0, 0]]), np.eye(1)
    )
    assert_exact(both.loglik, alone.llf)


def test_one_observation_of_one_state():
    result = pp.kalman_filter(data_only([[2.0]]), x0=dict(level=1), A=0.5, Q=1, C=2, R=3)
    assert_exact(result.loglik, stats.norm.logpdf(2, 1, np.sqrt(7)))
    assert result.smooth_mean.columns == ["time", "level"]
    assert_exact(result.smooth_mean["level"][0], 0.5 + 2 / 7)


def test_the_start_comes_from_rinit():
    matrices = {name: SYSTEM[name] for name in "AQCR"}
    model = plane(rinit=lambda start: dict(x1=start, x2=-1.0), params=dict(a11=0.7, start=0))
    result = pp.kalman_filter(model, **matrices, params=dict(start=3))
    assert_meets(pickle.loads(pickle.dumps(result)), "kalman")
    assert result.filter_mean.columns == ["time", "x1", "x2"]
    with pytest.raises(pp.ModelError, match="rinit is random"):
        pp.kalman_filter(plane(rinit=lambda rng: dict(x1=rng.normal(), x2=0)), **matrices)


def test_the_table_and_the_plot_show_the_moments():
    result = pp.kalman_filter(plane(), **SYSTEM)
    assert result.to_polars()["x2_smooth_var"].to_list() == result.smooth_var["x2"].to_list()
    (ax,) = result.plot(variables="x2").axes
    assert_exact(
        [line.get_ydata() for line in ax.lines], [result.filter_mean["x2"], result.smooth_mean["x2"]]
    )
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time", "x2")


def test_a_result_does_not_follow_later_changes_to_its_matrices():
    A = SYSTEM["A"].copy()
    result = pp.kalman_filter(data_only(DATA), **SYSTEM | dict(A=A))
    A[:] = 0
    assert_meets(result, "kalman")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(A=np.eye(3)), r"A must have shape \(2, 2\).*\(3, 3\)"),
        (dict(C=[[1, 0]]), r"C must have shape \(2, 2\).*'y1', 'y2'"),
        (dict(R=1), "R must have shape"),
        (dict(Q=[[1, 0.5], [0.4, 1]]), "Q is not symmetric"),
        (dict(R=[[1, 2], [2, 1]]), "R is not positive semi-definite"),
        (dict(P0=-np.eye(2)), "P0 is not positive semi-definite"),
        (dict(A=[[np.nan, 0], [0, 1]]), "A .* not finite"),
        (dict(x0=[np.inf, 0]), "x0 .* not finite"),
        (dict(x0=[]), "x0"),
        (dict(x0=None), "x0"),
        (dict(x0=dict(time=1, b=2)), "'time'"),
        (dict(tol=1), "tol"),
    ],
)
def test_bad_matrices_are_refused_by_name(change, message):
    with pytest.raises(pp.ModelError, match=message):
        pp.kalman_filter(data_only(DATA), **SYSTEM | change)


def test_breakdowns_give_their_time():
    with pytest.raises(pp.NumericalError, match=r"time = 1.*no variance"):
        pp.kalman_filter(data_only(DATA), **SYSTEM | dict(Q=np.zeros((2, 2)), R=np.zeros((2, 2))))
    with pytest.raises(pp.NumericalError, match=r"time = 1.*overflow"):
        pp.kalman_filter(data_only(DATA), **SYSTEM | dict(A=1e200 * np.eye(2)))
    with pytest.raises(TypeError, match="A must be"):
        pp.kalman_filter(data_only(DATA), **SYSTEM | dict(A="identity"))
