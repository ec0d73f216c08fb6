"""Covariates: known functions of time, given as a table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pomprs import _core
from pomprs.arguments import checked_options, flag, one_of
from pomprs.errors import DataError, quoted
from pomprs.model.tables import as_frame, as_matrix, column_named, is_meant_as_numbers, with_column
from pomprs.model.timeaxis import TimeAxis, check_order, time_column


@dataclass(frozen=True, eq=False, repr=False)
class CovariateTable:
    """Made by `covariate_table`."""

    frame: pl.DataFrame
    times: str
    order: str
    extrapolate: bool

    @property
    def names(self) -> list[str]:
        return [c.name for c in self.frame.get_columns() if c.name != self.times and is_meant_as_numbers(c)]

    def __repr__(self) -> str:
        column = self.frame[self.times]
        return f"<covariates {quoted(self.names, 8)}, {self.order} from {column[0]} to {column[-1]}>"

    def knots(self, axis: TimeAxis) -> NDArray[np.float64]:
        return axis.numbers(self.frame[self.times], self.times)

    def native(self, axis: TimeAxis, names: list[str]) -> _core.Covariates:
        values = as_matrix(self.frame, names, "the covariate table")
        return _core.Covariates(self.knots(axis), values, self.order == "linear")

    def check_span(self, axis: TimeAxis, names: list[str], start: float, end: float) -> None:
        knots = self.knots(axis)
        slack = 1e-9 * (knots[-1] - knots[0]) + 1e-14 * abs(knots[-1])
        if names and not self.extrapolate and (start < knots[0] - slack or end > knots[-1] + slack):
            raise DataError(
                f"The covariate table ({quoted(names, 8)}) covers {axis.describe(knots[0])} to "
                f"{axis.describe(knots[-1])}, but is needed from {axis.describe(start)} to "
                f"{axis.describe(end)}. Extend the table, shorten the times with model.window(), or give "
                "covariate_table(..., extrapolate=True)."
            )

    def check_values(self, axis: TimeAxis, names: list[str], start: float, end: float) -> None:
        """Refuse a gap in any row that the span relies on."""
        knots, is_linear = self.knots(axis), self.order == "linear"
        first = max(int(np.searchsorted(knots, start, "right")) - 1, 0)
        last = int(np.searchsorted(knots, end, "right")) - 1
        if is_linear and (last < 0 or knots[last] != end):
            first, last = max(min(first, len(knots) - 2) if end > knots[-1] else first, 0), max(last, 0) + 1
        rows = self.frame.slice(first, max(last, 0) - first + 1)
        bad = np.argwhere(~np.isfinite(as_matrix(rows, names, "the covariate table")))
        if len(bad):
            row, name = first + int(bad[0, 0]), names[bad[0, 1]]
            raise DataError(
                f"The covariate '{name}' is {self.frame[name][row]} at {axis.describe(knots[row])} (row "
                f"{row}, counting from 0). Fill the gap, for instance with pl.col('{name}').interpolate()."
            )


@checked_options
def covariate_table(
    frame: Any, *, times: str = "time", order: str = "linear", extrapolate: bool = False
) -> CovariateTable:
    """Covariates for a model's `covar=`. A component reads one by taking its name as an argument.

    Parameters
    ----------
    frame : table
        A polars or pandas frame, a dict of columns, or a file's path. A column of vectors (such as a 2-D
        array in a dict) is a vector covariate.
    times : str
        The column of times, in order. A repeated time makes a jump, and the later value holds at it.
    order : {"linear", "constant"}
        Join the rows by straight lines, or hold each until the next.
    extrapolate : bool
        Allow times outside the table, where the end segments go on.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.covariate_table(dict(year=[1950, 1960], births=[900, 1100]), times="year")
    <covariates 'births', linear from 1950 to 1960>
    """
    frame = as_frame(frame, "the covariate table", times)
    column = time_column(times, column_named(frame, times, "the covariate table"))
    check_order(column, "the covariate table")
    order = one_of("order", order, ["linear", "constant"])
    table = CovariateTable(with_column(frame, column), times, order, flag("extrapolate", extrapolate))
    if not table.names:
        as_matrix(frame, [name for name in frame.columns if name != times], "the covariate table")
        raise DataError(f"The covariate table has only its column of times, '{times}'. Add the covariates.")
    return table


@checked_options
def lookup(table: CovariateTable, t: Any) -> pl.DataFrame:
    """Read a covariate table at the times `t`, as a model would. Next to a gap the value is null.

    Examples
    --------
    >>> import pomprs as pp
    >>> table = pp.covariate_table(dict(year=[1950, 1960], births=[900, 1100]), times="year")
    >>> pp.lookup(table, [1955])["births"].to_list()
    [1000.0]
    """
    if not isinstance(table, CovariateTable):
        raise TypeError(f"table must be made by pp.covariate_table, but is of type {type(table).__name__}.")
    knots, column = table.frame[table.times], time_column(table.times, t)
    if knots.dtype.is_temporal() and not column.dtype.is_temporal() and len(column):
        raise DataError(f"The table's '{table.times}' holds dates, so t must be dates too, but is {t!r:.80}.")
    axis = TimeAxis.of(knots, knots[0], "days")
    times = axis.numbers(column, "t")
    if len(times):
        table.check_span(axis, table.names, times.min(), times.max())
    values = table.native(axis, table.names).lookup(times).reshape(len(times), len(table.names))
    return pl.DataFrame(
        [column, *(pl.Series(name, values[:, k], nan_to_null=True) for k, name in enumerate(table.names))]
    )


@checked_options
def repair_lookup_table(table: CovariateTable, t: Any, *, order: str | None = None) -> CovariateTable:
    """A new covariate table with the old one's values at the times `t`, and at those alone.

    Since this is the way to extend a table, times outside the old one are extrapolated.

    Examples
    --------
    >>> import pomprs as pp
    >>> table = pp.covariate_table(dict(year=[1950, 1960], births=[900, 1100]), times="year")
    >>> pp.repair_lookup_table(table, [1950, 1965]).frame["births"].to_list()
    [900.0, 1200.0]
    """
    if not isinstance(table, CovariateTable):
        raise TypeError(f"table must be made by pp.covariate_table, but is of type {type(table).__name__}.")
    values = lookup(CovariateTable(table.frame, table.times, table.order, extrapolate=True), t)
    return covariate_table(
        values,
        times=table.times,
        order=table.order if order is None else order,
        extrapolate=table.extrapolate,
    )
