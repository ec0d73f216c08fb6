"""A traced function computes what NumPy does."""

import inspect
import math

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import pomprs as pp

TABLE = np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0], [7.0, 8.0, 10.0]])
KNOTS, HEIGHTS = [-1.0, 0.0, 0.25, 2.0, 2.5, 3.0], [5.0, 1.0, 2.0, -4.0, 0.0, 7.0]


def whole(index):
    return index.astype(int)


def assigned(v, x):
    new = v.copy()
    new[0], new[1:] = x, v[:-1]
    new[-1] += 1
    return np.stack([new, v])


def through_a_view(M, x):
    row, before = M[1], x
    row *= x
    x += 1
    M.T[0] = before
    return M * x


def through_a_mask(v, M, i):
    v[v < 0] = 0
    v[whole(i)] += 5
    M[v > 1] = v
    return M


def accumulated(v, M):
    force = np.zeros(3)
    for k in range(3):
        force += M[k] * v[k]
    return force


def filled(v, x):
    matrix = np.zeros((3, 3), like=v)
    np.fill_diagonal(matrix, v)
    np.add(matrix[0], x, out=matrix[2])
    return matrix + np.divide(x, v, out=np.zeros_like(v), where=v > 0)


def aged(v):
    older = np.zeros(3)
    older[1:] = v[:-1]
    older[-1] += v[-1]
    return older


def built_by_element(v, x):
    matrix = alias = np.eye(3)
    for k in np.zeros(2, dtype=int) + np.arange(2):
        matrix[k, k + 1] = v[k] * x
    matrix += aged(v)
    return alias


def unpacked(v, M):
    a, b, c = v
    return sum(row * a for row in M) + b / c


CASES = [
    *(assigned, through_a_view, through_a_mask, accumulated, filled, aged, built_by_element, unpacked),
    lambda x, i: np.hstack(
        [np.max([x, 0]), np.array([x, i]) > 2, np.exp(np.array([1.0, x])), np.maximum([x, i], 2)]
    ),
    lambda x: np.array([x > 0, x > 1]).cumsum(),
    lambda v, i: np.hstack([special.comb(6 * i, [-1, 2, 7]), special.comb(5, v), special.factorial(v)]),
    lambda i: np.hstack([TABLE[whole(i)], np.take(KNOTS, whole(i)), (2 * TABLE)[0, whole(i)]]),
    lambda M: special.logsumexp(M, axis=0) + special.softmax(M, axis=1) + special.log_softmax(M),
    lambda x, v: np.stack(
        [x + v, v - x, 2 - v, v * x, x / v, v // 0.4, 7 // v, v % 2, 2 % v, -v, +v, abs(v)]
    ),
    lambda x, v: np.stack([x**v, 2**v, v**2, v**3, v**-1, x**0.5 + v, np.arange(3) ** x, *divmod(v, x)]),
    lambda x, v: np.stack([v < x, v <= 3, v > x, v >= 3, v == 3, v != 3, np.ones(3) < v]),
    lambda v, w: np.stack([(v > 0) & (w > 0.25), (v > 0) | (w > 0.25), (v > 0) ^ (w > 0.25), ~(v > 0)]),
    lambda v, w: np.stack(
        [(v > 0) + (w > 0.25), (v > 0) * (w > 0.25), 1 - (v > 0), (v > 0) + 1, (v > 0) + True]
    ),
    lambda v, x: np.stack([(v > 0).sum(), np.sum([x > 0, x > 1, True]), sum(v > 0), np.mean([x > 0, x > 1])]),
    lambda x: np.stack([np.floor(49 / (x + 46.5)), round(x), math.floor(x), math.ceil(x), np.round(x + 1)]),
    lambda v: np.stack([np.round(v / 7, 2), np.round(v * 100, -1), v.astype(int), v.astype(bool), np.fix(v)]),
    lambda x, v: np.stack([np.where(v > 0, x, v), np.clip(v, 0, x), np.clip(v, None, 1), np.clip(2.0, v, 5)]),
    lambda x, v: np.select([v > x, v > 0], [1, v], default=-x),
    lambda x: np.exp(np.array([x, 2 * x])) * np.array([x, 1.0]) + np.sqrt(np.array([x, x])).sum(),
    lambda x, v: np.array([v, v * x]) @ v + np.float64(2) * x + [1, 2] * np.ones(2) * x,
    lambda M: np.hstack(
        [M[0], M[:, -1], M[::-1, 1], M[[0, 2], [1, 0]], M[1, 2], M[TABLE > 5], M[..., None].ravel()]
    ),
    lambda M, i, v: np.hstack(
        [v[whole(i)], v[whole(-i)], M[whole(i)], M[:, whole(i)], M[whole(i), whole(i + 1)]]
    ),
    lambda M, v: M[..., whole(abs(v) % 3)] + M[whole(abs(v) % 3)] + np.take(v, whole(abs(M)), mode="wrap"),
    lambda i, x: np.choose(whole(i), [10, x, 30]),
    lambda M, v: np.stack([M @ v, v @ M, TABLE @ v, v @ TABLE, np.dot(M, v), M.dot(v), np.inner(M, v)]),
    lambda M, v: np.stack(
        [M @ M.T, np.dot(TABLE, M), np.outer(v, [1, 2, 3]), np.subtract.outer(v, v), M * v[:, None]]
    ),
    lambda M, v: np.stack([M, M.T]) @ M + np.tensordot(np.stack([M, 2 * M]), v, 1)[:, None] + np.vdot(v, v),
    lambda M, v: np.einsum("ij,j,k->ki", M, v, v) + np.einsum("ii", M) + np.einsum("ij,jk", M, TABLE),
    lambda M, v: np.kron(M[:2], v),
    lambda M: np.stack(
        [f(M, axis=a) for f in (np.sum, np.prod, np.mean, np.max, np.min, np.std, np.var) for a in (0, -1)]
    ),
    lambda M: np.stack(
        [f(M, axis=a) for f in (np.any, np.all, np.argmax, np.argmin, np.median, np.ptp) for a in (0, 1)]
    ),
    lambda M, v: np.stack(
        [M.sum(), M.max(), M.mean(), M.argmin(), np.trace(M), v[:0].sum(), np.count_nonzero(M)]
    ),
    lambda M, v: M / M.sum(axis=1, keepdims=True) + np.sum(v, where=v > 0) + v.max(initial=9),
    lambda M, w: np.stack([np.average(M, 0, w), np.average(M, 1, w)]) + np.average(w, weights=[1, 2, 3]),
    lambda M: np.stack(
        [M.cumsum(0), np.cumsum(M, axis=-1), M.cumprod(1), np.cumsum(M > 0, 1), np.sort(M), np.sort(M, 0)]
    ),
    lambda M, v: np.hstack(
        [M.cumsum(), np.diff(v), np.diff(v, prepend=0), np.diff(M, 2, axis=0)[0], np.diff(v > 0)]
    ),
    lambda v, x: np.hstack(
        [np.concatenate([[0], v[:-1]]), np.append(v, x), np.insert(v, 1, x), np.delete(v, 0)]
    ),
    lambda v, x: np.hstack(
        [np.roll(v, 1), np.flip(v), np.tile(v, 2), np.repeat(v, 2), np.pad(v, (1, 0)), np.r_[0, v, x]]
    ),
    lambda M, v: np.stack(
        [
            np.diag(v),
            np.tril(M),
            np.triu(M, 1),
            np.diag(v[1:], -1),
            np.roll(M, 1, 0),
            M.reshape(-1).reshape(3, 3).T,
        ]
    ),
    lambda M, v: np.vstack(
        [M, v, np.diag(M), np.column_stack([v, v]).T, *np.split(M, 3), np.broadcast_to(v, (2, 3))]
    ),
    lambda v, x: np.stack(
        [np.zeros_like(v), np.ones_like(v), np.full_like(v, x), np.full(3, x), np.linspace(0, x, 3)]
    ),
    lambda v: np.stack(
        [np.nan_to_num(np.log(v)), np.nan_to_num(v / 0, posinf=9), np.isclose(v, 3 + 1e-9), np.sinc(v)]
    ),
    lambda v: np.stack(
        [np.nansum(np.log(v)), np.nanmax(np.log(v)), np.nanmean(np.log(v)), np.argmax(np.log(v))]
    ),
    lambda M: np.stack(
        [
            np.interp(M, KNOTS, HEIGHTS),
            np.interp(M + 1, KNOTS, HEIGHTS, -9, 9),
            np.interp(M, KNOTS, HEIGHTS, period=4.2),
        ]
    ),
    lambda M, v: np.stack(
        [np.interp(M, [0, 1, 2], v), np.searchsorted(KNOTS, M), np.digitize(M, KNOTS), np.isin(M, KNOTS)]
    ),
    lambda v, x, M: np.hstack(
        [np.polyval(v, x), *(np.convolve(M.ravel(), v[:2], mode) for mode in ("full", "same", "valid"))]
    ),
    lambda M: np.stack(
        [
            np.linalg.cholesky(M @ M.T),
            np.linalg.inv(M),
            np.linalg.matrix_power(M, 5),
            np.linalg.solve(TABLE, M),
        ]
    ),
    lambda M, v: np.hstack(
        [np.linalg.solve(M.T[::-1], v), np.linalg.det(M), np.linalg.norm(v), np.linalg.norm(M, 1, axis=0)]
    ),
    lambda v: np.hstack([np.logaddexp.reduce(v), np.maximum.accumulate(v), np.add.reduce(v)]),
    lambda v: np.hstack([pp.inv_log_barycentric(v), pp.log_barycentric(abs(v)), pp.logit(pp.expit(v))]),
    lambda v, x: np.hstack(
        [pp.periodic_bspline_basis(v, 4, period=x), pp.bspline_basis(v, 5, deriv=1, rg=(-1, 3))]
    ),
]


@pytest.mark.parametrize("function", CASES, ids=lambda f: f"line {f.__code__.co_firstlineno}")
def test_array_code(run, function):
    with np.errstate(all="ignore"):
        expected = np.asarray(run.in_numpy(function), float)
    found = run.traced(function)
    assert found.shape == expected.shape, inspect.getsource(function)
    np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-14)


NUMPY_UFUNCS = (
    "sign sqrt cbrt floor ceil trunc rint exp exp2 expm1 log log2 log10 log1p sin cos tan arcsin arccos "
    "arctan sinh cosh tanh arcsinh arccosh arctanh isnan isinf isfinite signbit fabs square reciprocal "
    "deg2rad rad2deg logical_not logical_and logical_or logical_xor fmod remainder floor_divide "
    "hypot copysign nextafter heaviside logaddexp logaddexp2 arctan2 "
    "maximum minimum fmax fmin power float_power"
)
SCIPY_UFUNCS = (
    "expit logit log_expit gamma gammaln loggamma rgamma psi erf erfc erfinv erfcinv ndtr log_ndtr ndtri "
    "exp10 exprel entr rel_entr xlogy xlog1py log1p expm1 boxcox boxcox1p inv_boxcox inv_boxcox1p"
)
POSITIVE_UFUNCS = (
    "beta betaln binom gammainc gammaincc gammaincinv betainc betaincinv pdtr pdtrc chdtr chdtrc"
)


@pytest.mark.parametrize(("module", "names", "points"), [
    (np, NUMPY_UFUNCS, [-2.5, -1, -0.3, 0, 0.5, 1, 3, np.nan]),
    (special, SCIPY_UFUNCS, [-2.5, -0.3, 0, 0.5, 1, 3]),
    (special, POSITIVE_UFUNCS, [0.25, 0.5, 1, 3, 12]),
])  # fmt: skip
def test_ufuncs(run, module, names, points):
    ufuncs = [getattr(module, name) for name in names.split()]

    def results(v):
        arguments = [v[:, None] * np.ones(len(points)), v, 0.3]
        return np.stack([ufunc(*arguments[: ufunc.nin]) for ufunc in ufuncs])

    def of_states(x):
        return results(x / 2.5 * np.array(points))

    with np.errstate(all="ignore"):
        expected = results(np.array(points, float))
    for ufunc, found, wanted in zip(ufuncs, run.traced(of_states), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-11, atol=1e-15, err_msg=ufunc.__name__)


def test_binomial_coefficients_are_whole(run):
    counts = np.arange(-1.0, 33.0)
    assert run.traced(lambda i: special.binom(30 * i, counts)).tolist() == [
        0,
        *(math.comb(30, k) for k in range(33)),
    ]


# Each of these is correctly rounded, so the engine must match NumPy to the last bit.
EXACT = [
    *(f"({{}} {symbol} {{}})" for symbol in ("+", "-", "*", "/", "//", "%")),
    *(f"np.{name}({{}})" for name in ("abs", "negative", "sqrt", "floor", "round", "sign", "square")),
    *(f"np.where({{}} {symbol} {{}}, {{}}, {{}})" for symbol in ("<", ">=", "==", "!=")),
    "np.where(({} > 0) & ~({} > {}), {}, 0.0)",
    "(1.0 * np.isnan({}))",
    "np.max(np.atleast_1d({}) + 0.0)",
    "np.cumsum({} * np.ones(3))",
    "np.roll({} * np.ones(3), 1)",
    "(np.maximum({}, {}) + 0.0)",
    "(np.clip({}, {}, {}) + 0.0)",
]
NUMBERS = st.sampled_from([0.0, 1.0, -1.0, 2.0, 0.1, 49.0, -7.5, 1e300, 1e-300])
EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "i", "v", "v[1]"]) | NUMBERS.map(lambda number: f"np.float64({number})"),
    lambda inner: st.sampled_from(EXACT).flatmap(
        lambda form: st.tuples(*[inner] * form.count("{}")).map(lambda parts: form.format(*parts))
    ),
    max_leaves=16,
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(EXPRESSIONS, min_size=4, max_size=4), NUMBERS, NUMBERS, st.tuples(NUMBERS, NUMBERS, NUMBERS))
def test_random_expressions(run, expressions, x, i, v):
    function = eval(f"lambda x, i, v: np.stack([np.ones(3) * e for e in ({', '.join(expressions)})])")
    with np.errstate(all="ignore"):
        states = dict(x=x, i=i, v=np.array(v))
        np.testing.assert_array_equal(run.traced(function, **states), run.in_numpy(function, **states))


def test_columns_of_a_frame_are_constants(run):
    weights, contacts = pl.Series([1, 2, 3]), pytest.importorskip("pandas").Series([1, 2, 4])
    assert run.traced(lambda v: contacts * (v * weights)).tolist() == [3, -6, 3]


def test_a_model_value_indexes_userdata():
    def step(t, rates):
        week = np.floor(t)
        return dict(a=rates[week], b=np.take(rates, week) + rates.sum() + math.sqrt(rates[1]))

    model = pp.Pomp(
        times=[1, 2],
        t0=0,
        rinit=lambda: dict(a=0, b=0),
        rprocess=pp.discrete_time(step),
        userdata=dict(rates=np.array([5.0, 9.0])),
    )
    assert pp.simulate(model, seed=1).select("a", "b").rows() == [(5, 22), (9, 26)]
    with pytest.raises(pp.NumericalError, match=r"index into 2 elements.*is 2"):
        pp.simulate(model, times=[3], seed=1)
