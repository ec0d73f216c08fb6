"""The arithmetic and the verdicts of the benchmarks' report, on made-up records."""

import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def report(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("report")


def record(seconds, value=-100.0, beside=0.1):
    times = dict(seconds=seconds, first=seconds, beside=beside)
    return dict(times, value=value, sd=0.1, runs=8, when="2026-01-01T00:00:00", version="1", machine="m")


def test_ratios_are_judged_against_their_targets(report):
    records = {
        "pomprs": record(0.1),
        "R pomp": record(2),
        "dust2": record(0.1, beside=0.2),
        "hand-written kernels": record(0.05),
        "pomprs, AVX2 at most": record(4),
        "pomprs, two threads": record(0.05) | dict(together=0.125),
    }
    text = report.tables({"sir": records, "fixed-cost": {"pomprs": record(2e-4)}})
    assert "| 2.00 s | 100 ms | 20.0 | 10 |" in text
    assert "| 0.500 | 3.5, **missed** |" in text
    assert "- sir: dust2 is 2.00 times as fast." in text
    assert "- sir: R pomp is 2.00 times as fast if pomprs is held to AVX2." in text
    assert "| 100 ms | 50.0 ms | 2.00 | 1.3, **missed** |" in text
    assert "| two threads | 100 ms | 50.0 ms | 2.00 | 1.5 | 1.60 |" in text
    assert "| 200 µs | 100, **missed** |" in text


def test_results_must_agree_within_monte_carlo_error(report):
    records = {"pomprs": record(1), "R pomp": record(1, -100.2), "dust2": record(1, -100.3)}
    assert report.disagreements({"sir": records}) == ["On sir, dust2 gives -100.3 and pomprs -100."]


def test_only_the_marked_part_of_the_page_is_rewritten(report, tmp_path):
    page, original = tmp_path / "performance.md", (ROOT / "docs/performance.md").read_text(encoding="utf-8")
    page.write_text(original, encoding="utf-8")
    for seconds in (777, 888):
        report.write_page({"sir": {"pomprs": record(1), "R pomp": record(seconds, beside=1)}}, page)
    text = page.read_text(encoding="utf-8")
    assert "888 s" in text
    assert "777 s" not in text
    assert text.split(report.END)[1] == original.split(report.END)[1]
    assert ">888<" in page.with_suffix(".svg").read_text(encoding="utf-8")
