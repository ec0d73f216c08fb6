"""Every draw of `rng`, traced and in callbacks, against SciPy."""

import math
import re

import numpy as np
import pytest
from scipy import stats

import pomprs as pp

DRAWS = 20_000
# About 200 seeded tests share a 1% chance of a false alarm.
LEVEL = 5e-5
FORMS = pytest.mark.parametrize("vectorized", [False, True], ids=["traced", "callback"])

LAWS = [
    ("random", (), stats.uniform()),
    ("uniform", (-1, 3), stats.uniform(-1, 4)),
    ("standard_normal", (), stats.norm()),
    ("normal", (1, 2), stats.norm(1, 2)),
    ("lognormal", (1, 0.5), stats.lognorm(0.5, scale=math.e)),
    ("standard_exponential", (), stats.expon()),
    ("exponential", (3,), stats.expon(scale=3)),
    ("standard_gamma", (0.3,), stats.gamma(0.3)),
    ("gamma", (4, 2), stats.gamma(4, scale=2)),
    ("gammawn", (0.4, 0.2), stats.gamma(0.2 / 0.16, scale=0.16)),
    ("beta", (0.05, 2), stats.beta(0.05, 2)),
    ("chisquare", (3,), stats.chi2(3)),
    ("noncentral_chisquare", (0.7, 4), stats.ncx2(0.7, 4)),
    ("f", (3, 7), stats.f(3, 7)),
    ("noncentral_f", (3, 7, 2), stats.ncf(3, 7, 2)),
    ("standard_t", (2.5,), stats.t(2.5)),
    ("standard_t", (np.inf,), stats.norm()),
    ("standard_cauchy", (), stats.cauchy()),
    ("laplace", (1, 2), stats.laplace(1, 2)),
    ("logistic", (1, 2), stats.logistic(1, 2)),
    ("gumbel", (1, 2), stats.gumbel_r(1, 2)),
    ("rayleigh", (2,), stats.rayleigh(scale=2)),
    ("weibull", (1.7,), stats.weibull_min(1.7)),
    ("pareto", (3,), stats.lomax(3)),
    ("power", (3,), stats.powerlaw(3)),
    ("triangular", (1, 2, 5), stats.triang(0.25, 1, 4)),
    ("wald", (2, 3), stats.invgauss(2 / 3, scale=3)),
    ("vonmises", (0, 0), stats.uniform(-np.pi, 2 * np.pi)),
    ("vonmises", (0, 1.5), stats.vonmises(1.5)),
    ("vonmises", (0, 1e20), stats.norm(0, 1e-10)),
    ("zipf", (2.2,), stats.zipf(2.2)),
    ("poisson", (3.5,), stats.poisson(3.5)),
    ("binomial", (500, 0.3), stats.binom(500, 0.3)),
    ("negative_binomial", (2.5, 0.2), stats.nbinom(2.5, 0.2)),
    ("geometric", (0.2,), stats.geom(0.2)),
    ("logseries", (0.8,), stats.logser(0.8)),
    ("hypergeometric", (20, 30, 12), stats.hypergeom(50, 20, 12)),
    ("integers", (-2, 5), stats.randint(-2, 5)),
    ("integers", (5,), stats.randint(0, 5)),
    ("choice", (4,), stats.randint(0, 4)),
]


def assert_follows(sample, law):
    """A chi-square test on twenty cells of about equal probability."""
    edges = np.unique(law.ppf(np.linspace(0.05, 0.95, 19)))
    edges = edges[law.sf(edges) > 1e-3]
    expected = np.diff([0, *law.cdf(edges), 1]) * len(sample)
    observed = np.bincount(np.searchsorted(edges, sample), minlength=len(expected))
    assert stats.chisquare(observed, expected).pvalue > LEVEL


@FORMS
@pytest.mark.parametrize(("name", "arguments", "law"), LAWS, ids=[case[0] for case in LAWS])
def test_each_draw_follows_its_law(run, name, arguments, law, vectorized):
    def constant_and_varying(rng, i):
        draw = getattr(rng, name)
        return np.stack([draw(*arguments), draw(*(i * argument for argument in arguments))], axis=-1)

    first, second = run.draws(constant_and_varying, DRAWS, vectorized).T
    assert_follows(first, law)
    assert_follows(second, law)
    assert stats.spearmanr(first, second).pvalue > LEVEL


@FORMS
@pytest.mark.parametrize(
    ("draw", "margins"),
    [
        (lambda rng, w: rng.multinomial(20, w), [stats.binom(20, p) for p in (0.2, 0.5, 0.3)]),
        (lambda rng: rng.multinomial(20, [0.2, 0]), [stats.binom(20, 0.2), stats.binom(20, 0.8)]),
        (lambda rng, w: rng.dirichlet(w), [stats.beta(a, 1 - a) for a in (0.2, 0.5, 0.3)]),
        (
            lambda rng: rng.multivariate_hypergeometric([5, 10, 15], 9),
            [stats.hypergeom(30, k, 9) for k in (5, 10, 15)],
        ),
        (
            lambda rng, x: rng.multivariate_normal([x, 0], [[4, -1], [-1, 1]]),
            [stats.norm(2.5, 2), stats.norm()],
        ),
        (lambda rng, w: rng.poisson(10 * w), [stats.poisson(mean) for mean in (2, 5, 3)]),
        (lambda rng: rng.poisson([1, 9]), [stats.poisson(1), stats.poisson(9)]),
        (lambda rng, x: rng.normal(x, size=2), [stats.norm(2.5)] * 2),
        (lambda rng: rng.integers(3, size=2, endpoint=True), [stats.randint(0, 4)] * 2),
        (lambda rng, w: rng.zipf(2 + w), [stats.zipf(a) for a in (2.2, 2.5, 2.3)]),
        (lambda rng: rng.permutation(4), [stats.randint(0, 4)] * 4),
        (lambda rng: rng.choice([5, 6, 7], 2, p=[0.25, 0.5, 0.25]), [stats.binom(2, 0.5, loc=5)] * 2),
        (lambda rng: rng.choice(5, 2, replace=False), [stats.randint(0, 5)] * 2),
    ],
)
def test_vector_draws_have_the_right_margins(run, draw, margins, vectorized):
    for sample, law in zip(run.draws(draw, DRAWS, vectorized).T, margins, strict=True):
        assert_follows(sample, law)


@FORMS
def test_vector_draws_hang_together(run, vectorized):
    assert set(run.draws(lambda rng, w: rng.multinomial(20, w), 500, vectorized).sum(1)) == {20}
    assert (np.sort(run.draws(lambda rng, v: rng.permutation(v), 500, vectorized)) == [-1.5, 0.25, 3]).all()
    np.testing.assert_allclose(
        run.draws(lambda rng: rng.dirichlet([1e-4, 0, 1e-4]), 500, vectorized).sum(1), 1
    )
    pair = run.draws(lambda rng: rng.multivariate_normal([0, 0], [[4, -1], [-1, 1]]), DRAWS, vectorized)
    assert_follows(pair.sum(1), stats.norm(0, math.sqrt(3)))
    singular = run.draws(
        lambda rng: rng.multivariate_normal([0, 1, 7], np.outer([0.3, 0.9, 0], [0.3, 0.9, 0])),
        500,
        vectorized,
    )
    np.testing.assert_allclose(singular, singular[:, :1] * [1, 3, 0] + [0, 1, 7], atol=1e-12)


@FORMS
def test_eulermultinom_unpacks_to_routes(run, vectorized):
    def exits(rng, w, x):
        first, never, last = rng.eulermultinom(100 * w, [w, 0, 2.5], 0.2)
        return np.stack([first, never, last, first + last], axis=-1)

    sample = run.draws(exits, DRAWS, vectorized)
    assert not sample[..., 1].any()
    for group, rate in enumerate([0.2, 0.5, 0.3]):
        leaving = -math.expm1(-0.2 * (rate + 2.5))
        for route, share in [(0, rate / (rate + 2.5)), (2, 2.5 / (rate + 2.5)), (3, 1)]:
            assert_follows(sample[:, group, route], stats.binom(round(100 * rate), leaving * share))


@FORMS
def test_eulermultinom_takes_a_vector_of_rates(run, vectorized):
    sample = run.draws(lambda rng, w: rng.eulermultinom(40, w, 1)[1], DRAWS, vectorized)
    assert_follows(sample, stats.binom(40, -math.expm1(-1) / 2))


def test_a_tiny_hazard_is_not_lost(run):
    assert_follows(run.draws(lambda rng: rng.eulermultinom(1e15, [1e-17], 1e2)[0], DRAWS), stats.poisson(1))


@FORMS
def test_degenerate_draws_are_legal(run, vectorized):
    def draws(rng, i):
        zero = i - 1
        exits = rng.eulermultinom(9, [zero, zero], 1)
        certain = [
            rng.normal(1, zero),
            rng.poisson(zero),
            rng.binomial(zero, 0.5),
            rng.binomial(4, i),
            rng.gamma(zero),
        ]
        return np.stack(
            [*certain, rng.gammawn(zero, 0.1), rng.gammawn(1, zero), rng.geometric(i), *exits], axis=-1
        )

    assert (run.draws(draws, 5, vectorized) == [1, 0, 0, 4, 0, 0.1, 0, 1, 0, 0]).all()


@FORMS
@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda rng, i: rng.binomial(i * 1200000.4, 0.5), r"rng\.binomial needs n \(the size\).*1200000\.4"),
        (lambda rng, i: rng.binomial(-i, 0.5), r"whole number from 0 up, but it is -1"),
        (lambda rng, i: rng.binomial(5, i + 2**-52), r"p \(the probability\).*1\.0000000000000002"),
        (lambda rng, x: rng.poisson(-x) > 0, r"rng\.poisson needs lam.*-2\.5"),
        (lambda rng, x: rng.poisson(x * np.inf), r"rng\.poisson needs lam.*inf"),
        (lambda rng, x: rng.normal(0, -x), r"rng\.normal needs scale.*-2\.5"),
        (lambda rng, x: rng.normal(x * np.nan) > 0, r"rng\.normal needs loc.*(nan|NaN)"),
        (lambda rng, x: rng.gamma(-x), r"rng\.gamma needs shape"),
        (lambda rng, x: rng.gammawn(x * np.nan, 1), r"rng\.gammawn needs sigma"),
        (lambda rng, x: rng.uniform(x, 1), r"low to be at most high, but they are 2\.5 and 1"),
        (lambda rng, x: rng.eulermultinom(5, [1, -x], 1)[0], r"rng\.eulermultinom needs rates\[1\].*-2\.5"),
        (lambda rng, x: rng.eulermultinom(x, [1, 1], 1)[1], r"rng\.eulermultinom needs size.*2\.5"),
        (lambda rng, v: rng.poisson(v), r"-1\.5"),
        (lambda rng, i: rng.zipf(i / 2), r"rng\.zipf needs a to be finite and above 1, but it is 0\.5"),
        (lambda rng, i: rng.vonmises(0, -i), r"rng\.vonmises needs kappa.*-1"),
        (lambda rng, i: rng.vonmises(0, i * np.inf), r"rng\.vonmises needs kappa.*inf"),
        (lambda rng, i: rng.hypergeometric(i, 2, 4), "cannot draw 4.* from 3"),
        (lambda rng, w: rng.multinomial(5, 2 * w), "sum to 1"),
        (lambda rng, w: rng.choice(3, p=w / 2), "sum to 1"),
        (lambda rng, x: rng.multivariate_normal([0, 0], [[1, x], [x, 1]]), "semidefinite"),
        (lambda rng, x: pp.dist.NegBinomial(3, -x).sample(rng), r"dist\.NegBinomial needs size.*-2\.5"),
    ],
)
def test_an_impossible_draw_is_named(run, draw, message, vectorized):
    with pytest.raises(pp.NumericalError, match=message) as caught:
        run.draws(draw, 5, vectorized)
    assert re.search(rf"line {draw.__code__.co_firstlineno} of test_rng\.py", str(caught.value))


def test_an_impossible_draw_that_is_not_picked_is_no_error(run):
    assert run.traced(lambda rng, x: np.where(x < 0, rng.poisson(-x), 7)) == 7
    assert run.traced(lambda rng, x: np.where(x < 0, rng.zipf(-x), 7)) == 7


def test_rng_has_numpys_names(run):
    names = []
    run.traced(lambda rng: names.extend(dir(rng)) or 0)
    theirs = {name for name in dir(np.random.Generator) if not name.startswith("_")}
    assert theirs - set(names) == {"bytes", "spawn", "bit_generator"}
    with pytest.raises(pp.ModelError, match="comes from the seed= of the run"):
        run.traced(lambda rng: rng.spawn(2))


@FORMS
def test_an_angle_is_wrapped_round(run, vectorized):
    angles = run.draws(lambda rng, x: rng.vonmises(x + 2 * np.pi, 2), DRAWS, vectorized)
    assert abs(angles).max() <= np.pi
    assert_follows((angles - 2.5 + np.pi) % (2 * np.pi) - np.pi, stats.vonmises(2))


@FORMS
@pytest.mark.parametrize("as_list", [False, True])
def test_shuffle_gives_every_order_alike(run, as_list, vectorized):
    def shuffled(rng, v):
        items = [0, 1, 2] if as_list else 0 * v + np.arange(3)
        assert rng.shuffle(items) is None
        return np.stack(items, axis=-1) if as_list else items

    _, counts = np.unique(run.draws(shuffled, 3000, vectorized), axis=0, return_counts=True)
    assert len(counts) == 6
    assert stats.chisquare(counts).pvalue > LEVEL
    with pytest.raises(pp.ModelError, match="array that they share"):
        run.draws(lambda rng: rng.shuffle(np.arange(3.0)), 5, vectorized)


def test_a_callback_may_give_the_particles_in_size(run):
    sample = run.draws(
        lambda rng, x: rng.normal(x, size=(len(x), 2)) + rng.normal(size=len(x))[:, None], DRAWS, True
    )
    assert_follows(sample[:, 1], stats.norm(2.5, math.sqrt(2)))


@pytest.mark.parametrize("nsim", [1, 2, 3])
def test_a_callback_does_not_take_a_constant_for_the_particles(run, nsim):
    sample = run.draws(lambda rng, w: w[:, :2] + rng.normal(size=2) + rng.poisson([0, 1e6]), nsim, True)
    assert (sample[:, 0] < 10).all()
    assert (sample[:, 1] > 9e5).all()
    assert len(np.unique(sample)) == sample.size
