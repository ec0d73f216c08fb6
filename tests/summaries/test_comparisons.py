"""Probes, spectra and forecasts on simulations that are given, so that the answers are exact."""

import warnings

import numpy as np
import polars as pl
import pytest

import pomprs as pp
from pomprs import _core
from pomprs.algorithms.summaries.basic import ONE_THREAD
from support import assert_close, reference

CASES = reference("summaries")["cases"]


def cases(function):
    return [name for name, case in CASES.items() if case["function"] == function]


def replaying(data, sims, times=None, sim_times=None):
    """A model whose simulations are `sims`."""
    data = {name: np.array(x, dtype=float) for name, x in data.items()}
    times = (
        np.arange(1.0, len(next(iter(data.values()))) + 1) if times is None else np.array(times, dtype=float)
    )
    tables = {name: np.array([sim[name] for sim in sims], dtype=float) for name in data}

    def rmeasure(x, t):
        column = abs((times if sim_times is None else sim_times) - t).argmin()
        return {name: np.resize(table[:, column], len(x)) for name, table in tables.items()}

    return pp.Pomp(
        pl.DataFrame({"time": times} | data),
        times="time",
        t0=0,
        params=dict(x_0=0),
        rprocess=pp.onestep(lambda x: dict(x=x)),
        rmeasure=pp.vectorized(rmeasure),
    )


def probed(observed, simulated):
    model = replaying({"y": observed}, [{"y": row} for row in simulated])
    return pp.probe(model, probes={"p": pl.col("y")}, nsim=len(simulated))


@pytest.mark.parametrize("name", ["synth_light_tails", "synth_outliers", "synth_one_probe", "synth_scales"])
def test_synthetic_likelihood_is_pomps(name):
    result, expected = probed(*CASES[name]["inputs"].values()), CASES[name]["outputs"]
    assert_close(result.loglik, expected["synth_loglik"], 1e-10)
    assert_close(list(result.pvalues.values()), expected["pvals"], 1e-10)
    assert_close(list(result.quantiles.values()), expected["quantiles"], 1e-10)


def test_ties_count_in_both_tails():
    (observed, simulated), expected = CASES["synth_ties"]["inputs"].values(), CASES["synth_ties"]["outputs"]
    result, simulated = probed(observed, simulated), np.array(simulated)
    tail = np.minimum((simulated <= observed).sum(0), (simulated >= observed).sum(0))
    assert_close(list(result.pvalues.values()), np.minimum(1, 2 * (tail + 1) / 31), 1e-12)
    assert_close(list(result.quantiles.values()), expected["quantiles"], 1e-10)
    assert_close(result.loglik, expected["synth_loglik"], 1e-10)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_a_probes_unit_only_shifts_the_likelihood(unit):
    observed, simulated = map(np.array, CASES["synth_outliers"]["inputs"].values())
    expected = CASES["synth_outliers"]["outputs"]["synth_loglik"] - np.log(unit)
    assert_close(probed(observed * [unit, 1, 1], simulated * [unit, 1, 1]).loglik, expected, 1e-10)


def test_degenerate_probes_are_named():
    with pytest.raises(pp.NumericalError, match="'p1' is constant in the simulations, at 1"):
        probed(*CASES["synth_constant"]["inputs"].values())
    a, b, c = np.random.default_rng(1).normal(size=(3, 400))
    with pytest.raises(pp.NumericalError, match="'p4' is collinear with 'p1', 'p3' in"):
        probed([0] * 4, np.c_[a, b, 1e6 * c, 7 + a - c])
    with pytest.raises(pp.NumericalError, match="'p2' is constant in all but 1 outlying"):
        probed([0, 0], np.c_[a, a == a.max()])
    with pytest.raises(pp.NumericalError, match="'p2' is not finite in 1 of 400"):
        probed([0, 0], np.c_[a, np.where(b == b.max(), np.inf, b)])


def test_named_probes_and_their_objective_are_pomps():
    inputs, expected = CASES["probe_pipeline"]["inputs"], CASES["probe_pipeline"]["outputs"]
    model = replaying(inputs["data"], inputs["sims"])
    probes = dict(
        m=pp.probes.mean("a"), q=pp.probes.quantile("a", [0.2, 0.8]), r=pp.probes.acf("a", lags=[1])
    )
    result = pp.probe(model, probes=probes, nsim=20)
    assert list(result.observed) == result.simulated.columns == expected["names"]
    columns = result.summary()["observed", "quantile", "pvalue"].to_numpy().T
    assert_close(columns, [expected["datvals"], expected["quantiles"], expected["pvals"]], 1e-10)
    assert_close(result.loglik, expected["synth_loglik"], 1e-10)
    assert_close(pp.probe_objfun(model, probes=probes, nsim=20)([]), expected["objfun"], 1e-10)


def test_the_covariance_of_probes_is_centred():
    case = reference("chains")["cases"]["covmat_probed"]
    assert_close(pp.covmat(probed([5, 3], case["inputs"]["simvals"])), case["outputs"]["correct"], 1e-10)


@pytest.mark.parametrize("name", cases("spect"))
def test_spectra_are_pomps(name):
    inputs, expected = CASES[name]["inputs"], CASES[name]["outputs"]
    model = replaying(inputs["data"], inputs["sims"], inputs["times"])
    options = dict(kernel_width=inputs["kernel.width"], detrend=inputs["detrend"], nsim=len(inputs["sims"]))
    options["transform_data"] = np.log if "transform.data" in inputs else None
    result = pp.spect(model, **options)
    means = result.simulated.group_by("frequency", maintain_order=True).mean()
    assert_close(result.observed["frequency"], expected["freq"], 1e-10)
    for variable in inputs["data"]:
        assert_close(result.observed[variable], expected["datspec"][variable], 1e-10)
        assert_close(means[variable], expected["mean_simspec"][variable], 1e-10)
    assert result.pvalues == pytest.approx(expected["pvals"], abs=1e-10)
    by_frequency = dict(zip(result.frequencies, np.resize(inputs["weights"], len(means)), strict=True))
    for weights in (inputs["weights"], by_frequency.get):
        assert_close(pp.spect_objfun(model, weights=weights, **options)([]), expected["discrepancy"], 1e-10)


def forecast_error(name, *, unit=1, data=None, **changes):
    inputs = CASES[name]["inputs"]
    times, first, last = (unit * np.array(inputs[key], dtype=float) for key in ("times", "ti", "tf"))
    sim_times = np.linspace(first, last, len(inputs["sim"]["a"]))
    model = replaying(data or inputs["data"], [inputs["sim"]], times, sim_times)
    options = {key: inputs[key] for key in ("lags", "nrbf", "tensor") if key in inputs}
    options |= dict(period=unit * inputs["period"]) if "period" in inputs else {}
    options |= dict(transform_data=lambda y: np.log(y)) if "transform.data" in inputs else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*forecasts will be noisy")
        return pp.nlf_objfun(model, ti=float(first), tf=float(last), **options | changes)([])


@pytest.mark.parametrize("name", cases("nlf_objfun"))
def test_nonlinear_forecasts_are_pomps(name):
    assert_close(forecast_error(name, periodic=False), CASES[name]["outputs"]["objfun"], 1e-8)


def test_a_single_lag_and_a_gap_follow_the_definition():
    inputs = CASES["nlf_plain"]["inputs"]
    x, y = np.array(inputs["sim"]["a"]), np.array(inputs["data"]["a"])
    y[7] = np.nan
    knots = np.linspace(x.min() - 0.1 * np.ptp(x), x.max() + 0.1 * np.ptp(x), 4)
    fitted, scored = (np.exp(-0.5 * ((z[:-1, None] - knots) / (np.ptp(knots) / 4)) ** 2) for z in (x, y))
    b = np.linalg.lstsq(fitted, x[1:])[0]
    variance = np.var(x[1:] - fitted @ b, ddof=1)
    expected = np.nansum((y[1:] - scored @ b) ** 2 / variance + np.log(2 * np.pi * variance)) / 2
    for lags in (1, [1, 1]):
        assert_close(forecast_error("nlf_plain", lags=lags, data={"a": y}), expected, 1e-10)


@pytest.mark.parametrize("kind", ["additive", "tensor"])
def test_a_season_is_periodic_and_does_not_depend_on_the_unit_of_time(kind):
    inputs = CASES[f"nlf_seasonal_{kind}"]["inputs"]
    x, y = np.array(inputs["sim"]["a"]), np.array(inputs["data"]["a"])
    knots = np.linspace(x.min() - 0.1 * np.ptp(x), x.max() + 0.1 * np.ptp(x), 4)

    def design(z, times):
        bumps = np.exp(-0.5 * ((z[:, None] - knots) / (np.ptp(knots) / 4)) ** 2)
        lagged, turns = np.hstack([bumps[1:-1], bumps[:-2]]), times[2:, None] / inputs["period"]
        season = np.exp(-0.5 * (4 / np.pi * np.sin(np.pi * (turns - np.arange(4) / 4))) ** 2)
        return np.hstack([lagged * h[:, None] for h in season.T] if kind == "tensor" else [lagged, season])

    fitted = design(x, np.linspace(inputs["ti"], inputs["tf"], len(x)))
    b = np.linalg.lstsq(fitted, x[2:])[0]
    variance, errors = np.var(x[2:] - fitted @ b, ddof=1), y[2:] - design(y, np.array(inputs["times"])) @ b
    expected = np.sum(errors**2 / variance + np.log(2 * np.pi * variance)) / 2
    for unit in (1, 1 / 365):
        assert_close(forecast_error(f"nlf_seasonal_{kind}", unit=unit), expected, 1e-7)


@pytest.mark.parametrize("length", [3, 4, 5, 97, 255, 256, 257, 1009, 4095, 4097, 65_537, 100_003])
def test_the_fourier_transform_is_numpys_at_awkward_lengths(length):
    x = np.random.default_rng(length).normal(size=(1, length))
    spectrum = _core.Probe("spectrum", "identity", length, dict(kernel_width=1, degree=0))
    expected = np.abs(np.fft.rfft(x[0])[1:]) ** 2 / length
    assert_close(10 ** spectrum.evaluate(ONE_THREAD, x, x)[0], expected, 1e-12)


def test_fewer_phases_than_functions_still_give_least_squares():
    # With one phase, the seasonal functions are constants that change no forecast.
    assert_close(
        forecast_error("nlf_seasonal_tensor", period=1),
        forecast_error("nlf_seasonal_tensor", period=None),
        1e-7,
    )
