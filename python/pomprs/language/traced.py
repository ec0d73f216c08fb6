"""Model values: arrays of node numbers that behave as NumPy arrays, and write a program as they are used.

The rules for NumPy's functions are in `elementwise`, `arrays`, `indexing` and `linalg`. They are written in
terms of `Traced`, which therefore imports them only when it is used.
"""

from __future__ import annotations

import dataclasses
import numbers
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from pomprs.arguments import real_number
from pomprs.language import advice
from pomprs.language.bytecode import runs_operator, runs_power
from pomprs.language.context import active, current_site, module_of, refusal
from pomprs.language.program import Graph, Site

Shape = tuple[int, ...]

_TRUTH_OPERATIONS = frozenset(
    {"lt", "le", "eq", "ne", "not", "and", "or", "xor", "isnan", "isinf", "isfinite", "signbit"}
    | {"is_count", "is_probability", "is_nonnegative", "is_positive"}
)
# Arrays' methods that are NumPy's function of the same name.
_ARRAY_METHODS = frozenset(
    "all any argmax argmin choose clip cumprod cumsum diagonal dot max mean min prod ravel repeat round "  # noqa: SIM905
    "searchsorted squeeze std sum swapaxes take trace var".split()
)
_MOST_LABELLED_ELEMENTS = 256


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Traced]:
    def method(self: Traced, *other: object) -> Traced:
        from pomprs.language.elementwise import apply_ufunc

        if other and not (isinstance(other[0], _OPERANDS) or hasattr(other[0], "__array__")):
            return NotImplemented  # type: ignore[no-any-return]
        return apply_ufunc(ufunc.__name__, *((*other, self) if reflected else (self, *other)))

    return method


def _in_place(ufunc: np.ufunc) -> Callable[[Traced, object], Traced]:
    def method(self: Traced, other: object) -> Traced:
        # As in NumPy, an array changes under all its names, and a scalar does not.
        result: Traced = ufunc(self, other, out=self if self.ndim else None)
        return result

    return method


class Traced:
    """An array of floats, or of truth values, whose elements are nodes of a graph."""

    __slots__ = ("graph", "ids", "truth")
    __pandas_priority__ = 10_000  # So that `series * x` is left to us.

    def __init__(self, graph: Graph, ids: ArrayLike, truth: bool = False) -> None:
        self.graph = graph
        self.ids: NDArray[np.intp] = np.asarray(ids, dtype=np.intp)
        self.truth = truth

    def rearranged(self, ids: ArrayLike) -> Traced:
        return Traced(self.graph, ids, self.truth)

    @property
    def shape(self) -> Shape:
        return self.ids.shape

    @property
    def ndim(self) -> int:
        return self.ids.ndim

    @property
    def size(self) -> int:
        return self.ids.size

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(bool if self.truth else float)

    @property
    def T(self) -> Traced:
        return self.rearranged(self.ids.T)

    def reshape(self, *shape: Any, **options: Any) -> Traced:
        return self.rearranged(self.ids.reshape(*shape, **options))

    def transpose(self, *axes: Any) -> Traced:
        return self.rearranged(self.ids.transpose(*axes))

    def flatten(self, order: Any = "C") -> Traced:
        return self.rearranged(self.ids.flatten(order))

    def copy(self) -> Traced:
        return self.rearranged(self.ids.copy())

    def fill(self, value: object) -> None:
        self[...] = value

    def item(self, *index: Any) -> Traced:
        return self.rearranged(self.ids.item(*index))

    def tolist(self) -> Any:
        return [row.tolist() for row in self] if self.ndim else self

    def astype(self, dtype: DTypeLike, copy: bool = True) -> Traced:
        wanted = np.dtype(dtype)
        if wanted.kind == "b" and not self.truth:
            return emit("ne", self, 0.0)
        if wanted.kind in "iu" and not self.truth:
            return emit("trunc", self)
        if wanted.kind not in "biu" and wanted != np.float64:
            raise refusal(
                f"A model value cannot become {wanted}.", "All arithmetic is in float64: leave it so."
            )
        return Traced(self.graph, self.ids.copy(), wanted.kind == "b")

    def __getattr__(self, name: str) -> Callable[..., Any]:
        from pomprs.language.elementwise import RULES

        # On an array of objects, such as np.array([S, I]), np.exp calls each element's `exp`.
        if name in _ARRAY_METHODS or (name in RULES and isinstance(getattr(np, name, None), np.ufunc)):
            return lambda *args, **kwargs: getattr(np, name)(self, *args, **kwargs)
        raise AttributeError(f"a model value has no attribute '{name}'")

    def __repr__(self) -> str:
        return f"<model value of shape {self.shape}>" if self.ndim else "<model value>"

    def __format__(self, format_spec: str) -> str:
        return repr(self)

    __copy__ = copy

    def __deepcopy__(self, memo: object) -> Traced:
        return self.copy()

    def __len__(self) -> int:
        if not self.ndim:
            raise TypeError("this model value is a single number, so it has no length or elements")
        return len(self.ids)

    def __iter__(self) -> Iterator[Traced]:
        return (self.rearranged(self.ids[row]) for row in range(len(self)))

    def __getitem__(self, key: Any) -> Traced:
        from pomprs.language.indexing import get_item

        return get_item(self, key)

    def __setitem__(self, key: Any, value: object) -> None:
        from pomprs.language.indexing import set_item

        set_item(self, key, value)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        references = sys.getrefcount(inputs[0])
        from pomprs.language.elementwise import call_ufunc, require_sole_name

        if "out" in options and not isinstance(options["out"][0], Traced):
            require_sole_name(options.pop("out")[0], references, sys._getframe(1))
        return call_ufunc(ufunc.__name__, method, inputs, options)

    def __array_function__(
        self, function: Callable[..., Any], types: object, args: Sequence[Any], kwargs: dict[str, Any]
    ) -> Any:
        from pomprs.language.arrays import call_function

        return call_function(self.graph, function, args, kwargs)

    def __bool__(self) -> NoReturn:
        raise advice.not_a_number("one true or false (by `if`, `and`, `or`, max or the like)", advice.BRANCH)

    def __float__(self) -> NoReturn:
        raise advice.not_a_number("one plain number (by math, float() or a plain array)", advice.NUMBER)

    def __int__(self) -> NoReturn:
        raise advice.not_a_number("one plain integer (by int(), range() or an index)", advice.INTEGER)

    def __index__(self) -> NoReturn:
        if runs_power(sys._getframe(1)):
            raise TypeError  # NumPy before 2.2 only asks whether an exponent is an integer.
        self.__int__()

    def __hash__(self) -> NoReturn:
        raise advice.not_a_number("a key (of a dict, a set or a cache)", advice.INTEGER)

    def __add__(self, other: object) -> Traced:
        if self.truth and (isinstance(other, bool) or (isinstance(other, Traced) and other.truth)):
            caller = sys._getframe(1)
            # In NumPy True + True is True, yet np.sum([True, True]), which also ends up here, is 2.
            if module_of(caller).startswith("numpy"):
                return emit("add", self, other)
            if not runs_operator(caller):
                raise refusal("It is unclear whether this counts truth values or joins them.", advice.STACK)
        return self._add(other)

    def __radd__(self, other: object) -> Traced:
        if isinstance(other, bool) and module_of(sys._getframe(1)).startswith("numpy"):
            return emit("add", other, self)
        return self._radd(other)

    def __round__(self, digits: int | None = None) -> Traced:
        rounded: Traced = self.round(digits or 0)
        return rounded

    def __divmod__(self, other: object) -> tuple[Traced, Traced]:
        return self // other, self % other

    def __rdivmod__(self, other: object) -> tuple[Traced, Traced]:
        return self.__rfloordiv__(other), self.__rmod__(other)

    _add, _radd = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __floordiv__, __rfloordiv__ = _operator(np.floor_divide), _operator(np.floor_divide, True)
    __mod__, __rmod__ = _operator(np.remainder), _operator(np.remainder, True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)
    __matmul__, __rmatmul__ = _operator(np.matmul), _operator(np.matmul, True)
    __and__, __rand__ = _operator(np.bitwise_and), _operator(np.bitwise_and, True)
    __or__, __ror__ = _operator(np.bitwise_or), _operator(np.bitwise_or, True)
    __xor__, __rxor__ = _operator(np.bitwise_xor), _operator(np.bitwise_xor, True)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)  # type: ignore[assignment]
    __neg__, __pos__ = _operator(np.negative), _operator(np.positive)
    __abs__, __invert__ = _operator(np.absolute), _operator(np.invert)
    __floor__, __ceil__, __trunc__ = _operator(np.floor), _operator(np.ceil), _operator(np.trunc)
    __iadd__, __isub__ = _in_place(np.add), _in_place(np.subtract)
    __imul__, __itruediv__ = _in_place(np.multiply), _in_place(np.divide)
    __ifloordiv__, __imod__ = _in_place(np.floor_divide), _in_place(np.remainder)
    __ipow__, __imatmul__ = _in_place(np.power), _in_place(np.matmul)
    __iand__, __ior__ = _in_place(np.bitwise_and), _in_place(np.bitwise_or)
    __ixor__ = _in_place(np.bitwise_xor)


_OPERANDS = (Traced, numbers.Real, list, tuple, range)


def variable(graph: Graph, element_names: Sequence[str], shape: Shape) -> Traced:
    """A model variable, from the names of its elements in row-major order."""
    return Traced(graph, np.reshape([graph.input(name) for name in element_names], shape))


def graph_in(*values: object) -> Graph | None:
    """The graph of the first model value among `values`, however they are nested."""
    for value in values:
        if isinstance(value, Traced):
            return value.graph
        if isinstance(value, np.ndarray) and value.dtype == object:
            value = value.ravel().tolist()
        if isinstance(value, list | tuple) and (graph := graph_in(*value)) is not None:
            return graph
    return None


def _leak() -> Exception:
    return refusal(
        "A model value was kept from another call, in a global, an attribute or a cache.",
        "Each component is run once, by itself. Pass values between components as states, and compute the "
        "rest from the function's own arguments.",
    )


def lift(graph: Graph, value: object) -> Traced:
    """Numbers, arrays and nested lists, with or without model values in them, as one model value."""
    if isinstance(value, Traced):
        if value.graph is not graph:
            raise _leak()
        return value
    if isinstance(value, numbers.Real | np.bool_):
        number = (
            float(value) if isinstance(value, float | np.bool_ | bool) else real_number("A constant", value)
        )
        return Traced(graph, graph.constant(number), isinstance(value, bool | np.bool_))
    if isinstance(value, list | tuple):
        items = [lift(graph, item) for item in value]
        if len({item.shape for item in items}) > 1:
            shapes = " and ".join(dict.fromkeys(str(item.shape) for item in items))
            raise refusal(
                f"A list holds values of shapes {shapes}, so it is not an array.",
                "Give them one shape, or join them end to end with np.hstack.",
            )
        return Traced(graph, [item.ids for item in items], bool(items) and all(item.truth for item in items))
    if type(value).__name__ in ("MaskedArray", "matrix"):
        raise refusal(
            f"A {type(value).__name__} meets a model value, but its own rules of arithmetic would be lost.",
            "Make it a plain array first, with np.asarray or .filled(0).",
        )
    array = np.asarray(value) if isinstance(value, range) or hasattr(value, "__array__") else None
    if array is not None and array.dtype == object and (array.ndim or array.item() is not value):
        return lift(graph, array.tolist())
    if array is None or array.dtype.kind not in "biuf":
        raise TypeError(f"expected a number or an array of numbers, but found {value!r}")
    ids = [graph.constant(number) for number in array.ravel().tolist()]
    return Traced(graph, np.reshape(ids, array.shape), array.dtype.kind == "b")


def lift_all(values: Iterable[object]) -> list[Traced]:
    """Lift values of which at least one is, or holds, a model value."""
    values = list(values)
    graph = graph_in(*values)
    if graph is None:
        raise TypeError("expected a model value")
    return [lift(graph, value) for value in values]


def credit(graph: Graph) -> Site:
    """Credit the coming nodes to the user's line."""
    trace = active.get()
    if trace is not None and trace.graph is not graph:
        raise _leak()
    site = current_site()
    graph.at(site)
    return site


def common_shape(*shapes: Shape) -> Shape:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(str(shape) for shape in dict.fromkeys(shapes) if shape)
        raise refusal(
            f"Shapes {listed} do not fit together.",
            "Axes are matched from the last, and must be equal or 1. Check the lengths, or add an axis "
            "with x[:, None].",
        ) from None


def _rows(operands: Sequence[Traced]) -> tuple[Shape, Iterable[Sequence[int]]]:
    """The shape of an elementwise result, and the operands of each element."""
    if not any(operand.ids.ndim for operand in operands):
        return (), [[operand.ids.item() for operand in operands]]
    shape = common_shape(*(operand.shape for operand in operands))
    return shape, zip(
        *(np.broadcast_to(operand.ids, shape).ravel().tolist() for operand in operands), strict=True
    )


def emit(operation: str, *operands: object) -> Traced:
    """One node for each element, with NumPy's broadcasting."""
    lifted = lift_all(operands)
    graph = lifted[0].graph
    credit(graph)
    shape, rows = _rows(lifted)
    ids = np.array([graph.add(operation, *row) for row in rows], dtype=np.intp)
    return Traced(graph, ids.reshape(shape), operation in _TRUTH_OPERATIONS)


def require(ok: object, value: object, shown: Sequence[object], check: Site) -> Traced:
    """`value`, but spoilt unless `ok`. `check` has the message, with a field for each of `shown`."""
    operands = lift_all([ok, value, *shown])
    graph, line = operands[0].graph, credit(operands[0].graph)
    site = dataclasses.replace(check, where=line.where, text=line.text)
    shape, rows = _rows(operands)
    labelled = operands[0].ndim > 0 and np.prod(shape) <= _MOST_LABELLED_ELEMENTS
    graph.at(site)
    ids = []
    for index, row in zip(np.ndindex(shape), rows, strict=True):
        if labelled:
            graph.at(dataclasses.replace(site, message=f"{site.message} This is in element {list(index)}."))
        ids.append(graph.add("require", *row))
    graph.at(line)
    return operands[1].rearranged(np.reshape(ids, shape))
