"""Bad input to searches, profiles, designs and archives."""

import threading

import numpy as np
import polars as pl
import pytest

import pomprs as pp
from hostility import HUGE, Trial, assert_interruptible, assert_refused_for_size, survives
from pomprs import dist

COVERED = {
    *("mif2", "Mif2Result", "loglik", "likelihood_slice", "SliceResult", "search", "SearchResult"),
    *("profile", "ProfileResult", "mcap", "McapResult", "logmeanexp", "wquant"),
    *("sobol_design", "runif_design", "slice_design", "profile_design", "save", "load", "bake"),
}

VALUES = [-2.0, -1.0, 0.0, 1.0, 2.0, 3.0]
LOW, HIGH = dict(a=0.0, b=1.0), dict(a=1.0, b=2.0)
WHERE = dict(seed=1, threads=1, executor=None, checkpoint=None, progress=False)
# None asks for the defaults, which are slow and no test of a guard.
LONG = dict(particles=["None"], iterations=["None"], score_particles=["None"], threads=HUGE)


def build(y=(0.5, 1.5)):
    return pp.Pomp(
        pl.DataFrame({"time": range(1, len(y) + 1), "y": pl.Series(y, dtype=float)}),
        times="time",
        t0=0,
        rinit=lambda: dict(x=0),
        rprocess=pp.discrete_time(lambda rng: dict(x=rng.normal(0, 0.1))),
        measure=lambda x, mu, sd: dict(y=dist.Normal(mu + x, sd)),
        params=dict(mu=1, sd=1),
        partrans=pp.parameter_trans(log=["sd"]),
    )


@pytest.fixture(scope="module")
def model():
    return build()


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_mif2(model):
    options = dict(rw_sd={"mu": 0.1}, particles=4, iterations=1, cooling=0.5, cooling_type="geometric")
    survives(pp.mif2, model, params=dict(sd=1), seed=1, checkpoint=None, progress=False, **options)
    survives(pp.mif2(model, seed=1, **options).resume, threads=1, **options)


def test_loglik_and_slices(model):
    trial, options = Trial(skip=dict(threads=HUGE)), dict(particles=4, reps=2)
    trial.survives(pp.loglik, model, params=dict(mu=1), **options, **WHERE)
    trial.survives(pp.likelihood_slice, model, "mu", [1.0], seed=1, **options)


def test_search(model):
    options = dict(starts=1, particles=4, iterations=1, rw_sd={"mu": 0.1}, reps=2, score_particles=4)
    Trial(skip=LONG).survives(pp.search, model, bounds=dict(mu=(0, 1)), params=dict(sd=1), **options, **WHERE)
    survives(lambda low, high: pp.search(model, bounds=dict(mu=(low, high)), seed=1, **options), 0, 1)


def test_profile(model):
    options = dict(est=[], bounds=None, starts=1, level=0.95, span=0.75)
    quick = dict(particles=4, iterations=1, reps=2, seed=1, threads=1)
    survives(lambda *args, **more: pp.profile(*args, **more, **quick), model, "mu", VALUES, **options)


@pytest.mark.filterwarnings("ignore::pomprs.PompWarning")
@pytest.mark.parametrize("y", [[1.0], [None, None], [1e300, 1.0]])
def test_scant_or_impossible_data(y):
    model, quick = build(y), dict(particles=4, seed=1, threads=1)
    for call in [
        lambda: pp.loglik(model, **quick),
        lambda: pp.mif2(model, rw_sd=["mu"], iterations=2, **quick),
        lambda: pp.search(model, bounds=dict(mu=(0, 1)), starts=2, iterations=4, reps=2, **quick),
        lambda: pp.profile(model, "mu", VALUES, est=["sd"], iterations=1, reps=2, **quick),
    ]:
        assert Trial().complaint(call) is None


def test_averages_and_mcap():
    Trial(nan_ok=["result.1"]).survives(pp.logmeanexp, [1.0, 2.0], se=True, ess=True)
    survives(pp.wquant, [1.0, 2.0], weights=[1.0, 2.0], probs=[0.5, 1])
    x = np.linspace(-4, 4, 12)
    survives(pp.mcap, (-(x**2)).tolist(), x.tolist(), level=0.95, span=0.75, ngrid=20)


def test_designs():
    survives(pp.sobol_design, LOW, HIGH, 2)
    survives(pp.runif_design, LOW, HIGH, 2, seed=1)
    survives(pp.slice_design, LOW, a=[1.0, 2.0])
    survives(pp.slice_design, LOW, dict(a=[1.0]))
    survives(pp.profile_design, c=[1.0, 2.0], lower=LOW, upper=HIGH, nprof=2, type="runif", seed=1)


def test_archives():
    as_given = Trial(nan_ok=True)
    as_given.survives(pp.save, [1.0], "kept.pomp")
    pp.save(1, "kept.pomp")
    as_given.survives(pp.load, "kept.pomp", callbacks={"f": abs}, max_bytes=1e6)
    as_given.survives(pp.bake, "baked.pomp", lambda: 1, depends_on=1, callbacks=None)


def test_requests_that_cannot_fit():
    assert_refused_for_size(
        "m, box, values = pp.examples.flu(), dict(beta=(1, 5)), [1, 2, 3, 4]",
        "pp.mif2(m, rw_sd=['beta'], particles=10**9)",
        "pp.mif2(m, rw_sd=['beta'], iterations=10**9)",
        "pp.loglik(m, particles=10**9)",
        "pp.loglik(m, reps=10**9)",
        "pp.search(m, bounds=box, starts=10**9)",
        "pp.search(m, bounds=box, score_particles=10**9)",
        "pp.search(m, bounds=box, reps=10**9)",
        "pp.search(m, bounds=box, iterations=10**9)",
        "pp.search(m, bounds=box, particles=10**7, threads=1)",
        "pp.search(m, bounds=box, particles=10**6, starts=100, threads=100)",
        "pp.profile(m, 'beta', values, est=['rho'], starts=10**5)",
        "pp.sobol_design(dict(a=0), dict(a=1), 10**9)",
        "pp.profile_design(a=range(10**5), b=range(10**4), lower={}, upper={}, nprof=1)",
    )


@pytest.mark.parametrize("method", ["mif2", "search", "profile", "loglik", "likelihood_slice"])
def test_ctrl_c(method):
    flu, values = pp.examples.flu(), np.linspace(2, 5, 15)
    arguments, options = dict(
        mif2=((), dict(rw_sd=["beta"], iterations=10**5)),
        search=((), dict(bounds=dict(beta=(1, 5)), iterations=10**5)),
        profile=(("beta", values), dict(est=["rho"], iterations=10**5)),
        loglik=((), dict(reps=10**4)),
        likelihood_slice=(("beta", values), dict(reps=10**3)),
    )[method]
    stop = assert_interruptible(lambda: getattr(pp, method)(flu, *arguments, particles=10**5, **options))
    assert hasattr(stop, "partial")
    for thread in threading.enumerate():
        if thread.name.startswith("pomprs"):
            thread.join(timeout=60)
            assert not thread.is_alive()
