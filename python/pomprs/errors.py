"""The library's errors and warnings, and the wording that they share."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class PompError(Exception):
    """The base of every error that pomprs raises."""


class ModelError(PompError, ValueError):
    """A model, or an option given with one, cannot be used as it stands."""


class DataError(PompError, ValueError):
    """A table or a file cannot be used as it stands."""


class NumericalError(PompError):
    """A run met an impossible draw, a NaN or an equation that cannot be solved."""


class PompWarning(UserWarning):
    """A result was returned, but needs a second look."""


def in_library(frame: FrameType) -> bool:
    """Whether a frame runs our own code. The example models count as users' code."""
    module = str(frame.f_globals.get("__name__", ""))
    return module.partition(".")[0] == "pomprs" and not module.startswith("pomprs.examples")


def warn(*messages: str) -> None:
    """Raise one warning for all the messages, if there are any, at the user's own line."""
    if not messages:
        return
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and in_library(frame):
        level, frame = level + 1, frame.f_back
    warnings.warn("\n".join(messages), PompWarning, stacklevel=level)


def quoted(names: Iterable[object], most: int = 24) -> str:
    """List names for a message."""
    shown = [f"'{name}'" for name in names]
    if len(shown) > most:
        return f"{', '.join(shown[:most])} and {len(shown) - most} more"
    return ", ".join(shown) or "none"


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence, led by a space, with the known name nearest to `name`; empty if none is near."""
    text = str(name)
    by_lower_case = {candidate.lower(): candidate for candidate in known if candidate != text}
    nearest = difflib.get_close_matches(text.lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""


def unknown_name(kind: str, name: object, known: Iterable[str], where: str) -> ModelError:
    """The error for a name that `where` uses, but that is no `kind`."""
    known = list(known)
    return ModelError(
        f"{where} names '{name}', which is not {kind}.{suggest(name, known)} Choose from: {quoted(known)}."
    )
