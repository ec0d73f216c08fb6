"""The elementwise functions against NumPy, SciPy and 50-digit arithmetic."""

import itertools
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from pomprs import PompError, _core

INF, NAN = np.inf, np.nan
SIZES = [
    0.0,
    5e-324,
    1e-300,
    1e-17,
    0.3,
    0.5,
    1.0,
    1.5,
    2.0,
    2.5,
    3.0,
    7.9,
    40.0,
    709.7,
    746.0,
    1e10,
    1e300,
    INF,
]
EDGES = np.array([*SIZES, *(-x for x in SIZES), NAN])


def apply(name, *args):
    return _core.apply(name, [np.array(arg, dtype=float).ravel() for arg in args])


def namesakes(module, names):
    return {name: getattr(module, name) for name in names.split()}


UNARY = (
    namesakes(np, "abs sign sqrt cbrt floor ceil trunc rint exp exp2 expm1 log log2 log10 log1p sin cos tan")
    | namesakes(np, "asin acos atan sinh cosh tanh asinh acosh atanh isnan isinf isfinite signbit")
    | namesakes(special, "expit logit log_expit gamma digamma erf erfc erfinv erfcinv")
    | namesakes(special, "ndtr log_ndtr ndtri ndtri_exp")
    | {
        "neg": np.negative,
        "not": np.logical_not,
        "lgamma": special.gammaln,
        "round_f32": lambda x: x.astype(np.float32),
        "round_away": lambda x: np.where(abs(x) % 1 == 0.5, np.trunc(x) + np.sign(x), np.rint(x)),
        "is_count": lambda x: (x >= 0) & (x % 1 == 0),
        "is_probability": lambda x: (x >= 0) & (x <= 1),
        "is_nonnegative": lambda x: (x >= 0) & np.isfinite(x),
        "is_positive": lambda x: (x > 0) & np.isfinite(x),
    }
)
BINARY = (
    namesakes(np, "minimum maximum fmin fmax mod fmod floor_divide atan2 hypot copysign nextafter")
    | namesakes(np, "heaviside logaddexp")
    | namesakes(special, "xlogy xlog1py")
    | {
        "and": np.logical_and,
        "or": np.logical_or,
        "xor": np.logical_xor,
        "pow": lambda x, y: np.where(y == 0.5, np.sqrt(x), np.power(x, y)),
    }
)


# SciPy overflows at subnormal arguments of these, and gives zeros the wrong sign.
SCIPY_QUIRKS = {"lgamma": [5e-324, -5e-324], "erfinv": [0], "erfcinv": [5e-324, 1]}


def assert_matches(name, reference, *args):
    with np.errstate(all="ignore"):
        want = reference(*args).astype(float)
    got = apply(name, *args)
    # Next to a zero that is not a round number, only the absolute error can be small.
    assert_allclose(got, want, rtol=2e-13, atol=1e-15 if name in ("lgamma", "digamma") else 1e-307)
    if name not in ("minimum", "maximum", "fmin", "fmax"):  # NumPy's choice of zero varies by CPU
        zero = (want == 0) & (got == 0)
        assert_array_equal(np.signbit(got[zero]), np.signbit(want[zero]))


@pytest.mark.parametrize("name", UNARY)
def test_unary_functions_match_numpy_and_scipy(name):
    if name in ("gamma", "ndtri_exp"):
        pytest.importorskip("scipy", minversion="1.15")  # older ones differ at the domain's edges
    ordinary = np.random.default_rng(1).normal(size=(100, 3)) * [0.5, 3, 20]
    edges = EDGES[~np.isin(EDGES, SCIPY_QUIRKS.get(name, []))]
    assert_matches(name, UNARY[name], np.append(edges, ordinary))


@pytest.mark.parametrize("name", BINARY)
def test_binary_functions_match_numpy_and_scipy(name):
    values = np.append(EDGES, np.random.default_rng(2).normal(size=20) * 5)
    assert_matches(name, BINARY[name], *(grid.ravel() for grid in np.meshgrid(values, values)))


def uniform(low, high):
    return np.random.default_rng(abs(hash((low, high)))).uniform(low, high, 250)


def magnitudes(low, high):
    return 10 ** uniform(low, high)


def signed(x):
    return np.append(x[::2], -x[1::2])


# name: (exact function, worst error in units in the last place, arguments)
ACCURACY = {
    "exp": (mp.exp, 1.1, [uniform(-745, 709.7), uniform(-2, 2)]),
    "expm1": (mp.expm1, 2.5, [uniform(-40, 709.7), uniform(-2, 2), signed(magnitudes(-300, 0))]),
    "log": (mp.log, 1.5, [magnitudes(-323, 308), uniform(0.5, 2), 1 + signed(magnitudes(-15, -1))]),
    "log1p": (mp.log1p, 2, [magnitudes(-30, 308), uniform(-1, 2), magnitudes(-15, 0) - 1]),
    "sin": (mp.sin, 2.5, [uniform(-7, 7), magnitudes(-9, 20), np.pi * np.rint(magnitudes(0, 8))]),
    "cos": (mp.cos, 2.5, [uniform(-7, 7), magnitudes(-9, 20), np.pi * (np.rint(magnitudes(0, 8)) + 0.5)]),
    "tanh": (mp.tanh, 3, [uniform(-21, 21), signed(magnitudes(-20, 0))]),
    "expit": (mp.sigmoid, 3, [uniform(-745, 40), uniform(-3, 3)]),
    "logit": (
        lambda p: mp.log(p / (1 - p)),
        4,
        [uniform(0, 1), magnitudes(-320, 0), 0.5 + magnitudes(-16, -1)],
    ),
    "erfc": (mp.erfc, 8, [uniform(-6, 27.2), uniform(-2, 2)]),
    "ndtr": (mp.ncdf, 8, [uniform(-38.4, 9), uniform(-2, 2)]),
    "log_ndtr": (lambda x: mp.log(mp.ncdf(x)), 8, [-magnitudes(-3, 9), uniform(0, 9)]),
    "lgamma": (mp.loggamma, 8, [magnitudes(-320, 300), uniform(0, 12), 1 + signed(magnitudes(-15, -1))]),
    "trigamma": (lambda x: mp.psi(1, x), 8, [magnitudes(-9, 9)[:40], uniform(-9, 15)[:40]]),
}


def worst_ulps(got, want):
    return max(abs(g - w) / np.spacing(abs(float(w))) for g, w in zip(got.tolist(), want, strict=True))


@pytest.mark.parametrize("name", ACCURACY)
@mp.workdps(50)
def test_accuracy_into_the_far_tails(name):
    exact, limit, ranges = ACCURACY[name]
    x = np.concatenate(ranges)
    assert worst_ulps(apply(name, x), [exact(mp.mpf(v)) for v in x]) <= limit


@mp.workdps(50)
def test_pow_is_accurate():
    x = np.concatenate([magnitudes(-15, 15), magnitudes(-300, 300), 1 + magnitudes(-12, -9)])
    y = np.concatenate([uniform(-20, 20), uniform(-1, 1), uniform(-1e11, 1e11)])
    assert worst_ulps(apply("pow", x, y), [mp.mpf(a) ** b for a, b in zip(x, y, strict=True)]) <= 1


def test_powers_that_a_float_can_hold_are_exact():
    cases = [(b, k) for b in range(-300, 301) for k in range(54) if abs(b**k) <= 2**53]
    cases += [(2, k) for k in range(-1074, 1024)]
    assert_array_equal(apply("pow", *zip(*cases, strict=True)), [float(Fraction(b) ** k) for b, k in cases])
    whole = np.arange(1.0, 5000)
    assert_array_equal(apply("pow", whole**2, 1.5), whole**3)
    assert_array_equal(apply("pow", whole**4, 0.25), whole)
    assert_array_equal(apply("pow", [8, 27], 1 / 3), [2, 3])
    assert_array_equal(apply("pow", 10, [-1, -2, -3]), [0.1, 0.01, 0.001])


def test_results_that_users_floor_are_exact():
    k = np.arange(23.0)
    assert_array_equal(apply("log10", [float(10**j) for j in range(23)]), k)
    assert_array_equal(apply("log2", 2**k), k)
    assert_array_equal(apply("exp2", k), 2**k)
    assert_array_equal(apply("cbrt", k**3), k)
    assert_array_equal(apply("gamma", k[1:]), np.cumprod(np.maximum(k[:-1], 1)))
    for name, x, want in [
        ("exp", 0, 1),
        ("log", 1, 0),
        ("log", np.e, 1),
        ("cos", 0, 1),
        ("cos", np.pi, -1),
        ("sin", np.pi / 2, 1),
        ("lgamma", 1, 0),
        ("lgamma", 2, 0),
        ("erfc", 0, 1),
        ("ndtr", 0, 0.5),
        ("expit", 0, 0.5),
    ]:
        assert apply(name, x) == want, name


def test_integer_functions():
    a, b = np.random.default_rng(4).integers(-(2**53), 2**53, (2, 100))
    for name, want in dict(bit_and=a & b, bit_or=a | b, bit_xor=a ^ b).items():
        assert_array_equal(apply(name, a, b), want)
    assert_array_equal(apply("wrap_i32", a), a.astype(np.int32))
    assert_array_equal(apply("mul_i32", a, b), a.astype(np.int32) * b.astype(np.int32))
    assert np.isnan(apply("bit_or", [NAN, INF], 1)).all()


SHAPES = [1e-12, 1e-3, 0.5, 1, 2.5, 30, 1e3]
CHANCES = [0, 1e-100, 1e-9, 0.01, 0.4, 0.5, 0.9, 1 - 1e-9, 1]


def product(*lists):
    return np.array(list(itertools.product(*lists))).T


@pytest.mark.parametrize("name", ["gammainc", "gammaincc"])
def test_incomplete_gamma(name):
    pytest.importorskip("scipy", minversion="1.16")  # older ones differ at the domain's edges
    a, x = product([*SHAPES, 0, -1, INF, NAN], [0, 1e-200, 1e-5, 0.3, 1, 2, 25, 600, 1050, -1, INF, NAN])
    assert_allclose(apply(name, a, x), getattr(special, name)(a, x), rtol=2e-12, atol=1e-300)


@pytest.mark.parametrize("name", ["betainc", "betaincc"])
def test_incomplete_beta(name):
    args = product([*SHAPES, -1, NAN], [*SHAPES, 5e9], [*CHANCES, 1.5, NAN])
    assert_allclose(apply(name, *args), getattr(special, name)(*args), rtol=1e-11, atol=1e-290)


@pytest.mark.parametrize("a", [1e5, 0.99e8, 1.01e8, 5e9])
@mp.workdps(30)
def test_incomplete_functions_at_huge_shapes(a):
    def tail(log_density, x, step):
        return float(mp.quad(lambda t: mp.exp(log_density(t)), sorted(x + step * j for j in (0, 1, 3, 12))))

    a, b = mp.mpf(a), mp.mpf(3 * a)
    log_gamma, log_beta = mp.loggamma(a), mp.loggamma(a) + mp.loggamma(b) - mp.loggamma(a + b)
    for z, side in [(-6, ""), (-1e-4, ""), (2, "c")]:
        sd = mp.sqrt(a)
        x = float(a + z * sd)
        want = tail(lambda t: (a - 1) * mp.log(t) - t - log_gamma, x, mp.sign(z) * sd)
        assert apply("gammainc" + side, a, x) == pytest.approx(want, rel=1e-10, abs=0)
        sd = mp.sqrt(3 / (64 * a))
        x = float(0.25 + z * sd)
        want = tail(lambda t: (a - 1) * mp.log(t) + (b - 1) * mp.log1p(-t) - log_beta, x, mp.sign(z) * sd)
        assert apply("betainc" + side, a, b, x) == pytest.approx(want, rel=1e-10, abs=0)


@pytest.mark.parametrize("name", ["gammaincinv", "gammainccinv", "betaincinv"])
def test_quantiles(name):
    shapes = [[0.01, 0.5, 1, 30, 1e3, -1, NAN]] * (2 if name == "betaincinv" else 1)
    args = product(*shapes, [0, 1e-30, *CHANCES[2:], -0.1, 1.1, NAN])
    assert_allclose(apply(name, *args), getattr(special, name)(*args), rtol=1e-10, atol=1e-300)


@mp.workdps(60)
def test_betaln():
    a, b = product([*SHAPES, 5e9, 1e20, -0.3, -2.1], [*SHAPES[1:], 5e9])
    want = [float(mp.log(abs(mp.beta(x, y)))) for x, y in zip(a, b, strict=True)]
    assert_allclose(apply("betaln", a, b), want, rtol=1e-13, atol=1e-14)
    assert_allclose(apply("betaln", [0, -3, NAN, 2], [1, 2, 1, INF]), [INF, np.log(1 / 6), NAN, -INF])


def test_inverses_of_the_normal_law_in_the_far_tails():
    p = magnitudes(-307, 0)
    for name, x in dict(ndtri=p, erfcinv=p, erfinv=signed(p), ndtri_exp=-magnitudes(-300, 300)).items():
        assert_allclose(apply(name, x), getattr(special, name)(x), rtol=1e-12)


def test_arrays_are_checked():
    assert apply("pow", [], 2).shape == (0,)
    assert_array_equal(apply("pow", np.arange(40_001), 2), np.arange(40_001.0) ** 2)
    with pytest.raises(ValueError, match="no function"):
        apply("expo", 1)
    with pytest.raises(ValueError, match="takes 2"):
        apply("pow", 1)
    with pytest.raises(ValueError, match="1 or 2 values"):
        apply("pow", [1, 2], [1, 2, 3])
    with pytest.raises(PompError, match="GB"):
        _core.draw("normal", [], 2**62, (0, 0))
