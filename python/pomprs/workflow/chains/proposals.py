"""The random walks of `pmcmc` and `abc`. They are plain data: what one learns stays with its chain."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from pomprs import _core
from pomprs.algorithms.seeds import Seed, resolve_seed
from pomprs.algorithms.summaries.series import Array
from pomprs.arguments import (
    checked_options,
    finite_number,
    name_list,
    number_array,
    positive_number,
    whole_number,
)
from pomprs.errors import ModelError, quoted, unknown_name, warn

Covariance = pl.DataFrame | ArrayLike


@dataclass(frozen=True, repr=False, eq=False)
class RandomWalk:
    """A Gaussian random walk on the natural scale. Made by `mvn_diag_rw`, `mvn_rw` or `mvn_rw_adaptive`.

    Called with a dict of parameters and a NumPy generator, it returns them after one step, as at the start
    of a chain.
    """

    names: tuple[str, ...] | None
    """The parameters that move. None stands for those of `est`, in order."""
    covariance: Array
    adaptation: Mapping[str, Any] | None = None

    def __repr__(self) -> str:
        kind = "random walk" if self.adaptation is None else "adaptive random walk"
        return f"<{kind} of {'the parameters in est' if self.names is None else quoted(self.names)}>"

    def __call__(self, params: Mapping[str, float], rng: Seed = None) -> dict[str, float]:
        if not (isinstance(params, Mapping) and all(isinstance(name, str) for name in params)):
            raise TypeError(f"A proposal takes a dict of parameters by name, but was given {params!r:.80}.")
        names = self.named(list(params)).names or ()
        for name in names:
            if name not in params:
                raise unknown_name("a parameter", name, params, "The proposal")
        normals = np.random.default_rng(resolve_seed(rng)).standard_normal(len(names))
        steps = _core.proposal_root(self.covariance) @ normals
        return dict(params) | {
            name: finite_number(f"'{name}'", params[name]) + float(step)
            for name, step in zip(names, steps, strict=True)
        }

    def named(self, est: Sequence[str]) -> RandomWalk:
        if self.names is not None:
            return self
        if len(est) != len(self.covariance):
            raise ModelError(
                f"rw_var has {len(self.covariance)} rows and no names, but {len(est)} parameters are "
                f"estimated ({quoted(est)}). Give names= with it."
            )
        return replace(self, names=tuple(est))


@checked_options
def mvn_diag_rw(rw_sd: Mapping[str, float]) -> RandomWalk:
    """A proposal that adds independent normal steps, with these standard deviations, on the natural scale.

    A parameter that is left out, or whose step is 0, stays fixed.

    Examples
    --------
    >>> mvn_diag_rw({"r": 0.01, "sigma": 0.02, "tau": 0})
    <random walk of 'r', 'sigma'>
    """
    if not isinstance(rw_sd, Mapping):
        raise TypeError(f"rw_sd must be a dict from parameters' names to their steps, but is {rw_sd!r}.")
    steps = {}
    for name in name_list("rw_sd", rw_sd):
        values = number_array(f"rw_sd['{name}']", rw_sd[name])
        for index in np.ndindex(values.shape):
            label = f"{name}[{','.join(map(str, index))}]" if index else name
            steps[label] = finite_number(f"rw_sd['{label}']", values[index])
    moving = {name: step for name, step in steps.items() if step > 0}
    if not moving:
        raise ModelError("rw_sd has no step above 0, so the chain could not move. Give at least one.")
    for name, step in moving.items():
        positive_number(f"The square of rw_sd['{name}']", step * step)
    return RandomWalk(tuple(moving), np.diag(np.square(list(moving.values()))))


@checked_options
def mvn_rw(rw_var: Covariance, names: Sequence[str] | None = None) -> RandomWalk:
    """A proposal that adds correlated normal steps on the natural scale.

    Parameters
    ----------
    rw_var : frame or matrix
        The steps' covariance. A frame, such as `covmat` gives, names the parameters by its columns.
    names : list of str, optional
        The parameters of a plain matrix's rows. By default, those that are estimated, in order.

    Examples
    --------
    >>> mvn_rw([[0.25, -0.3], [-0.3, 1.0]], names=["a", "b"])
    <random walk of 'a', 'b'>
    """
    if isinstance(rw_var, Mapping):
        names, rw_var = names or list(rw_var), list(rw_var.values())
    names = getattr(rw_var, "columns", None) if names is None else names
    labels = None if names is None else tuple(name_list("names", names))
    if list(getattr(rw_var, "columns", labels or ())) != list(labels or ()):
        raise ModelError("names differs from the columns of rw_var. Leave it out: a frame names itself.")
    matrix = np.array(number_array("rw_var", rw_var), ndmin=2, order="C")
    size = len(matrix if labels is None else labels)
    if matrix.shape != (size, size) or size == 0:
        raise ModelError(
            f"rw_var must be a square matrix of shape {(size, size)}, but has shape {matrix.shape}."
        )
    rank = int(_core.proposal_root(matrix).any(axis=0).sum())
    if rank == 0:
        raise ModelError("rw_var is all zeros, so the chain could not move.")
    if rank < size:
        warn(f"rw_var is singular: its steps stay within {rank} of its {size} dimensions.")
    return RandomWalk(labels, matrix)


@checked_options
def mvn_rw_adaptive(
    rw_sd: Mapping[str, float] | None = None,
    rw_var: Covariance | None = None,
    *,
    names: Sequence[str] | None = None,
    scale_start: int | None = None,
    scale_cooling: float = 0.999,
    shape_start: int | None = None,
    target: float = 0.234,
    max_scaling: float = 50.0,
) -> RandomWalk:
    """A random walk on the natural scale that adapts, ever more gently, for as long as its chain runs.

    Parameters
    ----------
    rw_sd, rw_var, names
        The first steps, as for `mvn_diag_rw` or `mvn_rw`. Give one of `rw_sd` and `rw_var`.
    scale_start : int, optional
        From this iteration, the steps are scaled to bring the acceptance rate to `target`. None means never.
    scale_cooling : float
        Each change to the log of the scale is damped by this factor more than the last.
    shape_start : int, optional
        From this many acceptances, the steps have the chain's own covariance times 2.38^2 / d, unless that
        is singular. None means never.
    target : float
        The acceptance rate to aim for.
    max_scaling : float
        The most by which the steps are scaled up.

    References
    ----------
    Roberts and Rosenthal (2009), Journal of Computational and Graphical Statistics 18: 349.

    Examples
    --------
    >>> mvn_rw_adaptive({"r": 0.01}, scale_start=50, shape_start=100)
    <adaptive random walk of 'r'>
    """
    if rw_sd is not None and rw_var is None:
        walk = mvn_diag_rw(rw_sd)
    elif rw_var is not None and rw_sd is None:
        walk = mvn_rw(rw_var, names)
    else:
        raise ModelError("mvn_rw_adaptive needs exactly one of rw_sd and rw_var.")
    if (scale_cooling := positive_number("scale_cooling", scale_cooling)) > 1:
        raise ModelError(f"scale_cooling must be above 0 and at most 1, but is {scale_cooling}.")
    if (target := positive_number("target", target)) >= 1:
        raise ModelError(f"target is an acceptance rate, so it must be below 1, but is {target}.")
    adaptation = {
        "scale_start": _start("scale_start", scale_start),
        "scale_cooling": scale_cooling,
        "shape_start": _start("shape_start", shape_start),
        "target": target,
        "max_scaling": positive_number("max_scaling", max_scaling, finite=False),
    }
    return replace(walk, adaptation=adaptation)


def _start(name: str, value: object) -> int | None:
    never = value is None or (isinstance(value, float) and (math.isnan(value) or value == math.inf))
    return None if never else whole_number(name, value)


Proposal = RandomWalk | Callable[..., Any]
