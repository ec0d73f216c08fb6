from collections.abc import Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from . import Component, Model, Run

_Array: TypeAlias = NDArray[np.float64]
_Laws: TypeAlias = tuple[Sequence[str], Sequence[Component]]

@final
class GridModel:
    def __new__(
        cls,
        model: Model,
        axes: Sequence[tuple[str, int, float, float, int, bool]],
        trapezoid: bool,
        initial: _Laws | None,
        log_weight: float,
        step: _Laws,
        dmeasure: Component,
        normal: Sequence[Component] | None,
        memory: int,
    ) -> Self: ...
    def filter(self, run: Run) -> tuple[float, _Array, float, dict[str, Any]]: ...
    def logliks(self, run: Run, sets: _Array) -> _Array: ...
    def survey_smoothed(self, run: Run, depth: float) -> dict[str, Any]: ...
    def distributions(self, run: Run, depth: float, given: str) -> _Array: ...
    def viterbi(self, run: Run, depth: float) -> tuple[list[int], float]: ...
    def sample_paths(self, run: Run, depth: float, uniforms: _Array) -> _Array: ...
    def transition(self, run: Run, n: int) -> _Array: ...
    def moments(self, run: Run, component: Component, weights: _Array) -> _Array: ...
