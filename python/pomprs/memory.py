"""Refusing a request that cannot fit in memory, before any of it is taken."""

from __future__ import annotations

import functools
import os
import sys
from contextlib import suppress
from pathlib import Path

from pomprs.errors import ModelError

# Requests for no more bytes than this need no check.
SURE_TO_FIT = 1e7


@functools.cache
def _machine_memory() -> tuple[float, str]:
    limits = []
    if sys.platform == "win32":
        import ctypes

        kilobytes = ctypes.c_ulonglong()
        if ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes)):
            limits.append(1024 * kilobytes.value)
    else:
        with suppress(ValueError, OSError):
            limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return (min(limits), "this machine's memory") if limits else (16e9, "a guess: set POMPRS_MEMORY_GB")


def _process_caps() -> list[tuple[float, str]]:
    """Those of `ulimit`, which clusters often set."""
    if sys.platform == "win32":
        return []
    import resource

    caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [(cap, "this process's ulimit") for cap in caps if cap != resource.RLIM_INFINITY]


def memory_limit() -> tuple[float, str]:
    """In bytes, and where it comes from."""
    with suppress(KeyError, ValueError):
        if (gigabytes := float(os.environ["POMPRS_MEMORY_GB"])) > 0:
            return gigabytes * 1e9, "POMPRS_MEMORY_GB"
    return min([_machine_memory(), *_process_caps()])


def require_memory(size: float, what: str, advice: str) -> None:
    """Refuse at once a request for `size` bytes that cannot fit."""
    if size <= SURE_TO_FIT:
        return
    limit, source = memory_limit()
    if size > limit:
        need = f"{size / 1e9:,.1f}" if size < 1e21 else f"{size / 1e9:.2g}"
        raise ModelError(
            f"{what} would need {need} GB, and the limit is {limit / 1e9:,.1f} GB ({source}). {advice}"
        )
