"""Chains as ArviZ takes them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pomprs.algorithms.summaries.series import Array
from pomprs.algorithms.summaries.simulations import observed_set
from pomprs.errors import ModelError
from pomprs.model.pomp import Pomp


def arviz_data(model: Pomp, posterior: Mapping[str, Array], statistics: Mapping[str, Array]) -> Any:
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz() needs ArviZ. Install it with: pip install 'pomprs[arviz]'") from error
    if "draw" in posterior:
        raise ModelError("ArviZ keeps the name 'draw' for itself. Rename that parameter, or use .draws.")
    observed = {name: series[0].copy() for name, series in observed_set(model).items()}
    groups = {"posterior": dict(posterior), "sample_stats": dict(statistics), "observed_data": observed}
    time = model._engine.axis.name
    labels = {"coords": {time: model.data[time].to_numpy()}, "dims": {name: [time] for name in observed}}
    # Before version 1 the groups are keywords, and a nested dict is silently taken for the posterior.
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, sample_dims=["chain", "draw"], **labels)
