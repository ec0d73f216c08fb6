"""The warning for a filter in which no particle could have given an observation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pomprs.algorithms.call import Call
from pomprs.model.faults import exact

Array = NDArray[np.float64]

_MOST_SHOWN = 6


def collapse_warning(
    call: Call, values: Array, cond_loglik: Array, shares: Sequence[float] = (), states: Sequence[Array] = ()
) -> str:
    """`shares` and `states` are those of the first time that failed, if they are known."""
    engine = call.engine
    failed = np.flatnonzero(np.isneginf(cond_loglik))
    time, row = engine.times[failed[0]], dict(zip(engine.data_names, engine.data[failed[0]], strict=True))
    terms = engine.need("dmeasure", call.name).outputs
    blamed = {term for term, share in zip(terms, shares, strict=False) if share == -np.inf}
    names = [name for name in engine.obs_names if not blamed.isdisjoint({name, name.partition("[")[0]})]
    names = (names or [name for name in engine.obs_names if not np.isnan(row[name])])[:_MOST_SHOWN]
    text = (
        f"The log likelihood is -inf: at {len(failed)} of {len(cond_loglik)} times no particle could have "
        f"given the data. The first is {engine.axis.describe(time)}, where "
        f"{', '.join(f'{name} = {exact(float(row[name]))}' for name in names)}"
    )
    if len(states):
        predicted = dict(zip(engine.state_names, states, strict=False))
        shown = {
            name: predicted[name] for name in engine.need("dmeasure", call.name).inputs if name in predicted
        }
        if engine.has("emeasure"):
            known = {"t": time, **row, **dict(zip(engine.params.names, values, strict=True)), **predicted}
            means = call.evaluate(engine.need("emeasure", call.name), len(states[0]), known, lenient=True)
            shown = {f"a mean {name}": means[name] for name in names if name in means} | shown
        ranges = [
            f"{name} from {x.min():.6g} to {x.max():.6g}" for name, x in list(shown.items())[:_MOST_SHOWN]
        ]
        text += f", but the particles predicted {', '.join(ranges)}" * bool(ranges)
    return (
        f"{text}. Try a measurement with overdispersion (such as dist.NegBinomial), imported cases or a "
        "small background rate, or more particles."
    )
