"""Chains as ArviZ takes them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pomprs.algorithms.summaries.series import Array
from pomprs.algorithms.summaries.simulations import observed_set
from pomprs.errors import ModelError
from pomprs.model.pomp import Pomp


def _whole_variables(
    model: Pomp, by_element: Mapping[str, Array]
) -> tuple[dict[str, Array], dict[str, list[str]], dict[str, Any]]:
    """The draws, with the elements of each vector or matrix joined if all are there; its axes; any labels."""
    draws, dims, coords = dict(by_element), {}, {}
    for name, variable in model._engine.blueprint.params.items():
        if not variable.shape or not set(variable.elements) <= set(draws):
            continue
        joined = np.stack([draws.pop(element) for element in variable.elements], axis=-1)
        draws[name] = joined.reshape(*joined.shape[:2], *variable.shape)
        dims[name] = [f"{name}_dim_{k}" for k in range(len(variable.shape))]
        if variable.elements != variable.numbered:
            places = [item[len(name) + 1 : -1].split(",", len(dims[name]) - 1) for item in variable.elements]
            for dim, labels in zip(dims[name], zip(*places, strict=True), strict=True):
                coords[dim] = list(dict.fromkeys(labels))
    return draws, dims, coords


def arviz_data(model: Pomp, posterior: Mapping[str, Array], statistics: Mapping[str, Array]) -> Any:
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz() needs ArviZ. Install it with: pip install 'pomprs[arviz]'") from error
    time = model._engine.axis.name
    observed = {name: series[0].copy() for name, series in observed_set(model).items()}
    posterior, dims, coords = _whole_variables(model, posterior)
    if "draw" in (*posterior, *observed, time):
        raise ModelError("ArviZ keeps the name 'draw' for itself. Rename that variable, or use .draws.")
    groups = {"posterior": posterior, "sample_stats": dict(statistics), "observed_data": observed}
    labels = {
        "coords": coords | {time: model.data[time].to_numpy()},
        "dims": dims | {name: [time] for name in observed},
    }
    # Before version 1 the groups are keywords, and a nested dict is silently taken for the posterior.
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, sample_dims=["chain", "draw"], **labels)
