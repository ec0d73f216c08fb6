"""The examples' options, and the parts of them that pomp's figures do not reach."""

import runpy
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import interpolate, stats

import pomprs as pp
from pomprs import examples
from pomprs.datasets import _files
from pomprs.examples._common import natural_spline
from support import assert_mean

OWN_DATA = {
    "blowflies1": dict(time=[16, 18], y=[300, 200]),
    "blowflies2": dict(time=[16, 18], y=[300, 200]),
    "dacca": dict(time=[1891 + 1 / 12, 1891 + 2 / 12], cholera_deaths=[2000, 1000]),
    "ebola": dict(time=[29, 60], cases=[3, 8], deaths=[2, 5]),
    "flu": dict(time=[1, 2], in_bed=[1, 3]),
    "gompertz": dict(time=[1, 2], Y=[1.1, 0.9]),
    "ou2": dict(time=[1, 2], y1=[0.0, None], y2=[4.0, 5.0]),
    "ricker": dict(time=[0, 1], y=[70, 3]),
    "rw2": dict(time=[0.5, 4], y1=[0.0, 1.0], y2=[1.0, 2.0]),
    "sir": dict(time=[1 / 52, 2 / 52], reports=[600, 700]),
    "sir2": dict(time=[1 / 12, 2 / 12], reports=[12, 9]),
    "verhulst": dict(time=[0.1, 0.2], N=[9000.0, 11000.0]),
}


@pytest.fixture
def no_files(monkeypatch):
    monkeypatch.setattr(_files, "FILES", {})


@pytest.mark.parametrize("name", OWN_DATA)
def test_own_data_and_params_need_no_files(no_files, name):
    build, data = getattr(examples, name), pl.DataFrame(OWN_DATA[name])
    defaults = build(data=data).params
    first = next(iter(defaults))
    model = build(data=data.lazy(), params={first: defaults[first] + 0.1})
    assert model.data.equals(data)
    assert model.params == defaults | {first: defaults[first] + 0.1}
    assert np.isfinite(pp.pfilter(model, particles=100, seed=1).loglik)
    with pytest.raises(pp.ModelError, match="nosuch"):
        build(data=data, params=dict(nosuch=1))


@pytest.mark.parametrize("name", ["gompertz", "ou2", "rw2", "verhulst", "sir", "sir2"])
def test_simulated_data_follow_the_seed(no_files, name):
    build, options = getattr(examples, name), dict(times=2000 + np.arange(1, 7) / 12, t0=2000)
    assert build(**options).data.equals(build(**options).data)
    assert not build(**options).data.equals(build(**options, seed=2).data)
    with pytest.raises(pp.ModelError, match="not both"):
        build(data=OWN_DATA[name], times=[1, 2])


def test_data_are_simulated_at_the_parameters_given():
    model = examples.gompertz(params=dict(K=50, X_0=50, sigma=0, tau=0.2))
    assert_mean(np.log(model.data["Y"]), np.log(50))


def test_the_densities_of_ou2_and_rw2():
    moved = dict(x1=[1.0, 2.5], x2=[-1.0, 0.5])
    factor, mean = np.array([[3, 0], [-0.5, 2]]), np.array([[0.8, 0.3], [-0.5, 0.9]]) @ [1, -1]
    expected = stats.multivariate_normal(mean, factor @ factor.T).logpdf([2.5, 0.5])
    assert pp.workhorses.dprocess(examples.ou2(), moved, times=[1, 2]) == pytest.approx([expected])
    with pytest.raises(pp.NumericalError):
        pp.workhorses.dprocess(examples.ou2(), moved, times=[1, 3])

    expected = stats.norm([1, -1], [2, 6]).logpdf([2.5, 0.5]).sum()
    assert pp.workhorses.dprocess(examples.rw2(), moved, times=[1, 5]) == pytest.approx([expected])


@pytest.mark.parametrize(("stages", "timestep"), [(1, 0.5), (5, 0.25)])
def test_ebola_stays_have_the_means_asked_for(stages, timestep):
    model = examples.ebola(
        "LBR", data=OWN_DATA["ebola"], stages=stages, timestep=timestep, R0=0, incubation_period=6
    )
    start = dict.fromkeys(model.state_names, 0) | dict(E1=np.ones(4000))
    path = pp.workhorses.rprocess(model, start, times=np.arange(1, 150 / timestep) * timestep, seed=1)
    stays = path.group_by("sim").agg(
        exposed=(pl.col("I") + pl.col("R") == 0).sum() + 1, ill=pl.col("I").sum()
    )
    assert_mean(stays.select("exposed", "ill").to_numpy() * timestep, [6, 7])
    assert (model.params["R0"], model.params["N"]) == (0, 4092310)


def test_a_negative_dacca_path_is_marked_and_unobserved():
    model = examples.dacca(data=OWN_DATA["dacca"], params=dict(sd_beta=100))
    paths = pp.simulate(model, nsim=200, seed=1)
    assert 0 < paths["cholera_deaths"].null_count() < paths.height
    assert (paths["cholera_deaths"].is_null() == (paths["count"] > 0)).all()
    assert paths.select("S", "I", "Y", "R1", "R2", "R3").to_numpy().min() >= 0
    marked = paths.filter(pl.col("count") > 0).drop("cholera_deaths")
    assert pp.workhorses.dmeasure(model, marked) == pytest.approx(np.log(1e-18))


def test_dacca_has_a_seasonal_function_for_each_coefficient():
    # The functions sum to 1, so equal coefficients give one model however many there are.
    few, many = (examples.dacca(data=OWN_DATA["dacca"], logbeta=[3] * n, logomega=[-3] * n) for n in (4, 9))
    assert "logomega9" in many.params
    np.testing.assert_allclose(pp.simulate(few, seed=1).to_numpy(), pp.simulate(many, seed=1).to_numpy())


def test_a_small_town_has_a_finite_likelihood(data_dir):
    model = examples.measles("Dalton in Furness").window(end=1952)
    assert np.isfinite(pp.pfilter(model, particles=20, seed=1).loglik)


def test_measles_checks_its_town_and_counts(data_dir):
    with pytest.raises(pp.ModelError, match="Did you mean 'Bristol'"):
        examples.measles("bristol")
    with pytest.raises(pp.DataError, match="row 1"):
        examples.measles(data=dict(time=[1950.02, 1950.04], cases=[3, 2.5]))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("ebola", dict(country="Guinea"), "'GIN', 'LBR', 'SLE'"),
        ("ebola", dict(timestep=4), "shorter timestep"),
        ("ebola", dict(stages=0), "stages must be"),
        ("dacca", dict(logbeta=[1, 2, 3]), "same number"),
        ("sir", dict(times=[]), "no times"),
        ("sir", dict(times=[1.6e12]), "times in years"),
        ("sir", dict(data=dict(week=[1], reports=[1])), "'time' is not a column"),
    ],
)
def test_bad_options_are_explained(no_files, name, options, message):
    with pytest.raises(pp.PompError, match=message):
        getattr(examples, name)(**options)


def test_natural_spline_is_scipys_and_then_straight():
    rng = np.random.default_rng(1)
    x, y = np.cumsum(rng.uniform(0.5, 2, 9)), rng.normal(size=9)
    spline, inside = interpolate.CubicSpline(x, y, bc_type="natural"), np.linspace(x[0], x[-1], 50)
    np.testing.assert_allclose(natural_spline(x, y, inside), [spline(inside), spline(inside, 1)], atol=1e-12)
    beyond, _ = natural_spline(x, y, x[[0, -1]] + [-2, 3])
    np.testing.assert_allclose(beyond, y[[0, -1]] + [-2, 3] * spline(x[[0, -1]], 1))


def test_the_age_structured_example_ages_and_vaccinates():
    script = Path(__file__).parents[2] / "examples" / "age_structured.py"
    assert len(script.read_text().splitlines()) < 50
    model = runpy.run_path(str(script))["model"]
    assert len(model.state_names) == 5 * 16

    paths = pp.simulate(model, nsim=50, times=[4.2, 4.21], params=dict(q=0), seed=1)
    before, after = (paths.filter(time=time) for time in (4.2, 4.21))
    assert_mean(after["S[10+]"] / before["S[10+]"], 0.1)
    assert after["S[15+]"].equals(before["S[15+]"])
    assert_mean(sum(before[f"{state}[40+]"] for state in "SEIR"), 100_000)
    assert_mean(before["S[0+]"], 50_000 * 0.8**4 + 20_000 * sum(0.8**year for year in range(4)))
