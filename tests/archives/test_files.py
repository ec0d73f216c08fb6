import datetime
import io
import os
import random
import struct
import subprocess
import sys
import zipfile
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import pomprs as pp
from archives.forging import mutated, read_members, rewrite, write_members
from archives.make_version1 import FOLDER
from hostility import run_capped
from pomprs.workflow.archive.fingerprint import fingerprint


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new folder" / "kept.pomp"


LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.dates() | st.timedeltas()
TREES = st.recursive(
    LEAVES,
    lambda inner: (
        st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text() | st.integers(), inner)
    ),
    max_leaves=10,
)


@settings(derandomize=True, max_examples=15, deadline=None)
@given(value=TREES)
def test_plain_values_come_back_exactly(tmp_path_factory, value):
    path = tmp_path_factory.getbasetemp() / "tree.pomp"
    pp.save(value, path)
    assert repr(pp.load(path)) == repr(value)


def test_arrays_frames_and_results_come_back(path):
    frame = pl.DataFrame(
        {"x": [1.5, None, np.nan], "day": [datetime.date(2020, 1, 1)] * 3, "s": ["a", "", None]}
    )
    x = np.linspace(-4, 4, 21)
    others = [
        datetime.datetime(2020, 6, 1, tzinfo=ZoneInfo("Europe/London")),
        {1, 2},
        range(3),
        1j,
        b"a",
        pl.Date,
    ]
    array = np.arange(6, dtype=np.int8).reshape(2, 3).T
    result = pp.mcap(-(x**2), x)
    pp.save([frame, pl.DataFrame(), frame["x"], array, result, others, pp.logmeanexp([1, 2], se=True)], path)
    back = pp.load(path)
    assert_frame_equal(back[0], frame)
    assert back[1].shape == (0, 0)
    assert back[2].equals(frame["x"])
    np.testing.assert_array_equal(back[3], array, strict=True)
    assert (back[4].ci, back[4].settings) == (result.ci, result.settings)
    assert not back[4].loglik.flags.writeable
    assert back[5] == others
    assert back[6].se == pytest.approx(0.5)


def test_what_cannot_be_kept_leaves_the_old_file(path):
    pp.save(1, path)
    loop = []
    loop.append(loop)
    for value, message in [
        ({"a": [object()]}, r"thing\['a'\]\[0\]"),
        (np.array([{}]), "objects"),
        (loop, "itself"),
        (10**5000, "bits"),
    ]:
        with pytest.raises(TypeError, match=message):
            pp.save(value, path)
    assert pp.load(path) == 1


def test_a_full_disk_leaves_the_old_file(path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    pp.save(1, path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(pp.DataError, match="No space left"):
        pp.save(2, path)
    assert pp.load(path) == 1
    assert list(path.parent.iterdir()) == [path]


def test_a_kill_during_save_leaves_the_old_file(path):
    pp.save(1, path)
    script = f"""
import os, zipfile, numpy as np, pomprs as pp
write = zipfile.ZipFile.writestr
def die_half_way(archive, member, *more):
    write(archive, member, *more)
    if member.filename.endswith(".npy"):
        os._exit(9)
zipfile.ZipFile.writestr = die_half_way
pp.save([np.ones(10**5), np.ones(3)], {str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert pp.load(path) == 1
    assert [draft.stat().st_size > 10**5 for draft in path.parent.glob(".*.part")] == [True]


def test_a_file_that_is_briefly_held_open_is_still_replaced(path, monkeypatch):
    refusals, replace = [PermissionError(13, "Access is denied")], Path.replace

    def as_on_windows(draft, target):
        if refusals:
            raise refusals.pop()
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    pp.save(2, path)
    assert (pp.load(path), refusals) == (2, [])


def test_a_change_inside_a_sound_zip_is_noticed(path):
    path.parent.mkdir()
    rng, members = random.Random(0), read_members(FOLDER / "search.pomp")
    for _ in range(25):
        write_members(path, mutated(members, rng), sealed=False)
        with pytest.raises(pp.DataError, match=r"damaged|not an archive|newer"):
            pp.load(path)


def test_forged_files_never_crash_the_process():
    count = int(os.environ.get("POMPRS_FORGERIES", "60"))
    setup = f"import sys; sys.path.append({str(FOLDER.parents[1])!r}); from archives import forging"
    assert run_capped(setup, f"forging.load_forgeries({count})", seconds=count) == [None]


def test_bombs_are_refused_before_they_unpack(path):
    pp.save(np.zeros(1), path)
    members = read_members(path)
    bomb = members | {"arrays/0.npy": members["arrays/0.npy"] + bytes(10**7)}
    write_members(path, bomb, method=zipfile.ZIP_DEFLATED)
    with pytest.raises(pp.DataError, match=r"10,0\d\d,\d+ bytes.*limit of 1,000,000"):
        pp.load(path, max_bytes=10**6)
    true_size = struct.pack("<I", len(bomb["arrays/0.npy"]))
    path.write_bytes(path.read_bytes().replace(true_size, struct.pack("<I", 100)))
    with pytest.raises(pp.DataError, match="damaged"):
        pp.load(path, max_bytes=10**6)
    write_members(path, members, method=zipfile.ZIP_BZIP2)
    with pytest.raises(pp.DataError, match="never uses"):
        pp.load(path)
    pp.save(pl.DataFrame({"long": [[0] * 10**6]}), path)
    with pytest.raises(pp.DataError, match="max_bytes"):
        pp.load(path, max_bytes=10**6)
    pp.save(pl.DataFrame({"wide": np.zeros((1000, 1000))}), path)
    rewrite(path, bytes=0)
    with pytest.raises(pp.DataError, match="max_bytes"):
        pp.load(path, max_bytes=10**6)


def test_damage_never_gives_other_numbers(path):
    value = dict(a=np.arange(20.0), b=pl.DataFrame({"x": [1.0, 2.0]}), c=3.25)
    pp.save(value, path)
    whole = path.read_bytes()
    for position in range(0, len(whole), 13):
        path.write_bytes(whole[:position])
        with pytest.raises(pp.DataError, match="cut short"):
            pp.load(path)
        path.write_bytes(whole[:position] + bytes([whole[position] ^ 16]) + whole[position + 1 :])
        try:
            back = pp.load(path)
        except pp.DataError:
            continue
        assert fingerprint(back) == fingerprint(value)


def test_missing_foreign_newer_and_oversized_files(path):
    with pytest.raises(pp.DataError, match="Cannot read"):
        pp.load(path)
    pp.save(pl.DataFrame({"x": np.zeros(100_000)}), path)
    with pytest.raises(pp.DataError, match="max_bytes"):
        pp.load(path, max_bytes=100_000)
    rewrite(path, version=2)
    with pytest.raises(pp.DataError, match="Upgrade pomprs"):
        pp.load(path)
    rewrite(path, version=1, content={"type": "record", "class": "ivp", "fields": dict(sd=1, lag=[], new=2)})
    with pytest.raises(pp.DataError, match=r"the field 'new'.*Upgrade pomprs"):
        pp.load(path)
    path.write_text("day,cases\n")
    with pytest.raises(pp.DataError, match="not an archive"):
        pp.load(path)


def test_only_our_classes_and_plain_arrays_are_built(path):
    pp.save(np.zeros(1), path)
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}]))
    rewrite(path, {"arrays/0.npy": pickled.getvalue()})
    with pytest.raises(pp.DataError, match="Object arrays"):
        pp.load(path)
    rewrite(path, content={"type": "record", "class": "fractions.Fraction", "fields": {}})
    with pytest.raises(pp.DataError, match=r"holds a 'fractions\.Fraction'"):
        pp.load(path)


def compiled(source, **scope):
    exec(source, scope)
    return scope["f"]


def test_bake_watches_the_code_and_depends_on(path, caplog):
    calls = []

    def baked(source, depends_on):
        return pp.bake(path, compiled(source, calls=calls), depends_on=depends_on), len(calls)

    first = "def f():\n    calls.append(1)\n    return dict(a=2)"
    assert baked(first, dict(n=1, m=2)) == ({"a": 2}, 1)
    laid_out = "\n\ndef f():\n    # why\n    calls.append(\n1)\n\n    return dict(a = 2)"
    assert baked(laid_out, dict(m=2, n=1.0)) == ({"a": 2}, 1)
    assert baked(first, dict(n=3, m=2)) == ({"a": 2}, 2)
    assert "depends_on changed" in caplog.text
    assert baked(first.replace("a=2", "b=2"), dict(n=3, m=2)) == ({"b": 2}, 3)
    assert baked(first.replace("a=2", "b=4"), dict(n=3, m=2)) == ({"b": 4}, 4)


def test_bake_loses_nothing(path):
    with pytest.raises(ZeroDivisionError):
        pp.bake(path, lambda: 1 / 0)
    with pytest.raises(TypeError) as caught:
        pp.bake(path, lambda: [7, object()])
    assert caught.value.result[0] == 7
    assert not path.exists()
    pp.save("mine", path)
    with pytest.raises(pp.DataError, match="not written by bake"):
        pp.bake(path, lambda: 1)
    assert pp.load(path) == "mine"


def test_fingerprints_follow_content():
    values = [0, False, "0", None, [0], np.zeros(1), np.zeros((1, 1)), 1e-300]
    values += [pl.DataFrame({name: [x, 1.0]}) for name in "ab" for x in (0.0, None, np.nan)]
    values += [compiled("def f(x): return x * k", k=k) for k in (1, 2)]
    assert len(set(map(fingerprint, values))) == len(values)


def test_fingerprints_are_the_same_in_another_process():
    value = "[{'a', 'b', 'c'}, lambda x: x in {'p', 'q', 'r'}]"
    script = f"from pomprs.workflow.archive.fingerprint import fingerprint; print(fingerprint({value}))"
    other = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert other.stdout.strip() == fingerprint(eval(value))
