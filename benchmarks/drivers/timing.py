"""Arguments, inputs and timing, shared by the Python drivers. It is the twin of timing.R.

A driver is run as `DRIVER WORKLOAD INPUTS [VARIANT]` and prints one line of JSON.
"""

import csv
import json
import os
import statistics
import sys
import time
from pathlib import Path


def command_line():
    """The workload, the folder of inputs and the variant."""
    workload, folder, *variant = sys.argv[1:]
    return workload, Path(folder), "".join(variant)


def read_columns(folder, name):
    with open(folder / f"{name}.csv", newline="") as file:
        return {column: [float(v) for v in values] for column, *values in zip(*csv.reader(file), strict=True)}


def read_params(folder, model):
    return {name: values[0] for name, values in read_columns(folder, f"{model}_params").items()}


def ou2_matrices(p):
    """The ou2 model as a linear Gaussian system."""
    a, b, c, noise = p["sigma_1"], p["sigma_2"], p["sigma_3"], p["tau"] ** 2
    return dict(
        x0=[p["x1_0"], p["x2_0"]],
        A=[[p["alpha_1"], p["alpha_3"]], [p["alpha_2"], p["alpha_4"]]],
        Q=[[a * a, a * b], [a * b, b * b + c * c]],
        C=[[1, 0], [0, 1]],
        R=[[noise, 0], [0, noise]],
    )


def bench(version, build, least_runs=3):
    """Time the function that `build` returns, which gives one number to check.

    The time to the first result counts the build. Warm calls then go on for PEER_SECONDS, and at
    least `least_runs` times, unless one alone takes twice that long.
    """
    budget = float(os.environ.get("PEER_SECONDS", "3"))
    start = time.perf_counter()
    run = build()
    values = [float(run())]
    first = time.perf_counter() - start
    walls = []
    while not walls or (walls[0] <= 2 * budget and (len(walls) < least_runs or sum(walls) < budget)):
        start = time.perf_counter()
        values.append(float(run()))
        walls.append(time.perf_counter() - start)
    checks = dict(value=statistics.fmean(values), sd=statistics.stdev(values), runs=len(values))
    print(json.dumps(dict(version=version, first=first, seconds=statistics.median(walls), **checks)))
