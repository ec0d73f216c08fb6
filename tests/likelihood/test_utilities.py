import math

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats.mstats import hdquantiles

import pomprs as pp
from pomprs.algorithms.loess import vertices
from support import reference

CASES = reference("likelihood")["cases"]


def cases(prefix):
    chosen = {name: (c["inputs"], c["outputs"]) for name, c in CASES.items() if name.startswith(prefix)}
    return pytest.mark.parametrize(("inputs", "outputs"), chosen.values(), ids=chosen)


@cases("logmeanexp")
def test_logmeanexp_matches_pomp(inputs, outputs):
    found = pp.logmeanexp([float(x) for x in inputs["x"]], se=True, ess=True)
    assert found._fields == tuple(outputs)
    assert_allclose(found, [float(x) for x in outputs.values()], rtol=1e-9)


def test_logmeanexp_of_infinities():
    assert pp.logmeanexp([-np.inf, -np.inf]) == -np.inf
    assert pp.logmeanexp([0, np.inf]) == np.inf
    assert math.isnan(pp.logmeanexp([0, -np.inf], se=True).se)
    assert pp.logmeanexp(pl.Series([1.0, 1.0]), ess=True) == (1, 2)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.floats(-1e4, 1e4), min_size=2, max_size=12))
def test_logmeanexp_is_the_plain_jackknife(x):
    n = len(x)
    left_out = [logsumexp(np.delete(x, i)) for i in range(n)]
    expected = logsumexp(x) - np.log(n), (n - 1) * np.std(left_out, ddof=1) / np.sqrt(n)
    assert_allclose(pp.logmeanexp(x, se=True), expected, atol=1e-8)


@cases("wquant")
def test_wquant_matches_pomp(inputs, outputs):
    assert_allclose(pp.wquant(**inputs), outputs["value"], rtol=1e-9)


def test_wquant_with_equal_weights_is_harrell_davis():
    x = np.random.default_rng(1).normal(size=30)
    assert_allclose(pp.wquant(x, probs=[0.1, 0.6]), hdquantiles(x, [0.1, 0.6]))


def test_wquant_ignores_an_infinity_of_no_weight():
    assert pp.wquant([1, 3, np.inf], [1e308, 1e308, 0], 0.5) == pytest.approx(2)


@cases("sobol")
def test_sobol_design_matches_pomp(inputs, outputs):
    assert pp.sobol_design(**inputs).to_dict(as_series=False) == outputs


def test_sobol_design_is_balanced_in_many_dimensions():
    names = [f"p{i}" for i in range(30)]
    points = pp.sobol_design(dict.fromkeys(names, 0), dict.fromkeys(names, 1), 128).to_numpy()
    assert (np.sort(np.floor(points[:64] * 64), axis=0) == np.arange(64)[:, None]).all()
    assert pp.sobol_design(dict(a=0), dict(a=4), 1).rows() == [(2,)]


@cases("profile")
def test_profile_design_matches_pomp(inputs, outputs):
    options = {name: value for name, value in inputs.items() if name != "profile"}
    for design in (
        pp.profile_design(inputs["profile"], **options),
        pp.profile_design(**inputs["profile"], **options),
    ):
        assert list(design.to_dict(as_series=False).items()) == list(outputs.items())


@cases("slice")
def test_slice_design_matches_pomp(inputs, outputs):
    design = pp.slice_design(inputs["center"], **inputs["slices"])
    assert list(design.to_dict(as_series=False).items()) == list(outputs.items())


def test_runif_design_fills_row_by_row():
    design = pp.runif_design(dict(a=0, b=10), dict(b=15, a=2), 3, seed=7)
    assert_allclose(design.to_numpy(), [0, 10] + [2, 5] * np.random.default_rng(7).random((3, 2)))


@cases("mcap")
def test_mcap_matches_pomp(inputs, outputs):
    x = np.array(inputs["parameter"], dtype=float)
    found = pp.mcap(inputs["logLik"], x, level=inputs["level"], span=inputs["span"], ngrid=inputs["Ngrid"])
    assert_allclose(vertices(x, inputs["span"]), outputs["loess_vertices"], rtol=1e-9)
    for name in ["mle", "ci", "delta", "se_stat", "se_mc", "se", "quadratic_max"]:
        assert_allclose(getattr(found, name), outputs[name], rtol=1e-9, err_msg=name)
    assert found.quadratic_coef == pytest.approx(outputs["quadratic_coef"], rel=1e-9)
    for curve in ["smoothed", "quadratic"]:
        assert_allclose(found.fit[curve][outputs["grid_index0"]], outputs[curve], rtol=1e-9)


@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, 1e-9)])
def test_mcap_does_not_depend_on_the_units(shift, scale):
    x = np.arange(1.0, 21)
    y = -((x - 9.3) ** 2) / 8 + np.random.default_rng(2).normal(0, 0.2, 20)
    plain, moved = pp.mcap(y, x), pp.mcap(y, shift + scale * x)
    assert_allclose((np.array(moved.ci) - shift) / scale, plain.ci, rtol=1e-7)
    assert moved.se_mc / scale == pytest.approx(plain.se_mc)


def test_mcap_reports_an_open_side():
    x = np.linspace(-1, 4, 21)
    with pytest.warns(pp.PompWarning, match="lower side of the interval is open"):
        found = pp.mcap(-(x**2) / 2, x)
    assert found.ci == (-np.inf, pytest.approx(1.96, abs=0.01))
    assert found.open_sides == ("lower",)
    assert "open" in repr(found)


@pytest.mark.parametrize("count", [4, 5, 7])
def test_mcap_of_few_points_is_finite_and_says_so(count):
    x = np.linspace(-4, 4, count)
    with pytest.warns(pp.PompWarning, match="too few"):
        found = pp.mcap(-(x**2) / 2, x)
    assert found.ci == pytest.approx((-1.96, 1.96), abs=0.01)
    assert found.se == pytest.approx(1)


def test_mcap_reports_gaps_and_upward_curves():
    x = np.linspace(-2, 2, 41)
    with pytest.warns(pp.PompWarning, match="gap"):
        pp.mcap(-5 * (x**2 - 1) ** 2, x, span=0.3)
    with pytest.warns(pp.PompWarning, match="does not curve down"):
        assert math.isnan(pp.mcap(np.exp(x), x).se)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pp.logmeanexp([]), "one or more"),
        (lambda: pp.logmeanexp([1, None]), r"x\[1\] is nan"),
        (lambda: pp.logmeanexp("12"), "array of numbers"),
        (lambda: pp.wquant([1, 2], [0, 0]), "all 0"),
        (lambda: pp.wquant([1, 2], [1, -1]), "negative"),
        (lambda: pp.wquant([1, 2], [1]), "one weight each"),
        (lambda: pp.wquant([1, 2], probs=[50]), "between 0 and 1"),
        (lambda: pp.sobol_design(dict(a=1), dict(a=0), 3), "'a' are reversed"),
        (lambda: pp.sobol_design(dict(a=0), dict(b=1), 3), "same parameters"),
        (lambda: pp.runif_design(dict(a=0), dict(a=np.inf), 3), "finite"),
        (lambda: pp.runif_design(dict(a=0), dict(a=1), 10**15), "would need.*limit"),
        (lambda: pp.slice_design(dict(beta=1), Beta=[1]), "Did you mean 'beta'"),
        (lambda: pp.profile_design(a=[1], lower=dict(a=0), upper=dict(a=1), nprof=1), "is profiled"),
        (lambda: pp.mcap([1, 2, 1], [1, 2, 3]), "at least 4"),
        (lambda: pp.mcap([1, 2, -np.inf, 1], range(4)), "finite"),
        (lambda: pp.mcap(range(9), range(9), span=3), "at most 1"),
        (lambda: pp.mcap(range(9), range(9), level=95), "below 1"),
        (lambda: pp.mcap(range(9), range(9), Ngrid=95), "Did you mean 'ngrid'"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((pp.PompError, TypeError), match=message):
        call()
