"""Calling a `vectorized` function for the engine."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pomprs.errors import ModelError, NumericalError, quoted
from pomprs.language.array_rng import ArrayRng
from pomprs.language.context import located
from pomprs.language.domains import IllegalArgument
from pomprs.model.compile import call_arguments, interpret
from pomprs.model.compiled import Compiled
from pomprs.model.environments import ArrayEnvironment
from pomprs.model.namespace import Namespace
from pomprs.model.variables import element_names

_BOTH_BRANCHES = (
    "A vectorized function also makes the draws that np.where then drops, so guard a draw's arguments, not "
    "its result."
)


@dataclass
class Callback:
    compiled: Compiled
    part: str
    outputs: Sequence[str]
    where: str
    names: Namespace
    situation: Callable[[int, dict[str, float]], str]
    """Describes a particle, given the values that it read."""

    def __call__(
        self, count: int, inputs: list[Any], key: tuple[int, int], lenient: bool
    ) -> list[NDArray[np.float64]]:
        compiled = self.compiled
        assert compiled.callback is not None
        if count in compiled.vector_lengths:
            # With a spare particle, NumPy cannot take the one axis for the other.
            longer = [value if isinstance(value, float) else np.append(value, value[0]) for value in inputs]
            return [output[:count] for output in self(count + 1, longer, key, lenient)]
        # Once it has freed one large block, glibc keeps NumPy's temporaries instead of unmapping each.
        np.empty(min(20 * count, 4_000_000))
        values = dict(zip(compiled.parts[self.part].inputs, inputs, strict=True))
        columns = (values[name] for name in element_names(self.names.columns_read) if name in values)
        has_gap = compiled.role == "measure" and any(np.isnan(column).any() for column in columns)
        rng = ArrayRng(count, key, strict=not (lenient or has_gap))
        env = ArrayEnvironment(
            self.where, self.names.states, lambda name: self._value(values, name), count, rng
        )
        try:
            result = compiled.callback(
                **call_arguments(env, compiled.arguments, compiled.reads, self.names.userdata)
            )
            with np.errstate(all="ignore"):
                compute = interpret(env, compiled.role, self.names, result, compiled.draws)[1].get(
                    self.part, dict
                )
                outputs = compute()
        except IllegalArgument as error:
            particle = error.particle or 0
            read = {name: float(np.broadcast_to(value, count)[particle]) for name, value in values.items()}
            problem = f"{error.site.message}\n{self.situation(particle, read)}"
            advice = f"{error.site.advice} {_BOTH_BRANCHES}".strip()
            raise NumericalError(located(problem, advice, error.site)) from error
        if outputs.keys() != set(self.outputs):
            raise self._inconsistent(outputs.keys() ^ set(self.outputs))
        return [
            np.ascontiguousarray(np.broadcast_to(outputs[name], count), dtype=float) for name in self.outputs
        ]

    def _value(self, values: dict[str, Any], name: str) -> Any:
        if name not in values:
            raise self._inconsistent([name])
        return values[name]

    def _inconsistent(self, names: Any) -> ModelError:
        return ModelError(
            f"{self.where} must return the same names and kinds of value on every call, but has changed its "
            f"mind about {quoted(sorted(names))}."
        )
