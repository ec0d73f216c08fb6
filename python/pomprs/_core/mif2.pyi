import numpy as np
from numpy.typing import NDArray

from .engine import Component, Run

def mif2(
    run: Run,
    dmeasure: Component,
    from_est: Component,
    sd: NDArray[np.float64],
    cooling: tuple[float, bool],
    start: NDArray[np.float64],
    particles: int,
    iterations: tuple[int, int],
    seed: tuple[int, int],
) -> list[NDArray[np.float64]]: ...
