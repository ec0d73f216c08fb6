"""A copy of a function that sees stand-ins for NumPy, for the calls that NumPy never hands to a model value.

Such are `np.zeros(3)` followed by `out[0] = S`, `np.max([S, I])`, `TABLE[i]` and SciPy's `logsumexp`. Only
the copy's own globals and closure differ, so nothing is patched.
"""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from pomprs.language.arrays import RULES, call_function
from pomprs.language.context import OTHERS_PACKAGES
from pomprs.language.elementwise import apply_ufunc
from pomprs.language.indexing import Table
from pomprs.language.program import Graph
from pomprs.language.traced import graph_in, lift

_BLANK_ARRAYS = frozenset(
    {
        "zeros",
        "ones",
        "empty",
        "full",
        "eye",
        "identity",
        "zeros_like",
        "ones_like",
        "empty_like",
        "full_like",
    }
)
_MODULES = frozenset({"numpy", "numpy.linalg", "scipy", "scipy.special"})
_LIBRARIES = {*OTHERS_PACKAGES, *sys.stdlib_module_names, "pomprs"}


def _logsumexp(a: Any, axis: Any = None, keepdims: Any = False) -> Any:
    return np.logaddexp.reduce(a, axis=axis, keepdims=keepdims)


_SCIPY_RULES: dict[str, Callable[..., Any]] = {
    "logsumexp": _logsumexp,
    "factorial": lambda n: np.where(n < 0, 0.0, apply_ufunc("gamma", n + 1)),
    "comb": lambda n, k: np.where(np.greater_equal(k, 0) & (n >= k), apply_ufunc("binom", n, k), 0.0),
    "log_softmax": lambda x, axis=None: x - _logsumexp(x, axis, keepdims=True),
    "softmax": lambda x, axis=None: np.exp(x - _logsumexp(x, axis, keepdims=True)),
}


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


class _Ufunc:
    """A ufunc that takes a list of model values for an array of them."""

    def __init__(self, ufunc: np.ufunc, graph: Graph) -> None:
        self._ufunc, self._graph = ufunc, graph

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._ufunc(*(x if graph_in(x) is None else lift(self._graph, x) for x in args), **kwargs)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ufunc, name)


class StandIns:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._copies: dict[int, Any] = {}

    def of(self, thing: Any) -> Any:
        if id(thing) in self._copies:
            return self._copies[id(thing)]
        if type(thing) is np.ndarray and thing.dtype.kind in "biuf":
            return self._copies.setdefault(id(thing), thing.view(Table))
        if isinstance(thing, np.ufunc):
            return _Ufunc(thing, self._graph)
        if isinstance(thing, ModuleType):
            return self._module(thing) if thing.__name__ in _MODULES else thing
        if isinstance(thing, MethodType):
            return MethodType(self.of(thing.__func__), thing.__self__)
        if isinstance(thing, functools.partial):
            return functools.partial(self.of(thing.func), *thing.args, **thing.keywords)
        package = str(getattr(thing, "__module__", "")).partition(".")[0]
        name = getattr(thing, "__name__", "") if package in _LIBRARIES else ""
        if package == "numpy" and name in {*_BLANK_ARRAYS, *RULES, "diag"}:
            return lambda *args, **kwargs: self._call_numpy(thing, args, kwargs)
        if package == "scipy" and name in _SCIPY_RULES:
            return lambda x, *args, **kwargs: self._call_scipy(thing, x, args, kwargs)
        return (
            self._function(thing) if isinstance(thing, FunctionType) and package not in _LIBRARIES else thing
        )

    def _module(self, module: ModuleType) -> ModuleType:
        stand_in = ModuleType(module.__name__)
        vars(stand_in)["__getattr__"] = lambda name: self.of(getattr(module, name))
        return stand_in

    def _function(self, function: FunctionType) -> FunctionType:
        """Copies share their globals and cells just as the originals do."""
        namespace = self._copies.setdefault(id(function.__globals__), dict(function.__globals__))
        old_cells = function.__closure__ or ()
        unfilled = [cell for cell in old_cells if id(cell) not in self._copies]
        cells = tuple(self._copies.setdefault(id(cell), CellType()) for cell in old_cells)
        copy = FunctionType(function.__code__, namespace, function.__name__, None, cells)
        self._copies[id(function)] = copy
        vars(copy).update(vars(function))
        copy.__defaults__, copy.__kwdefaults__ = function.__defaults__, function.__kwdefaults__
        for name in function.__globals__.keys() & _global_names(function.__code__):
            namespace[name] = self.of(function.__globals__[name])
        for cell in unfilled:
            with contextlib.suppress(ValueError):  # The variable may have no value yet.
                self._copies[id(cell)].cell_contents = self.of(cell.cell_contents)
        return copy

    def _call_numpy(self, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if function.__name__ not in _BLANK_ARRAYS and graph_in(args) is not None:
            return call_function(self._graph, function, args, kwargs)
        result = function(*args, **kwargs)
        blank = function.__name__ in _BLANK_ARRAYS and result.dtype in (float, object)
        if blank and function.__name__.startswith("empty"):
            result = np.full(result.shape, np.nan)
        return lift(self._graph, result) if blank else result

    def _call_scipy(self, function: Any, x: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if graph_in(x, args) is None:
            return function(x, *args, **kwargs)
        return _SCIPY_RULES[function.__name__](lift(self._graph, x), *args, **kwargs)
