"""What one cell of a table may look like."""

from __future__ import annotations

import re
from typing import NamedTuple

from pomprs.io.dates import looks_like_date


class Row(NamedTuple):
    line: int
    """From 1, as an editor or a spreadsheet counts."""
    cells: list[str]


MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none", "missing"}
    | {"nd", "n.d.", "unknown", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "..", "...", "?", "\\n"}
)
SPREADSHEET_ERRORS = frozenset({"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"})

# Typographic forms of what numbers are written with.
PLAIN_CHARACTERS = {
    **{chr(0xFEE0 + ord(character)): character for character in "0123456789.,+-"},
    **dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-"),
    **dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " "),
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
}
_TO_PLAIN = str.maketrans(PLAIN_CHARACTERS)


def _number_pattern(decimal: str, thousands: str) -> str:
    grouped = "|".join(f"[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+" for mark in f"{thousands} '")
    if thousands == ",":
        grouped += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # Lakhs and crores.
    digits = f"(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return f"^[+-]?(?:(?:{digits})(?:[eE][+-]?[0-9]+)?|(?i:inf|infinity))$"


# By decimal mark. Python and polars read these patterns alike.
NUMBER_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_NUMBER = re.compile("|".join(NUMBER_PATTERNS.values()))


def is_number(cell: str) -> bool:
    return _NUMBER.match(cell if cell.isascii() else cell.translate(_TO_PLAIN)) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or looks_like_date(cell)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or cell.lower() in SPREADSHEET_ERRORS


def is_comment(text: str) -> bool:
    return text.startswith("#") and not text.lower().startswith(("#n/a", *SPREADSHEET_ERRORS))


def name_key(name: str) -> str:
    """What two spellings of one column's name have in common."""
    return re.sub(r"[\s_.]+", "_", name.strip().casefold())
