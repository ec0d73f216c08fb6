"""The basic probes: features of a data set, for `probe`, `probe_objfun` and `abc`.

Each function here returns a callable from a frame to an array. Given to an algorithm, it is computed in Rust
for all simulations at once. Probes never see the times: lags and periods count observations.

Each takes a `transform`, a function from the whole series to another, which acts first.

Examples
--------
>>> import numpy as np, polars as pl, pomprs as pp
>>> pp.probes.mean("y", transform=np.sqrt)(pl.DataFrame({"y": [1, 4, None, 9]}))
array([2.])
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from pomprs.algorithms.summaries.basic import BasicProbe
from pomprs.algorithms.summaries.series import Transform, checked_transform, listed, whole_numbers
from pomprs.arguments import (
    checked_options,
    finite_number,
    flag,
    name_list,
    number_array,
    one_of,
    whole_number,
)
from pomprs.errors import DataError, ModelError

__all__ = ["acf", "ccf", "marginal", "mean", "median", "nlar", "period", "quantile", "sd", "var"]


def __dir__() -> list[str]:
    return __all__


def _probe(kind: str, var: object, transform: object, *, count: int | None = 1, **options: Any) -> BasicProbe:
    names = tuple(name for item in listed(var) for name in name_list("var", item))
    if not names or len(names) != (count or len(names)):
        wanted = {1: "one observable", 2: "two observables", None: "one or more observables"}[count]
        raise ModelError(f"probes.{kind} takes the name of {wanted}, but was given {var!r}.")
    return BasicProbe(kind, names, checked_transform("transform", transform), options)


def _is_correlation(type: str) -> bool:
    return one_of("type", type, ["covariance", "correlation"]) == "correlation"


@checked_options
def mean(var: str, *, trim: float = 0.0, transform: Transform = None, na_rm: bool = True) -> BasicProbe:
    """The mean, less the share `trim` of the values at each end. From 0.5 up, that is the median.

    With `na_rm`, missing values are dropped; without, one makes the result NaN.

    Examples
    --------
    >>> mean("y", trim=0.25)({"y": [1, 2, 3, 100]})
    array([2.5])
    """
    if (trim := finite_number("trim", trim)) < 0:
        raise ModelError(f"trim must not be negative, but is {trim}.")
    return _probe("mean", var, transform, trim=trim, na_rm=flag("na_rm", na_rm))


@checked_options
def median(var: str, *, transform: Transform = None, na_rm: bool = True) -> BasicProbe:
    """The median.

    Examples
    --------
    >>> median("y")({"y": [1, 2, 3, 100]})
    array([2.5])
    """
    return _probe("median", var, transform, na_rm=flag("na_rm", na_rm))


@checked_options
def var(var: str, *, transform: Transform = None, na_rm: bool = True) -> BasicProbe:
    """The variance, with divisor n - 1.

    Examples
    --------
    >>> var("y")({"y": [1, 3, 5]})
    array([4.])
    """
    return _probe("var", var, transform, na_rm=flag("na_rm", na_rm))


@checked_options
def sd(var: str, *, transform: Transform = None, na_rm: bool = True) -> BasicProbe:
    """The standard deviation, with divisor n - 1.

    Examples
    --------
    >>> sd("y")({"y": [1, 3, 5]})
    array([2.])
    """
    return _probe("sd", var, transform, na_rm=flag("na_rm", na_rm))


@checked_options
def quantile(
    var: str, probs: ArrayLike, *, transform: Transform = None, na_rm: bool = False, type: int = 7
) -> BasicProbe:
    """Quantiles, named like ``2.5%``. Missing values are an error unless `na_rm` is set.

    `type` is one of the nine of Hyndman and Fan (1996), The American Statistician 50: 361. The default
    interpolates as NumPy does.

    Examples
    --------
    >>> quantile("y", [0.25, 0.75])({"y": [1, 2, 3, 4, 5]})
    array([2., 4.])
    """
    values = tuple(finite_number("each of probs", p) for p in listed(probs))
    if not values or not all(0 <= p <= 1 for p in values):
        raise ModelError(f"probs must be one or more numbers from 0 to 1, but is {probs!r}.")
    if (type := whole_number("type", type)) > 9:
        raise ModelError(f"type must be from 1 to 9, but is {type}.")
    return _probe("quantile", var, transform, probs=values, type=type, na_rm=flag("na_rm", na_rm))


@checked_options
def period(var: str, kernel_width: int, *, transform: Transform = None) -> BasicProbe:
    """The period, in observations, at the peak of the smoothed periodogram.

    The kernel is the modified Daniell one, over `kernel_width` frequencies on each side. No trend is
    removed. The series must be evenly spaced and have no gaps.

    Examples
    --------
    >>> period("y", 1)({"y": np.sin(2 * np.pi * np.arange(40) / 8)})
    array([8.])
    """
    return _probe("period", var, transform, kernel_width=whole_number("kernel_width", kernel_width))


@checked_options
def acf(
    var: str | Sequence[str], lags: ArrayLike, *, type: str = "covariance", transform: Transform = None
) -> BasicProbe:
    """Autocovariances, or with ``type="correlation"`` autocorrelations, named like ``acf[2]``.

    Each is the average over the pairs that are there, so its divisor is n - lag for a series with no gaps.
    With several variables, all lags of the first come first.

    Examples
    --------
    >>> acf("y", lags=[0, 1])({"y": [1, -1, 1, -1]})
    array([ 1., -1.])
    """
    correlation = _is_correlation(type)
    lags = whole_numbers("lags of a correlation" if correlation else "lags", lags, least=int(correlation))
    return _probe("acf", var, transform, count=None, lags=lags, correlation=correlation)


@checked_options
def ccf(
    vars: Sequence[str], lags: ArrayLike, *, type: str = "covariance", transform: Transform = None
) -> BasicProbe:
    """Cross-covariances or cross-correlations of two series, named like ``ccf[-2]``.

    At a positive lag the first series leads. A pair is skipped if either member is missing.

    Examples
    --------
    >>> ccf(["x", "y"], lags=[0, 1])({"x": [1, -1, 1, -1], "y": [-2, 2, -2, 2]})
    array([-2.,  2.])
    """
    lags = whole_numbers("lags", lags, least=-(2**62))
    return _probe("ccf", vars, transform, count=2, lags=lags, correlation=_is_correlation(type))


@checked_options
def marginal(
    var: str, ref: ArrayLike | pl.DataFrame, *, order: int = 3, diff: int = 1, transform: Transform = None
) -> BasicProbe:
    """The shape of the marginal distribution beside that of `ref`, which is usually the data.

    Both series are transformed, differenced `diff` times, centred and sorted. The values, ``marg.1`` to
    ``marg.<order>``, are the coefficients of the series on powers of `ref`, with no intercept. A gap in the
    series makes them NaN. See Wood (2010), Nature 466: 1102.

    Examples
    --------
    >>> marginal("y", ref=[1, 2, 4, 8], order=1)({"y": [3, 6, 12, 24]}).round(9)
    array([3.])
    """
    if isinstance(ref, pl.DataFrame):
        ref = ref.to_series() if ref.width == 1 else ref.get_column(var, default=ref)
    series = np.atleast_1d(np.squeeze(number_array("ref", ref)))
    if series.ndim != 1:
        raise DataError(f"ref must be one series, but has the shape {series.shape}.")
    order, diff = whole_number("order", order), whole_number("diff", diff, least=0)
    probe = _probe("marginal", var, transform, ref=series.copy(), order=order, diff=diff)
    probe.check_reference()
    return probe


@checked_options
def nlar(var: str, lags: ArrayLike, powers: ArrayLike, *, transform: Transform = None) -> BasicProbe:
    """The coefficients of a polynomial autoregression, named like ``nlar.1^2``.

    The centred series is regressed, with no intercept, on its value `lags[i]` earlier to the power
    `powers[i]`. Either list may have one entry, which is then repeated. Rows with gaps are left out. If a
    series has too few distinct values to tell the terms apart, the shortest solution is given. See Wood
    (2010), Nature 466: 1102.

    Examples
    --------
    >>> nlar("y", lags=1, powers=1)({"y": [1, -1, 1, -1]}).round(9)
    array([-1.])
    """
    lags, powers = whole_numbers("lags", lags), whole_numbers("powers", powers)
    if len(lags) != len(powers) and 1 not in (len(lags), len(powers)):
        raise ModelError(
            f"nlar has {len(lags)} lags and {len(powers)} powers. Give as many of each, or one of either."
        )
    if max(powers) > 1000:
        raise ModelError(f"powers must be 1000 at most, but one is {max(powers)}.")
    count = max(len(lags), len(powers))
    terms = [(lags[i % len(lags)], powers[i % len(powers)]) for i in range(count)]
    for lag, power in terms:
        if terms.count((lag, power)) > 1:
            raise ModelError(f"nlar has the term with lag {lag} and power {power} twice. Give it once.")
    return _probe("nlar", var, transform, terms=tuple(terms))
