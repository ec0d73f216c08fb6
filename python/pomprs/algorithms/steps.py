"""The step sizes of iterated filtering."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pomprs.algorithms.averages import number_list
from pomprs.algorithms.loess import Floats
from pomprs.arguments import checked_options, finite_number, whole_number
from pomprs.errors import ModelError


@dataclass(frozen=True)
class Ivp:
    """A step size that applies only at some observations. `ivp` makes one."""

    sd: float
    lag: tuple[int, ...]


StepSize = float | Ivp | ArrayLike | Callable[[Floats], ArrayLike]


@checked_options
def ivp(sd: float, lag: int | Iterable[int] = 1) -> Ivp:
    """The step size, in `rw_sd`, of a parameter that only sets the initial state.

    Such a parameter has no effect once the particles have started, so later steps would only add noise.

    Parameters
    ----------
    sd : float
        The standard deviation of the step, on the estimation scale.
    lag : int or list of int
        The observations, counted from 1, before which the parameter moves.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.ivp(0.1)
    Ivp(sd=0.1, lag=(1,))
    """
    if finite_number("sd", sd) < 0:
        raise ModelError(f"sd must not be negative, but is {sd}.")
    lags = lag if np.iterable(lag) else [lag]
    return Ivp(float(sd), tuple(whole_number("lag", item) for item in lags))


def step_sizes(name: str, step: StepSize, times: Floats) -> Floats:
    """One parameter's standard deviation at each observation, before cooling."""
    if isinstance(step, Ivp):
        return np.where(np.isin(np.arange(1, times.size + 1), step.lag), step.sd, 0.0)
    sizes = number_list(f"rw_sd['{name}']", step(times.copy()) if callable(step) else step, finite=True)
    if sizes.size not in (1, times.size):
        raise ModelError(
            f"rw_sd['{name}'] has {sizes.size} values. "
            f"Give one, or one for each of the {times.size} observations."
        )
    if sizes.min() < 0:
        raise ModelError(f"rw_sd['{name}'] is a standard deviation, so cannot be {sizes.min()}.")
    return np.broadcast_to(sizes, times.shape)
