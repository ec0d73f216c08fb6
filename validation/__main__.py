"""Run the calibration checks, and write their tables to docs/validation.md."""

import argparse
import itertools
import multiprocessing
import os
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

from validation import faults, page
from validation.checks import CHECKS, timed_case
from validation.findings import Finding

PARTS = [*CHECKS, "faults"]

Outcome = tuple[str, str, bool]
"""A part, its table and whether it passed. The faults pass if a check fails for each."""


def workers(count: int | None) -> Executor:
    return ProcessPoolExecutor(count, mp_context=multiprocessing.get_context("spawn"))


def run_checks(names: list[str], effort: float, jobs: int | None) -> Iterator[Outcome]:
    with workers(jobs) as pool:
        runs = {
            name: {case: pool.submit(timed_case, name, case, effort) for case in CHECKS[name]}
            for name in names
        }
        for name, cases in runs.items():
            found = {case: run.result()[0] for case, run in cases.items()}
            seconds = sum(run.result()[1] for run in cases.values())
            print(f"{name}: {seconds:.0f} CPU seconds")
            yield name, page.of_check(found), all(item.passes for items in found.values() for item in items)


def run_planted(package: Path, fault: faults.Fault, effort: float) -> list[Finding]:
    # A spawned process is given this one's path and environment.
    with (
        patch.object(sys, "path", [str(package), *sys.path]),
        patch.dict(os.environ, {faults.SWITCH: fault.name}),
        workers(1) as pool,
    ):
        findings, seconds = pool.submit(timed_case, fault.check, fault.case, effort / 2).result()
    print(f"{fault.name} fault: {seconds:.0f} CPU seconds", flush=True)
    return findings


def run_faults(folder: Path, effort: float) -> Iterator[Outcome]:
    package = faults.build(folder.resolve())
    worst = {
        fault: max(run_planted(package, fault, effort), key=lambda finding: abs(finding.z))
        for fault in faults.FAULTS
    }
    yield "faults", page.of_faults(worst), not any(finding.passes for finding in worst.values())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default, all")
    parser.add_argument("--effort", type=float, default=1, help="scales the replicates; only 1 is recorded")
    parser.add_argument("--jobs", type=int, help="processes; by default, one for each core")
    parser.add_argument(
        "--folder", type=Path, default=faults.ROOT / "target/planted", help="for the faulty build"
    )
    options = parser.parse_args()
    parts = options.parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part called {unknown.pop()}")

    outcomes = run_checks([part for part in parts if part in CHECKS], options.effort, options.jobs)
    if "faults" in parts:
        outcomes = itertools.chain(outcomes, run_faults(options.folder, options.effort))
    failed = []
    for part, table, passed in outcomes:
        print(table, end="\n\n", flush=True)
        if options.effort == 1:
            page.record(part, table)
        if not passed:
            failed.append(part)
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}.")
    print("All passed.")


if __name__ == "__main__":
    main()
