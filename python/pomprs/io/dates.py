"""Dates and times of day, as people write them."""

from __future__ import annotations

import functools
import re
from datetime import UTC, datetime, timedelta

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH_NUMBERS = {name[:length]: k + 1 for k, name in enumerate(_MONTHS) for length in (3, 4, 9)}
# Two-digit years from this one up are in the 1900s.
FIRST_YEAR_OF_1900S = 40

_CLOCK = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? *(?P<half>[AP]M)?"
    r" *(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?)?"
)
_YEAR, _DAY = r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = rf"(?P<month>{'|'.join(_MONTH_NUMBERS)})\.?"
_FORMS = (
    r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
    rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second_field>\d\d?)(?P=mark){_YEAR}",
    rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME}[-/ ]*{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}(?:[-/ ]{_DAY})?",
    rf"{_NAME}[-/ ]*(?P<year>\d{{4}})",
    r"(?P<year>\d{4})[-/](?P<month>\d\d)",
    r"(?P<year>\d{4})-?W(?P<week>\d\d)",
)

Fields = dict[str, str]


@functools.cache
def _patterns() -> list[re.Pattern[str]]:
    return [re.compile(form + _CLOCK, re.IGNORECASE | re.ASCII) for form in _FORMS]


def date_fields(text: str) -> Fields | None:
    """The parts of a date. Where the order is open, day and month are `first` and `second_field`."""
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _patterns())), None)
    return None if match is None else {name: part for name, part in match.groupdict().items() if part}


def looks_like_date(text: str) -> bool:
    return date_fields(text) is not None


def as_datetime(fields: Fields, day_first: bool) -> datetime | None:
    """None if there is no such date. A time with a zone is given in UTC."""
    year = int(fields["year"])
    if len(fields["year"]) == 2:
        year += 1900 if year >= FIRST_YEAR_OF_1900S else 2000
    day, month = fields.get("day", "1"), fields.get("month", "1")
    if "first" in fields:
        day, month = (fields["first"], fields["second_field"])[:: 1 if day_first else -1]
    hour, second = int(fields.get("hour", 0)), float(fields.get("second", "0").replace(",", "."))
    if "half" in fields:
        hour = hour % 12 + 12 * (fields["half"].upper() == "PM")
    try:
        if "week" in fields:
            return datetime.fromisocalendar(year, int(fields["week"]), 1)
        month_number = _MONTH_NUMBERS.get(month.lower()) or int(month)
        moment = datetime(year, month_number, int(day), hour, int(fields.get("minute", 0)), int(second))
        moment += timedelta(seconds=second % 1)
        if "zone" not in fields:
            return moment
        zone = fields["zone"] if fields["zone"][0] in "+-" else "Z"
        return datetime.fromisoformat(moment.isoformat() + zone).astimezone(UTC)
    except (ValueError, OverflowError):
        return None
