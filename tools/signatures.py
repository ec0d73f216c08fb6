"""Record the public names, signatures and frame columns in tests/api/signatures.txt: `make signatures`."""

import dataclasses
import inspect
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import pomprs as pp
from pomprs import dist

SNAPSHOT = Path(__file__).resolve().parents[1] / "tests" / "api" / "signatures.txt"


def signature(function: object) -> str:
    """Without `self`, and without annotations, which may be reworded."""
    given = [item for item in inspect.signature(function).parameters.values() if item.name != "self"]
    return str(inspect.Signature([item.replace(annotation=item.empty) for item in given]))


def members(kind: type) -> list[str]:
    ours = [base for base in kind.__mro__ if base.__module__.startswith("pomprs")]
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    return sorted(name for name in names if not name.startswith("_") or name == "__call__")


def describe_members(name: str, kind: type) -> Iterator[str]:
    for member in members(kind):
        value = getattr(kind, member, None)
        yield f"{name}.{member}{signature(value) if callable(value) else ''}"


def describe(name: str, thing: object) -> Iterator[str]:
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from describe(f"{name}.{member}", getattr(thing, member))
    elif not inspect.isclass(thing):
        yield name + (signature(thing) if callable(thing) else "")
    elif issubclass(thing, BaseException):
        yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-2])
    else:
        # Users are given results and objectives, and do not construct them.
        is_given = (dataclasses.is_dataclass(thing) and hasattr(thing, "to_polars")) or thing is pp.Objective
        yield name + ("" if is_given else signature(thing))
        yield from describe_members(name, thing)


def unnamed_types() -> dict[str, type]:
    """What users work with, though no public name has its class."""
    found = {"compartments()": type(pp.compartments(lambda: [pp.Flow("S", None, per_capita=1)]))}

    def rinit(rng):
        found["rng"] = type(rng)
        return dict(x=rng.normal())

    pp.Pomp(times=[1], t0=0, rinit=rinit)
    return found


def outputs() -> dict[str, object]:
    """The briefest run of each method."""
    model = pp.Pomp(
        dict(day=range(1, 13), y=np.sin(np.arange(12)) + 1),
        times="day",
        t0=0,
        rinit=lambda: dict(x=0.0),
        rprocess=pp.discrete_time(lambda x: dict(x=dist.Normal(0.5 * x, 1))),
        skeleton=pp.discrete_map(lambda x: dict(x=0.5 * x)),
        measure=lambda x, a: dict(y=dist.Normal(a + x, 1)),
        params=dict(a=1.0),
        prior=dict(a=dist.Normal(1, 1)),
    )
    run, values, probes = dict(seed=1, threads=1), np.linspace(-2, 4, 8), [pp.probes.mean("y")]
    few, chain = dict(particles=20, **run), dict(iterations=10, warmup=10, chains=2)
    kept = [name for name in members(pp.PfilterResult) if name.startswith(("pred_", "filter_", "saved_"))]
    fit = pp.fit(pp.traj_objfun(model, est=["a"]))
    return dict(
        simulate=pp.simulate(model, **run),
        trajectory=pp.trajectory(model),
        loglik=pp.loglik(model, reps=2, **few),
        smooth=pp.smooth(model, draws=2, **few),
        forecast=pp.forecast(model, times=[13], nsim=2, **few),
        pfilter=pp.pfilter(model, keep=[*kept, "forecast"], **few),
        enkf=pp.enkf(model, keep=["pred_quantiles", "filter_quantiles", "saved_states"], **few),
        kalman_filter=pp.kalman_filter(model, A=0.5, Q=1, C=1, R=1),
        bsmc2=pp.bsmc2(model, **few),
        mif2=pp.mif2(model, rw_sd=["a"], iterations=2, **few),
        search=pp.search(model, bounds=dict(a=(0, 2)), starts=2, iterations=2, score_particles=20, **few),
        profile=pp.profile(model, "a", values, est=[], reps=2, score_particles=20, **few),
        likelihood_slice=pp.likelihood_slice(model, "a", values, reps=2, **few),
        mcap=pp.mcap(-((values - 1) ** 2), values),
        pmcmc=pp.pmcmc(model, keep=["filter_traj"], **chain, **few),
        abc=pp.abc(model, probes=probes, scale=[1], epsilon=2, **chain, **run),
        probe=pp.probe(model, probes=probes, nsim=20, **run),
        spect=pp.spect(model, kernel_width=3, nsim=20, **run),
        hmm=pp.hmm(model, pp.Grid(x=(-5, 5), cells=20)),
        fit=fit,
        fit_profile=fit.profile("a"),
        sannbox=pp.sannbox([0.0], lambda x: x @ x, maxit=5, seed=1),
        early_growth=pp.early_growth([1, 2, 3, 4], [5, 9, 22, 40], gamma=1),
    )


def describe_columns(name: str, output: object) -> Iterator[str]:
    """The columns of a frame, or of each of a result's frames."""
    if isinstance(output, pl.DataFrame):
        yield f"{name} has the columns {', '.join(output.columns)}"
        return
    for member in members(type(output)):
        value = getattr(output, member)
        if member in {"to_polars", "summary", "decode", "predict", "pseudo_residuals", "sample_paths"}:
            value = value()
        if isinstance(value, pl.DataFrame):
            yield from describe_columns(f"{type(output).__name__}.{member}", value)


def surface() -> list[str]:
    lines = list(describe("pp", pp))
    for name, kind in unnamed_types().items():
        lines += describe_members(name, kind)
    with warnings.catch_warnings(action="ignore", category=pp.PompWarning):
        for name, output in outputs().items():
            lines += describe_columns(name, output)
    return sorted(line for line in lines if not line.startswith("rng.draw"))  # These three serve `dist`.


if __name__ == "__main__":
    SNAPSHOT.write_text("\n".join(surface()) + "\n", "utf-8", newline="\n")
