from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Laws: TypeAlias = tuple[Sequence[str], Sequence[Component]]
__all__ = [
    "Component",
    "Control",
    "Covariates",
    "GridModel",
    "LinearModel",
    "Model",
    "Probe",
    "Process",
    "Run",
    "Timeline",
    "advance_chain",
    "apply",
    "backward_obstacle",
    "backward_sample",
    "compare_spectra",
    "diagnose",
    "draw",
    "ensemble_filter",
    "evaluate",
    "liu_west",
    "mif2",
    "nlf_loglik",
    "pfilter",
    "proposal_root",
    "replicate_filters",
    "simd_level",
    "simulate",
    "synthetic_loglik",
    "systematic_resample",
    "tail_counts",
    "wpfilter",
]

_Array: TypeAlias = NDArray[np.float64]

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
def apply(name: str, arrays: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]: ...
def draw(
    law: str, arrays: Sequence[NDArray[np.float64]], count: int, key: tuple[int, int]
) -> NDArray[np.float64]: ...
def simd_level() -> str: ...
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
def advance_chain(
    run: Run, parts: Mapping[str, Any], state: tuple[Any, ...], iterations: int, seed: tuple[int, int]
) -> tuple[dict[str, NDArray[Any]], tuple[Any, ...]]: ...
def diagnose(draws: NDArray[np.float64]) -> dict[str, float]: ...
def proposal_root(covariance: NDArray[np.float64]) -> NDArray[np.float64]: ...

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
