"""Users' tables, in whatever form they come, as polars frames and matrices of floats."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pomprs.errors import DataError, quoted, suggest
from pomprs.model.variables import make_variable


def is_table(value: object) -> bool:
    if value is None or type(value) is dict:
        return False
    return isinstance(value, pl.DataFrame | pl.LazyFrame) or _is_pandas(value, "DataFrame")


def _is_pandas(value: object, *kinds: str) -> bool:
    return any(c.__module__.startswith("pandas") and c.__name__ in kinds for c in type(value).__mro__)


def as_series(name: str, values: Any) -> pl.Series:
    """Without pandas' help, since polars needs pyarrow for that."""
    if isinstance(values, pl.Series):
        return values.alias(name)
    if _is_pandas(values, "Series", "Index"):
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufM":
            values = values.to_numpy()
        else:
            values = [None if gap else item for item, gap in zip(values, values.isna(), strict=True)]
    if isinstance(values, np.ndarray) and hasattr(values, "mask"):
        values = values.tolist()
    if isinstance(values, np.ndarray) and values.dtype.kind in "OM":
        is_coarse = values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] != "D"
        values = values.astype("datetime64[us]") if is_coarse else values.tolist()
    if isinstance(values, str | Mapping) or np.isscalar(values) or values is None:
        raise TypeError(f"'{name}' must be a list or an array of values, but is {values!r}.")
    try:
        return pl.Series(name, values, strict=False)
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError) as error:
        raise DataError(f"'{name}' cannot be read as a column of numbers or dates: {error}") from None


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


def column_named(frame: pl.DataFrame, name: object, what: str) -> pl.Series:
    if not isinstance(name, str):
        raise TypeError(f"times must be the name of a column of {what}, but is {name!r}.")
    if name not in frame.columns:
        raise DataError(
            f"times='{name}' is not a column of {what}.{suggest(name, frame.columns)} "
            f"The columns are: {quoted(frame.columns)}."
        )
    return frame[name]


def is_numeric(column: pl.Series) -> bool:
    return column.dtype.is_numeric() or column.dtype == pl.Boolean or column.null_count() == len(column)


def as_matrix(frame: pl.DataFrame, names: Sequence[str], what: str) -> NDArray[np.float64]:
    """One column for each name, with NaN for null."""
    matrix = np.empty((frame.height, len(names)))
    for position, name in enumerate(names):
        column = frame[name]
        if not is_numeric(column):
            text = column.cast(pl.String, strict=False) if not column.dtype.is_nested() else column
            unread = text.is_not_null()
            if text.dtype == pl.String:
                unread &= text.cast(pl.Float64, strict=False).is_null()
            row = unread.arg_max() or 0
            raise DataError(
                f"Column '{name}' of {what} holds {column.dtype} values, not numbers: row {row} (counting "
                f"from 0) is {column[row]!r}. Convert the column, with null for a gap, or read the file "
                "with pp.read_data."
            )
        matrix[:, position] = column.cast(pl.Float64).to_numpy()
    return matrix
