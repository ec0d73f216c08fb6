"""The compiled readers of Parquet and Excel abort on some damaged files, so each gets its own process."""

from __future__ import annotations

import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar

from pomprs.errors import DataError

T = TypeVar("T")

_CHILD = """
import pickle, sys
answers, sys.stdout = sys.stdout.buffer, sys.stderr
sys.path[:] = pickle.load(sys.stdin.buffer)
from pomprs.errors import DataError
read, arguments = pickle.load(sys.stdin.buffer)
try:
    outcome = read(*arguments)
except DataError as error:
    outcome = error
pickle.dump(outcome, answers)
"""


def isolated(kind: str, read: Callable[..., T], *arguments: object) -> T:
    """`read(*arguments)`, where nothing that it does can end the user's session."""
    if not sys.executable or getattr(sys, "frozen", False):  # There is no Python to start.
        return read(*arguments)
    request = pickle.dumps(sys.path) + pickle.dumps((read, arguments))
    try:
        child = subprocess.run([sys.executable, "-P", "-c", _CHILD], input=request, capture_output=True)
    except OSError:
        return read(*arguments)
    if child.returncode:
        lines = child.stderr.decode(errors="replace").splitlines()
        reason = next((line for line in reversed(lines) if line[:1].isalpha() and line[:5] != "note:"), "")
        raise DataError(
            f"it is a damaged {kind}, or too large for memory ({reason[:100] or 'the reader stopped'}). "
            "Copy it again, or save the table as CSV."
        )
    outcome: T | DataError = pickle.loads(child.stdout)
    if isinstance(outcome, DataError):
        raise outcome
    return outcome
