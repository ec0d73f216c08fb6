"""A quick slice of `make validate`, and tests of its own parts."""

import numpy as np
import pytest

from validation import faults, page
from validation.checks import CHECKS, run_case
from validation.findings import is_flat, mean_is, share_is

# So few replicates catch only gross faults. They also keep the full run from rotting.
EFFORT = dict(likelihood=0.04, posterior=0.035, coverage=0.016, streams=0.05)


@pytest.mark.parametrize(("check", "case"), [(check, case) for check in CHECKS for case in CHECKS[check]])
def test_a_slice_passes(check, case):
    findings = run_case(check, case, EFFORT[check])
    assert findings
    assert [finding for finding in findings if not finding.passes] == []


@pytest.mark.parametrize("fault", faults.FAULTS, ids=lambda fault: fault.name)
def test_each_fault_can_still_be_planted(fault):
    source = (faults.ROOT / faults.CORE / fault.file).read_text("utf-8")
    assert fault.plant(source).count("crate::planted(") == 1
    assert fault.case in CHECKS[fault.check]


def test_findings_fail_beyond_four_standard_errors():
    assert mean_is("", np.full(100, 0.39), 0, sd=1).passes
    assert not mean_is("", np.full(100, -0.41), 0, sd=1).passes
    assert not mean_is("", [1, np.nan], 1).passes
    verdicts = [share_is("", np.arange(1000) < hits, 0.95).passes for hits in (915, 930, 970, 980)]
    assert verdicts == [False, True, True, False]
    assert is_flat("", np.array([90, 110] * 5)).passes
    assert not is_flat("", np.array([160, *[85] * 8, 160])).passes


@pytest.mark.parametrize("part", [*CHECKS, "faults"])
def test_the_page_has_a_table_for_each_part(part):
    text = page.PAGE.read_text("utf-8")
    rewritten = page.with_table(text, part, "| new |")
    assert f"<!-- {part} -->\n\n| new |\n\n" in rewritten
    assert rewritten.count("|\n|---") == text.count("|\n|---") - 1
    assert "**" not in text.partition("<!-- faults -->")[0].partition("<!--")[2], "the page records a failure"
