from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .engine import Component, Run

def wpfilter(
    run: Run,
    dmeasure: Component,
    counts: Sequence[int],
    keep: Sequence[str],
    levels: Sequence[float],
    seed: tuple[int, int],
    trigger: float,
    target: float,
) -> dict[str, Any]: ...
def liu_west(
    run: Run,
    dmeasure: Component,
    from_est: Component,
    start: NDArray[np.float64],
    counts: Sequence[int],
    bandwidth: float,
    seed: tuple[int, int],
) -> dict[str, Any]: ...
def replicate_filters(
    run: Run,
    dmeasure: Component,
    sets: NDArray[np.float64],
    filters: int,
    particles: int,
    final_states: int | None,
    seed: tuple[int, int],
) -> list[tuple[float, int | None, NDArray[np.float64]]]: ...
def backward_obstacle(run: Run, any_span: bool) -> tuple[int, int | None] | None: ...
def backward_sample(
    run: Run, dmeasure: Component, dprocess: Component, particles: int, draws: int, seed: tuple[int, int]
) -> tuple[NDArray[np.float64], list[int], int | None]: ...
