"""The components of a model under construction. One that still fits is not traced again."""

from __future__ import annotations

import pickle
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pomprs.errors import ModelError
from pomprs.language.source import Source
from pomprs.model.compile import compile_function
from pomprs.model.compiled import Compiled, Vectorized, checked_form
from pomprs.model.lowering import compile_source
from pomprs.model.namespace import Namespace
from pomprs.model.params import Vector


def _global_generator() -> bytes:
    return pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002


@dataclass
class Components:
    names: Namespace
    values: Mapping[str, Vector]
    options: Mapping[str, Any]
    accumvars: Any
    first_time: float
    changed: Collection[str]
    """The arguments that differ from those for which any `Compiled` forms were made."""
    compiled: dict[str, Compiled] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def _trial_value(self, name: str) -> float:
        if name == "t":
            return float(self.first_time)
        for variable, values in ((self.names.params[key], values) for key, values in self.values.items()):
            if name in variable.elements:
                return float(np.nan_to_num(values[variable.elements.index(name)], nan=1.0))
        return 1.0

    def add(self, where: str, role: str, form: Any) -> Compiled | None:
        if form is None:
            return None
        if role == "prior" and isinstance(form, Mapping):
            laws = dict(form)
            form = lambda: laws  # noqa: E731
        form = checked_form(where, form)
        if isinstance(form, Compiled) and not self._still_fits(form, where):
            form = form.source or form.callback or form.function
            if form is None:
                raise ModelError(
                    f"This change needs {where} to be traced again, but a model that was saved or pickled "
                    f"does not hold its Python functions. Pass {where} again in the same call."
                )
        if isinstance(form, Source):
            form, warnings = compile_source(
                form, role, self.names, where, self.options, self.values, self.accumvars
            )
            self.warnings += warnings
        elif not isinstance(form, Compiled):
            before = _global_generator() if isinstance(form, Vectorized) else None
            form = compile_function(form, role, self.names, where, self._trial_value)
            if before is not None and before != _global_generator():
                self.warnings.append(
                    f"{where} draws from np.random, which seed= does not govern, and which gives all "
                    "particles one number unless it is told their count. Take rng, and draw from that."
                )
        self.compiled[where] = form
        return self.compiled[where]

    def _still_fits(self, compiled: Compiled, where: str) -> bool:
        names = self.names
        if compiled.source is not None or (compiled.role != "rinit" and compiled.states != names.states):
            return False
        if "labels" in self.changed or any(f"userdata:{name}" in self.changed for name in compiled.arguments):
            return False
        if any(names.kind_of(name, compiled.role) for name in compiled.defaults):
            return False
        return all(
            names.argument(name, compiled.role, where) == compiled.reads.get(name)
            for name in compiled.arguments
        )
