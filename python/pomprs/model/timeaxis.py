"""Times as users give them (numbers or dates), and as the model counts them."""

from __future__ import annotations

import datetime
import numbers
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pomprs.arguments import finite_number, one_of
from pomprs.errors import DataError
from pomprs.model.tables import as_series, is_numeric

_DAY = 86_400_000_000
MICROSECONDS = {"hours": _DAY / 24, "days": _DAY, "weeks": 7 * _DAY, "years": 365.25 * _DAY}


def _is_dated(column: pl.Series) -> bool:
    return isinstance(column.dtype, pl.Date | pl.Datetime)


def _microseconds(column: pl.Series) -> NDArray[np.int64]:
    return column.dt.epoch("us").to_numpy()


def time_column(name: str, times: Any) -> pl.Series:
    """One time or several, with none missing. Text in ISO form is read as dates."""
    if isinstance(times, np.ndarray) and times.ndim == 0:
        times = times[()]
    is_single = isinstance(times, str | numbers.Real | datetime.date | np.datetime64)
    column = as_series(name, [times] if is_single else times)
    if column.dtype == pl.String:
        column = _iso_dates(column)
    if column.is_empty() and not _is_dated(column):
        return pl.Series(name, [], pl.Float64)
    if not (_is_dated(column) or is_numeric(column)) or column.dtype == pl.Boolean:
        raise DataError(
            f"'{name}' must hold numbers or dates, but holds {column.dtype} values such as {column[0]!r}. "
            "Convert it, or read the file with pp.read_data."
        )
    if column.dtype.is_float() and column.dtype != pl.Float64:
        # As they print: 0.7 in single precision is short of 0.7, and so of a seventh step of 0.1.
        column = column.cast(pl.String).cast(pl.Float64)
    elif column.dtype.is_decimal() or "128" in str(column.dtype):
        column = column.cast(pl.Float64)
    bad = column.is_null() | ~column.is_finite() if column.dtype.is_float() else column.is_null()
    if bad.any():
        row = bad.arg_max() or 0
        raise DataError(f"'{name}' is {column[row]} in row {row} (counting from 0). Give every row a time.")
    return column


def _iso_dates(text: pl.Series) -> pl.Series:
    """The text itself, unless all of it is dates in ISO form."""
    cells = text.to_list()
    is_daily = all(cell is None or len(cell) <= len("2000-01-01") for cell in cells)
    read = datetime.date.fromisoformat if is_daily else datetime.datetime.fromisoformat
    with suppress(ValueError):
        if all(cell is None or cell[4:5] == "-" for cell in cells):
            return as_series(text.name, [None if cell is None else read(cell) for cell in cells])
    return text


def rounding_of(times: Any) -> Any:
    """How far another time may be from each of these, and still be the same but for rounding."""
    return 1e-14 * abs(times)


def check_order(column: pl.Series, what: str) -> None:
    if column.is_empty():
        raise DataError(f"There are no times in {what}. Give at least one.")
    falls = column.slice(1) < column.slice(0, len(column) - 1)
    if falls.any():
        row = (falls.arg_max() or 0) + 1
        raise DataError(
            f"The times of {what} are out of order: '{column.name}' is {column[row]} in row {row} (counting "
            f"from 0), after {column[row - 1]}. Sort the rows by time, as in "
            f"frame.sort('{column.name}'), after reading a file with pp.read_data. A table of several series "
            "needs filtering to one."
        )


@dataclass(frozen=True)
class TimeAxis:
    name: str
    """The time column."""
    unit: str | None = None
    origin: int | None = None
    """For dates: the moment that the model calls 0, in microseconds from 1970."""
    zone: str | None = None
    whole_days: bool = False

    @classmethod
    def of(cls, column: pl.Series, t0: Any, unit: str | None) -> TimeAxis:
        if unit is not None:
            one_of("time_unit", unit, list(MICROSECONDS))
        if not _is_dated(column):
            return cls(column.name, unit)
        if unit is None:
            raise DataError(
                f"'{column.name}' holds dates, so the model must know the unit of its rates and steps. "
                "Give time_unit='days', 'weeks' or 'years'."
            )
        start = time_column("t0", [t0])
        if not _is_dated(start):
            before = column[0] - (column[min(1, len(column) - 1)] - column[0])
            raise DataError(
                f"'{column.name}' holds dates, so t0 must be a date too, but it is {t0!r}. "
                f"Give one such as '{before:%Y-%m-%d}'. The model's time t counts {unit} from t0."
            )
        zone = getattr(column.dtype, "time_zone", None)
        return cls(column.name, unit, int(cls._instants(start, zone)[0]), zone, column.dtype == pl.Date)

    @staticmethod
    def _instants(column: pl.Series, zone: str | None) -> NDArray[np.int64]:
        if zone is not None and getattr(column.dtype, "time_zone", None) is None:
            local = column.cast(pl.Datetime("us"))
            column = local.dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
            if column.has_nulls():
                raise DataError(
                    f"The clocks of {zone} skip or repeat {local[column.is_null().arg_max() or 0]}. Give "
                    f"'{column.name}' a time zone."
                )
        elif zone is None and getattr(column.dtype, "time_zone", None) is not None:
            raise DataError(
                f"'{column.name}' has a time zone, and the model's times have none. Give one to both, or to "
                "neither."
            )
        return _microseconds(column)

    def numbers(self, times: Any, what: str) -> NDArray[np.float64]:
        """Dates as the model's times. Numbers are those already."""
        column = time_column(what, times)
        if not _is_dated(column):
            return column.cast(pl.Float64).to_numpy()
        if self.origin is None or self.unit is None:
            raise DataError(
                f"'{what}' is given as dates, but the model's '{self.name}' is a number. Use one or the "
                "other."
            )
        return (self._instants(column, self.zone) - self.origin) / MICROSECONDS[self.unit]

    def number(self, time: Any, what: str) -> float:
        if isinstance(time, np.ndarray) and time.ndim == 0:
            time = time[()]
        if isinstance(time, str | datetime.date | np.datetime64):
            return float(self.numbers(time, what)[0])
        return finite_number(what, time)

    def column(self, times: NDArray[np.float64]) -> pl.Series:
        """The model's times as the user knows them."""
        if self.origin is None or self.unit is None:
            return pl.Series(self.name, times, dtype=pl.Float64)
        if len(times) and not self._has_date(farthest := times[np.argmax(np.abs(times))]):
            raise DataError(
                f"{farthest:g} {self.unit} from t0 is past the end of the calendar. Give the times as dates, "
                f"or as numbers of {self.unit} from t0."
            )
        instants = self.origin + np.rint(np.asarray(times) * MICROSECONDS[self.unit]).astype(np.int64)
        column = pl.Series(self.name, instants).cast(pl.Datetime("us", self.zone and "UTC"))
        if self.zone is not None:
            return column.dt.convert_time_zone(self.zone)
        return column.dt.date() if self.whole_days and not (instants % _DAY).any() else column

    def _has_date(self, time: float) -> bool:
        """Python's dates run from the year 1 to 9999."""
        if self.origin is None or self.unit is None:
            return False
        return -719_161 < (self.origin + float(time) * MICROSECONDS[self.unit]) / _DAY < 2_932_896

    def describe(self, time: float) -> str:
        """For a message: ``day = 3.25``."""
        if not self._has_date(time):
            return f"{self.name} = {time:.12g}"
        return f"{self.name} = {self.column(np.array([time]))[0]}"
