"""What the tests of bad input share. Each file of tests/hostile lists the public names it tries in `COVERED`.

    survives(pp.pfilter, model, particles=10, keep=["filter_mean"], seed=1)
    Trial(skip={"iterations": HUGE}, nan_ok=["loglik_se"]).survives(pp.mif2, model, ...)
    assert_refused_for_size("model = pp.examples.flu()", "pp.pfilter(model, particles=10**12)", ...)
    assert_interruptible(lambda: pp.pfilter(model, particles=10**6))

Limits on time count processor seconds, so a busy machine does not trip them. For a longer search, set
POMPRS_HOSTILE_PAIRS to the number of pairs of bad arguments to try on each call.
"""

import contextlib
import dataclasses
import datetime
import dis
import json
import os
import random
import re
import signal
import subprocess
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import pomprs as pp

# Each value is made afresh, since a call may use it up or change it.
CATALOGUE = {
    "None": lambda: None,
    "True": lambda: True,
    "text": lambda: "no such $<thing>",
    "empty text": lambda: "",
    "bytes": lambda: b"\xff",
    "object": object,
    "function": lambda: lambda: None,
    "complex": lambda: 1 + 2j,
    "date": lambda: datetime.date(2020, 1, 1),
    "nan": lambda: float("nan"),
    "inf": lambda: float("inf"),
    "-inf": lambda: float("-inf"),
    "zero": lambda: 0,
    "one": lambda: 1,
    "negative": lambda: -1,
    "fraction": lambda: 2.5,
    "tiny": lambda: 1e-300,
    "1e12": lambda: 10**12,
    "1e308": lambda: 1e308,
    "10**400": lambda: 10**400,
    "empty list": list,
    "list of one": lambda: [1.0],
    "list with nan": lambda: [1.0, float("nan")],
    "list with None": lambda: [1.0, None],
    "list of text": lambda: ["a", "b"],
    "ragged list": lambda: [[1.0], [1.0, 2.0]],
    "iterator": lambda: iter([2.0, 1.0]),
    "empty dict": dict,
    "dict of other names": lambda: {"nothing": 1.0},
    "dict by number": lambda: {1: 1.0},
    "array of no axes": lambda: np.array(2.0),
    "empty array": lambda: np.empty(0),
    "array with inf": lambda: np.array([1.0, np.inf]),
    "matrix": lambda: np.ones((2, 3)),
    "empty frame": pl.DataFrame,
    "frame of one row": lambda: pl.DataFrame({"time": [1.0], "nothing": [1.0]}),
    "series with null": lambda: pl.Series([1.0, None]),
}
# Labels to skip for an option, such as `iterations`, where a huge value is a fair request for a long run.
HUGE = ("1e12", "1e308", "10**400")

_RAW = re.compile(
    r"ufunc|could not be broadcast|could not convert|inhomogeneous|truth value of|zero-size array"
    r"|only (0-dim|length-1|integer)|cannot be (converted to|interpreted as|cast as)|is not an instance of"
    r"|argument '\w+': |too (large|big) to convert|(float|int)\(\) argument|unsupported operand"
    r"|not supported between|object has no (attribute|len)|is not (iterable|subscriptable)|unhashable"
    r"|cannot reshape|Unable to allocate|Resolved plan|unable to find column|panicked|internal fault|PyArray"
)
_WRONG_CALL = re.compile(r"\(\) (missing \d+ required|takes .* positional|got (an unexpected|multiple))")


class Hang(BaseException):
    """A call used up its time. No `except Exception` can swallow it."""


@contextlib.contextmanager
def time_limit(seconds):
    """Raise `Hang` after so many processor seconds, where the system has such a timer."""
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(*_):
        raise Hang(f"still running after {seconds} processor seconds")

    previous = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def nans_in(value, path="result"):
    """The path of each NaN in a result, such as "result.traces.loglik". A null is not a NaN."""
    if isinstance(value, float | np.floating | np.ndarray):
        return [path] if np.asarray(value).dtype.kind == "f" and np.isnan(value).any() else []
    if isinstance(value, pl.Series):
        return [path] if value.dtype.is_float() and value.is_nan().any() else []
    if isinstance(value, pl.DataFrame):
        parts = value.to_dict().items()
    elif isinstance(value, Mapping):
        parts = value.items()
    elif isinstance(value, list | tuple):
        parts = enumerate(value)
    elif isinstance(value, pp.Pomp):
        parts = [("params", value.params), ("times", value.times), ("t0", value.t0)]
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        parts = [(field.name, getattr(value, field.name, None)) for field in dataclasses.fields(value)]
    else:
        return []
    return [found for name, part in parts for found in nans_in(part, f"{path}.{name}")]


def _raised_on_purpose(error):
    """Whether a `raise` statement of ours raised it, and not an operation that went wrong."""
    last = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    ours = last.tb_frame.f_globals.get("__name__", "").partition(".")[0] == "pomprs"
    return ours and dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


@dataclasses.dataclass(frozen=True)
class Trial:
    """How a call is tried and judged.

    skip    by argument (a keyword or a position), the labels of the catalogue to leave out; ... for all
    nan_ok  parts of paths, as `nans_in` writes them, where NaN is a right answer; True for everywhere
    also    other exceptions that are right, such as FileNotFoundError
    check   called on each result, to use it further or to assert that it is right
    most    of single bad arguments, a seeded sample of so many is tried, except in a longer search
    """

    skip: Mapping = dataclasses.field(default_factory=dict)
    nan_ok: Collection[str] | bool = ()
    also: tuple = ()
    check: Callable | None = None
    most: int = 10_000
    pairs: int = 10
    seconds: float = 10

    def complaint(self, call):
        """What is wrong with the outcome of `call()`, or None. A NaN that comes with a warning is allowed."""
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            try:
                with time_limit(self.seconds):
                    result = call()
                    repr(result)
                    if self.check:
                        self.check(result)
            except KeyboardInterrupt:
                raise
            except BaseException as error:
                if complaint := self._about_error(error):
                    return complaint
                result = None
        for warning in heard:
            if issubclass(warning.category, RuntimeWarning | DeprecationWarning):
                return f"raw warning at {Path(warning.filename).name}:{warning.lineno}: {warning.message}"
        if self.nan_ok is True or any(issubclass(warning.category, pp.PompWarning) for warning in heard):
            return None
        silent = [path for path in nans_in(result) if not any(part in path for part in self.nan_ok or ())]
        return f"silent NaN in {', '.join(silent[:3])}" if silent else None

    def _about_error(self, error):
        text = str(error)
        deliberate = isinstance(error, TypeError) and (_raised_on_purpose(error) or _WRONG_CALL.search(text))
        ours = deliberate or isinstance(error, pp.PompError)
        if isinstance(error, self.also) or (ours and text and not _RAW.search(text)):
            return None
        frames = traceback.extract_tb(error.__traceback__)
        place = ([frame for frame in frames if f"pomprs{os.sep}" in frame.filename] or frames)[-1]
        return f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}: {text[:200]}"

    def survives(self, function, /, *args, **kwargs):
        """Given a call that works, put each bad value in place of each argument, and of the first item of
        each list or dict, and then some seeded pairs of them. Fails with every complaint."""
        __tracebackhide__ = True
        good = dict(enumerate(args)) | kwargs

        def call(changes):
            given = dict(good)
            for (name, *item), label in changes:
                given[name] = (
                    _with_item(good[name], *item, CATALOGUE[label]()) if item else CATALOGUE[label]()
                )
            return function(*[given.pop(position) for position in range(len(args))], **given)

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pp.PompWarning)
            call([])
        singles = [
            (slot, label)
            for slot in _slots(good)
            if (skipped := self.skip.get(slot[0], ())) is not ...
            for label in CATALOGUE
            if label not in skipped
        ]
        rng, count = random.Random(0), int(os.environ.get("POMPRS_HOSTILE_PAIRS", self.pairs))
        pairs = [rng.sample(singles, 2) for _ in range(count)]
        if len(singles) > self.most and "POMPRS_HOSTILE_PAIRS" not in os.environ:
            singles = rng.sample(singles, self.most)
        complaints = {}
        for changes in [[single] for single in singles] + pairs:
            if complaint := self.complaint(lambda changes=changes: call(changes)):
                shown = " and ".join(f"{'.'.join(map(str, slot))}=<{label}>" for slot, label in changes)
                complaints.setdefault(complaint.partition(": ")[0], (complaint, []))[1].append(shown)
        if complaints:
            lines = [
                f"{text}\n    {len(cases)}: {', '.join(cases[:6])}" for text, cases in complaints.values()
            ]
            pytest.fail("\n".join([f"{getattr(function, '__name__', function)}:", *lines]), pytrace=False)


survives = Trial().survives


def _slots(arguments):
    for name, value in arguments.items():
        yield (name,)
        if isinstance(value, dict | list | tuple) and value:
            yield name, next(iter(value)) if isinstance(value, dict) else 0


def _with_item(container, key, value):
    if isinstance(container, dict):
        return {**container, key: value}
    return (tuple if isinstance(container, tuple) else list)([value, *container[1:]])


def run_capped(setup, *requests, gigabytes=2, seconds=10):
    """Run `setup` and then each request, all source text that may use `np`, `pl` and `pp`, in one process.
    It has `gigabytes` as its stated limit, a hard cap somewhat above that, and `seconds` for each request.
    Fails on any complaint. Returns each request's error message, or None where it gave a result."""
    __tracebackhide__ = True
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on memory")
    done = subprocess.run(
        [sys.executable, __file__],
        input=json.dumps([setup, requests, gigabytes, seconds]),
        env=os.environ
        | {"POMPRS_MEMORY_GB": str(gigabytes), "POMPRS_THREADS": "1", "POLARS_MAX_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=900,
    )
    outcomes = [json.loads(line) for line in done.stdout.splitlines()]
    problems = [
        f"{request}: {fault}" for request, (fault, _) in zip(requests, outcomes, strict=False) if fault
    ]
    if len(outcomes) < len(requests):
        problems.append(f"{requests[len(outcomes)]}: exit code {done.returncode}\n{done.stderr[-2000:]}")
    if problems:
        pytest.fail("\n".join(problems), pytrace=False)
    return [message for _, message in outcomes]


def assert_refused_for_size(setup, *requests, **caps):
    """Each request, run as by `run_capped`, is refused with a size and a limit."""
    messages = run_capped(setup, *requests, **caps)
    unclear = {
        request: message
        for request, message in zip(requests, messages, strict=True)
        if not re.search(r"\d.*(limit|at most).*\d", message or "", re.DOTALL)
    }
    assert not unclear, f"not refused with a size and a limit: {unclear}"


def _serve_capped():
    import resource

    setup, requests, gigabytes, seconds = json.load(sys.stdin)
    caps = {
        resource.RLIMIT_DATA: (gigabytes + 2) * 2**30,
        resource.RLIMIT_CPU: 60 + seconds * len(requests),
        resource.RLIMIT_CORE: 0,
    }
    for kind, cap in caps.items():
        with contextlib.suppress(ValueError):  # the system's own cap is lower
            resource.setrlimit(kind, (int(cap), int(cap)))
    answers, sys.stdout = sys.stdout, sys.stderr
    names, messages = dict(np=np, pl=pl, pp=pp), {}
    exec(setup, names)

    def call(request):
        try:
            return eval(request, names)
        except Exception as error:
            messages[request] = str(error)
            raise

    for request in requests:
        complaint = Trial(seconds=seconds).complaint(lambda request=request: call(request))
        print(json.dumps([complaint, messages.get(request)]), file=answers, flush=True)


def assert_interruptible(call, after=0.15, within=3.0):
    """Send SIGINT once `call()`, which must be long, has used `after` processor seconds. It must raise
    KeyboardInterrupt `within` as many more. Returns the exception. Warm up first whatever loads slowly."""
    __tracebackhide__ = True
    start, over, pressed = time.process_time(), threading.Event(), threading.Event()

    def press():
        while not over.wait(0.01):
            if time.process_time() - start > after and not pressed.is_set():
                pressed.set()
                signal.raise_signal(signal.SIGINT)

    def press_again(dropped):
        # Python drops an exception that lands in a finaliser, or in hypothesis's hook on the collector.
        if dropped.exc_type is KeyboardInterrupt:
            pressed.clear()

    def hear(*_):
        if not over.is_set():
            raise KeyboardInterrupt

    previous, finger = signal.signal(signal.SIGINT, hear), threading.Thread(target=press)
    usual_hook, sys.unraisablehook = sys.unraisablehook, press_again
    try:
        with pytest.raises(KeyboardInterrupt) as caught, time_limit(after + within):  # noqa: PT012
            finger.start()
            call()
    except Hang:
        pytest.fail(f"Ctrl-C was not heeded within {within} processor seconds")
    finally:
        over.set()
        finger.join()
        signal.signal(signal.SIGINT, previous)
        sys.unraisablehook = usual_hook
    assert time.process_time() - start < after + within, "Ctrl-C was heeded only at the end of the run"
    return caught.value


if __name__ == "__main__":
    _serve_capped()
