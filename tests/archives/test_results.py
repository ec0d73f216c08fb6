"""Every kind of model and result survives `save` and `load`."""

import inspect

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import pomprs as pp
from pomprs import dist
from pomprs.algorithms.result import Result
from pomprs.workflow.archive import records
from pomprs.workflow.archive.fingerprint import fingerprint

pytestmark = pytest.mark.filterwarnings("ignore::pomprs.PompWarning")


def assert_survives(thing, path):
    pp.save(thing, path)
    back = pp.load(path)
    assert (type(back), repr(back), fingerprint(back)) == (type(thing), repr(thing), fingerprint(thing))
    return back


def every_result():
    model = pp.examples.gompertz().window(end=20).replace(prior=dict(tau=dist.Uniform(0.05, 0.5)))
    quick, values = dict(particles=30, seed=1), np.linspace(0.05, 0.3, 8)
    probes = [pp.probes.mean("Y"), pp.probes.acf("Y", lags=[1])]
    hidden = model.replace(rprocess=pp.discrete_time(lambda X, sigma: dict(X=dist.Normal(X, sigma))))
    fit = pp.fit(pp.traj_objfun(model, est=["tau"]))
    return [
        pp.pfilter(model, keep=["filter_mean"], **quick),
        pp.wpfilter(model, **quick),
        pp.enkf(model, **quick),
        pp.kalman_filter(model, x0={"X": 1}, A=1, Q=1, C=1, R=1),
        pp.bsmc2(model, **quick),
        pp.mif2(model, rw_sd=["r", "X_0"], iterations=2, **quick),
        pp.search(model, bounds=dict(r=(0.1, 1)), starts=2, iterations=2, **quick),
        pp.profile(model, "tau", values, est=[], **quick),
        pp.likelihood_slice(model, "tau", values, **quick),
        pp.mcap(-(values**2), values),
        pp.pmcmc(model, iterations=10, warmup=10, chains=2, **quick),
        pp.abc(model, probes=probes, iterations=10, warmup=10, chains=2, seed=1),
        pp.probe(model, probes=probes, nsim=20, seed=1),
        pp.spect(model, kernel_width=3, nsim=20, seed=1),
        pp.hmm(hidden, pp.Grid(X=(0.2, 3), cells=30)),
        fit,
        fit.profile("tau"),
        pp.sannbox([0.0], lambda x: (x[0] - 2) ** 2, maxit=5, seed=1),
        pp.early_growth([1, 2, 3, 4], [5, 9, 22, 40], gamma=1),
    ]


def test_every_kind_of_result(tmp_path):
    results = every_result()
    for result in results:
        back = assert_survives(result, tmp_path / "result.pomp")
        assert_frame_equal(back.to_polars(), result.to_polars(), check_exact=True)
    kinds = [kind for classes in records.known_classes().values() for kind in classes]
    concrete = {kind for kind in kinds if issubclass(kind, Result) and not inspect.isabstract(kind)}
    assert [kind for kind in concrete if not any(isinstance(result, kind) for result in results)] == []


def dated():
    days = pl.date_range(pl.date(2020, 1, 1), pl.date(2020, 1, 5), eager=True)
    return pp.Pomp(
        pl.DataFrame({"day": days, "y": [1, None, 3, 2, 5]}),
        times="day",
        t0=days[0],
        time_unit="days",
        rprocess=pp.discrete_time(pp.csnippet("x = rpois(r * x);")),
        measure=lambda x: dict(y=dist.Poisson(x)),
        statenames=["x"],
        params=dict(x_0=3, r=1.2),
    )


@pytest.mark.parametrize("build", [pp.examples.sir, pp.examples.sir2, pp.examples.ou2, dated])
def test_models_simulate_as_before(build, tmp_path):
    model = build()
    back, times = assert_survives(model, tmp_path / "model.pomp"), model.data[:2].to_series()
    expected = pp.simulate(model, times=times, seed=1)
    assert_frame_equal(pp.simulate(back, times=times, seed=1), expected, check_exact=True)
