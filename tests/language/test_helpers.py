"""The spline bases, transforms and distribution helpers against pomp's figures."""

import contextlib
import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import BSpline

import pomprs as pp

CASES = json.loads((Path(__file__).parents[1] / "reference" / "language.json").read_bytes())["cases"]
# Where pomp's own answer is wrong.
CORRECTED = {
    "bspline_degree0": np.eye(4),
    "bspline_deriv3": [[-1, 3, -3, 1, 0]] * 2 + [[0, -1, 3, -3, 1]] * 2,
    "inv_log_barycentric_overflow": [1 / (1 + math.exp(-1)), 1 / (1 + math.e), 0],
}


def numbers(value):
    return (
        {name: numbers(item) for name, item in value.items()}
        if isinstance(value, dict)
        else np.array(value, float)
    )


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "function" in case])
def test_splines_and_transforms(name):
    case = CASES[name]
    (_, x), *options = case["inputs"].items()
    with pytest.warns(pp.PompWarning, match="from 0 to 1") if name == "logit" else contextlib.nullcontext():
        found = getattr(pp, case["function"])(numbers(x), **dict(options))
    if "names" in case["outputs"]:
        assert found.columns == [label.replace(".", "_") for label in case["outputs"]["names"]]
    np.testing.assert_allclose(
        found, CORRECTED.get(name, numbers(case["outputs"]["value"])), rtol=1e-9, atol=1e-14
    )


@pytest.mark.parametrize(("degree", "deriv"), [(1, 0), (2, 1), (3, 0), (5, 2)])
def test_bspline_basis_against_scipy(degree, deriv):
    x = np.random.default_rng(1).uniform(-1, 2, 50)
    knots = -1 + 3 / (8 - degree) * np.arange(-degree, 9)
    expected = BSpline(knots, np.eye(8), degree)(x, deriv)
    np.testing.assert_allclose(pp.bspline_basis(x, 8, degree, deriv, rg=(-1, 2)), expected, atol=1e-12)


def test_splines_on_odd_input():
    assert np.isnan(pp.bspline_basis([0, np.nan, 1], 4)[1]).all()
    with pytest.warns(pp.PompWarning, match="is given inf"):
        assert np.isnan(pp.periodic_bspline_basis([np.nan, np.inf], 4)).all()
    assert pp.periodic_bspline_basis([], 4).shape == (0, 4)
    with pytest.warns(pp.PompWarning, match="all zeros"):
        assert not pp.periodic_bspline_basis(0.3, 4, deriv=4).any()
    for options, message in [
        (dict(nbasis=3), "nbasis"),
        (dict(nbasis=4), "rg="),
        (dict(nbasis=4, rg=(0, 1), names=["a"]), "names"),
    ]:
        with pytest.raises(pp.ModelError, match=message):
            pp.bspline_basis(0.5, **options)


@pytest.mark.parametrize(
    "name", ["deulermultinom", "deulermultinom_tiny_rate", "dbetabinom", "dbetabinom_edges"]
)
def test_densities(name):
    inputs, outputs = CASES[name]["inputs"], CASES[name]["outputs"]
    if isinstance(inputs, dict):
        found = pp.dbetabinom(*numbers(inputs["x_size_prob_theta"]).T, log=True)
    else:
        found = [pp.deulermultinom(**numbers(arguments), log=True) for arguments in inputs]
    np.testing.assert_allclose(
        found, numbers(outputs.get("correct", outputs["log_density"])), rtol=1e-10, atol=1e-14
    )


def test_eulermultinom_means_and_certain_draws():
    case = CASES["eulermultinom_mean_and_edges"]
    for inputs, outputs in zip(map(numbers, case["inputs"]), case["outputs"], strict=True):
        np.testing.assert_allclose(pp.eeulermultinom(**inputs), numbers(outputs["expected"]), rtol=1e-12)
        if outputs["draw"] == ["NaN", "NaN"]:
            with pytest.raises(pp.NumericalError):
                pp.reulermultinom(1, **inputs, seed=1)
        elif outputs["draw"]:
            assert pp.reulermultinom(1, **inputs, seed=1).tolist() == [outputs["draw"]]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("reulermultinom", ["size", "rate", "dt"]),
        ("rgammawn", ["sigma", "dt"]),
        ("rbetabinom", ["size", "prob", "theta"]),
    ],
)
def test_sampler_moments(name, arguments):
    case = CASES["sampler_moments"]
    theirs, inputs = case["outputs"][name], {key: case["inputs"][key] for key in arguments}
    sample = getattr(pp, name)(theirs["runs"], **inputs, seed=1)
    assert (
        abs(sample.mean(0) - theirs["mean"]) < 4 * np.array(theirs["sd"]) * math.sqrt(2 / theirs["runs"])
    ).all()
    np.testing.assert_array_equal(sample, getattr(pp, name)(theirs["runs"], **inputs, seed=1))
