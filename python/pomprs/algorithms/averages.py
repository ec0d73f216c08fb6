"""Averages of likelihoods, and quantiles of weighted samples."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pomprs.arguments import checked_options, flag, number_array
from pomprs.errors import DataError, ModelError


class MeanWithSe(NamedTuple):
    est: float
    se: float


class MeanWithEss(NamedTuple):
    est: float
    ess: float


class MeanWithSeAndEss(NamedTuple):
    est: float
    se: float
    ess: float


def number_list(name: str, values: Any, *, finite: bool = False) -> NDArray[np.float64]:
    """One or more numbers, none of them missing."""
    numbers = np.array(number_array(name, values), ndmin=1)
    if numbers.ndim != 1 or numbers.size == 0:
        raise DataError(f"{name} must be a flat list of one or more numbers, but has shape {numbers.shape}.")
    bad = np.flatnonzero(~np.isfinite(numbers) if finite else np.isnan(numbers))
    if bad.size:
        wanted = "a finite number" if finite else "a number"
        raise DataError(f"{name}[{bad[0]}] is {numbers[bad[0]]}, but must be {wanted}. Correct or drop it.")
    return numbers


@checked_options
def logmeanexp(x: ArrayLike, se: bool = False, ess: bool = False) -> Any:
    """The log of the mean of ``exp(x)``, without overflow.

    This is how to combine replicated filters: their likelihoods are unbiased, and their logs are not.

    Parameters
    ----------
    x : array_like
        Log likelihoods. Minus infinity counts as a likelihood of 0.
    se : bool
        Also give the jackknife standard error. It is NaN unless two or more terms are finite.
    ess : bool
        Also give the effective sample size of the terms.

    Returns
    -------
    float or named tuple
        The estimate alone, or else ``est`` followed by whichever of ``se`` and ``ess`` were asked for.

    Examples
    --------
    >>> import pomprs as pp
    >>> est, se = pp.logmeanexp([-61.2, -60.8, -61.5, -60.9], se=True)
    >>> round(est, 2), round(se, 2)
    (-61.06, 0.15)
    """
    terms, se, ess = number_list("x", x), flag("se", se), flag("ess", ess)
    top, count = float(terms.max()), terms.size
    estimate, error, effective = top, math.nan, float(np.isposinf(terms).sum())
    if math.isfinite(top):
        with np.errstate(over="ignore"):
            terms = terms - top
        weights = np.exp(terms)
        estimate = top + math.log(weights.mean())
        effective = float(weights.sum() ** 2 / (weights**2).sum())
        if se and np.isfinite(terms).sum() > 1:
            # Sums from both ends, since taking a dominant term out of the total would lose the others.
            before = np.logaddexp.accumulate(np.append(-np.inf, terms[:-1]))
            after = np.logaddexp.accumulate(np.append(-np.inf, terms[:0:-1]))[::-1]
            with np.errstate(over="ignore"):
                error = float((count - 1) * np.logaddexp(before, after).std(ddof=1) / math.sqrt(count))
    if se and ess:
        return MeanWithSeAndEss(estimate, error, effective)
    return MeanWithSe(estimate, error) if se else MeanWithEss(estimate, effective) if ess else estimate


@checked_options
def wquant(
    x: ArrayLike, weights: ArrayLike | None = None, probs: ArrayLike = (0, 0.25, 0.5, 0.75, 1)
) -> NDArray[np.float64]:
    """Weighted quantiles, by the estimator of Harrell and Davis (1982, Biometrika 69: 635-640).

    Parameters
    ----------
    x : array_like
        The sample.
    weights : array_like, optional
        One weight a value; equal by default. Only their ratios matter.
    probs : array_like
        Probabilities. 0 and 1 give the least and greatest values of positive weight.

    Returns
    -------
    numpy.ndarray
        One quantile for each of `probs`, in the shape of `probs`.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.wquant([1, 2, 3, 100], weights=[1, 2, 1, 0], probs=[0, 0.5, 1])
    array([1., 2., 3.])
    """
    from scipy.special import betainc

    values, levels = number_list("x", x), number_list("probs", probs)
    mass = np.ones(values.size) if weights is None else number_list("weights", weights, finite=True)
    if mass.size != values.size:
        raise DataError(f"There are {values.size} values in x but {mass.size} weights. Give one weight each.")
    if mass.min() < 0 or mass.max() == 0:
        raise DataError(
            f"weights must not be negative or all 0, but run from {mass.min()} to {mass.max()}. "
            "If they are logs, pass np.exp(weights - weights.max())."
        )
    if levels.min() < 0 or levels.max() > 1:
        raise ModelError(f"probs must lie between 0 and 1, but run from {levels.min()} to {levels.max()}.")
    order = np.argsort(values, kind="stable")
    order = order[mass[order] > 0]
    values, mass = values[order], mass[order] / mass.max()
    cumulative = np.append(0, np.cumsum(mass))
    shape = cumulative[-1] ** 2 / (mass**2).sum() + 1

    def quantile(p: float) -> float:
        if p in (0, 1):
            return float(values[-1 if p else 0])
        shares = np.diff(betainc(p * shape, (1 - p) * shape, cumulative / cumulative[-1]))
        return float(shares[shares > 0] @ values[shares > 0])

    found: NDArray[np.float64] = np.reshape([quantile(p) for p in levels], np.shape(probs))[()]
    return found
