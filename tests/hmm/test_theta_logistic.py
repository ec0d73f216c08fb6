"""The theta-logistic case study, against figures computed in R."""

import numpy as np
import polars as pl
import pytest

import pomprs as pp
from support import reference

CASES = reference("fitting")["cases"]
GRID = pp.Grid(P=(2.1, 8.4), cells=250)
NAMES = ["theta", "r0", "K", "Q", "R"]
FITS = [
    (f"hmm_{series}_{part}", rule)
    for series in (1, 2)
    for part in ("report", "all")
    for rule in ("trapezoid", "cdf")
]

pytestmark = pytest.mark.usefixtures("data_dir")


def model_of(name):
    case = CASES[name]
    data = pp.datasets.theta_logistic(int(name[4]))[case["lines_skipped"] :]
    gap = pl.col("time").is_in(case.get("missing_index1", []))
    return pp.examples.theta_logistic(data=data.with_columns(X=pl.when(~gap).then("X")))


def same_loglik(expected):
    return pytest.approx(expected, rel=1e-8, abs=1e-8)


def check_decoding(result, expected):
    decoded, midpoints = result.decode(), GRID.midpoints["P"]
    assert decoded["P_local"].to_list() == midpoints[np.array(expected["local_index1"]) - 1].tolist()
    assert decoded["P_viterbi"].to_list() == midpoints[np.array(expected["viterbi_index1"]) - 1].tolist()
    assert result.viterbi_log_joint == same_loglik(expected["viterbi_log_joint"])
    np.testing.assert_allclose(decoded["P_mean"], expected["local_expectation"], rtol=1e-8)
    np.testing.assert_allclose(decoded["P_sd"], expected["local_sd"], rtol=1e-6)


@pytest.mark.parametrize(("name", "rule"), FITS)
def test_likelihood_and_decoding(name, rule):
    model, expected = model_of(name), CASES[name][rule]
    assert pp.hmm(model, GRID, rule=rule, initial="flat").loglik == same_loglik(expected["loglik_at_start"])
    best = pp.hmm(model, GRID, rule=rule, initial="flat", params=expected["mle"])
    assert best.loglik == same_loglik(expected["loglik"])
    assert best.cond_loglik[:3] == same_loglik(expected["first_cond_loglik"])
    for initial in ("uniform", "model"):
        proper = pp.hmm(best.model, GRID, rule=rule, initial=initial)
        assert proper.loglik == same_loglik(expected["loglik_uniform_initial"])
    if "decoding_at_mle" in expected:
        check_decoding(best, expected["decoding_at_mle"])


@pytest.mark.parametrize("rule", ["trapezoid", "cdf"])
def test_missing_values(rule):
    expected = CASES["hmm_1_missing"][rule]
    result = pp.hmm(model_of("hmm_1_missing"), GRID, rule=rule, initial="flat")
    assert result.loglik == same_loglik(expected["loglik_at_start"])
    assert result.cond_loglik[0] == pytest.approx(np.log(250))
    assert result.cond_loglik[-1] == 0
    if "decoding_at_start" in expected:
        check_decoding(result, expected["decoding_at_start"])


@pytest.mark.parametrize(("name", "rule"), FITS)
def test_fit(name, rule):
    expected = CASES[name][rule]
    found = pp.fit(pp.hmm_objfun(model_of(name), GRID, rule=rule, initial="flat", est=NAMES))
    assert found.converged
    assert found.loglik == same_loglik(expected["loglik"])
    assert (found.aic, found.bic) == pytest.approx((expected["AIC"], expected["BIC"]), rel=1e-8)
    assert dict(found.params) == pytest.approx(expected["mle"], rel=1e-4)
    assert found.se == pytest.approx(expected["se"], rel=1e-3)
    np.testing.assert_allclose(found.corr, expected["correlation"], rtol=1e-3)
    # The report's intervals take 1.96 for the normal quantile.
    level = 0.9500042097035593
    for scale, ends in (("natural", expected["wald"]), ("estimation", expected["log_wald"])):
        for parameter, interval in found.confint(level, scale=scale).items():
            assert interval == pytest.approx((ends["lower"][parameter], ends["upper"][parameter]), rel=1e-4)


def test_a_distant_start_reaches_the_same_maximum():
    objective = pp.hmm_objfun(model_of("hmm_1_report"), GRID, rule="trapezoid", initial="flat", est=NAMES)
    found = pp.fit(objective, starts=dict(theta=0.8, r0=0.8, K=100, Q=1, R=2))
    assert dict(found.params) == pytest.approx(CASES["hmm_1_report"]["trapezoid"]["mle"], rel=1e-4)


def test_theta_is_open_towards_gompertz_growth():
    found = pp.fit(pp.hmm_objfun(model_of("hmm_1_all"), GRID, est=NAMES))
    with pytest.warns(pp.PompWarning, match="open below"):
        profile = found.profile("theta")
    assert (profile.ci[0], profile.open_sides) == (0, ("lower",))


def test_the_particle_filter_agrees():
    model = model_of("hmm_1_all").with_params(CASES["hmm_1_all"]["cdf"]["mle"])
    runs = [pp.pfilter(model, particles=10_000, seed=seed).loglik for seed in range(10)]
    exact = pp.hmm(model, pp.Grid(P=(2.1, 8.4), cells=1000)).loglik
    assert abs(np.mean(runs) + np.var(runs) / 2 - exact) < 4 * np.std(runs, ddof=1) / np.sqrt(10)
