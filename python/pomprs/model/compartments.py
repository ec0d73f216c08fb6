"""Compartment models, written once as flows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from pomprs.arguments import checked_options, positive_number
from pomprs.errors import ModelError
from pomprs.language.context import active, current_site
from pomprs.language.program import Site
from pomprs.language.source import Source
from pomprs.model.compiled import Form, checked_form
from pomprs.model.processes import MAX_EVENTS, Process, event_process


class Flow:
    """A movement of individuals from one compartment to another.

    With vector compartments or rates, each element is a flow of its own.

    Parameters
    ----------
    source, target : str or None
        States, or elements such as ``"S[0]"``. None is the outside world.
    per_capita, total : number or model value
        The rate for each individual in `source`, or for all together. Give one of the two. The vector
        field takes a total as written, so it should fall to 0 as `source` empties.
    count : str, optional
        A state that gains 1 for each individual that moves, such as an accumulator of cases.
    noise : number or model value, optional
        The sigma of gamma white noise on the rate (Bretó and Ionides 2011). Only Euler steps have it: the
        vector field leaves it out, and Gillespie's method refuses it.

    Examples
    --------
    >>> import pomprs as pp
    >>> def flows(I, beta, gamma, N):
    ...     infection = pp.Flow("S", "I", per_capita=beta * I / N, count="cases")
    ...     return [infection, pp.Flow("I", None, per_capita=gamma)]
    >>> system = pp.compartments(flows)
    """

    @checked_options
    def __init__(
        self,
        source: str | None,
        target: str | None,
        *,
        per_capita: Any = None,
        total: Any = None,
        count: str | None = None,
        noise: Any = None,
    ) -> None:
        if not all(name is None or isinstance(name, str) for name in (source, target, count)):
            raise ModelError("A flow takes the names of states, in quotes, as in pp.Flow('S', 'I', ...).")
        self.source, self.target, self.count, self.noise = source, target, count, noise
        if (per_capita is None) == (total is None):
            raise ModelError(f"{self} needs exactly one of per_capita= and total=.")
        if source is None and total is None:
            raise ModelError(f"{self} has no one to count per capita. Give its rate as total=.")
        if source == target:
            raise ModelError(f"{self} goes nowhere. Give it two different ends.")
        if count is not None and count in (source, target):
            raise ModelError(f"{self} is counted in one of its own ends. Give count= a state of its own.")
        self.per_capita, self.total = per_capita, total
        self._site = current_site() if active.get() else Site()

    def __repr__(self) -> str:
        return f"Flow({self.source!r}, {self.target!r})"


@dataclass(frozen=True)
class Compartments:
    """Made by `compartments`."""

    flows: Form

    @checked_options
    def euler(self, dt: float) -> Process:
        """Euler-multinomial steps no longer than `dt`, with Poisson arrivals from outside."""
        return Process("euler", "flow step", self.flows, positive_number("dt", dt))

    @checked_options
    def gillespie(self, *, hmax: float = math.inf, max_events: int = MAX_EVENTS) -> Process:
        """One event for each individual that moves. See `gillespie`."""
        return event_process(self.flows, "flow events", hmax, max_events)

    def vectorfield(self) -> Process:
        """The differential equations that the other two approach in a large population."""
        return Process("vectorfield", "flow field", self.flows)


@checked_options
def compartments(flows: Form) -> Compartments:
    """A system whose Euler-multinomial, Gillespie and ODE forms all come from one list of flows.

    Parameters
    ----------
    flows : function
        Takes states, parameters, covariates and `t` by name, and returns a list of `Flow`.

    References
    ----------
    Bretó, He, Ionides and King (2009), *Ann. Appl. Stat.* 3: 319-348.

    Examples
    --------
    >>> import pomprs as pp
    >>> system = pp.compartments(lambda gamma: [pp.Flow("I", "R", per_capita=gamma)])
    >>> model = pp.Pomp(times=[1], t0=0, params=dict(I_0=100, R_0=0, gamma=1),
    ...                 rprocess=system.euler(dt=0.1), skeleton=system.vectorfield())
    >>> round(pp.trajectory(model)["I"][0], 3)
    36.788
    """
    if isinstance(flows, Source):
        raise TypeError("compartments needs a Python function that returns a list of pp.Flow.")
    return Compartments(checked_form("flows", flows))
