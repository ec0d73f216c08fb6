"""The covariance of chains, as a proposal for the next run."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from pomprs.algorithms.summaries.probe import ProbeResult
from pomprs.arguments import checked_options, number_array, positive_number, whole_number
from pomprs.errors import DataError, ModelError, warn

_NOT_PARAMETERS = ("chain", "iteration", "loglik", "log_prior")


@checked_options
def covmat(result: Any, *, start: int | None = None, thin: int = 1, expand: float = 2.38) -> pl.DataFrame:
    """The covariance of the d parameters that vary in chains, times ``expand**2 / d``, for `mvn_rw`.

    Parameters
    ----------
    result : result of `pmcmc` or `abc`, frame of traces, or list of these
        All their chains are pooled. For the result of `probe`, the plain covariance of the simulated probes
        is given, and the other options do not apply.
    start : int, optional
        Each chain's first row to use, where row 1 is its start. By default, warm-up is left out.
    thin : int
        Use one row in this many.
    expand : float
        The default suits a normal posterior: Roberts, Gelman and Gilks (1997), Annals of Applied
        Probability 7: 110.

    Returns
    -------
    frame
        A square table whose columns name the parameters. Its rows are in the same order.

    Examples
    --------
    >>> covmat(pl.DataFrame({"a": [0.0, 1.0] * 50, "k": 5.0}), expand=1).to_dict(as_series=False)
    {'a': [0.2525...]}
    """
    if isinstance(result, ProbeResult):
        return _covariance(result.simulated, 1.0)
    start = None if start is None else whole_number("start", start)
    thin, expand = whole_number("thin", thin), positive_number("expand", expand)
    sources = result if isinstance(result, list | tuple) and result else [result]
    chains = [chain.gather_every(thin) for source in sources for chain in _chains(source, start)]
    fewest = min((chain.height for chain in chains), default=0)
    if fewest == 0 or sum(chain.height for chain in chains) < 2:
        raise ModelError(
            "covmat needs at least two rows of the chains. Lower start or thin, or run for longer."
        )
    if len({frozenset(chain.columns) for chain in chains}) > 1:
        raise DataError("The chains given to covmat have different parameters. Pool those of one model.")
    pooled = pl.concat([chain[chains[0].columns] for chain in chains], how="vertical_relaxed")
    varying = [column.name for column in pooled if column.n_unique() > 1]
    if not varying:
        raise ModelError("No parameter varies in these rows of the chains. Run them with smaller steps.")
    matrix = _covariance(pooled[varying], expand * expand / len(varying))
    if fewest < 100:
        warn(f"covmat has only {fewest} rows of a chain, so it is rough. Run for longer, or thin less.")
    return matrix


def _chains(source: Any, start: int | None) -> list[pl.DataFrame]:
    traces = getattr(source, "traces", source)
    if not isinstance(traces, pl.DataFrame) or not (traces is source or hasattr(source, "warmup")):
        raise TypeError(
            f"covmat takes the result of pmcmc, abc or probe, or a frame of traces, not {source!r}."
        )
    warmup = 0 if traces is source else source.warmup
    skipped = (warmup and warmup + 1) if start is None else start - 1
    chains = traces.partition_by("chain", maintain_order=True) if "chain" in traces.columns else [traces]
    return [chain.slice(skipped).drop(_NOT_PARAMETERS, strict=False) for chain in chains]


def _covariance(table: pl.DataFrame, factor: float) -> pl.DataFrame:
    values = number_array("The table given to covmat", table)
    if not np.isfinite(values).all():
        raise DataError("The table given to covmat has missing or infinite values. Drop those rows.")
    with np.errstate(all="ignore"):
        matrix = factor * np.atleast_2d(np.cov(values, rowvar=False))
    if not np.isfinite(matrix).all():
        raise ModelError("The covariance overflows. Lower expand, or rescale the parameters.")
    return pl.DataFrame(matrix, table.columns, orient="row")
