"""Build each package, install it in a clean environment outside the checkout, and run the README's analysis.

    python tools/check_packages.py                          # everything
    python tools/check_packages.py wheel --wheel some.whl   # one that is already built

wheel    has the right files, keeps to the stable ABI and matches its stubs
old-cpu  that wheel gives the same bits on a CPU without AVX; needs Linux on x86-64, and qemu-user
sdist    has the right files, and pip builds it
git      pip builds the last commit, from git+file://

It needs uv. Set CARGO_TARGET_DIR to share one build among them.
"""

import argparse
import re
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

from environments import ROOT, create, install, run

PARTS = ["wheel", "old-cpu", "sdist", "git"]
OLD_CPU = ["qemu-x86_64", "-cpu", "Nehalem"]
FINGERPRINT = ROOT / "tools" / "fingerprint.py"


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise SystemExit(otherwise)


def tracked(*paths: str) -> set[str]:
    return set(run("git", "ls-files", *paths, capture=True).splitlines())


def compare(package: Path, found: set[str], wanted: set[str]) -> None:
    require(found >= wanted, f"{package.name} lacks {sorted(wanted - found)}")
    require(found <= wanted, f"{package.name} should not have {sorted(found - wanted)}")
    print(f"{package.name}: {len(found)} files, {package.stat().st_size / 1e6:.1f} MB")


def check_wheel_contents(wheel: Path) -> None:
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    metadata = {name for name in names if ".dist-info/" in name}
    extensions = {name for name in names if re.fullmatch(r"pomprs/_core\.(abi3\.so|pyd)", name)}
    require(len(extensions) == 1, f"{wheel.name} needs one abi3 extension, and has {extensions}")
    require(any(name.endswith("/LICENSE") for name in metadata), f"{wheel.name} lacks the licence")
    compare(
        wheel, names - metadata - extensions, {name.removeprefix("python/") for name in tracked("python")}
    )


def check_sdist_contents(sdist: Path) -> None:
    with tarfile.open(sdist) as archive:
        names = {member.name.partition("/")[2] for member in archive if member.isfile()}
    loose = ["Cargo.toml", "Cargo.lock", "pyproject.toml", "README.md", "LICENSE", "CITATION.cff"]
    compare(sdist, names, {"PKG-INFO", *tracked("python", "rust", *loose)})


def run_readme(python: Path, folder: Path) -> None:
    blocks = re.findall(r"^```python\n(.*?)^```$", (ROOT / "README.md").read_text("utf-8"), re.M | re.S)
    ending = "import matplotlib.pyplot as plt, pomprs\nplt.savefig('figure.png')\nprint(pomprs.__file__)\n"
    (folder / "analysis.py").write_text("\n".join([*blocks, ending]), "utf-8")
    printed = run(
        python, "-W", "error::UserWarning", "analysis.py", cwd=folder, capture=True, MPLBACKEND="Agg"
    )
    *results, origin = printed.splitlines()
    require(Path(origin).is_relative_to(python.parents[1]), f"pomprs came from {origin}")
    require(-70 < float(results[0]) < -60, f"The README's log likelihood is near -64, not {results[0]}")
    print(f"{python.parents[1].name}: the README's analysis prints", *results, flush=True)


def check_wheel(wheel: Path, folder: Path, interpreter: str) -> None:
    check_wheel_contents(wheel)
    python = create(folder / "wheel", interpreter)
    install(python, wheel)
    run_readme(python, folder)
    run("uv", "tool", "run", "--quiet", "abi3audit", "--strict", "--summary", wheel)
    install(python, "mypy")
    # The settings allow for dependencies that have no types.
    (folder / "mypy.ini").write_text(
        "[mypy]\nignore_missing_imports = True\nfollow_imports = silent\n", "utf-8"
    )
    run(python, "-m", "mypy.stubtest", "--mypy-config-file", "mypy.ini", "pomprs._core", cwd=folder)


def check_old_cpu(wheel: Path, folder: Path, interpreter: str) -> None:
    python = create(folder / "old-cpu", interpreter)
    install(python, wheel, "polars[rtcompat]")
    native = run(python, FINGERPRINT, cwd=folder, capture=True).splitlines()
    emulated = run(*OLD_CPU, python, FINGERPRINT, cwd=folder, capture=True).splitlines()
    require(emulated[0] == "baseline", f"The emulated CPU has {emulated[0]}")
    differences = [pair for pair in zip(native[1:], emulated[1:], strict=True) if pair[0] != pair[1]]
    require(not differences, f"The bits differ on an old CPU: {differences}")
    print(f"old-cpu: {len(native) - 1} results have the same bits with {native[0]} and with {emulated[0]}")


def check_source(name: str, requirement: str | Path, folder: Path, interpreter: str) -> None:
    python = create(folder / name, interpreter)
    install(python, "pip")
    run(python, "-m", "pip", "install", "--quiet", "--no-cache-dir", "--no-compile", requirement, cwd=folder)
    run_readme(python, folder)


def build(kind: str, folder: Path, interpreter: str) -> Path:
    run("uv", "build", "--quiet", f"--{kind}", "--python", interpreter, "--out-dir", folder / "dist")
    return next((folder / "dist").glob("*.whl" if kind == "wheel" else "*.tar.gz"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--python", default=sys.executable, help="a version or an interpreter")
    parser.add_argument("--wheel", type=Path, help="check this one, and build none")
    parser.add_argument("--sdist", type=Path, help="likewise")
    options = parser.parse_args()
    parts = set(options.parts or PARTS)
    require(parts <= set(PARTS), f"The parts are {', '.join(PARTS)}.")

    with tempfile.TemporaryDirectory() as scratch:
        where = Path(scratch).resolve(), options.python
        if parts & {"wheel", "old-cpu"}:
            wheel = (options.wheel or build("wheel", *where)).resolve()
        if "wheel" in parts:
            check_wheel(wheel, *where)
        if "old-cpu" in parts:
            check_old_cpu(wheel, *where)
        if "sdist" in parts:
            sdist = (options.sdist or build("sdist", *where)).resolve()
            check_sdist_contents(sdist)
            check_source("sdist", sdist, *where)
        if "git" in parts:
            commit = run("git", "rev-parse", "HEAD", capture=True).strip()
            check_source("git", f"git+{ROOT.as_uri()}@{commit}", *where)


if __name__ == "__main__":
    main()
