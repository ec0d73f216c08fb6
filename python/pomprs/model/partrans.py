"""The declaration of a model's estimation scale."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pomprs.arguments import checked_options, name_list, real_number
from pomprs.errors import ModelError
from pomprs.model.compiled import Form, checked_form


@dataclass(frozen=True, eq=False)
class ParameterTrans:
    """Made by `parameter_trans`."""

    log: tuple[str, ...] = ()
    logit: tuple[str, ...] = ()
    barycentric: tuple[tuple[str, ...], ...] = ()
    bounded: dict[str, tuple[float, float]] = field(default_factory=dict)
    to_est: Form | None = None
    from_est: Form | None = None


@checked_options
def parameter_trans(
    *,
    log: str | Sequence[str] | None = None,
    logit: str | Sequence[str] | None = None,
    barycentric: Sequence[str] | Sequence[Sequence[str]] | None = None,
    bounded: Mapping[str, tuple[float, float]] | None = None,
    to_est: Form | None = None,
    from_est: Form | None = None,
) -> ParameterTrans:
    """Declare parameters' ranges, from which searches get a scale with no bounds.

    Values always go in and come out on the natural scale. A vector may be named whole, or by element.

    Parameters
    ----------
    log : list of str
        Parameters above 0.
    logit : list of str
        Parameters between 0 and 1.
    barycentric : list of str, or list of such lists
        A group of shares that sum to 1, or several groups.
    bounded : dict
        A range (low, high) for each parameter. One end may be infinite.
    to_est, from_est : function
        A transform of your own, and its inverse. Each takes parameters by name, and returns a dict of those
        that it changes.

    Examples
    --------
    >>> import pomprs as pp
    >>> scale = pp.parameter_trans(log=["beta"], logit=["rho"], bounded=dict(period=(2, 14)))
    """
    is_list = np.iterable(barycentric) and not isinstance(barycentric, str)
    groups: list[Any] = list(barycentric if is_list else name_list("barycentric", barycentric))  # type: ignore[arg-type]
    if groups and all(isinstance(name, str) for name in groups):
        groups = [groups]
    if not isinstance(bounded, Mapping | None):
        raise TypeError(f"bounded must be a dict such as dict(period=(2, 14)), but is {bounded!r}.")
    if (to_est is None) != (from_est is None):
        raise ModelError("A transform of your own needs both to_est and from_est, each the other's inverse.")
    declared = ParameterTrans(
        log=tuple(name_list("log", log)),
        logit=tuple(name_list("logit", logit)),
        barycentric=tuple(tuple(name_list("barycentric", group)) for group in groups),
        bounded={name: _range(name, ends) for name, ends in (bounded or {}).items()},
        to_est=None if to_est is None else checked_form("to_est", to_est),
        from_est=None if from_est is None else checked_form("from_est", from_est),
    )
    name_list("parameter_trans", declared_names(declared))
    return declared


def declared_names(declared: ParameterTrans) -> list[str]:
    shares = [name for group in declared.barycentric for name in group]
    return [*declared.log, *declared.logit, *shares, *declared.bounded]


def _range(name: str, ends: Any) -> tuple[float, float]:
    pair = list(ends) if np.iterable(ends) and not isinstance(ends, str) else []
    if len(pair) != 2:
        raise TypeError(f"The range of '{name}' must be a pair (low, high), but is {ends!r}.")
    low, high = (real_number(f"The range of '{name}'", end) for end in pair)
    if not low < high:
        raise ModelError(f"The range of '{name}' is ({low}, {high}). Give the lower end first.")
    return low, high
