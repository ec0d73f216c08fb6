"""NumPy's and SciPy's ufuncs on model values, by name, so that SciPy need not be imported."""

from __future__ import annotations

import functools
import itertools
import math
import sys
from collections.abc import Callable, Sequence
from types import FrameType
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from pomprs.language import advice, linalg
from pomprs.language.bytecode import runs_operator
from pomprs.language.context import refusal
from pomprs.language.traced import Traced, emit, lift, lift_all

Rule = Callable[..., Traced]

_SAME_NAME = (  # noqa: SIM905
    "sign sqrt cbrt floor ceil trunc rint exp exp2 expm1 log log2 log10 log1p sin cos tan sinh cosh tanh "
    "isnan isinf isfinite signbit fmod floor_divide hypot copysign nextafter heaviside logaddexp expit logit "
    "log_expit gamma erf erfc erfinv erfcinv ndtr log_ndtr ndtri ndtri_exp xlogy xlog1py betaln gammainc "
    "gammaincc gammaincinv gammainccinv betainc betaincc betaincinv"
).split()
_OTHER_NAME = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    **{f"logical_{name}": name for name in ("not", "and", "or", "xor")},
    "negative": "neg",
    "fabs": "abs",
    "subtract": "sub",
    "divide": "div",
    "remainder": "mod",
    "less": "lt",
    "less_equal": "le",
    "equal": "eq",
    "not_equal": "ne",
    "gammaln": "lgamma",
    "psi": "digamma",
}
_IDENTITIES = {"add": 0.0, "multiply": 1.0, "logical_and": True, "logical_or": False, "logaddexp": -math.inf}


def where(condition: object, chosen: object, otherwise: object) -> Traced:
    operands = lift_all([condition, chosen, otherwise])
    result = emit("select", *operands)
    return Traced(result.graph, result.ids, operands[1].truth and operands[2].truth)


def _or_on_truths(operation: str, on_truths: str) -> Rule:
    return lambda a, b: emit(on_truths if a.truth and b.truth else operation, a, b)


def _bitwise(operation: str, symbol: str) -> Rule:
    def rule(*operands: Traced) -> Traced:
        if not all(operand.truth for operand in operands):
            raise refusal(
                f"{symbol} is used on a number, but works only on the results of comparisons.",
                "Put each comparison in brackets, as in (S > 0) & (I > 0). For a power, write **.",
            )
        return emit(operation, *operands)

    return rule


def _power(base: Traced, exponent: Traced) -> Traced:
    if not exponent.ndim:
        operation, _, value, _ = exponent.graph.nodes[exponent.ids.item()]
        if operation == "const" and value in (2.0, 0.5):
            return emit("mul", base, base) if value == 2.0 else emit("sqrt", base)
    return emit("pow", base, exponent)


def _gamma_sign(x: Traced) -> Traced:
    return where((x < 0) & (emit("floor", x) % 2 == 1), -1.0, 1.0)


def _binom(n: Traced, k: Traced) -> Traced:
    whole = emit("is_count", n) & (emit("floor", k) == k)
    logarithm = emit("lgamma", n + 1) - emit("lgamma", k + 1) - emit("lgamma", n - k + 1)
    logarithm = where(
        (k > -1) & (n - k > -1), -emit("log1p", n) - emit("betaln", k + 1, n - k + 1), logarithm
    )
    value = (
        _gamma_sign(n + 1)
        * _gamma_sign(k + 1)
        * _gamma_sign(n - k + 1)
        * emit("exp", where(n > -1, logarithm, math.nan))
    )
    return where(whole, emit("rint", value), value)


def _relative_entropy(x: Traced, y: Traced) -> Traced:
    elsewhere = where(emit("isnan", x + y), math.nan, where((x == 0) & (y >= 0), 0.0, math.inf))
    return where((x > 0) & (y > 0), x * emit("log", x / y), elsewhere)


def _box_cox(logarithm: Traced, power: Traced) -> Traced:
    return where(power == 0, logarithm, emit("expm1", power * logarithm) / power)


def _inverse_box_cox_logarithm(y: Traced, power: Traced) -> Traced:
    return where(power == 0, y, emit("log1p", power * y) / power)


RULES: dict[str, Rule] = {
    **{name: functools.partial(emit, name) for name in _SAME_NAME},
    **{name: functools.partial(emit, operation) for name, operation in _OTHER_NAME.items()},
    "add": _or_on_truths("add", "or"),
    "multiply": _or_on_truths("mul", "and"),
    "maximum": _or_on_truths("maximum", "or"),
    "minimum": _or_on_truths("minimum", "and"),
    "fmax": _or_on_truths("fmax", "or"),
    "fmin": _or_on_truths("fmin", "and"),
    "bitwise_and": _bitwise("and", "&"),
    "bitwise_or": _bitwise("or", "|"),
    "bitwise_xor": _bitwise("xor", "^"),
    "invert": _bitwise("not", "~"),
    "greater": lambda a, b: emit("lt", b, a),
    "greater_equal": lambda a, b: emit("le", b, a),
    "absolute": lambda x: x.copy() if x.truth else emit("abs", x),
    "positive": lambda x: x.copy(),
    "conjugate": lambda x: x.copy(),
    "power": _power,
    "float_power": _power,
    "square": lambda x: emit("mul", x, x),
    "reciprocal": lambda x: 1.0 / x,
    "clip": lambda x, low, high: emit("minimum", emit("maximum", x, low), high),
    "deg2rad": lambda x: x * (math.pi / 180),
    "radians": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "degrees": lambda x: x * (180 / math.pi),
    "logaddexp2": lambda a, b: emit("logaddexp", a * math.log(2), b * math.log(2)) / math.log(2),
    "ldexp": lambda x, power: x * emit("exp2", power),
    "matmul": linalg.matmul,
    "vecdot": lambda a, b: (a * b).sum(-1),
    "matvec": lambda a, b: linalg.matmul(a, b[..., None])[..., 0],
    "vecmat": lambda a, b: linalg.matmul(a[..., None, :], b)[..., 0, :],
    "exp10": lambda x: emit("pow", 10.0, x),
    "exprel": lambda x: where(x == 0, 1.0, where(x == math.inf, x, emit("expm1", x) / x)),
    "loggamma": lambda x: where(x < 0, math.nan, emit("lgamma", x)),
    "rgamma": lambda x: where(emit("is_count", -x), 0.0, 1.0 / emit("gamma", x)),
    "beta": lambda a, b: (
        _gamma_sign(a) * _gamma_sign(b) * _gamma_sign(a + b) * emit("exp", emit("betaln", a, b))
    ),
    "binom": _binom,
    "entr": lambda x: where(x < 0, -math.inf, -emit("xlogy", x, x)),
    "rel_entr": _relative_entropy,
    "boxcox": lambda x, power: _box_cox(emit("log", x), power),
    "boxcox1p": lambda x, power: _box_cox(emit("log1p", x), power),
    "inv_boxcox": lambda y, power: emit("exp", _inverse_box_cox_logarithm(y, power)),
    "inv_boxcox1p": lambda y, power: emit("expm1", _inverse_box_cox_logarithm(y, power)),
    "pdtr": lambda k, mean: where(k < 0, math.nan, emit("gammaincc", emit("floor", k) + 1, mean)),
    "pdtrc": lambda k, mean: where(k < 0, math.nan, emit("gammainc", emit("floor", k) + 1, mean)),
    "chdtr": lambda df, x: emit("gammainc", df / 2, x / 2),
    "chdtrc": lambda df, x: emit("gammaincc", df / 2, x / 2),
}


def apply_ufunc(name: str, *operands: object) -> Traced:
    return RULES[name](*lift_all(operands))


def _counted(name: str, x: Traced) -> Traced:
    """Sums and products count truth values, and `any` and `all` test numbers."""
    if name.startswith("logical_"):
        return x.astype(bool)
    return x.astype(float) if name in ("add", "multiply") else x


def merged_axes(x: Traced, axis: Any) -> tuple[Traced, tuple[int, ...]]:
    """`x` with the given axes merged into a first one, and the shape that keeps them at length 1."""
    axes = tuple(range(x.ndim)) if axis is None else normalize_axis_tuple(axis, x.ndim)
    moved = np.moveaxis(x.ids, axes, range(len(axes)))
    merged = moved.reshape(math.prod(moved.shape[: len(axes)]), *moved.shape[len(axes) :])
    return x.rearranged(merged), tuple(1 if k in axes else length for k, length in enumerate(x.shape))


def reduce(
    name: str, x: Traced, axis: Any = 0, keepdims: bool = False, initial: Any = None, where: Any = True
) -> Traced:
    x = _counted(name, x)
    if where is not True:
        x = emit("select", where, x, _IDENTITIES.get(name, initial)).astype(x.dtype)
    merged, kept_shape = merged_axes(x, axis)
    terms = list(merged)
    if initial is not None or not terms:
        if initial is None and name not in _IDENTITIES:
            raise refusal(f"The {name} of no elements is asked for.", "Check the slice.")
        start = lift(x.graph, _IDENTITIES[name] if initial is None else initial)
        terms.insert(0, start.rearranged(np.full(merged.shape[1:], start.ids)))
    result: Traced = functools.reduce(RULES[name], terms).copy()
    return result.reshape(kept_shape) if keepdims else result


def accumulate(name: str, x: Traced, axis: int = 0) -> Traced:
    x = _counted(name, x)
    if not x.size:
        return x
    partial_results = list(itertools.accumulate(x.rearranged(np.moveaxis(x.ids, axis, 0)), RULES[name]))
    result = lift(x.graph, partial_results)
    return result.rearranged(np.moveaxis(result.ids, 0, axis))


def call_ufunc(name: str, method: str, inputs: Sequence[object], options: dict[str, Any]) -> Any:
    out, dtype = options.pop("out", (None,))[0], options.pop("dtype", None)
    operands = lift_all([*inputs, out])[:-1] if out is not None else lift_all(inputs)
    if name == "divmod" and method == "__call__" and out is None:
        return divmod(operands[0], operands[1])
    if name not in RULES:
        raise advice.unsupported(f"The function {name}")
    if dtype is not None:
        operands = [operand.astype(dtype) for operand in operands]
    if method == "reduce":
        result = reduce(name, *operands, **options)  # type: ignore[arg-type]
    elif method == "accumulate":
        result = accumulate(name, operands[0], **options)
    elif method == "outer" and not options:
        result = RULES[name](operands[0].reshape(operands[0].shape + (1,) * operands[1].ndim), operands[1])
    elif method != "__call__":
        raise advice.unsupported(f"np.{name}.{method}")
    elif set(options) == {"where"} and out is not None:
        result = where(options["where"], RULES[name](*operands), out)
    elif options:
        raise advice.unsupported(f"np.{name} with {', '.join(options)}=")
    else:
        result = RULES[name](*operands)
    if out is None:
        return result
    if out.truth and not result.truth:
        raise refusal(
            "Numbers are stored in an array of truth values.", "Write x = x + y in place of x += y."
        )
    out[...] = result
    return out


class _ReferenceCounter:
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> int:
        return sys.getrefcount(inputs[0])


def _references_of_a_sole_name() -> int:
    array: Any = np.zeros(1)
    array += _ReferenceCounter()
    return int(array)


def require_sole_name(array: Any, references: int, caller: FrameType) -> None:
    """A plain array cannot hold model values, so `array += x` can only rebind one name to the sum.

    That is NumPy's meaning only if nothing else can see the array.
    """
    if not runs_operator(caller) or array.base is not None or references > _references_of_a_sole_name():
        raise refusal(
            "Model values are written into a plain array, which cannot hold them.",
            "Write a = a + x in place of a += x or out=a, or start from np.zeros_like(x) or "
            "np.zeros(n, like=x), where x is a model value.",
        )
