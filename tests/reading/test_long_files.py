"""A long, regular file takes a quicker way, which must give what the general one does."""

import io
import warnings
from datetime import datetime, timedelta

import pytest

import pomprs as pp
from pomprs.io import columns, grid

ROWS = [
    f"{datetime(2020, 1, 1) + timedelta(hours=k):%Y-%m-%dT%H:%M},town {k % 3},{k},{k / 8}"
    for k in range(1010)
]
HEADER = "date,town,cases,rate"
# A line near the end, and whether it leaves the file regular.
LINES = {
    "2021-01-01T00:00,Zürich,NA,": True,
    '2021-01-01 00:00, b ,"1,234"," 0.5"': True,
    '"2021-01-01T00:00","",7,1e3': True,
    "2021-02-30T00:00,b,1,1": True,
    "2021-01-01T24:00,b,1,1": True,
    "2021-01-01,b,many,1": True,
    "NA,NA,NA,NA": True,
    "2021-01-01T00:00,b,1": False,
    "2021-01-01T00:00,b,1,2,3": False,
    '2021-01-01T00:00,"a ""b""",1,1': False,
    '2021-01-01T00:00,"two\nlines",1,1': False,
    "2021-01-01T00:00,b\x1c,1,1": False,
    " # a,b,c,d": False,
    " ,, ,": False,
    "": False,
    HEADER: False,
}


def outcome(text):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        try:
            frame = pp.read_data(io.StringIO(text), "date")
        except pp.DataError as error:
            return str(error)
    return frame.schema, frame.rows(), [str(warning.message) for warning in heard]


def assert_both_ways_agree(text, regular, monkeypatch):
    quick, taken = grid._regular_grid, []
    monkeypatch.setattr(grid, "_regular_grid", lambda *given: taken.append(quick(*given)) or taken[-1])
    found = outcome(text)
    assert (taken[0] is not None) == regular
    monkeypatch.setattr(grid, "_regular_grid", lambda *_: None)
    monkeypatch.setattr(columns, "_ISO_FORMS", {})
    assert found == outcome(text)


@pytest.mark.parametrize("line", LINES)
def test_an_odd_line_far_down(line, monkeypatch):
    assert_both_ways_agree("\n".join([HEADER, *ROWS[:-3], line, *ROWS[-3:]]), LINES[line], monkeypatch)


@pytest.mark.parametrize(
    ("above", "separator", "below", "regular"),
    [
        ("Measles\n\n", ";", "\n\n", True),
        ("# ", "\t", "", True),
        ("", "|", "Total,,5,6", False),
        ("", ",", "Source: a bulletin\n", False),
    ],
)
def test_the_ends_of_a_long_file(above, separator, below, regular, monkeypatch):
    text = "\r\n".join([above + HEADER, *ROWS, below]).replace(",", separator)
    assert_both_ways_agree(text, regular, monkeypatch)
