"""A model's likelihood as a function of its parameters: plain filters, and passes of iterated filtering."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pomprs import _core
from pomprs.algorithms.call import Call
from pomprs.algorithms.loess import Floats
from pomprs.algorithms.pfilter import require_filter_memory
from pomprs.algorithms.seeds import stream_key
from pomprs.errors import ModelError, NumericalError, quoted
from pomprs.memory import require_memory
from pomprs.model.faults import exact
from pomprs.model.pomp import Pomp, checked_model
from pomprs.model.scale import EstimationScale
from pomprs.model.variables import resolve, resolve_elements


def prepared(model: object, params: Any, caller: str) -> Pomp:
    """The model with `params` merged in, once it is known to have all that a filter needs."""
    checked = checked_model(model, caller)
    engine = checked._engine
    engine.need_data(caller)
    for function in ("rinit", "rprocess", "dmeasure"):
        engine.need(function, caller)
    return checked.with_params(params)


def by_element(model: Pomp, by_name: Mapping[str, Any], where: str) -> dict[str, Any]:
    """An entry that names a vector stands for each of its elements."""
    if not isinstance(by_name, Mapping):
        raise TypeError(f"{where} must be a dict by parameter name, but is {by_name!r:.80}.")
    variables = model._engine.blueprint.params
    resolve_elements(variables, by_name, "a parameter", where)
    return {
        element: entry
        for name, entry in by_name.items()
        for element in resolve(variables, name, "a parameter", where).elements
    }


def first_from_each_line(warnings: Iterable[str]) -> tuple[str, ...]:
    """A model's warnings without repeats. Those from one line of it differ only in the values shown."""
    firsts: dict[str, str] = {}
    for text in warnings:
        firsts.setdefault(text.rpartition("\nAt ")[2], text)
    return tuple(firsts.values())


def one_element(model: Pomp, name: str, where: str) -> str:
    first, *others = resolve(model._engine.blueprint.params, name, "a parameter", where).elements
    if others:
        raise ModelError(f"{where} varies one number, but '{name}' has several. Name one, such as '{first}'.")
    return first


@dataclass(frozen=True)
class Schedule:
    """The steps of a random walk, with `sd` by observation and then by parameter."""

    sd: Floats
    cooling: float
    hyperbolic: bool = False


@dataclass(frozen=True)
class Passes:
    """Some iterations of mif2. Parameters are on the estimation scale."""

    estimates: Floats
    centres: Floats
    """The swarm's mean over each whole iteration."""
    logliks: Floats
    cond_loglik: Floats
    ess: Floats
    swarm: Floats
    warnings: tuple[str, ...]


class Surface:
    """A *point* is a whole parameter vector, on the natural scale. `est` is kept in the model's order."""

    def __init__(self, model: Pomp, est: Iterable[str] = ()) -> None:
        self.model, self.point, self.names = model, model._values, model.param_names
        chosen, engine = set(est), model._engine
        self.est = tuple(name for name in self.names if name in chosen)
        self.positions = [self.names.index(name) for name in self.est]
        later = [where for where in engine.blueprint.components if where.startswith("pulse")]
        for function in ("rprocess", "dmeasure"):
            later += (engine.source_of(function) or ())[:1]
        read_first, read_later = engine.params_read_by("rinit"), engine.params_read_by(*later)
        self.initial_only = np.array([name in read_first - read_later for name in self.est], dtype=bool)
        # A share that nothing reads still acts, by what it leaves to the others.
        shares = [name for group in engine.blueprint.partrans.barycentric for name in group]
        acting = read_first | read_later | engine.params_read_by("from_est")
        acting |= set(by_element(model, dict.fromkeys(shares), "parameter_trans"))
        self._unread = [name for name in self.est if name not in acting]

    def scale(self, point: Floats) -> EstimationScale:
        """The estimation scale, with what is not estimated held at its value in `point`."""
        return EstimationScale(self.model_at(point), self.est, reduced=False)

    def transformed(self, point: Floats) -> np.ndarray[Any, np.dtype[np.bool_]]:
        """For each estimated parameter, whether the model declares a transform."""
        scale = self.scale(point)
        return np.array(
            [name in scale.custom or np.isfinite(scale.ranges[name]).any() for name in self.est], bool
        )

    def model_at(self, point: Floats) -> Pomp:
        return self.model._with_values(point)

    def check(self, point: Floats) -> None:
        """Refuse a start with a gap, or outside the domain of a transform."""
        self.model._engine.check_values(point)
        self.scale(point).check(point)

    def check_memory(self, particles: int, at_once: int = 1) -> None:
        columns = len(self.model.state_names) + 3 * len(self.est)
        require_filter_memory([particles], columns)
        what = f"{at_once:,} filters at once, of {particles:,} particles each,"
        require_memory(16.0 * columns * particles * at_once, what, "Use fewer threads or particles.")

    def faults(self) -> list[str]:
        if not self._unread:
            return []
        return [f"The likelihood does not depend on {quoted(self._unread)}, so its estimate means nothing."]

    def identity(self, *, probe: bool) -> object:
        """What tells this model from another. A callback may read anything, so it is also tried out."""
        if not (probe and any(item.callback for item in self.model._engine.blueprint.components.values())):
            return self.model
        try:
            return self.model, f"{self.loglik(np.nan_to_num(self.point, nan=0.5), 16, 0, 1):.9g}"
        except Exception:  # the starts may do better than the model's own point
            return self.model, None

    def loglik(
        self, point: Floats, particles: int, seed: int, threads: int, heard: list[str] | None = None
    ) -> float:
        """One filter's estimate. The model's own warnings are added to `heard`."""
        with Call("pfilter", self.model, threads=threads, quiet=True) as call:
            dmeasure = call.engine.need("dmeasure", call.name).native
            found = _core.pfilter(call.run(point), dmeasure, [particles], [], [], stream_key(seed))
        if heard is not None:
            heard += call.warnings
        return float(found["loglik"])

    def walk(
        self,
        start: Floats,
        schedule: Schedule,
        particles: int,
        iterations: range,
        seed: int,
        threads: int | None,
        *,
        swarm: Floats | None = None,
    ) -> Passes:
        """Iterate from `start` or, if it is given, from the swarm that earlier iterations left."""
        scale, count, times = self.scale(start), len(self.est), len(self.model.times)
        with _WalkCall("mif2", self.model, threads=threads, quiet=True) as call:
            try:
                estimates, centres, logliks, cond_loglik, ess, swarm = _core.mif2(
                    call.run(start, varying=self.positions),
                    call.engine.need("dmeasure", call.name).native,
                    scale.component(len(call.engine.state_names) + count),
                    schedule.sd,
                    (schedule.cooling, schedule.hyperbolic),
                    scale.to_est(start)[None] if swarm is None else swarm,
                    particles,
                    (iterations.start, iterations.stop),
                    stream_key(seed),
                )
            except NumericalError as error:
                iteration = iterations.start + call.observations_done // times + 1
                advice = self._advice(start, call.failed_point)
                raise NumericalError(f"In iteration {iteration} of mif2: {error}\n{advice}".strip()) from None
        estimates, centres, swarm = (values.reshape(-1, count) for values in (estimates, centres, swarm))
        return Passes(estimates, centres, logliks, cond_loglik, ess, swarm, tuple(call.warnings))

    def _advice(self, start: Floats, failed: list[float]) -> str:
        """Which declaration would have kept the walk inside the model's domain."""
        free = [
            k for k, declared in zip(self.positions, self.transformed(start), strict=True) if not declared
        ]
        if free and not failed:
            names = quoted(self.names[k] for k in free)
            return f"No transform confines the walk of {names}. Declare any range with pp.parameter_trans."
        strays = [(k, "log") for k in free if failed[k] < 0 <= start[k]]
        strays += [(k, "logit") for k in free if 0 <= start[k] <= 1 < failed[k]]
        return "\n".join(
            f"'{self.names[k]}' has walked to {exact(failed[k])}. If it must stay "
            f"{'above 0' if kind == 'log' else 'between 0 and 1'}, declare that with "
            f"partrans=pp.parameter_trans({kind}=['{self.names[k]}'])."
            for k, kind in strays
        )


class _WalkCall(Call):
    """Remembers how far a run got, and the parameters of a particle that failed."""

    observations_done = 0
    failed_point: list[float] = []  # noqa: RUF012 (replaced, never changed)

    def finish(self, done: int, messages: list[tuple[str, int, list[float]]], dropped: int) -> None:
        self.observations_done = done
        super().finish(done, messages, dropped)

    def explain(self, fault: dict[str, Any]) -> NumericalError:
        self.failed_point = fault["params"]
        return super().explain(fault)
