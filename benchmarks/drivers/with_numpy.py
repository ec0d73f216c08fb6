"""The theta-logistic model on 250 cells, in vectorised NumPy. The fit computes no Hessian."""

import numpy as np
from scipy.optimize import minimize
from timing import bench, command_line, read_columns

workload, folder, _ = command_line()
y = np.array(read_columns(folder, "theta_logistic_obs")["X"])
CELLS = 250
edges = np.linspace(2.1, 8.4, CELLS + 1)
mids = (edges[:-1] + edges[1:]) / 2
squared_error = (y[:, None] - mids) ** 2
guess = np.log([0.5, 0.2, 1000, 0.01, 0.05])


def loglik(working):
    theta, r0, K, Q, R = np.exp(working)
    drift = mids + r0 * (1 - (np.exp(mids) / K) ** theta)
    height = np.exp((edges - drift[:, None]) ** 2 * (-0.5 / Q))
    move = height[:, :-1] + height[:, 1:]
    move /= move.sum(axis=1, keepdims=True)
    emit = np.exp(squared_error * (-0.5 / R))
    mass = np.empty(len(y))
    belief = np.ones(CELLS)
    for n, row in enumerate(emit):
        if n:
            belief = belief @ move
        belief *= row
        mass[n] = belief.sum()
        belief /= mass[n]
    return np.log(mass).sum() - 0.5 * len(y) * np.log(2 * np.pi * R)


def run():
    if workload == "hmm":
        return loglik(guess)
    with np.errstate(all="ignore"):
        return -minimize(lambda w: -loglik(w), guess, method="BFGS", tol=1e-4).fun


bench(np.__version__, lambda: run)
