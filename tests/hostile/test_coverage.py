"""Every public name is tried with bad input in some file of this folder."""

import inspect
import runpy
from pathlib import Path

import pomprs as pp


def public_names():
    for name in pp.__all__:
        thing = getattr(pp, name)
        if inspect.ismodule(thing):
            yield from (f"{name}.{inner}" for inner in thing.__all__)
        elif not (inspect.isclass(thing) and issubclass(thing, BaseException)):
            yield name


def test_no_public_name_is_left_out():
    files = Path(__file__).parent.glob("test_*.py")
    covered = {name for file in files for name in runpy.run_path(str(file)).get("COVERED", ())}
    assert sorted(set(public_names()) - covered) == []
