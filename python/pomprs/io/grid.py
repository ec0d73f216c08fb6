"""From rows of cells to named columns of text."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import polars as pl

from pomprs.errors import DataError
from pomprs.io.cells import Row, is_number
from pomprs.io.layout import Layout, extent, find_layout
from pomprs.io.text import WHITESPACE, is_decoded, lines_of, require_decoded, text_rows

# The separator, the header and the columns of values are all settled within so many rows of data.
_SETTLING_ROWS = 700
_FIRST_LINES = 1_000


@dataclass(frozen=True)
class Hints:
    """What the caller has said of the file."""

    separator: str | None
    skip_rows: int
    marks_given: bool
    header: bool | None
    wanted: Collection[str]
    na_values: Collection[str]


@dataclass(frozen=True)
class Grid:
    frame: pl.DataFrame
    places: Sequence[int]
    """Each row's number in the file."""
    separator: str | None
    has_header: bool
    header: Sequence[str] = ()


def grid_of_rows(rows: list[Row], separator: str | None, hints: Hints, notes: list[str]) -> Grid:
    layout = find_layout(rows, hints.header, hints.wanted, hints.na_values, notes)
    frame, places = _text_frame(layout, separator, notes), [row.line for row in layout.body]
    return Grid(
        frame, places, separator, layout.header is not None, layout.header.cells if layout.header else ()
    )


def grid_of_text(text: str, hints: Hints, notes: list[str]) -> Grid:
    lines = lines_of(text)
    return (_regular_grid(lines, hints) if is_decoded(text) else None) or _grid_of_lines(lines, hints, notes)


def _grid_of_lines(lines: list[str], hints: Hints, notes: list[str]) -> Grid:
    rows, separator = text_rows(lines, hints.separator, hints.skip_rows, hints.marks_given)
    return grid_of_rows(rows, separator, hints, notes)


def _regular_grid(lines: list[str], hints: Hints) -> Grid | None:
    """The quick way with a long file. Its first lines and its last are read as those of any file, and the
    others by polars. None if anything in them would need a second look."""
    first, last = hints.skip_rows + _FIRST_LINES, len(lines) - 1
    while last > first and not lines[last].strip():
        last -= 1
    if last <= first:
        return None
    notes: list[str] = []
    try:
        ends = _grid_of_lines([*lines[:first], lines[last]], hints, notes)
    except DataError:
        return None
    unbroken = list(ends.places[-_SETTLING_ROWS:]) == list(range(first + 2 - _SETTLING_ROWS, first + 2))
    width = len(ends.header)
    if notes or not unbroken or not (width == ends.frame.width > 1 and ends.header[-1]):
        return None
    middle = _plain_rows(lines[first:last], ends.separator or WHITESPACE, ends.header)
    if middle is None:
        return None
    middle.columns = ends.frame.columns
    frame = pl.concat([ends.frame[:-1], middle, ends.frame[-1:]], rechunk=True)
    return replace(ends, frame=frame, places=[*ends.places[:-1], *range(first + 1, last + 2)])


def _plain_rows(lines: list[str], separator: str, header: Sequence[str]) -> pl.DataFrame | None:
    """None unless each line is a row of data with a cell for each name, quoted simply or not at all."""
    if separator not in ",;|\t":
        return None
    cell = rf'(?:[^"{separator}\x1c-\x1f]*|"[^"\x1c-\x1f]*")'
    if not pl.Series(lines).str.contains(f"^{cell}(?:[{separator}]{cell})*$").all():
        return None
    counted = pl.Series(lines).str.replace_all('"[^"]*"', "").str.count_matches(separator, literal=True)
    if not (counted == len(header) - 1).all():
        return None
    names = [f"c{k}" for k in range(len(header))]
    content = "\n".join([separator.join(names), *lines, ""]).encode()
    frame = pl.read_csv(content, separator=separator, infer_schema=False)
    frame = frame.select(pl.all().str.strip_chars().fill_null(""))
    special = (
        pl.col(names[0]).str.contains("^[#`]")
        | pl.all_horizontal(pl.all() == "")
        | pl.all_horizontal(pl.col(name) == title for name, title in zip(names, header, strict=True))
    )
    return None if frame.select(special.any()).item() else frame


def _text_frame(layout: Layout, separator: str | None, notes: list[str]) -> pl.DataFrame:
    header, body = layout.header, layout.body
    require_decoded(body if header is None else [header, *body])
    if not body:
        raise DataError("it has a header but no rows of data. Check that it was saved in full.")
    widest = max(map(extent, body))
    width = extent(header) if header else min(widest, len(body[0].cells))
    unnamed_last = header is not None and all(len(row.cells) == len(header.cells) for row in body)
    for row in body if widest > width and not unnamed_last else ():
        if any(map(is_number, row.cells[width:])):
            raise DataError(
                f"line {row.line} has {extent(row)} cells, but line {(header or body[0]).line} has {width}. "
                "If a number holds a comma, put it in quotation marks. Or give separator=."
            )
    short = next((row for row in body if len(row.cells) < width), None)
    if short is not None:
        problem = f"line {short.line} has {len(short.cells)} of the {width} cells"
        if separator == WHITESPACE:
            raise DataError(
                f"{problem}, and spaces do not show which. Write NA for the others, or give separator=."
            )
        notes.append(f"{problem}. The rest were read as missing: write NA there if that is right.")
    if widest == 1 and body[-1].line - body[0].line >= len(body):
        notes.append(
            "lines without a value were left out of the only column. Write NA where a value is missing."
        )
    if header is None and separator == "," and _may_be_decimals(body):
        notes.append(
            f"line {body[0].line} ({','.join(body[0].cells)}) was read as two numbers. If it is one, give "
            "decimal=',' or thousands=','."
        )
    names = [" ".join(name.split()) for name in header.cells] if header else []
    columns: dict[str, list[str]] = {}
    for k in range(max(width, widest)):
        cells = [row.cells[k] if k < len(row.cells) else "" for row in body]
        name = (names[k] if k < len(names) else "") or (f"column_{k + 1}" if any(cells) else "")
        if name in columns:
            raise DataError(
                f"two columns are called '{name}'. Rename one, or skip the header and give names=."
            )
        if name:
            columns[name] = cells
    return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))


def _may_be_decimals(rows: Sequence[Row]) -> bool:
    """Whether every row is two whole numbers, of which the first do not rise as times would."""
    if not all(
        len(row.cells) == 2 and is_number(",".join(row.cells)) and row.cells[0].isdecimal() for row in rows
    ):
        return False
    return any(int(row.cells[0]) >= int(after.cells[0]) for row, after in itertools.pairwise(rows))
