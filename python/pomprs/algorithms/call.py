"""One call of an algorithm: it starts runs in the core, hears from them, and gives one warning at the end."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pomprs import _core
from pomprs.algorithms.control import ProgressBar, check_stop, thread_count
from pomprs.algorithms.seeds import stream_key
from pomprs.errors import NumericalError, warn
from pomprs.language.context import located
from pomprs.model import faults
from pomprs.model.engine import Linked, Times, Tolerances
from pomprs.model.pomp import Pomp, checked_model

Array = NDArray[np.float64]


class Call:
    """Use it in a `with` block. `total` is the progress that its runs will count; with `quiet`, warnings are
    left in `warnings` for the caller."""

    def __init__(
        self,
        name: str,
        model: Pomp,
        *,
        threads: int | None = None,
        progress: bool | None = False,
        total: float = 1,
        quiet: bool = False,
    ) -> None:
        self.name, self.engine = name, checked_model(model, name)._engine
        self.warnings: list[str] = []
        self.threads, self._quiet = thread_count(threads), quiet
        self._bar = None if progress is False else ProgressBar(name, total, progress)
        self._counted = 0

    def __enter__(self) -> Self:
        check_stop()
        return self

    def __exit__(self, kind: type | None, error: object, traceback: object) -> None:
        if self._bar is not None:
            self._bar.__exit__()
        if self.warnings and kind is None and not self._quiet:
            warn(*dict.fromkeys(self.warnings))

    @property
    def control(self) -> _core.Control:
        return _core.Control(self.threads, self)

    def run(
        self,
        values: Array,
        *,
        times: Times | None = None,
        dynamics: str = "rprocess",
        varying: Sequence[int] = (),
        lenient: bool = False,
        tolerances: Tolerances | None = None,
    ) -> _core.Run:
        """The parameters at the positions `varying` are read from the swarm. A `lenient` run gives NaN for a
        particle that fails."""
        engine = self.engine
        engine.check_values(values, varying)
        model = engine.dynamics(dynamics, self.name, tolerances)
        return _core.Run(model, (times or engine.own_times).native, values, varying, lenient, self.control)

    def evaluate(
        self, part: Linked, count: int, values: Mapping[str, Any], *, seed: int = 0, lenient: bool = False
    ) -> dict[str, Array]:
        """A part's outputs for `count` particles. Each of `values` is one number or `count` of them.
        Covariates are looked up at `values["t"]`."""
        engine = self.engine
        if engine.covariates is not None and not set(part.inputs).isdisjoint(engine.covariate_names):
            times = np.atleast_1d(np.asarray(values["t"], dtype=float))
            engine.check_covariates(times.min(), times.max())
            table = engine.covariates.lookup(times).reshape(len(times), -1)
            values = {**dict(zip(engine.covariate_names, table.T, strict=True)), **values}
        inputs = [np.ascontiguousarray(values[name], dtype=float).ravel() for name in part.inputs]
        outputs = _core.evaluate(self.control, part.native, inputs, count, stream_key(seed), lenient)
        return dict(zip(part.outputs, outputs, strict=True))

    def poll(self, done: int) -> None:
        """The core calls this and the next two."""
        check_stop()
        if self._bar is not None:
            self._bar.update(done - self._counted)
        self._counted = done

    def finish(self, done: int, messages: list[tuple[str, int, list[float]]], dropped: int) -> None:
        if self._bar is not None:
            self._bar.update(done - self._counted)
        self._counted = 0
        if messages:
            self._relay(messages, dropped)

    def _relay(self, messages: list[tuple[str, int, list[float]]], dropped: int) -> None:
        warned, printed = set(), False
        for role, index, values in messages:
            site = faults.site_of(self.engine.blueprint, role, index)
            if site.kind != "warn":
                printed = bool(sys.stdout.write(faults.filled(site, values)))
            elif (role, index) not in warned:
                warned.add((role, index))
                self.warnings.append(located(faults.filled(site, values), "", site))
        if printed and dropped:
            print(f"[{dropped:,} more messages were not shown]")

    def explain(self, fault: dict[str, Any]) -> NumericalError:
        where, _, part = fault["role"].partition(":")
        outputs = self.engine.part(where, part).outputs if part else ()
        return faults.explain(self.engine.blueprint, fault, outputs, self.engine.t0)
