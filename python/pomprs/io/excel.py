"""From a workbook to rows of cells."""

from __future__ import annotations

import importlib.util
import unicodedata
from decimal import Decimal
from typing import Any

from pomprs.arguments import whole_number
from pomprs.errors import DataError, quoted
from pomprs.io.cells import Row, is_value
from pomprs.io.isolation import isolated


def excel_rows(content: bytes, sheet: str | int | None, notes: list[str]) -> list[Row]:
    """The rows of `sheet`; by default, of the first that holds a table."""
    if importlib.util.find_spec("fastexcel") is None:
        raise DataError('Excel files need an extra: pip install "pomprs[excel]". Or save the sheet as CSV.')
    if not isinstance(sheet, str | None):
        sheet = whole_number("sheet", sheet, least=0)
    rows, more_notes = isolated("workbook", _read, content, sheet)
    notes += more_notes
    return rows


def _read(content: bytes, sheet: str | int | None) -> tuple[list[Row], list[str]]:
    import fastexcel

    try:
        book = fastexcel.read_excel(content)
        names = book.sheet_names
        if sheet is not None:
            if sheet not in names and sheet not in range(len(names)):
                raise DataError(
                    f"it has no sheet {sheet!r}. Give sheet= one of {quoted(names)}, or a number."
                )
            return _rows(book, sheet), []
        sheets = {name: _rows(book, name) for name in names}
    except BaseException as error:
        # Old versions panic at some damaged sheets, with a class that cannot be imported.
        if not isinstance(error, fastexcel.FastExcelError) and type(error).__name__ != "PanicException":
            raise
        reason = str(error).splitlines()[0]
        raise DataError(f"it is not a workbook that can be read ({reason}). Save the sheet as CSV.") from None
    tables = [name for name, rows in sheets.items() if sum(any(map(is_value, row.cells)) for row in rows) > 1]
    if not tables:
        return max(sheets.values(), key=len, default=[]), []
    note = f"the sheet '{tables[0]}' was read, of {quoted(tables)}. Choose one with sheet=."
    return sheets[tables[0]], [note] if len(tables) > 1 else []


def _rows(book: Any, sheet: str | int) -> list[Row]:
    # Read as text, numbers are rounded; read as truth values, only the cells that are numbers give one.
    readings = [
        book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype).to_polars().rows()
        for dtype in ("string", "float", "boolean")
    ]
    return [Row(line, list(map(_cell, *row))) for line, row in enumerate(zip(*readings, strict=True), 1)]


def _cell(text: str | None, number: float | None, truth: bool | None) -> str:
    if number is None or truth is None or text in ("true", "false"):
        return unicodedata.normalize("NFC", text or "").strip()
    if number.is_integer():
        return str(int(number))
    # With no decimal mark, a true number says nothing of how to read those that were typed as text.
    sign, digits, exponent = Decimal(repr(number)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
