"""What all results share."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import polars as pl

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FrozenDict(dict[str, Any]):
    """A dict that refuses changes. `dict(it)` and `it | changes` give ordinary ones."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("A result cannot be changed. Work on a copy, made with dict(...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type[FrozenDict], tuple[dict[str, Any]]]:
        return FrozenDict, (dict(self),)


def _freeze(values: dict[str, Any]) -> None:
    """Put read-only forms in place of the arrays and dicts among `values`."""
    for name, value in values.items():
        kind = type(value)
        if kind is np.ndarray:
            values[name] = view = value.view()
            view.setflags(False)
        elif kind is dict:
            _freeze(copy := dict(value))
            values[name] = FrozenDict(copy)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(ABC):
    """An immutable result. Its fields are plain data, so that it can be pickled and saved.

    Attributes
    ----------
    settings : dict
        The options of the call, with every default and automatic choice filled in.
    seed : int or None
        Given as `seed=`, it repeats the run. None if nothing was drawn.
    """

    settings: Mapping[str, Any]
    seed: int | None

    def __post_init__(self) -> None:
        _freeze(self.__dict__)

    @classmethod
    def _of_frozen(cls, fields: dict[str, Any]) -> Self:
        """The quick way in, for a caller that gives every field, with none that can be changed."""
        result = object.__new__(cls)
        object.__setattr__(result, "__dict__", fields)
        return result

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        _freeze(self.__dict__)

    @abstractmethod
    def to_polars(self) -> pl.DataFrame:
        """The main table."""

    @abstractmethod
    def plot(self) -> Figure:
        """Draw the result, and return the figure."""

    @abstractmethod
    def _headline(self) -> Mapping[str, object]:
        """The few figures that `repr` shows."""

    def __repr__(self) -> str:
        shown = (
            f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in self._headline().items()
        )
        return f"<{type(self).__name__} {', '.join(shown)}>"

    def _repr_html_(self) -> str:
        return f"<p><code>{html.escape(repr(self))}</code></p>{self.to_polars()._repr_html_()}"
