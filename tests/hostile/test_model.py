"""Bad input to models, simulation, the particle filter, the workhorses, the examples and the figures."""

import datetime
import functools
import inspect

import matplotlib.pyplot as plt
import pytest

import pomprs as pp
from hostility import HUGE, Trial, assert_refused_for_size
from pomprs import dist, workhorses

COVERED = {
    *("Pomp", "simulate", "trajectory", "flow", "pfilter", "PfilterResult", "vectorized", "parameter_trans"),
    *("euler", "discrete_time", "onestep", "gillespie", "vectorfield", "discrete_map", "Event", "Pulse"),
    *("compartments", "Flow", "covariate_table", "lookup", "repair_lookup_table", "parmat", "ivp"),
    *("systematic_resample", "reulermultinom", "deulermultinom", "eeulermultinom", "rgammawn", "rbetabinom"),
    *("dbetabinom", "plot_simulations", "plot_surface"),
    *(f"workhorses.{name}" for name in workhorses.__all__),
    *(f"examples.{name}" for name in pp.examples.__all__),
}

Sampled = functools.partial(Trial, most=30, pairs=2)
survives = Sampled().survives

RUN = dict(seed=1, threads=1, progress=False)
DAYS = [datetime.date(2020, 1, day) for day in (2, 3, 4)]
TABLE = dict(time=[0, 9], c=[1.0, 2.0])


def step(x, a, c):
    return dict(x=dist.Normal(a * x + c, 1))


def measure(x):
    return dict(y=dist.Normal(x, 1))


def decay(x):
    return dict(x=-x)


def used(model):
    """A model that is accepted must run, or say why not."""
    model.explain()
    return model, pp.simulate(model, **RUN)


def moved(**parts):
    return used(pp.Pomp(times=[1, 2], t0=0, **dict(params=dict(x_0=1)) | parts))


@pytest.fixture(scope="module")
def model():
    return pp.Pomp(
        dict(time=[1, 2, 3], y=[1.0, None, 2.0]),
        times="time",
        t0=0,
        params=dict(a=0.5),
        rinit=lambda: dict(x=dist.Normal(0, 1)),
        rprocess=pp.discrete_time(step),
        skeleton=pp.vectorfield(decay),
        measure=measure,
        covar=pp.covariate_table(TABLE),
        prior=dict(a=dist.Uniform(0, 1)),
        partrans=pp.parameter_trans(logit=["a"]),
    )


def test_every_argument_of_a_model():
    unset = dict.fromkeys(inspect.signature(pp.Pomp).parameters)
    good = dict(data=dict(time=[1, 2], y=[1, 2]), times="time", t0=0, params=dict(x_0=1), userdata=dict(k=1))
    Sampled(most=150).survives(
        lambda **given: used(pp.Pomp(**given)), **unset | good | dict(rprocess=pp.onestep(decay))
    )


def test_columns_of_data():
    def build(time, y, t0, time_unit):
        parts = dict(params=dict(x_0=1), rprocess=pp.onestep(pp.vectorized(decay)))
        model = pp.Pomp(dict(time=time, y=y), times="time", t0=t0, time_unit=time_unit, **parts)
        return model.window(), pp.simulate(model, nsim=2, **RUN)

    survives(build, time=[1, 2], y=[1, 2], t0=0, time_unit=None)
    Sampled(skip=dict(y=...)).survives(build, time=DAYS, y=[1, 2, 3], t0="2020-01-01", time_unit="days")


def test_changing_a_model(model):
    survives(model.with_params, dict(a=0.2), a=0.3)
    survives(model.window, 1, 2)
    survives(model.replace, times=[1, 2], params=dict(a=0.2), userdata=dict(k=1), data=None)
    survives(lambda times: model.replace(times=times), [1, 2])


@pytest.mark.parametrize("form", [lambda f: f, pp.vectorized], ids=["traced", "callback"])
def test_what_components_return(form):
    survives(lambda result: moved(rprocess=pp.onestep(form(lambda: result))), dict(x=1.0))
    survives(lambda result: moved(rinit=form(lambda: result), rprocess=pp.onestep(decay)), dict(x=1.0))

    def observed(role, result):
        model = pp.Pomp(
            dict(time=[1], y=[1]),
            times="time",
            t0=0,
            params=dict(x_0=1),
            obsnames=["y"],
            **{role: form(lambda: result)},
        )
        return getattr(workhorses, role)(model, dict(x=1))

    survives(lambda result: observed("dmeasure", result), 0.0)
    # A variance is whatever the user's function says.
    Sampled(nan_ok=True).survives(lambda result: observed("vmeasure", result), dict(y=1.0))


def test_processes():
    quiet = dict(hmax=1, max_events=1000)
    for make in (pp.euler, pp.discrete_time):
        survives(lambda f, dt, make=make: moved(rprocess=make(f, dt)), decay, 0.5)
    survives(lambda f, dt: moved(skeleton=pp.discrete_map(f, dt)), decay, 0.5)
    survives(lambda f: moved(rprocess=pp.onestep(f)), decay)
    survives(lambda f: moved(skeleton=pp.vectorfield(pp.vectorized(f))), decay)
    survives(lambda f, times: moved(rprocess=pp.onestep(decay), pulses=pp.Pulse(f, times)), decay, [1.5])

    def events(rate, changes, **options):
        return moved(rprocess=pp.gillespie(lambda: [pp.Event(rate, changes)], **options))

    Sampled(skip=dict(max_events=HUGE)).survives(events, 1.0, dict(x=1), **quiet, v=None, pre="")
    survives(lambda v: moved(rprocess=pp.gillespie(pp.csnippet("rate = 1;"), v=v, **quiet)), dict(x=[1]))
    survives(lambda events: moved(rprocess=pp.gillespie(events)), [pp.Event(pp.csnippet("rate = 1;"), x=1)])


def test_flows():
    def run(*ends, **options):
        system = pp.compartments(lambda: [pp.Flow(*ends, **options)])
        return moved(rprocess=system.euler(0.5), skeleton=system.vectorfield(), params=dict(x_0=1, z_0=0))

    survives(run, "x", None, per_capita=1.0, total=None, count="z", noise=0.1)
    survives(
        lambda flows: moved(rprocess=pp.compartments(flows).gillespie()), lambda: pp.Flow("x", None, total=1)
    )


def test_transforms():
    def transformed(**options):
        model = pp.Pomp(
            times=[1], t0=0, params=dict.fromkeys("abcde", 0.5), partrans=pp.parameter_trans(**options)
        )
        return model.explain(), workhorses.partrans(model, dir="to_est")

    groups = dict(log=["a"], logit=["b"], barycentric=["c", "d"], bounded=dict(e=(0, 1)))
    # partrans promises no check of domains.
    Sampled(nan_ok=["result.1"]).survives(transformed, **groups, to_est=None, from_est=None)


def test_covariates():
    def read(time, c, t, **options):
        table = pp.covariate_table(dict(time=time, c=c), **options)
        return repr(table), pp.lookup(table, t), pp.repair_lookup_table(table, t).frame

    survives(read, [0, 9], [1, 2], [3], times="time", order="linear", extrapolate=True)
    survives(pp.covariate_table, TABLE)
    survives(pp.lookup, pp.covariate_table(dict(time=DAYS, c=[1, 2, 3])), DAYS[:1])
    survives(pp.repair_lookup_table, pp.covariate_table(TABLE), [1], order="constant")


def test_paths(model):
    options = dict(times=[1, 2], t0=0, params=dict(a=0.2), **RUN)
    survives(pp.simulate, model, nsim=2, **options)
    survives(pp.trajectory, model, rtol=1e-6, atol=1e-6, max_steps=1000, **options)
    dated = pp.Pomp(times=DAYS, t0=DAYS[0], time_unit="days", params=dict(x_0=1), rprocess=pp.onestep(decay))
    survives(lambda **options: pp.simulate(dated, **options).rows(), times=DAYS, t0=DAYS[0])


def test_filter(model):
    trial = Sampled(
        check=lambda result: (result.to_polars(), result.loglik_by_observable, result._repr_html_())
    )
    keep = ["filter_quantiles", "forecast", "saved_states", "filter_traj"]
    trial.survives(
        pp.pfilter, model, particles=[3] * 4, keep=keep, quantiles=[0.5], params=dict(a=0.2), **RUN
    )


@pytest.mark.parametrize("name", workhorses.__all__)
def test_workhorses(model, name):
    states = dict(x=[1.0, 2.0])
    good = dict(
        model=model, x=states, x0=states, y=dict(y=1.0), times=[1, 2], t0=0, params=dict(a=0.2), nsim=2
    )
    good |= dict(seed=1, rtol=1e-6, atol=1e-6, max_steps=1000, dir="to_est")
    function = getattr(workhorses, name)
    # partrans promises no check of domains.
    trial = Sampled(nan_ok=name == "partrans")
    trial.survives(function, **{name: good[name] for name in inspect.signature(function).parameters})


def test_utilities():
    survives(pp.parmat, dict(a=1), 2)
    survives(pp.systematic_resample, [1, 2], 3, seed=1)
    survives(pp.ivp, 0.1, [1])


def test_distributions():
    survives(pp.reulermultinom, 2, 10, [1, 2], 0.1, seed=1)
    survives(pp.rgammawn, 2, 0.1, 0.1, seed=1)
    survives(pp.rbetabinom, 2, 10, 0.5, 2, seed=1)
    # As in SciPy, the density or mean of an impossible distribution is NaN.
    lenient = Sampled(nan_ok=True)
    lenient.survives(pp.deulermultinom, [1, 2], 10, [1, 2], 0.1, log=True)
    lenient.survives(pp.eeulermultinom, 10, [1, 2], 0.1)
    lenient.survives(pp.dbetabinom, 1, 10, 0.5, 2, log=False)


# The options that reach `Pomp` or `simulate` untouched are tried above, where a call is cheaper.
EXAMPLES = dict(
    blowflies1=dict(data=dict(time=[16], y=[1])),
    blowflies2=dict(data=dict(time=[16], y=[1])),
    dacca=dict(data=dict(time=[1891.1], cholera_deaths=[1]), logbeta=[1, 1, 1], logomega=[1, 1, 1]),
    ebola=dict(country="GIN", timestep=1, stages=1, index_case=9, incubation_period=9, infectious_period=9)
    | dict(data=dict(time=[9], cases=[1], deaths=[1])),
    flu=dict(data=dict(time=[1], in_bed=[1])),
    gompertz=dict(times=[1], data=None),
    measles=dict(town="Halesworth", data=dict(time=[1951], cases=[1])),
    niamey=dict(community="A", errors="poisson", observe="incidence", data=dict(time=[1], measles=[1])),
    ou2=dict(data=dict(time=[1], y1=[1], y2=[1])),
    ricker=dict(data=dict(time=[1], y=[1])),
    rw2=dict(data=dict(time=[1], y1=[1], y2=[1])),
    sir=dict(times=[0.01], t0=0),
    sir2=dict(data=dict(time=[0.01], reports=[1])),
    theta_logistic=dict(series=1, data=dict(time=[1], X=[3])),
    verhulst=dict(data=dict(time=[1], N=[1]), dt=0.5),
)


@pytest.mark.parametrize("name", pp.examples.__all__)
def test_examples(name, request):
    if name == "measles":
        request.getfixturevalue("data_dir")
    skip = dict(data=["None"])  # with no data, an example would fetch its own
    Sampled(skip=skip, most=8, pairs=0).survives(getattr(pp.examples, name), **EXAMPLES[name])


def test_figures(model):
    ax = plt.subplots()[1]
    trial = Sampled(skip=dict(ax=["None"]), check=lambda _: [item.remove() for item in ax.lines])
    paths = pp.simulate(model, nsim=12, seed=1)
    trial.survives(pp.plot_simulations, paths, model, variables=["y"], quantiles=[0.1, 0.9], by=None, ax=ax)
    trial.survives(model.plot, variables=["y", "c"], ax=ax)
    trial.survives(pp.plot_surface, dict(a=[1, 2], b=[1, 2], loglik=[0, -1]), "a", "b", within=2, ax=ax)
    Sampled(
        skip=dict(variables=["None", "empty list", "empty dict", "empty array", "empty frame"]), pairs=0
    ).survives(pp.pfilter(model, keep="filter_mean", **RUN).plot, variables="x")
    plt.close("all")


def test_requests_too_large_are_refused_at_once():
    assert_refused_for_size(
        "flu = pp.examples.flu(); ode = pp.examples.verhulst(times=[1])",
        "pp.pfilter(flu, particles=1e12)",
        "pp.pfilter(flu, particles=10**8)",
        "pp.pfilter(flu, particles=10**7, keep='saved_states')",
        "pp.pfilter(flu, particles=lambda n: 10**n)",
        "pp.simulate(flu, nsim=1e12)",
        "pp.simulate(flu, nsim=10**7)",
        "pp.simulate(flu, times=range(10**12))",
        "pp.simulate(flu, times=[1e12])",
        "pp.trajectory(ode, times=np.arange(1, 10**5), params=pp.parmat(ode, 10**5))",
        "pp.examples.verhulst(dt=1e-12)",
        "pp.examples.verhulst(dt=5e-324)",
        "flu.replace(rprocess=pp.gillespie(lambda: [pp.Event(1, S=1)], hmax=1e-12))",
        "flu.replace(params=dict(v=np.broadcast_to(1.0, (10**6, 10**6))))",
        "flu.replace(rinit=lambda: dict(S=np.zeros(10**7)))",
        "flu.replace(nstatevars=10**12)",
        "pp.workhorses.rinit(flu, nsim=10**12)",
        "pp.parmat(flu, 10**12)",
        "pp.systematic_resample([1], 10**12)",
        "pp.reulermultinom(10**11, 10, [1, 2], 0.1)",
        "pp.rgammawn(10**9, 1, 1)",
        "pp.examples.sir(times=[1e9])",
    )
