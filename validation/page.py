"""Findings as Markdown tables, and their places in docs/validation.md."""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from validation.faults import Fault
from validation.findings import Finding

PAGE = Path(__file__).resolve().parents[1] / "docs" / "validation.md"


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def cells(finding: Finding) -> list[str]:
    places = 1 if finding.se >= 1 else 2 if finding.se >= 0.05 else 4
    found = f"{finding.found:.{places}f} ± {finding.se:.{places}f}"
    distance = "beyond 37" if math.isinf(finding.z) else f"{finding.z:.1f}"  # There the p-value underflows.
    z = distance if finding.passes else f"**{distance}, fails**"
    return [finding.quantity, f"{finding.samples:,}", f"{finding.expected:g}", found, z]


COLUMNS = ["quantity", "samples", "expected", "found", "z"]


def of_check(cases: Mapping[str, list[Finding]]) -> str:
    rows = (
        ["" if index else case, *cells(finding)]
        for case, findings in cases.items()
        for index, finding in enumerate(findings)
    )
    return table(["case", *COLUMNS], rows)


def of_faults(worst: Mapping[Fault, Finding]) -> str:
    rows = ([fault.effect, f"{fault.check}: {fault.case}", *cells(found)] for fault, found in worst.items())
    return table(["fault", "check", *COLUMNS], rows)


def with_table(text: str, part: str, new: str) -> str:
    """`text`, with a new table in place of the one under the comment that names `part`."""
    text, count = re.subn(rf"(<!-- {part} -->\n\n)(\|.*\n)+", lambda old: f"{old[1]}{new}\n", text)
    if count != 1:
        raise LookupError(f"{PAGE.name} needs one table under <!-- {part} -->.")
    return text


def record(part: str, new: str) -> None:
    PAGE.write_text(with_table(PAGE.read_text("utf-8"), part, new), "utf-8", newline="\n")
