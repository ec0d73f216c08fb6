"""What to write in place of code that cannot be traced."""

from __future__ import annotations

from collections.abc import Iterable
from types import FrameType

from pomprs.errors import ModelError
from pomprs.language.bytecode import dotted_names
from pomprs.language.context import is_users, module_of, refusal, running_frames
from pomprs.language.randomness import USE_RNG, names_a_generator

CALLBACK = "To run any Python code on real arrays, more slowly, wrap the function in pp.vectorized."
BRANCH = (
    "Write np.where(condition, a, b) in place of `if`; &, | and ~ between comparisons in brackets in place "
    "of `and`, `or`, `not` and a < x < b; and np.maximum or np.minimum in place of max or min."
)
NUMBER = (
    "Use NumPy's functions (np.exp, np.log, np.floor) in place of math's, and leave out float(). To fill "
    "an array with model values, start from np.zeros_like(x) or np.zeros(n, like=x), where x is a model "
    "value, or build it with np.stack([a, b])."
)
INTEGER = (
    "Use np.floor, np.trunc or np.round in place of int(). To look a model value up in a constant table, "
    "write np.choose(i, table) or np.interp. A length or a number of passes must be a constant: give it "
    "in userdata."
)
STACK = "Join model values with np.stack([a, b]) in place of a list or np.array([a, b])."

_USE_DIST = (
    "scipy.stats cannot work on model values: use pomprs.dist, as in dist.Normal(mean, sd).logpdf(x), and "
    "draw from the argument rng."
)
_OTHER_GENERATOR = f"Other generators cannot draw for each particle. {USE_RNG}"
_BY_FUNCTION = {
    "logsumexp": "Write np.logaddexp.reduce(x) in place of logsumexp(x).",
    "softmax": "Write pp.inv_log_barycentric(x) in place of softmax(x).",
    "log_softmax": "Write x - np.logaddexp.reduce(x) in place of log_softmax(x).",
    "comb": "Write scipy.special.binom(n, k) in place of comb(n, k).",
    "factorial": "Write scipy.special.gamma(n + 1) in place of factorial(n).",
}
_MATH_TO_NUMPY = {
    "lgamma": "scipy.special.gammaln",
    "gamma": "scipy.special.gamma",
    "erf": "scipy.special.erf",
    "erfc": "scipy.special.erfc",
    "comb": "scipy.special.binom",
    "factorial": "scipy.special.gamma(n + 1)",
    "fsum": "np.sum",
    "pow": "np.power",
}
_MATH_CONSTANTS = ("pi", "e", "tau", "inf", "nan")


def _for_name(parts: tuple[str, ...]) -> str:
    if len(parts) == 2 and parts[0] == "math" and parts[1] not in _MATH_CONSTANTS:
        return f"Write {_MATH_TO_NUMPY.get(parts[1], f'np.{parts[1]}')} in place of math.{parts[1]}."
    if parts in (("max",), ("min",)):
        return f"Write np.{parts[0]}imum(a, b) in place of {parts[0]}(a, b)."
    if parts[-1] in ("array", "asarray") or parts[1:] in (("max",), ("min",), ("any",), ("all",)):
        return STACK
    return ""


def particular_advice(frames: Iterable[tuple[FrameType, int | None]]) -> str:
    """Advice from the names on the user's line and the libraries that it called. Innermost frame first."""
    advice = ""
    for frame, line in frames:
        if is_users(frame):
            if names_a_generator(frame, line):
                return _OTHER_GENERATOR
            names = [name.parts for name in dotted_names(frame.f_code) if name.line == line]
            return advice or " ".join(dict.fromkeys(filter(None, map(_for_name, names))))
        if module_of(frame).startswith("scipy.stats"):
            advice = _USE_DIST
        elif module_of(frame).startswith("scipy.special"):
            advice = _BY_FUNCTION.get(frame.f_code.co_name, advice)
    return advice


def not_a_number(use: str, general_advice: str) -> ModelError:
    """The refusal to turn a model value into one plain number."""
    particular = particular_advice((frame, frame.f_lineno) for frame in running_frames())
    if particular == _USE_DIST:
        return refusal(_USE_DIST, CALLBACK)
    if particular == _OTHER_GENERATOR:
        return refusal("A model value is given to a generator other than the model's own.", USE_RNG)
    return refusal(
        f"A model value is used as {use}, but it stands for every particle, time and parameter at once.",
        "\n".join(filter(None, [particular, general_advice, CALLBACK])),
    )


def unsupported(what: str) -> ModelError:
    return refusal(
        f"{what} cannot be used on model values.",
        f"Write it with arithmetic and NumPy's common functions. {CALLBACK}",
    )
