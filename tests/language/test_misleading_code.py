"""Code that one run cannot stand for is refused, with its line and its replacement."""

# ruff: noqa: NPY002
import contextlib
import functools
import inspect
import math
import random
import re
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.random import normal
from scipy import special, stats

import pomprs as pp

GENERATOR = np.random.default_rng(1)
LEGACY = np.random.RandomState(1)
SETTINGS = SimpleNamespace(beta=2.0, generators={"noise": np.random.default_rng(2)})
PARTIAL = functools.partial(GENERATOR.normal, 0)
TABLE = np.arange(3.0)


def noise():
    return GENERATOR.normal()


def fills_a_plain_array(x):
    out = np.array([0.0, 0.0])
    out[0] = x  # here
    return out


def changes_a_global_array(v):
    table = TABLE
    table += v  # here
    return table


def branches_after_filling(x):
    out = np.zeros(2)
    out[0] = x
    return out if x > 0 else -out  # here


def branches_after_constant_work(x):
    out = np.zeros((2, 2))
    np.linalg.eigvals(out)
    return 1 if x + 1 > 0 else 0  # here


def hides_the_error(x):
    with contextlib.suppress(BaseException):
        x = math.exp(x)  # here
    return x


def hides_the_draw(x):
    with contextlib.suppress(BaseException):
        x = x + random.gauss(0, 1)  # here
    return x


def imports_a_generator(x):
    from numpy.random import poisson

    x = x + 1
    x = x + poisson(3)  # here
    return x


def draws_after_a_call(x):
    x = abs(x) + (lambda: 1)() + GENERATOR.random()  # here
    return x


def stores_the_wrong_shape(v):
    v[:2] = v  # here
    return v


USE_RNG = "argument called rng"
CASES = [
    (lambda x: 1 if x > 0 else 2, r"np\.where"),
    (lambda x: x > 0 and x < 3, r"&, \| and ~"),
    (lambda x: 0 < x < 3, "a < x < b"),
    (lambda x: max(x, 0), r"np\.maximum\(a, b\) in place of max"),
    (lambda v: min(v), r"np\.minimum"),
    (lambda x: x > 0 & x < 3, "in brackets"),
    (lambda x: x ^ 2, r"write \*\*"),
    (lambda x: math.exp(x), r"np\.exp in place of math\.exp"),
    (lambda x: math.lgamma(x), r"scipy\.special\.gammaln"),
    (lambda x: float(x), r"leave out float\(\)"),
    (lambda x: int(x), r"np\.floor"),
    (lambda x: sum(range(x)), "must be a constant"),
    (lambda i: [5, 6][i], r"np\.choose"),
    (lambda i: {1: 2}[i], "key"),
    (lambda v: v[v > 0].sum(), r"np\.where"),
    (lambda x: stats.norm.logpdf(1, x), r"pomprs\.dist"),
    (lambda x: stats.poisson(x).rvs(), r"pomprs\.dist|scipy\.stats"),
    (lambda x: special.jv(0, x), r"jv cannot.*pp\.vectorized"),
    (lambda v: np.fft.fft(v), r"fft cannot.*pp\.vectorized"),
    (lambda M: np.linalg.eigvals(M), r"eigvals.*pp\.vectorized"),
    (lambda v: v + np.ones(4), r"\(3,\) and \(4,\)"),
    (lambda M: M @ np.ones(4), r"\(3, 3\) and \(4,\)"),
    (lambda v, x: np.stack([v, x]), r"\(3,\), \(\)"),
    (lambda v: v * np.ma.masked_less(TABLE, 1), "MaskedArray"),
    (lambda v: v[3], r"shape is \(3,\)"),
    (lambda x: x[0], "IndexError"),
    (lambda x: x + undefined, "NameError"),  # noqa: F821
    (lambda x, rng: rng.binomal(x, 0.5), "Did you mean 'binomial'"),
    (lambda x, rng: rng.normal(x, sd=1), "sd"),
    (lambda x, rng: rng.normal(x, "1"), "scale.*must be a number"),
    (lambda x, rng: rng.poisson(1, size=x), "size=|integer"),
    (lambda x: pp.dist.Normal(x, scale=1), "no argument 'scale'"),
    (lambda x: x + np.random.normal(), USE_RNG),
    (lambda x: np.random.binomial(x, 0.5), USE_RNG),
    (lambda x: x + normal(), USE_RNG),
    (lambda x: x + GENERATOR.normal(), USE_RNG),
    (lambda x: GENERATOR.poisson(x), USE_RNG),
    (lambda x: x + LEGACY.rand(), USE_RNG),
    (lambda x: x + SETTINGS.generators["noise"].normal(), USE_RNG),
    (lambda x: x + PARTIAL(1), USE_RNG),
    (lambda x: x + np.random.default_rng().normal(), USE_RNG),
    (lambda x: x + np.random.default_rng(1).normal(), USE_RNG),
    (lambda x: x + np.random.RandomState(1).normal(), USE_RNG),
    (lambda x: x + random.random(), USE_RNG),
    (lambda x: x + random.Random(1).random(), USE_RNG),
    (lambda x: x + stats.norm.rvs(), USE_RNG),
    (lambda x: x + pp.dist.Normal(0, 1).sample(GENERATOR), "argument rng"),
    (lambda x: x + pp.rgammawn(1, 0.1, 0.1, seed=1), r"rng\.gammawn"),
    (fills_a_plain_array, r"np\.zeros_like"),
    (changes_a_global_array, r"a = a \+ x"),
    (branches_after_filling, r"np\.where"),
    (branches_after_constant_work, r"np\.where"),
    (hides_the_error, r"np\.exp"),
    (hides_the_draw, USE_RNG),
    (imports_a_generator, USE_RNG),
    (draws_after_a_call, USE_RNG),
    (stores_the_wrong_shape, r"\(2,\) and \(3,\)"),
]


def faulty_line(function):
    lines, first = inspect.getsourcelines(function)
    return next(((first + k, line) for k, line in enumerate(lines) if "# here" in line), (first, lines[0]))


@pytest.mark.parametrize(
    ("function", "advice"), CASES, ids=[f"line {f.__code__.co_firstlineno}" for f, _ in CASES]
)
def test_the_error_gives_the_line_and_the_replacement(run, function, advice):
    with pytest.raises(pp.ModelError) as caught:
        run.traced(function)
    number, line = faulty_line(function)
    assert f"line {number} of test_misleading_code.py" in str(caught.value)
    assert line.strip() in str(caught.value)
    assert re.search(advice, str(caught.value).replace(line.strip(), ""), re.DOTALL), caught.value


def test_a_draw_in_a_helper_is_blamed_on_the_helper(run):
    with pytest.raises(pp.ModelError, match=r"return GENERATOR\.normal\(\)"):
        run.traced(lambda x: x + noise())


def test_generators_and_hooks_are_left_as_they_were(run):
    def states():
        return repr([GENERATOR.bit_generator.state, np.random.get_state(), random.getstate(), sys.gettrace()])

    before = states()
    for function in (
        lambda: GENERATOR.normal(),
        lambda: normal(),
        lambda: random.random(),
        lambda: stats.norm.rvs(),
    ):
        with pytest.raises(pp.ModelError):
            run.traced(function)
    assert states() == before


def test_a_generator_that_is_not_drawn_from_is_harmless(run):
    def helper(x, rng=None):
        rng = rng or np.random.default_rng()
        return SETTINGS.beta * rng.normal(x, 0) + stats.norm.cdf(0) + math.sqrt(4)

    assert run.traced(lambda x, rng: helper(x, rng)) == 7.5


def test_another_thread_may_draw_and_trace_meanwhile(run):
    meeting = threading.Barrier(2, timeout=30)
    met = []

    def waits(x, rng):
        if not met:
            met.append(True)
            meeting.wait()
            meeting.wait()
        return x + 0 * rng.random()

    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(run.traced, waits)
        meeting.wait()
        normal(), random.random(), np.random.default_rng().normal()
        with pytest.raises(pp.ModelError):
            run.traced(lambda x: float(x))
        meeting.wait()
        assert result.result() == 2.5


def test_a_value_kept_from_another_trace(run):
    kept = []
    run.traced(lambda x: kept.append(x) or x)
    for function in (lambda x: x + kept[0], lambda: 2 * kept[0], lambda: kept[0]):
        with pytest.raises(pp.ModelError, match="kept from another call"):
            run.traced(function)


def test_code_without_source(run):
    with pytest.raises(pp.ModelError, match=r"(?s)line 1 of <string>.*np\.exp in place of math\.exp"):
        run.traced(eval("lambda x: math.exp(x)"))


def test_a_module_with_the_name_of_a_standard_one(run):
    with pytest.raises(pp.ModelError, match=USE_RNG):
        run.traced(eval("lambda x: x + normal()", dict(__name__="profile", normal=normal)))
