"""What lets one formula serve numbers, arrays and model values alike."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pomprs import _core
from pomprs.arguments import number_array
from pomprs.language.traced import Shape, Traced, common_shape, emit, graph_in, lift
from pomprs.memory import require_memory

# A number, an array or a `Traced`. NumPy's annotations cannot say that its functions pass the last through.
Value: TypeAlias = Any

# Added to nothing: `x / maximum(total, TINY)` makes 0 / 0 zero.
TINY = float(np.finfo(float).tiny)
# With the temporaries of a formula.
_BYTES_PER_NUMBER, _BYTES_PER_MODEL_VALUE = 32, 2_000


def as_value(name: str, given: object) -> Value:
    """A `Traced` if there is a model value in `given`, and otherwise an array of floats. None is NaN."""
    graph = graph_in(given)
    if graph is None:
        return number_array(name, given)
    try:
        return lift(graph, given).astype(float)
    except TypeError:
        raise TypeError(f"{name} must be a number or an array of numbers, but is {given!r:.80}.") from None


def require_room(elements: float, what: str, *, traced: bool) -> None:
    """Refuse at once to compute so many numbers, or model values, as cannot fit in memory."""
    each = _BYTES_PER_MODEL_VALUE if traced else _BYTES_PER_NUMBER
    require_memory(float(elements) * each, what, "Ask for fewer values.")


def as_components(name: str, given: object) -> Value:
    """As `as_value`, but a list of real arrays, one for each component, is stacked on the last axes."""
    if not isinstance(given, list | tuple) or not given or graph_in(given) is not None:
        return as_value(name, given)
    depth, first = 0, given
    while isinstance(first, list | tuple) and first:
        depth, first = depth + 1, first[0]
    items = [as_components(name, item) for item in given]
    shape = common_shape(*(item.shape for item in items))
    return np.stack([np.broadcast_to(item, shape) for item in items], axis=max(-depth, -len(shape) - 1))


def stacked(items: Sequence[Value], axis: int) -> Value:
    shape = common_shape(*map(np.shape, items))
    return np.stack([np.broadcast_to(item, shape) for item in items], axis=axis)


def components(vector: Value) -> list[Value]:
    return [vector[..., k] for k in range(vector.shape[-1])]


def plain(value: Value) -> Value:
    """An array of no dimensions as a float."""
    return float(value) if not isinstance(value, Traced) and np.ndim(value) == 0 else value


def compact(value: Value) -> Value:
    """An array without the repeats that broadcasting put in it, as in a callback's parameters."""
    if isinstance(value, Traced) or all(value.strides):
        return value
    return value[tuple(slice(None) if stride else slice(1) for stride in value.strides)]


def flattened(operands: Sequence[Value], shape: Shape) -> list[NDArray[np.float64]]:
    """Operands as the extension takes them: of length 1, or with an entry for each element of `shape`."""
    arrays = [np.asarray(operand, dtype=float) for operand in operands]
    return [np.ascontiguousarray(x if x.size == 1 else np.broadcast_to(x, shape)).reshape(-1) for x in arrays]


def special(function: str, *operands: Value) -> Value:
    """One of the engine's functions, by element."""
    if any(isinstance(operand, Traced) for operand in operands):
        return emit(function, *operands)
    shape = common_shape(*map(np.shape, operands))
    if not math.prod(shape):
        return np.empty(shape)
    return _core.apply(function, flattened(operands, shape)).reshape(shape)
