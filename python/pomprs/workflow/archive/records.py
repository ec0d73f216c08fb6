"""The classes that an archive may hold: the library's own frozen dataclasses and named tuples, and `Pomp`.

An archive names a class by its bare name, never by a module, and nothing that it names is imported.
"""

from __future__ import annotations

import dataclasses
import functools
import importlib
import pkgutil
from collections.abc import Mapping
from typing import Any

from pomprs.algorithms.result import Result

_PACKAGES = ("pomprs.language", "pomprs.model", "pomprs.algorithms", "pomprs.workflow")


def is_model(kind: type) -> bool:
    return kind.__module__.startswith(_PACKAGES) and hasattr(kind, "_from_record")


def is_record(kind: type) -> bool:
    if not kind.__module__.startswith(_PACKAGES):
        return False
    if issubclass(kind, tuple):
        return hasattr(kind, "_fields")
    return dataclasses.is_dataclass(kind) and kind.__dataclass_params__.frozen  # type: ignore[attr-defined]


def field_names(kind: Any) -> list[str]:
    if issubclass(kind, tuple):
        return list(kind._fields)
    return [field.name for field in dataclasses.fields(kind)]


@functools.cache
def known_classes() -> dict[str, list[Any]]:
    """The allow-list. Two classes may share a name if their fields differ."""
    found: dict[str, list[Any]] = {}
    for package in map(importlib.import_module, _PACKAGES):
        for _, name, _ in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            for kind in dict.fromkeys(
                item for item in vars(importlib.import_module(name)).values() if isinstance(item, type)
            ):
                if kind.__module__ == name and (is_record(kind) or is_model(kind)):
                    found.setdefault(kind.__name__, []).append(kind)
    return found


def _defaults(kind: Any) -> dict[str, Any]:
    if issubclass(kind, tuple):
        return dict(kind._field_defaults)
    fields = dataclasses.fields(kind)
    given = {field.name: field.default for field in fields if field.default is not dataclasses.MISSING}
    return given | {
        field.name: field.default_factory() for field in fields if callable(field.default_factory)
    }


def build_record(name: str, fields: Mapping[str, Any]) -> object:
    """Fill an empty instance. A field that was added since the file was written takes its default."""
    candidates = [kind for kind in known_classes().get(name, []) if is_record(kind)]
    for kind in sorted(candidates, key=lambda kind: len(field_names(kind))):
        values = _defaults(kind) | dict(fields)
        if values.keys() != set(field_names(kind)):
            continue
        if issubclass(kind, tuple):
            return kind(**values)
        record = object.__new__(kind)
        if isinstance(record, Result):
            record.__setstate__(values)
        else:
            for field, value in values.items():
                object.__setattr__(record, field, value)
        return record
    raise ValueError(f"this version of pomprs has no '{name}' with the fields {sorted(fields)}")


def build_model(name: str, record: object) -> object:
    for kind in known_classes().get(name, []):
        if is_model(kind):
            return kind._from_record(record)
    raise ValueError(f"this version of pomprs has no kind of model called '{name}'")
