from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import Run

def advance_chain(
    run: Run, parts: Mapping[str, Any], state: tuple[Any, ...], iterations: int, seed: tuple[int, int]
) -> tuple[dict[str, NDArray[Any]], tuple[Any, ...]]: ...
def diagnose(draws: NDArray[np.float64]) -> dict[str, float]: ...
def proposal_root(covariance: NDArray[np.float64]) -> NDArray[np.float64]: ...
