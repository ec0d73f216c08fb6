import gzip
import io
import math
import pickle
from datetime import UTC, date, datetime

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import pomprs as pp

CLEAN = """\
date,town,cases,rate,pop
2020-03-01,Zürich,5,0.25,1200300
2020-03-08,Zürich,,1.5,1200400
2020-03-15,São Paulo,1234,12.125,1200500
2020-03-22,Bern,17,-0.5,1200600
"""
EXPECTED = pl.DataFrame(
    {
        "date": [date(2020, 3, day) for day in (1, 8, 15, 22)],
        "town": ["Zürich", "Zürich", "São Paulo", "Bern"],
        "cases": [5, None, 1234, 17],
        "rate": [0.25, 1.5, 12.125, -0.5],
        "pop": [1200300, 1200400, 1200500, 1200600],
    }
)
HEADER, BODY = CLEAN.split("\n", 1)
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


def read(content, *args, **options):
    return pp.read_data(
        io.BytesIO(content if isinstance(content, bytes) else content.encode()), *args, **options
    )


def with_dates(form):
    text = CLEAN
    for day in EXPECTED["date"]:
        text = text.replace(day.isoformat(), day.strftime(form))
    return text


ORDINARY = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "western code page": CLEAN.encode("cp1252"),
    "another code page in a comment": "# Заболеваемость\n".encode("cp1251") + CLEAN.encode(),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",,", ",NA,").replace("São Paulo", '"São Paulo"').replace(",", "   "),
    "decimal commas": CONTINENTAL,
    "decimal commas and tabs": CONTINENTAL.replace(";", "\t"),
    "thousands points": CONTINENTAL.replace("1234", "1.234").replace("1200", "1.200."),
    "thousands spaces": CONTINENTAL.replace("1234", "1\u202f234").replace("1200", "1\u00a0200 "),
    "thousands commas": CLEAN.replace("1234", '"1,234"'),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "typographic minus": CLEAN.replace("-0.5", "\u22120.5"),
    "declared separator": "sep=;\n" + CONTINENTAL,
    "comments": '# a "note, with commas\n## 1,2,3,4,5\n' + CLEAN + "# end\n",
    "title": "Measles, by town\n\n" + CLEAN,
    "padded title": "Measles 2020,,,,\n,,,,\n" + CLEAN,
    "details above": "Date,2024-03-07\nRows,4\n\n" + CLEAN,
    "group names": "Where,,How many,,\n" + CLEAN,
    "units in brackets": f"{HEADER}\n,,(people),[1/day],(people)\n{BODY}",
    "rule under the header": f"{HEADER}\n---,---,---,---,---\n{BODY}",
    "header as a comment": "# " + CLEAN,
    "header repeated": CLEAN.replace("2020-03-15", f"{HEADER}\n2020-03-15"),
    "source below": CLEAN + "\nSource: weekly bulletin 2020\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators on rows only": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "stray spaces": CLEAN.replace(",", " , "),
    "all quoted": "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in CLEAN.splitlines()),
    "code fence": f"```csv\n{CLEAN}```\n",
    **{
        f"missing as {word}": CLEAN.replace(",,", f",{word},")
        for word in ("NA", "n/a", "NaN", "#N/A", "-", ".", "NULL")
    },
    **{
        f"dates as {form}": with_dates(form)
        for form in (
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%Y/%m/%d",
            "%d %b %Y",
            '"%B %d, %Y"',
            "%Y%m%d",
            "%Y-%m-%d 00:00",
        )
    },
}


@pytest.mark.parametrize("form", ORDINARY)
@pytest.mark.parametrize("times", ["date", None])
def test_an_ordinary_file_reads_like_the_clean_one(form, times):
    assert_frame_equal(read(ORDINARY[form], times), EXPECTED)


@pytest.mark.parametrize("style", [str.upper, str.title])
def test_names_follow_the_case_of_times(style):
    assert_frame_equal(read(f"{style(HEADER)}\n{BODY}", "date"), EXPECTED)


def test_symbols_keep_their_case():
    assert read("Day,B,R0,In Bed\n1,2,3,4\n", "day").columns == ["day", "B", "R0", "in bed"]
    assert read("Day,B,R0,In Bed\n1,2,3,4\n", "Day").columns == ["Day", "B", "R0", "In Bed"]
    assert read("Day,B,In Bed\n1,x,4\n", "Day", columns=["in_bed"]).rows(named=True) == [
        {"Day": 1, "in_bed": 4}
    ]


@pytest.mark.parametrize(
    ("content", "message", "option", "values"),
    [
        ('t,y\n1,"1,234"\n2,7\n', "line 2 has '1,234'.*thousands=','", dict(thousands=","), [1234, 7]),
        ("t;y\n1;1,234\n2;7\n", "line 2 has '1,234'.*decimal=','", dict(decimal=","), [1.234, 7]),
        ("t;y\n1;7\n2;1.234\n", r"line 3 has '1\.234'.*thousands='\.'", dict(thousands="."), [7, 1234]),
        ("t\ty\n1\t987\n2\t1.234\n", r"'1\.234'.*ambiguous", dict(decimal="."), [987, 1.234]),
        ("y\n1,5\n2,25\n", "one number or two", dict(decimal=","), [1.5, 2.25]),
        (
            "y\n03/04/2020\n04/04/2020\n",
            "'03/04/2020'.*date_format='%d/%m/%Y'",
            dict(date_format="%d/%m/%Y"),
            [date(2020, 4, 3), date(2020, 4, 4)],
        ),
        ("t,y\n1,5\n2,n.r.\n3,7\n", r"line 3 has 'n\.r\.'.*na_values=", dict(na_values="n.r."), [5, None, 7]),
        ("t,y\n1,007\n2,8b\n3,9\n", r"text=\['y'\]", dict(text=["y"]), ["007", "8b", "9"]),
        ("t,y\n1,Москва\n".encode("cp1251"), "line 2.*encoding=", dict(encoding="cp1251"), ["Москва"]),
        ("t,y\n1,Łódź\n".encode("cp1250"), "encoding=", dict(encoding="cp1250"), ["Łódź"]),
        ("when,what\nt,y\n1,2\n", "header may be line 1", dict(skip_rows=1), [2]),
        ("y,y\n1,2\n", "two columns are called 'y'", dict(skip_rows=1, names=["t", "y"]), [2]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, message, option, values):
    with pytest.raises(pp.DataError, match=message):
        read(content)
    assert read(content, **option)["y"].to_list() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        ("t,y\n", "no rows"),
        ("day,y\n1,2\n", "no column 't'.*'day', 'y'"),
        ("t,y\n1,5\n2,1,234\n", "line 3 has 3 cells"),
        ("t,y,\n1,5,\n2,1,234,\n", "line 3 has 3 cells"),
        ("t y z\n1 5 6\n2 7\n3 8 9\n", "line 3 has 2 of the 3 cells"),
        ("t;y\n1;0.5\n2;0,25\n", "one decimal mark"),
        ("t,y\n1,5\n,6\n", "line 3 has no time"),
        ("t,y\nweek 1,5\n", "line 2 has 'week 1' in the time column"),
        ("t,y\n1,about 5\n2,6\n3,7\n", "line 2 has 'about 5'"),
        ("t,y\n1,5\n2,6\n3,<5\n", "line 4 has '<5'"),
        ("t,y\n2021-02-28,1\n2021-02-29,2\n", "line 3 has '2021-02-29'"),
        ("t,y\n13/01/2020,1\n01/14/2020,2\n", "not a date like the others"),
        ('t,y\n1,"5\n2,6\n', "line 2 opens a quotation mark"),
        ('{"t": [1, 2]}', "not a table"),
        (bytes(range(256)) * 3, "not text"),
        (b"PAR1 and no more", "damaged Parquet"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:40], "compression is damaged"),
    ],
)
def test_a_faulty_file_is_explained(content, message):
    with pytest.raises(pp.DataError, match=message):
        read(content, "t")


@pytest.mark.parametrize(
    ("content", "message", "rows"),
    [
        ("t,y\n1,5\n2,6\nTotal,11\n", "line 4.*a total", [(1, 5), (2, 6)]),
        ("t,y\ndays,people\n1,5\n", "line 2.*units", [(1, 5)]),
        ("t,y\n1,5\n2,#DIV/0!\n", "line 3.*read as missing", [(1, 5), (2, None)]),
        ("t,y\n1,5\n2\n3,7\n", "line 3 has 1 of the 2", [(1, 5), (2, None), (3, 7)]),
        ("1,5\n2,6\n", "no header", [(1, 5), (2, 6)]),
        ("0.5,\n0.7,\n", "numbers the rows", [(1, 0.5), (2, 0.7)]),
        ("t,y\n22/01/78,1\n", "1978-01-22", [(date(1978, 1, 22), 1)]),
        ("t,y\n202052,1\n202101,2\n", "year and a week", [(202052, 1), (202101, 2)]),
    ],
)
def test_what_is_left_out_or_guessed_is_said(content, message, rows):
    with pytest.warns(pp.PompWarning, match=message) as caught:
        assert read(content, "t").rows() == rows
    assert len(caught) == 1


@pytest.mark.parametrize(
    "content", ["3.5,\n2.5,\nNA,\n1.5,\n", "3.5\n2.5\nNA\n1.5", "A long title\n\n3,5;\n2,5;\nNA;\n1,5;\n"]
)
def test_a_file_with_no_header_loses_no_datum(content):
    assert read(content).to_dict(as_series=False) == {"column_1": [3.5, 2.5, None, 1.5]}


def test_a_first_datum_that_is_missing_is_no_header():
    assert read("NA\n2\n3\n")["column_1"].to_list() == [None, 2, 3]
    assert read("1,NA\n2,5\n", names=["t", "y"]).rows() == [(1, None), (2, 5)]


def test_a_header_may_hold_numbers():
    assert read("day,0,5\n1,10,20\n2,11,21\n").columns == ["day", "0", "5"]
    assert read("0,5\n1,10\n", header=True).columns == ["0", "5"]


def test_bare_numbers_with_commas_may_be_one_column():
    with pytest.warns(pp.PompWarning, match="two numbers"):
        read("3,404\n3,053\n")
    assert read("3,404\n3,053\n", decimal=",").rows() == [(3.404,), (3.053,)]


def test_a_code_for_missing_matches_as_a_number():
    assert read("t,y\n1,-999\n2,-999.0\n3,4\n", na_values=-999)["y"].to_list() == [None, None, 4]


def test_names_are_not_patterns():
    assert read("t,^a$,*\n1,2,3\n", "t").rows(named=True) == [{"t": 1, "^a$": 2, "*": 3}]
    assert read("t,^a$,*\n1,2,3\n", "t", columns=["*"]).rows() == [(1, 3)]


def test_a_model_reads_a_path(tmp_path):
    (tmp_path / "flu.csv").write_text("School outbreak\n\nDay;In Bed;\n1;3;\n2;NA;\n", encoding="utf-16")
    model = pp.Pomp(
        tmp_path / "flu.csv",
        times="day",
        t0=0,
        rinit=lambda: dict(x=2),
        rprocess=pp.onestep(lambda x: dict(x=x)),
        measure=lambda x: dict(in_bed=pp.dist.Poisson(x)),
    )
    assert pp.pfilter(model, particles=2, seed=1).loglik == pytest.approx(math.log(8 / 6) - 2)


def test_tables_written_by_r():
    expected = [{"column_1": 1, "t": 0.5, "y": 3}, {"column_1": 2, "t": 1.0, "y": None}]
    assert read('"t" "y"\n"1" 0.5 3\n"2" 1 NA\n').rows(named=True) == expected
    assert read('"";"t";"y"\n"1";0,5;3\n"2";1;NA\n').rows(named=True) == expected


def test_a_quoted_cell_may_span_lines():
    assert read('t,note,y\n1,"two\n# lines, too",5\n2,one,6\n')["note"].to_list() == [
        "two\n# lines, too",
        "one",
    ]


@pytest.mark.parametrize(
    ("written", "option", "meant"),
    [
        ("2020-03-01T06:30:15.5", None, datetime(2020, 3, 1, 6, 30, 15, 500_000)),
        ("3/14/2020 12:30 AM", None, datetime(2020, 3, 14, 0, 30)),
        ("2020-03-01 06:30+02:00", None, datetime(2020, 3, 1, 4, 30, tzinfo=UTC)),
        ("2020-W10", None, date(2020, 3, 2)),
        ("2020-03", None, date(2020, 3, 1)),
        ("Sept 1978", None, date(1978, 9, 1)),
        ("43891", "excel", date(2020, 3, 1)),
        ("202003", "%Y%m", date(2020, 3, 1)),
        ("10/01/48", "%d/%m/%y", date(1948, 1, 10)),
        ("03/04/2020 06:30", "%m/%d/%Y %H:%M", datetime(2020, 3, 4, 6, 30)),
    ],
)
def test_forms_of_dates(written, option, meant):
    assert read(f"t,y\n{written},1\n", "t", date_format=option)["t"][0] == meant


def test_parquet(tmp_path):
    EXPECTED.with_columns(pl.col("cases").cast(float).fill_null(float("nan"))).rename(
        {"date": " date"}
    ).write_parquet(tmp_path / "a")
    assert_frame_equal(pp.read_data(tmp_path / "a", "date"), EXPECTED, check_dtypes=False)


def test_excel(tmp_path):
    pytest.importorskip("fastexcel")
    with pytest.importorskip("xlsxwriter").Workbook(tmp_path / "a.xlsx") as book:
        book.add_worksheet("Read me").write(0, 0, "Weekly reports")
        sheet = book.add_worksheet("Cases")
        sheet.write(0, 0, "Measles")
        expected = EXPECTED.with_columns(pl.col("rate") / 3e7)
        expected.write_excel(book, sheet, position="B3")
        typed = book.add_worksheet("Typed")
        for line, cells in enumerate([["t", "y"], [0.5, "1.234"], [1, 7]]):
            typed.write_row(line, 0, cells)
    found = pp.read_data(tmp_path / "a.xlsx", "date", sheet="Cases")
    assert_frame_equal(found.drop("rate"), expected.drop("rate"))
    assert found["rate"].to_list() == pytest.approx(expected["rate"].to_list(), rel=1e-15, abs=0)
    with pytest.warns(pp.PompWarning, match="'Cases' was read"):
        pp.read_data(tmp_path / "a.xlsx")
    with pytest.raises(pp.DataError, match=r"row 2 has '1\.234'"):
        pp.read_data(tmp_path / "a.xlsx", sheet=2)
    with pytest.raises(pp.DataError, match="no sheet 'cases'"):
        pp.read_data(tmp_path / "a.xlsx", sheet="cases")


def test_paths(tmp_path):
    (tmp_path / "cases [1].csv").write_text(CLEAN, encoding="utf-8")
    assert_frame_equal(pp.read_data(str(tmp_path / "cases [1].csv")), EXPECTED)
    with pytest.raises(FileNotFoundError, match=r"Did you mean 'cases \[1\].csv'") as caught:
        pp.read_data(tmp_path / "cases.csv")
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), pp.DataError)
    with pytest.raises(pp.DataError, match="path of a file"):
        pp.read_data(tmp_path)
    with pytest.raises(TypeError, match="Did you mean 'times'"):
        pp.read_data(tmp_path, time="day")


@pytest.mark.parametrize(
    ("name", "column", "rows", "total"),
    [
        ("blowflies.csv", "count", 858, 2106847),
        ("parus.csv", "pop", 27, 5296),
        ("cholera.csv", "Dacca", 600, 354275),
        ("niamey.csv", "measles", 48, 10929),
        ("AK_mles.csv", "loglik", 20, -40345.7),
    ],
)
def test_published_files(data_dir, name, column, rows, total):
    frame = pp.read_data(data_dir / name)
    assert (frame.height, frame[column].sum()) == (rows, pytest.approx(total))


def test_the_published_file_with_no_header(data_dir):
    path = data_dir / "w2data1.txt"
    assert pp.read_data(path)["column_1"].to_list() == [
        float(x.strip(",")) for x in path.read_text("ascii").split()
    ]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    values=st.lists(
        st.none() | st.integers(-(10**7), 10**7).map(lambda n: n / 1000) | st.integers(0, 10**7),
        min_size=1,
        max_size=5,
    ),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([("", "."), (",", "."), (" ", "."), ("", ","), (" ", ",")]),
    title=st.sampled_from(["", "Weekly cases\n", "Cases, 2020\n\n", "# made in 2020\n"]),
    trailing=st.booleans(),
)
def test_numbers_are_read_right_or_refused(values, separator, marks, title, trailing):
    def written(value):
        text = "NA" if value is None else f"{value:,}".translate({ord(","): marks[0], ord("."): marks[1]})
        return f'"{text}"' if separator in text else text

    rows = [["t", "y"], *([str(k), written(value)] for k, value in enumerate(values))]
    content = title + "".join(separator.join(row) + separator * trailing + "\n" for row in rows)
    try:
        found = read(content, "t")["y"].to_list()
    except pp.DataError as error:
        found = read(content, "t", decimal=marks[1])["y"].to_list() if "ambiguous" in str(error) else error
    assert found == values
