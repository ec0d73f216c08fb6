"""A proposal of the user's own, as the core calls it."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pomprs.arguments import real_number
from pomprs.errors import ModelError, quoted, suggest
from pomprs.model.pomp import Pomp
from pomprs.model.variables import split_values

_EXTRAS = ("rng", "iteration", "accepts")


class CustomProposal:
    """Arguments are matched by name. A first one that matches nothing gets all the parameters."""

    def __init__(self, function: Callable[..., Any], model: Pomp, positions: list[int]) -> None:
        self._function, self._model, self._positions = function, model, positions
        arguments = list(inspect.signature(function).parameters.values())
        known = [*model._engine.blueprint.params, *_EXTRAS]
        named = [item for item in arguments if item.kind not in (item.VAR_POSITIONAL, item.VAR_KEYWORD)]
        self._takes_dict = (
            bool(named) and named[0].name not in known and named[0].kind != named[0].KEYWORD_ONLY
        )
        for item in named[self._takes_dict :]:
            if item.name not in known and item.default is item.empty:
                raise ModelError(
                    f"The proposal takes '{item.name}', which is not a parameter.{suggest(item.name, known)} "
                    f"It may take a dict of all the parameters first, and then any of {quoted(known, 40)}."
                )
        takes_any = any(item.kind == item.VAR_KEYWORD for item in arguments)
        self._keywords = known if takes_any else [item.name for item in named if item.name in known]

    def __call__(
        self, position: list[float], iteration: int, accepts: int, seed: tuple[int, int]
    ) -> tuple[list[float], float]:
        layout, current = self._model._engine.params, self._model._values.copy()
        current[self._positions] = position
        params = split_values(layout.variables, current)
        known = params | {"iteration": iteration, "accepts": accepts, "rng": np.random.default_rng(seed)}
        whole = [
            {name: value for name, value in params.items() if not np.isnan(value).all()}
        ] * self._takes_dict
        answer = self._function(*whole, **{name: known[name] for name in self._keywords})
        changes, log_ratio = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, 0.0)
        if not isinstance(changes, Mapping):
            raise TypeError(f"A proposal must return a dict of parameters by name, but returned {answer!r}.")
        if math.isnan(log_ratio := real_number("The log ratio that a proposal returns", log_ratio)):
            raise ModelError(f"The proposal returned a log ratio of NaN at iteration {iteration}.")
        proposed = layout.merged(current, changes)
        current[self._positions] = proposed[self._positions]
        if len(strays := np.flatnonzero((proposed != current) & ~np.isnan(proposed))):
            names = quoted(layout.names[k] for k in strays)
            raise ModelError(f"The proposal changed {names}, which is not estimated. Add it to est=.")
        return proposed[self._positions].tolist(), log_ratio
