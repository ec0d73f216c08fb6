"""Grids against answers from elsewhere: dense sums in SciPy, every path, and the Kalman filter."""

import itertools
import pickle
import subprocess
import sys
import warnings

import numpy as np
import polars as pl
import pytest
from scipy import special, stats

import pomprs as pp
from pomprs import dist


def quietly(model, grid, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.PompWarning)
        return pp.hmm(model, grid, **options)


def dense_loglik(start, moves, emissions):
    """The forward pass on the log scale, with one matrix for each interval."""
    weights = start + emissions[0]
    for move, emission in zip(moves, emissions[1:], strict=False):
        weights = special.logsumexp(weights[:, None] + move, axis=0) + np.nan_to_num(emission, neginf=-np.inf)
    return special.logsumexp(weights)


def normalised(logs):
    return logs - special.logsumexp(logs, axis=1, keepdims=True)


def log_rows(law, edges, rule):
    if rule == "trapezoid":
        return normalised(np.logaddexp(law.logpdf(edges[:-1]), law.logpdf(edges[1:])))
    below, above = law.logcdf(edges), law.logsf(edges)
    left = below[:, 1:] < above[:, :-1]
    near, far = np.where(left, below[:, 1:], above[:, :-1]), np.where(left, below[:, :-1], above[:, 1:])
    return normalised(near + np.log(-np.expm1(far - near)))


def ar1(y, times=None, **changes):
    times = range(1, len(y) + 1) if times is None else times
    parts = dict(
        t0=0,
        rinit=lambda: dict(x=dist.Normal(0.3, 0.5)),
        rprocess=pp.discrete_time(lambda x, a, q: dict(x=dist.Normal(a * x, q))),
        measure=lambda x, r: dict(y=dist.Normal(x, r)),
        params=dict(a=0.8, q=0.4, r=0.5),
    )
    return pp.Pomp(pl.DataFrame({"time": times, "y": y}, strict=False), times="time", **(parts | changes))


def ar1_joint(times, a=0.8, q=0.4, start=(0.3, 0.5)):
    """The mean and covariance of the states at whole times."""
    t = np.asarray(times, dtype=float)
    variance = a ** (2 * t) * start[1] ** 2 + q**2 * (1 - a ** (2 * t)) / (1 - a**2)
    earlier = np.minimum.outer(np.arange(len(t)), np.arange(len(t)))
    return start[0] * a**t, a ** np.abs(t[:, None] - t) * variance[earlier]


def conditioned(mean, cov, y, r=0.5):
    seen = ~np.isnan(y)
    gain = cov[:, seen] @ np.linalg.inv(cov[np.ix_(seen, seen)] + r**2 * np.eye(seen.sum()))
    return mean + gain @ (y - mean)[seen], cov - gain @ cov[seen]


Y = np.array([0.4, -0.3, 0.9, 1.4, 0.2, -0.8, -0.1, 0.6])
TIMES = [1, 2, 5, 6, 8, 9, 13, 14]
FINE = pp.Grid(x=(-5, 5), cells=600)


@pytest.mark.parametrize("rule", ["cdf", "trapezoid"])
@pytest.mark.parametrize("start", [(0.3, 0.5), (0.337, 0.0)])
def test_the_likelihood_converges_to_the_exact_one_at_second_order(rule, start):
    model = ar1(Y, TIMES, rinit=lambda: dict(x=dist.Normal(*start) if start[1] else start[0]))
    mean, cov = ar1_joint(TIMES, start=start)
    exact = stats.multivariate_normal(mean, cov + 0.25 * np.eye(8)).logpdf(Y)
    errors = [pp.hmm(model, pp.Grid(x=(-5, 5), cells=m), rule=rule).loglik - exact for m in (200, 400, 800)]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx([4, 4], rel=0.02)


def test_states_paths_forecasts_and_residuals_match_the_gaussian_ones():
    y = np.array([*Y, np.nan, np.nan])
    y[2] = np.nan
    result = pp.hmm(ar1(y[:8], TIMES), FINE)
    prior = ar1_joint([*TIMES, 15, 18])
    mean, cov = conditioned(*prior, y)
    sd, close = np.sqrt(np.diag(cov)), dict(rtol=0, atol=2e-4)

    decoded, ahead = result.decode(quantiles=[0.1]), result.forecast([15, 18])
    np.testing.assert_allclose([*decoded["x_mean"], *ahead["x_mean"]], mean, **close)
    np.testing.assert_allclose([*decoded["x_sd"], *ahead["x_sd"]], sd, **close)
    np.testing.assert_allclose(decoded["x_q0.1"], stats.norm.ppf(0.1, mean, sd)[:8], **close)
    np.testing.assert_allclose(decoded["x_viterbi"], mean[:8], atol=0.02)
    np.testing.assert_allclose(ahead["y_sd"], np.hypot(sd[8:], 0.5), **close)

    order = np.arange(10)
    for n in (0, 3, 7):
        for kind, kept in (("filtered", order <= n), ("predicted", order < n)):
            expected = conditioned(*prior, np.where(kept, y, np.nan))[0][n]
            assert result.summary(kind)["x_mean"][n] == pytest.approx(expected, abs=2e-4)
        for kind, kept in (("ordinary", order != n), ("forecast", order < n)):
            m, c = conditioned(*prior, np.where(kept, y, np.nan))
            score = (y[n] - m[n]) / np.sqrt(c[n, n] + 0.25)
            assert result.pseudo_residuals(kind)["y"][n] == pytest.approx(score, abs=2e-4)
    assert result.pseudo_residuals()["y"][2] is None

    draws = 4000
    paths = result.sample_paths(draws, times=[15, 18], seed=1)["x"].to_numpy().reshape(draws, 10)
    assert (np.abs(paths.mean(axis=0) - mean) < 4 * sd / np.sqrt(draws)).all()
    assert (np.abs(np.cov(paths.T) - cov) < 4.5 * np.sqrt((np.outer(sd, sd) ** 2 + cov**2) / draws)).all()


@pytest.mark.parametrize("rule", ["cdf", "trapezoid"])
@pytest.mark.parametrize("seed", range(4))
def test_decoding_equals_brute_force(rule, seed):
    y, grid = np.random.default_rng(seed).normal(size=5), pp.Grid(x=(-1.5, 1.4), cells=4)
    result = quietly(ar1(y, [1, 2, 4, 5, 6]), grid, rule=rule, initial="uniform")
    x = grid.midpoints["x"]
    step = np.exp(log_rows(stats.norm(0.8 * x[:, None], 0.4), grid.axes[0].edges, rule))
    paths = np.array(list(itertools.product(range(4), repeat=5)))
    joint = stats.norm.pdf(y, x[paths], 0.5).prod(axis=1) / 4
    for n, move in enumerate([step, step @ step, step, step]):
        joint *= move[paths[:, n], paths[:, n + 1]]
        np.testing.assert_allclose(result.transition_at([2, 4, 5, 6][n]), move, rtol=1e-10)
    smoothed = np.array([np.bincount(cells, joint) for cells in paths.T]) / joint.sum()
    assert result.loglik == pytest.approx(np.log(joint.sum()), abs=1e-12)
    np.testing.assert_allclose(result.smoothed, smoothed, atol=1e-12)
    assert result.decode()["x_viterbi"].to_list() == x[paths[joint.argmax()]].tolist()
    assert result.decode()["x_local"].to_list() == x[smoothed.argmax(axis=1)].tolist()
    with pytest.raises(pp.ModelError, match="transition_at"):
        _ = result.transition


@pytest.mark.parametrize("rule", ["cdf", "trapezoid"])
@pytest.mark.parametrize(
    ("y", "params"),
    [
        ([0, 0.1, 1.5, 0.1, 0], dict(a=1, q=0.1, r=0.1)),
        ([0, 0.1, 2.5, 0.1, 0], dict(a=1, q=0.1, r=0.1)),
        ([-4, -4, 4.5, -4, -4], dict(a=1, q=0.05, r=0.02)),
        ([0, 0, 300, 0, 0], dict(a=1, q=0.1, r=0.3)),
        (np.linspace(-4, 4, 60), dict(a=1, q=0.01, r=0.3)),
        ([4, -4, 4, 1, 0], dict(a=40, q=0.1, r=0.5)),
        ([1, 2, 0], dict(a=1, q=3000, r=0.5)),
    ],
)
def test_the_band_never_changes_the_answer(rule, y, params):
    grid = pp.Grid(x=(-5, 5), cells=150)
    x, y = grid.midpoints["x"], np.array(y, dtype=float)
    move = log_rows(stats.norm(params["a"] * x[:, None], params["q"]), grid.axes[0].edges, rule)
    emissions = stats.norm.logpdf(y[:, None], x, params["r"])
    result = quietly(ar1(y), grid, rule=rule, initial="flat", params=params)
    assert result.loglik == pytest.approx(dense_loglik(0, itertools.repeat(move), emissions), rel=1e-10)
    best = emissions[0]
    for emission in emissions[1:]:
        best = (best[:, None] + move).max(axis=0) + emission
    assert result.viterbi_log_joint == pytest.approx(best.max(), rel=1e-10)
    np.testing.assert_allclose(result.smoothed.sum(axis=1), 1)


@pytest.mark.parametrize("rule", ["cdf", "trapezoid"])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (lambda x: dist.LogNormal(np.log(x), 0.02), lambda x: stats.lognorm(0.02, scale=x)),
        (lambda x: dist.Gamma(30, x / 30), lambda x: stats.gamma(30, scale=x / 30)),
        (lambda x: dist.StudentT(2, x, 0.3), lambda x: stats.t(2, x, 0.3)),
    ],
)
def test_other_distributions(rule, ours, theirs):
    grid, y = pp.Grid(x=(1, 9), cells=200), np.array([2, 2.1, 8.5, 8.4])
    model = ar1(y, rprocess=pp.discrete_time(lambda x: dict(x=ours(x))), params=dict(r=0.005))
    x = grid.midpoints["x"]
    move = log_rows(theirs(x[:, None]), grid.axes[0].edges, rule)
    expected = dense_loglik(0, [move] * 3, stats.norm.logpdf(y[:, None], x, 0.005))
    assert quietly(model, grid, rule=rule, initial="flat").loglik == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("rule", ["cdf", "trapezoid"])
def test_a_dprocess_gives_what_a_distribution_does(rule):
    by_density = ar1(
        Y,
        TIMES,
        rprocess=pp.discrete_time(lambda x, a, q, rng: dict(x=rng.normal(a * x, q))),
        dprocess=lambda x, x_next, a, q: dist.Normal(a * x, q).logpdf(x_next),
    )
    grid = pp.Grid(x=(-5, 5), cells=100)
    expected = pp.hmm(ar1(Y, TIMES), grid, rule=rule).loglik
    assert pp.hmm(by_density, grid, rule=rule).loglik == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    "changes",
    [
        dict(rprocess=pp.discrete_time(pp.vectorized(lambda x, a, q: dict(x=dist.Normal(a * x, q))))),
        dict(measure=None, dmeasure=pp.vectorized(lambda y, x, r: stats.norm.logpdf(y, x, r))),
        dict(rinit=lambda rng: dict(x=rng.normal()), dinit=lambda x: dist.Normal(0.3, 0.5).logpdf(x)),
        dict(rprocess=None, dprocess=pp.csnippet("loglik = dnorm(x_2, a * x_1, q, 1);"), statenames=["x"]),
    ],
)
def test_every_form_of_a_component_agrees(changes):
    grid = pp.Grid(x=(-5, 5), cells=100)
    assert pp.hmm(ar1(Y, **changes), grid).loglik == pytest.approx(pp.hmm(ar1(Y), grid).loglik, abs=1e-10)


@pytest.mark.parametrize("drift", [lambda t: 0, lambda t: 0 * t])
def test_a_null_drops_only_its_own_term(drift):
    z, grid = np.where(Y > 0.3, 2 * Y, np.nan), pp.Grid(x=(-5, 5), cells=100)
    model = ar1(Y).replace(
        data={"time": range(1, 9), "y": Y, "z": z},
        measure=lambda x, r, t: dict(y=dist.Normal(x + drift(t), r), z=dist.Normal(2 * x, 1)),
    )
    x = grid.midpoints["x"]
    move = log_rows(stats.norm(0.8 * x[:, None], 0.4), grid.axes[0].edges, "cdf")
    emissions = stats.norm.logpdf(Y[:, None], x, 0.5) + np.nan_to_num(stats.norm.logpdf(z[:, None], 2 * x))
    expected = dense_loglik(0, [move] * 7, emissions)
    assert pp.hmm(model, grid, initial="flat").loglik == pytest.approx(expected, abs=1e-10)


def test_covariates_and_euler_steps():
    def step(x, u, t, dt):
        return dict(x=dist.Normal(x + (u - x * np.cos(t)) * dt, np.sqrt(dt)))

    times, grid = [0.5, 1.2, 1.5, 3.0], pp.Grid(x=(-9, 12), cells=90)
    covar = pp.covariate_table(pl.DataFrame({"time": [0.0, 3.0], "u": [0.0, 1.5]}), times="time")
    model = ar1(Y[:4], times, rprocess=pp.euler(step, dt=0.4), covar=covar, params=dict(r=0.5))
    x, moves = grid.midpoints["x"][:, None], []
    for start, end, count in zip(times, times[1:], (2, 1, 4), strict=False):
        dt = (end - start) / count
        laws = (
            stats.norm(x + (t / 2 - x * np.cos(t)) * dt, np.sqrt(dt)) for t in start + dt * np.arange(count)
        )
        steps = [np.eye(90), *(np.exp(log_rows(law, grid.axes[0].edges, "cdf")) for law in laws)]
        moves.append(np.log(np.linalg.multi_dot(steps) + 1e-300))
    expected = dense_loglik(0, moves, stats.norm.logpdf(Y[:4, None], x.T, 0.5))
    assert pp.hmm(model, grid, initial="flat").loglik == pytest.approx(expected, abs=1e-10)


def test_counts_are_exact():
    y, n = np.array([3, 5, 2, 0, 1]), np.arange(31)
    model = ar1(
        y,
        rinit=lambda: dict(N=12),
        rprocess=pp.discrete_time(lambda N: dict(N=dist.Binomial(N, 0.8))),
        measure=lambda N: dict(y=dist.Binomial(N, 0.5)),
        params={},
    )
    move, emissions = stats.binom.logpmf(n, n[:, None], 0.8), stats.binom.logpmf(y[:, None], n, 0.5)
    expected = dense_loglik(move[12], [move] * 4, emissions)
    for grid in (pp.Grid(N=range(31)), pp.Grid(N=(-0.5, 30.5), cells=31), pp.Grid(N=(0, 30), cells=31)):
        assert pp.hmm(model, grid).loglik == pytest.approx(expected, abs=1e-12)
    first = pp.hmm(model, pp.Grid(N=range(13))).pseudo_residuals("forecast").row(0, named=True)
    ends = stats.binom.cdf([2, 3], 12, 0.4)
    assert [first["y_lower"], first["y_upper"], first["y"]] == pytest.approx(
        stats.norm.ppf([*ends, ends.mean()])
    )


def test_regimes_beside_a_continuous_state():
    def step(x, wet):
        return dict(x=dist.Normal(0.5 * x + wet, 0.4), wet=dist.Binomial(1, np.where(wet == 1, 0.7, 0.1)))

    model = ar1(Y, rinit=lambda: dict(x=0, wet=0), rprocess=pp.discrete_time(step), params=dict(r=0.5))
    line = pp.Grid(x=(-4, 6), cells=37)
    x, switch = line.midpoints["x"], np.log([[0.9, 0.1], [0.3, 0.7]])
    rows = [log_rows(stats.norm(0.5 * x[:, None] + wet, 0.4), line.axes[0].edges, "cdf") for wet in (0, 1)]
    move = np.block([[rows[now] + switch[now, later] for later in (0, 1)] for now in (0, 1)])
    expected = dense_loglik(0, [move] * 7, stats.norm.logpdf(Y[:, None], np.tile(x, 2), 0.5))
    one = pp.hmm(model, pp.Grid(wet=range(2), x=(-4, 6), cells=37), initial="flat")
    other = pp.hmm(model, pp.Grid(x=(-4, 6), wet=range(2), cells=37), initial="flat")
    assert [one.loglik, other.loglik] == pytest.approx([expected] * 2, abs=1e-11)
    np.testing.assert_allclose(one.transition, np.exp(move), atol=1e-14)
    np.testing.assert_allclose(one.smoothed, other.smoothed.transpose(0, 2, 1), atol=1e-11)


def test_two_correlated_states_converge_to_the_exact_likelihood():
    A, Q = np.array([[0.6, 0.2], [-0.3, 0.5]]), np.array([[0.5, 0.2], [0.2, 0.6]])
    model = ar1(
        Y[:4],
        rinit=lambda: dict(x=np.zeros(2)),
        rprocess=pp.discrete_time(lambda x: dict(x=dist.MultivariateNormal(A @ x, Q))),
        measure=lambda x: dict(y=dist.Normal(x[0] + x[1], 1)),
        params={},
    )
    mean, cov, exact = np.zeros(2), np.zeros((2, 2)), 0.0
    for y in Y[:4]:
        mean, cov = A @ mean, A @ cov @ A.T + Q
        exact += stats.norm.logpdf(y, mean.sum(), np.sqrt(cov.sum() + 1))
        gain = cov.sum(axis=1) / (cov.sum() + 1)
        mean, cov = mean + gain * (y - mean.sum()), cov - np.outer(gain, cov.sum(axis=0))
    errors = [pp.hmm(model, pp.Grid(x=(-4.5, 4.5), cells=m)).loglik - exact for m in (16, 32)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def test_results_and_objectives_travel(tmp_path):
    result = pp.hmm(ar1(Y), pp.Grid(x=(-5, 5)))
    decoded = result.decode()
    pp.save(result, tmp_path / "hmm.pomp")
    assert pp.load(tmp_path / "hmm.pomp").decode().equals(decoded)
    assert pickle.loads(pickle.dumps(result)).decode().equals(decoded)
    sets = pl.DataFrame({"q": np.linspace(0.2, 1, 9)})
    one, several = (pp.hmm_objfun(result.model, result.grid, est="q", threads=n) for n in (1, 3))
    assert one.evaluate(sets).equals(pickle.loads(pickle.dumps(several)).evaluate(sets))
    assert one(one.x0) == -result.loglik


MILLION = """
import numpy as np, pomprs as pp
from pomprs import dist

def status(field):
    return int(next(line for line in open("/proc/self/status") if line.startswith(field)).split()[1]) * 1024

y = np.random.default_rng(1).normal(size=1_000_000)
model = pp.Pomp(
    {"time": np.arange(1.0, len(y) + 1), "y": y}, times="time", t0=0, rinit=lambda: dict(x=0),
    rprocess=pp.discrete_time(lambda x: dict(x=dist.Normal(0 * x, 0.6))),
    measure=lambda x: dict(y=dist.Normal(x, 0.8)),
)
grid = pp.Grid(x=(-6, 6), cells=40)
pp.hmm(model.window(1, 10), grid)
open("/proc/self/clear_refs", "w").write("5")
before = status("VmRSS")
loglik = pp.hmm(model, grid).loglik
variance = 1 + 0.3**2 / 12
print(status("VmHWM") - before, loglik + (y @ y / variance + len(y) * np.log(2 * np.pi * variance)) / 2)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_a_million_observations_need_no_more_memory_than_the_data():
    output = subprocess.run([sys.executable, "-c", MILLION], capture_output=True, text=True, check=True)
    grown, error = map(float, output.stdout.split())
    assert grown <= 16e6
    assert abs(error) < 0.05
