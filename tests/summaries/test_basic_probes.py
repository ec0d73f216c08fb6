import pickle

import numpy as np
import polars as pl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pomprs as pp
from support import assert_close, reference

CASES = reference("summaries")["cases"]
BASIC = {
    name: case
    for name, case in CASES.items()
    if case["function"].removeprefix("probe_") in pp.probes.__all__ and name != "ccf_na_second"
}


def probe_and_data(case):
    options = {name.replace(".", "_"): value for name, value in case["inputs"].items()}
    data = pl.DataFrame({name: np.array(x, dtype=float) for name, x in options.pop("data").items()}).fill_nan(
        None
    )
    if "transform" in options:
        options["transform"] = getattr(np, options["transform"])
    return getattr(pp.probes, case["function"].removeprefix("probe_")), options, data


@pytest.mark.parametrize("name", BASIC)
def test_values_are_pomps(name):
    make, options, data = probe_and_data(BASIC[name])
    expected = BASIC[name]["outputs"]
    probe = pickle.loads(pickle.dumps(make(**options)))
    assert_close(probe(data), expected["value"], 1e-10)
    assert [label.removeprefix("x.").removeprefix("y.") for label in probe.names] == expected.get("names", [])
    if known := options.get("transform"):
        assert_close(make(**options | dict(transform=lambda x: known(x)))(data), expected["value"], 1e-10)


def test_ccf_skips_a_gap_in_either_series():
    make, options, data = probe_and_data(CASES["ccf_na_second"])
    u, v = (data[name] - data[name].mean() for name in "xy")
    expected = [(u * v.shift(-lag)).mean() for lag in options["lags"]]
    assert_close(make(**options)(data), expected, 1e-12)
    assert_close(expected[-1], CASES["ccf_na_second"]["outputs"]["value"][-1], 1e-10)


METHODS = [
    "inverted_cdf", "averaged_inverted_cdf", "closest_observation", "interpolated_inverted_cdf", "hazen",
    "weibull", "linear", "median_unbiased", "normal_unbiased",
]  # fmt: skip


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=20), st.integers(1, 9))
def test_quantiles_of_every_type_are_numpys(x, kind):
    assume(kind != 3 or np.lib.NumpyVersion(np.__version__) >= "2.1.0")  # older ones break ties otherwise
    probs = np.arange(17) / 16
    expected = np.quantile(x, probs, method=METHODS[kind - 1])
    assert_close(pp.probes.quantile("x", probs, type=kind)({"x": x}), expected, 1e-9)


@given(st.integers(5, 130), st.integers(0, 100))
def test_period_is_that_of_numpys_periodogram(length, seed):
    x = np.random.default_rng(seed).normal(size=length)
    power = abs(np.fft.fft(x)) ** 2
    power[0] = power[1]
    smooth = sum(weight * np.roll(power, -i) for i, weight in zip(range(-2, 3), [1, 2, 2, 2, 1], strict=True))
    assert pp.probes.period("x", 2)({"x": x}) == length / (1 + smooth[1 : length // 2 + 1].argmax())


def test_collinear_terms_get_the_shortest_solution():
    x = np.random.default_rng(1).integers(2, size=30).astype(float)
    u = x - x.mean()
    expected = np.linalg.lstsq(u[:-1, None] ** [1, 2, 3], u[1:], rcond=1e-10)[0]
    assert_close(pp.probes.nlar("x", lags=1, powers=[1, 2, 3])({"x": x}), expected, 1e-10)


def test_infinite_values_are_kept():
    data = {"x": [1, np.inf, 2, np.nan]}
    assert [make("x")(data)[0] for make in (pp.probes.mean, pp.probes.median)] == [np.inf, 2]


GAPPY = {"x": [1, None, 3, 4, 7]}


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: pp.probes.acf("x", lags=[-1]), "lags must be a whole number from 0"),
        (lambda: pp.probes.acf("x", lags=[0], type="correlation"), "correlation must be .* from 1"),
        (lambda: pp.probes.acf("x", lags=[6])(GAPPY), "lag of 6, but 'x' has only 5"),
        (lambda: pp.probes.ccf(["x", "x"], lags=[-9])(GAPPY), "lag of 9"),
        (lambda: pp.probes.nlar("x", lags=5, powers=1)(GAPPY), "lag of 5"),
        (lambda: pp.probes.nlar("x", lags=[1, 1], powers=2), "twice"),
        (lambda: pp.probes.nlar("x", lags=[1, 2], powers=[1, 2, 3]), "2 lags and 3 powers"),
        (lambda: pp.probes.acf("x", lags=1)({"x": [None, None]}), "no finite value"),
        (lambda: pp.probes.quantile("x", 0.5)(GAPPY), "na_rm=True"),
        (lambda: pp.probes.quantile("x", 50), "from 0 to 1"),
        (lambda: pp.probes.period("x", 1)(GAPPY), "missing values"),
        (lambda: pp.probes.period("x", 3)({"x": range(6)}), "too wide .* Use 2 or less"),
        (lambda: pp.probes.marginal("x", ref=[0, 1, 0, 1, 0, 1, 0]), "too few distinct"),
        (lambda: pp.probes.marginal("x", ref=GAPPY["x"]), "no gaps"),
        (lambda: pp.probes.marginal("x", ref=[1, 2, 4, 9], order=1)(GAPPY), "4 values, but the series has 5"),
        (lambda: pp.probes.mean("y")(GAPPY), "'y', which is not a column"),
        (lambda: pp.probes.mean("x")({"x": []}), "empty"),
        (lambda: pp.probes.ccf("x", lags=0), "two observables"),
    ],
)
def test_what_cannot_work_is_refused(attempt, message):
    with pytest.raises(pp.PompError, match=message):
        attempt()
