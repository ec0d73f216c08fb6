"""Arrays and frames as the bytes of a zip's members."""

from __future__ import annotations

import io
import math
from collections.abc import Callable

import numpy as np
import polars as pl

from pomprs.workflow.archive.tree import Bulk


def to_bytes(bulk: Bulk) -> bytes:
    buffer = io.BytesIO()
    if isinstance(bulk, pl.DataFrame):
        bulk.write_parquet(buffer)
    else:
        np.save(buffer, bulk, allow_pickle=False)
    return buffer.getvalue()


def size_in_memory(bulk: Bulk) -> int:
    return int(bulk.estimated_size()) if isinstance(bulk, pl.DataFrame) else bulk.nbytes


def read_frame(data: bytes, spend: Callable[[int], None]) -> pl.DataFrame:
    """Parquet can pack a huge column into a few bytes, so `spend` is first told the least that it needs."""
    scan = pl.scan_parquet(io.BytesIO(data))
    dtypes = scan.collect_schema().dtypes()
    spend(sum(map(_cell_size, dtypes)) * scan.select(pl.len()).collect().item())
    return scan.collect()


def _cell_size(dtype: object) -> int:
    if isinstance(dtype, pl.Object):
        raise ValueError("a frame holds Python objects")
    if isinstance(dtype, pl.Array):
        return dtype.size * _cell_size(dtype.inner)
    if isinstance(dtype, pl.Struct):
        return sum(_cell_size(field.dtype) for field in dtype.fields)
    return _cell_size(dtype.inner) if isinstance(dtype, pl.List) else 8


def read_array(data: bytes) -> Bulk:
    buffer = io.BytesIO(data)
    short = np.lib.format.read_magic(buffer) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(buffer)
    if math.prod(shape) * max(dtype.itemsize, 1) > len(data):
        raise ValueError("an array is shorter than its shape needs")
    return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
