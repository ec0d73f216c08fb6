"""Time pomprs beside whichever peers are installed, and check that their results agree.

Each contender is a process of its own, held to one core, and takes turns with pomprs. New figures are merged
into results.json, and the tables and chart of docs/performance.md are written from that.

RSCRIPT (with R_LIBS), PYPOMP_PYTHON and PARTICLES_PYTHON name the peers' interpreters.
PEER_SECONDS is how long to repeat each call. POMPRS_DATA_DIR holds the data sets.
"""

import argparse
import datetime
import functools
import json
import platform
import re
import subprocess
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

import report
from catalog import POMPRS, TWO_THREADS, WORKLOADS
from contest import Driver, DriverError, cores, cpuinfo, interpreter, race

HERE = Path(__file__).resolve().parent
RESULTS = HERE / "results.json"
PAGE = HERE.parent / "docs/performance.md"


@functools.cache
def succeeds(*command):
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def obstacle(contender):
    """Why it cannot run here, if it cannot."""
    if contender.threads > len(cores()):
        return "too few cores"
    if contender.kind != "peer":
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
    match = re.search(r"model name\s*: (.*)", cpuinfo())
    return f"{match[1] if match else platform.machine()}, {len(cores())} cores, {platform.system()}"


def run_workload(name, others, folder):
    """The records by contender, and whether any of them failed."""
    example = WORKLOADS[name].inputs
    if example and (reason := export(example, folder)):
        print(f"{name}: skipped, for want of its data: {reason}")
        return {}, "DataError" not in reason
    stamp = dict(when=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"), machine=processor())
    records, failed = {}, False
    print(name, flush=True)
    with Driver(name, POMPRS, folder) as usual:
        for contender in others:
            if reason := obstacle(contender):
                print(f"{name}, {contender.name}: skipped, {reason}")
                continue
            print(f"{name}, {contender.name}", flush=True)
            try:
                twin = (
                    Driver(name, POMPRS, folder, cores()[-2:-1])
                    if contender == TWO_THREADS
                    else nullcontext()
                )
                with twin as running_twin, Driver(name, contender, folder) as other:
                    records[contender.name] = race(usual, other, running_twin) | stamp
            except DriverError as error:
                print(error, file=sys.stderr)
                failed = True
        return {POMPRS.name: usual.record() | stamp} | records, failed


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("workloads", nargs="*", help=f"by default all: {', '.join(WORKLOADS)}")
    parser.add_argument("--no-peers", action="store_true", help="leave the peers' saved figures as they are")
    parser.add_argument("--no-save", action="store_true", help="print the figures, and change no file")
    options = parser.parse_args()
    if unknown := [name for name in options.workloads if name not in WORKLOADS]:
        parser.error(f"no workload is called {unknown[0]}; choose from {', '.join(WORKLOADS)}")

    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    fresh, failures = {}, []
    with tempfile.TemporaryDirectory() as folder:
        for name in options.workloads or WORKLOADS:
            others = [c for c in WORKLOADS[name].others if not (c.kind == "peer" and options.no_peers)]
            records, failed = run_workload(name, others, folder)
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
