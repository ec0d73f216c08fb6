"""`pomprs.dist` against SciPy, on arrays and inside models."""

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

import pomprs as pp
from pomprs import dist

DRAWS = 20_000
LEVEL = 5e-5
POINTS = np.array([-np.inf, -3, -0.5, 0, 0.01, 0.5, 0.99, 1, 2, 2.5, 7, 12, 40, 150, np.inf, np.nan])


def rounded_normal(mean, sd):
    counts = np.arange(math.ceil(max(mean, 0) + 40 * sd + 2))
    law, edges = stats.norm(mean, sd), np.append(-np.inf, counts + 0.5)
    return counts, np.where(counts < mean, np.diff(law.cdf(edges)), -np.diff(law.sf(edges)))


PAIRS = [
    (dist.Normal, (1, 2), stats.norm(1, 2)),
    (dist.LogNormal, (1, 0.5), stats.lognorm(0.5, scale=math.e)),
    (dist.Gamma, (2.5, 3), stats.gamma(2.5, scale=3)),
    (dist.Gamma, (1, 3), stats.expon(scale=3)),
    (dist.Exponential, (3,), stats.expon(scale=3)),
    (dist.Beta, (2, 0.5), stats.beta(2, 0.5)),
    (dist.Uniform, (-0.5, 7), stats.uniform(-0.5, 7.5)),
    (dist.StudentT, (4.5, 1, 2), stats.t(4.5, 1, 2)),
    (dist.StudentT, (np.inf, 1, 20), stats.norm(1, 20)),
    (dist.Poisson, (4.2,), stats.poisson(4.2)),
    (dist.Binomial, (40, 0.1), stats.binom(40, 0.1)),
    (dist.NegBinomial, (6, 2), stats.nbinom(2, 0.25)),
    (dist.NegBinomial, (2, 6), stats.nbinom(6, 0.75)),
    (dist.NegBinomial, (4.2, np.inf), stats.poisson(4.2)),
    (dist.BetaBinomial, (12, 0.3, 5), stats.betabinom(12, 1.5, 3.5)),
    (dist.BetaBinomial, (12, 0.3, np.inf), stats.binom(12, 0.3)),
]
EACH_PAIR = pytest.mark.parametrize(
    ("family", "arguments", "law"), PAIRS, ids=[f"{f.__name__}{a}" for f, a, _ in PAIRS]
)


def summary(ours, x):
    return np.stack(
        [ours.logpdf(x), ours.cdf(x), ours.sf(x), ours.mean + np.zeros_like(x), ours.var + np.zeros_like(x)]
    )


@EACH_PAIR
def test_against_scipy(run, family, arguments, law):
    ours = family(*arguments)
    with np.errstate(all="ignore"):
        log_density = np.where(
            np.isinf(POINTS), -np.inf, (law.logpmf if ours.discrete else law.logpdf)(POINTS)
        )
        expected = np.broadcast_arrays(log_density, law.cdf(POINTS), law.sf(POINTS), law.mean(), law.var())
    np.testing.assert_allclose(summary(ours, POINTS), expected, rtol=1e-11)
    traced = run.traced(lambda i: summary(family(*(i * argument for argument in arguments)), i * POINTS))
    np.testing.assert_allclose(traced, expected, rtol=1e-11)
    assert type(ours.logpdf(1)) is type(ours.cdf(1)) is type(ours.mean) is float


@EACH_PAIR
def test_draws_follow_the_law(run, family, arguments, law):
    def draw(rng, i):
        return family(*(i * argument for argument in arguments)).sample(rng)

    on_numbers = family(*arguments).sample(np.random.default_rng(1), DRAWS)
    for sample in (on_numbers, run.draws(draw, DRAWS), run.draws(draw, DRAWS, vectorized=True)):
        points = np.unique(sample)
        gap = abs(stats.ecdf(sample).cdf.evaluate(points) - law.cdf(points)).max()
        assert gap < stats.kstwo(DRAWS).isf(LEVEL)


@pytest.mark.parametrize(
    ("mean", "sd"), [*itertools.product([-3, 0, 0.4, 2.5, 7, 300.2], [0.2, 1, 1.99, 2, 5, 60])]
)
def test_rounded_normal(mean, sd):
    counts, masses = rounded_normal(mean, sd)
    ours, likely = dist.RoundedNormal(mean, sd), masses > 1e-250
    np.testing.assert_allclose(ours.logpdf(counts[likely]), np.log(masses[likely]), rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(ours.cdf(counts + 0.5), masses.cumsum(), atol=1e-13)
    true_mean = counts @ masses
    assert (ours.mean, ours.var) == pytest.approx((true_mean, (counts - true_mean) ** 2 @ masses), abs=1e-9)


def test_rounded_normal_in_far_tails_and_models(run):
    assert dist.RoundedNormal(0, 1).logpdf(100) == pytest.approx(special.log_ndtr(-99.5), rel=1e-13)
    assert dist.RoundedNormal(1e9, 3).var == pytest.approx(9 + 1 / 12, rel=1e-13)
    expected = summary(dist.RoundedNormal(2.5, 2.5), POINTS)
    np.testing.assert_allclose(
        run.traced(lambda x, i: summary(dist.RoundedNormal(x, x), i * POINTS)), expected
    )
    np.testing.assert_array_equal(expected[0, [0, 1, 5, -2, -1]], [-np.inf] * 4 + [np.nan])
    sample = run.draws(lambda x, rng: dist.RoundedNormal(x, x).sample(rng), DRAWS)
    assert abs(stats.ecdf(sample).cdf.evaluate(POINTS[:-1]) - expected[1, :-1]).max() < stats.kstwo(
        DRAWS
    ).isf(LEVEL)


@pytest.mark.parametrize(
    ("ours", "point"),
    [
        (dist.Normal(3, 0), 3),
        (dist.LogNormal(0, 0), 1),
        (dist.Gamma(0, 2), 0),
        (dist.Gamma(2, 0), 0),
        (dist.Exponential(0), 0),
        (dist.Uniform(3, 3), 3),
        (dist.StudentT(5, 3, 0), 3),
        (dist.Poisson(0), 0),
        (dist.Binomial(0, 0.5), 0),
        (dist.Binomial(3, 1), 3),
        (dist.Binomial(3, 0), 0),
        (dist.NegBinomial(0, 2), 0),
        (dist.BetaBinomial(3, 1, 2), 3),
        (dist.BetaBinomial(3, 0, 2), 0),
        (dist.RoundedNormal(0, 0), 0),
        (dist.RoundedNormal(-4, 0), 0),
        (dist.RoundedNormal(2.8, 0), 3),
    ],
    ids=repr,
)
def test_degenerate_limits_are_point_masses(ours, point):
    around = np.array([-1, 0, 1]) + point
    assert ours.logpdf(around).tolist() == [-np.inf, 0 if ours.discrete else np.inf, -np.inf]
    assert (ours.cdf(around).tolist(), ours.sf(around).tolist()) == ([0, 1, 1], [1, 0, 0])
    assert (ours.sample(np.random.default_rng(1)), ours.mean, ours.var) == (point, point, 0)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda x: dist.Normal(0, -x), "sd"),
        (lambda x: dist.LogNormal(0, -x), "sdlog"),
        (lambda x: dist.Poisson(-x), "mean"),
        (lambda x: dist.Binomial(x, 0.5), "size"),
        (lambda x: dist.Binomial(3, x), "prob"),
        (lambda x: dist.BetaBinomial(3, 0.5, -x), "theta"),
        (lambda x: dist.Uniform(x, 0), "low"),
        (lambda x: dist.RoundedNormal(1, -x), "sd"),
        (lambda x: dist.Multinomial(3, [1, -x, 4]), r"prob\[1\]"),
        (lambda x: dist.Multinomial(3, [0, 0 * x]), "weights"),
        (lambda x: dist.EulerMultinomial(x, [1, 1], 1), "size"),
        (lambda x: dist.MultivariateNormal([0, 0], [[1, x], [x, 1]]), "cov"),
        (lambda x: dist.MultivariateNormal([0, 0], [[9, x], [0, 9]]), "cov"),
    ],
)
def test_illegal_arguments(run, make, named):
    ours = make(2.5)
    message = rf"dist\.{type(ours).__name__} needs {named}"
    with pytest.warns(pp.PompWarning, match=message):
        assert math.isnan(ours.logpdf(np.ones(ours.shape)))
    with pytest.raises(pp.NumericalError, match=message) as caught:
        ours.sample(np.random.default_rng(1))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    with pytest.raises(pp.NumericalError, match=message):
        run.traced(lambda x: make(x).logpdf(np.ones(ours.shape)))


def test_a_filter_blames_the_line_that_made_the_distribution():
    def measure(x):
        reports = dist.Normal(0, sd=x)
        return dict(y=reports)

    model = pp.Pomp(
        dict(day=[1], y=[0.0]),
        times="day",
        t0=0,
        rinit=lambda: dict(x=-2),
        rprocess=pp.onestep(lambda x: dict(x=x)),
        measure=measure,
    )
    with pytest.raises(pp.NumericalError, match=r"(?s)needs sd.*-2.*reports = dist\.Normal"):
        pp.pfilter(model, particles=10, seed=1)


COV = np.array([[4, 1, -0.5], [1, 2, 0.3], [-0.5, 0.3, 1]])
EXITS = np.array([0.2, 0.5, 0.3]) * -math.expm1(-0.7)


@pytest.mark.parametrize("seen", [list(seen) for seen in itertools.product([True, False], repeat=3)], ids=str)
def test_multivariate_densities_and_their_margins(run, seen):
    x = np.array([2.0, 6.0, 1.0])
    weights = np.array([0.2, 0.5, 0.3])

    def densities(w, i):
        laws = (
            dist.MultivariateNormal(w, i * COV),
            dist.Multinomial(9 * i, 4 * w),
            dist.EulerMultinomial(20 * i, w, 0.7),
        )
        return np.stack(
            [law.logpdf_observed(i * np.where(seen, x, np.nan)) for law in laws]
            + [law.logpdf(x) for law in laws]
        )

    def pooled(size, probabilities, seen):
        counts = [*x[seen], size - x[seen].sum()]
        return special.gammaln(size + 1) + sum(
            special.xlogy(count, p) - special.gammaln(count + 1)
            for count, p in zip(counts, [*probabilities[seen], 1 - probabilities[seen].sum()], strict=True)
        )

    def expected(seen):
        normal = (
            stats.multivariate_normal(weights[seen], COV[seen][:, seen]).logpdf(x[seen]) if any(seen) else 0
        )
        return [normal, pooled(9, weights, seen), pooled(20, EXITS, seen)]

    for found in (run.in_numpy(densities), run.traced(densities)):
        np.testing.assert_allclose(found, expected(seen) + expected([True] * 3), rtol=1e-12, atol=1e-14)


def test_multinomial_supports():
    assert (
        dist.Multinomial(3, [1, 1]).logpdf([[1, 1], [2, 2], [-1, 4], [1.5, 1.5], [np.inf, 0]]).tolist()
        == [-np.inf] * 5
    )
    assert dist.Multinomial(3, [1, 0]).logpdf([[3, 0], [2, 1]]).tolist() == [0, -np.inf]
    assert math.isnan(dist.Multinomial(3, [1, 1]).logpdf([1, np.nan]))
    assert dist.EulerMultinomial(1, [100], 1).logpdf([0]) == pytest.approx(-100, rel=1e-14)


@pytest.mark.parametrize(
    ("ours", "mean", "cov"),
    [
        (dist.MultivariateNormal([1, 2, 3], COV), [1, 2, 3], COV),
        (dist.Multinomial(9, [2, 5, 3]), [1.8, 4.5, 2.7], stats.multinomial(9, [0.2, 0.5, 0.3]).cov()),
        (
            dist.EulerMultinomial(20, [0.2, 0.5, 0.3], 0.7),
            20 * EXITS,
            20 * (np.diag(EXITS) - np.outer(EXITS, EXITS)),
        ),
    ],
    ids=lambda case: type(case).__name__,
)
def test_multivariate_moments(run, ours, mean, cov):
    np.testing.assert_allclose(
        np.vstack([ours.mean, ours.var, ours.cov]), np.vstack([mean, np.diag(cov), cov])
    )
    for sample in (
        ours.sample(np.random.default_rng(1), DRAWS),
        run.draws(lambda rng: ours.sample(rng), DRAWS),
    ):
        centred = sample - mean
        errors = np.hstack([centred, (centred[:, :, None] * centred[:, None] - cov).reshape(DRAWS, -1)])
        assert (abs(errors.mean(0)) < stats.norm.isf(LEVEL) * stats.sem(errors)).all()


def test_shapes_broadcast():
    rng = np.random.default_rng(1)
    ours = dist.Normal(np.zeros((4, 1)), [1, 2])
    assert ours.shape == ours.mean.shape == ours.logpdf(0).shape == ours.sample(rng).shape == (4, 2)
    exits = dist.EulerMultinomial([5, 6, 7], [np.ones(3), 0.5], 1)
    assert exits.shape == exits.sample(rng).shape == (3, 2)
    assert (exits.logpdf([1, 1]).shape, exits.cov.shape) == ((3,), (3, 2, 2))
    with pytest.raises(pp.ModelError, match=r"\(3,\) and \(2,\)"):
        dist.Normal([1, 2, 3], [1, 2])
    with pytest.raises(pp.ModelError, match=r"cov must have shape \(2, 2\), but has \(2,\)"):
        dist.MultivariateNormal([0, 0], [1, 1])


def test_distributions_pickle_and_show_their_arguments():
    ours = pickle.loads(pickle.dumps(dist.NegBinomial(mean=[1, 2], size=3)))
    assert (repr(ours), ours.size) == ("NegBinomial(mean=[1.0, 2.0], size=3.0)", 3)
    with pytest.raises(TypeError, match="default_rng"):
        ours.sample(1)
