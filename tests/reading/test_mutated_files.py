"""Damaged files of every format. POMPRS_MUTATED_FILES sets how many of each are tried."""

import contextlib
import gzip
import io
import os
import random
import sys
import zipfile
from datetime import date

import polars as pl
import pytest

import pomprs as pp
from hostility import Trial
from pomprs.io.isolation import isolated

COUNT = int(os.environ.get("POMPRS_MUTATED_FILES", 25))
FRAME = pl.DataFrame(
    dict(
        t=[date(2020, 3, day) for day in (1, 8, 15)], town=["Zürich", "a, b", None], y=[5, None, 1234], r=0.25
    )
)
CSV = FRAME.write_csv()
PIECES = [
    *(bytes([code]) for code in b'\0\t\n\r "#,-./09:;|\x1f\x80\xff'),
    *b"sep= NA e999 1,234 0000 9999 -W53 Z +99 PM 1e-400 Total \xef\xbb\xbf \xd9\xa3 \xc2\xb2".split(),
    b"9" * 5000,
]


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def workbook():
    pytest.importorskip("fastexcel")
    pytest.importorskip("xlsxwriter")
    return written(FRAME.write_excel)


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5])):
        start, length = rng.randrange(len(content) + 1), rng.choice([0, 1, 1, 1, 4, 30])
        elsewhere = rng.randrange(len(content) + 1)
        content[start : start + length] = rng.choice(
            [
                rng.randbytes(length),
                rng.randbytes(length),
                rng.choice(PIECES),
                content[elsewhere:][:length],
                b"",
            ]
        )
    return bytes(content)


def with_a_mutated_part(content, rng):
    """Damage that the checksums of a workbook do not catch."""
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        chosen = rng.choice(["sheet1.xml", "sheet1.xml", "sharedStrings.xml", "styles.xml", "workbook.xml"])
        for name in old.namelist():
            new.writestr(name, mutated(old.read(name), rng) if name.endswith(chosen) else old.read(name))
    return file.getvalue()


FORMATS = {
    "csv": (CSV.encode, mutated),
    "continental": (
        lambda: "Titel\n\nt;y;\n13.01.20 06:30;1.234,5;\n14.01.20 06:30;NA;\nSumme;3;\n".encode("cp1252"),
        mutated,
    ),
    "spaces": (lambda: b'# note\n"t" "y"\n"1" 2020-W05 3\n"2" 2020-W06 NA\n', mutated),
    "zones": (lambda: b"t\ty\n2020-03-01T06:30:15.5+02:00\t1\n3 Mar 2020 1:05 PM Z\t2\n", mutated),
    "bare": (lambda: b"3,404\n3,053\n2,5\n", mutated),
    "utf-16": (lambda: CSV.encode("utf-16"), mutated),
    "gzip": (lambda: gzip.compress(CSV.encode(), mtime=0), mutated),
    "parquet": (lambda: written(lambda file: FRAME.write_parquet(file, compression="uncompressed")), mutated),
    "compressed parquet": (lambda: written(FRAME.write_parquet), mutated),
    "workbook": (workbook, mutated),
    "workbook's parts": (workbook, with_a_mutated_part),
}


@pytest.mark.parametrize("form", FORMATS)
def test_a_damaged_file_is_read_or_refused(form, monkeypatch):
    if "POMPRS_MUTATED_FILES" not in os.environ:
        monkeypatch.setattr(sys, "executable", "")  # These few need no process each.
    make, damage = FORMATS[form]
    content, complaints = make(), {}

    def read(seed):
        try:
            return pp.read_data(io.BytesIO(damage(content, random.Random(seed))), "t" if seed % 2 else None)
        except pp.DataError:
            return None

    for seed in [*range(COUNT), 48]:  # 48 leaves a workbook with no sheet
        if complaint := Trial().complaint(lambda seed=seed: read(seed)):
            complaints.setdefault(complaint[:100], seed)
    assert not complaints


def test_a_file_that_aborts_its_reader_is_refused():
    """With polars 2.2 this one asks for 2**61 bytes."""
    make, damage = FORMATS["parquet"]
    with contextlib.suppress(pp.DataError):
        pp.read_data(io.BytesIO(damage(make(), random.Random(1683))))
    with pytest.raises(pp.DataError, match="damaged workbook"):
        isolated("workbook", os._exit, 134)
