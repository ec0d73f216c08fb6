"""Threads, progress and interruption: the conditions under which the core runs."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from pomprs.arguments import flag, whole_number

_MOST_THREADS = 1024
# A bar appears unasked only for work that has run this many seconds.
_PATIENCE = 1.0

_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


def thread_count(threads: int | None) -> int:
    """None means `POMPRS_THREADS` or, without that, all the cores that this process may use."""
    if type(threads) is int and 0 < threads <= _MOST_THREADS:
        return threads
    if threads is None:
        setting = os.environ.get("POMPRS_THREADS", "")
        if not setting.isdecimal() or int(setting) < 1:
            return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        threads = int(setting)
    return min(whole_number("threads", threads), _MOST_THREADS)


@contextmanager
def stopped_by(event: threading.Event) -> Iterator[None]:
    """Make runs in this thread, which Ctrl-C may not reach, raise `KeyboardInterrupt` once `event` is set."""
    token = _stop.set(event)
    try:
        yield
    finally:
        _stop.reset(token)


def check_stop() -> None:
    event = _stop.get()
    if event is not None and event.is_set():
        raise KeyboardInterrupt


class ProgressBar:
    """With `progress=None` it is shown only on long work, and only in a terminal or a notebook."""

    def __init__(self, label: str, total: float, progress: bool | None) -> None:
        if progress is not None:
            progress = flag("progress", progress)
        self._label, self._total, self._progress = label, total, progress
        self._done, self._start, self._bar = 0.0, time.monotonic(), None

    def update(self, done: float = 1) -> None:
        self._done += done
        if self._bar is not None:
            self._bar.update(min(done, self._total - self._bar.n))
        elif self._progress or (self._progress is None and time.monotonic() - self._start > _PATIENCE):
            self._bar, self._progress = self._open(), False

    def _open(self) -> Any:
        in_notebook = "ipykernel" in sys.modules
        if not (self._progress or in_notebook or (sys.stderr is not None and sys.stderr.isatty())):
            return None
        from tqdm import tqdm

        layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        file = sys.stdout if in_notebook else None
        done = min(self._done, self._total)
        return tqdm(
            desc=self._label,
            total=self._total,
            initial=done,
            leave=bool(self._progress),
            bar_format=layout,
            file=file,
        )

    def __enter__(self) -> ProgressBar:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()


def progress_bar(label: str, total: float, progress: bool | None) -> ProgressBar:
    return ProgressBar(label, total, progress)
