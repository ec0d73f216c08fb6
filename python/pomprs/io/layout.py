"""Find the header and the data among a file's titles, comments, units and notes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from pomprs.errors import DataError
from pomprs.io.cells import Row, is_comment, is_missing, is_number, is_value, name_key

_ROWS_SAMPLED = 300
_TOTAL = re.compile(
    r"(grand )?(totals?|totale|totaal|sum|summe|gesamt|insgesamt|mean|average):?", re.IGNORECASE
)
_FOOTNOTE = re.compile(r"(sources?|notes?)\b|[*©]", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    header: Row | None
    body: list[Row]


def extent(row: Row) -> int:
    """The number of cells, up to the last that is filled."""
    count = len(row.cells)
    while count and not row.cells[count - 1]:
        count -= 1
    return count


def _shown(row: Row) -> str:
    return repr(", ".join(row.cells[: extent(row)])[:60])


class _Finder:
    def __init__(self, rows: list[Row], na_values: Collection[str], notes: list[str]) -> None:
        self.rows, self.na_values, self.notes = rows, na_values, notes
        sample = [row for row in rows[:_ROWS_SAMPLED] if any(map(is_value, row.cells))]
        self.width = Counter(map(extent, reversed(sample or rows[:_ROWS_SAMPLED]))).most_common(1)[0][0]
        votes = Counter[int]()
        # Details above the table are outvoted, or else left out, by looking at the later rows.
        for row in sample[len(sample) // 2 :]:
            votes.update(
                {k: 1 if is_value(cell) else -1 for k, cell in enumerate(row.cells) if not self._blank(cell)}
            )
        self.value_columns = sorted(column for column, margin in votes.items() if margin > 0)

    def _blank(self, cell: str) -> bool:
        return is_missing(cell) or cell in self.na_values

    def _is_labels(self, row: Row) -> bool:
        return not any(map(is_value, row.cells)) and not all(map(self._blank, row.cells))

    def _is_data(self, row: Row) -> bool:
        """Whether the row has nothing but values in the columns of values."""
        cells = [row.cells[k] for k in self.value_columns if k < len(row.cells)]
        if len(row.cells) == 1 < self.width or self._is_labels(row):
            return False
        return all(is_value(cell) or self._blank(cell) for cell in cells) and bool(cells)

    def header_place(self, wanted: Collection[str]) -> int | None:
        if not self.value_columns:
            widest = max(map(extent, self.rows[:_ROWS_SAMPLED]))
            return next(k for k, row in enumerate(self.rows) if extent(row) == widest)
        start = next((k for k, row in enumerate(self.rows) if self._is_data(row)), len(self.rows))
        keys = set(map(name_key, wanted))
        wide = [
            k for k, row in enumerate(self.rows[: start + _ROWS_SAMPLED]) if extent(row) >= min(self.width, 2)
        ]
        named = [k for k in wide if keys.intersection(map(name_key, self.rows[k].cells))]
        if named:
            above = [k for k in named if k < start] or named[:1]
            return max(above, key=lambda k: (self._is_labels(self.rows[k]), k))
        labels = [k for k in wide if k < start and self._is_labels(self.rows[k])]
        if labels:
            last = self.rows[labels[-1]]
            if (
                self.width == 1
                and " " in last.cells[0]
                and start < len(self.rows)
                and self.rows[start].line > last.line + 1
            ):
                return None  # A title, set apart from a bare series.
            return self._best_of(labels)
        # A header may hold numbers, such as ages or years.
        first = self.value_columns[0]
        if start - 1 in wide and not any(map(is_value, self.rows[start - 1].cells[first : first + 1])):
            return start - 1
        return None

    def _best_of(self, places: list[int]) -> int:
        """Tell the names from a title or group names above them, and from units below."""
        block = [k for k in places if self.rows[places[-1]].line - self.rows[k].line == places[-1] - k]

        def merit(place: int) -> tuple[int, bool]:
            names = {cell for cell in self.rows[place].cells if not self._blank(cell) and cell[0] not in "(["}
            return len(names), not any(" " in name or name.endswith(":") for name in names)

        best = [k for k in block if merit(k) == max(map(merit, block))]
        if len(best) > 1:
            upper, lower = self.rows[best[-2]], self.rows[best[-1]]
            raise DataError(
                f"the header may be line {upper.line} ({_shown(upper)}) or {lower.line} ({_shown(lower)}). "
                "Name the time column with times=, or give skip_rows= for the lines above it."
            )
        return best[0]

    def body(self, header: Row | None, rows: list[Row]) -> list[Row]:
        if not self.value_columns:
            return rows
        start, end = 0, len(rows)
        while start < end and (self._is_labels(rows[start]) or self._is_rule(rows[start])):
            if header is not None and not all(cell[:1] in "([-=" for cell in rows[start].cells):
                self._left_out(rows[start], "units")
            start += 1
        while start < end and not self._is_data(rows[end - 1]) and self._is_note(rows[end - 1]):
            end -= 1
            if not _FOOTNOTE.match(rows[end].cells[0]):
                self._left_out(rows[end], "a note")
        if end - start > 1 and any(map(_TOTAL.fullmatch, rows[end - 1].cells)):
            earlier = (cell for row in rows[start : end - 1] for cell in row.cells)
            if not any(map(_TOTAL.fullmatch, earlier)):
                end -= 1
                self._left_out(rows[end], "a total")
        return [row for row in rows[start:end] if header is None or row.cells != header.cells]

    def _is_rule(self, row: Row) -> bool:
        return self.width > 1 and not "".join(row.cells).strip("-=")

    def _is_note(self, row: Row) -> bool:
        return bool(_FOOTNOTE.match(row.cells[0])) or (
            self._is_labels(row) and not re.search(r"\d", "".join(row.cells))
        )

    def _left_out(self, row: Row, kind: str) -> None:
        self.notes.append(
            f"line {row.line} ({_shown(row)}) was taken for {kind}, and left out. Delete it if so."
        )


def _commented_header(comments: Sequence[Row], body: Sequence[Row]) -> Row | None:
    """`numpy.savetxt` and others write the header as the last comment."""
    last = next((row for row in reversed(comments) if body and row.line == body[0].line - 1), None)
    if last is None:
        return None
    cells = [last.cells[0].lstrip("# "), *last.cells[1:]]
    if not cells[0] and len(cells) > len(body[0].cells):
        cells = cells[1:]
    header = Row(last.line, cells)
    fits = extent(header) == max(map(extent, body)) and not any(
        is_number(cell) or " " in cell for cell in cells
    )
    return header if fits else None


def find_layout(
    rows: list[Row],
    header: bool | None,
    wanted: Collection[str],
    na_values: Collection[str],
    notes: list[str],
) -> Layout:
    """`wanted` are names that the header is expected to hold."""
    comments = [row for row in rows if row.cells and is_comment(row.cells[0])]
    rows = [row for row in rows if any(row.cells) and not is_comment(row.cells[0])]
    if not rows:
        raise DataError("it holds no table. Check that it was saved, and that skip_rows= is not too large.")
    finder = _Finder(rows, na_values, notes)
    place = 0 if header else None if header is False else finder.header_place(wanted)
    if place is not None:
        if any(finder._is_data(row) for row in rows[:place]):
            notes.append(
                f"the lines above the header, line {rows[place].line}, were left out. Give skip_rows= if so."
            )
        return Layout(rows[place], finder.body(rows[place], rows[place + 1 :]))
    body = finder.body(None, rows)
    if header is False:
        if body and body[0] is not rows[0]:
            notes.append(
                f"the lines above line {body[0].line} were left out. Give skip_rows= if that is right."
            )
        return Layout(None, body)
    names = _commented_header(comments, body)
    if names is None and body and not all(is_value(cell) or is_missing(cell) for cell in body[0].cells):
        notes.append(
            f"line {body[0].line} ({_shown(body[0])}) was read as data. If it is a header, give header=True."
        )
    return Layout(names, body)
