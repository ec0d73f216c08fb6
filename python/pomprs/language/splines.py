"""B-spline bases with evenly spaced knots, on numbers, arrays and model values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from pomprs.arguments import checked_options, name_list, positive_number, whole_number
from pomprs.errors import ModelError, warn
from pomprs.language.domains import explained_nans
from pomprs.language.traced import Traced
from pomprs.language.values import Value, as_value, require_room, stacked

_HIGHEST_DEGREE = 100


def _checked(x: object, nbasis: int, degree: int) -> Value:
    if degree > _HIGHEST_DEGREE:
        raise ModelError(f"degree is {degree}, and the limit is {_HIGHEST_DEGREE}. Cubic splines have 3.")
    points = as_value("x", x)
    what = f"A basis of {nbasis:,} functions at {points.size:,} points"
    require_room((points.size + 100.0) * nbasis, what, traced=isinstance(points, Traced))
    return points


def _pieces(fraction: Value, degree: int, deriv: int) -> list[Value]:
    """The cardinal B-spline's derivative at `fraction`, `fraction + 1`, ..., by the Cox-de Boor recursion."""
    if deriv > degree:
        warn(f"deriv={deriv} is above degree={degree}, so the basis is all zeros. Raise the degree.")
        return []
    pieces = [np.ones_like(fraction)]
    for order in range(1, degree + 1):
        pairs = enumerate(zip([*pieces, 0.0], [0.0, *pieces], strict=True))
        if order > degree - deriv:
            pieces = [here - before for _, (here, before) in pairs]
        else:
            pieces = [
                ((fraction + k) * here + (order + 1 - k - fraction) * before) / order
                for k, (here, before) in pairs
            ]
    return pieces


def _named(basis: Value, names: str | Sequence[str] | None) -> Value:
    if names is None:
        return basis
    count = basis.shape[-1]
    if isinstance(names, str):
        template = names if "%" in names else f"{names}_%d"
        try:
            names = [template % (k + 1) for k in range(count)]
        except (TypeError, ValueError):
            raise ModelError(f"names={names!r} must have one field for a number, as in 'season%d'.") from None
    labels = name_list("names", names)
    if len(labels) != count:
        raise ModelError(f"names has {len(labels)} names for {count} functions. Give one each, or one stem.")
    if isinstance(basis, Traced) or basis.ndim > 2:
        raise ModelError("names= makes a table, so x must be a plain number or vector. Leave names= out.")
    return pl.DataFrame(np.atleast_2d(basis), schema=labels, orient="row")


def _range_of(x: Value, rg: Value) -> tuple[Value, Value]:
    if rg is None:
        if isinstance(x, Traced) or not np.isfinite(x).any():
            raise ModelError("bspline_basis cannot take its range from this x. Give rg=(low, high).")
        rg = x[np.isfinite(x)].min(), x[np.isfinite(x)].max()
    ends = as_value("rg", rg)
    if ends.shape != (2,) or not (isinstance(ends, Traced) or -np.inf < ends[0] < ends[1] < np.inf):
        raise ModelError(
            f"bspline_basis needs a finite range, but has {ends}. Give rg=(low, high), with low < high."
        )
    return ends[0], ends[1]


@checked_options
def bspline_basis(
    x: Value,
    nbasis: int,
    degree: int = 3,
    deriv: int = 0,
    names: str | Sequence[str] | None = None,
    rg: Sequence[float] | None = None,
) -> Value:
    """Evaluate a B-spline basis whose evenly spaced knots run on past both ends of its range.

    Parameters
    ----------
    x : number, array or model value
        Where to evaluate the basis.
    nbasis : int
        The number of functions, which must be above `degree`.
    degree : int
        The degree of the polynomial pieces.
    deriv : int
        The order of the derivative with respect to `x`.
    names : str or list of str, optional
        Return a frame with these columns. ``"b"`` gives ``b_1``, ``b_2``, ...; ``"b%d"`` gives ``b1``, ....
    rg : (low, high), optional
        The range on which the functions sum to 1; by default, that of `x`. Inside a model it must be given.

    Returns
    -------
    array or polars.DataFrame
        The shape of `x`, with a last axis of length `nbasis`.

    References
    ----------
    de Boor (1978). A Practical Guide to Splines. Springer.

    Examples
    --------
    >>> bspline_basis([0, 0.25, 1], nbasis=3, degree=1)
    array([[1. , 0. , 0. ],
           [0.5, 0.5, 0. ],
           [0. , 0. , 1. ]])
    """
    degree, deriv = whole_number("degree", degree, least=0), whole_number("deriv", deriv, least=0)
    nbasis = whole_number("nbasis", nbasis, least=degree + 1)
    x, cells = _checked(x, nbasis, degree), nbasis - degree
    low, high = _range_of(x, rg)
    with np.errstate(all="ignore"):
        position = (x - low) * cells / (high - low)
        # The last cell of the range includes its right end.
        cell = np.where(x <= high, np.minimum(np.floor(position), cells - 1), np.floor(position))
        piece_used = (cell + degree)[..., None] - np.arange(nbasis)
        basis = np.where(np.isnan(piece_used), np.nan, 0.0)
        for k, piece in enumerate(_pieces(position - cell, degree, deriv)):
            basis = np.where(piece_used == k, piece[..., None], basis)
        return _named(basis * (cells / (high - low)) ** deriv if 0 < deriv <= degree else basis, names)


@checked_options
def periodic_bspline_basis(
    x: Value,
    nbasis: int,
    degree: int = 3,
    period: Value = 1.0,
    deriv: int = 0,
    names: str | Sequence[str] | None = None,
) -> Value:
    """Evaluate a periodic B-spline basis, as for a seasonal rate.

    The functions sum to 1. For an odd degree, function k (from 0) peaks at ``k * period / nbasis``.

    Parameters
    ----------
    x : number, array or model value
        Where to evaluate the basis.
    nbasis : int
        The number of functions, at least `degree`.
    degree : int
        The degree of the polynomial pieces.
    period : float
        The period, in the units of `x`.
    deriv : int
        The order of the derivative with respect to `x`.
    names : str or list of str, optional
        Return a frame with these columns. ``"b"`` gives ``b_1``, ``b_2``, ...; ``"b%d"`` gives ``b1``, ....

    Returns
    -------
    array or polars.DataFrame
        The shape of `x`, with a last axis of length `nbasis`.

    References
    ----------
    de Boor (1978). A Practical Guide to Splines. Springer.

    Examples
    --------
    >>> periodic_bspline_basis(13, nbasis=3, degree=1, period=12)
    array([0.75, 0.25, 0.  ])
    """
    degree, deriv = whole_number("degree", degree, least=0), whole_number("deriv", deriv, least=0)
    nbasis = whole_number("nbasis", nbasis, least=max(degree, 1))
    if not isinstance(period, Traced):
        period = positive_number("period", period)
    shift = degree // 2 + 1 if degree else 0
    with np.errstate(all="ignore"):
        x = _checked(x, nbasis, degree)
        position = x * nbasis / period
        cell = np.floor(position)
        fraction, cell = position - cell, np.mod(cell, nbasis)
        columns = [0.0 * fraction] * nbasis
        for k, piece in enumerate(_pieces(fraction, degree, deriv)):
            columns = [
                column + np.where(cell == (j + k - shift) % nbasis, piece, 0.0)
                for j, column in enumerate(columns)
            ]
        basis = explained_nans(
            stacked(columns, axis=-1), x[..., None], "A periodic basis needs a finite phase"
        )
        return _named(basis * np.power(nbasis / period, deriv) if 0 < deriv <= degree else basis, names)
