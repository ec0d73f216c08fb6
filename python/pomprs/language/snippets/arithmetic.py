"""C's operators and conversions on numbers that are all held as doubles."""

from __future__ import annotations

from pomprs.language.snippets.builder import Builder, Scalar
from pomprs.language.snippets.datatypes import BOOL, FLOAT, Number

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
WHOLE_ONLY = ("%", "&", "|", "^", "<<", ">>")
_OPERATIONS = {"+": "add", "-": "sub", "*": "mul", "/": "div", "&": "bit_and", "|": "bit_or", "^": "bit_xor"}
_ON_TRUTH_VALUES = {"&": "and", "|": "or", "^": "xor"}


def convert(build: Builder, value: Scalar, source: Number, target: Number) -> Scalar:
    if source is target or build.is_boolean(value):
        return value
    if target is BOOL:
        return build.truth(value)
    if target.floating:
        if not source.floating:
            value = build.op("add", value, 0.0)  # integers have no negative zero
        return build.op("round_f32", value) if target is FLOAT else value
    if source.floating:
        return _in_range(build, build.op("trunc", value), target)
    if target.lowest <= source.lowest and source.highest <= target.highest:
        return value
    return _wrapped(build, value, target)


def _in_range(build: Builder, value: Scalar, kind: Number) -> Scalar:
    if isinstance(value, float) and kind.lowest <= value <= kind.highest:
        return value
    fits = build.op("and", build.op("le", kind.lowest, value), build.op("le", value, kind.highest))
    limit = ", which here holds whole numbers below 2^53" if kind.bits == 64 else ""
    return build.require(
        fits, value, f"%.17g does not fit in the type {kind.name}{limit}.", "Use a double.", value
    )


def _wrapped(build: Builder, value: Scalar, kind: Number) -> Scalar:
    if kind.bits == 64:
        return _in_range(build, value, kind)
    period = 2.0**kind.bits
    value = build.op("sub", value, build.op("mul", period, build.op("floor", build.op("div", value, period))))
    if not kind.signed:
        return value
    return build.select(build.op("le", value, kind.highest), value, build.op("sub", value, period))


def _fitted(build: Builder, value: Scalar, kind: Number) -> Scalar:
    """Unsigned arithmetic wraps round. C leaves signed overflow undefined, so we refuse it."""
    return _in_range(build, value, kind) if kind.signed else _wrapped(build, value, kind)


def compare(build: Builder, operator: str, left: Scalar, right: Scalar) -> Scalar:
    if operator[0] == ">":
        left, right = right, left
    return build.op({"==": "eq", "!=": "ne"}.get(operator, "le" if "=" in operator else "lt"), left, right)


def negate(build: Builder, value: Scalar, kind: Number) -> Scalar:
    return build.op("neg", value) if kind.floating else _fitted(build, build.op("sub", 0.0, value), kind)


def complement(build: Builder, value: Scalar, kind: Number) -> Scalar:
    return _fitted(build, build.op("sub", -1.0, value), kind)


def operate(build: Builder, operator: str, left: Scalar, right: Scalar, kind: Number) -> Scalar:
    """A binary operator whose operands, but for a shift's count, already have the type `kind`."""
    if kind.floating:
        result = build.op(_OPERATIONS[operator], left, right)
        return build.op("round_f32", result) if kind is FLOAT else result
    if operator in ("/", "%"):
        return _divide(build, operator, left, right, kind)
    if operator in ("<<", ">>"):
        return _shift(build, operator, left, right, kind)
    if build.is_boolean(left) and build.is_boolean(right) and operator in _ON_TRUTH_VALUES:
        return build.op(_ON_TRUTH_VALUES[operator], left, right)
    if operator in _ON_TRUTH_VALUES:
        return build.op(_OPERATIONS[operator], left, right)
    if operator == "*" and kind.bits == 32 and not kind.signed:
        return _wrapped(build, build.op("mul_i32", left, right), kind)
    return _fitted(build, build.op(_OPERATIONS[operator], left, right), kind)


def _divide(build: Builder, operator: str, left: Scalar, right: Scalar, kind: Number) -> Scalar:
    # Below 2^53 both are exact, and unlike fmod they are vectorised.
    result = build.op("trunc", build.op("div", left, right))
    if operator == "%":
        result = build.op("sub", left, build.op("mul", right, result))
    advice = "Test the divisor first, or use doubles."
    result = build.require(build.op("ne", right, 0.0), result, "An integer is divided by zero.", advice)
    return result if isinstance(right, float) and right != -1.0 else _in_range(build, result, kind)


def _shift(build: Builder, operator: str, value: Scalar, count: Scalar, kind: Number) -> Scalar:
    legal = build.op("and", build.op("le", 0.0, count), build.op("lt", count, float(kind.bits)))
    power = build.pick(count, [2.0**bits for bits in range(kind.bits)])
    power = build.require(legal, power, f"The type {kind.name} cannot be shifted by %.0f bits.", "", count)
    if operator == "<<":
        return _wrapped(build, build.op("mul", value, power), kind)
    return build.op("floor", build.op("div", value, power))
