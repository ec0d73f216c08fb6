"""Run drivers in turns. A machine's speed drifts, so two times are compared only if they were interleaved."""

import functools
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from catalog import NATIVE

HERE = Path(__file__).resolve().parent
SECONDS = float(os.environ.get("PEER_SECONDS", "3"))
TURN = 0.2
"""The least seconds in a turn."""
LEAST_TURNS = 3
AVX512 = "+avx512f,+avx512dq,+avx512vl,+avx512bw,+avx512cd,+avx2,+fma,+bmi1,+bmi2,+lzcnt,+popcnt"


class DriverError(Exception):
    pass


def cores():
    return (
        sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else list(range(os.cpu_count()))
    )


def cpuinfo():
    path = Path("/proc/cpuinfo")
    return path.read_text() if path.exists() else f"model name: {platform.machine()}"


def interpreter(contender):
    return os.environ.get(
        contender.interpreter, "Rscript" if contender.driver.endswith(".R") else sys.executable
    )


@functools.cache
def build_native():
    # Told of an Intel processor by name, LLVM keeps to 256 bits, which is slower.
    flags = f"-C target-feature={AVX512}" if "avx512vl" in cpuinfo() else "-C target-cpu=native"
    command = ["cargo", "build", "--release", "--quiet", "--locked", "--target-dir", "target"]
    subprocess.run(command, cwd=HERE / "native", env=os.environ | dict(RUSTFLAGS=flags), check=True)
    return HERE / "native/target/release/native"


class Driver:
    """A contender's process, which has made its first call and waits for its turns."""

    def __init__(self, workload, contender, folder, held=None):
        libraries = "OMP", "OPENBLAS", "MKL", "NUMBA"
        environment = os.environ | {f"{name}_NUM_THREADS": str(contender.threads) for name in libraries}
        if contender.simd:
            environment["POMPRS_SIMD"] = contender.simd
        is_native = contender == NATIVE
        program = (
            [build_native()] if is_native else [interpreter(contender), HERE / "drivers" / contender.driver]
        )
        held = held or cores()[-contender.threads :]
        self.errors = tempfile.TemporaryFile("w+")  # noqa: SIM115, closed on exit
        self.process = subprocess.Popen(
            [*program, workload, folder, *contender.variant.split()],
            env=environment,
            preexec_fn=(lambda: os.sched_setaffinity(0, held)) if hasattr(os, "sched_setaffinity") else None,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.errors,
            text=True,
        )
        self.opening = self.answer()
        self.seconds, self.values = [], [self.opening.pop("value", None)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.communicate()
        self.errors.close()

    def answer(self):
        for line in self.process.stdout:
            if line.startswith("{"):
                try:
                    return json.loads(line)
                except json.JSONDecodeError:
                    raise DriverError(f"The result is not a number: {line}") from None
        self.errors.seek(0)
        raise DriverError(self.errors.read())

    def take_turn(self, seconds=TURN):
        """Repeat the call for at least this long. Returns the time that each took."""
        self.start_turn(seconds)
        self.seconds += (taken := self.finish_turn())
        return taken

    def start_turn(self, seconds):
        print(seconds, file=self.process.stdin, flush=True)

    def finish_turn(self):
        answer = self.answer()
        self.values += answer["values"]
        return answer["seconds"]

    def record(self):
        if "figure" in self.opening:
            return self.opening
        if not self.seconds:
            self.take_turn(SECONDS)
        checks = dict(value=statistics.fmean(self.values), sd=statistics.stdev(self.values))
        return self.opening | dict(seconds=statistics.median(self.seconds), runs=len(self.values), **checks)


def race(usual, other, twin=None):
    """The other's record, with the median of the usual form's calls before, between and after its turns.

    A `twin` is the usual form on another core. Run at once, they show what two cores can give.
    """
    beside, together, turns = usual.take_turn(), [], 0
    while turns < (LEAST_TURNS * 2 if twin else LEAST_TURNS) or sum(other.seconds) < SECONDS:
        spent = sum(other.take_turn())
        beside += usual.take_turn(max(TURN, min(spent / 2, 1)))
        if twin:
            twin.start_turn(TURN)
            usual.start_turn(TURN)
            together += usual.finish_turn() + twin.finish_turn()
        turns += 1
        if sum(other.seconds) > 5 * SECONDS:
            break
    record = other.record() | dict(beside=statistics.median(beside))
    return record | dict(together=statistics.median(together)) if twin else record
