"""What the model builder and a front end other than the tracer say to each other."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

from pomprs.language.program import Program


@dataclass(frozen=True)
class Scope:
    """A model's variables by element (``S``, ``I[0]``, ``I[1]``), each kind in its fixed order."""

    states: tuple[str, ...]
    params: tuple[str, ...]
    covariates: tuple[str, ...]
    columns: tuple[str, ...]
    """The numeric columns of the data, or `obsnames` where there are no data."""
    userdata: Mapping[str, object]
    globals: str
    params_known: bool
    """False if the model has neither `params` nor `paramnames` yet."""
    values: Mapping[str, float] = field(default_factory=dict)
    """The parameters' values in the model, as far as known. A program must be right for other values too."""
    paramnames: tuple[str, ...] | None = None
    """As the user gave them. A snippet's own variable may take the name of a parameter that is not listed."""
    accumvars: tuple[str, ...] = ()


@dataclass(frozen=True)
class Lowered:
    program: Program
    outputs: tuple[str, ...]
    """A name for each output of the program."""
    warnings: tuple[str, ...] = ()
    shaped_by: tuple[str, ...] = ()
    """Parameters that set lengths, indices or counts. The program is fastest at their values in the scope."""
    fixed: tuple[str, ...] = ()
    """Those of them at whose other values the program stops with an error."""


class Source(ABC):
    """A component that is not a Python function.

    =================  =============================================================================
    role               outputs
    =================  =============================================================================
    rinit, skeleton    every state
    step, pulse        the states that may change
    rmeasure           the observables that it assigns
    emeasure           the observables whose mean it assigns
    vmeasure           ``y,z`` for each entry of the covariance that it assigns
    dinit, dmeasure,   ``loglik``, on the log scale. dmeasure sees a null as NaN; dprocess reads the
    dprocess, dprior   later state from the input ``x_next``, at time ``t + dt``
    rprior             the parameters that it assigns
    to_est, from_est   the parameters that it assigns; inputs and outputs have the plain names
    =================  =============================================================================

    Gillespie rates have the role ``events``. Their outputs are ``rate:j`` for each event j from 0, and
    ``change:j:S`` for each state S that event j changes.
    """

    @abstractmethod
    def lower(self, role: str, scope: Scope) -> Lowered:
        """Translate for one role, or raise `ModelError`."""
