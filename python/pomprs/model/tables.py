"""Users' tables, in whatever form they come, as polars frames and matrices of floats."""

from __future__ import annotations

import datetime
import decimal
import numbers
import os
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pomprs.arguments import number_array
from pomprs.errors import DataError, quoted, suggest
from pomprs.memory import require_memory
from pomprs.model.variables import make_variable


def as_values_by_name(value: Any) -> Any:
    """A row of a pandas frame as a dict, and anything else as it is."""
    return value.to_dict() if _is_pandas(value, "Series") else value


def is_table(value: object) -> bool:
    if value is None or type(value) is dict:
        return False
    return isinstance(value, pl.DataFrame | pl.LazyFrame) or _is_pandas(value, "DataFrame")


def _is_pandas(value: object, *kinds: str) -> bool:
    return any(c.__module__.startswith("pandas") and c.__name__ in kinds for c in type(value).__mro__)


def as_series(name: str, values: Any) -> pl.Series:
    """A column that shares no memory with an array. Without pandas' help, since polars needs pyarrow."""
    if isinstance(values, pl.Series):
        return values.alias(name)
    if _is_pandas(values, "Series", "Index"):
        is_native = isinstance(values.dtype, np.dtype)
        values = values.to_numpy() if is_native else list(values)
    if isinstance(values, str | bytes | Mapping | Set) or not np.iterable(values):
        raise TypeError(f"'{name}' must be a list or an array of values, but is {values!r:.80}.")
    if isinstance(values, range):
        require_memory(8.0 * max((values.stop - values.start) // values.step, 0), f"'{name}'", "Give fewer.")
        values = np.arange(values.start, values.stop, values.step)
    try:
        if type(values) is np.ndarray and values.dtype.kind in "biuf" and values.dtype.itemsize <= 8:
            return pl.Series(name, values.astype(float) if values.dtype == np.float16 else values.copy())
        return _from_items(name, [_plain(item) for item in values])
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
        raise DataError(
            f"'{name}' cannot be read as a column: it is {values!r:.80}. Give numbers, dates or vectors of "
            "one length, with None for a gap."
        ) from None


def _plain(item: Any) -> Any:
    if type(item).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return None
    if isinstance(item, np.datetime64) and np.datetime_data(item.dtype)[0] != "D":
        return item.astype("datetime64[us]").item()
    if isinstance(item, np.timedelta64):
        return str(item)
    return item.item() if isinstance(item, np.generic) else item


def _from_items(name: str, items: list[Any]) -> pl.Series:
    """polars would go by the first item, and round or drop those of another type."""
    kinds = set(map(type, items)) - {type(None)}
    if kinds <= {bool} or (kinds == {int} and all(item is None or abs(item) < 2**63 for item in items)):
        return pl.Series(name, items)
    if all(issubclass(kind, numbers.Real | decimal.Decimal) for kind in kinds):
        return pl.Series(name, [None if item is None else float(item) for item in items], pl.Float64)
    if all(issubclass(kind, datetime.date) for kind in kinds):
        return pl.Series(name, items, strict=False)
    if all(issubclass(kind, list | tuple | np.ndarray | pl.Series) for kind in kinds):
        with suppress(TypeError):
            return pl.Series(
                name, [None if row is None else number_array(name, row).tolist() for row in items]
            )
    return pl.Series(name, [None if item is None else str(item) for item in items], pl.String)


def as_frame(table: Any, what: str, times: str | None = None) -> pl.DataFrame:
    """A column of vectors or matrices becomes one column for each element."""
    if isinstance(table, str | os.PathLike):
        from pomprs.io.tables import read_data

        table = read_data(table, times=times)
    if isinstance(table, pl.LazyFrame):
        table = table.collect()
    if _is_pandas(table, "DataFrame"):
        index = table.index.name
        table = table.reset_index() if index == times and index is not None and index not in table else table
        columns = [as_series(str(name), column) for name, column in table.items()]
    elif isinstance(table, Mapping):
        columns = [as_series(str(name), column) for name, column in table.items()]
    elif isinstance(table, pl.DataFrame):
        columns = table.get_columns()
    else:
        raise TypeError(
            f"{what} must be a polars or pandas frame, a dict of columns or a file's path, "
            f"but is of type {type(table).__name__}."
        )
    if len({len(column) for column in columns}) > 1:
        lengths = ", ".join(f"'{column.name}' has {len(column)}" for column in columns)
        raise DataError(f"The columns of {what} differ in length: {lengths}. Fill gaps with None.")
    columns = [element for column in columns for element in _elements(column)]
    names = [column.name for column in columns]
    if len(set(names)) < len(names):
        raise DataError(f"Two columns of {what} are called '{max(names, key=names.count)}'. Rename one.")
    return pl.DataFrame(columns)


def _elements(column: pl.Series) -> list[pl.Series]:
    if not isinstance(column.dtype, pl.Array | pl.List) or column.null_count() == len(column):
        return [column]
    try:
        rows = column.to_list()
        gap = np.full(np.shape(column.drop_nulls()[0].to_list()), np.nan)
        values = np.array([gap if row is None else row for row in rows], dtype=float)
    except (TypeError, ValueError):
        return [column]
    names = make_variable(column.name, values.shape[1:], {}).elements
    flat = values.reshape(len(values), -1)
    return [pl.Series(name, flat[:, k], nan_to_null=True) for k, name in enumerate(names)]


def with_column(frame: pl.DataFrame, column: pl.Series) -> pl.DataFrame:
    """In place of the one of its name. `with_columns` can wait forever on threads that a fork has lost."""
    return frame.clone().replace_column(frame.get_column_index(column.name), column)


def column_named(frame: pl.DataFrame, name: object, what: str) -> pl.Series:
    if not isinstance(name, str):
        raise TypeError(f"times must be the name of a column of {what}, but is {name!r}.")
    if name not in frame.columns:
        raise DataError(
            f"times='{name}' is not a column of {what}.{suggest(name, frame.columns)} "
            f"The columns are: {quoted(frame.columns)}."
        )
    return frame[name]


def is_meant_as_numbers(column: pl.Series) -> bool:
    """Also true of text with numbers in it, which deserves an error, not to be passed over."""
    is_text = column.dtype == pl.String
    return (
        column.cast(pl.Float64, strict=False).count() > 0
        if is_text and column.count()
        else is_numeric(column)
    )


def is_numeric(column: pl.Series) -> bool:
    return column.dtype.is_numeric() or column.dtype == pl.Boolean or column.null_count() == len(column)


def as_matrix(frame: pl.DataFrame, names: Sequence[str], what: str) -> NDArray[np.float64]:
    """One column for each name, with NaN for null."""
    matrix = np.empty((frame.height, len(names)))
    for position, name in enumerate(names):
        column = frame[name]
        if not is_numeric(column):
            unread = column.is_not_null()
            if column.dtype == pl.String:
                unread &= column.cast(pl.Float64, strict=False).is_null()
            row = unread.arg_max() or 0
            raise DataError(
                f"Column '{name}' of {what} holds {column.dtype} values, not numbers: row {row} (counting "
                f"from 0) is {column[row]!r}. Convert the column, with null for a gap, or read the file "
                "with pp.read_data."
            )
        matrix[:, position] = column.cast(pl.Float64).to_numpy()
    return matrix
