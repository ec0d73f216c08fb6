"""Every check, by name. A check has cases, and a case turns an effort (1 is the full one) into findings."""

import time
import warnings

import pomprs as pp
from validation import coverage, likelihood, posterior, streams
from validation.findings import Finding

CHECKS = {
    "likelihood": likelihood.CASES,
    "posterior": posterior.CASES,
    "coverage": coverage.CASES,
    "streams": streams.CASES,
}


def run_case(check: str, case: str, effort: float) -> list[Finding]:
    # A replicate counts whether or not it warns: leaving out the bad ones would flatter the method.
    with warnings.catch_warnings(action="ignore", category=pp.PompWarning):
        return CHECKS[check][case](effort)


def timed_case(check: str, case: str, effort: float) -> tuple[list[Finding], float]:
    start = time.process_time()
    return run_case(check, case, effort), time.process_time() - start
