"""Log densities against their formulas in high precision, and at their limits."""

import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pomprs import _core

INF, NAN = np.inf, np.nan


def apply(name, cases):
    return _core.apply(name, list(np.array(cases, dtype=float).T.copy()))


def log_choose(n, k):
    return mp.loggamma(n + 1) - mp.loggamma(k + 1) - mp.loggamma(n - k + 1)


def log_beta(a, b):
    return mp.loggamma(a) + mp.loggamma(b) - mp.loggamma(a + b)


def normal_interval(low, high):
    return mp.log(mp.ncdf(-low) - mp.ncdf(-high) if low > 0 else mp.ncdf(high) - mp.ncdf(low))


def counts_around(mean, most=INF):
    near = np.floor([0, 1, 7, 8, mean, mean + 3 * mean**0.5, 0.7 * mean, 1.4 * mean, 9 * mean, most])
    return sorted({x for x in near if x <= most and x < INF})


MEANS = [1e-310, 1e-12, 0.3, 9.0, 800.0, 5e9, 1e15]
SIZES = [1.0, 6.0, 763.0, 5e9, 2.0**53]
PROBS = [1e-300, 1e-12, 0.01, 0.5, 0.9, 1 - 1e-12]
SHAPES = [1e-9, 0.4, 1.0, 7.5, 300.0, 5e9]
URNS = [(5, 7, 4), (40, 3, 41), (500, 2000, 300), (5e9, 7e9, 1e9), (10, 1e15, 5e14), (4e15, 3e15, 20)]

FORMULAS = {
    "poisson_logpmf": (
        lambda x, m: x * mp.log(m) - m - mp.loggamma(x + 1),
        [(x, m) for m in MEANS for x in counts_around(m)],
    ),
    "binomial_logpmf": (
        lambda x, n, p: log_choose(n, x) + x * mp.log(p) + (n - x) * mp.log1p(-p),
        [(x, n, p) for n in SIZES for p in PROBS for x in counts_around(n * p, n)],
    ),
    "negbinomial_logpmf": (
        lambda x, m, r: log_choose(x + r - 1, x) - r * mp.log1p(m / r) - x * mp.log1p(r / m),
        [(x, m, r) for m in MEANS[1:] for r in [*SHAPES, 1e25] for x in counts_around(m)],
    ),
    "betabinomial_logpmf": (
        lambda x, n, p, t: (
            log_choose(n, x) + log_beta(p * t + x, (1 - p) * t + n - x) - log_beta(p * t, (1 - p) * t)
        ),
        [
            (x, n, p, t)
            for n, p, t in itertools.product(SIZES[1:4], [1e-12, 0.3, 1 - 1e-12], [1e-9, 2, 5e9, 1e25])
            for x in counts_around(n * p, n)
        ],
    ),
    "hypergeometric_logpmf": (
        lambda x, g, b, d: log_choose(g, x) + log_choose(b, d - x) - log_choose(g + b, d),
        [(x, g, b, d) for g, b, d in URNS for x in counts_around(d * g / (g + b), min(g, d)) if d - x <= b],
    ),
    "gamma_logpdf": (
        lambda x, a, s: (a - 1) * mp.log(x) - x / s - mp.loggamma(a) - a * mp.log(s),
        [
            (x, a, s)
            for a in SHAPES
            for s in [0.25, 2.0**70]
            for x in [1e-300, 0.1, a * s, 1.0001 * a * s, 1e30]
        ],
    ),
    "beta_logpdf": (
        lambda x, a, b: (a - 1) * mp.log(x) + (b - 1) * mp.log1p(-x) - log_beta(a, b),
        [(x, a, b) for a in SHAPES for b in SHAPES for x in [*PROBS, 0.500001]],
    ),
    "student_t_logpdf": (
        lambda x, df: -log_beta(df / 2, 0.5) - mp.log(df) / 2 - (df + 1) / 2 * mp.log1p(x * x / df),
        [(x, df) for df in [*SHAPES, 1e25] for x in [0, -0.7, 30, 1e200]],
    ),
    "log_normal_interval": (
        normal_interval,
        [
            (sign * x, sign * x + width)
            for x in [0, 1e-9, 0.04, 0.5, 2, 9, 40, 1e3]
            for sign in (1, -1)
            for width in [1e-11, 1e-4, 0.009, 0.011, 0.09, 0.11, 1, 20, INF]
        ],
    ),
}


@pytest.mark.parametrize("name", FORMULAS)
@mp.workdps(80)
def test_densities_match_their_formulas(name):
    formula, cases = FORMULAS[name]
    want = [float(formula(*map(mp.mpf, case))) for case in cases]
    assert_allclose(apply(name, cases), want, rtol=1e-13, atol=2e-13)


POISSON_AT_3 = stats.poisson.logpmf(3, 2)
BINOMIAL_AT_3 = stats.binom.logpmf(3, 9, 0.2)
OFF_COUNTS = [-1, 0.5, INF, -INF]

# name: {value: arguments that give it}
LIMITS = {
    "poisson_logpmf": {
        0: [(0, 0)],
        -INF: [(1, 0), (0, INF), (2, INF), *((x, 2) for x in OFF_COUNTS)],
        NAN: [(1, -1), (0.5, -1), (1, NAN), (NAN, 1)],
    },
    "binomial_logpmf": {
        0: [(0, 0, 0.3), (0, 0, 1), (0, 9, 0), (9, 9, 1), (5e9, 5e9, 1)],
        -INF: [
            (1, 0, 0.3),
            (1, 9, 0),
            (8, 9, 1),
            (0, 9, 1),
            (10, 9, 0.3),
            *((x, 9, 0.3) for x in OFF_COUNTS),
        ],
        NAN: [
            (1, 2.5, 0.3),
            (0, -1, 0.3),
            (1, INF, 0.3),
            (1, 9, 1.1),
            (1, 9, -0.1),
            (1, 9, NAN),
            (NAN, 9, 0.3),
        ],
    },
    "negbinomial_logpmf": {
        0: [(0, 0, 2), (0, 2, 0), (0, 0, 0), (0, 0, INF)],
        POISSON_AT_3: [(3, 2, INF), (3, 2, 1e308)],
        -INF: [(1, 0, 2), (1, 2, 0), (1, 0, INF), (1, INF, 2), *((x, 2, 2) for x in OFF_COUNTS)],
        NAN: [(1, -1, 2), (1, 2, -1), (1, NAN, 2), (1, 2, NAN), (NAN, 2, 2)],
    },
    "betabinomial_logpmf": {
        0: [(0, 0, 0.3, 2), (0, 9, 0, 2), (9, 9, 1, 2), (9, 9, 1, INF), (0, 9, 0, 0)],
        BINOMIAL_AT_3: [(3, 9, 0.2, INF), (3, 9, 0.2, 1e299)],
        np.log(0.2): [(9, 9, 0.2, 0), (0, 9, 0.8, 0)],
        -INF: [(1, 9, 0, 2), (3, 9, 0.2, 0), (10, 9, 0.2, 2), *((x, 9, 0.2, 2) for x in OFF_COUNTS)],
        NAN: [(1, 2.5, 0.2, 2), (1, 9, 2, 2), (1, 9, 0.2, -1), (1, 9, 0.2, NAN), (NAN, 9, 0.2, 2)],
    },
    "hypergeometric_logpmf": {
        0: [(0, 0, 0, 0), (0, 0, 5, 3), (3, 5, 0, 3), (0, 5, 5, 0), (5, 5, 4, 9)],
        -INF: [(4, 3, 9, 5), (0, 9, 3, 5), (4, 5, 4, 9), *((x, 5, 5, 3) for x in OFF_COUNTS)],
        NAN: [(1, 2, 2, 5), (1, 2.5, 2, 1), (1, 2, -1, 1), (1, 2, INF, 1), (NAN, 2, 2, 1)],
    },
    "gamma_logpdf": {
        INF: [(0, 0.5, 1), (0, 0, 1)],
        -np.log(3): [(0, 1, 3)],
        -INF: [(0, 2, 1), (-1, 2, 1), (INF, 2, 1), (1, 0, 1)],
        NAN: [(1, -1, 1), (1, 1, 0), (1, 1, -1), (1, NAN, 1), (NAN, 1, 1)],
    },
    "beta_logpdf": {
        INF: [(0, 0.5, 2), (1, 2, 0.5)],
        np.log(3): [(0, 1, 3), (1, 3, 1)],
        -INF: [(0, 2, 2), (1, 2, 2), (-0.1, 0.5, 0.5), (1.1, 0.5, 0.5)],
        NAN: [(0.5, 0, 1), (0.5, 1, -1), (0.5, NAN, 1), (NAN, 1, 1)],
    },
    "student_t_logpdf": {
        stats.norm.logpdf(2): [(2, INF), (2, 1e300)],
        -INF: [(INF, 3), (-INF, INF)],
        NAN: [(1, 0), (1, -1), (1, NAN), (NAN, 3)],
    },
    "log_normal_interval": {
        0: [(-INF, INF), (-1e300, 1e300)],
        np.log(0.5): [(0, INF), (-INF, 0)],
        -5e199: [(1e100, INF), (-2e100, -1e100)],
        -INF: [(1, 1), (INF, INF), (-INF, -INF), (1e200, INF)],
        NAN: [(2, 1), (NAN, 1), (1, NAN)],
    },
    "betabinomial_cdf": {
        0: [(-1, 9, 0.2, 2), (8, 9, 1, 2)],
        1: [(9, 9, 0.2, 2), (INF, 9, 0.2, 2), (0, 9, 0, 2)],
        0.8: [(3, 9, 0.2, 0)],
        stats.binom.cdf(3, 9, 0.2): [(3.7, 9, 0.2, INF)],
        (1e9 + 1) / (5e9 + 1): [(1e9, 5e9, 0.5, 2)],  # the uniform law
        NAN: [(1, 9, 2, 2), (NAN, 9, 0.2, 2)],
    },
    "hypergeometric_cdf": {
        0: [(-1, 5, 5, 3), (1, 9, 3, 5)],
        1: [(3, 5, 5, 3), (INF, 5, 5, 3), (0, 0, 0, 0)],
        0.5: [(5e8, 5e9, 5e9, 1e9 + 1), (5e13, 1e15, 1e15, 1e14 + 1)],  # by symmetry
        NAN: [(1, 2, 2, 5), (NAN, 5, 5, 3)],
    },
}


@pytest.mark.parametrize("name", LIMITS)
def test_limits_supports_and_illegal_parameters(name):
    for want, cases in LIMITS[name].items():
        assert_allclose(apply(name, cases), want, rtol=1e-11, err_msg=str(cases))


def assert_sums_masses(law, parameters, last):
    x = np.arange(last + 1, dtype=float)
    masses = np.exp(_core.apply(f"{law}_logpmf", [x, *(np.array([float(p)]) for p in parameters)]))
    picks = np.unique(np.linspace(0, len(x) - 1, 23).astype(int))
    want = np.cumsum([math.fsum(part) for part in np.split(masses, picks + 1)[:-1]])
    assert want[-1] == pytest.approx(1, abs=1e-11)
    assert_allclose(apply(f"{law}_cdf", [(x[i], *parameters) for i in picks]), want, rtol=1e-9, atol=1e-100)


@pytest.mark.parametrize("size", [12, 3000])
@pytest.mark.parametrize("prob", [0.001, 0.3, 0.999])
@pytest.mark.parametrize("theta", [0.01, 5, 2000, 1e9])
def test_betabinomial_cdf_sums_the_masses(size, prob, theta):
    assert_sums_masses("betabinomial", (size, prob, theta), size)


@pytest.mark.parametrize(
    "urn", [(5, 7, 4), (40, 3, 41), (500, 2000, 300), (4e15, 3e15, 20), (10, 1e15, 5e14)]
)
def test_hypergeometric_cdf_sums_the_masses(urn):
    assert_sums_masses("hypergeometric", urn, min(urn[0], urn[2]))


def test_hypergeometric_cdf_of_a_vast_urn_is_binomial():
    pytest.importorskip("scipy", minversion="1.17")  # in older ones, binom.cdf is out by 3e-6 here
    drawn, prob = 1e11, 0.25
    x = np.floor(drawn * prob + np.sqrt(drawn * prob * (1 - prob)) * np.array([-6, -1, 0, 2]))
    got = apply("hypergeometric_cdf", [(k, 2.0**90, 3 * 2.0**90, drawn) for k in x])
    assert_allclose(got, stats.binom.cdf(x, drawn, prob), rtol=1e-8)
