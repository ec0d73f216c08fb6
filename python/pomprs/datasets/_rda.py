"""Data frames from R workspaces."""

from __future__ import annotations

import functools
import warnings
from pathlib import Path
from typing import Any

import polars as pl

from pomprs.datasets._files import locate
from pomprs.errors import DataError


def read_rda(name: str, frame: str) -> pl.DataFrame:
    """One frame of a data file, with R's NA as null and its factors as strings."""
    return _frames(locate(name))[frame].clone()


@functools.cache
def _frames(path: Path) -> dict[str, pl.DataFrame]:
    try:
        import rdata
    except ImportError as error:
        raise DataError(
            f"{path.name} is an R workspace, and reading it takes the package rdata. "
            'Install it with: pip install "pomprs[datasets]"'
        ) from error

    with warnings.catch_warnings():
        # It warns of R's class Date, which we convert, and of an unmarked encoding, which is ASCII.
        warnings.simplefilter("ignore", UserWarning)
        workspace = rdata.read_rda(path)
    return {
        str(name): pl.DataFrame([_column(str(title), values) for title, values in table.items()])
        for name, table in workspace.items()
    }


def _column(name: str, values: Any) -> pl.Series:
    # By way of a list, since polars needs pyarrow to take pandas' nullable types.
    items = [None if missing else item for item, missing in zip(values.tolist(), values.isna(), strict=True)]
    column = pl.Series(name, items)
    return column.cast(pl.Int32).cast(pl.Date) if name == "date" else column
