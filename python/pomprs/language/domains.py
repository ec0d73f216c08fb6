"""The legal values of a distribution's arguments, and what is said when one is not legal."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from pomprs.errors import NumericalError, in_library, warn
from pomprs.language.context import active, current_site, located, module_of, running_frames
from pomprs.language.program import Site
from pomprs.language.traced import Traced, emit, graph_in, require
from pomprs.language.values import Value, plain

_OWN_MODULES = ("pomprs.language", "pomprs.arguments")


class IllegalArgument(NumericalError):
    """A draw on real arrays was given an argument outside its domain.

    `site.message` has the values filled in. `particle` is None if the draw has no particles.
    """

    def __init__(self, site: Site, particle: int | None) -> None:
        super().__init__(site, particle)
        self.site, self.particle = site, particle

    def __str__(self) -> str:
        return located(self.site.message, self.site.advice, self.site)


@dataclass(frozen=True, eq=False)
class Check:
    """A condition, and a site whose message has a field for each value shown."""

    ok: Value
    shown: tuple[Value, ...]
    site: Site


@dataclass(frozen=True)
class Domain:
    wanted: str
    advice: str
    holds: Callable[[Value], Value]
    operation: str = ""
    """The engine's one-step form of `holds`, if it has one."""
    kind: str = ""

    def check(self, law: str, argument: str, value: Value) -> Check:
        ok = (
            emit(self.operation, value) if self.operation and isinstance(value, Traced) else self.holds(value)
        )
        message = f"{law} needs {argument} to be {self.wanted}, but it is %r."
        return Check(ok, (value,), Site(message=message, advice=self.advice, kind=self.kind))


_DECLARE_RANGE = "declare a parameter's range with pp.parameter_trans"
_FIND_NAN = "Look for 0 / 0, an overflow, or the logarithm or root of a negative number."
_KEEP_POSITIVE = f"Check the formula, bound it with np.maximum, or {_DECLARE_RANGE}(log=...)."
_KEEP_PROBABILITY = (
    "Turn a rate into a probability with 1 - np.exp(-rate * dt), bound it with np.clip, or "
    f"{_DECLARE_RANGE}(logit=...)."
)

NUMBER = Domain("a number", _FIND_NAN, lambda x: x == x)
FINITE = Domain("finite", _FIND_NAN, np.isfinite)
NONNEGATIVE = Domain(
    "finite and not negative", _KEEP_POSITIVE, lambda x: (x >= 0) & (x < np.inf), "is_nonnegative"
)
NONNEGATIVE_OR_INFINITE = Domain("0 or more", _KEEP_POSITIVE, lambda x: x >= 0)
POSITIVE = Domain("finite and above 0", _KEEP_POSITIVE, lambda x: (x > 0) & (x < np.inf), "is_positive")
POSITIVE_OR_INFINITE = Domain("above 0", _KEEP_POSITIVE, lambda x: x > 0)
ABOVE_1 = Domain("finite and above 1", "Check the exponent.", lambda x: (x > 1) & (x < np.inf))
PROBABILITY = Domain("from 0 to 1", _KEEP_PROBABILITY, lambda x: (x >= 0) & (x <= 1), "is_probability")
PROBABILITY_ABOVE_0 = Domain("above 0 and at most 1", _KEEP_PROBABILITY, lambda x: (x > 0) & (x <= 1))
PROBABILITY_BELOW_1 = Domain("at least 0 and below 1", _KEEP_PROBABILITY, lambda x: (x >= 0) & (x < 1))
INTEGER = Domain(
    "a whole number",
    "Round it with np.round.",
    lambda x: (np.floor(x) == x) & (abs(x) <= 2.0**53),
    kind="count",
)
COUNT = Domain(
    "a whole number from 0 up",
    "Round it with np.round, and check that no step takes more from a state than it holds.",
    lambda x: (x >= 0) & (x < np.inf) & (np.floor(x) == x),
    "is_count",
    "count",
)


def relation(ok: Value, message: str, *shown: Value, advice: str = "Check the arguments.") -> Check:
    """A condition on several arguments together."""
    return Check(ok, shown, Site(message=message, advice=advice))


def _warn_outside_models(check: Check) -> None:
    """In a model, the engine reports a NaN that matters, and one in a branch that is not picked does not."""
    callers = (module_of(frame) for frame in running_frames() if in_library(frame))
    if active.get() is None and all(module.startswith(_OWN_MODULES) for module in callers):
        shape = np.broadcast_shapes(*map(np.shape, (check.ok, *check.shown)))
        warn(f"{_first_failure(check, shape)[0]} The result is NaN. {check.site.advice}")


def _first_failure(check: Check, shape: tuple[int, ...]) -> tuple[str, tuple[np.intp, ...]]:
    index = np.unravel_index(np.argmin(np.broadcast_to(check.ok, shape)), shape)
    return check.site.message % tuple(float(np.broadcast_to(x, shape)[index]) for x in check.shown), index


def guarded(value: Value, checks: Iterable[Check]) -> Value:
    """`value` where the checks hold. Elsewhere a model value stops the run, and an array has NaN."""
    for check in checks:
        if not isinstance(check.ok, Traced) and np.all(check.ok):
            continue
        if graph_in(value, check.ok) is None:
            _warn_outside_models(check)
            value = np.where(check.ok, value, np.nan)
        else:
            value = require(check.ok, value, check.shown, check.site)
    return value


def explained_nans(result: Value, given: Value, needs: str) -> Value:
    """On plain numbers, a NaN that was not given comes with a warning. In a model, the engine reports it."""
    if isinstance(result, Traced):
        return result
    ok = (result == result) | (given != given)
    return plain(guarded(result, [relation(ok, f"{needs}, but is given %r.", given)]))


def raise_unless(check: Check, shape: tuple[int, ...], has_particles: bool) -> None:
    """Raise for the first element of a real draw at which the check fails."""
    if not np.all(np.broadcast_to(check.ok, shape)):
        message, index = _first_failure(check, shape)
        line = current_site()
        site = dataclasses.replace(check.site, message=message, where=line.where, text=line.text)
        raise IllegalArgument(site, int(index[0]) if has_particles else None)
