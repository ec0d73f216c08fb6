"""The library's own frozen dataclasses and named tuples, and `Pomp`, to and from their names in `schema`.

Nothing that an archive names is imported.
"""

from __future__ import annotations

import dataclasses
import functools
import importlib
import pkgutil
from collections.abc import Mapping
from typing import Any

from pomprs.algorithms.result import Result
from pomprs.workflow.archive import schema

_PACKAGES = ("pomprs.language", "pomprs.model", "pomprs.algorithms", "pomprs.workflow")


class UnknownRecord(Exception):
    """A file holds something that only a later version can have written."""


def is_record(kind: type) -> bool:
    if not kind.__module__.startswith(_PACKAGES):
        return False
    if issubclass(kind, tuple):
        return hasattr(kind, "_fields")
    frozen = dataclasses.is_dataclass(kind) and kind.__dataclass_params__.frozen  # type: ignore[attr-defined]
    return frozen or is_model(kind)


def is_model(kind: type) -> bool:
    return kind.__module__.startswith(_PACKAGES) and hasattr(kind, "_from_record")


def tag_of(kind: type) -> str | None:
    """None for one of our classes that an archive cannot hold."""
    return next((tag for tag, name in schema.CLASSES.items() if name == kind.__name__), None)


@functools.cache
def library_classes() -> dict[str, list[Any]]:
    """By name. They are looked for, so that a class can move to another module."""
    found: dict[str, list[Any]] = {}
    for package in map(importlib.import_module, _PACKAGES):
        for _, name, _ in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            members = vars(importlib.import_module(name)).values()
            for kind in dict.fromkeys(item for item in members if isinstance(item, type)):
                if kind.__module__ == name and is_record(kind):
                    found.setdefault(kind.__name__, []).append(kind)
    return found


def stored_fields(tag: str, kind: Any) -> dict[str, str]:
    """By its name in archives, each field's name in the class."""
    names = kind._fields if issubclass(kind, tuple) else [field.name for field in dataclasses.fields(kind)]
    stored = {now: then for then, now in schema.FIELDS.get(tag, {}).items()}
    return {stored.get(name, name.lstrip("_")): name for name in names}


def defaults(kind: Any) -> dict[str, Any]:
    if issubclass(kind, tuple):
        return dict(kind._field_defaults)
    fields = dataclasses.fields(kind)
    given = {field.name: field.default for field in fields if field.default is not dataclasses.MISSING}
    return given | {
        field.name: field.default_factory() for field in fields if callable(field.default_factory)
    }


def build(tag: str, stored: Mapping[str, Any]) -> object:
    """Fill an empty instance. A field that was added since the file was written takes its default."""
    if tag not in schema.CLASSES:
        raise UnknownRecord(f"a '{tag}'")
    kind = library_classes()[schema.CLASSES[tag]][0]
    if is_model(kind):
        return kind._from_record(stored["definition"])
    names, renamed = stored_fields(tag, kind), schema.FIELDS.get(tag, {})
    if unknown := stored.keys() - names.keys() - renamed.keys():
        raise UnknownRecord(f"a '{tag}' with the field '{min(unknown)}'")
    values = defaults(kind) | {name: stored[field] for field, name in names.items() if field in stored}
    if lacking := [field for field, name in names.items() if name not in values]:
        raise ValueError(f"a '{tag}' lacks its '{lacking[0]}'")
    if issubclass(kind, tuple):
        return kind(**values)
    record = object.__new__(kind)
    if isinstance(record, Result):
        record.__setstate__(values)
    else:
        for name, value in values.items():
            object.__setattr__(record, name, value)
    return record
