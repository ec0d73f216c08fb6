"""Independent jobs, run on the local cores or by an executor, with the same results either way."""

from __future__ import annotations

import concurrent.futures
import contextlib
import functools
import pickle
import queue
import threading
import uuid
from collections.abc import Callable, Mapping
from types import TracebackType
from typing import Any, Protocol, TypeVar

from pomprs.algorithms.control import progress_bar, stopped_by, thread_count
from pomprs.errors import ModelError, PompError
from pomprs.workflow.archive.container import library_version
from pomprs.workflow.checkpoint import Checkpoint

T = TypeVar("T")

_POLL_SECONDS = 0.05
_STOP_SECONDS = 0.2

# By run, so that Ctrl-C also reaches the jobs of an executor whose workers are threads of this process.
_STOPS: dict[str, threading.Event] = {}


class Executor(Protocol):
    """A `concurrent.futures.Executor` or a Dask `Client`."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any: ...


class JobRunner:
    """Runs batches of jobs inside a ``with`` block.

    A job is ``function(shared, *args, threads=n)``, whose result is plain data that depends on `shared` and
    `args` alone. A job whose key is in the checkpoint is not run again. Any exception that leaves the block
    stops the other jobs, and has the results so far, by key, as `.finished`.
    """

    def __init__(
        self,
        label: str,
        *,
        shared: object,
        total: float,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor or a Dask Client, but is {executor!r}. "
                "For a Dask cluster, pass Client(cluster)."
            )
        if getattr(executor, "asynchronous", False) is True:
            raise TypeError("executor is an asynchronous Dask Client. Make one with asynchronous=False.")
        # An executor decides how many jobs share a machine, so each takes one core unless told otherwise.
        self._threads = 1 if executor is not None and threads is None else thread_count(threads)
        self._shared = shared
        self._executor = executor
        self._checkpoint = checkpoint or Checkpoint(None, label, inputs={}, seed=0)
        self._open_bar = functools.partial(progress_bar, label, total, progress)
        self._name = uuid.uuid4().hex
        self._stop = threading.Event()
        self._running: dict[Any, str] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def __enter__(self) -> JobRunner:
        self._cleanup = contextlib.ExitStack()
        self._bar = self._cleanup.enter_context(self._open_bar())
        self._pool = concurrent.futures.ThreadPoolExecutor(self._threads, "pomprs")
        _STOPS[self._name] = self._stop
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        with self._cleanup:
            self._stop.set()
            del _STOPS[self._name]
            self._pool.shutdown(wait=False, cancel_futures=True)
            if error is None:
                self._checkpoint.write()
                return
            self._abandon()
            vars(error)["finished"] = dict(self._checkpoint.finished)
            try:
                self._checkpoint.write()
            except PompError as failure:
                error.add_note(str(failure))

    def run(
        self, function: Callable[..., T], jobs: Mapping[str, tuple[Any, ...]], weight: float = 1
    ) -> list[T]:
        """The result of each job, in the order of the keys. Each moves the progress bar by `weight`."""
        waiting = [key for key, args in jobs.items() if not self._checkpoint.has(key, args)]
        self._bar.update(weight * (len(jobs) - len(waiting)))
        # The jobs of the last round share all the threads, so that an odd one leaves no core idle.
        left_over = len(waiting) % self._threads
        for to_come, key in zip(range(len(waiting), 0, -1), waiting, strict=True):
            threads = self._threads // left_over if to_come <= left_over else 1
            self._running[self._submit(function, jobs[key], threads)] = key
        while self._running:
            try:
                future = self._done.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                self._bar.update(0)
            else:
                self._checkpoint.add(self._running.pop(future), _outcome(future))
                self._bar.update(weight)
            self._checkpoint.write_if_due()
        return [self._checkpoint.finished[key] for key in jobs]

    def _submit(self, function: Callable[..., Any], args: tuple[Any, ...], threads: int) -> Any:
        if self._executor is None:
            future = self._pool.submit(_attempt, self._stop, function, self._shared, args, threads)
        else:
            # Dask would search lists and tuples for tasks, and merge calls that look the same. What is
            # shared goes with each job, since data that was scattered is lost when its worker dies.
            shared, job = self._shared_bytes, _pickled((function, args, self._threads))
            options = {"pure": False} if hasattr(self._executor, "scheduler_info") else {}
            try:
                future = self._executor.submit(
                    pomprs_job, self._name, library_version(), shared, job, **options
                )
            except Exception as error:
                raise _executor_error(error) from error
        future.add_done_callback(self._done.put)
        return future

    @functools.cached_property
    def _shared_bytes(self) -> bytes:
        return _pickled(self._shared)

    def _abandon(self) -> None:
        """Cancel what has not begun, and keep what has ended."""
        if not self._running:
            return
        futures = [future for future in self._running if isinstance(future, concurrent.futures.Future)]
        started = [future for future in futures if not future.cancel()]
        if self._executor is None:
            concurrent.futures.wait(started, timeout=_STOP_SECONDS)
        elif not futures:
            with contextlib.suppress(Exception):  # the cluster may be gone
                self._executor.cancel(list(self._running))  # type: ignore[attr-defined]
        for future in started:
            if future.done() and future.exception() is None and future.result()[0]:
                self._checkpoint.add(self._running[future], future.result()[1])


def local_jobs(jobs: int, threads: int | None, executor: Executor | None) -> int:
    """How many of so many jobs are known to run at once on this machine."""
    return 1 if executor is not None else min(jobs, thread_count(threads))


def _pickled(value: object) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise ModelError(
            f"The model cannot be sent to the executor: {error}. A Python callback must not hold a file, a "
            "lock or a connection. Open it inside the function, or leave out executor."
        ) from error


def _attempt(
    stop: threading.Event, function: Callable[..., Any], shared: object, args: tuple[Any, ...], threads: int
) -> tuple[bool, Any]:
    """Whether a job succeeded, and its result or exception. So what a future raises is the executor's."""
    try:
        with stopped_by(stop):
            return True, function(shared, *args, threads=threads)
    except (Exception, KeyboardInterrupt) as error:
        return False, error


@functools.lru_cache(maxsize=2)
def _unpickled_once(data: bytes) -> object:
    return pickle.loads(data)


def pomprs_job(run: str, version: str, shared: bytes, job: bytes) -> tuple[bool, Any]:
    """What an executor's worker runs. Its name is the one that Dask's dashboard shows."""
    if version != library_version():
        raise RuntimeError(f"a worker has pomprs {library_version()}, and the caller has {version}")
    function, args, threads = pickle.loads(job)
    return _attempt(_STOPS.get(run) or threading.Event(), function, _unpickled_once(shared), args, threads)


def _outcome(future: Any) -> Any:
    try:
        succeeded, outcome = future.result()
    except Exception as error:
        raise _executor_error(error) from error
    if not succeeded:
        raise outcome
    return outcome


def _executor_error(error: Exception) -> PompError:
    return PompError(
        f"The executor could not run a job ({type(error).__name__}: {error}). Check that it is still open, "
        "and that its workers have enough memory and the same version of pomprs. A script that starts "
        "processes needs `if __name__ == '__main__':`. With checkpoint=, finished jobs are kept."
    )
