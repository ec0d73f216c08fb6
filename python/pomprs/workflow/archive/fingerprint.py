"""Hashes of what a value means, which are the same in every process."""

from __future__ import annotations

import datetime
import dis
import functools
import hashlib
import json
import pickle
import types
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from pomprs.language.program import Program, Site
from pomprs.workflow.archive import records
from pomprs.workflow.archive.tree import Bulk, Encoder, Function

# Lists, dicts and other objects are left out, since callbacks use them as logs and caches.
_CONSTANTS = (int, float, str, np.generic, np.ndarray, pl.DataFrame, datetime.date, types.FunctionType)


def fingerprint(value: object, where: str = "The input", *, code_only: bool = False) -> str:
    """Equal for equal content. Where code stands in its file does not count, nor 1 against 1.0.

    A function counts by its code and defaults and, unless `code_only`, by the constants and the
    functions of its own module that it reads.
    """
    try:
        tree = _Hasher(code_only).encode(value, where)
    except RecursionError:
        raise TypeError(f"{where} contains itself or is nested too deeply to be compared.") from None
    return _digest(json.dumps(tree).encode())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


class _Hasher(Encoder):
    def __init__(self, code_only: bool) -> None:
        super().__init__()
        self._code_only = code_only
        self._seen: list[object] = []

    def number(self, value: float) -> Any:
        return int(value) if value.is_integer() else repr(value)

    def record(self, tag: str, value: Any, where: str) -> Any:
        if isinstance(value, Site):
            return None
        if isinstance(value, Program):
            return [repr([node[:3] for node in value.nodes]), value.inputs, value.outputs]
        fields = super().record(tag, value, where)["fields"]
        if not records.is_model(type(value)):
            # So that a field which a later version adds, or moves, does not change the hash.
            defaults = records.defaults(type(value))
            for stored, name in records.stored_fields(tag, type(value)).items():
                if name in defaults and fields[stored] == self.encode(defaults[name], where):
                    del fields[stored]
        return [tag, sorted(fields.items())]

    def mapping(self, value: Mapping[Any, Any], where: str) -> Any:
        return {"dict": super().mapping(value, where)["items"]}

    def bulk(self, value: Bulk) -> Any:
        if isinstance(value, pl.DataFrame):
            return [[column.name, str(column.dtype), self._column(column)] for column in value]
        if value.dtype.kind == "f":
            value = np.where(np.isnan(value), np.nan, value)  # NaN has many bit patterns
        return [str(value.dtype), value.shape, _digest(value.tobytes())]

    def _column(self, column: pl.Series) -> Any:
        if column.dtype.is_float() or column.dtype == pl.Int64:
            return [self.bulk(column.fill_null(0).to_numpy()), self.bulk(column.is_null().to_numpy())]
        return _digest(
            repr((column.to_physical() if column.dtype.is_temporal() else column).to_list()).encode()
        )

    def function(self, value: Function) -> Any:
        if any(value is seen for seen in self._seen):
            return "seen"
        self._seen.append(value)
        try:
            return self._function(value)
        finally:
            self._seen.pop()

    def _function(self, value: Function) -> Any:
        if isinstance(value, functools.partial):
            return [self.function(value.func), self._plain([*value.args, *value.keywords.items()])]
        if isinstance(value, types.MethodType):
            return [self.function(value.__func__), self._plain([value.__self__])]
        if not isinstance(value, types.FunctionType):
            call = type(value).__call__
            if not isinstance(call, types.FunctionType):
                return getattr(value, "__qualname__", getattr(value, "__name__", type(value).__name__))
            state = getattr(value, "__dict__", {}).items()
            return [self.function(call), self._plain([item for item in state if _is_constant(item[1])])]
        defaults = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).items()]
        watched = [] if self._code_only else _constants_read(value)
        wrapped = [value.__wrapped__] if hasattr(value, "__wrapped__") else []
        return [_instructions(value.__code__), self._plain([*defaults, *watched, *wrapped])]

    def _plain(self, values: list[Any]) -> list[Any]:
        """What a function carries may be anything; a value that cannot be compared counts by its type."""
        trees = []
        for value in values:
            try:
                trees.append(self.encode(value, ""))
            except TypeError:
                trees.append(type(value).__name__)
        return trees

    def other(self, value: object, where: str) -> Any:
        if isinstance(value, np.random.SeedSequence):
            return value.generate_state(4).tolist()
        try:
            return _digest(pickle.dumps(value, protocol=4))
        except Exception:  # an object's own pickling may raise anything
            raise TypeError(f"{where} is of type {type(value).__name__}, which cannot be compared.") from None


def _is_constant(value: object) -> bool:
    return all(map(_is_constant, value)) if isinstance(value, tuple) else isinstance(value, _CONSTANTS)


def _instructions(code: types.CodeType) -> list[Any]:
    """Compiled code without its layout: no line numbers, padding or jump distances."""
    steps = [step for step in dis.get_instructions(code) if step.opname not in ("NOP", "EXTENDED_ARG")]
    listed: list[Any] = [code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]]
    for step in steps:
        operand = step.argval
        if step.opcode in dis.hasjrel:
            operand = sum(other.offset < operand for other in steps)
        elif step.opname == "KW_NAMES" and step.arg is not None:
            operand = code.co_consts[step.arg]
        if isinstance(operand, types.CodeType):
            listed.append(_instructions(operand))
        else:
            shown = sorted(map(repr, operand)) if isinstance(operand, frozenset) else repr(operand)
            listed.append([step.opname, shown])
    return listed


def _names(code: types.CodeType, operations: tuple[str, ...]) -> set[str]:
    names = {step.argval for step in dis.get_instructions(code) if step.opname in operations}
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return names.union(*(_names(nested, operations) for nested in inner))


def _constants_read(function: types.FunctionType) -> list[tuple[str, object]]:
    code, scope = function.__code__, function.__globals__
    values = {name: scope[name] for name in _names(code, ("LOAD_GLOBAL",)) if name in scope}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:  # not yet assigned
            continue
    assigned = _names(code, ("STORE_GLOBAL", "STORE_DEREF"))
    return [
        (name, value)
        for name, value in sorted(values.items())
        if name not in assigned
        and _is_constant(value)
        and (name in code.co_freevars or getattr(value, "__globals__", scope) is scope)
    ]
