"""The file: a zip of one JSON manifest, NumPy arrays and Parquet frames, replaced in one step."""

from __future__ import annotations

import contextlib
import functools
import io
import json
import math
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import polars as pl

from pomprs.errors import DataError, ModelError, PompError, quoted, suggest
from pomprs.workflow.archive.tree import Bulk, Encoder, Function, decode

FilePath = str | os.PathLike[str]

FORMAT = "pomprs archive"
VERSION = 1
MAX_BYTES = 2**31
_MANIFEST = "manifest.json"


def as_path(name: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, but is of type {type(path).__name__}.")
    found = Path(path).expanduser()
    if "\0" in str(found) or os.path.isdir(found):
        raise DataError(f"{name} must be the path of a file, but {str(path)!r} is not. Add a file name.")
    return found


@contextlib.contextmanager
def _draft(path: Path) -> Iterator[tuple[BinaryIO, Path]]:
    """A new file beside `path`, which is removed unless it has been renamed."""
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if path.exists() and not path.is_file():
            raise OSError("it is not an ordinary file")
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            yield file, draft
    except OSError as error:
        raise DataError(
            f"Cannot write '{path}': {error.strerror or error}. Any earlier file there is unchanged. "
            "Free some space, or choose another path."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def check_writable(path: Path) -> None:
    """Fail now, and not after hours of work."""
    with _draft(Path(os.path.realpath(path))):
        pass


def write(path: Path, content: object, where: str, **header: object) -> None:
    """Write an archive, so that a crash leaves either the old file or the new."""
    encoder = Encoder()
    try:
        tree = encoder.encode(content, where)
    except RecursionError:
        raise TypeError(f"{where} contains itself or is nested too deeply for an archive.") from None
    manifest = {"format": FORMAT, "version": VERSION, **header, "callbacks": list(encoder.functions)}
    text = json.dumps(manifest | {"content": tree}, allow_nan=False, separators=(",", ":"))
    path = Path(os.path.realpath(path))
    with _draft(path) as (file, draft):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_MANIFEST), text, zipfile.ZIP_DEFLATED, 1)
            for name, bulk in encoder.members.items():
                archive.writestr(zipfile.ZipInfo(name), _to_bytes(bulk))
        file.flush()
        os.fsync(file.fileno())
        file.close()
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)


def _to_bytes(bulk: Bulk) -> bytes:
    buffer = io.BytesIO()
    if isinstance(bulk, pl.DataFrame):
        bulk.write_parquet(buffer)
    else:
        np.save(buffer, bulk, allow_pickle=False)
    return buffer.getvalue()


class Reader:
    """An open archive. Its manifest can be looked at before the content is built."""

    def __init__(self, path: Path, archive: zipfile.ZipFile, max_bytes: float) -> None:
        self._path, self._archive = path, archive
        self._max_bytes, self._spent = max_bytes, 0
        self._spend(sum(member.file_size for member in archive.infolist()))
        manifest = json.loads(archive.read(_MANIFEST)) if _MANIFEST in archive.namelist() else None
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise _foreign(path)
        if manifest["version"] > VERSION:
            raise DataError(
                f"'{path}' is in version {manifest['version']} of the archive format, and this pomprs reads "
                f"up to version {VERSION}. Upgrade pomprs."
            )
        self.manifest: dict[str, Any] = manifest

    def _spend(self, size: int) -> None:
        self._spent += size
        if self._spent > self._max_bytes:
            raise DataError(
                f"'{self._path}' would unpack to at least {self._spent:,} bytes, over the limit of "
                f"{self._max_bytes:,.0f}. If you trust it and have the memory, raise max_bytes."
            )

    def _member(self, name: str) -> Bulk:
        data = self._archive.read(name)
        if name.endswith(".parquet"):
            # Parquet can pack a huge column into a few bytes, so ask for the size first.
            scan = pl.scan_parquet(io.BytesIO(data))
            self._spend(8 * len(scan.collect_schema()) * scan.select(pl.len()).collect().item())
            return scan.collect()
        buffer = io.BytesIO(data)
        short = np.lib.format.read_magic(buffer) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(buffer)
        if math.prod(shape) * dtype.itemsize > len(data):
            raise ValueError(f"{name} is shorter than its shape needs")
        return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)

    def content(self, functions: Mapping[str, Function]) -> Any:
        missing = [name for name in self.manifest["callbacks"] if name not in functions]
        if missing:
            example = ", ".join(f"{name!r}: ..." for name in missing)
            spare = [name for name in functions if name not in self.manifest["callbacks"]]
            given = f" You gave {quoted(spare)}." if spare else ""
            raise ModelError(
                f"'{self._path}' needs Python callbacks, and an archive holds no code. Pass them back in "
                f"with callbacks={{{example}}}.{given}{suggest(spare[0], missing) if spare else ''}"
            )
        return decode(self.manifest["content"], functools.cache(self._member), functions)


def _foreign(path: Path) -> DataError:
    return DataError(f"'{path}' is not an archive written by pomprs, and was left as it is. Check the path.")


@contextlib.contextmanager
def reading(path: Path, max_bytes: float = MAX_BYTES) -> Iterator[Reader]:
    """Open an archive. Whatever goes wrong inside the block is reported as a fault of the file."""
    try:
        if path.exists() and not path.is_file():
            raise _foreign(path)
        file = path.open("rb")
    except OSError as error:
        raise DataError(f"Cannot read '{path}': {error.strerror or error}. Check the path.") from error
    with file:
        if not b"PK".startswith(file.read(2)):
            raise _foreign(path)
        try:
            with zipfile.ZipFile(file) as archive:
                yield Reader(path, archive, max_bytes)
        except PompError:
            raise
        except MemoryError:
            raise DataError(f"There is not enough memory to load '{path}'. Free some.") from None
        except (Exception, pl.exceptions.PanicException) as error:
            raise DataError(
                f"'{path}' is damaged or cut short ({type(error).__name__}: {str(error)[:300]}). "
                "Restore it from a copy, or delete it and repeat the run."
            ) from error
