"""Checks and transforms of series, which probes, spectra and nonlinear forecasts share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pomprs.arguments import name_list, number_array, whole_number
from pomprs.errors import ModelError, NumericalError, quoted, unknown_name

Array = NDArray[np.float64]
Transform = Callable[[Array], ArrayLike] | None
StoredTransform = Transform | str
"""One of NumPy's own functions is kept as its name, so that what holds it is plain data."""

_IN_RUST = ("sqrt", "log", "log1p")


def listed(values: Any) -> list[Any]:
    """One thing or several, as a list."""
    return list(values) if np.iterable(values) and not isinstance(values, str) else [values]


def whole_numbers(name: str, values: object, *, least: int = 1) -> tuple[int, ...]:
    """One whole number or several."""
    if not (items := listed(values)):
        raise ModelError(f"{name} is empty. Give at least one.")
    return tuple(whole_number(f"each of the {name}", item, least=least) for item in items)


def _numpy_function(name: str) -> np.ufunc | None:
    function = vars(np).get(name)
    return function if isinstance(function, np.ufunc) and function.nin == function.nout == 1 else None


def checked_transform(name: str, transform: Any) -> StoredTransform:
    if isinstance(transform, np.ufunc) and _numpy_function(transform.__name__) is transform:
        return transform.__name__
    if (
        transform is None
        or callable(transform)
        or (isinstance(transform, str) and _numpy_function(transform))
    ):
        return transform  # type: ignore[no-any-return]
    raise TypeError(f"{name} must be a function of an array, such as np.sqrt, but is {transform!r}.")


def native_name(transform: StoredTransform) -> str | None:
    """What Rust calls the transform, if it has it."""
    if transform is None:
        return "identity"
    return transform if isinstance(transform, str) and transform in _IN_RUST else None


def transformed(rows: Array, transform: StoredTransform, what: str) -> Array:
    """The transform of each row. Only an elementwise function is safe to call on all of them at once."""
    function: Any = _numpy_function(transform) if isinstance(transform, str) else transform
    if function is None:
        return np.ascontiguousarray(rows)
    with np.errstate(all="ignore"):
        if isinstance(function, np.ufunc):
            return np.ascontiguousarray(function(rows), dtype=float)
        results = [np.ravel(number_array(f"The value of {what}", function(row))) for row in np.array(rows)]
    if len(lengths := sorted({len(result) for result in results})) > 1:
        raise NumericalError(
            f"The series that {what} returns vary in length, from {lengths[0]} to {lengths[-1]}. "
            "To leave a value out, make it NaN."
        )
    return np.array(results)


def check_kernel_width(width: int, length: int, what: str = "kernel_width") -> None:
    if 2 * width + 1 > length:
        advice = f"Use {(length - 1) // 2} or less." if length >= 3 else "A spectrum needs at least 3."
        raise ModelError(f"{what} is {width}, which is too wide for a series of {length} values. {advice}")


def chosen_names(option: str, chosen: object, known: Sequence[str]) -> list[str]:
    """The names that an option picks out of `known`: all of them, if it is None."""
    names = list(known) if chosen is None else name_list(option, chosen)
    for name in names:
        if name not in known:
            raise unknown_name("one of its choices", name, known, option)
    if not names:
        raise ModelError(f"{option} is empty. Choose from: {quoted(known)}.")
    return names
