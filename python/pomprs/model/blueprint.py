"""A checked model as plain data. This is what is pickled and saved."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pomprs.model.compiled import Compiled
from pomprs.model.covariates import CovariateTable
from pomprs.model.partrans import ParameterTrans
from pomprs.model.processes import Process, Pulse
from pomprs.model.timeaxis import TimeAxis
from pomprs.model.variables import Labels, Variable


@dataclass(frozen=True, eq=False, repr=False)
class Blueprint:
    data: pl.DataFrame
    """With the time column, and with nothing else unless `has_data`."""
    has_data: bool
    axis: TimeAxis
    t0: Any
    """As it was given."""
    states: dict[str, Variable]
    params: dict[str, Variable]
    values: NDArray[np.float64]
    """By element. NaN where none has been given."""
    observables: dict[str, Variable]
    other_columns: dict[str, Variable]
    """Those that the measurement reads, but that are not observables."""
    covariates: dict[str, Variable]
    """Those that some component reads."""
    column_names: dict[str, str]
    """For each element of the last three, its name in its table."""
    components: dict[str, Compiled]
    """By the name of the argument, with ``pulse 1``, ``to_est`` and ``from_est`` for those within others."""
    rprocess: Process | None
    skeleton: Process | None
    pulses: tuple[Pulse, ...]
    partrans: ParameterTrans
    covar: CovariateTable | None
    accumvars: tuple[str, ...]
    userdata: dict[str, Any]
    labels: Labels
    options: dict[str, Any]
    """The remaining arguments of `Pomp`, as they were given."""
