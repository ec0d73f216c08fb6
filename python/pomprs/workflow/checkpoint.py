"""The finished jobs of a long run, kept in a file so that the run can be taken up again."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pomprs.algorithms.seeds import Seed, resolve_seed
from pomprs.errors import DataError, quoted, warn
from pomprs.memory import memory_limit
from pomprs.workflow.archive import container
from pomprs.workflow.archive.fingerprint import fingerprint

CheckpointPath = container.FilePath | None

# Waiting this many times as long as the last write took keeps writing to a small share of the run.
_REST_PER_WRITE = 30


class Checkpoint:
    """Results by job key. With no path they are kept in memory alone.

    A file is taken up only by the same `method` with the same `inputs` and seed. If no seed is given, the
    file's is used. A job's result is reused only for the same arguments, since another version of the
    library may give the same key to other work.
    """

    def __init__(
        self, path: CheckpointPath, method: str, *, inputs: Mapping[str, object], seed: Seed
    ) -> None:
        self.seed = resolve_seed(seed)
        self.finished: dict[str, Any] = {}
        self._path = None if path is None else container.as_path("checkpoint", path)
        self._method = method
        self._arguments: dict[str, str] = {}
        self._unwritten = False
        self._next_write = 0.0
        if self._path is None:
            return
        self._inputs = {name: fingerprint(value, name) for name, value in inputs.items()}
        if os.path.exists(self._path):
            self._take_up(self._path, any_seed=seed is None)
        else:
            container.check_writable(self._path)

    def _take_up(self, path: Path, *, any_seed: bool) -> None:
        advice = "It was left as it is. Give another path, or delete the file to start afresh."
        with container.reading(path, memory_limit()[0]) as reader:
            header = reader.manifest
            if header["kind"] != "checkpoint" or header["method"] != self._method:
                raise DataError(f"'{path}' is not a checkpoint of {self._method}. {advice}")
            names = dict.fromkeys([*self._inputs, *header["inputs"]])
            changed = [name for name in names if header["inputs"].get(name) != self._inputs.get(name)]
            if not any_seed and header["seed"] != self.seed:
                changed.append("seed")
            if changed:
                raise DataError(
                    f"The checkpoint '{path}' was made with other inputs: it differs in {quoted(changed)}. "
                    f"{advice}"
                )
            self.seed = int(header["seed"])
            self.finished, self._arguments = dict(reader.content()), dict(header["jobs"])
        if header["pomprs"] != container.library_version():
            warn(
                f"The checkpoint '{path}' was made by pomprs {header['pomprs']}, and this is "
                f"{container.library_version()}. The run carries on from it, and its result is valid, but "
                "the seed alone may not repeat it. For one that it does, start afresh with another path."
            )

    def has(self, key: str, arguments: tuple[Any, ...]) -> bool:
        """Whether this job is done. If not, it is the one whose result `add` will be given for the key."""
        if self._path is not None:
            digest = fingerprint([item for item in arguments if not callable(item)])[:16]
            if self._arguments.get(key) != digest:
                self._arguments[key] = digest
                self.finished.pop(key, None)
        return key in self.finished

    def add(self, key: str, result: object) -> None:
        self.finished[key] = result
        self._unwritten = True

    def write_if_due(self) -> None:
        if time.monotonic() >= self._next_write:
            self.write()

    def write(self) -> None:
        if self._path is None or not self._unwritten:
            return
        began = time.monotonic()
        header = dict(kind="checkpoint", method=self._method, seed=self.seed, inputs=self._inputs)
        jobs = {key: digest for key, digest in self._arguments.items() if key in self.finished}
        container.write(self._path, self.finished, "A job's result", **header, jobs=jobs)
        self._unwritten = False
        self._next_write = began + (1 + _REST_PER_WRITE) * (time.monotonic() - began)
