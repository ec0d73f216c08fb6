"""The constants and elementary functions of C's and R's maths libraries."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pomprs.language.snippets import arithmetic
from pomprs.language.snippets.builder import Scalar
from pomprs.language.snippets.datatypes import DOUBLE, FLOAT, INT, LONG, UNSIGNED, VOID, Pointer, Type
from pomprs.language.snippets.library.formulas import unchecked
from pomprs.language.snippets.library.table import Builtin, define, define_formula
from pomprs.language.snippets.machine import Machine
from pomprs.language.values import Value, special

_DOUBLES = {
    "M_E": math.e,
    "M_LOG2E": math.log2(math.e),
    "M_LOG10E": math.log10(math.e),
    "M_LN2": math.log(2),
    "M_LN10": math.log(10),
    "M_LOG10_2": math.log10(2),
    "M_PI": math.pi,
    "PI": math.pi,
    "M_2PI": math.tau,
    "M_PI_2": math.pi / 2,
    "M_PI_4": math.pi / 4,
    "M_1_PI": 1 / math.pi,
    "M_2_PI": 2 / math.pi,
    "M_2_SQRTPI": 2 / math.sqrt(math.pi),
    "M_SQRT2": math.sqrt(2),
    "M_SQRT1_2": math.sqrt(0.5),
    "M_SQRT_3": math.sqrt(3),
    "M_SQRT_32": math.sqrt(32),
    "M_SQRT_PI": math.sqrt(math.pi),
    "M_1_SQRT_2PI": 1 / math.sqrt(math.tau),
    "M_SQRT_2dPI": math.sqrt(2 / math.pi),
    "M_LN_2PI": math.log(math.tau),
    "M_LN_SQRT_PI": math.log(math.pi) / 2,
    "M_LN_SQRT_2PI": math.log(math.tau) / 2,
    "M_LN_SQRT_PId2": math.log(math.pi / 2) / 2,
    **dict.fromkeys(("INFINITY", "HUGE_VAL", "R_PosInf", "ML_POSINF"), math.inf),
    **dict.fromkeys(("R_NegInf", "ML_NEGINF"), -math.inf),
    **dict.fromkeys(("NAN", "R_NaN", "R_NaReal", "NA_REAL", "ML_NAN"), math.nan),
    **dict.fromkeys(("DBL_EPSILON", "DOUBLE_EPS"), sys.float_info.epsilon),
    **dict.fromkeys(("DBL_MAX", "DOUBLE_XMAX"), sys.float_info.max),
    **dict.fromkeys(("DBL_MIN", "DOUBLE_XMIN"), sys.float_info.min),
    "FLT_EPSILON": 2.0**-23,
    "FLT_MAX": (2 - 2.0**-23) * 2.0**127,
    "FLT_MIN": 2.0**-126,
}

CONSTANTS: dict[str, tuple[Type, float]] = {
    **{name: (DOUBLE, value) for name, value in _DOUBLES.items()},
    **dict.fromkeys(("TRUE", "true"), (INT, 1.0)),
    **dict.fromkeys(("FALSE", "false"), (INT, 0.0)),
    **dict.fromkeys(("INT_MIN", "NA_INTEGER", "R_NaInt"), (INT, INT.lowest)),
    "INT_MAX": (INT, INT.highest),
    "UINT_MAX": (UNSIGNED, UNSIGNED.highest),
    "RAND_MAX": (INT, INT.highest),
    "EXIT_SUCCESS": (INT, 0.0),
    "EXIT_FAILURE": (INT, 1.0),
    **dict.fromkeys(("NULL", "stdout", "stderr"), (Pointer(VOID), 0.0)),
}

_SAME_NAME = (
    "sqrt cbrt floor ceil trunc rint exp exp2 expm1 log log2 log10 log1p sin cos tan asin acos atan sinh "
    "cosh tanh asinh acosh atanh erf erfc lgamma digamma trigamma sign logit expit"
)
_ONE_ARGUMENT = {name: name for name in _SAME_NAME.split()} | {
    "fabs": "abs",
    "nearbyint": "rint",
    "round": "round_away",
    "ftrunc": "trunc",
    "tgamma": "gamma",
    "gammafn": "gamma",
    "gamma": "lgamma",
    "lgammafn": "lgamma",
}
_TWO_ARGUMENTS = {
    name: name for name in ("pow", "fmod", "fmin", "fmax", "atan2", "hypot", "copysign", "nextafter")
} | {
    "R_pow": "pow",
    "fmax2": "maximum",
    "fmin2": "minimum",
    "lbeta": "betaln",
    "logspace_add": "logaddexp",
}
IN_EVERY_PRECISION = {*_ONE_ARGUMENT, *_TWO_ARGUMENTS}
"""These are also spelt with a final f or l."""


def in_single_precision(builtin: Builtin) -> Builtin:
    signature = replace(
        builtin.signature, result=FLOAT, parameters=(FLOAT,) * len(builtin.signature.parameters)
    )
    return Builtin(
        signature, lambda machine, *given: machine.build.op("round_f32", builtin.run(machine, *given))
    )


def _operation(op: str) -> Callable[..., Scalar]:
    return lambda machine, *arguments: machine.build.op(op, *arguments)


def _test(op: str) -> Callable[..., Scalar]:
    return lambda machine, x: machine.build.op(op, unchecked(machine.build, x))


def _sign_if_infinite(machine: Machine, x: Scalar) -> Scalar:
    build, x = machine.build, unchecked(machine.build, x)
    return build.select(build.op("isinf", x), build.op("sign", x), 0.0)


def _to_long(op: str) -> Callable[..., Scalar]:
    return lambda machine, x: arithmetic.convert(machine.build, machine.build.op(op, x), DOUBLE, LONG)


def _power(machine: Machine, x: Scalar, y: Scalar) -> Scalar:
    return machine.build.op("mul", x, x) if y == 2.0 else machine.build.op("pow", x, y)


def _log_one_minus_exp(x: Value) -> Value:
    """log(1 - exp(-x)), by Maechler (2012)."""
    return np.where(x < math.log(2), np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


def _log_choose(n: Value, k: Value) -> Value:
    k = np.rint(k)
    n = np.where(n < 0, k - n - 1, n)
    regular = -np.log1p(n) - special("betaln", n - k + 1, k + 1)
    beyond = special("lgamma", n + 1) - special("lgamma", k + 1) - special("lgamma", n - k + 1)
    return np.where(
        k < 0, -np.inf, np.where((k == 0) | (k == n), 0.0, np.where(n - k + 1 > 0, regular, beyond))
    )


def _choose(n: Value, k: Value) -> Value:
    k = np.rint(k)
    negative_factors = np.where(n < 0, k, np.maximum(k - 1 - np.floor(n), 0))
    size: Value = np.exp(_log_choose(n, k))
    size = np.where(n == np.rint(n), np.rint(size), size)
    return np.where((negative_factors % 2 == 1) & (size > 0), -size, size)


def _round_to(x: Value, digits: Value) -> Value:
    """The nearer of the two neighbours as doubles, and the even one at a tie."""
    digits = np.floor(digits + 0.5)
    scale = np.rint(10.0 ** abs(digits))
    whole = np.floor(np.where(digits < 0, x / scale, x * scale))
    low, high = (np.where(digits < 0, side * scale, side / scale) for side in (whole, whole + 1))
    nearest = np.where((x - low < high - x) | ((x - low == high - x) & (whole % 2 == 0)), low, high)
    return np.where((abs(whole) < 1e15) | np.isnan(digits), nearest, x)


def _significant(x: Value, digits: Value) -> Value:
    places = np.maximum(np.rint(digits), 1) - 1 - np.floor(np.log10(abs(x)))
    scale = np.rint(10.0 ** abs(places))
    rounded = np.where(places < 0, np.rint(x / scale) * scale, np.rint(x * scale) / scale)
    return np.where(scale < np.inf, rounded, x)


def _log_gamma_1p(x: Value) -> Value:
    return np.where(abs(x) < 1e-5, x * (x * np.pi**2 / 12 - np.euler_gamma), special("lgamma", x + 1))


def _log1p_minus(x: Value) -> Value:
    series = sum((-1) ** (k + 1) * x**k / k for k in range(10, 1, -1))
    return np.where(abs(x) < 0.01, series, np.log1p(x) - x)


def _sin_pi(x: Value) -> Value:
    turns = np.rint(x)
    return np.sin(np.pi * (x - turns)) * (1 - 2 * (turns % 2)) + 0.0


for _name, _op in _ONE_ARGUMENT.items():
    define(f"{_name}(x)", _operation(_op), pure=True)
for _name, _op in _TWO_ARGUMENTS.items():
    define(f"{_name}(x, y)", _power if _op == "pow" else _operation(_op), pure=True)
define("R_pow_di(x, int n)", _power, pure=True)
define("int abs(int n)", _operation("abs"), pure=True)
define("long labs(long n)", _operation("abs"), "llabs", pure=True)
define("int imax2(int m, int n)", _operation("maximum"), pure=True)
define("int imin2(int m, int n)", _operation("minimum"), pure=True)
define("long lround(x)", _to_long("round_away"), "llround", pure=True)
define("long lrint(x)", _to_long("rint"), "llrint", pure=True)
define("int isnan(x)", _test("isnan"), "ISNAN", "ISNA", "R_IsNA", "R_IsNaN", "R_isnancpp", pure=True)
define("int isfinite(x)", _test("isfinite"), "R_FINITE", "R_finite", "finite", pure=True)
define("int isinf(x)", _sign_if_infinite, pure=True)
define("int signbit(x)", _operation("signbit"), pure=True)

define_formula("fdim(x, y)", lambda x, y: np.where(x <= y, 0.0, x - y))
define_formula("fma(x, y, z)", lambda x, y, z: x * y + z)
define_formula("remainder(x, y)", lambda x, y: x - y * np.rint(x / y))
define_formula("ldexp(x, int n)", lambda x, n: x * np.exp2(n), "scalbn")
define_formula("exp10(x)", lambda x: 10.0**x)
define_formula("fsign(x, y)", lambda x, y: np.where(y < 0, -abs(x), np.where(y == y, abs(x), y)))
define_formula("fround(x, digits)", _round_to)
define_formula("fprec(x, digits)", _significant)
define_formula("beta(a, b)", lambda a, b: np.exp(special("betaln", a, b)))
define_formula("lchoose(n, k)", _log_choose)
define_formula("choose(n, k)", _choose)
define_formula("lgamma1p(x)", _log_gamma_1p)
define_formula("log1pmx(x)", _log1p_minus)
define_formula("log1pexp(x)", lambda x: np.logaddexp(x, 0.0))
define_formula("log1mexp(x)", _log_one_minus_exp)
define_formula("logspace_sub(x, y)", lambda x, y: x + _log_one_minus_exp(x - y))
define_formula("pow1p(x, y)", lambda x, y: np.exp(special("xlog1py", y, x)))
define_formula("sinpi(x)", _sin_pi)
define_formula("tanpi(x)", lambda x: np.where(x % 1 == 0.5, np.nan, _sin_pi(x) / _sin_pi(x % 2 + 0.5)))
define_formula("cospi(x)", lambda x: _sin_pi(x % 2 + 0.5))
define_formula(
    "exp2geom_rate_correction(rate, dt)", lambda rate, dt: np.where(dt > 0, np.log1p(rate * dt) / dt, rate)
)
