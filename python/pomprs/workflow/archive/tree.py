"""Values to and from a JSON tree, in which arrays, frames and functions are names."""

from __future__ import annotations

import datetime
import math
import pathlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import polars as pl

from pomprs.algorithms.result import FrozenDict
from pomprs.workflow.archive import records

Bulk = np.ndarray[Any, Any] | pl.DataFrame
Function = Callable[..., Any]

_MOST_BITS = 2048
_COLLECTIONS = {"tuple": tuple, "set": set, "frozenset": frozenset}
# A datetime is also a date, so it comes first.
_MOMENTS: dict[str, Any] = {"datetime": datetime.datetime, "date": datetime.date, "time": datetime.time}


def function_name(function: object) -> str:
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


class Encoder:
    """Makes trees, and collects in `members` and `functions` what they refer to."""

    def __init__(self) -> None:
        self.members: dict[str, Bulk] = {}
        self.functions: dict[str, Function] = {}
        self._member_names: dict[int, str] = {}

    def encode(self, value: Any, where: str) -> Any:
        """The tree of `value`. `where` is how an error refers to it."""
        kind = type(value)
        if kind is int and value.bit_length() > _MOST_BITS:
            raise TypeError(f"{where} is a whole number of over {_MOST_BITS:,} bits. Keep it as text.")
        if value is None or kind in (bool, int, str):
            return value
        if isinstance(value, float):
            return self.number(float(value))
        if records.is_record(kind):
            tag = records.tag_of(kind)
            return self.record(tag, value, where) if tag else self.other(value, where)
        if isinstance(value, list):
            return [self.encode(item, f"{where}[{index}]") for index, item in enumerate(value)]
        if isinstance(value, Mapping):
            return self.mapping(value, where)
        for name, collection in _COLLECTIONS.items():
            if isinstance(value, collection):
                return self.collection(name, self.encode(list(value), where))
        return self._leaf(value, where)

    def _leaf(self, value: Any, where: str) -> Any:
        if isinstance(value, np.generic):
            if value.dtype.kind in "biufU" and value.dtype.char != "g":
                return self.encode(value.item(), where)
            return {"type": "scalar", "array": self._leaf(np.asarray(value), where)}
        if isinstance(value, np.ndarray | pl.DataFrame):
            _refuse_objects(value, where)
            return self.bulk(value)
        if isinstance(value, pl.Series):
            return {"type": "series", "frame": self._leaf(value.to_frame(), where)}
        if isinstance(value, pl.DataType) or (isinstance(value, type) and issubclass(value, pl.DataType)):
            return {"type": "dtype", "frame": self._leaf(pl.DataFrame(schema={"empty": value}), where)}
        for tag, moment in _MOMENTS.items():
            if isinstance(value, moment):
                zone = getattr(getattr(value, "tzinfo", None), "key", None)
                return {"type": tag, "value": value.isoformat()} | ({"zone": zone} if zone else {})
        if isinstance(value, datetime.timedelta):
            return {"type": "timedelta", "items": [value.days, value.seconds, value.microseconds]}
        if isinstance(value, range):
            return {"type": "range", "items": [value.start, value.stop, value.step]}
        if isinstance(value, complex):
            return {"type": "complex", "items": [self.number(value.real), self.number(value.imag)]}
        if isinstance(value, bytes):
            return {"type": "bytes", "value": value.hex()}
        if isinstance(value, pathlib.PurePath):
            return {"type": "path", "value": value.as_posix()}
        if callable(value):
            return self.function(value)
        return self.other(value, where)

    def number(self, value: float) -> Any:
        return value if math.isfinite(value) else {"type": "float", "value": repr(value)}

    def record(self, tag: str, value: Any, where: str) -> Any:
        if records.is_model(type(value)):
            fields = {"definition": self.encode(value._record(), where)}
        else:
            fields = {
                stored: self.encode(getattr(value, name), f"{where}.{name}")
                for stored, name in records.stored_fields(tag, type(value)).items()
            }
        return {"type": "record", "class": tag, "fields": fields}

    def mapping(self, value: Mapping[Any, Any], where: str) -> Any:
        items = [[self.encode(key, where), self.encode(value[key], f"{where}[{key!r}]")] for key in value]
        frozen = isinstance(value, FrozenDict) or not isinstance(value, dict)
        return {"type": "frozendict" if frozen else "dict", "items": items}

    def collection(self, tag: str, items: list[Any]) -> Any:
        return {"type": tag, "items": items if tag == "tuple" else sorted(items, key=repr)}

    def bulk(self, value: Bulk) -> Any:
        tag, ending = ("frame", "parquet") if isinstance(value, pl.DataFrame) else ("array", "npy")
        name = self._member_names.setdefault(id(value), f"{tag}s/{len(self.members)}.{ending}")
        self.members[name] = value
        return {"type": tag, "member": name}

    def function(self, value: Function) -> Any:
        name, count = function_name(value), 1
        while self.functions.setdefault(name, value) != value:
            count += 1
            name = f"{function_name(value)}_{count}"
        return {"type": "callback", "name": name}

    def other(self, value: object, where: str) -> Any:
        raise TypeError(
            f"{where} is of type {type(value).__name__}, which an archive cannot hold. Use models, results, "
            "polars frames, NumPy arrays, numbers, text and dates, or lists and dicts of these."
        )


def _refuse_objects(value: Bulk, where: str) -> None:
    if pl.Object in value.dtypes if isinstance(value, pl.DataFrame) else value.dtype.hasobject:
        raise TypeError(
            f"{where} holds Python objects, which an archive cannot. Convert them to numbers or text."
        )
    if isinstance(value, np.ma.MaskedArray):
        raise TypeError(f"{where} is a masked array, whose mask would be lost. Use its .filled(np.nan).")


def decode(tree: Any, member: Callable[[str], Any], functions: Mapping[str, Function]) -> Any:
    """The value of a tree. `member` reads an array or a frame by name."""

    def items_of(node: Mapping[str, Any]) -> list[Any]:
        # Only a list is as long as it looks.
        if not isinstance(node["items"], list):
            raise ValueError(f"the items of a {node['type']} are not a list")
        return [value_of(item) for item in node["items"]]

    def value_of(node: Any) -> Any:
        if isinstance(node, list):
            return [value_of(item) for item in node]
        if not isinstance(node, dict):
            return node
        match tag := node["type"]:
            case "tuple" | "set" | "frozenset":
                return _COLLECTIONS[tag](items_of(node))
            case "float":
                return float(node["value"])
            case "dict" | "frozendict":
                return (dict if tag == "dict" else FrozenDict)((key, item) for key, item in items_of(node))
            case "record":
                fields = {name: value_of(field) for name, field in node["fields"].items()}
                return records.build(node["class"], fields)
            case "array" | "frame":
                return member(node["member"])
            case "scalar":
                return value_of(node["array"])[()]
            case "series":
                return value_of(node["frame"]).to_series()
            case "dtype":
                return value_of(node["frame"]).dtypes[0]
            case "datetime" | "date" | "time":
                return _moment(node)
            case "timedelta":
                return datetime.timedelta(*node["items"])
            case "range":
                return range(*node["items"])
            case "complex":
                return complex(*items_of(node))
            case "bytes":
                return bytes.fromhex(node["value"])
            case "path":
                return pathlib.Path(node["value"])
            case "callback":
                return functions[node["name"]]
        raise records.UnknownRecord(f"a value of the type '{tag}'")

    return value_of(tree)


def _moment(node: Mapping[str, str]) -> Any:
    moment = _MOMENTS[node["type"]].fromisoformat(node["value"])
    if "zone" not in node:
        return moment
    from zoneinfo import ZoneInfo

    zone = ZoneInfo(node["zone"])
    return moment.astimezone(zone) if node["type"] == "datetime" else moment.replace(tzinfo=zone)
