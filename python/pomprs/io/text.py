"""From the bytes of a text file to rows of cells."""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence

from pomprs.errors import DataError
from pomprs.io.cells import Row, is_comment, is_number, is_value

WHITESPACE = " "
# Earlier ones win ties: a file with both semicolons and commas has decimal commas.
_SEPARATORS = "\t;|,"
_ONE_COLUMN = "\x1f"
_LINES_SAMPLED = 300

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = (
    "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœÀÁÂÄÅÆÇÈÉÊÍÎÑÓÔÖØÚÜ°µ²³€ºª±«»©·\xa0\u2013\u2014\u2018\u2019\u201c\u201d…"
)
_UNDECODED = re.compile("[\udc80-\udcff]+")
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\ufeff\u200b\u200e\u200f\x00\x1a]")


def decoded(content: bytes, encoding: str | None) -> str:
    """The text. Bytes that are not UTF-8 are read as Western European where that gives likely letters."""
    if encoding is None:
        encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if encoding is None:
        start = content[:2000]
        even, odd = start[::2].count(0), start[1::2].count(0)
        if abs(even - odd) > len(start) / 4:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
        elif len(re.findall(b"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
            raise DataError("it is not text, Parquet or Excel. Save the table as CSV.")
    try:
        text = content.decode(encoding) if encoding else content.decode("utf-8", "surrogateescape")
    except (UnicodeError, LookupError) as error:
        raise DataError(f"it cannot be read as {encoding} ({error}). Give another encoding=.") from None
    if text.isascii():
        return _INVISIBLE.sub("", text) if any(mark in text for mark in "\x1b\x00\x1a") else text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", _UNDECODED.sub(_as_western, text)))


def _as_western(run: re.Match[str]) -> str:
    letters = run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
    around = run.string[max(run.start() - 1, 0) : run.end() + 1]
    alone = len(letters) == 2 and not re.search("[A-Za-z]", around)
    return letters if len(letters) <= 2 and not alone and set(letters) <= set(_WESTERN) else run[0]


def require_decoded(rows: Sequence[Row]) -> None:
    """Undecoded bytes matter only in the rows that are kept."""
    for row in rows:
        if not is_decoded("".join(row.cells)):
            found = next(filter(_UNDECODED.search, row.cells)).encode("utf-8", "surrogateescape")
            raise DataError(
                f"line {row.line} holds {found!r}, which is not UTF-8, and the file does not say which "
                "code page it is in. Give encoding=, such as 'cp1252' (Western), 'cp1250' (Central Europe), "
                "'cp1251' (Cyrillic), 'gbk' or 'shift_jis', or save it as UTF-8."
            )


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == WHITESPACE else [cell.strip() for cell in line.split(separator)]
    if separator == WHITESPACE:
        line = line.strip().replace("\t", " ")
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _likely_separator(lines: Sequence[str], marks_given: bool) -> str:
    numeric = [line for line in lines if re.search(r"\d", line)] or lines

    def digits_read(separator: str) -> int:
        rows = [cells for line in numeric if len(cells := _split(line, separator)) > 1]
        if not rows or 3 * len(rows) < len(numeric):
            return -1
        return sum(sum(map(str.isdigit, cell)) for cells in rows for cell in cells if is_value(cell))

    scores = {separator: digits_read(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if scores[best] >= 0 and best != ",":
        return best
    first = next((k for k, line in enumerate(lines) if any(map(is_value, re.split(r"[\s,]+", line)))), 0)
    heading, body = lines[first - 1] if first else "", lines[first:]
    words = len(_split(heading, WHITESPACE))
    if scores[best] < 0:
        one_name_over_values = words == 1 and all(is_value(line.strip()) for line in numeric)
        return WHITESPACE if digits_read(WHITESPACE) > 0 and not one_name_over_values else _ONE_COLUMN
    if len(_split(heading, ",")) > 1:
        return ","
    if words > 1 and all(len(_split(line, WHITESPACE)) == words and ", " not in line for line in body):
        return WHITESPACE
    if not all(is_number(line.strip()) for line in body):
        return ","
    if marks_given or not all("," in line for line in body):
        return _ONE_COLUMN
    if heading and not heading.startswith("#"):
        raise DataError(
            f"'{body[0].strip()}' under '{heading.strip()}' may be one number or two. Give decimal=',' or "
            "thousands=',' for one column, or separator=',' for two."
        )
    return ","


def _records(lines: Sequence[str], first_line: int) -> Iterator[tuple[int, str]]:
    """Numbered lines, joined where a quoted cell holds a line break."""
    numbered = enumerate(lines, first_line)
    for number, line in numbered:
        while (
            line.count('"') % 2
            and not is_comment(line.lstrip())
            and re.search(r'(^|[\s,;|])"([^"]|"")*$', line)
        ):
            following = next(numbered, None)
            if following is None or line.count("\n") > 50:
                raise DataError(
                    f"line {number} opens a quotation mark that is never closed. Close or remove it."
                )
            line = f"{line}\n{following[1]}"
        if line.strip() and not line.startswith("```"):
            yield number, line


def lines_of(text: str) -> list[str]:
    unix = text.replace("\r\n", "\n")
    return re.split(r"(?<!\r)\r*\n|\r", text) if "\r" in unix else unix.split("\n")


def is_decoded(text: str) -> bool:
    return text.isascii() or not _UNDECODED.search(text)


def text_rows(
    lines: list[str], separator: str | None, skip_rows: int, marks_given: bool
) -> tuple[list[Row], str]:
    """The file's rows, comments included, and its separator."""
    lines = lines[skip_rows:]
    if lines and (declared := re.fullmatch(r'"?sep=([^"])"?[\s,;]*', lines[0])):
        separator, lines[0] = separator or declared[1], ""
    records = list(_records(lines, skip_rows + 1))
    table = [line for _, line in records if not is_comment(line.lstrip())]
    if table and table[0].lstrip().startswith(("{", "[{", "<!", "<?", "<html", "%PDF")):
        raise DataError(
            f"it begins with {table[0].strip()[:20]!r}, and is not a table. Save the table as CSV."
        )
    try:
        separator = separator or _likely_separator(
            [" ".join(line.split("\n")) for line in table[:_LINES_SAMPLED]], marks_given
        )
        rows = [Row(number, _split(line, separator)) for number, line in records]
    except csv.Error as error:
        raise DataError(f"its quotation marks cannot be followed ({error}). Save it again as CSV.") from None
    # R's write.table quotes its row numbers, and gives them no heading.
    if len(rows) > 1 and records[1][1].startswith('"1"') and records[0][1].startswith('"'):
        names, *body = rows
        if (
            separator != ","
            and {len(row.cells) for row in body} == {len(names.cells) + 1}
            and body[0].cells[-1]
        ):
            names.cells.insert(0, "")
    return rows, separator
