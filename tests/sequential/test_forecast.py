import datetime

import numpy as np
import polars as pl
import pytest

import pomprs as pp
from gaussian_models import (
    DATA,
    GAPPY,
    SYSTEM,
    a11_posterior,
    assert_exact,
    assert_mean_is,
    data_only,
    plane,
    statsmodels_smoother,
    table,
    with_a11,
)
from pomprs import dist

AHEAD = [9, 11]
PRIOR = dict(a11=dist.Uniform(0, 1))


def exact_moments(system, y=GAPPY):
    """The means and mean squares of x1, x2, y1 and y2 at the times `AHEAD`."""
    found = statsmodels_smoother(np.vstack([y, np.full((3, 2), np.nan)]), **system)
    rows, both = np.subtract(AHEAD, 1), np.vstack([np.eye(2), system["C"]])
    mean = found.predicted_state.T[rows] @ both.T
    variance = np.einsum("ij,tjk,ik->ti", both, found.predicted_state_cov.T[rows], both)
    return np.array([mean, mean**2 + variance + [0, 0, *np.diag(system["R"])]])


def moments(frame):
    x = frame.select("x1", "x2", "y1", "y2").to_numpy().reshape(-1, len(AHEAD), 4)
    return [x.mean(axis=0), (x**2).mean(axis=0)]


SOURCES = {
    "model": lambda model, seed: model,
    "pfilter": lambda model, seed: pp.pfilter(model, particles=10, seed=seed),
    "enkf": lambda model, seed: pp.enkf(model, particles=3000, seed=seed),
    "eakf": lambda model, seed: pp.eakf(model, particles=1500, seed=seed),
    "kalman_filter": lambda model, seed: pp.kalman_filter(model, **SYSTEM),
}


@pytest.mark.parametrize("source", SOURCES)
def test_forecasts_have_the_exact_moments(source):
    model = plane(GAPPY)
    runs = [
        pp.forecast(SOURCES[source](model, seed), times=AHEAD, nsim=2000, seed=seed) for seed in range(40)
    ]
    assert runs[0].columns == ["sim", "time", "x1", "x2", "y1", "y2"]
    assert runs[0]["time"].to_list() == AHEAD * 2000
    assert_mean_is([moments(run) for run in runs], exact_moments(SYSTEM))


@pytest.mark.parametrize("particles", [None, 500], ids=["its own states", "filtered again"])
def test_a_posterior_is_averaged_over(particles):
    grid, mass, _ = a11_posterior(GAPPY)
    model = plane(GAPPY, prior=PRIOR)
    fits = [pp.bsmc2(model, particles=5000, smooth=0.02, seed=seed) for seed in range(40)]
    runs = [pp.forecast(fit, times=AHEAD, particles=particles, param_draws=50, seed=fit.seed) for fit in fits]
    assert_mean_is(
        [moments(run) for run in runs], np.tensordot(mass, [exact_moments(with_a11(a)) for a in grid], 1)
    )
    assert_mean_is([run["a11"].mean() for run in runs], mass @ grid)


def test_a_chains_draws_are_averaged_over():
    chain = pp.pmcmc(plane(GAPPY, prior=PRIOR), particles=200, iterations=1500, seed=1)
    counts, edges = np.histogram(chain.draws["a11"], 100, (0, 1))
    exact = np.tensordot(counts / counts.sum(), [exact_moments(with_a11(a + 0.005)) for a in edges[:-1]], 1)
    runs = [pp.forecast(chain, times=AHEAD, param_draws=25, seed=seed) for seed in range(40)]
    assert_mean_is([moments(run) for run in runs], exact)


def test_a_fitted_skeleton_is_continued_with_the_fits_covariance():
    # A line through the origin, for which the slope's standard error is known.
    model = pp.Pomp(
        {"time": [1, 2, 3], "y": [2.2, 3.9, 6.1]},
        times="time",
        t0=0,
        params=dict(x_0=0, slope=1),
        rprocess=pp.discrete_time(lambda x, slope, rng: dict(x=x + rng.normal(slope, 9))),
        skeleton=pp.discrete_map(lambda x, slope: dict(x=x + slope)),
        measure=lambda x: dict(y=dist.Normal(x, 0.5)),
    )
    fit = pp.fit(pp.traj_objfun(model, est=["slope"]))
    frame = pp.forecast(fit, times=[10], nsim=4000, param_draws=4000, seed=1)
    error = frame["y"].to_numpy() - 10 * 28.3 / 14
    assert_mean_is(np.transpose([error, error**2]), [0, 100 * 0.25 / 14 + 0.25])
    assert_exact(frame["x"], 10 * frame["slope"])


def test_each_path_keeps_the_parameters_that_filtered_it():
    model = plane(rinit=lambda a11: dict(x1=a11, x2=0), step=lambda x2, a11: dict(x2=a11))
    frame = pp.forecast(model, times=[9], nsim=17, params=pl.DataFrame({"a11": [1.0, 2, 3, 4, 5]}), seed=1)
    assert frame["x1"].to_list() == frame["x2"].to_list() == frame["a11"].to_list()
    assert frame["a11"].value_counts()["count"].max() == 4


def test_params_override_a_fits_draws():
    fit = pp.bsmc2(plane(GAPPY, prior=PRIOR), particles=500, seed=1)
    fixed, plain = (
        pp.forecast(source, times=AHEAD, params=dict(a11=0.2), seed=1) for source in [fit, fit.model]
    )
    assert fixed.equals(plain)


# A few of the data sets are hard for bsmc2, which says so. They count like the rest.
@pytest.mark.filterwarnings("ignore:The effective sample size fell")
@pytest.mark.parametrize("learn", [False, True], ids=["known parameter", "posterior"])
def test_90_percent_intervals_cover_90_percent_of_futures(learn):
    base = plane(np.zeros((11, 2)), prior=PRIOR, partrans=pp.parameter_trans(logit=["a11"]))
    rng, covered = np.random.default_rng(1), []
    truths = pp.simulate(
        base, params=pl.DataFrame({"a11": rng.random(400) if learn else [0.7] * 400}), seed=1
    )
    for seed, truth in enumerate(truths["x1", "x2", "y1", "y2"].to_numpy().reshape(400, 11, 4)):
        model = base.replace(data=table(truth[:8, 2:]))
        source = pp.bsmc2(model, particles=5000, seed=seed, threads=1) if learn else model
        bands = pp.forecast(source, times=AHEAD, quantiles=[0.05, 0.95], seed=seed).get_columns()[2:]
        low, high = np.transpose([band.to_numpy() for band in bands]).reshape(2, 2, 4).swapaxes(0, 1)
        covered.append((low < truth[[8, 10]]) & (truth[[8, 10]] < high))
    np.testing.assert_array_less(abs(np.mean(covered, axis=0) - 0.9), 4 * np.sqrt(0.9 * 0.1 / 400))
    assert_mean_is(np.mean(covered, axis=(1, 2)), 0.9)


def test_a_count_over_skipped_times_is_pointed_out():
    with pytest.warns(pp.PompWarning, match="'gained' counts over 4 units.*time = 6.*usually count over 1"):
        assert pp.forecast(counter(), times=[6.0], nsim=1)["gained"].to_list() == [6]


def counter(**changes):
    """A clock `x`, and `gained`, the ticks since the last observation."""
    parts = dict(
        data={"time": [1.0, 2.0], "y": [1.0, 2.0]},
        times="time",
        t0=0,
        rinit=lambda: dict(x=0, gained=0),
        rprocess=pp.discrete_time(lambda x, gained: dict(x=x + 1, gained=gained + 1), dt=0.75),
        measure=lambda x: dict(y=dist.Normal(x, 1)),
        accumvars=["gained"],
    )
    return pp.Pomp(**parts | changes)


def test_steps_accumulators_and_pulses_go_on_as_in_one_simulation():
    model = counter(pulses=[pp.Pulse(lambda x: dict(x=x + 0.5), times=[2, 3])])
    expected = pp.simulate(model, times=[1.0, 2, 3, 4]).select("x", "gained")[2:]
    assert pp.forecast(model, times=[3.0, 4], nsim=1).select("x", "gained").equals(expected)


def test_dates():
    days = [datetime.date(2020, 1, day) for day in range(1, 6)]
    model = counter(data={"day": days[1:3], "y": [1, 2]}, times="day", t0=days[0], time_unit="days")
    assert pp.forecast(model, times=days[3:], nsim=1)["day"].to_list() == days[3:]
    exact = pp.kalman_filter(model, x0=dict(level=0), A=1, Q=1, C=1, R=1)
    assert pp.forecast(exact, times=days[3:], quantiles=0.5)["day"].to_list() == days[3:]


def test_a_column_that_the_measurement_reads_comes_from_null_rows():
    def measure(x, tested):
        return dict(y=dist.Binomial(tested, np.minimum(x / 3, 1)))

    model = counter(data={"time": [1, 2, 3], "y": [1, 2, None], "tested": [5, 5, 40]}, measure=measure)
    assert pp.forecast(model, times=[3], nsim=2)["y"].to_list() == [40, 40]
    with pytest.warns(pp.PompWarning, match="'tested'"):
        assert "y" not in pp.forecast(model, times=[4], nsim=2).columns


def test_a_differential_equation_is_continued():
    decay = pp.vectorfield(lambda x, k: dict(x=-k * x))
    model = counter(rinit=lambda: dict(x=3), rprocess=None, skeleton=decay, params=dict(k=1), accumvars=None)
    frame = pp.forecast(model, times=[3.0], nsim=4, params=pl.DataFrame({"k": [0.1, 0.2]}))
    assert_exact(frame["x"], 3 * np.exp(-3 * frame["k"].to_numpy()), 1e-7)


def test_quantiles_are_those_of_the_paths():
    options = dict(times=AHEAD, nsim=101, seed=1)
    paths, bands = pp.forecast(plane(), **options), pp.forecast(plane(), **options, quantiles=[0, 0.5])
    last = paths.filter(time=11)["y2"]
    assert bands.filter(time=11).select("quantile", "y2").rows() == [(0, last.min()), (0.5, last.median())]


def test_threads_change_nothing():
    sets = pl.DataFrame({"a11": np.linspace(0, 1, 9)})
    one, two = (pp.forecast(plane(), times=AHEAD, params=sets, seed=1, threads=n) for n in [1, 2])
    assert one.equals(two)


def test_bad_input():
    for option in [
        dict(times=[5, 9]),
        dict(nsim=0),
        dict(nsim=10**13),
        dict(quantiles=[90]),
        dict(param_draws=0),
    ]:
        with pytest.raises(pp.ModelError, match=next(iter(option))):
            pp.forecast(plane(), **dict(times=[9]) | option)
    with pytest.raises(pp.ModelError, match="after the data"):
        pp.forecast(counter(), times=[2, 3])
    with pytest.raises(pp.ModelError, match="dmeasure"):
        pp.forecast(plane(measure=None, rmeasure=lambda x1: dict(y1=x1)), times=[9])
    with pytest.raises(TypeError, match="result of a filter"):
        pp.forecast(table(DATA), times=[9])
    with pytest.raises(pp.ModelError, match="whole number"):
        pp.forecast(pp.kalman_filter(data_only(DATA), **SYSTEM), times=[9.5])
    with pytest.raises(pp.ModelError, match="params"):
        pp.forecast(pp.enkf(plane(), particles=10), times=[9], params=dict(a11=0))
