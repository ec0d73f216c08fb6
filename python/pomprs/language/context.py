"""The trace in progress: which line of the user's code is running, and what has gone wrong."""

from __future__ import annotations

import linecache
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache
from types import FrameType

from pomprs.errors import ModelError, in_library
from pomprs.language.program import Graph, Site

OTHERS_PACKAGES = frozenset({"numpy", "scipy", "polars", "pandas"})
_STANDARD_LIBRARY = (os.path.dirname(os.__file__), "<frozen ")


@dataclass
class Trace:
    graph: Graph
    root: FrameType | None = None
    """The frame that called the user's function, if one is running."""
    site: Site = Site()  # noqa: RUF009 (a Site is frozen)
    """The site to credit when no line of the user's is running."""
    failure: ModelError | None = None
    """The first refusal. It is kept here so that no `except` clause can hide it."""


active: ContextVar[Trace | None] = ContextVar("active", default=None)


@contextmanager
def activated(trace: Trace) -> Iterator[Trace]:
    token = active.set(trace)
    try:
        yield trace
    finally:
        active.reset(token)


def module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", ""))


def is_users(frame: FrameType) -> bool:
    package = module_of(frame).partition(".")[0]
    if package in sys.stdlib_module_names:  # The user's own file may be called code.py or profile.py.
        return not frame.f_code.co_filename.startswith(_STANDARD_LIBRARY)
    return not in_library(frame) and package not in OTHERS_PACKAGES


def running_frames() -> Iterator[FrameType]:
    """The frames of the traced call, innermost first; outside a trace, the whole stack."""
    trace = active.get()
    if trace is not None and trace.root is None:
        return
    root = trace.root if trace else None
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame is not root:
        yield frame
        frame = frame.f_back


def users_frame() -> FrameType | None:
    return next(filter(is_users, running_frames()), None)


@lru_cache(maxsize=1024)
def _site(filename: str, line: int, text: str) -> Site:
    return Site(where=f"line {line} of {os.path.basename(filename)}", text=text.strip())


def site_at(frame: FrameType, line: int | None = None) -> Site:
    filename, line = frame.f_code.co_filename, line or frame.f_lineno or frame.f_code.co_firstlineno
    return _site(filename, line, linecache.getline(filename, line, frame.f_globals))


def current_site() -> Site:
    """The user's own line that is running, or else the one given to `credited_to`."""
    frame, trace = users_frame(), active.get()
    if frame is not None:
        return site_at(frame)
    return trace.site if trace else Site()


@contextmanager
def credited_to(site: Site) -> Iterator[None]:
    """Credit to `site` what the library computes on the user's behalf."""
    trace = active.get()
    if trace is None or not site.where:
        yield
        return
    before, trace.site = trace.site, site
    try:
        yield
    finally:
        trace.site = before


def located(problem: str, advice: str, site: Site) -> str:
    """A message in three parts: what happened, where, and what to try."""
    place = f"At {site.where}" + (f":\n    {site.text}" if site.text else ".") if site.where else ""
    return "\n".join(part for part in (problem, place, advice) if part)


def refusal(
    problem: str, advice: str, site: Site | None = None, kind: type[ModelError] = ModelError
) -> ModelError:
    """An error to raise. The trace in progress fails with it even if it is caught."""
    error = kind(located(problem, advice, site or current_site()))
    trace = active.get()
    if trace is not None and trace.failure is None:
        trace.failure = error
    return error
