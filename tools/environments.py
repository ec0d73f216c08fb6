"""Clean virtual environments, made with uv."""

import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def run(*command: str | Path, cwd: Path = ROOT, capture: bool = False, **variables: str) -> str:
    """Run a command that cannot see the checkout's package, unless `variables` show it."""
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        command,
        cwd=cwd,
        env=inherited | variables,
        stdout=subprocess.PIPE if capture else None,
        encoding="utf-8",
    )
    if done.returncode:
        raise SystemExit(f"Failed with status {done.returncode}: {' '.join(map(str, command))}")
    return done.stdout or ""


def create(folder: Path, python: str) -> Path:
    """Make an empty environment, and return its interpreter."""
    run("uv", "venv", "--quiet", "--clear", "--python", python, folder.resolve())
    return folder.resolve() / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(python: Path, *arguments: str | Path) -> None:
    run("uv", "pip", "install", "--quiet", "--python", python, *arguments)
