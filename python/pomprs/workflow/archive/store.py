"""`save`, `load` and `bake`."""

from __future__ import annotations

import inspect
import logging
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from pomprs.arguments import checked_options, positive_number
from pomprs.errors import DataError
from pomprs.memory import memory_limit
from pomprs.workflow.archive import container
from pomprs.workflow.archive.callbacks import Offer
from pomprs.workflow.archive.container import MAX_BYTES, FilePath
from pomprs.workflow.archive.fingerprint import fingerprint
from pomprs.workflow.archive.tree import Function

T = TypeVar("T")
Callbacks = Mapping[str, Function] | Iterable[Function] | Function | object


@checked_options
def save(thing: object, path: FilePath) -> None:
    """Keep a model or a result in a file.

    The file is replaced in one step, so a crash never leaves half of one. Missing folders are made.

    Parameters
    ----------
    thing : object
        A model, a result, a polars frame, a NumPy array, a number, text or a date, or lists and dicts of
        these. Of a Python callback only the name and a hash are kept.
    path : str or path
        The file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pomprs as pp
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "estimate.pomp"
    >>> pp.save(dict(beta=3.1), path)
    >>> pp.load(path)
    {'beta': 3.1}
    """
    container.write(container.as_path("path", path), thing, "thing", kind="value")


@checked_options
def load(path: FilePath, *, callbacks: Callbacks = None, max_bytes: float = MAX_BYTES) -> Any:
    """Read what `save`, `bake` or `checkpoint=` wrote. No code from the file is run.

    Parameters
    ----------
    path : str or path
        The file.
    callbacks : dict, list or model, optional
        The Python callbacks that a saved model needs, since a file holds no code: a dict by function name,
        a list of the functions, or a model that has them. If one is missing, the error names it. One
        whose code differs from the saved one's earns a warning.
    max_bytes : float, default 2 GiB
        A file that would unpack to more is refused.

    Returns
    -------
    object
        What was saved. For a checkpoint, a dict of the finished jobs.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pomprs as pp
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "starts.pomp"
    >>> pp.save(pp.sobol_design(dict(beta=1), dict(beta=5), 8), path)
    >>> pp.load(path).shape
    (8, 1)
    """
    offer = Offer(callbacks)
    limit = positive_number("max_bytes", max_bytes, finite=False)
    with container.reading(container.as_path("path", path), limit) as reader:
        return reader.content(offer)


@checked_options
def bake(
    path: FilePath, function: Callable[[], T], *, depends_on: object = None, callbacks: Callbacks = None
) -> T:
    """Call `function()` and keep its result, or read the result of an earlier call.

    The file is reused while the function's code and default arguments and the value of `depends_on` are
    unchanged. Nothing else is watched, so list in `depends_on` the variables that the function reads.

    Parameters
    ----------
    path : str or path
        The file. One that `bake` did not write is refused, and never overwritten.
    function : callable
        It takes no arguments, and returns anything that `save` can keep.
    depends_on : object, optional
        Models, frames, settings and functions, compared by content.
    callbacks : dict, list or model, optional
        As for `load`. The callbacks of a model in `depends_on` need not be given again.

    Returns
    -------
    object
        The function's result. If it cannot be written, it is the `.result` of the error.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pomprs as pp
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "answer.pomp"
    >>> def slow():
    ...     print("working")
    ...     return 42
    >>> pp.bake(path, slow)
    working
    42
    >>> pp.bake(path, slow)
    42
    """
    file = container.as_path("path", path)
    if not callable(function):
        raise TypeError(
            f"function must be a function of no arguments, but is of type {type(function).__name__}. "
            "Write bake(path, lambda: ...), so that the work is done only when needed."
        )
    try:
        inspect.signature(function).bind()
    except TypeError:
        raise TypeError("function must take no arguments. Write bake(path, lambda: f(x)).") from None
    except ValueError:  # some built-in functions have no signature
        pass
    if isinstance(depends_on, Mapping):
        depends_on = sorted(depends_on.items(), key=lambda item: repr(item[0]))
    inputs = {
        "function": fingerprint(function, "function", code_only=True),
        "depends_on": fingerprint(depends_on, "depends_on"),
    }
    offer = Offer(callbacks, also_in=depends_on)
    if os.path.exists(file):
        with container.reading(file, memory_limit()[0]) as reader:
            if reader.manifest["kind"] != "bake":
                raise DataError(
                    f"'{file}' was not written by bake, and was left as it is. Choose another path."
                )
            changed = [name for name in inputs if reader.manifest["inputs"][name] != inputs[name]]
            if not changed:
                kept: T = reader.content(offer)
                return kept
        logging.getLogger("pomprs").warning(
            "Recomputing '%s', since %s changed.", file, " and ".join(changed)
        )
    container.check_writable(file)
    result = function()
    try:
        container.write(file, result, "The function's result", kind="bake", inputs=inputs)
    except (TypeError, DataError) as error:
        vars(error)["result"] = result
        error.add_note("The result is not lost: it is the .result of this error.")
        raise
    return result
