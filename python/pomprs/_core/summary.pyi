from collections.abc import Mapping
from typing import Any, Self, final

import numpy as np
from numpy.typing import NDArray

from . import Control

@final
class Probe:
    def __new__(cls, kind: str, transform: str, len: int, options: Mapping[str, Any]) -> Self: ...
    def evaluate(
        self, control: Control, first: NDArray[np.float64], second: NDArray[np.float64]
    ) -> NDArray[np.float64]: ...

def compare_spectra(
    observed: NDArray[np.float64], simulated: NDArray[np.float64]
) -> tuple[float, NDArray[np.float64], NDArray[np.float64]]: ...
def nlf_loglik(
    control: Control,
    options: Mapping[str, Any],
    simulated: tuple[NDArray[np.float64], NDArray[np.float64]],
    data: tuple[NDArray[np.float64], NDArray[np.float64]],
) -> float: ...
def synthetic_loglik(
    control: Control, observed: NDArray[np.float64], simulated: NDArray[np.float64]
) -> tuple[float, tuple[int, list[int], int] | None]: ...
def tail_counts(
    observed: NDArray[np.float64], simulated: NDArray[np.float64]
) -> tuple[list[int], list[int]]: ...
