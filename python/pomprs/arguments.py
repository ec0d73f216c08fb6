"""Checks of the options that public functions take."""

from __future__ import annotations

import functools
import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from pomprs.errors import ModelError, quoted, suggest, unknown_name

P = ParamSpec("P")
R = TypeVar("R")

# What pomp, in snake case, calls some of our options.
_POMP_OPTIONS = {
    "Np": "particles",
    "J": "particles",
    "Nmif": "iterations",
    "Nmcmc": "iterations",
    "Nabc": "iterations",
    "cooling_fraction_50": "cooling",
    "delta_t": "dt",
    "toEst": "to_est",
    "fromEst": "from_est",
    "dependson": "depends_on",
    "pred_mean": "keep",
    "pred_var": "keep",
    "filter_mean": "keep",
    "filter_traj": "keep",
    "save_states": "keep",
    "rng": "seed",
}


def refuse_unknown_options(caller: str, given: Iterable[str], known: Sequence[str]) -> None:
    """Raise a `TypeError` that names the nearest valid option."""
    for name in given:
        if name not in known:
            ours = _POMP_OPTIONS.get(name)
            hint = f" Did you mean '{ours}'?" if ours in known else suggest(name, known)
            raise TypeError(f"{caller}() has no argument '{name}'.{hint} It takes: {quoted(known, 40)}.")


def checked_options(function: Callable[P, R]) -> Callable[P, R]:
    """Make a misspelt keyword name the nearest valid one."""
    parameters = inspect.signature(function).parameters
    known = [name for name in parameters if name != "self"]
    by_name = [name for name, parameter in parameters.items() if parameter.kind is parameter.KEYWORD_ONLY]
    positions = len(parameters) - len(by_name)
    known_set = frozenset(known)
    caller = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        if not known_set.issuperset(kwargs):
            refuse_unknown_options(caller, kwargs, known)
        if by_name and len(args) > positions:
            raise TypeError(f"{caller}() takes its options by name, as in {by_name[0]}=....")
        return function(*args, **kwargs)

    return checked


def real_number(name: str, value: object) -> float:
    """Any real number, NaN and the infinities included."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, but is {value!r}.")
    try:
        return float(value)
    except OverflowError:
        raise _too_large(name) from None


def finite_number(name: str, value: object) -> float:
    number = real_number(name, value)
    if not math.isfinite(number):
        raise ModelError(f"{name} must be finite, but is {number}.")
    return number


def positive_number(name: str, value: object, *, finite: bool = True) -> float:
    number = finite_number(name, value) if finite else real_number(name, value)
    if not number > 0:
        raise ModelError(f"{name} must be above 0, but is {value}.")
    return number


def whole_number(name: str, value: object, *, least: int = 1) -> int:
    """A count. A whole float, such as 1e4, will do."""
    if type(value) is int and least <= value < 2**53:
        return value
    number = real_number(name, value)
    if not (number.is_integer() and least <= number < 2.0**63):
        raise ModelError(f"{name} must be a whole number from {least} up (and below 2**63), but is {value}.")
    return int(number)


def number_array(name: str, value: Any) -> NDArray[np.float64]:
    """A number or an array of them as floats, with NaN for any that is null, None or masked."""
    try:
        array = np.asarray(value)
        items = array.flat if array.dtype.kind == "O" else ()
        if value is None or array.dtype.kind not in "biufO" or any(isinstance(x, str | bytes) for x in items):
            raise TypeError
        array = array.astype(float, copy=False)
    except OverflowError:
        raise _too_large(name) from None
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of numbers, but is {value!r:.80}.") from None
    is_masked = isinstance(value, np.ndarray) and hasattr(value, "mask")
    return np.where(value.mask, np.nan, array) if is_masked else array


def _too_large(name: str) -> ModelError:
    return ModelError(f"{name} is too large: no number may pass 1.8e308.")


def flag(name: str, value: object) -> bool:
    """True or False. Anything else, such as "no", would be misread."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but is {value!r:.80}.")
    return bool(value)


def one_of(name: str, value: object, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise unknown_name("one of its choices", value, choices, name)
    return value


def name_list(name: str, value: object) -> list[str]:
    """None, one name or several, as a list without repeats."""
    if value is None:
        return []
    names = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if not all(isinstance(item, str) for item in names):
        raise TypeError(f"{name} must be a name or a list of names, but is {value!r}.")
    if len(set(names)) < len(names):
        repeated = next(item for item in names if names.count(item) > 1)
        raise ModelError(f"{name} lists '{repeated}' twice. List it once.")
    return [str(item) for item in names]
