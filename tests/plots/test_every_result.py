"""Every kind of result, from a model with dates and awkward names, draws and displays properly."""

import datetime

import numpy as np
import pytest

import pomprs as pp
from pomprs import dist

TIME, SEEN = r"week $\nosuch$ <i>", r"_cost $\nosuch$ <i>"
PROBES = [pp.probes.mean(SEEN), pp.probes.sd(SEEN)]
QUICK = dict(particles=100, seed=1)
SEARCH = dict(iterations=8, reps=2, score_particles=500, **QUICK)
BOUNDS = dict(a=(0.2, 0.9), level=(-1, 1))


@pytest.fixture(scope="module")
def model():
    weeks = [datetime.date(2020, 1, 6) + datetime.timedelta(weeks=n) for n in range(30)]
    seen = np.sin(np.arange(30) / 2) + np.random.default_rng(1).normal(0, 0.5, 30)
    return pp.Pomp(
        {TIME: weeks, SEEN: seen},
        times=TIME,
        t0="2019-12-30",
        time_unit="weeks",
        rprocess=pp.discrete_time(lambda x, a: dict(x=dist.Normal(a * x, 0.5))),
        measure=lambda x, level: {SEEN: dist.Normal(level + x, 0.5)},
        params=dict(x_0=0, a=0.7, level=0),
        prior=dict(a=dist.Uniform(0, 1), level=dist.Normal(0, 1)),
        partrans=pp.parameter_trans(logit=["a"]),
    )


def fitted(model):
    return pp.fit(pp.hmm_objfun(model, pp.Grid(x=(-4, 4), cells=40), est=["a", "level"]), seed=1)


RESULTS = dict(
    pfilter=lambda m: pp.pfilter(m, keep=["filter_mean"], **QUICK),
    wpfilter=lambda m: pp.wpfilter(m, keep=["filter_quantiles"], **QUICK),
    kalman_filter=lambda m: pp.kalman_filter(m, A=0.7, Q=0.25, C=1, R=0.25),
    enkf=lambda m: pp.enkf(m, **QUICK),
    bsmc2=lambda m: pp.bsmc2(m, particles=1000, seed=1),
    mif2=lambda m: pp.mif2(m, iterations=10, rw_sd=dict(a=0.05, level=0.05), **QUICK),
    search=lambda m: pp.search(m, bounds=BOUNDS, starts=4, **SEARCH),
    profile=lambda m: pp.profile(m, "level", np.linspace(-1.5, 1.5, 9), est=["a"], **SEARCH),
    likelihood_slice=lambda m: pp.likelihood_slice(m, "a", [0.3, 0.6, 0.9], reps=2, **QUICK),
    mcap=lambda m: pp.mcap(-(np.linspace(-3, 3, 20) ** 2), np.linspace(-3, 3, 20)),
    pmcmc=lambda m: pp.pmcmc(m, iterations=50, warmup=50, chains=2, **QUICK),
    abc=lambda m: pp.abc(m, probes=PROBES, scale=[0.3, 0.2], epsilon=2, iterations=100, warmup=50, seed=1),
    probe=lambda m: pp.probe(m, probes=PROBES, nsim=100, seed=1),
    spect=lambda m: pp.spect(m, kernel_width=3, nsim=100, seed=1),
    hmm=lambda m: pp.hmm(m, pp.Grid(x=(-4, 4), cells=40)),
    fit=fitted,
    fit_profile=lambda m: fitted(m).profile("a"),
    sannbox=lambda m: pp.sannbox([1.0, 2.0], lambda x: x @ x, maxit=50, seed=1),
)


@pytest.mark.filterwarnings("ignore::pomprs.PompWarning")  # The runs are too short to converge.
@pytest.mark.parametrize("method", RESULTS)
def test_plot_and_display(model, method, monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: pytest.fail("show was called"))
    result = RESULTS[method](model)
    figure = result.plot()
    figure.draw_without_rendering()
    assert any(ax.get_xlabel() for ax in figure.axes)
    assert any(ax.get_ylabel() for ax in figure.axes)
    assert "<i>" not in result._repr_html_()
    assert len(repr(result)) < 300
