"""Linear Gaussian models, whose filters, smoothers and posteriors are known exactly."""

import numpy as np
import polars as pl
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import pomprs as pp
from pomprs import dist
from support import assert_close, assert_mean, reference

CASES = reference("filters")["cases"]


def system_of(case):
    """A reference case's matrices, by the names that `kalman_filter` takes."""
    inputs = CASES[case]["inputs"]
    return dict(x0=inputs["X0"], **{name: np.array(inputs[name], dtype=float) for name in "AQCR"})


def data_of(case):
    """A reference case's data, with a row for each time."""
    return np.array(CASES[case]["inputs"]["y"], dtype=float).T


SYSTEM, DATA = system_of("kalman"), data_of("kalman")
GAPPY = DATA.copy()
GAPPY[[0, 3, 3, 7], [0, 0, 1, 1]] = np.nan


def table(y):
    columns = {f"y{i + 1}": column for i, column in enumerate(np.asarray(y, dtype=float).T)}
    return pl.DataFrame({"time": np.arange(1, len(y) + 1), **columns}).fill_nan(None)


def data_only(y):
    return pp.Pomp(table(y), times="time", t0=0)


def values(frame):
    return frame.drop("time").to_numpy()


def declared_step(x1, x2, a11):
    return dict(x1=dist.Normal(a11 * x1 + 0.2 * x2, 0.7), x2=dist.Normal(-0.1 * x1 + 0.8 * x2, 0.5))


def drawn_step(x1, x2, a11, rng):
    return dict(x1=rng.normal(a11 * x1 + 0.2 * x2, 0.7), x2=rng.normal(-0.1 * x1 + 0.8 * x2, 0.5))


def measure(x1, x2):
    return dict(y1=dist.Normal(x1, 1.0), y2=dist.Normal(0.5 * x1 + x2, 0.8))


def plane(y=DATA, step=declared_step, **changes):
    """The model of `SYSTEM`, with A[0, 0] as the parameter `a11`."""
    parts = dict(
        rinit=lambda: dict(x1=3.0, x2=-1.0),
        rprocess=pp.discrete_time(step),
        measure=measure,
        params=dict(a11=0.7),
    )
    return pp.Pomp(table(y), times="time", t0=0, **parts | changes)


def with_a11(a11):
    return SYSTEM | dict(A=np.array([[a11, 0.2], [-0.1, 0.8]]))


def statsmodels_smoother(y, x0, A, Q, C, R, P0=None):
    smoother = KalmanSmoother(
        len(C), len(A), design=C, obs_cov=R, transition=A, selection=np.eye(len(A)), state_cov=Q, tolerance=0
    )
    smoother.bind(np.array(y, dtype=float, order="C"))
    smoother.initialize_known(A @ np.asarray(x0, dtype=float), Q if P0 is None else A @ P0 @ A.T + Q)
    return smoother.smooth()


def a11_posterior(y=DATA, cells=100):
    """Under a uniform prior on (0, 1): the cells' midpoints, their probabilities and the log evidence."""
    grid = (np.arange(cells) + 0.5) / cells
    likelihood = np.exp([statsmodels_smoother(y, **with_a11(a11)).llf for a11 in grid])
    return grid, likelihood / likelihood.sum(), np.log(likelihood.mean())


def assert_mean_is(runs, expected):
    """`expected` is an exact value, or a reference figure with its own Monte Carlo error."""
    assert_mean(runs, **expected if isinstance(expected, dict) else dict(mean=expected))


def assert_exact(found, expected, tol=1e-9):
    assert_close(found, expected, tol)
