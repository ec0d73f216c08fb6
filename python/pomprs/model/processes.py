"""How a model's states change: by steps, by events, by equations and by pulses."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pomprs.arguments import checked_options, number_array, positive_number, whole_number
from pomprs.errors import ModelError
from pomprs.language.context import active, current_site
from pomprs.language.program import Site
from pomprs.language.source import Source
from pomprs.model.compiled import Form, checked_form
from pomprs.model.timeaxis import time_column

MAX_EVENTS = 10_000_000


@dataclass(frozen=True, eq=False)
class Process:
    """A stochastic process or a skeleton, made by `euler`, `gillespie`, `vectorfield` and their kin."""

    kind: str
    role: str
    form: Form
    dt: float = math.inf
    """The step or, for events, `hmax`."""
    max_events: int = MAX_EVENTS
    changes: Any = None
    """A matrix `v` whose rows are still to be matched to the states."""

    @property
    def is_skeleton(self) -> bool:
        return self.kind in ("vectorfield", "discrete_map")


@checked_options
def euler(step: Form, dt: float) -> Process:
    """A process in continuous time, taken in small steps.

    Each interval between observations is cut into the fewest equal steps that are no longer than `dt`.

    Parameters
    ----------
    step : function
        Returns the new values of the states that change. It may take `t` (the step's start) and `dt` (its
        actual length).
    dt : float
        The longest step.

    Examples
    --------
    >>> import pomprs as pp
    >>> decay = pp.euler(lambda x, k, dt: dict(x=x - k * x * dt), dt=0.5)
    >>> pp.simulate(pp.Pomp(times=[1], t0=0, params=dict(x_0=8, k=1), rprocess=decay))["x"].to_list()
    [2.0]
    """
    return Process("euler", "step", checked_form("step", step), positive_number("dt", dt))


@checked_options
def discrete_time(step: Form, dt: float = 1) -> Process:
    """A process in discrete time, whose steps start at `t0`, `t0 + dt`, `t0 + 2 dt` and so on.

    Examples
    --------
    >>> import pomprs as pp
    >>> doubling = pp.discrete_time(lambda x: dict(x=2 * x))
    >>> pp.simulate(pp.Pomp(times=[1, 2.5], t0=0, params=dict(x_0=1), rprocess=doubling))["x"].to_list()
    [2.0, 4.0]
    """
    return Process("discrete_time", "step", checked_form("step", step), positive_number("dt", dt))


@checked_options
def onestep(step: Form) -> Process:
    """A process that gets from each observation to the next in one step, of length `dt`.

    Examples
    --------
    >>> import pomprs as pp
    >>> drift = pp.onestep(lambda x, dt: dict(x=x + dt))
    >>> pp.simulate(pp.Pomp(times=[1, 2.5], t0=0, params=dict(x_0=0), rprocess=drift))["x"].to_list()
    [1.0, 2.5]
    """
    return Process("onestep", "step", checked_form("step", step))


@checked_options
def vectorfield(f: Form) -> Process:
    """A skeleton of differential equations. `f` returns each state's derivative under the state's name.

    Examples
    --------
    >>> import pomprs as pp
    >>> model = pp.Pomp(times=[1], t0=0, params=dict(x_0=1), skeleton=pp.vectorfield(lambda x: dict(x=x)))
    >>> round(pp.trajectory(model)["x"][0], 6)
    2.718282
    """
    return Process("vectorfield", "field", checked_form("f", f))


@checked_options
def discrete_map(f: Form, dt: float = 1) -> Process:
    """A skeleton in discrete time. `f` returns the states `dt` later.

    Examples
    --------
    >>> import pomprs as pp
    >>> doubling = pp.discrete_map(lambda x: dict(x=2 * x))
    >>> model = pp.Pomp(times=[3], t0=0, params=dict(x_0=1), skeleton=doubling)
    >>> pp.trajectory(model)["x"].to_list()
    [8.0]
    """
    return Process("discrete_map", "map", checked_form("f", f), positive_number("dt", dt))


class Event:
    """Something that happens at a total `rate`, and adds given amounts to some states.

    The changes are keywords or a dict. With a vector of rates, element i is an event of its own that changes
    element i of each vector state. A single element is named as in ``{"S[0]": -1}``.

    Examples
    --------
    >>> import pomprs as pp
    >>> def events(S, I, beta, gamma):
    ...     return [pp.Event(beta * S * I, S=-1, I=1), pp.Event(gamma * I, I=-1)]
    >>> process = pp.gillespie(events)
    """

    def __init__(self, rate: Any, changes: Mapping[str, Any] | None = None, /, **named: Any) -> None:
        if changes is not None and not isinstance(changes, Mapping):
            raise TypeError(f"An event's changes are keywords or a dict, such as S=-1, but got {changes!r}.")
        self.rate, self.changes = rate, {**(changes or {}), **named}
        self._site = current_site() if active.get() else Site()

    def __repr__(self) -> str:
        return f"Event({self.rate!r}, {self.changes!r})"


def event_process(form: Form, role: str, hmax: float, max_events: int, changes: Any = None) -> Process:
    hmax = positive_number("hmax", hmax, finite=False)
    return Process("gillespie", role, form, hmax, whole_number("max_events", max_events), changes)


@checked_options
def gillespie(
    events: Form | Sequence[Event],
    *,
    hmax: float = math.inf,
    max_events: int = MAX_EVENTS,
    v: Any = None,
    pre: Any = "",
    post: Any = "",
) -> Process:
    """A process simulated event by event, by the direct method of Gillespie (1977).

    It is exact if no rate depends on time or on a covariate. Otherwise rates are held from one event to the
    next, but for no longer than `hmax`.

    Parameters
    ----------
    events : function, list of Event, or C snippet
        A function that returns a list of `Event`; a list of events whose rates are C snippets; or one
        snippet that sets `rate` for event `j`, given with `v`.
    hmax : float
        The longest time for which rates are held.
    max_events : int
        A particle with more events than this between two observations stops the run.
    v : dict or matrix, optional
        For a rate snippet: each state's change in each event, as a dict of rows or a matrix with a row for
        each state.
    pre, post : str, optional
        C code to run before and after each event's snippet.

    References
    ----------
    Gillespie (1977), *J. Phys. Chem.* 81: 2340-2361.

    Examples
    --------
    >>> import pomprs as pp
    >>> deaths = pp.gillespie(lambda N, mu: [pp.Event(mu * N, N=-1)])
    >>> model = pp.Pomp(times=[100], t0=0, params=dict(N_0=20, mu=1), rprocess=deaths)
    >>> pp.simulate(model, seed=1)["N"].to_list()
    [0.0]
    """
    if isinstance(events, Source):
        if v is None:
            raise ModelError("A rate snippet needs the events' changes: give v=dict(S=[-1, 0], I=[1, -1]).")
        try:
            rows = dict(v) if isinstance(v, Mapping) else dict(enumerate(v))
            matrix = number_array("v", list(rows.values()))
        except (TypeError, ValueError):
            matrix = np.empty(0)
        if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
            raise ModelError("v needs a row of finite numbers for each state, with a column for each event.")
        changes = tuple(
            {row: float(x) for row, x in zip(rows, column, strict=True) if x} for column in matrix.T
        )
        if not isinstance(v, Mapping):
            return event_process(events, "events", hmax, max_events, (len(rows), changes, pre, post))
        return event_process(snippet_events(events, changes, pre, post), "events", hmax, max_events)
    if v is not None:
        raise ModelError("v goes with a rate snippet. A function gives its changes in pp.Event(rate, S=-1).")
    if isinstance(events, list | tuple):
        if not events or not all(isinstance(e, Event) and isinstance(e.rate, Source | str) for e in events):
            raise TypeError(
                "A list of events must hold pp.Event(pp.csnippet(...), ...). For rates in Python, give a "
                "function that takes the states and parameters, and returns the list."
            )
        source = snippet_events(tuple(e.rate for e in events), tuple(e.changes for e in events), pre, post)
        return event_process(source, "events", hmax, max_events)
    if any(not isinstance(code, str | None) or code for code in (pre, post)):
        raise ModelError("pre and post go with C snippets. In a function, put that code before the return.")
    return event_process(checked_form("events", events), "events", hmax, max_events)


def snippet_events(rates: Any, changes: Sequence[Mapping[Any, Any]], pre: Any, post: Any) -> Source:
    from pomprs.language.snippets import event_source

    return event_source(rates, changes, pre, post)


@dataclass(frozen=True, eq=False, init=False)
class Pulse:
    """A jump in the states at given times, for a model's `pulses=`.

    `f` returns the new values of the states that change. It acts at exactly those times, after any
    observation and accumulator reset there, in simulations and trajectories alike. Times before `t0` are
    passed over.

    Examples
    --------
    >>> import pomprs as pp
    >>> harvest = pp.Pulse(lambda x: dict(x=x / 2), times=[1.5])
    >>> still = pp.vectorfield(lambda x: dict(x=0))
    >>> model = pp.Pomp(times=[1, 2], t0=0, params=dict(x_0=8), skeleton=still, pulses=[harvest])
    >>> pp.trajectory(model)["x"].to_list()
    [8.0, 4.0]
    """

    f: Form
    times: tuple[Any, ...]

    @checked_options
    def __init__(self, f: Form, times: Any) -> None:
        object.__setattr__(self, "f", checked_form("A pulse", f))
        object.__setattr__(self, "times", tuple(time_column("times", times)))
