import pickle

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from scipy import stats

import pomprs as pp
from pomprs import dist, probes
from support import assert_close


@pytest.fixture(scope="module")
def ricker():
    return pp.examples.ricker()


def autoregression(length, seed):
    model = pp.Pomp(
        times=np.arange(1, length + 1),
        t0=0,
        params=dict(x_0=0, a=0.6, level=2, sd=1),
        rprocess=pp.discrete_time(lambda x, a, sd, rng: dict(x=a * x + rng.normal(0, sd))),
        measure=lambda x, level: dict(y=dist.Normal(level + x, 0.3)),
        partrans=pp.parameter_trans(log="sd", bounded=dict(a=(-1, 1))),
    )
    return model.replace(data=pp.simulate(model, seed=seed)["time", "y"], times="time")


def test_pvalues_are_uniform_under_the_true_model():
    model, found = autoregression(30, 0), []
    features = [probes.mean("y"), probes.acf("y", lags=1), probes.nlar("y", lags=1, powers=2)]
    for seed, data in enumerate(pp.simulate(model, nsim=200, seed=1).partition_by("sim")):
        model = model.replace(data=data["time", "y"])
        probed = pp.probe(model, probes=features, nsim=99, seed=seed + 2).pvalues
        found.append([*probed.values(), pp.spect(model, kernel_width=2, nsim=99, seed=seed + 2).pvalues["y"]])
    for pvalues in np.transpose(found):
        assert stats.chisquare(np.histogram(pvalues - 1e-9, bins=5, range=(0, 1))[0]).pvalue > 1e-3


def test_all_forms_of_probe_agree_and_see_the_datas_gaps(ricker):
    model = ricker.replace(data=ricker.data.with_columns(y=pl.when(pl.col("time") % 3 > 0).then("y")))
    seen = []

    def record(frame):
        seen.append(frame)
        return frame["y"].sum()

    pp.probe(model, probes=record, nsim=60, seed=1, copy_gaps=False)
    sims = seen[1:]
    assert (len(sims), pl.concat(sims)["y"].null_count()) == (60, 0)
    forms = [
        probes.sd("y", transform=np.sqrt),
        probes.sd("y", transform=lambda y: y**0.5),
        pl.col("y").sqrt().std(),
        lambda frame: frame["y"].sqrt().std(),
    ]
    for copy_gaps, kept in [(True, pl.col("time") % 3 > 0), (False, True)]:
        expected = [sim.filter(kept)["y"].sqrt().std() for sim in sims]
        for form in forms:
            result = pp.probe(model, probes={"s": form}, nsim=60, seed=1, copy_gaps=copy_gaps)
            assert_close(result.simulated["s"], expected, 1e-12)
            assert_close(result.observed["s"], model.data["y"].sqrt().std(), 1e-12)


def test_a_transform_sees_one_series_at_a_time(ricker):
    forms = [probes.mean("y", transform=lambda y: y / y.max()), (pl.col("y") / pl.col("y").max()).mean()]
    assert_close(*(pp.probe(ricker, probes=form, nsim=20, seed=1).simulated for form in forms), 1e-12)


def test_names_are_distinct():
    def ends(frame):
        return dict(first=frame["y1"][0], last=frame["y1"][-1])

    features = [
        probes.mean("y1"),
        probes.mean("y2"),
        probes.sd("y1"),
        probes.sd("y1", transform=np.abs),
        ends,
    ]
    result = pp.probe(pp.examples.ou2(), probes=[*features, pl.col("y2").head(2)], nsim=30, seed=1)
    assert list(result.pvalues) == ["y1.mean", "y2.mean", "sd", "sd_2", "first", "last", "y21", "y22"]


def test_results_depend_on_the_seed_alone_and_can_be_kept(ricker, tmp_path):
    features = [probes.acf("y", lags=[0, 1]), probes.marginal("y", ref=ricker.data, transform=np.sqrt)]
    for run in (
        lambda **options: pp.probe(ricker, probes=features, nsim=700, **options),
        lambda **options: pp.spect(ricker, kernel_width=3, nsim=700, transform_data=np.sqrt, **options),
    ):
        result = run(threads=1)
        pp.save(run(seed=result.seed, threads=3), tmp_path / "result.pomp")
        again = pp.load(tmp_path / "result.pomp")
        assert again.simulated.equals(result.simulated)
        assert repr(again) == repr(result)
        assert all(ax.get_xlabel() and ax.get_ylabel() for ax in again.plot().axes)
    plt.close("all")


OBJECTIVES = {
    "probe": lambda model, **options: pp.probe_objfun(
        model, probes=probes.acf("y", lags=[0, 1]), nsim=100, **options
    ),
    "spect": lambda model, **options: pp.spect_objfun(model, kernel_width=8, nsim=100, **options),
    "nlf": lambda model, **options: pp.nlf_objfun(model, lags=1, ti=20, tf=1500, **options),
}


@pytest.mark.parametrize("kind", OBJECTIVES)
def test_fit_recovers_parameters_and_gives_no_standard_errors(kind):
    model = autoregression(400, 3)
    objective = OBJECTIVES[kind](model, est=["a", "sd"], params=dict(a=0.1, sd=2), seed=1)
    assert objective(objective.x0) == pickle.loads(pickle.dumps(objective))(objective.x0)
    fit = pp.fit(objective, seed=1)
    # Four standard errors of the estimates from a series that is seen exactly.
    assert fit.params["a"] == pytest.approx(0.6, abs=4 * np.sqrt((1 - 0.6**2) / 400))
    assert fit.params["sd"] == pytest.approx(1, abs=4 / np.sqrt(800))
    with pytest.raises(pp.PompError):
        _ = fit.se


def test_the_objective_is_minus_the_likelihood_of_probe(ricker):
    options = dict(probes=probes.acf("y", lags=[0, 1]), nsim=100, seed=4)
    objective = pp.probe_objfun(ricker, est=["r"], **options)
    moved = objective.x0 - 0.1
    assert objective(moved) == -pp.probe(ricker, params=objective.params_at(moved), **options).loglik


@pytest.mark.parametrize("kind", OBJECTIVES)
def test_simulations_that_fail_give_the_fail_value(ricker, kind):
    extinct = [-200.0]
    assert OBJECTIVES[kind](ricker, est=["phi"], seed=1)(extinct) == np.inf
    assert OBJECTIVES[kind](ricker, est=["phi"], seed=1, fail_value=1e6)(extinct) == 1e6
    with pytest.raises(pp.NumericalError, match="constant"):
        OBJECTIVES[kind](ricker, params=dict(phi=0))


def uneven(model):
    return model.replace(data=model.data.filter(pl.col("time") != 7))


def gappy(model):
    return model.replace(data=model.data.with_columns(y=pl.when(pl.col("time") != 7).then("y")))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda m: pp.probe(m, probes=probes.acf("y", lags=[0, 1]), nsim=2),
            "too few simulations .* at least 3",
        ),
        (
            lambda m: pp.probe(m, probes={"big": pl.col("y").filter(pl.col("y") > 99)}),
            "'big' varies in length",
        ),
        (lambda m: pp.probe(m, probes={"big": lambda d: d["y"].unique()}, nsim=99), "'big' varies in length"),
        (lambda m: pp.probe(m, probes={"logs": probes.mean("y", transform=np.log)}), "'logs' is not finite"),
        (lambda m: pp.probe(m, probes={"far": probes.acf("y", lags=51)}), r"'far.acf\[51\]' is not finite"),
        (lambda m: pp.probe(m, probes={"n": pl.len()}), "'n' is constant"),
        (lambda m: pp.probe(m, probes=[probes.var("y"), probes.acf("y", lags=0)]), "collinear with 'var'"),
        (lambda m: pp.probe(m, probes=[probes.mean("N")]), "'N', which is not an observable"),
        (lambda m: pp.probe(m, probes=[pl.col("z").sum()]), "'z' cannot be computed"),
        (lambda m: pp.probe(m, probes=[]), "probes is empty"),
        (lambda m: pp.probe(m, probes=probes.mean("y"), nsim=1e15), "GB"),
        (lambda m: pp.probe(m.replace(data=None), probes=probes.mean("y")), "needs data"),
        (lambda m: pp.probe(uneven(m), probes=probes.period("y", 1)), "evenly spaced .* after time = 6 is 2"),
        (lambda m: pp.spect(uneven(m), kernel_width=2), "evenly spaced"),
        (lambda m: pp.spect(gappy(m), kernel_width=2), "'y' is missing or infinite at time = 7"),
        (lambda m: pp.spect(m, kernel_width=26), "too wide"),
        (lambda m: pp.spect(m, kernel_width=2, nsim=1), "too few simulations"),
        (lambda m: pp.spect_objfun(m, kernel_width=2, weights=[1, 2]), "each of the 25 frequencies"),
        (lambda m: pp.nlf_objfun(uneven(m), lags=1, ti=9, tf=999), "evenly spaced"),
        (lambda m: pp.nlf_objfun(m, lags=51, ti=9, tf=999), "only 51 rows"),
        (lambda m: pp.nlf_objfun(m, lags=1, ti=9, tf=30), "too few"),
        (lambda m: pp.nlf_objfun(m, lags=1, ti=9, tf=5), "ti < tf"),
        (lambda m: pp.nlf_objfun(m, lags=1, ti=9, tf=1e15), "GB"),
        (
            lambda m: pp.nlf_objfun(m, lags=1, ti=9, tf=999, transform_data=np.log),
            "-inf after transform_data",
        ),
    ],
)
def test_what_cannot_work_is_refused(ricker, attempt, message):
    with pytest.raises(pp.PompError, match=message):
        attempt(ricker)


def test_a_short_simulation_draws_a_warning(ricker):
    with pytest.warns(pp.PompWarning, match="Raise tf, for 120 or more"):
        pp.nlf_objfun(ricker, lags=1, ti=9, tf=99, seed=1)
