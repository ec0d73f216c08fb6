"""A released name stays: the public surface is as signatures.txt records it."""

import dataclasses
import re
import tomllib

import pytest

import pomprs as pp
from tools import signatures


@pytest.fixture(scope="module")
def present():
    return set(signatures.surface())


@pytest.fixture(scope="module")
def recorded():
    return set(signatures.SNAPSHOT.read_text("utf-8").splitlines())


def listing(lines):
    return "".join(f"\n  {line}" for line in sorted(lines))


def test_nothing_is_removed_or_changed(present, recorded):
    if lost := recorded - present:
        pytest.fail(
            f"Users' code may rely on these, which are gone or changed:{listing(lost)}\nPut them back. "
            "If one only gained a keyword with a default, or a last column, run `make signatures`.",
            pytrace=False,
        )


def test_additions_are_recorded(present, recorded):
    if new := present - recorded:
        pytest.fail(
            f"These are new:{listing(new)}\nIf they are to stay public for good, run `make signatures` and "
            "commit tests/api/signatures.txt.",
            pytrace=False,
        )


def test_defaults_kinds_fields_and_properties_are_described():
    @dataclasses.dataclass
    class Thing:
        __module__ = "pomprs.things"
        size: int
        _hidden: int = 0
        area = property(lambda self: 0)

        def grow(self, by: float, /, *, limit: int = 3) -> None: ...

    assert list(signatures.describe("Thing", Thing)) == [
        "Thing(size, _hidden=0)",
        "Thing.area",
        "Thing.grow(by, /, *, limit=3)",
        "Thing.size",
    ]


def test_the_version_is_one():
    root = signatures.SNAPSHOT.parents[2]
    version = tomllib.loads((root / "Cargo.toml").read_text("utf-8"))["workspace"]["package"]["version"]
    assert re.findall(r"^version: (.*)", (root / "CITATION.cff").read_text("utf-8"), re.M) == [version]
    assert pp.__version__ in (version, "unknown")  # It is unknown in a source tree that is not installed.
