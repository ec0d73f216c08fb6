"""An archive holds no code, so it describes each Python function, and matches those passed back in."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pomprs.errors import ModelError, quoted, suggest, warn
from pomprs.workflow.archive.fingerprint import fingerprint
from pomprs.workflow.archive.tree import Encoder, Function

# Compiled code, and so its hash, differs between minor versions of Python.
_PYTHON = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"


def described(functions: Mapping[str, Function]) -> dict[str, dict[str, str]]:
    return {name: dict(python=_PYTHON, sha256=fingerprint(function)) for name, function in functions.items()}


class _FunctionFinder(Encoder):
    def other(self, value: object, where: str) -> None:
        return None


def _functions_in(value: object) -> dict[str, Function]:
    finder = _FunctionFinder()
    try:
        finder.encode(value, "callbacks")
    except RecursionError:
        raise TypeError("callbacks contains itself. Give a list of functions, or a dict by name.") from None
    return finder.functions


class Offer:
    """The functions passed back in. Those in a dict are assigned by name; the rest are recognised."""

    def __init__(self, callbacks: object = None, also_in: object = None) -> None:
        named = callbacks if isinstance(callbacks, Mapping) else {}
        self._assigned: dict[str, Function] = {}
        self._loose = _functions_in([None if named else callbacks, also_in])
        for name, callback in named.items():
            found = list(_functions_in(callback).values())
            if len(found) != 1:
                raise TypeError(f"callbacks[{name!r}] must be one function, but is {callback!r:.80}.")
            self._assigned[name] = found[0]

    def matched(self, wanted: Mapping[str, Any], path: Path) -> dict[str, Function]:
        """A function for each that a file describes. Its code says which it is or, failing that, its name."""
        if not wanted:
            return {}
        hashes, known = {name: fingerprint(function) for name, function in self._loose.items()}, {}
        for name, item in wanted.items():
            if alike := [other for other in hashes if hashes[other] == item["sha256"]]:
                known[name] = self._loose[name if name in alike else alike[0]]
        unclaimed = {name: item for name, item in self._loose.items() if item not in known.values()}
        found = unclaimed | known | self._assigned
        if missing := [name for name in wanted if name not in found]:
            example = ", ".join(f"{name!r}: ..." for name in missing)
            spare = [name for name in found if name not in wanted]
            given = f" You gave {quoted(spare)}.{suggest(spare[0], missing)}" if spare else ""
            raise ModelError(
                f"'{path}' needs Python callbacks, and an archive holds no code. Pass them back in "
                f"with callbacks={{{example}}}.{given}"
            )
        if changed := [
            name
            for name, item in wanted.items()
            if item["python"] == _PYTHON and item["sha256"] != fingerprint(found[name])
        ]:
            warn(
                f"What was given for {quoted(changed)} differs from what was saved in '{path}', in its code "
                "or in a constant that it reads. New runs will use the function given, and saved results "
                "came from the other. If you did not mean to change it, pass the original."
            )
        return found
