"""Time pomprs beside whichever peers are installed, and check that their results agree.

Each run is a process of its own, held to one core. New figures are merged into results.json, and
the tables and chart of docs/performance.md are written from that.

RSCRIPT (with R_LIBS), PYPOMP_PYTHON and PARTICLES_PYTHON name the peers' interpreters.
PEER_SECONDS is how long to repeat each call. POMPRS_DATA_DIR holds the data sets.
"""

import argparse
import datetime
import functools
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import report
from catalog import WORKLOADS

HERE = Path(__file__).resolve().parent
RESULTS = HERE / "results.json"
PAGE = HERE.parent / "docs/performance.md"


def interpreter(contender):
    return os.environ.get(
        contender.interpreter, "Rscript" if contender.driver.endswith(".R") else sys.executable
    )


@functools.cache
def succeeds(*command):
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def cores():
    return (
        sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else list(range(os.cpu_count()))
    )


def obstacle(contender):
    """Why it cannot run here, if it cannot."""
    if contender.threads > len(cores()):
        return "too few cores"
    if not contender.is_peer:
        return None
    if contender.driver.endswith(".R"):
        check = "-e", f"stopifnot(nzchar(system.file(package = '{contender.package}')))"
    else:
        check = "-c", f"import importlib.util as u; assert u.find_spec('{contender.package}')"
    return None if succeeds(interpreter(contender), *check) else "not installed"


@functools.cache
def export(example, folder):
    """Write the inputs, or say why not."""
    done = subprocess.run(
        [sys.executable, HERE / "inputs.py", example, folder], capture_output=True, text=True
    )
    return done.stderr.strip().splitlines()[-1] if done.returncode else None


def processor():
    cpuinfo = Path("/proc/cpuinfo")
    match = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return f"{match[1] if match else platform.machine()}, {len(cores())} cores, {platform.system()}"


def measure(name, contender, folder):
    """Run one driver, and return what it prints last."""
    environment = os.environ | {
        f"{library}_NUM_THREADS": str(contender.threads) for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")
    }
    if contender.simd:
        environment["POMPRS_SIMD"] = contender.simd
    held = cores()[-contender.threads :]
    done = subprocess.run(
        [
            interpreter(contender),
            HERE / "drivers" / contender.driver,
            name,
            folder,
            *contender.variant.split(),
        ],
        env=environment,
        preexec_fn=(lambda: os.sched_setaffinity(0, held)) if hasattr(os, "sched_setaffinity") else None,
        capture_output=True,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def run_workload(name, contenders, folder):
    """The records by contender, and whether any of them failed."""
    example = WORKLOADS[name].inputs
    if example and (reason := export(example, folder)):
        print(f"{name}: skipped, for want of its data: {reason}")
        return {}, "DataError" not in reason
    stamp = dict(when=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"), machine=processor())
    records, failed = {}, False
    for contender in contenders:
        if reason := obstacle(contender):
            print(f"{name}, {contender.name}: skipped, {reason}")
            continue
        print(f"{name}, {contender.name}", flush=True)
        try:
            records[contender.name] = measure(name, contender, folder) | stamp
        except subprocess.CalledProcessError as error:
            print(error.stderr, file=sys.stderr)
            failed = True
        except json.JSONDecodeError as error:
            print(f"The result is not a number: {error.doc}", file=sys.stderr)
            failed = True
    return records, failed


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("workloads", nargs="*", help=f"by default all: {', '.join(WORKLOADS)}")
    parser.add_argument(
        "--no-peers", action="store_true", help="run pomprs alone, beside the peers' saved figures"
    )
    parser.add_argument("--no-save", action="store_true", help="print the figures, and change no file")
    options = parser.parse_args()
    if unknown := [name for name in options.workloads if name not in WORKLOADS]:
        parser.error(f"no workload is called {unknown[0]}; choose from {', '.join(WORKLOADS)}")

    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    fresh, failures = {}, []
    with tempfile.TemporaryDirectory() as folder:
        for name in options.workloads or WORKLOADS:
            contenders = [c for c in WORKLOADS[name].contenders if not (c.is_peer and options.no_peers)]
            records, failed = run_workload(name, contenders, folder)
            if failed:
                failures.append(name)
            if not records:
                continue
            # Figures from another machine say nothing beside these.
            kept = {who: old for who, old in results.get(name, {}).items() if old["machine"] == processor()}
            results[name] = fresh[name] = kept | records
            if not options.no_save:
                RESULTS.write_text(json.dumps(results, indent=1) + "\n")

    print("\n" + report.tables(fresh))
    if fresh and not options.no_save:
        report.write_page(results, PAGE)
    problems = [f"A driver of {name} failed." for name in failures] + report.disagreements(fresh)
    sys.exit("\n".join(problems) or None)


if __name__ == "__main__":
    main()
