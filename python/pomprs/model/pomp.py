"""The model that users hold."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pomprs.arguments import checked_options, refuse_unknown_options
from pomprs.errors import DataError, ModelError, PompError, quoted, suggest, warn
from pomprs.model.blueprint import Blueprint
from pomprs.model.build import FUNCTIONS, Builder, is_plain, read_userdata
from pomprs.model.checks import accumulation_warnings, check_data, step_warnings
from pomprs.model.compiled import Form
from pomprs.model.covariates import CovariateTable
from pomprs.model.engine import Engine
from pomprs.model.explain import explain
from pomprs.model.params import Checked, as_mapping
from pomprs.model.partrans import ParameterTrans
from pomprs.model.processes import Process, Pulse
from pomprs.model.timeaxis import rounding_of
from pomprs.model.variables import plain_name, split_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Pomp:
    """A partially observed Markov process: a hidden process, how it is measured, and the data.

    A model is checked when it is built, and cannot be changed. Each component is a function whose arguments
    are matched by name to states, observables, covariates, userdata, `t`, `dt` and `rng`; any other name is
    a parameter. It may also be `vectorized` or a `csnippet`.

    Parameters
    ----------
    data : table, optional
        A polars or pandas frame, a dict of columns, or a file's path. Null and NaN are missing values.
    times : str or array_like
        The data's column of times or, with no data, the times themselves.
    t0 : float or date
        When the process starts.
    params : dict, optional
        Numbers or arrays by name. None stands for a number that is given later.
    rinit : function, optional
        Returns each state's initial value or distribution. By default `S` starts at the parameter `S_0`.
    rprocess : optional
        Made by `euler`, `discrete_time`, `onestep` or `gillespie`.
    measure : function, optional
        Returns each observable's distribution, which gives the next four.
    rmeasure, dmeasure, emeasure, vmeasure : function, optional
        A draw of the observables, their log density, their means and their covariance.
    dinit, dprocess : function, optional
        The log density of the initial states, and of `x_next` given `x`, `dt` earlier.
    skeleton : optional
        Made by `vectorfield` or `discrete_map`.
    prior : dict, optional
        Each parameter's distribution, which gives the next two.
    rprior, dprior : function, optional
        A draw of the parameters, and their log density.
    partrans : optional
        Made by `parameter_trans`.
    covar : optional
        Made by `covariate_table`.
    accumvars : list of str, optional
        States that restart from 0 after each observation.
    accumulate_from : float or date, optional
        When the first observation's count begins, if the process burns in from an earlier `t0`.
    pulses : list of Pulse, optional
        Jumps at given times.
    userdata : dict, optional
        Constants of any type, which components take by name.
    labels : list or dict, optional
        Names for the elements of vectors: a list for each variable, or one for every axis of its length.
    time_unit : {"hours", "days", "weeks", "years"}, optional
        Needed when the times are dates. `t` then counts this unit from `t0`.
    statenames, paramnames, obsnames, covarnames, nstatevars, globals : optional
        For C snippets, as in pomp.

    References
    ----------
    King, Nguyen and Ionides (2016), *J. Stat. Softw.* 69(12): 1-43.

    Examples
    --------
    >>> import pomprs as pp
    >>> from pomprs import dist
    >>> model = pp.Pomp(
    ...     dict(year=[1, 2, 3], seen=[9, 14, 12]), times="year", t0=0,
    ...     rprocess=pp.discrete_time(lambda N, r, rng: dict(N=rng.poisson(r * N))),
    ...     measure=lambda N, p: dict(seen=dist.Binomial(N, p)),
    ...     params=dict(N_0=20, r=1.1, p=0.5),
    ... )
    >>> model.state_names, model.obs_names
    (['N'], ['seen'])
    """

    __slots__ = ("__weakref__", "_engine", "_values")
    _engine: Engine
    _values: NDArray[np.float64]

    @checked_options
    def __init__(
        self,
        data: Any = None,
        *,
        times: Any,
        t0: Any,
        params: Mapping[str, Any] | None = None,
        rinit: Form | None = None,
        rprocess: Process | None = None,
        measure: Form | None = None,
        rmeasure: Form | None = None,
        dmeasure: Form | None = None,
        emeasure: Form | None = None,
        vmeasure: Form | None = None,
        dinit: Form | None = None,
        dprocess: Form | None = None,
        skeleton: Process | None = None,
        prior: Mapping[str, Any] | Form | None = None,
        rprior: Form | None = None,
        dprior: Form | None = None,
        partrans: ParameterTrans | None = None,
        covar: CovariateTable | None = None,
        accumvars: str | Sequence[str] | None = None,
        accumulate_from: Any = None,
        pulses: Pulse | Sequence[Pulse] | None = None,
        userdata: Mapping[str, Any] | None = None,
        labels: Mapping[str, Sequence[Any]] | Sequence[Any] | None = None,
        time_unit: str | None = None,
        statenames: Sequence[str] | None = None,
        paramnames: Sequence[str] | None = None,
        obsnames: Sequence[str] | None = None,
        covarnames: Sequence[str] | None = None,
        nstatevars: int | None = None,
        globals: Any = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        warn(*self._build(given, changed=given))

    def _build(self, given: Mapping[str, Any], changed: Collection[str]) -> list[str]:
        """Returns the warnings."""
        builder = Builder(given, changed)
        engine = Engine(builder.build())
        blueprint, start = engine.blueprint, engine.accumulate_from
        if start is not None and not (blueprint.accumvars and engine.t0 <= start):
            raise ModelError("accumulate_from needs accumvars, and must be at or after t0.")
        if start is not None and start >= engine.times[0]:
            raise ModelError("accumulate_from must be before the first time.")
        check_data(engine)
        engine.own_times  # noqa: B018 (checks the covariates and the number of steps)
        self._adopt(engine, blueprint.values)
        warnings = (
            builder.components.warnings
            if any(name in changed for name in (*FUNCTIONS, "rprocess", "skeleton"))
            else []
        )
        if any(name in changed for name in ("data", "times", "t0", "accumvars", "accumulate_from")):
            warnings += accumulation_warnings(engine)
        if any(name in changed for name in ("data", "times", "t0", "rprocess", "skeleton")):
            warnings += step_warnings(engine)
        return warnings

    def _adopt(self, engine: Engine, values: NDArray[np.float64]) -> Pomp:
        values.setflags(write=False)
        object.__setattr__(self, "_engine", engine)
        object.__setattr__(self, "_values", values)
        return self

    def _with_values(self, values: NDArray[np.float64]) -> Pomp:
        return object.__new__(Pomp)._adopt(self._engine, np.array(values, dtype=float))

    def _record(self) -> Blueprint:
        """Plain data, but for callbacks and what they take from userdata."""
        blueprint = self._engine.blueprint
        taken = {name for item in blueprint.components.values() if item.callback for name in item.arguments}
        userdata = {
            name: item for name, item in blueprint.userdata.items() if name in taken or is_plain(item)
        }
        lost = [name for name in blueprint.userdata if name not in userdata]
        return dataclasses.replace(blueprint, values=self._values, userdata=userdata | dict.fromkeys(lost))

    @staticmethod
    def _from_record(record: Blueprint) -> Pomp:
        model = _unpickle(record)
        try:
            model._engine.check_links()
        except (PompError, OverflowError, TypeError, LookupError) as error:
            raise ValueError("a model in it is malformed") from error  # the archive's reader blames the file
        return model

    def __reduce__(self) -> tuple[Any, tuple[Blueprint]]:
        return _unpickle, (self._record(),)

    def __copy__(self) -> Pomp:
        return self

    def __deepcopy__(self, memo: object) -> Pomp:
        return self

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A model cannot be changed. Make a new one with model.replace({name}=...).")

    def __repr__(self) -> str:
        blueprint = self._engine.blueprint
        names = f"states {quoted(blueprint.states, 8)}; observables {quoted(blueprint.observables, 8)}"
        return f"<Pomp: {len(self.times)} times; {names}; {len(self._values)} parameters>"

    @property
    def params(self) -> dict[str, Any]:
        """The parameters that have values, as floats and arrays."""
        values = split_values(self._engine.blueprint.params, self._values)
        return {name: value for name, value in values.items() if not np.isnan(value).all()}

    @property
    def data(self) -> pl.DataFrame:
        """The data. A model without any has just its column of times."""
        blueprint = self._engine.blueprint
        spelt = {blueprint.column_names[name]: name for name in self._engine.data_names if blueprint.has_data}
        return blueprint.data.rename(spelt)

    @property
    def times(self) -> NDArray[np.float64]:
        """The times of the observations. Dates are counted in `time_unit` from `t0`."""
        return self._engine.times

    @property
    def t0(self) -> float:
        """The time at which the process starts, which is 0 if the times are dates."""
        return self._engine.t0

    @property
    def state_names(self) -> list[str]:
        """The states, with a vector's elements as ``S[0]``, ``S[1]``, ..."""
        return list(self._engine.state_names)

    @property
    def param_names(self) -> list[str]:
        """The parameters, by element."""
        return list(self._engine.params.names)

    @property
    def obs_names(self) -> list[str]:
        """The observables, by element."""
        return list(self._engine.obs_names)

    def with_params(self, params: Mapping[str, Any] | None = None, /, **values: Any) -> Pomp:
        """The same model with some parameters changed. Nothing is traced again. None unsets one.

        Examples
        --------
        >>> import pomprs as pp
        >>> pp.examples.flu().with_params(beta=2).params["beta"]
        2.0
        """
        model = self if params is None else self._merged(params)
        return model._merged(values) if values else model

    def _merged(self, params: Any) -> Pomp:
        engine = self._engine
        values, shaping = engine.params.merged(self._values, params), engine.shaping_params
        model = object.__new__(Pomp)._adopt(engine, values)
        return model.replace() if shaping and (values[shaping] != self._values[shaping]).any() else model

    def replace(self, **changes: Any) -> Pomp:
        """A new model with some arguments changed. None removes a component.

        `params` and `userdata` are merged by name, and may bring new names. New `times` alone keep the data
        at those that match old ones, and are null at the rest. A new `measure`, `prior`, `rinit` or step
        takes the place of any separate components that it gives.

        Examples
        --------
        >>> import pomprs as pp
        >>> from pomprs import dist
        >>> def measure(B, rho, size):
        ...     return dict(in_bed=dist.NegBinomial(rho * B, size))
        >>> "size" in pp.examples.flu().replace(measure=measure, params=dict(size=10)).params
        True
        """
        refuse_unknown_options("replace", changes, _ARGUMENTS)
        given, changed = self._arguments(), set(changes)
        if changes.get("userdata") is not None:
            items = read_userdata(changes["userdata"])
            changed |= {f"userdata:{name}" for name in items}
            changes["userdata"] = given["userdata"] | items
        if changes.get("params") is not None:
            values = as_mapping(changes["params"])
            elements = {name: value for name, value in values.items() if "[" in name}
            whole = {plain_name(name): value for name, value in values.items() if "[" not in name}
            changes["params"] = self.with_params(elements)._arguments()["params"] | whole
        for whole_form, separate in _DERIVED.items():
            if changes.get(whole_form) is not None:
                given |= dict.fromkeys(separate)
        if "data" in changes:
            changes.setdefault(
                "times", self._engine.axis.name if changes["data"] is not None else self._column
            )
        elif "times" in changes and self._engine.blueprint.has_data and not isinstance(changes["times"], str):
            changes["data"], changes["times"] = self._data_at(changes["times"]), self._engine.axis.name
        model = object.__new__(Pomp)
        warnings = model._build(given | changes, changed)
        components = model._engine.blueprint.components
        outdated = [
            density
            for where, density in (("rinit", "dinit"), ("rprocess", "dprocess"))
            if changes.get(where) is not None and density in components and density not in changes
            if "density" in components[where].parts
        ]
        warn(*warnings, *self._misspelt_in(model))
        return model.replace(**dict.fromkeys(outdated)) if outdated else model

    def _misspelt_in(self, later: Pomp) -> list[str]:
        known, blueprint = self._engine.blueprint.params, later._engine.blueprint
        used = {name for item in blueprint.components.values() for name in (*item.reads, *item.gives)}
        return [
            f"The new parameter '{name}' is read by no component, so has no effect.{hint}"
            for name in blueprint.params
            if name not in known and name not in used and (hint := suggest(name, known))
        ]

    @property
    def _column(self) -> pl.Series:
        return self._engine.blueprint.data[self._engine.axis.name]

    def _arguments(self) -> dict[str, Any]:
        """What would build this model again."""
        b = self._engine.blueprint
        values = split_values(b.params, self._values)
        return {
            **b.options,
            **{name: b.components.get(name) for name in FUNCTIONS},
            **({"rinit": None} if b.options["default_rinit"] else {}),
            **{
                name: getattr(b, name)
                for name in ("t0", "rprocess", "skeleton", "pulses", "partrans", "covar")
            },
            **{name: getattr(b, name) for name in ("accumvars", "userdata", "labels")},
            "data": b.data if b.has_data else None,
            "times": b.axis.name if b.has_data else self._column,
            "params": {name: Checked(x) for name, x in values.items()},
        }

    def _data_at(self, times: Any) -> pl.DataFrame:
        engine = self._engine
        column, values = engine.read_times(times)
        rows, matches = engine.match_rows(values)
        gathered = pl.Series(
            [row if match else None for row, match in zip(rows.tolist(), matches, strict=True)],
            dtype=pl.Int64,
        )
        return pl.DataFrame(
            [column if old.name == column.name else old.gather(gathered) for old in engine.blueprint.data]
        )

    def window(self, start: Any = None, end: Any = None) -> Pomp:
        """The model with only the times from `start` to `end`, both included. `t0` stays where it is.

        Examples
        --------
        >>> import pomprs as pp
        >>> pp.examples.flu().window(end=3).times
        array([1., 2., 3.])
        """
        engine = self._engine
        low, high = (
            default
            if time is None or (isinstance(time, float) and time == default)
            else engine.axis.number(time, name)
            for name, time, default in (("start", start, -np.inf), ("end", end, np.inf))
        )
        slack = rounding_of(engine.times)
        kept = np.flatnonzero((engine.times + slack >= low) & (engine.times - slack <= high))
        if not len(kept):
            span = f"{engine.axis.describe(engine.times[0])} to {engine.axis.describe(engine.times[-1])}"
            raise DataError(f"No time lies from {start} to {end}. The model's times run from {span}.")
        if engine.blueprint.has_data:
            return self.replace(data=engine.blueprint.data.slice(int(kept[0]), len(kept)))
        return self.replace(times=self._column.slice(int(kept[0]), len(kept)))

    def explain(self) -> str:
        """Describe the model: its variables, what each component reads, and what was derived.

        Examples
        --------
        >>> import pomprs as pp
        >>> print(pp.examples.flu().explain())
        times             14, from day = 1 to day = 14; starts at day = 0
        states            S, I, B
        ...
        """
        return explain(self._engine, self._values)

    def plot(self, *, ax: Axes | None = None, variables: str | Sequence[str] | None = None) -> Figure:
        """Draw the data against time, and return the figure."""
        from pomprs.plots.model import plot_model

        return plot_model(self, ax=ax, variables=variables)


# A new component of the first kind supersedes old ones of the second, which would otherwise hide it.
_DERIVED = {"measure": ("rmeasure", "dmeasure", "emeasure", "vmeasure"), "prior": ("rprior", "dprior")}
_ARGUMENTS = [name for name in inspect.signature(Pomp.__init__).parameters if name != "self"]


def _unpickle(record: Blueprint) -> Pomp:
    return object.__new__(Pomp)._adopt(Engine(record), np.array(record.values, dtype=float))


def checked_model(model: object, caller: str) -> Pomp:
    if not isinstance(model, Pomp):
        hint = " Give its .model." if isinstance(getattr(model, "model", None), Pomp) else ""
        raise TypeError(f"{caller} needs a model made by pp.Pomp, but got {type(model).__name__}.{hint}")
    return model
