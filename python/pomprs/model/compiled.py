"""The forms that a component can take, and the plain data that each becomes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

from pomprs.language.program import Program
from pomprs.language.source import Source
from pomprs.model.variables import Variable


@dataclass(frozen=True)
class Vectorized:
    """Made by `vectorized`."""

    function: Callable[..., Any]

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)

    def __reduce__(self) -> tuple[Callable[[bytes], Vectorized], tuple[bytes]]:
        # By value, so that a lambda or a function from a notebook reaches worker processes.
        import cloudpickle

        return _unpickle_vectorized, (cloudpickle.dumps(self.function),)


def _unpickle_vectorized(pickled: bytes) -> Vectorized:
    import pickle

    function = pickle.loads(pickled)
    return function if isinstance(function, Vectorized) else Vectorized(function)


def vectorized(f: Callable[..., Any]) -> Vectorized:
    """Mark a component to be called on real arrays, for code that cannot be traced.

    The signature is that of a traced component. Each state, parameter, covariate and datum comes as an array
    whose first axis is the particle, and so must each array that is returned. `t` and `dt` are floats, except
    that rates and vector fields get a time for each particle. `rng` gives each particle its own draw. The
    function is tried once on made-up values when the model is built, and it runs on one thread.

    Unlike a traced function, it really makes the draws of both branches of `np.where`, so all must be legal:
    write ``rng.poisson(np.where(ok, rate, 0))``, not ``np.where(ok, rng.poisson(rate), 0)``.

    Examples
    --------
    >>> import numpy as np, pomprs as pp
    >>> @pp.vectorized
    ... def step(x, rng):
    ...     return dict(x=np.sort([x, rng.normal(x, 1)], axis=0)[1])
    >>> model = pp.Pomp(times=[1, 2], t0=0, params=dict(x_0=0), rprocess=pp.discrete_time(step))
    >>> pp.simulate(model, nsim=3, seed=1)["x"].min() >= 0
    True
    """
    if not callable(f):
        raise TypeError(f"vectorized needs a function, but got {f!r}.")
    return f if isinstance(f, Vectorized) else Vectorized(f)


@dataclass(frozen=True)
class Part:
    """One thing that the engine can compute from a component, such as its draw or its density."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    program: Program | None
    """None for a callback."""


@dataclass(frozen=True, eq=False, repr=False)
class Compiled:
    role: str
    reads: dict[str, Variable]
    """The variables that it takes. Those that only some parts need come last."""
    arguments: tuple[str, ...]
    """The function's arguments, which also include `t`, `dt`, `rng` and userdata."""
    gives: dict[str, Variable]
    parts: dict[str, Part]
    states: dict[str, Variable]
    """The states of the model for which it was compiled."""
    families: dict[str, str] = field(default_factory=dict)
    """For each variable given, its distribution's name, or "Point" for a plain value."""
    discrete: tuple[str, ...] = ()
    draws: bool = False
    """Whether the function itself uses `rng`."""
    callback: Vectorized | None = None
    source: Source | None = None
    shaped_by: tuple[str, ...] = ()
    """For a snippet: the parameters at whose present values its program is fastest."""
    fixed: tuple[str, ...] = ()
    """For a snippet: those of them at whose other values its program cannot run."""
    vector_lengths: tuple[int, ...] = ()
    """For a callback: the numbers of particles at which one of its vectors could pass for the particles."""

    defaults: tuple[str, ...] = ()
    """The arguments that kept their default values, since the model had nothing of their names."""

    # A traced function is kept only while this object lives, in case it must be traced again.
    function: ClassVar[Callable[..., Any] | None] = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "function"}

    def __deepcopy__(self, memo: object) -> Compiled:
        return self

    def __repr__(self) -> str:
        return f"<{self.form} {self.role}>"

    @property
    def form(self) -> str:
        return "callback" if self.callback else "C snippet" if self.source else "traced"

    @property
    def inputs(self) -> set[str]:
        return {name for part in self.parts.values() for name in part.inputs}


Form: TypeAlias = Callable[..., Any] | Source | Compiled


def checked_form(name: str, form: Any) -> Any:
    if callable(form) or isinstance(form, Source | Compiled):
        return form
    hint = " Wrap C code in pp.csnippet(...)." if isinstance(form, str) else ""
    raise TypeError(
        f"{name} must be a function, pp.vectorized(f) or pp.csnippet(text), but is {form!r}.{hint}"
    )
