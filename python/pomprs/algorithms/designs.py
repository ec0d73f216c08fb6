"""Tables of parameter sets: starting points, slices and profiles."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from pomprs.algorithms.averages import number_list
from pomprs.algorithms.seeds import Seed, resolve_seed
from pomprs.arguments import checked_options, finite_number, one_of, real_number, whole_number
from pomprs.errors import ModelError, quoted, unknown_name
from pomprs.memory import require_memory

_BITS = 52

# Bratley and Fox (1988), for dimensions 2 to 20: a primitive polynomial, then its starting values.
_BRATLEY_FOX = (
    (3, 1), (7, 1, 1), (11, 1, 3, 7), (13, 1, 1, 5), (19, 1, 3, 1, 1), (25, 1, 1, 3, 7),
    (37, 1, 3, 3, 9, 9), (59, 1, 3, 7, 13, 3), (47, 1, 1, 5, 11, 27), (61, 1, 3, 5, 1, 15),
    (55, 1, 1, 7, 3, 29), (41, 1, 3, 7, 7, 21), (67, 1, 1, 1, 9, 23, 37), (97, 1, 3, 3, 5, 19, 33),
    (91, 1, 1, 3, 13, 11, 7), (109, 1, 1, 7, 13, 25, 5), (103, 1, 3, 5, 11, 7, 11),
    (115, 1, 1, 1, 3, 13, 39), (131, 1, 3, 1, 15, 17, 63, 13),
)  # fmt: skip


def _direction_numbers(dimension: int) -> list[int]:
    """The binary fractions of one dimension, counted from 0, as whole numbers of `_BITS` bits."""
    numbers = [1] * _BITS
    if dimension > 0:
        polynomial, *numbers = _BRATLEY_FOX[dimension - 1]
        degree = len(numbers)
        while len(numbers) < _BITS:
            following = numbers[-degree]
            for back in range(1, degree + 1):
                following ^= (polynomial >> (degree - back) & 1) * numbers[-back] << back
            numbers.append(following)
    return [number << (_BITS - 1 - bit) for bit, number in enumerate(numbers)]


def sobol_points(count: int, dimensions: int) -> NDArray[np.float64]:
    """Points of the Sobol' sequence in the unit cube, from the greatest power of 2 below `count`."""
    first = 1 << max((count - 1).bit_length() - 1, 0)
    index = np.arange(first, first + count)
    gray = index ^ (index >> 1)
    tabled = min(dimensions, len(_BRATLEY_FOX) + 1)
    directions = np.array([_direction_numbers(dimension) for dimension in range(tabled)], dtype=np.int64)
    digits = np.zeros((count, tabled), dtype=np.int64)
    for bit in range((first + count).bit_length() if tabled else 0):
        digits ^= np.outer(gray >> bit & 1, directions[:, bit])
    points = digits / 2.0**_BITS
    if dimensions == tabled:
        return points
    from scipy.stats import qmc

    if dimensions > qmc.Sobol.MAXDIM:
        raise ModelError(f"A Sobol' design has at most {qmc.Sobol.MAXDIM} parameters. Use runif_design.")
    # SciPy's first 20 dimensions use the same polynomials as ours, so its later ones extend ours.
    with warnings.catch_warnings(action="ignore"):
        later = qmc.Sobol(dimensions, scramble=False).fast_forward(first).random(count)
    return np.hstack([points, later[:, tabled:]])


def _named(name: str, value: object) -> Mapping[str, object]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise TypeError(f"{name} must be a dict by parameter name, but is {value!r:.80}.")
    return value


def checked_range(name: str, low: object, high: object) -> tuple[float, float]:
    """The two finite bounds of one parameter."""
    low = finite_number(f"The lower bound of '{name}'", low)
    high = finite_number(f"The upper bound of '{name}'", high)
    if low > high:
        raise ModelError(
            f"The bounds of '{name}' are reversed: the lower, {low}, is above {high}. Swap them."
        )
    if not math.isfinite(high - low):
        raise ModelError(f"The bounds of '{name}', {low} and {high}, are too far apart. Narrow them.")
    return low, high


def _check_room(rows: int, columns: int) -> None:
    require_memory(40.0 * rows * (columns + 1), f"A design of {rows:,} rows", "Ask for fewer.")


def _fill_box(
    lower: object, upper: object, count: int, kind: str, seed: Seed
) -> dict[str, NDArray[np.float64]]:
    lower, upper = _named("lower", lower), _named("upper", upper)
    if lower.keys() != upper.keys():
        raise ModelError(
            f"lower and upper must name the same parameters, but only one has "
            f"{quoted(sorted(lower.keys() ^ upper.keys()))}."
        )
    ranges = {name: checked_range(name, lower[name], upper[name]) for name in lower}
    _check_room(count, len(ranges))
    if kind == "sobol":
        unit = sobol_points(count, len(ranges))
    else:
        unit = np.random.default_rng(resolve_seed(seed)).random((count, len(ranges)))
    return {
        name: low + (high - low) * u for (name, (low, high)), u in zip(ranges.items(), unit.T, strict=True)
    }


def _design(lower: object, upper: object, nseq: int, kind: str, seed: Seed) -> pl.DataFrame:
    columns = _fill_box(lower, upper, whole_number("nseq", nseq, least=0), kind, seed)
    if not columns:
        raise ModelError("lower and upper are empty. Name at least one parameter.")
    return pl.DataFrame(columns)


@checked_options
def sobol_design(lower: Mapping[str, float], upper: Mapping[str, float], nseq: int) -> pl.DataFrame:
    """Points spread evenly over a box, from the sequence of Sobol' (Bratley and Fox 1988, ACM TOMS 14: 88).

    Parameters
    ----------
    lower, upper : dict
        The box's corners, by parameter name. Columns follow the order of `lower`.
    nseq : int
        The number of rows.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.sobol_design(dict(a=0, b=10), dict(a=1, b=20), 2).rows()
    [(0.5, 15.0), (0.75, 12.5)]
    """
    return _design(lower, upper, nseq, "sobol", None)


@checked_options
def runif_design(
    lower: Mapping[str, float], upper: Mapping[str, float], nseq: int, *, seed: Seed = None
) -> pl.DataFrame:
    """Independent uniform points in a box.

    Parameters
    ----------
    lower, upper : dict
        The box's corners, by parameter name. Columns follow the order of `lower`.
    nseq : int
        The number of rows.
    seed : int, SeedSequence or Generator, optional
        Makes the draws repeatable.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.runif_design(dict(a=0, b=10), dict(a=1, b=20), 5, seed=1).shape
    (5, 2)
    """
    return _design(lower, upper, nseq, "runif", seed)


def _value_lists(
    caller: str, by_dict: object, by_keyword: Mapping[str, ArrayLike]
) -> dict[str, NDArray[np.float64]]:
    given = {} if by_dict is None else _named(f"The values given to {caller}", by_dict)
    if twice := given.keys() & by_keyword.keys():
        raise ModelError(f"{caller} was given the values of {quoted(sorted(twice))} twice. Give them once.")
    if not given and not by_keyword:
        raise ModelError(f"{caller} needs values to vary, such as beta=[1, 2, 3].")
    return {name: number_list(name, values) for name, values in {**given, **by_keyword}.items()}


def slice_design(
    center: Mapping[str, float], _slices: Mapping[str, ArrayLike] | None = None, **slices: ArrayLike
) -> pl.DataFrame:
    """Lines through a point, along each of which one parameter varies.

    Parameters
    ----------
    center : dict
        The point.
    **slices : array_like
        The values of each parameter to vary. They may also be given as one dict, by position.

    Returns
    -------
    polars.DataFrame
        A row for each value. The last column, ``slice``, names the parameter that it varies.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.slice_design(dict(a=1, b=2), a=[0, 3], b=[5]).rows()
    [(0.0, 2.0, 'a'), (3.0, 2.0, 'a'), (1.0, 5.0, 'b')]
    """
    point = {
        name: real_number(f"center['{name}']", value) for name, value in _named("center", center).items()
    }
    if "slice" in point:
        raise ModelError("A parameter called 'slice' would clash with the column of that name. Rename it.")
    lines = []
    for varied, values in _value_lists("slice_design", _slices, slices).items():
        if varied not in point:
            raise unknown_name("in center", varied, point, "A slice")
        columns = {name: np.full(values.size, value) for name, value in point.items()}
        lines.append(pl.DataFrame(columns | {varied: values}).with_columns(slice=pl.lit(varied)))
    return pl.concat(lines)


def profile_design(
    _profiled: Mapping[str, ArrayLike] | None = None,
    /,
    *,
    lower: Mapping[str, float],
    upper: Mapping[str, float],
    nprof: int,
    type: str = "runif",
    seed: Seed = None,
    **profiled: ArrayLike,
) -> pl.DataFrame:
    """Starting points for a profile: several in a box, for each combination of the profiled values.

    Parameters
    ----------
    **profiled : array_like
        The values of each profiled parameter; the first varies fastest. They may also be given as one
        dict, by position.
    lower, upper : dict
        The box of the other parameters.
    nprof : int
        The number of rows for each combination.
    type : {"runif", "sobol"}
        How the box is filled.
    seed : int, SeedSequence or Generator, optional
        Makes ``"runif"`` repeatable.

    Examples
    --------
    >>> import pomprs as pp
    >>> design = pp.profile_design(r=[1, 2], lower=dict(a=0), upper=dict(a=1), nprof=2, type="sobol")
    >>> design.rows()
    [(1.0, 0.75), (1.0, 0.25), (2.0, 0.375), (2.0, 0.875)]
    """
    kind, each = one_of("type", type, ("runif", "sobol")), whole_number("nprof", nprof)
    values = _value_lists("profile_design", _profiled, profiled)
    if both := values.keys() & _named("lower", lower).keys():
        raise ModelError(f"{quoted(sorted(both))} is profiled, so leave it out of lower and upper.")
    count = each * math.prod(column.size for column in values.values())
    _check_room(count, len(values))
    grids = np.meshgrid(*values.values(), indexing="ij")
    columns = {name: grid.ravel(order="F").repeat(each) for name, grid in zip(values, grids, strict=True)}
    return pl.DataFrame(columns | _fill_box(lower, upper, count, kind, seed))
