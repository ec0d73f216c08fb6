"""The exact likelihood of the ou2 model, by the Kalman filter of statsmodels."""

import numpy as np
import statsmodels
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter
from timing import bench, command_line, ou2_matrices, read_columns, read_params

workload, folder, _ = command_line()


def build():
    data = read_columns(folder, "ou2_obs" if workload == "kalman" else "ou2_long_obs")
    x0, A, Q, C, R = (np.array(m, dtype=float) for m in ou2_matrices(read_params(folder, "ou2")).values())
    system = KalmanFilter(2, 2, transition=A, selection=np.eye(2), state_cov=Q, design=C, obs_cov=R)
    system.bind(np.column_stack([data["y1"], data["y2"]]))
    system.initialize_known(A @ x0, Q)
    return system.loglike


bench(statsmodels.__version__, build)
