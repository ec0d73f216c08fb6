from collections.abc import Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from .engine import Component, Control, Run, Timeline

_Array: TypeAlias = NDArray[np.float64]

@final
class LinearModel:
    def __new__(cls, x0: _Array, p0: _Array, a: _Array, q: _Array, c: _Array, r: _Array) -> Self: ...
    def likelihood(
        self, control: Control, data: Timeline, tol: float | None
    ) -> tuple[_Array, list[int], str | None]: ...
    def filter(self, control: Control, data: Timeline, tol: float | None) -> list[tuple[_Array, _Array]]: ...
    def smooth(self, control: Control, data: Timeline, tol: float | None) -> tuple[_Array, _Array]: ...
    def simulate(self, control: Control, count: int, times: int, seed: tuple[int, int]) -> list[_Array]: ...

def ensemble_filter(
    run: Run,
    adjusted: bool,
    measurement: tuple[Component, Component, Sequence[int | None]],
    members: int,
    inflation: float,
    keep: tuple[Sequence[str], Sequence[float]],
    seed: tuple[int, int],
) -> dict[str, Any]: ...
