"""Arguments, inputs and timing, shared by the Python drivers. It is the twin of timing.R.

A driver is run as `DRIVER WORKLOAD INPUTS [VARIANT]` and answers in lines of JSON. The first gives the time
to build the model and call it once. Then each line of input asks it to repeat the call for so many seconds.
"""

import csv
import json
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


def bench(version, build):
    """Time the function that `build` returns, which gives one number to check."""
    start = time.perf_counter()
    run = build()
    value = float(run())
    print(json.dumps(dict(version=version, first=time.perf_counter() - start, value=value)), flush=True)
    for line in sys.stdin:
        walls, values, end = [], [], time.perf_counter() + float(line)
        while (start := time.perf_counter()) < end:
            values.append(float(run()))
            walls.append(time.perf_counter() - start)
        print(json.dumps(dict(seconds=walls, values=values)), flush=True)
