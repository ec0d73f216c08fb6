"""Accumulators and pulses on a grid, against exact answers and the particle filter."""

import numpy as np
import pytest
from scipy import stats

import pomprs as pp
from pomprs import dist
from support import assert_close, assert_mean

TIMES = [2, 4, 4, 7, 8]
Y = np.array([1.1, 0.3, -0.2, 2.0, 0.4])
R = 0.6


def built(y=Y, **parts):
    return pp.Pomp({"time": TIMES, "y": y}, times="time", t0=0, **parts)


def gaussian(moves, start):
    """The mean and covariance at the observations, of a state that `moves` takes to ``a x + b + sd z``."""
    mean, loadings, seen = start[0], [start[1]], []
    for interval in moves:
        for a, b, sd in interval:
            mean, loadings = a * mean + b, [*(a * np.array(loadings)), sd]
        seen.append((mean, np.pad(loadings, (0, 40 - len(loadings)))))
    means, rows = map(np.array, zip(*seen, strict=True))
    return means, rows @ rows.T


def assert_exact(model, moves, start, tol=3e-4):
    mean, cov = gaussian(moves, start)
    noisy = cov + R**2 * np.eye(len(Y))
    result = pp.hmm(model, pp.Grid(x=(-7.0125, 7.0125), cells=561))
    assert_close(result.loglik, stats.multivariate_normal(mean, noisy).logpdf(Y), tol)
    assert_close(result.decode()["x_mean"], mean + cov @ np.linalg.solve(noisy, Y - mean), tol)
    return result


STEP, RESET = (0.8, 0.2, 0.5), (0, 0, 0)
LINEAR = dict(
    rprocess=pp.discrete_time(lambda x: dict(x=dist.Normal(0.8 * x + 0.2, 0.5))),
    measure=lambda x: dict(y=dist.Normal(x, R)),
)


@pytest.mark.parametrize("sd", [0, 0.7])
def test_pulses_act_where_they_do_in_a_simulation(sd):
    harvest = pp.Pulse(lambda x, t: dict(x=x / 2 + t / 10), times=[0, 2, 4, 5.5])
    stock = pp.Pulse(lambda x: dict(x=x + 0.33), times=[5.7, 8])
    start = (lambda: dict(x=dist.Normal(1, sd))) if sd else lambda: dict(x=1)
    moves = [
        [(0.5, 0, 0), STEP, STEP],
        [(0.5, 0.2, 0), STEP, STEP],
        [],
        [(0.5, 0.4, 0), STEP, (0.5, 0.55, 0), (1, 0.33, 0), STEP, STEP],
        [STEP],
    ]
    model = built(rinit=start, pulses=[harvest, stock], **LINEAR)
    result = assert_exact(model, moves, (1, sd))
    assert_mean(
        pp.simulate(model, nsim=4000, seed=1)["x"].to_numpy().reshape(-1, 5), gaussian(moves, (1, sd))[0]
    )
    with pytest.raises(pp.ModelError, match="transition_at"):
        _ = result.transition


@pytest.mark.filterwarnings("ignore:.*accumulat", "ignore:The grid is too coarse")
def test_an_accumulator_starts_each_interval_from_zero():
    moves = [[RESET, *[STEP] * steps] for steps in (2, 2, 0, 3, 1)]
    assert_exact(built(rinit=lambda: dict(x=3), accumvars=["x"], **LINEAR), moves, (3, 0))


def test_a_model_with_only_a_density_takes_a_step_between_pulses():
    model = built(
        rinit=lambda: dict(x=1),
        dprocess=lambda x, x_next, dt: dist.Normal(x, 0.5 * np.sqrt(dt)).logpdf(x_next),
        measure=LINEAR["measure"],
        pulses=[pp.Pulse(lambda x: dict(x=-x), times=[5])],
    )
    one, two = (1, 0, 0.5), (1, 0, 0.5 * np.sqrt(2))
    assert_exact(model, [[two], [two], [], [one, (-1, 0, 0), two], [one]], (1, 0))


@pytest.mark.filterwarnings("ignore:.*accumulat")
def test_counts_agree_with_the_particle_filter():
    model = built(
        [3, 2, 0, 9, 1],
        rinit=lambda: dict(N=2, total=0),
        rprocess=pp.discrete_time(lambda N, total: dict(N=dist.Binomial(6, (1 + N) / 9), total=total + N)),
        measure=lambda total: dict(y=dist.Poisson(0.1 + 0.7 * total)),
        accumvars=["total"],
        pulses=[pp.Pulse(lambda N: dict(N=np.minimum(N + 3, 6)), times=[4, 5])],
    )
    result = pp.hmm(model, pp.Grid(total=range(19), N=range(7)))
    ratios = [np.exp(pp.pfilter(model, particles=2000, seed=k).loglik - result.loglik) for k in range(40)]
    assert_mean(ratios, 1)
    paths = result.sample_paths(4000, seed=1)["total"].to_numpy().reshape(-1, 5)
    assert_mean(paths, result.decode()["total_mean"].to_numpy())
    assert pp.hmm_objfun(model, result.grid)([]) == pytest.approx(-result.loglik)


def test_smooth_and_forecast_start_from_the_grid():
    """With a uniform start, which the model's own rinit contradicts."""
    result = pp.hmm(built(rinit=lambda: dict(x=-30), **LINEAR), pp.Grid(x=(-6, 6)), initial="uniform")
    paths = pp.smooth(result, draws=4000, seed=1)["x"].to_numpy().reshape(-1, 5)
    assert_mean(paths, result.decode()["x_mean"].to_numpy())
    ahead = pp.forecast(result, times=[9, 11], nsim=4000, seed=1)["y"].to_numpy().reshape(-1, 2)
    assert_mean(ahead, result.forecast([9, 11])["y_mean"].to_numpy())
