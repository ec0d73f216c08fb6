"""Goodness of fit of every sampler, on both sides of each switch of method."""

import itertools
import os
import subprocess
import sys
import zlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import special, stats

from pomprs import _core

INF, NAN = np.inf, np.nan
DRAWS = 400_000
# The chance that one honest test fails. There are a few hundred.
LEVEL = 1e-5


def draw(law, *args, count=DRAWS):
    arrays = [np.array(arg, dtype=float).ravel() for arg in args]
    seed = zlib.crc32(b"".join(array.tobytes() for array in arrays))
    return _core.draw(law, arrays, count, (seed, count))


def exact_law(law, *args):
    """The distribution function, the mean and the standard deviation."""
    if law == "hypergeometric":
        good, bad, drawn = args
        x = np.arange(max(0, drawn - bad), min(good, drawn) + 1)
        steps = np.log((good - x[:-1]) * (drawn - x[:-1]) / ((x[:-1] + 1) * (bad - drawn + x[:-1] + 1)))
        return stats.rv_discrete(values=(x, special.softmax(np.append(0, np.cumsum(steps)))))
    names = dict(normal="norm", exponential="expon", log_gamma="loggamma", binomial="binom")
    return getattr(stats, names.get(law, law))(*args)


def assert_fits(x, law, *args):
    """Pearson's test, on cells that grow finer into the tails."""
    exact = exact_law(law, *args)
    if law in ("poisson", "binomial", "hypergeometric"):
        assert_array_equal(x, np.floor(x))
        edges = np.unique(np.floor(exact.mean() + np.linspace(-6, 6, 121) * max(exact.std(), 1)))
    else:
        edges = np.unique(exact.ppf(special.ndtr(np.linspace(-4, 4, 81))))
        edges = edges[abs(edges) > 1e-300]
    low, high = exact.support()
    assert low <= x.min() <= x.max() <= high
    kept, below = [], [0.0]
    for edge, expected in zip(edges, len(x) * exact.cdf(edges), strict=True):
        if min(expected - below[-1], len(x) - expected) >= 20:
            kept.append(edge)
            below.append(expected)
    observed = np.bincount(np.searchsorted(kept, x), minlength=len(below))
    assert stats.chisquare(observed, np.diff([*below, len(x)])).pvalue > LEVEL, (law, args)


# Counts switch method at a mean of 8 or 14, and skip work below 1/2; gammas switch at a shape of 1.
CASES = {
    "uniform": [()],
    "normal": [()],
    "exponential": [()],
    "gamma": [(a,) for a in [1e-3, 0.355, 0.999, 1, 1.001, 2.5, 961, 1e15]],
    "log_gamma": [(a,) for a in [1e-9, 1e-3, 0.999, 1, 40]],
    "poisson": [(m,) for m in [1e-3, 0.04, 0.49, 0.51, 3, 7.99, 8, 13.99, 14, 27.2, 52, 1e4, 0.99e9, 5e9]],
    "binomial": [
        (1, 0.5),
        (2, 0.9),
        (15, 0.5),
        (16, 0.5),
        (27, 0.5),
        (28, 0.5),
        (29, 0.51),
        (100, 0.0004),
        (100, 0.0799),
        (100, 0.0801),
        (100, 0.86),
        (763, 0.3),
        (2e6, 2e-5),
        (5e9, 1e-12),
        (5e9, 1 - 1e-12),
        (5e9, 2e-9),
        (5e9, 1 - 4e-9),
        (5e9, 0.06),
        (2**53, 1e-15),
        (1e18, 3e-17),
    ],
    "hypergeometric": [(1, 1, 1), (5, 7, 4), (40, 3, 41), (2000, 500, 2200), (30, 5e9, 1e9), (5e9, 7e9, 300)],
}
EVERY_CASE = [(law, args) for law, cases in CASES.items() for args in cases]


@pytest.mark.parametrize(("law", "args"), EVERY_CASE, ids=str)
def test_shared_arguments(law, args):
    assert_fits(draw(law, *args, count=DRAWS // 10 if law == "hypergeometric" else DRAWS), law, *args)


ILLEGAL = {
    "gamma": [(-1,), (-0.1,), (NAN,), (INF,), (-INF,)],
    "log_gamma": [(-1,), (NAN,), (INF,)],
    "poisson": [(-1e-300,), (NAN,), (INF,)],
    "binomial": [
        (-1, 0.5),
        (1200000.4, 0.5),
        (INF, 0),
        (NAN, 0.5),
        (9, -1e-9),
        (9, 1 + 1e-9),
        (0, NAN),
        (9, INF),
    ],
    "hypergeometric": [(2, 2, 5), (2.5, 2, 1), (2, -1, 1), (INF, 2, 1), (2, 2, NAN)],
}


@pytest.mark.parametrize("law", ILLEGAL)
def test_regimes_and_illegal_lanes_mixed_in_each_block(law):
    cases = CASES[law] + ILLEGAL[law]
    each = 10_000 if law == "hypergeometric" else 100_000
    which = np.random.default_rng(1).integers(len(cases), size=each * len(cases))
    x = draw(law, *np.array(cases)[which].T, count=len(which))
    assert_array_equal(np.isnan(x), which >= len(CASES[law]))
    for index, args in enumerate(CASES[law]):
        assert_fits(x[which == index], law, *args)
    for args in ILLEGAL[law]:
        assert np.isnan(draw(law, *args, count=40)).all()


@pytest.mark.parametrize(
    ("sizes", "probs"),
    [
        ([0, 3, 40], [0.004]),
        ([5, 60, 130], [0.1]),
        ([85, 150], [0.1]),
        ([10, 400], [0.9]),
        ([50], [0.01, 0.4, 0.97]),
    ],
)
def test_one_argument_shared_and_one_by_lane(sizes, probs):
    cases = [(size, prob) for size in sizes for prob in probs]
    size, prob = (np.resize(v, DRAWS) if len(v) > 1 else v for v in (sizes, probs))
    x = draw("binomial", size, prob)
    for index, case in enumerate(cases):
        assert_fits(x[index :: len(cases)], "binomial", *case) if case[0] else assert_array_equal(x[::3], 0)


@pytest.mark.parametrize(
    ("law", "args", "value"),
    [
        ("gamma", (0,), 0),
        ("gamma", (-0.0,), 0),
        ("gamma", (5e-324,), 0),
        ("gamma", (1e300,), 1e300),
        ("gamma", (1.7e308,), 1.7e308),
        ("log_gamma", (0,), -INF),
        ("poisson", (0,), 0),
        ("poisson", (5e-324,), 0),
        ("poisson", (1e300,), 1e300),
        ("poisson", (1.7e308,), 1.7e308),
        ("binomial", (0, 0.5), 0),
        ("binomial", (9, 0), 0),
        ("binomial", (9, 1), 9),
        ("binomial", (1e300, 0.5), 5e299),
        ("hypergeometric", (0, 0, 0), 0),
        ("hypergeometric", (5, 0, 3), 3),
        ("hypergeometric", (5, 4, 9), 5),
        ("hypergeometric", (1e300, 1e300, 1e300), 5e299),
    ],
)
def test_certain_outcomes(law, args, value):
    assert_array_equal(draw(law, *args, count=1000), value)


@pytest.mark.parametrize("law", ILLEGAL)
def test_no_mix_of_extreme_arguments_hangs_or_leaves_the_support(law):
    edges = [
        0,
        5e-324,
        1e-300,
        1e-12,
        0.5,
        1 - 1e-16,
        1,
        3,
        40,
        1e9,
        2**53,
        2**53 + 2,
        1e17,
        1e100,
        1e300,
        8e307,
    ]
    args = np.repeat(list(itertools.product(edges, repeat=len(ILLEGAL[law][0]))), 10, axis=0).T
    x = draw(law, *args, count=args.shape[1])
    whole = args == np.floor(args)
    legal, most = np.True_, INF
    if law == "binomial":
        legal, most = whole[0] & (args[1] <= 1), args[0]
    if law == "hypergeometric":
        legal, most = whole.all(axis=0) & (args[2] <= args[0] + args[1]), np.minimum(args[0], args[2])
    assert_array_equal((x <= most) & ((x >= 0) | (law == "log_gamma")), legal)


@pytest.mark.parametrize(
    ("law", "args", "mean", "variance"),
    [
        ("poisson", (1e18,), 1e18, 1e18),
        ("binomial", (2**53, 0.5), 2**52, 2**51),
        ("binomial", (1e20, 0.75), 7.5e19, 1.875e19),
        ("hypergeometric", (4e15, 4e15, 4e15), 2e15, 5e14),
        ("hypergeometric", (4e17, 4e17, 4e17), 2e17, 5e16),
    ],
)
def test_huge_counts_are_normal(law, args, mean, variance):
    assert_fits((draw(law, *args, count=20_000) - mean) / np.sqrt(variance), "normal")


@pytest.mark.parametrize(
    ("law", "args"), [("uniform", ()), ("normal", ()), ("gamma", (0.5,)), ("poisson", (30,))]
)
def test_lanes_are_uncorrelated(law, args):
    x = stats.zscore(draw(law, *args))
    for values in (x, stats.zscore(x**2)):
        # Neighbours, draws of one generator, Box-Muller pairs, and one lane in the next block.
        for lag in (1, 16, 128, 256):
            assert abs(values[lag:] @ values[:-lag]) < stats.norm.isf(LEVEL / 2) * np.sqrt(len(x))


DIGEST = """
import hashlib, numpy as np
from pomprs import _core
u, z = (_core.draw(law, [], 4000, (1, 2)) for law in ("uniform", "normal"))
size = np.floor(300 * u[::-1] ** 3)
results = [u, z, _core.draw("exponential", [], 4000, (1, 2))]
for law, args in dict(gamma=[3 * u], log_gamma=[u], poisson=[size], binomial=[size, u]).items():
    results.append(_core.draw(law, args, 4000, (3, 4)))
for name in "exp expm1 log log1p sin cos tanh expit lgamma erfc ndtr ndtri round_away rint".split():
    results += [_core.apply(name, [x]) for x in (u, 30 * z)]
for name, args in dict(
    pow=[size, z], log_normal_interval=[z, z + u], poisson_logpmf=[size, 50 * u], gammainc=[size, 50 * u],
    binomial_logpmf=[size, size + 9, u], negbinomial_logpmf=[size, 50 * u, z * z],
).items():
    results.append(_core.apply(name, args))
values = np.concatenate(results)
print(_core.simd_level(), hashlib.sha256(values[~np.isnan(values)].tobytes()).hexdigest())
"""


@pytest.mark.skipif(_core.simd_level() not in ("avx512", "avx2"), reason="there is one instruction set")
def test_every_instruction_set_gives_the_same_bits():
    def run(cap):
        environment = os.environ | {"POMPRS_SIMD": cap}
        return subprocess.check_output([sys.executable, "-c", DIGEST], env=environment, text=True).split()

    levels, digests = zip(*map(run, ["", "avx2", "baseline"]), strict=True)
    assert levels[1:] == ("avx2", "baseline")
    assert len(set(digests)) == 1
