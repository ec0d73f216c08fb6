"""From columns of text to numbers and dates, with no silent guesses."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import polars as pl

from pomprs.errors import DataError
from pomprs.io.cells import MISSING, NUMBER_PATTERNS, PLAIN_CHARACTERS, SPREADSHEET_ERRORS
from pomprs.io.dates import FIRST_YEAR_OF_1900S, as_datetime, date_fields, looks_like_date

OTHER_MARK = {".": ",", ",": "."}
_CELLS_SAMPLED = 200
_DATE_NAME = re.compile("date|datum|fecha", re.IGNORECASE)
_DAY, _MINUTE = "^[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}", "[T ][0-9]{2}:[0-5][0-9]"
_ISO_FORMS = {
    f"{_DAY}$": "%Y-%m-%d",
    f"{_DAY}{_MINUTE}$": "%Y-%m-%d %H:%M",
    f"{_DAY}{_MINUTE}:[0-5][0-9]$": "%Y-%m-%d %H:%M:%S",
}


@dataclass(frozen=True)
class Conventions:
    decimal: str | None
    separator: str
    """A workbook counts as having semicolons: it too may come from anywhere."""
    date_format: str | None
    na_values: Collection[str]
    text: Collection[str]
    times: str | None


class _Column:
    def __init__(self, raw: pl.Series, places: Sequence[int], unit: str, na_values: Collection[str]) -> None:
        self.name, self._places, self._unit = raw.name, places, unit
        # polars takes some names, such as "*", for patterns.
        self.raw = raw = raw.alias("cells").str.strip_chars().fill_null("")
        lower = raw.str.to_lowercase()
        self.errors = lower.is_in(list(SPREADSHEET_ERRORS))
        self.filled = ~(lower.is_in(list(MISSING)) | self.errors | raw.is_in(list(na_values)))
        self.cells = raw.str.replace_many(PLAIN_CHARACTERS).set(~self.filled, None)
        self.fits = {
            mark: self.cells.str.contains(form).fill_null(False) for mark, form in NUMBER_PATTERNS.items()
        }
        self.numbers = self.fits["."] | self.fits[","]
        self.is_numeric = 2 * self.numbers.sum() >= self.filled.sum()

    def first(self, mask: pl.Series) -> str:
        return self.cell(mask.arg_true()[0])

    def cell(self, row: int) -> str:
        return f"{self._unit} {self._places[row]} has '{self.raw[row]}' in the column '{self.name}'"

    def decimal_marks(self) -> set[str]:
        """Those that some cell cannot be read without."""
        return {mark for mark, fits in self.fits.items() if (fits & ~self.fits[OTHER_MARK[mark]]).any()}

    def stray_cell(self, mask: pl.Series, kind: str, option: str = "") -> DataError:
        return DataError(
            f"{self.first(mask)}, which is not {kind}. Correct it, {option}list it in na_values= if it means "
            f"missing, or give text=['{self.name}'] to keep the column as text."
        )


def _decimal_mark(column: _Column, marks_elsewhere: set[str], separator: str) -> str:
    if (column.filled & ~column.numbers).any():
        raise column.stray_cell(column.filled & ~column.numbers, "a number")
    own = column.decimal_marks()
    if len(own) == 2:
        point, comma = (column.first(column.fits[mark] & ~column.fits[OTHER_MARK[mark]]) for mark in ".,")
        raise DataError(f"{point}, but {comma}. Write all its numbers with one decimal mark.")
    if own or len(marks_elsewhere) == 1:
        return next(iter(own or marks_elsewhere))
    with_comma, with_point = (column.cells.str.contains(mark, literal=True).fill_null(False) for mark in ",.")
    # 1.234 is a decimal, unless the file looks continental or the column's other numbers are in the hundreds.
    continental = separator == ";" or "," in marks_elsewhere
    doubt_points = continental or (separator != "," and column.cells.str.contains("^[0-9]{3}$").any())
    doubtful = with_comma | with_point if doubt_points else with_comma
    if doubtful.any():
        mark = "," if "," in column.cells.filter(doubtful)[0] else "."
        raise DataError(
            f"{column.first(doubtful)}, which is ambiguous: '{mark}' may be a decimal mark or a thousands "
            f"separator. Give decimal='{mark}' or thousands='{mark}'."
        )
    return "."


def _numbers(column: _Column, mark: str) -> pl.Series:
    unread = column.filled & ~column.fits[mark]
    if unread.any():
        raise column.stray_cell(unread, f"a number with the decimal mark '{mark}'")
    digits = column.cells.str.replace_all(f"[{OTHER_MARK[mark]} ']", "").str.replace(",", ".", literal=True)
    integers = digits.cast(pl.Int64, strict=False)
    if column.filled.any() and integers.null_count() == digits.null_count():
        return integers
    return digits.cast(pl.Float64)


def _without_midnights(moments: pl.Series) -> pl.Series:
    return moments.dt.date() if (moments == moments.dt.truncate("1d")).all() else moments


def _formatted_dates(column: _Column, date_format: str) -> pl.Series:
    if date_format == "excel":
        days = column.cells.str.replace(",", ".").cast(pl.Float64, strict=False)
        seconds = ((days - 25569) * 86400).round().cast(pl.Int64, strict=False)  # Day 25569 is 1970-01-01.
        moments = (seconds * 1_000_000).cast(pl.Datetime("us"))
    else:
        try:
            moments = column.cells.str.to_datetime(date_format, strict=False, time_unit="us")
        except pl.exceptions.PolarsError as error:
            raise DataError(
                f"date_format={date_format!r} cannot be used ({error}). Write it as '%d/%m/%Y'."
            ) from None
    if "%y" in date_format:
        moments = moments.zip_with(
            moments.dt.year() < 2000 + FIRST_YEAR_OF_1900S, moments.dt.offset_by("-100y")
        )
    unread = column.filled & (moments.is_null() | (moments.dt.year() < 1000))
    if unread.any():
        raise column.stray_cell(unread, f"a date of the form date_format={date_format!r}")
    return _without_midnights(moments)


def _iso_dates(cells: pl.Series) -> pl.Series | None:
    """The commonest forms, without a Python loop. None unless all the cells are dates of one such form."""
    for pattern, form in _ISO_FORMS.items():
        if cells.str.contains(pattern).all():
            moments = cells.str.replace("T", " ").str.to_datetime(form, strict=False, time_unit="us")
            return _without_midnights(moments) if moments.null_count() == cells.null_count() else None
    return None


def _dates(column: _Column, notes: list[str]) -> pl.Series:
    if (plain := _iso_dates(column.cells)) is not None:
        return plain
    texts = column.cells.to_list()
    fields = {text: date_fields(text) for text in dict.fromkeys(texts) if text is not None}
    by_day, by_month = (
        {text: parts and as_datetime(parts, first) for text, parts in fields.items()}
        for first in (True, False)
    )
    reading = min(by_day, by_month, key=lambda dates: sum(not date for date in dates.values()))
    unread = [text for text, date in reading.items() if not date]
    if unread:
        raise column.stray_cell(column.cells.is_in(unread), "a date like the others", "give date_format=, ")
    known = [parts for parts in fields.values() if parts]
    differing = [text for text in fields if by_day[text] != by_month[text]]
    # Dates with dots put the day first wherever they are used.
    if differing and all(by_day.values()) and all(by_month.values()) and "." not in differing[0][:3]:
        parts = fields[differing[0]] or {}
        year = "%Y" if len(parts["year"]) == 4 else "%y"
        clock = " %H:%M" * ("hour" in parts) + ":%S" * ("second" in parts) + " %p" * ("half" in parts)
        clock = clock.replace("%H", "%I") if "half" in parts else clock
        day_first, month_first = (
            parts["mark"].join([*order, year]) + clock for order in (["%d", "%m"], ["%m", "%d"])
        )
        raise DataError(
            f"{column.cell(texts.index(differing[0]))}, which is ambiguous, and no other date shows "
            "whether the day or the month comes first. "
            f"Give date_format='{day_first}' or date_format='{month_first}'."
        )
    if len({"zone" in parts for parts in known}) > 1:
        raise DataError(
            f"only some times in the column '{column.name}' have a time zone. Give all or none one."
        )
    moments = pl.Series([reading.get(text) for text in texts])
    if any(len(parts["year"]) == 2 for parts in known):
        first, last = moments.dt.date().drop_nulls().sort()[[0, -1]]
        notes.append(
            f"the column '{column.name}' has two-digit years, and was read as {first} to {last}. "
            "Confirm that with date_format=, or write the years in full."
        )
    return _without_midnights(moments)


def _dates_among_numbers(column: _Column, values: pl.Series, notes: list[str]) -> pl.Series:
    """Times such as 20200131 or 202053 would pass for numbers, with the wrong gaps between them."""
    if not column.filled.any():
        return values
    if column.cells.str.contains("^(1[6-9]|20)[0-9]{6}$").all():
        dates = column.cells.str.to_date("%Y%m%d", strict=False)
        if dates.null_count() == values.null_count():
            return dates
    if column.cells.str.contains("^(1[89]|20)[0-9]{2}(0[1-9]|[1-4][0-9]|5[0-3])$").all():
        notes.append(
            f"{column.first(column.filled)}, which was read as a plain number. If it is a year and a month, "
            "give date_format='%Y%m'; write a year and a week as 2020-W05."
        )
    elif _DATE_NAME.search(column.name) and values.is_between(10_000, 80_000).all():
        notes.append(
            f"{column.first(column.filled)}, which was read as a plain number. If it is a spreadsheet's "
            "number for a date, give date_format='excel'."
        )
    return values


def _holds_dates(column: _Column) -> bool:
    sample = column.cells.drop_nulls().head(_CELLS_SAMPLED)
    if "week" in column.name.lower() and sample.str.contains("^[0-9]{4}[-/][0-9]{2}$").any():
        return False  # These are not months.
    return 2 * sum(map(looks_like_date, sample)) > len(sample)


def typed_columns(
    texts: Sequence[pl.Series], places: Sequence[int], unit: str, conventions: Conventions, notes: list[str]
) -> list[pl.Series]:
    """`places` numbers each row for messages, as a "line" or a "row", which is `unit`."""
    columns = [_Column(text, places, unit, conventions.na_values) for text in texts]
    numeric = [column for column in columns if column.is_numeric and column.name not in conventions.text]
    marks = {mark for column in numeric for mark in column.decimal_marks()}
    # A code such as -999 may be saved as -999.0.
    codes = [float(code) for code in conventions.na_values if re.fullmatch(r"-?\d+(\.\d*)?", code)]

    def typed(column: _Column) -> pl.Series:
        dated = column.name == conventions.times or (
            conventions.times is None and bool(_DATE_NAME.search(column.name))
        )
        if column.name not in conventions.text:
            if column.errors.any():
                notes.append(
                    f"{column.first(column.errors)}. Such errors were read as missing: correct them."
                )
            if conventions.date_format and dated and column.filled.any():
                return _formatted_dates(column, conventions.date_format)
            if column.is_numeric:
                values = _numbers(
                    column, conventions.decimal or _decimal_mark(column, marks, conventions.separator)
                )
                values = values.set(values.cast(pl.Float64).is_in(codes).fill_null(False), None)
                return _dates_among_numbers(column, values, notes) if dated else values
            if _holds_dates(column):
                return _other_dates(column, conventions.date_format, notes)
            if column.cells.str.to_lowercase().is_in(["true", "false"]).all():
                return column.cells.str.to_lowercase() == "true"
        return column.raw.set(column.raw.is_in(["", "NA", *conventions.na_values]), None)

    return [typed(column).alias(column.name) for column in columns]


def _other_dates(column: _Column, date_format: str | None, notes: list[str]) -> pl.Series:
    """`date_format` is for the time column, but serves any other column that it fits."""
    if date_format is not None:
        try:
            return _formatted_dates(column, date_format)
        except DataError:
            pass
    return _dates(column, notes)
