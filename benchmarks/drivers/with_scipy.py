"""The closed SIR model on a grid of parameters, by a loop over solve_ivp at pomp's settings."""

import numpy as np
import scipy
from scipy.integrate import solve_ivp
from timing import bench, command_line, read_columns

_, folder, _ = command_line()
times, cases = map(np.array, read_columns(folder, "niamey_obs").values())
N, GAMMA, I0 = 50000.0, 1.0, 10.0
grid = [(b, s) for s in np.linspace(4000, 20000, 50) for b in np.linspace(0, 20, 50)]


def slope(t, x, beta):
    infected, recovered = beta * x[0] * x[1] / N, GAMMA * x[1]
    return -infected, infected - recovered, recovered


def sse(beta, s0):
    path = solve_ivp(
        slope,
        (0, times[-1]),
        (s0, I0, N - s0 - I0),
        method="LSODA",
        t_eval=times,
        args=(beta,),
        rtol=1e-6,
        atol=1e-6,
    )
    return np.sum((path.y[1] - cases) ** 2)


bench(scipy.__version__, lambda: lambda: min(sse(*point) for point in grid))
