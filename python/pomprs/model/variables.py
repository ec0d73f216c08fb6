"""A model's variables, and the names of their elements."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pomprs.errors import ModelError, unknown_name
from pomprs.memory import require_memory

Shape = tuple[int, ...]
# For each variable, the labels along each axis. The key "" has labels for every axis of their length.
Labels = Mapping[str, tuple[tuple[str, ...], ...]]

# About what one element costs in a model's tables and programs.
_BYTES_PER_ELEMENT = 2000.0

_ELEMENT = re.compile(r"([^\[\]]+)\[(.+)\]")


@dataclass(frozen=True)
class Variable:
    name: str
    shape: Shape
    elements: tuple[str, ...]
    """In row-major order: ``S[0]``, ``S[child]``, ``C[0,1]``, or the name itself for a scalar."""

    @property
    def numbered(self) -> tuple[str, ...]:
        """The elements' names without labels."""
        return make_variable(self.name, self.shape, {}).elements

    def renamed(self, name: str) -> Variable:
        return Variable(name, self.shape, tuple(name + item[len(self.name) :] for item in self.elements))


Variables = Mapping[str, Variable]


def require_room_for(what: str, shape: Shape) -> None:
    require_memory(_BYTES_PER_ELEMENT * math.prod(shape), f"{what}, of shape {shape},", "Make it smaller.")


def make_variable(name: str, shape: Shape, labels: Labels) -> Variable:
    if not shape:
        return Variable(name, (), (name,))
    if not math.prod(shape):
        raise ModelError(f"'{name}' has the shape {shape}, and so no elements. Leave it out.")
    require_room_for(f"'{name}'", shape)
    own = labels.get(name)
    if own is not None and len(own) == 1 and len(set(shape)) == 1:
        own = own * len(shape)
    if own is not None and tuple(map(len, own)) != shape:
        raise ModelError(
            f"'{name}' has the shape {shape}, but its labels have the shape {tuple(map(len, own))}. "
            "Give one label for each element, and one list for each axis."
        )
    common = {len(axis): axis for axis in labels.get("", ())}
    axes = own or [common.get(length, map(str, range(length))) for length in shape]
    return Variable(name, shape, tuple(f"{name}[{','.join(index)}]" for index in itertools.product(*axes)))


def read_labels(labels: Any) -> dict[str, tuple[tuple[str, ...], ...]]:
    """Labels as users give them: a list for every axis of its length, or a dict of lists by variable."""

    def axes(name: str, given: Any) -> tuple[tuple[str, ...], ...]:
        if isinstance(given, str) or not np.iterable(given):
            raise TypeError(f"labels must be a list, or a dict of lists by variable, but has {given!r}.")
        items = list(given)
        nested = items and all(np.iterable(item) and not isinstance(item, str) for item in items)
        result = tuple(tuple(map(str, axis)) for axis in (items if nested else [items]))
        if any(len(set(axis)) < len(axis) for axis in result):
            raise ModelError(f"The labels {f'of {name!r} ' if name else ''}repeat. Make each one different.")
        return result

    by_name = {} if labels is None else labels if isinstance(labels, Mapping) else {"": labels}
    return {plain_name(str(name)): axes(name, given) for name, given in by_name.items()}


def plain_name(name: str) -> str:
    """pomp's dots and hyphens become underscores, so that a function can take the name."""
    stem, bracket, rest = name.partition("[")
    return re.sub(r"[.\-]", "_", stem) + bracket + rest


def element_names(variables: Variables) -> list[str]:
    return [element for variable in variables.values() for element in variable.elements]


def find(variables: Variables, name: str) -> Variable | None:
    """A whole variable, or one element (by label or by number) as a scalar variable."""
    name = name if name in variables else plain_name(name)
    if name in variables:
        return variables[name]
    match = _ELEMENT.fullmatch(name)
    whole = variables.get(match[1]) if match else None
    if whole is not None:
        for spelling, names in itertools.product((name, name.replace(" ", "")), (whole.elements, None)):
            names = names or whole.numbered
            if spelling in names:
                element = whole.elements[names.index(spelling)]
                return Variable(element, (), (element,))
    return None


def resolve(variables: Variables, name: object, kind: str, where: str) -> Variable:
    found = find(variables, name) if isinstance(name, str) else None
    if found is None:
        known = element_names(variables) if "[" in str(name) else variables
        raise unknown_name(kind, name, known, where)
    return found


def resolve_elements(variables: Variables, names: Iterable[object], kind: str, where: str) -> list[str]:
    """The elements that `names` cover, each at most once."""
    elements = [item for name in names for item in resolve(variables, name, kind, where).elements]
    if len(set(elements)) < len(elements):
        repeated = next(item for item in elements if elements.count(item) > 1)
        raise ModelError(f"{where} names '{repeated}' twice. Name it once.")
    return elements


def group_elements(names: Sequence[str], labels: Labels) -> dict[str, tuple[Variable, list[str]]]:
    """Gather names such as ``S[0]`` and ``S[1]`` into variables, each with its elements' given names."""
    members: dict[str, list[str]] = {}
    for name in names:
        match = _ELEMENT.fullmatch(name)
        members.setdefault(plain_name(match[1] if match else name), []).append(name)
    groups: dict[str, tuple[Variable, list[str]]] = {}
    for stem, given in members.items():
        by_plain = {plain_name(name): name for name in given}
        if len(by_plain) < len(given):
            raise ModelError(f"'{given[0]}' and '{given[1]}' both become '{stem}'. Rename one of them.")
        indices = [name[len(stem) + 1 : -1].split(",") for name in by_plain if name != stem]
        shape = tuple(len(set(axis)) for axis in zip(*indices, strict=False))
        try:
            variable = make_variable(stem, shape, labels)
        except ModelError:
            variable = make_variable(stem, shape, {})
        spelling = next((s for s in (variable.elements, variable.numbered) if set(s) == set(by_plain)), None)
        if spelling is None:
            groups |= {name: (Variable(name, (), (name,)), [by_plain[name]]) for name in by_plain}
        else:
            groups[stem] = (variable, [by_plain[name] for name in spelling])
    return groups


def split_values(variables: Variables, values: np.ndarray[Any, Any]) -> dict[str, Any]:
    """A flat vector as a dict of floats and arrays."""
    result, start = {}, 0
    for name, variable in variables.items():
        part = values[start : start + len(variable.elements)]
        result[name] = part.reshape(variable.shape).copy() if variable.shape else float(part[0])
        start += len(part)
    return result
