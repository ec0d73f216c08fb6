"""Reading and writing the elements of model values, also where the index is itself a model value."""

from __future__ import annotations

from typing import Any

import numpy as np

from pomprs.language import advice
from pomprs.language.context import refusal
from pomprs.language.program import Site
from pomprs.language.traced import Traced, common_shape, emit, graph_in, lift, require


class Table(np.ndarray[Any, Any]):
    """A constant array that a model value can index."""

    def __getitem__(self, key: Any) -> Any:
        graph = graph_in(key)
        return super().__getitem__(key) if graph is None else lift(graph, self)[key]

    def take(self, indices: Any, *args: Any, **kwargs: Any) -> Any:
        graph = graph_in(indices)
        if graph is None:
            return super().take(indices, *args, **kwargs)
        return lift(graph, self).take(indices, *args, **kwargs)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        # A subclass's sum would otherwise be an array of no dimensions.
        return array[()] if return_scalar else array.view(Table)


def checked_index(index: Traced, length: int, from_end: bool = True) -> Traced:
    """An index from 0 up. A run stops at one that is fractional or out of range."""
    position = emit("select", index < 0, index + length, index) if from_end else index
    check = Site(
        message=f"An index into {length} elements must be a whole number from 0 to {length - 1}, but is %r.",
        advice="Round it with np.floor, and keep it in range with np.clip.",
    )
    return require(emit("is_count", position) & (position < length), position, [index], check)


def _axes_used(item: object) -> int:
    if item is None or item is Ellipsis:
        return 0
    return 1 if isinstance(item, slice | Traced) or np.asarray(item).dtype != bool else np.ndim(item)  # type: ignore[arg-type]


def _constant_item(array: Traced, key: Any) -> Traced:
    try:
        return array.rearranged(array.ids[key])
    except IndexError as error:
        raise IndexError(f"{error} (the shape is {array.shape}, and indices start at 0)") from None


def get_item(array: Traced, key: Any) -> Traced:
    if graph_in(key) is None:
        return _constant_item(array, key)
    items: list[Any] = [
        item if graph_in(item) is None else lift(array.graph, item)
        for item in (key if isinstance(key, tuple) else (key,))
    ]
    if any(isinstance(item, Traced) and item.truth for item in items):
        raise refusal(
            "A comparison of model values picks elements, but how many it picks would differ by particle.",
            "Keep the shape with np.where, as in np.where(x > 0, x, 0).sum().",
        )
    place, index = next((k, item) for k, item in enumerate(items) if isinstance(item, Traced))
    zeros = [np.zeros(item.shape, np.intp) if isinstance(item, Traced) else item for item in items]
    _constant_item(array, tuple(zeros))
    if any(item is Ellipsis for item in items[:place]):
        axis = array.ndim - sum(map(_axes_used, items[place:]))
    else:
        axis = sum(map(_axes_used, items[:place]))

    def replaced(key_items: list[Any], item: object) -> tuple[Any, ...]:
        return (*key_items[:place], item, *key_items[place + 1 :])

    length = array.shape[axis]
    options = [get_item(array, replaced(items, np.full(index.shape, k))) for k in range(length)]
    # NumPy's own indexing finds which element of the index each element of the result uses.
    positions = checked_index(index, length).ids.reshape(-1, *[1] * (array.ndim - axis - 1))
    spread = np.broadcast_to(positions, (*array.shape[:axis], index.size, *array.shape[axis + 1 :]))
    used = spread[replaced(zeros, np.arange(index.size).reshape(index.shape))]
    return array.rearranged(emit("pick", Traced(array.graph, used), *options).ids)


def set_item(array: Traced, key: Any, value: object) -> None:
    new = lift(array.graph, value).astype(array.dtype)
    if graph_in(key) is None:
        target_shape = _constant_item(array, key).shape
        if np.prod(common_shape(target_shape, new.shape)) != np.prod(target_shape):
            raise refusal(
                f"A value of shape {new.shape} is stored in a place of shape {target_shape}.",
                "Check the index, and the length of the value.",
            )
        array.ids[key] = new.ids
        return
    if not isinstance(key, Traced) or (key.ndim and not key.truth):
        raise advice.unsupported("Assigning through several indices")
    mask = key if key.truth else checked_index(key, len(array)) == np.arange(len(array))
    if new.ndim > array.ndim - mask.ndim or mask.shape != array.shape[: mask.ndim]:
        raise refusal(
            f"A value of shape {new.shape} is stored through a mask of shape {mask.shape} in an array of "
            f"shape {array.shape}.",
            "Write x = np.where(mask, value, x).",
        )
    mask = mask.reshape(mask.shape + (1,) * (array.ndim - mask.ndim))
    array.ids[...] = emit("select", mask, new, array).ids


def take(a: Traced, indices: Any, axis: int | None = None, mode: str = "raise") -> Traced:
    if axis is None:
        a, axis = a.reshape(-1), 0
    if mode != "raise":
        length = a.shape[axis]
        indices = np.mod(indices, length) if mode == "wrap" else np.clip(indices, 0, length - 1)
    return a[(slice(None),) * range(a.ndim)[axis] + (indices,)]


def choose(a: Traced, choices: Any, mode: str = "raise") -> Traced:
    if mode != "raise":
        a = a % len(choices) if mode == "wrap" else a.clip(0, len(choices) - 1)
    return emit("pick", checked_index(a, len(choices), from_end=False), *choices)


def searchsorted(a: Traced, v: Any, side: str = "left") -> Traced:
    """A binary search, in which each level picks among the entries that it could have reached."""
    v, count = lift(a.graph, v), len(a)
    position = lift(a.graph, np.zeros(v.shape))
    for level in reversed(range(count.bit_length())):
        reachable = range((1 << level) - 1, (1 << count.bit_length()) - 1, 2 << level)
        entry = emit("pick", position, *(a[k] if k < count else np.nan for k in reachable))
        position = 2 * position + ((entry < v) if side == "left" else (entry <= v))
    return emit("select", emit("isnan", v), count, position)


def interp(x: Traced, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Traced:
    if graph_in(xp) is None and period is not None:
        order = np.argsort(np.mod(xp, period))
        wrapped = np.mod(xp, period)[order]
        xp = np.concatenate([wrapped[-1:] - period, wrapped, wrapped[:1] + period])
        x, fp = x % period, lift(x.graph, fp)[np.concatenate([order[-1:], order, order[:1]])]
    elif period is not None:
        raise advice.unsupported("np.interp with a period and points that move")
    if graph_in(xp) is None and not np.all(np.diff(xp) >= 0):
        raise refusal("np.interp is given points that do not increase.", "Sort the table by xp.")
    xp, fp = lift(x.graph, xp), lift(x.graph, fp)
    if xp.ndim != 1 or xp.shape != fp.shape or not xp.size:
        raise refusal(
            f"np.interp is given tables of shapes {xp.shape} and {fp.shape}.", "Give two equal vectors."
        )
    inside = fp[-1]
    if len(xp) > 1:
        cell = searchsorted(xp[1:-1], x, side="right")
        slopes = (fp[1:] - fp[:-1]) / (xp[1:] - xp[:-1])
        start, height, slope = (emit("pick", cell, *table) for table in (xp[:-1], fp[:-1], slopes))
        inside = emit("select", x == xp[-1], inside, slope * (x - start) + height)
    inside = emit("select", x > xp[-1], fp[-1] if right is None else right, inside)
    return emit("select", x < xp[0], fp[0] if left is None else left, inside)
