"""Iterated filtering: one run of it, which can be stopped and carried on."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from pomprs.algorithms.call import Call
from pomprs.algorithms.collapse import collapse_warning
from pomprs.algorithms.control import progress_bar
from pomprs.algorithms.loess import Floats
from pomprs.algorithms.result import Result
from pomprs.algorithms.seeds import Seed
from pomprs.algorithms.steps import Ivp, StepSize, step_sizes
from pomprs.algorithms.surface import Schedule, Surface, by_element, first_from_each_line, prepared
from pomprs.arguments import checked_options, name_list, one_of, positive_number, whole_number
from pomprs.errors import ModelError, NumericalError, warn
from pomprs.memory import require_memory
from pomprs.model.pomp import Pomp
from pomprs.workflow.checkpoint import Checkpoint, CheckpointPath

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_STEP, _DEFAULT_INITIAL_STEP = 0.02, Ivp(0.1, (1,))
# The engine hands back its swarm about this often, so that little is lost if the run is stopped.
_SECONDS_A_CALL = 0.2


@dataclass(frozen=True)
class Mif2State:
    """All that a run needs to carry on."""

    points: Floats
    """The start and each iteration's estimate."""
    logliks: Floats
    swarm: Floats | None = None
    cond_loglik: Floats | None = None
    ess: Floats | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Mif2Result(Result):
    """A run of iterated filtering.

    Attributes
    ----------
    model : Pomp
        The model at the estimate.
    perturbed_loglik : float
        The last iteration's log likelihood, in which the parameters wander. It is not the likelihood of the
        estimate: get that from `loglik`.
    cond_loglik, ess : numpy.ndarray
        Its terms, and the effective sample size, at each observation.
    """

    model: Pomp
    perturbed_loglik: float
    cond_loglik: Floats
    ess: Floats
    _state: Mif2State

    @property
    def params(self) -> dict[str, Any]:
        """All parameters at the estimate, on the natural scale."""
        return self.model.params

    @property
    def traces(self) -> pl.DataFrame:
        """The parameters after each ``iteration``, from 0, with the perturbed ``loglik`` of the next."""
        return pl.DataFrame(
            [
                pl.Series("iteration", np.arange(len(self._state.points))),
                pl.Series("loglik", [*self._state.logliks, None], pl.Float64),
                *self.model._engine.params.frame(self._state.points),
            ]
        )

    @checked_options
    def resume(
        self,
        iterations: int,
        *,
        particles: int | None = None,
        rw_sd: Mapping[str, StepSize] | None = None,
        cooling: float | None = None,
        cooling_type: str | None = None,
        threads: int | None = None,
        checkpoint: CheckpointPath = None,
        progress: bool | None = None,
    ) -> Mif2Result:
        """Run more iterations with the same swarm. With no other change, this equals one longer run.

        The options are those of `mif2`. A new `rw_sd` is merged over the old, and cannot bring new names.
        """
        steps = {} if rw_sd is None else _read_steps(self.model, rw_sd)
        if new := steps.keys() - self.settings["rw_sd"].keys():
            raise ModelError(f"'{min(new)}' was not estimated in this run. Start a new one from its .model.")
        given = dict(particles=particles, cooling=cooling, cooling_type=cooling_type)
        settings: dict[str, Any] = dict(self.settings) | {
            name: value for name, value in given.items() if value is not None
        }
        settings["rw_sd"] = self.settings["rw_sd"] | steps
        settings["iterations"] += whole_number("iterations", iterations)
        return _run(self.model, self._state, settings, self.seed, threads, checkpoint, progress)

    def to_polars(self) -> pl.DataFrame:
        """The `traces`."""
        return self.traces

    def plot(self) -> Figure:
        """Draw the perturbed log likelihood and each estimated parameter against the iteration."""
        from pomprs.plots.likelihood import plot_traces

        return plot_traces([self.traces], list(self.settings["rw_sd"]))

    def _headline(self) -> Mapping[str, object]:
        shown = {name: self.settings[name] for name in ("iterations", "particles")}
        return dict(perturbed_loglik=self.perturbed_loglik, **shown)


@checked_options
def mif2(
    model: Pomp,
    *,
    rw_sd: Mapping[str, StepSize] | Sequence[str],
    particles: int = 1000,
    iterations: int = 100,
    cooling: float = 0.5,
    cooling_type: str = "geometric",
    params: Mapping[str, Any] | None = None,
    seed: Seed = None,
    threads: int | None = None,
    checkpoint: CheckpointPath = None,
    progress: bool | None = None,
) -> Mif2Result:
    """Climb the likelihood by iterated filtering (IF2, of Ionides et al. 2015, PNAS 112: 719-724).

    Each particle's parameters take a random walk, whose steps shrink from one filter to the next. `search`
    runs this from many starts, and chooses the settings.

    Parameters
    ----------
    model : Pomp
        Its parameters are the start, and its `partrans` gives the scale on which they walk.
    rw_sd : dict or list
        For each parameter to estimate, the standard deviation of its steps on the estimation scale (0.02
        on the log scale is about 2%): a number, an `ivp`, a number for each observation, or a function of
        the times. A list of names means 0.02, or ``ivp(0.1)`` for a parameter that only rinit reads.
    particles, iterations : int
        The size of each filter, and their number.
    cooling : float
        The share of each step that is left after 50 iterations.
    cooling_type : {"geometric", "hyperbolic"}
        How the steps shrink.
    params : dict, optional
        Changes to the model's parameters.
    seed, threads, checkpoint, progress
        As in `search`.

    Examples
    --------
    >>> import pomprs as pp
    >>> steps = {"tau": 0.05, "X_0": pp.ivp(0.1)}
    >>> run = pp.mif2(pp.examples.gompertz(), params=dict(tau=0.5), rw_sd=steps, iterations=10, seed=1)
    >>> round(run.params["tau"], 1)
    0.1
    """
    model = prepared(model, params, "mif2")
    settings: dict[str, Any] = dict(particles=particles, iterations=whole_number("iterations", iterations))
    steps = _read_steps(model, rw_sd)
    Surface(model, steps).check(model._values)
    settings |= dict(rw_sd=steps, cooling=cooling, cooling_type=cooling_type)
    return _run(
        model, Mif2State(model._values[None], np.empty(0)), settings, seed, threads, checkpoint, progress
    )


def _read_steps(model: Pomp, rw_sd: Mapping[str, StepSize] | Sequence[str]) -> dict[str, Any]:
    """Each element's step size, as plain data."""
    if isinstance(rw_sd, Sequence):
        surface = Surface(model, by_element(model, dict.fromkeys(name_list("rw_sd", rw_sd)), "rw_sd"))
        kinds = zip(surface.est, surface.initial_only, strict=True)
        rw_sd = {name: _DEFAULT_INITIAL_STEP if initial else _DEFAULT_STEP for name, initial in kinds}
    steps: dict[str, Any] = {}
    for name, step in by_element(model, rw_sd, "rw_sd").items():
        sizes = step_sizes(name, step, model.times)
        steps[name] = step if isinstance(step, Ivp) else sizes if np.ptp(sizes) else float(sizes[0])
    if not steps:
        raise ModelError(
            "rw_sd is empty, so there is nothing to estimate. Name a parameter, as in {'beta': 0.02}."
        )
    return steps


def _run(
    model: Pomp,
    state: Mif2State,
    settings: dict[str, Any],
    seed: Seed,
    threads: int | None,
    checkpoint: CheckpointPath,
    progress: bool | None,
) -> Mif2Result:
    surface, start, wanted = Surface(model, settings["rw_sd"]), state.points[0], settings["iterations"]
    particles = settings["particles"] = whole_number("particles", settings["particles"])
    surface.check_memory(particles)
    if (cooling := positive_number("cooling", settings["cooling"])) > 1:
        raise ModelError(
            f"cooling is the share of a step left after 50 iterations: at most 1, not {cooling}."
        )
    require_memory(
        32.0 * wanted * len(surface.names), f"The traces of {wanted:,} iterations", "Run fewer at a time."
    )
    schedule = Schedule(
        np.column_stack([step_sizes(name, settings["rw_sd"][name], model.times) for name in surface.est]),
        cooling,
        one_of("cooling_type", settings["cooling_type"], ("geometric", "hyperbolic")) == "hyperbolic",
    )
    inputs = dict(model=surface.identity(probe=checkpoint is not None), start=state, **settings)
    saved = Checkpoint(checkpoint, "mif2", inputs=inputs, seed=seed)
    state = saved.finished.get("mif2", state)
    scale, count = surface.scale(start), 1

    def result() -> Mif2Result | None:
        if state.cond_loglik is None or state.ess is None:
            return None
        return Mif2Result(
            model=surface.model_at(state.points[-1]),
            perturbed_loglik=float(state.logliks[-1]),
            cond_loglik=state.cond_loglik,
            ess=state.ess,
            _state=state,
            settings=settings | dict(iterations=len(state.logliks)),
            seed=saved.seed,
        )

    try:
        with progress_bar("mif2", wanted, progress) as bar:
            bar.update(len(state.logliks))
            while (done := len(state.logliks)) < wanted:
                began, numbers = time.perf_counter(), range(done, min(done + count, wanted))
                more = surface.walk(
                    start, schedule, particles, numbers, saved.seed, threads, swarm=state.swarm
                )
                state = Mif2State(
                    np.vstack([state.points, scale.from_est(more.estimates)]),
                    np.append(state.logliks, more.logliks),
                    more.swarm,
                    more.cond_loglik,
                    more.ess,
                    first_from_each_line(state.warnings + more.warnings),
                )
                saved.add("mif2", state)
                saved.write_if_due()
                bar.update(len(numbers))
                count *= 2 if time.perf_counter() - began < _SECONDS_A_CALL / 2 else 1
    except (KeyboardInterrupt, NumericalError) as error:
        vars(error)["partial"] = result()
        raise
    finally:
        saved.write()
    finished = result()
    assert finished is not None
    notes = [*surface.faults(), *state.warnings]
    if finished.perturbed_loglik == -np.inf:
        notes.append(
            f"In the last iteration: {collapse_warning(Call('mif2', model), start, finished.cond_loglik)}"
        )
    warn(*notes)
    return finished
