"""Subtle faults, planted in a scratch copy of the Rust source, which the checks must catch."""

import os
import shutil
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CORE = Path("rust/core/src")
SWITCH = "PLANTED_FAULT"

_READ_SWITCH = f"""
/// `wrong` if the environment names this fault, and otherwise `right`.
pub(crate) fn planted(name: &str, right: f64, wrong: f64) -> f64 {{
    static CHOSEN: std::sync::LazyLock<String> =
        std::sync::LazyLock::new(|| std::env::var("{SWITCH}").unwrap_or_default());
    if *CHOSEN == name {{ wrong }} else {{ right }}
}}
"""


@dataclass(frozen=True)
class Fault:
    name: str
    effect: str
    file: str
    right: str
    """An expression of type f64, which occurs once in the file."""
    wrong: str
    check: str
    case: str

    def plant(self, source: str) -> str:
        if (count := source.count(self.right)) != 1:
            raise LookupError(
                f"`{self.right}` occurs {count} times in {self.file}, not once. "
                f"Give the {self.name} fault a new place in validation/faults.py."
            )
        return source.replace(self.right, f'crate::planted("{self.name}", {self.right}, {self.wrong})')


FAULTS = [
    Fault(
        "resampling",
        "the systematic resampler's offset is always 1/2",
        "filter/resample.rs",
        right="(1.0 - u)",
        wrong="0.5",
        check="likelihood",
        case="weak data, 4 particles",
    ),
    Fault(
        "sampler",
        "the gamma sampler rejects about half as often as it should",
        "random/gamma.rs",
        right="ln_positive(v)",
        wrong="2.0 * ln_positive(v)",
        check="likelihood",
        case="gamma rates, 300 particles",
    ),
    Fault(
        "Jacobian",
        "a logit or bounded parameter's Jacobian lacks the factor for its upper end",
        "chain/prior.rs",
        right="log_gap(high, x)",
        wrong="0.0",
        check="posterior",
        case="log, logit and bounded",
    ),
]


def build(folder: Path) -> Path:
    """Build a copy that has every fault, each off until SWITCH names it. Returns where to import it from."""
    source, target, wheels, package = (folder / name for name in ("source", "target", "wheels", "package"))
    for stale in (source, wheels, package):
        shutil.rmtree(stale, ignore_errors=True)
    # Fresh times on the copies make cargo compile them.
    for name in ("rust", "python"):
        built = shutil.ignore_patterns("__pycache__", "*.so", "*.pyd")
        shutil.copytree(ROOT / name, source / name, ignore=built, copy_function=shutil.copy)
    for name in ("Cargo.toml", "Cargo.lock", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    for fault in FAULTS:
        path = source / CORE / fault.file
        path.write_text(fault.plant(path.read_text("utf-8")), "utf-8")
    root = source / CORE / "lib.rs"
    root.write_text(f"#![allow(unused_parens)]\n{root.read_text('utf-8')}{_READ_SWITCH}", "utf-8")

    # The copy borrows compiled dependencies, but never writes where a real build might find its work.
    if not target.exists() and (ROOT / "target/release").is_dir():
        shutil.copytree(ROOT / "target/release", target / "release")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = ["maturin", "build", "--quiet", "--release", "--locked", "--out", wheels]
    variables = os.environ | dict(CARGO_TARGET_DIR=str(target), PATH=path)
    subprocess.run(command, cwd=source, env=variables, check=True)
    with zipfile.ZipFile(next(wheels.glob("*.whl"))) as wheel:
        wheel.extractall(package)
    return package
