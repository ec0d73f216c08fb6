"""What the objectives that are built from simulations share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pomprs.algorithms.call import Call
from pomprs.algorithms.objective import Objective
from pomprs.algorithms.summaries.series import Array
from pomprs.errors import NumericalError, warn


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SimulatedObjective(Objective):
    """Every call draws the same random numbers, those of `seed`, so that it is a function of its argument."""

    seed: int

    rough: ClassVar[bool] = True
    caller: ClassVar[str]

    @abstractmethod
    def _value(self, call: Call, params: Array) -> float:
        """The objective at one set of all the parameters."""

    def _values(self, sets: Array) -> Array:
        values = np.full(len(sets), np.nan)
        with Call(self.caller, self.model, threads=self.threads, quiet=True) as call:
            for row, params in enumerate(sets):
                try:
                    if np.isfinite(params[self.scale.positions]).all():
                        values[row] = self._value(call, params)
                except NumericalError:
                    if len(sets) == 1:
                        raise
        return values

    def _try_start(self, *cautions: str) -> None:
        """Evaluate once, so that a probe or a start that cannot work is named before any search begins."""
        try:
            self._values(self.model._values[None])
        except NumericalError as error:
            if self.fail_value is None:
                raise
            cautions = (*cautions, f"The objective fails at the start, and is fail_value there. {error}")
        warn(*cautions)
