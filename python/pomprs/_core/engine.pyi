from collections.abc import Callable, Sequence
from typing import Any, final

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

@final
class Component:
    @staticmethod
    def from_program(
        role: str,
        inputs: Sequence[tuple[str, int]],
        nodes: Sequence[tuple[str, Sequence[int], float, int]],
        outputs: Sequence[int],
        expect: str,
    ) -> Component: ...
    @staticmethod
    def from_callback(
        role: str, inputs: Sequence[tuple[str, int]], function: Callable[..., Any], outputs: int, expect: str
    ) -> Component: ...
    def size(self, targets: Sequence[int]) -> tuple[int, int] | None: ...

@final
class Covariates:
    def __new__(cls, times: _Array, values: _Array, linear: bool) -> Covariates: ...
    def lookup(self, times: _Array) -> _Array: ...

@final
class Timeline:
    def __new__(cls, origin: float, t0: float, times: _Array, data: _Array, observables: int) -> Timeline: ...

@final
class Process:
    @staticmethod
    def steps(step: Component, targets: Sequence[int], scheme: str, dt: float) -> Process: ...
    @staticmethod
    def events(rates: Component, changes: Sequence[tuple[int, int]], hmax: float, limit: int) -> Process: ...
    @staticmethod
    def field(derivatives: Component, relative: float, absolute: float, max_steps: int) -> Process: ...

@final
class Model:
    def __new__(
        cls,
        states: int,
        accumulators: Sequence[int],
        covariates: Covariates | None,
        rinit: Component | None,
        process: Process | None,
        pulses: Sequence[tuple[Component, Sequence[int]]],
        pulse_times: Sequence[tuple[float, int]],
    ) -> Model: ...

@final
class Control:
    def __new__(cls, threads: int, listener: object) -> Control: ...

@final
class Run:
    def __new__(
        cls,
        model: Model,
        timeline: Timeline,
        params: _Array,
        varying: Sequence[int],
        lenient: bool,
        control: Control,
    ) -> Run: ...

def evaluate(
    control: Control,
    component: Component,
    inputs: Sequence[_Array],
    count: int,
    seed: tuple[int, int],
    lenient: bool,
) -> list[_Array]: ...
def simulate(
    run: Run,
    start: _Array,
    draw_start: bool,
    keep_states: bool,
    observe: Component | None,
    seed: tuple[int, int],
) -> list[_Array]: ...
def pfilter(
    run: Run,
    dmeasure: Component,
    counts: Sequence[int],
    keep: Sequence[str],
    levels: Sequence[float],
    seed: tuple[int, int],
) -> dict[str, Any]: ...
def systematic_resample(log_weights: _Array, u: float, count: int) -> NDArray[np.uint32]: ...
