"""Small tools for building one's own methods."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from pomprs import _core
from pomprs.algorithms.seeds import Seed, resolve_seed, stream_key
from pomprs.arguments import checked_options, number_array, whole_number
from pomprs.errors import ModelError
from pomprs.memory import require_memory
from pomprs.model.params import declare
from pomprs.model.pomp import Pomp
from pomprs.model.tables import as_frame, is_table


@checked_options
def parmat(params: Any, nrep: int = 1) -> pl.DataFrame:
    """Repeat parameter values as a frame with one set in each row, ready to be varied.

    Parameters
    ----------
    params : dict, frame or Pomp
        One set of values, or several.
    nrep : int
        How often to repeat them all.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.parmat(dict(beta=2, contact=[1, 3]), 2).to_dict(as_series=False)
    {'beta': [2.0, 2.0], 'contact[0]': [1.0, 1.0], 'contact[1]': [3.0, 3.0]}
    """
    if isinstance(params, Pomp):
        frame = params._engine.params.frame(params._values[None])
    elif is_table(params):
        frame = as_frame(params, "params")
    else:
        variables, values = declare(params, {})
        pairs = (
            pair for name in variables for pair in zip(variables[name].elements, values[name], strict=True)
        )
        frame = pl.DataFrame({name: [value] for name, value in pairs})
    frame = pl.DataFrame([column.fill_nan(None) if column.dtype.is_float() else column for column in frame])
    rows = frame.height * whole_number("nrep", nrep)
    require_memory(8.0 * rows * (frame.width + 1), f"A frame of {rows:,} rows", "Give a smaller nrep.")
    return frame[np.arange(rows) % max(frame.height, 1)]


@checked_options
def systematic_resample(
    weights: ArrayLike, particles: int | None = None, *, seed: Seed = None
) -> NDArray[np.int64]:
    """Pick indices, from 0 and in order, in proportion to `weights`, as the filters do.

    Parameters
    ----------
    weights : array_like
        Finite, not negative, and not all 0.
    particles : int, optional
        How many to pick. By default, as many as there are weights.

    References
    ----------
    Kitagawa (1996), *J. Comput. Graph. Stat.* 5: 1-25.

    Examples
    --------
    >>> import pomprs as pp
    >>> pp.systematic_resample([1, 0, 3], 4, seed=1).tolist()
    [0, 2, 2, 2]
    """
    values = number_array("weights", weights)
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all() or not values.any():
        raise ModelError("weights must be a list of finite numbers, none negative and not all 0.")
    count = whole_number("particles", len(values) if particles is None else particles)
    require_memory(12.0 * count, f"{count:,} indices", "Ask for fewer.")
    offset = float(_core.draw("uniform", [], 1, stream_key(resolve_seed(seed)))[0])
    with np.errstate(divide="ignore"):
        return _core.systematic_resample(np.log(values), offset, count).astype(np.int64)
