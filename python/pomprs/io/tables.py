"""`read_data`: a user's table, as it was really saved."""

from __future__ import annotations

import gzip
import io
import os
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import polars as pl

from pomprs.arguments import checked_options, name_list, one_of, whole_number
from pomprs.errors import DataError, ModelError, quoted, suggest, warn
from pomprs.io.cells import name_key
from pomprs.io.columns import OTHER_MARK, Conventions, typed_columns
from pomprs.io.excel import excel_rows
from pomprs.io.grid import Grid, Hints, grid_of_rows, grid_of_text
from pomprs.io.isolation import isolated
from pomprs.io.text import decoded
from pomprs.memory import require_memory

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MEMORY_PER_BYTE = 10
_TICKS_PER_DAY = {"day": 1.0, "ms": 864e5, "us": 864e8, "ns": 864e11}


class MissingFile(FileNotFoundError, DataError):
    """There is no file at the path."""


@checked_options
def read_data(
    path: str | os.PathLike[str] | IO[Any],
    times: str | None = None,
    *,
    columns: Sequence[str] | None = None,
    names: Sequence[str] | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
    separator: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    date_format: str | None = None,
    na_values: Sequence[str | float] | str | float = (),
    text: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pl.DataFrame:
    """Read a table from a CSV, TSV, text, Parquet or Excel file.

    The encoding, separator, decimal mark, header and form of the dates are found from the file. Titles,
    comments and empty rows are left out. Where the file is ambiguous, the error names the option that
    settles it, so give the options only when asked.

    Parameters
    ----------
    path : path or open file
        The file, which may be gzipped. Its kind is found from its content. Excel needs ``pomprs[excel]``.
    times : str, optional
        The time column, in any letter case. It must hold a number or a date in every row. If the file has
        ``Day`` or ``DAY`` for ``times="day"``, other names in the same style are put in lower case too.
    columns : list of str, optional
        Keep only these, and the time column. They match in any letter case, and are spelt as given here.
    names : list of str, optional
        A name for each column, in place of the file's. With no header they are ``column_1`` and so on.
    header : bool, optional
        Whether the first row, after `skip_rows` and comments, holds the names.
    skip_rows : int
        How many lines at the top to ignore.
    separator : str, optional
        The character between cells; ``" "`` means any run of spaces and tabs.
    decimal, thousands : str, optional
        The decimal mark, ``"."`` or ``","``, and the thousands separator. One implies the other.
    date_format : str, optional
        Such as ``"%d/%m/%Y"``, or ``"excel"`` for a spreadsheet's day numbers.
    na_values : list, optional
        What else means missing, besides an empty cell, ``NA``, ``NaN``, ``n/a``, ``-`` and their kin.
    text : list of str, optional
        Columns to keep as text, such as codes with leading zeros.
    encoding : str, optional
        The code page, such as ``"cp1251"``.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 0.

    Returns
    -------
    polars.DataFrame
        The rows in the file's order, with null for each missing value.

    Raises
    ------
    DataError
        If the file cannot be read, or can be read in two ways.

    Examples
    --------
    >>> file = io.StringIO("School outbreak\\n\\nDay;Cases;Rate\\n1;3;0,5\\n2;NA;1,25\\n")
    >>> read_data(file, times="day").rows(named=True)
    [{'day': 1, 'cases': 3, 'rate': 0.5}, {'day': 2, 'cases': None, 'rate': 1.25}]
    """
    for option, value in dict(
        times=times,
        separator=separator,
        decimal=decimal,
        thousands=thousands,
        date_format=date_format,
        encoding=encoding,
    ).items():
        if not isinstance(value, str | None):
            raise TypeError(f"{option} must be a string, but is {value!r}.")
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise DataError(f"separator must be one character, such as ';', '\\t' or ' ', but is {separator!r}.")
    if not isinstance(header, bool | None):
        raise TypeError(
            f"header must be True or False, but is {header!r}. To pass over lines, give skip_rows=."
        )
    skip_rows, decimal = whole_number("skip_rows", skip_rows, least=0), _decimal_mark(decimal, thousands)
    listed = (
        isinstance(na_values, Iterable)
        and not isinstance(na_values, str)
        and getattr(na_values, "ndim", 1) != 0
    )
    missing = [str(value) for value in (na_values if listed else [na_values])]  # type: ignore[union-attr]
    kept, as_text, own_names = (
        name_list("columns", columns),
        name_list("text", text),
        name_list("names", names),
    )
    wanted = list(dict.fromkeys([*([] if times is None else [times]), *kept, *as_text]))
    label = os.fspath(path) if isinstance(path, str | os.PathLike) else getattr(path, "name", "the data")
    notes: list[str] = []
    try:
        content, encoding = _content(path, encoding)
        hints, unit = Hints(separator, skip_rows, decimal is not None, header, wanted, missing), "row"
        if content.startswith(b"PAR1"):
            frame = isolated("Parquet file", _parquet, content)
            grid = Grid(frame, range(1, frame.height + 1), separator, has_header=True)
        elif content.startswith(_WORKBOOK_SIGNATURES):
            grid = grid_of_rows(excel_rows(content, sheet, notes)[skip_rows:], separator, hints, notes)
        else:
            grid, unit = grid_of_text(decoded(content, encoding), hints, notes), "line"
        frame, places = _named(grid.frame, own_names, wanted, times, grid.has_header, notes), grid.places
        if columns is not None:
            frame = pl.DataFrame([frame.get_column(name) for name in wanted if name == times or name in kept])
        conventions = Conventions(decimal, grid.separator or ";", date_format, missing, as_text, times)
        texts = [column for column in frame if column.dtype == pl.String]
        frame = frame.with_columns(typed_columns(texts, places, unit, conventions, notes))
        if times is not None:
            frame = _with_checked_times(frame, times, places, unit)
    except DataError as error:
        raise type(error)(f"Cannot read {label}: {error}") from None
    warn(*(f"In {label}, {note}" for note in notes))
    return frame


def respelled(frame: pl.DataFrame, names: Iterable[str]) -> pl.DataFrame:
    """Rename each column that is one of `names` but for letter case, spaces or dots, unless two are."""
    names = list(names)
    renames = {}
    for name in names:
        matches = [column for column in frame.columns if name_key(column) == name_key(name)]
        rivals = [other for other in names if name_key(other) == name_key(name)]
        if len(matches) == len(rivals) == 1:
            renames[matches[0]] = name
    return frame.rename(renames)


def _decimal_mark(decimal: str | None, thousands: str | None) -> str | None:
    if decimal is not None:
        one_of("decimal", decimal, list(OTHER_MARK))
    if thousands is None:
        return decimal
    if one_of("thousands", thousands, [*OTHER_MARK, " ", "'"]) == decimal:
        raise DataError(f"decimal and thousands are both '{decimal}'. Give only the one that is meant.")
    return OTHER_MARK.get(thousands, decimal)


def _content(path: str | os.PathLike[str] | IO[Any], encoding: str | None) -> tuple[bytes, str | None]:
    """The bytes, and their encoding if that is known."""
    if hasattr(path, "read"):
        try:
            content = path.read()
        except (OSError, ValueError) as error:
            raise DataError(f"{str(error).rstrip('.')}. Give the file's path instead.") from None
        if isinstance(content, str):
            return content.encode(errors="replace"), "utf-8"
    elif not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"path must be a file's path, but is a {type(path).__name__}. A frame needs no reading."
        )
    else:
        file = Path(path).expanduser()
        try:
            _require_room(file.stat().st_size, "its")
            content = file.read_bytes()
        except DataError:
            raise
        except FileNotFoundError:
            if "://" in str(path):
                raise MissingFile("it is an address. Download the file, and give its path.") from None
            nearby = [entry.name for entry in file.parent.glob("*")]
            raise MissingFile(
                f"there is no such file in {file.parent.absolute()}.{suggest(file.name, nearby)}"
            ) from None
        except (OSError, ValueError) as error:
            raise DataError(
                f"{getattr(error, 'strerror', error)}. Give the path of a file that you can open."
            ) from None
    return _unzipped(content) if content.startswith(b"\x1f\x8b") else content, encoding


def _require_room(size: int, what: str) -> None:
    try:
        require_memory(
            size * _MEMORY_PER_BYTE, f"{what} {size:,} bytes", "Save only the rows and columns needed."
        )
    except ModelError as error:
        raise DataError(str(error)) from None


def _unzipped(content: bytes) -> bytes:
    whole = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            while whole.write(file.read(1 << 24)):
                _require_room(whole.tell(), "unzipped, its first")
        return whole.getvalue()
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"its compression is damaged ({error}). Copy it again.") from None


def _within_calendar(moments: pl.Series) -> bool:
    days = moments.to_physical().cast(pl.Float64) / _TICKS_PER_DAY[getattr(moments.dtype, "time_unit", "day")]
    return days.is_between(-719_162, 2_932_897, closed="left").all()  # counted from 1970


def _parquet(content: bytes) -> pl.DataFrame:
    try:
        frame = pl.read_parquet(io.BytesIO(content))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise DataError(f"it is a damaged Parquet file ({error}). Copy it again.") from None
    if frame.is_empty():
        raise DataError("it has no rows of data. Check that it was saved in full.")
    for column in frame:
        if column.dtype in (pl.Date, pl.Datetime) and not _within_calendar(column):
            raise DataError(f"the column '{column.name}' has a date outside the years 1 to 9999. Correct it.")
    frame = frame.with_columns(pl.selectors.float().fill_nan(None), pl.selectors.decimal().cast(pl.Float64))
    return respelled(frame, map(str.strip, frame.columns))


def _named(
    frame: pl.DataFrame,
    names: list[str],
    wanted: list[str],
    times: str | None,
    has_header: bool,
    notes: list[str],
) -> pl.DataFrame:
    if names:
        if len(names) != frame.width:
            raise DataError(
                f"names= has {len(names)} names, but there are {frame.width} columns. Give one each."
            )
        frame.columns = names
    elif not has_header and times is not None and times not in frame.columns:
        if frame.width == 1:
            frame = frame.with_row_index(times, offset=1).cast({times: pl.Int64})
            notes.append(f"there is no header and only one column, so '{times}' numbers the rows from 1.")
        else:
            frame = frame.rename({frame.columns[0]: times})
            notes.append(f"there is no header, so the first column was taken for '{times}'. Give names=.")
    before = frame.columns
    frame = respelled(frame, wanted)
    for name in wanted:
        if name not in frame.columns:
            raise DataError(
                f"it has no column '{name}'.{suggest(name, before)} Its columns are {quoted(before)}. "
                "If those are not the names, give skip_rows=, separator= or names=."
            )
    if times is not None and times.islower():
        as_saved = before[frame.columns.index(times)]
        style = str.isupper if as_saved.isupper() else lambda name: name[:1].isupper()
        if not as_saved.islower():
            # A name such as B or R0 is a symbol, whose case means something.
            words = [name for name in frame.columns if style(name) and sum(map(str.isalpha, name)) > 1]
            frame = respelled(frame, [name.lower() for name in words if name not in wanted])
    return frame


def _with_checked_times(frame: pl.DataFrame, name: str, places: Sequence[int], unit: str) -> pl.DataFrame:
    """The frame without its rows of nothing but missing values, if all the others have a time."""
    # polars takes some names, such as "*", for patterns.
    cells = pl.DataFrame([column.alias(str(k)) for k, column in enumerate(frame)])
    times, filled = frame[name], cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    untimed = times.is_null() & (filled | (not filled.any()))
    if untimed.any():
        place = places[untimed.arg_true()[0]]
        raise DataError(
            f"{unit} {place} has no time in the column '{name}'. Fill it in, or delete the {unit}."
        )
    if not (times.dtype.is_numeric() or times.dtype.is_temporal()):
        row = filled.arg_true()[0]
        raise DataError(
            f"{unit} {places[row]} has '{times[row]}' in the time column '{name}', which does not hold "
            "numbers or dates in a known form. Give date_format=, such as '%d/%m/%Y', or another times=."
        )
    return frame.filter(filled)
