"""NumPy's array functions on model values. Each rule takes its function's arguments, the first one lifted."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pomprs.language import advice, indexing, linalg
from pomprs.language.context import refusal
from pomprs.language.elementwise import accumulate, merged_axes, reduce, where
from pomprs.language.program import Graph
from pomprs.language.traced import Traced, emit, graph_in, lift

Rule = Callable[..., Any]

# These only move elements about, so NumPy can do the same to node numbers.
_REARRANGING = frozenset(
    "reshape ravel transpose matrix_transpose swapaxes moveaxis rollaxis squeeze expand_dims flip fliplr "  # noqa: SIM905
    "flipud rot90 roll tile repeat resize broadcast_to diagonal delete copy real split array_split hsplit "
    "vsplit unstack sliding_window_view".split()
)
_REARRANGING_EACH = frozenset({"atleast_1d", "atleast_2d", "atleast_3d", "broadcast_arrays", "meshgrid"})
_JOINING = frozenset({"concatenate", "stack", "hstack", "vstack", "dstack", "column_stack"})
_FILLING_WITH_ZEROS = frozenset({"diag", "diagflat", "tril", "triu"})
# These reach us through `like=`.
_CREATING = frozenset({"zeros", "ones", "eye", "identity", "arange", "tri"})


def _joined(graph: Graph, function: Rule, arrays: Any, *args: Any, **kwargs: Any) -> Traced:
    parts = [lift(graph, array) for array in arrays]
    dtype = kwargs.pop("dtype", None)
    try:
        ids = function([part.ids for part in parts], *args, **kwargs)
    except ValueError as error:
        shapes = ", ".join(str(part.shape) for part in parts)
        raise refusal(
            f"np.{function.__name__} cannot join shapes {shapes}: {error}.",
            "np.stack needs equal shapes; np.hstack joins numbers and vectors end to end.",
        ) from None
    joined = Traced(graph, ids, all(part.truth for part in parts))
    return joined if dtype is None else joined.astype(dtype)


def _full_like(a: Traced, fill_value: Any, dtype: Any = None, shape: Any = None) -> Traced:
    fill = lift(a.graph, fill_value).astype(a.dtype if dtype is None else dtype)
    return fill.rearranged(np.full(a.shape if shape is None else shape, fill.ids))


def _filled_like(fill_value: float) -> Rule:
    return lambda a, dtype=None, shape=None: _full_like(a, fill_value, dtype, shape)


def _with_values(function: Rule, arr: Traced, values: Any, *before: Any, axis: Any) -> Traced:
    values = lift(arr.graph, values)
    return Traced(arr.graph, function(arr.ids, *before, values.ids, axis), arr.truth and values.truth)


def _pad(array: Traced, pad_width: Any, mode: Any = "constant", constant_values: Any = 0) -> Traced:
    if mode == "constant":
        fill = lift(array.graph, constant_values).astype(array.dtype)
        return array.rearranged(np.pad(array.ids, pad_width, constant_values=fill.ids))
    if mode not in ("edge", "wrap", "reflect", "symmetric"):
        raise advice.unsupported(f"np.pad with mode={mode!r}")
    return array.rearranged(np.pad(array.ids, pad_width, mode))


def _fill_diagonal(a: Traced, val: Any) -> None:
    np.fill_diagonal(a.ids, lift(a.graph, val).astype(a.dtype).ids)


def _total(name: str) -> Rule:
    def rule(
        a: Traced,
        axis: Any = None,
        dtype: Any = None,
        *,
        keepdims: bool = False,
        initial: Any = None,
        where: Any = True,
    ) -> Traced:
        return reduce(name, a if dtype is None else a.astype(dtype), axis, keepdims, initial, where)

    return rule


def _running(name: str) -> Rule:
    def rule(a: Traced, axis: int | None = None, dtype: Any = None) -> Traced:
        a = a if dtype is None else a.astype(dtype)
        return accumulate(name, a.reshape(-1), 0) if axis is None else accumulate(name, a, axis)

    return rule


def _mean(a: Traced, axis: Any = None, *, keepdims: bool = False) -> Traced:
    return reduce("add", a, axis, keepdims) / len(merged_axes(a, axis)[0])


def _average(a: Traced, axis: Any = None, weights: Any = None) -> Traced:
    if weights is None:
        return _mean(a, axis)
    weights = lift(a.graph, weights).astype(float)
    if weights.shape != a.shape:
        weights = weights.reshape([a.shape[k] if k == range(a.ndim)[axis] else 1 for k in range(a.ndim)])
    return reduce("add", a * weights, axis) / reduce("add", weights, axis)


def _var(a: Traced, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Traced:
    squares = (a - _mean(a, axis, keepdims=True)) ** 2
    return reduce("add", squares, axis, keepdims) / max(len(merged_axes(a, axis)[0]) - ddof, 0)


def _place_of_extreme(sign: float) -> Rule:
    def rule(a: Traced, axis: int | None = None, *, keepdims: bool = False) -> Traced:
        rows, kept_shape = merged_axes(a * sign, axis)
        best, place = rows[0], lift(a.graph, np.zeros(rows.shape[1:]))
        for k in range(1, len(rows)):
            better = ~(rows[k] <= best) & (best == best)  # The first NaN wins, as in NumPy.
            best, place = where(better, rows[k], best), where(better, k, place)
        return place.reshape(kept_shape) if keepdims else place

    return rule


def _sort(a: Traced, axis: int | None = -1) -> Traced:
    """Odd-even transposition sort. NaN goes last."""
    rows = merged_axes(a, axis)[0].astype(a.dtype)
    for sweep in range(len(rows)):
        low, high = rows[sweep % 2 : -1 : 2], rows[sweep % 2 + 1 :: 2]
        low[...], high[...] = emit("fmin", low, high), emit("maximum", low, high)
    return rows if axis is None else rows.rearranged(np.moveaxis(rows.ids, 0, axis))


def _median(a: Traced, axis: Any = None) -> Traced:
    rows = _sort(merged_axes(a, axis)[0], 0)
    middle = _mean(rows[(len(rows) - 1) // 2 : len(rows) // 2 + 1], 0)
    return where(emit("isnan", rows[-1]), np.nan, middle)


def _diff(a: Traced, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Traced:
    end_shape = tuple(1 if k == range(a.ndim)[axis] else length for k, length in enumerate(a.shape))
    parts = [lift(a.graph, part) for part in (prepend, a, append) if part is not None]
    parts = [part if part.ndim else part.rearranged(np.full(end_shape, part.ids)) for part in parts]
    rows = _joined(a.graph, np.concatenate, parts, axis).swapaxes(0, axis)
    for _ in range(n):
        rows = rows[1:] != rows[:-1] if rows.truth else rows[1:] - rows[:-1]
    differences: Traced = rows.swapaxes(0, axis)
    return differences


def _where(condition: Traced, x: Any = None, y: Any = None) -> Traced:
    if x is None or y is None:
        raise advice.unsupported("np.where with one argument")
    return where(condition, x, y)


def _select(graph: Graph, condlist: Any, choicelist: Any, default: Any = 0) -> Traced:
    result = lift(graph, default)
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        result = where(condition, choice, result)
    return result


def _clip(a: Traced, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Traced:
    for operation, bound in (("maximum", a_min), ("maximum", min), ("minimum", a_max), ("minimum", max)):
        if bound is not None:
            a = emit(operation, a, bound)
    return a.astype(float)


def _round(a: Traced, decimals: int = 0) -> Traced:
    scale = 10.0 ** abs(int(decimals))
    if decimals == 0:
        return emit("rint", a)
    return emit("rint", a * scale) / scale if decimals > 0 else emit("rint", a / scale) * scale


def _nan_to_num(x: Traced, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Traced:
    largest = np.finfo(float).max
    result = where(x == np.inf, largest if posinf is None else posinf, x)
    result = where(x == -np.inf, -largest if neginf is None else neginf, result)
    return where(emit("isnan", x), nan, result)


def _isclose(a: Traced, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Traced:
    b = lift(a.graph, b)
    close: Traced = ((abs(a - b) <= atol + rtol * abs(b)) & emit("isfinite", b)) | (a == b)
    return close | (emit("isnan", a) & emit("isnan", b)) if equal_nan else close


def _polyval(p: Traced, x: Any) -> Traced:
    x = lift(p.graph, x)
    return functools.reduce(lambda total, coefficient: total * x + coefficient, p, _full_like(x, 0, float))


def _convolve(a: Traced, v: Any, mode: str = "full") -> Traced:
    short, long = sorted([a.reshape(-1), lift(a.graph, v).reshape(-1)], key=len)
    length = {"full": len(long) + len(short) - 1, "same": len(long), "valid": len(long) - len(short) + 1}[
        mode
    ]
    first = (len(long) + len(short) - 1 - length) // 2
    sums = []
    for place in range(first, first + length):
        terms = np.arange(max(0, place - len(long) + 1), min(len(short), place + 1))
        sums.append(short[terms] @ long[place - terms])
    return lift(a.graph, sums)


def _digitize(x: Traced, bins: Any, right: bool = False) -> Traced:
    if graph_in(bins) is not None or np.any(np.diff(bins) < 0):
        raise advice.unsupported("np.digitize with bins that are not constant and increasing")
    return indexing.searchsorted(lift(x.graph, bins), x, "left" if right else "right")


def _linspace(start: Traced, stop: Any, num: int = 50, endpoint: bool = True) -> Traced:
    step = (stop - start) / max(num - endpoint, 1)
    points = [start + k * step for k in range(num)]
    if endpoint and num > 1:
        points[-1] = _full_like(step, stop)
    return lift(start.graph, points)


def _converted(a: Traced, dtype: Any = None) -> Traced:
    return a.astype(a.dtype if dtype is None else dtype)


RULES: dict[str, Rule] = {
    "shape": lambda a: a.shape,
    "ndim": lambda a: a.ndim,
    "size": lambda a, axis=None: np.size(a.ids, axis),
    "astype": _converted,
    "array": _converted,
    "asarray": _converted,
    "full_like": _full_like,
    "zeros_like": _filled_like(0.0),
    "ones_like": _filled_like(1.0),
    "empty_like": _filled_like(np.nan),
    "append": lambda arr, values, axis=None: _with_values(np.append, arr, values, axis=axis),
    "insert": lambda arr, obj, values, axis=None: _with_values(np.insert, arr, values, obj, axis=axis),
    "pad": _pad,
    "sum": _total("add"),
    "prod": _total("multiply"),
    "max": _total("maximum"),
    "amax": _total("maximum"),
    "min": _total("minimum"),
    "amin": _total("minimum"),
    "nanmax": _total("fmax"),
    "nanmin": _total("fmin"),
    "any": _total("logical_or"),
    "all": _total("logical_and"),
    "nansum": lambda a, axis=None, *, keepdims=False: reduce("add", a, axis, keepdims, where=a == a),
    "nanmean": lambda a, axis=None: reduce("add", a, axis, where=a == a) / reduce("add", a == a, axis),
    "count_nonzero": lambda a, axis=None, *, keepdims=False: reduce("add", a != 0, axis, keepdims),
    "ptp": lambda a, axis=None: reduce("maximum", a, axis) - reduce("minimum", a, axis),
    "trace": lambda a, offset=0, axis1=0, axis2=1: a.diagonal(offset, axis1, axis2).sum(-1),
    "cumsum": _running("add"),
    "cumprod": _running("multiply"),
    "mean": _mean,
    "average": _average,
    "var": _var,
    "std": lambda a, axis=None, *, ddof=0, keepdims=False: _var(a, axis, ddof=ddof, keepdims=keepdims) ** 0.5,
    "argmax": _place_of_extreme(1.0),
    "argmin": _place_of_extreme(-1.0),
    "sort": _sort,
    "median": _median,
    "diff": _diff,
    "where": _where,
    "clip": _clip,
    "round": _round,
    "around": _round,
    "fix": lambda x: emit("trunc", x),
    "sinc": lambda x: where(x == 0, 1.0, emit("sin", np.pi * x) / (np.pi * x)),
    "nan_to_num": _nan_to_num,
    "isclose": _isclose,
    "allclose": lambda a, b, rtol=1e-5, atol=1e-8: _isclose(a, b, rtol, atol).all(),
    "isposinf": lambda x: x == np.inf,
    "isneginf": lambda x: x == -np.inf,
    "isin": lambda element, test_elements: (element[..., None] == np.ravel(test_elements)).any(-1),
    "polyval": _polyval,
    "convolve": _convolve,
    "linspace": _linspace,
    "digitize": _digitize,
    "take": indexing.take,
    "choose": indexing.choose,
    "searchsorted": indexing.searchsorted,
    "interp": indexing.interp,
    "dot": linalg.dot,
    "inner": linalg.inner,
    "vdot": lambda a, b: linalg.dot(a.reshape(-1), np.ravel(b)),
    "outer": lambda a, b: a.reshape(-1, 1) * lift(a.graph, b).reshape(-1),
    "tensordot": linalg.tensordot,
    "kron": linalg.kron,
    "cholesky": linalg.cholesky,
    "solve": linalg.solve,
    "inv": linalg.inv,
    "det": linalg.det,
    "matrix_power": linalg.matrix_power,
    "norm": linalg.norm,
}


def _by_rule(graph: Graph, name: str, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
    rule, signature = RULES[name], _signature(name)
    try:
        bound = signature.bind(*args, **kwargs)
    except TypeError as error:
        raise advice.unsupported(f"np.{name} with these arguments ({error})") from None
    first, *others = bound.args
    return rule(lift(graph, first), *others, **bound.kwargs)


@functools.cache
def _signature(name: str) -> inspect.Signature:
    return inspect.signature(RULES[name])


def _rewrapped(like: Traced, ids: Any) -> Any:
    return [like.rearranged(part) for part in ids] if isinstance(ids, list | tuple) else like.rearranged(ids)


def call_function(graph: Graph, function: Rule, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
    name = function.__name__
    kwargs = dict(kwargs)
    out = kwargs.pop("out", None)
    if out is not None or name in ("copyto", "fill_diagonal"):
        target = args[0] if out is None else out
        if not isinstance(target, Traced):
            raise advice.not_a_number("an element of a plain array", advice.NUMBER)
        if name == "fill_diagonal":
            return _fill_diagonal(*args, **kwargs)
        if out is None:
            target[...] = where(kwargs.get("where", True), args[1], target)
            return None
        target[...] = call_function(graph, function, args, kwargs)
        return target
    if function.__module__ not in ("numpy", "numpy.linalg", "numpy.lib.stride_tricks"):
        raise advice.unsupported(f"{function.__module__}.{name}")
    if name == "trace" and function.__module__ == "numpy.linalg":
        kwargs.update(axis1=-2, axis2=-1)
    if name in RULES:
        return _by_rule(graph, name, args, kwargs)
    if name in _JOINING:
        return _joined(graph, function, *args, **kwargs)
    if name == "select":
        return _select(graph, *args, **kwargs)
    if name == "einsum":
        return linalg.einsum(*args, **kwargs)
    if name in _CREATING:
        return lift(graph, function(*args, **kwargs))
    if name in ("empty", "full"):
        return lift(graph, np.full(args[0], np.nan if name == "empty" else args[1]))
    if name in _REARRANGING_EACH:
        parts = [lift(graph, part) for part in args]
        ids = function(*(part.ids for part in parts), **kwargs)
        if isinstance(ids, np.ndarray):
            return parts[0].rearranged(ids)
        return tuple(part.rearranged(new) for part, new in zip(parts, ids, strict=True))
    if (
        args
        and name in _REARRANGING | _FILLING_WITH_ZEROS
        and graph_in(args[1:], list(kwargs.values())) is None
    ):
        array = lift(graph, args[0])
        if name in _REARRANGING:
            return _rewrapped(array, function(array.ids, *args[1:], **kwargs))
        ids = function(array.ids + 1, *args[1:], **kwargs) - 1
        return array.rearranged(np.where(ids < 0, graph.constant(0.0), ids))
    raise advice.unsupported(f"{function.__module__.replace('numpy', 'np')}.{name}, called in this way,")
