"""A basic probe as plain data, and its passage to Rust."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from pomprs import _core
from pomprs.algorithms.control import check_stop
from pomprs.algorithms.summaries.series import (
    Array,
    StoredTransform,
    check_kernel_width,
    native_name,
    transformed,
)
from pomprs.arguments import number_array
from pomprs.errors import DataError, ModelError, quoted, unknown_name


class _Listener:
    """Hears the core, where no model runs."""

    def poll(self, done: int) -> None:
        check_stop()

    def finish(self, *messages: object) -> None: ...


ONE_THREAD = _core.Control(1, _Listener())


@dataclass(frozen=True, repr=False, eq=False)
class BasicProbe:
    """One of the probes of `pomprs.probes`: a callable from a frame to an array."""

    kind: str
    variables: tuple[str, ...]
    transform: StoredTransform
    options: Mapping[str, Any]

    def __repr__(self) -> str:
        return f"probes.{self.kind}({quoted(self.variables)})"

    def __call__(self, frame: pl.DataFrame | Mapping[str, ArrayLike]) -> Array:
        if not hasattr(frame, "columns") and not isinstance(frame, Mapping):
            raise TypeError(f"A probe takes a frame, or a dict of columns, but was given {frame!r}.")
        self.check_names(list(map(str, frame if isinstance(frame, Mapping) else frame.columns)), "a column")
        data = {
            name: np.ravel(number_array(f"Column '{name}'", frame[name]))[None] for name in self.variables
        }
        self.check_data(data)
        return np.asarray(self.values(data, ONE_THREAD)[0])

    @property
    def names(self) -> list[str]:
        """The name of each value; empty for a probe that has just one."""
        options = self.options
        match self.kind:
            case "quantile":
                return [f"{100 * p:.7g}%" for p in options["probs"]]
            case "acf" if len(self.variables) > 1:
                return [f"{name}.acf[{lag}]" for name in self.variables for lag in options["lags"]]
            case "acf" | "ccf":
                return [f"{self.kind}[{lag}]" for lag in options["lags"]]
            case "marginal":
                return [f"marg.{power + 1}" for power in range(options["order"])]
            case "nlar":
                return [f"nlar.{lag}^{power}" for lag, power in options["terms"]]
        return []

    @property
    def reads(self) -> list[tuple[str, str]]:
        """The two series of each probe in Rust that this one stands for."""
        if self.kind == "ccf":
            return [(self.variables[0], self.variables[1])]
        return [(name, name) for name in self.variables]

    def values(self, sets: Mapping[str, Array], control: _core.Control) -> Array:
        """The probe of each data set, a row for each. `sets` has a matrix like that for each variable."""
        series = self._transformed(sets)
        probe = self.compiled(series[self.variables[0]].shape[1])
        return np.hstack([probe.evaluate(control, series[a], series[b]) for a, b in self.reads])

    def _transformed(self, sets: Mapping[str, Array]) -> dict[str, Array]:
        """The series as Rust takes them: it applies the transforms that it knows by itself."""
        transform = None if native_name(self.transform) else self.transform
        series = {
            name: transformed(sets[name], transform, f"the transform of {self}") for name in self.variables
        }
        if len({values.shape for values in series.values()}) > 1:
            raise DataError(f"{self} needs series of one length, but they differ.")
        return series

    def compiled(self, length: int) -> _core.Probe:
        options = dict(self.options)
        if self.kind == "marginal":
            options["ref"] = self._reference()
            if len(options["ref"]) != length:
                raise ModelError(
                    f"The ref of {self} has {len(options['ref'])} values, but the series has {length}. "
                    "Give a ref as long as the series, such as the data."
                )
        if self.kind == "period":
            check_kernel_width(options["kernel_width"], length, f"The kernel_width of {self}")
        return _core.Probe(self.kind, native_name(self.transform) or "identity", length, options)

    def _reference(self) -> list[float]:
        [series] = self._transformed({self.variables[0]: self.options["ref"][None]}).values()
        return list(series[0].tolist())

    def check_reference(self) -> None:
        if not np.isfinite(transformed(self.options["ref"][None], self.transform, "transform")).all():
            raise DataError(
                f"The ref of {self} has missing or infinite values, once transformed. It needs series "
                "with no gaps: for one with gaps, use probes.quantile(..., na_rm=True)."
            )
        reference = self.options["ref"][None]
        if not np.isfinite(self.values(dict.fromkeys(self.variables, reference), ONE_THREAD)).all():
            raise DataError(f"The powers of the ref of {self} overflow. Rescale it, or lower the order.")

    def check_names(self, known: list[str], kind: str) -> None:
        for name in self.variables:
            if name not in known:
                raise unknown_name(kind, name, known, repr(self))

    def check_data(self, data: Mapping[str, Array]) -> None:
        """Refuse a data set, given as matrices of one row, on which this probe means nothing."""
        lags = self.options.get("lags") or [lag for lag, _ in self.options.get("terms", [(0, 1)])]
        longest = max(map(abs, lags))
        for name in self.variables:
            series = transformed(data[name], self.transform, f"the transform of {self}")[0]
            if len(series) == 0:
                raise DataError(f"{self} has nothing to work on: '{name}' is empty.")
            if longest > len(series) or (self.kind == "nlar" and longest == len(series)):
                raise ModelError(
                    f"{self} has a lag of {longest}, but '{name}' has only {len(series)} values. "
                    "Use lags shorter than the series."
                )
            if self.kind in ("acf", "ccf", "nlar") and not np.isfinite(series).any():
                raise DataError(f"{self} has nothing to work on: '{name}' has no finite value.")
            if (
                self.kind in ("period", "quantile")
                and not self.options.get("na_rm")
                and np.isnan(series).any()
            ):
                advice = (
                    "Give it na_rm=True." if self.kind == "quantile" else "Use probes.acf, which skips them."
                )
                raise DataError(f"{self} cannot take the missing values in '{name}'. {advice}")
