"""Partially observed Markov process models, written in NumPy and run in Rust."""

import lazy_loader as _lazy_loader

# Every model needs these two. The other public names, listed in __init__.pyi, load when first used.
from pomprs.language import tracing as _tracing  # noqa: F401
from pomprs.model import tables as _tables  # noqa: F401

_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from pomprs.workflow.archive.container import library_version

        return library_version()
    return _load(name)
