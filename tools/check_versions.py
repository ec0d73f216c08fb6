"""Run the tests on the lowest or the highest version that pyproject.toml allows of each dependency.

    python tools/check_versions.py lowest --python 3.11
    python tools/check_versions.py highest --python 3.13 -n auto tests/filter

Further arguments go to pytest. It needs uv, and builds nothing: it tests --wheel, or else the checkout,
with the extension that `make build` leaves there.
"""

import argparse
import re
import sys
import tomllib
from pathlib import Path

from environments import ROOT, create, install, run

DECLARED = ["-r", "pyproject.toml", "--all-extras"]


def versions_of_declared(python: Path) -> list[str]:
    """`name==version`, for each installed package that pomprs or one of its extras asks for."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    names = {re.split(r"[^\w-]", requirement)[0] for group in groups for requirement in group}
    installed = run("uv", "pip", "freeze", "--quiet", "--python", python, capture=True).split()
    return [pin for pin in installed if pin.partition("==")[0] in names]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("end", choices=["lowest", "highest"])
    parser.add_argument("--python", default=sys.executable, help="a version or an interpreter")
    parser.add_argument("--folder", type=Path, default=ROOT / "output", help="where the environment goes")
    parser.add_argument("--wheel", type=Path)
    options, for_pytest = parser.parse_known_args()

    python = create(options.folder / options.end, options.python)
    install(python, "--resolution", "lowest-direct" if options.end == "lowest" else "highest", *DECLARED)
    # The tools of the tests come second, so that they cannot move what is on trial.
    pins = versions_of_declared(python)
    install(python, "--group", "test", *pins)
    print(run(python, "--version", capture=True).strip(), *pins, flush=True)
    if options.wheel:
        install(python, "--no-deps", options.wheel.resolve())
        run(python, "-m", "pytest", "-q", *(for_pytest or ["tests"]))
    else:
        run(python, "-m", "pytest", "-q", *for_pytest, PYTHONPATH=str(ROOT / "python"))


if __name__ == "__main__":
    main()
