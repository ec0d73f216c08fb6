"""The file: a zip of one JSON manifest, NumPy arrays and Parquet frames, replaced in one step."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
import os
import shutil
import time
import uuid
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl

from pomprs.errors import DataError, PompError, PompWarning
from pomprs.workflow.archive import members
from pomprs.workflow.archive.callbacks import Offer, described
from pomprs.workflow.archive.records import UnknownRecord
from pomprs.workflow.archive.tree import Bulk, Encoder, decode

FilePath = str | os.PathLike[str]

FORMAT = "pomprs archive"
VERSION = 1
MAX_BYTES = 2**31
_MANIFEST, _CHECKSUMS = "manifest.json", "SHA256SUMS"
# A byte of JSON can become this many bytes of Python objects.
_JSON_GROWTH = 25
_RENAME_PAUSES = (0.01, 0.05, 0.2, 1.0)


@functools.cache
def library_version() -> str:
    from importlib import metadata

    try:
        return metadata.version("pomprs")
    except metadata.PackageNotFoundError:  # run from a source tree
        return "unknown"


def as_path(name: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, but is of type {type(path).__name__}.")
    found = Path(os.path.expanduser(os.fsdecode(path)))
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
        if path.exists() and not os.access(path, os.W_OK):
            raise OSError("it is read-only")
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            yield file, draft
    except (OSError, UnicodeError) as error:
        raise DataError(
            f"Cannot write '{path}': {getattr(error, 'strerror', None) or error}. Any earlier file there is "
            "unchanged. Free some space, or choose another path."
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
    manifest = {"format": FORMAT, "version": VERSION, "pomprs": library_version(), **header}
    manifest["callbacks"] = described(encoder.functions)
    manifest["bytes"] = sum(map(members.size_in_memory, encoder.members.values()))
    text = json.dumps(manifest | {"content": tree}, allow_nan=False, separators=(",", ":")).encode()
    path = Path(os.path.realpath(path))
    with _draft(path) as (file, draft):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_MANIFEST), text, zipfile.ZIP_DEFLATED, 1)
            checksums = [_checksum_line(_MANIFEST, text)]
            for name, bulk in encoder.members.items():
                data = members.to_bytes(bulk)
                archive.writestr(zipfile.ZipInfo(name), data)
                checksums.append(_checksum_line(name, data))
            archive.writestr(zipfile.ZipInfo(_CHECKSUMS), b"".join(checksums))
        file.flush()
        os.fsync(file.fileno())
        file.close()
        if path.exists():
            shutil.copymode(path, draft)
        _rename(draft, path)


def _rename(draft: Path, path: Path) -> None:
    """Windows refuses while anything has the old file open, as a reader or a virus scanner briefly may."""
    for pause in _RENAME_PAUSES:
        try:
            draft.replace(path)
            return
        except PermissionError:
            time.sleep(pause)
    draft.replace(path)


def _checksum_line(name: str, data: bytes) -> bytes:
    return f"{hashlib.sha256(data).hexdigest()}  {name}\n".encode()


class Reader:
    """An open archive. Its manifest can be looked at before the content is built."""

    def __init__(self, path: Path, archive: zipfile.ZipFile, max_bytes: float) -> None:
        self._path, self._archive, self._max_bytes = path, archive, max_bytes
        if _MANIFEST not in archive.namelist():
            raise _foreign(path)
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        self._spent = 0
        self._spend(sum(sizes.values()) + (_JSON_GROWTH - 1) * sizes[_MANIFEST])
        text = self._unpack(_MANIFEST)
        manifest = json.loads(text)
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise _foreign(path)
        self.manifest: dict[str, Any] = manifest
        if manifest["version"] > VERSION:
            raise self._newer(f"it is in version {manifest['version']} of the format, not {VERSION}")
        self._checksums = set(self._unpack(_CHECKSUMS).splitlines(keepends=True))
        self._verify(_MANIFEST, text)
        self._check_room(manifest["bytes"])

    def _newer(self, sign: str) -> DataError:
        return DataError(
            f"'{self._path}' needs a newer pomprs than this one: {sign}. It was written by pomprs "
            f"{self.manifest.get('pomprs')!s:.40}. Upgrade pomprs."
        )

    def _spend(self, size: int) -> None:
        self._spent += size
        self._check_room(self._spent)

    def _check_room(self, size: int) -> None:
        if size > self._max_bytes:
            raise DataError(
                f"'{self._path}' would unpack to about {size:,} bytes or more, over the limit of "
                f"{self._max_bytes:,.0f}. If you trust it and have the memory, raise max_bytes in pp.load."
            )

    def _unpack(self, name: str) -> bytes:
        """No more than its stated size, which zipfile respects only for these methods, and only if asked."""
        member = self._archive.getinfo(name)
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is compressed in a way that pomprs never uses")
        with self._archive.open(member) as stream:
            return stream.read(member.file_size)

    def _verify(self, name: str, data: bytes) -> bytes:
        if _checksum_line(name, data) not in self._checksums:
            raise ValueError(f"{name} has changed since it was written")
        return data

    def _member(self, name: str) -> Bulk:
        data = self._verify(name, self._unpack(name))
        is_frame = name.endswith(".parquet")
        return members.read_frame(data, self._spend) if is_frame else members.read_array(data)

    def content(self, offer: Offer | None = None) -> Any:
        functions = (offer or Offer()).matched(self.manifest["callbacks"], self._path)
        try:
            return decode(self.manifest["content"], functools.cache(self._member), functions)
        except UnknownRecord as error:
            raise self._newer(f"it holds {error!s:.200}") from None


def _foreign(path: Path) -> DataError:
    return DataError(f"'{path}' is not an archive written by pomprs, and was left as it is. Check the path.")


@contextlib.contextmanager
def reading(path: Path, max_bytes: float) -> Iterator[Reader]:
    """Open an archive. Whatever goes wrong inside the block is reported as a fault of the file."""
    try:
        if path.exists() and not path.is_file():
            raise _foreign(path)
        file = path.open("rb")
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read '{path}': {reason}. Check the path.") from error
    with file:
        if not b"PK".startswith(file.read(2)):
            raise _foreign(path)
        try:
            with zipfile.ZipFile(file) as archive:
                yield Reader(path, archive, max_bytes)
        except (PompError, PompWarning):
            raise
        except MemoryError:
            raise DataError(f"There is not enough memory to load '{path}'. Free some.") from None
        except (Exception, pl.exceptions.PanicException) as error:
            raise DataError(
                f"'{path}' is damaged or cut short ({type(error).__name__}: {str(error)[:300]}). "
                "Restore it from a copy, or delete it and repeat the run."
            ) from error
