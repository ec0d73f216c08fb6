"""What a model accepts, and what it says about the rest."""

import datetime
import functools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pomprs as pp
from pomprs import dist

DATA = dict(day=[1, 2, 3, 4], cases=[3, 5, 4, 6])


def step(I, growth, rng):
    return dict(I=rng.poisson(growth * I))


def measure(I, rho):
    return dict(cases=dist.Poisson(rho * I + 0.1))


def build(**changes):
    base = dict(
        data=DATA,
        times="day",
        t0=0,
        params=dict(I_0=10, growth=1.1, rho=0.4),
        rprocess=pp.discrete_time(step),
        measure=measure,
    )
    return pp.Pomp(**base | changes)


def loglik(model):
    return pp.pfilter(model, particles=300, seed=1).loglik


def weekly(times, **changes):
    return build(**dict(data=dict(day=times, cases=[1] * len(times)), accumvars="I") | changes)


def test_every_kind_of_table_gives_the_same_model(tmp_path):
    gappy = dict(day=[1, 2, 3, 4], cases=[3, None, 4, 6], town=list("abcd"))
    (tmp_path / "cases.csv").write_text("day,Cases\n1,3\n2,NA\n3,4\n4,6\n")
    tables = [
        pl.DataFrame(gappy),
        pl.LazyFrame(gappy),
        pd.DataFrame(gappy),
        pd.DataFrame(gappy).convert_dtypes(),
        pd.DataFrame(gappy).set_index("day"),
        dict(day=np.arange(1, 5), cases=np.array([3, np.nan, 4, 6])),
        tmp_path / "cases.csv",
    ]
    assert {loglik(build(data=table)) for table in tables} == {loglik(build(data=gappy))}


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        (dict(acumvars="I"), TypeError, "Did you mean 'accumvars'"),
        (
            dict(measure=None, dmeasure=lambda reports, I: -I * reports),
            pp.ModelError,
            r"(?s)dmeasure takes 'reports'.*'cases'",
        ),
        (
            dict(
                params=None, rinit=lambda: dict(I=1), measure=None, dmeasure=lambda reports, I: -I * reports
            ),
            pp.ModelError,
            "'reports'.*'cases'",
        ),
        (dict(measure=lambda I: dict(reports=dist.Poisson(I))), pp.ModelError, "'reports'.*'day', 'cases'"),
        (
            dict(params=dict(I_0=10, grwth=1.1, rho=0.4)),
            pp.ModelError,
            "rprocess takes 'growth'.*Did you mean 'grwth'",
        ),
        (
            dict(rprocess=pp.onestep(lambda I: dict(R=I))),
            pp.ModelError,
            "rprocess names 'R', which is not a state.*rinit",
        ),
        (
            dict(rprocess=pp.onestep(lambda I, cases: dict(I=I + cases))),
            pp.ModelError,
            "Only the measurement reads the data",
        ),
        (dict(rprocess=pp.onestep(lambda I: I)), pp.ModelError, "must return a dict"),
        (
            dict(rprocess=pp.onestep(lambda: dict(I=None))),
            pp.ModelError,
            "None for 'I', which is not a number",
        ),
        (dict(rprocess=step), pp.ModelError, r"pp\.euler"),
        (dict(rprocess=pp.vectorfield(lambda: dict(I=0))), pp.ModelError, "as skeleton="),
        (dict(dmeasure=lambda cases, rng: cases), pp.ModelError, "must draw nothing"),
        (dict(dmeasure=lambda I: dist.Poisson(I)), pp.ModelError, r"\.logpdf"),
        (dict(accumvars=["i"]), pp.ModelError, "accumvars names 'i'.*Did you mean 'I'"),
        (dict(times="Day"), pp.DataError, "Did you mean 'day'"),
        (dict(t0=2), pp.DataError, "after the first time"),
        (dict(t0=np.nan), pp.ModelError, "finite"),
        (dict(data=dict(day=[1, 3, 2], cases=[1, 1, 1])), pp.DataError, "is 2 in row 2.*Sort"),
        (dict(data=dict(day=[1, None], cases=[1, 1])), pp.DataError, "row 1"),
        (dict(data=dict(day=[], cases=[])), pp.DataError, "no times"),
        (dict(data=dict(day=[1, 2], cases=[1])), pp.DataError, "differ in length"),
        (dict(data=dict(day=[1, 2], cases=["1", "<5"])), pp.DataError, "row 1.*'<5'"),
        (dict(data=dict(day=[1, 2], cases=[1, -1])), pp.DataError, "-1.0 in row 1.*Poisson"),
        (dict(data=dict(day=[1, 2], cases=[1.5, 1])), pp.DataError, "1.5 in row 0.*Poisson"),
        (dict(data=dict(day=[1, 2], cases=[1, np.inf])), pp.DataError, "inf in row 1"),
        (dict(params=dict(I_0=10, growth=np.nan, rho=0.4)), pp.ModelError, "'growth' is nan"),
        (dict(params=dict(I_0=10, growth="1", rho=0.4)), pp.ModelError, "'growth' must be a number"),
        (dict(rprocess=pp.euler(step, dt=1e-12)), pp.PompError, "4e\\+12 steps.*limit"),
        (dict(partrans=pp.parameter_trans(log="groth")), pp.ModelError, "Did you mean 'growth'"),
        (dict(prior=dict(groth=dist.Uniform(0, 1))), pp.ModelError, "Did you mean 'growth'"),
        (dict(labels=dict(J=["a"])), pp.ModelError, "labels names 'J'"),
    ],
)
def test_mistakes_are_named_when_the_model_is_built(changes, error, message):
    with pytest.raises(error, match=message):
        build(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (dict(params=dict(I=1)), "'I' is both a state and a parameter"),
        (dict(params=dict(cases=1)), "'cases' is both a parameter and an observable"),
        (dict(userdata=dict(rho=1)), "'rho' is both a parameter and an item of userdata"),
        (
            dict(covar=pp.covariate_table(dict(time=[0, 9], rho=[1, 1]))),
            "'rho' is both a parameter and a covariate",
        ),
        (dict(data=DATA | dict(rho=[1] * 4)), "'rho' is both a parameter and a column"),
        (dict(params=dict(cases_0=1)), "'cases' is both a state and an observable"),
        (dict(params=dict(day=1)), "'day' is both the time column and a parameter"),
        *(
            (dict(params={name: 1}), f"'{name}' is both")
            for name in ("t", "dt", "rng", "sim", "loglik", "chain")
        ),
    ],
)
def test_one_name_has_one_meaning(changes, message):
    with pytest.raises(pp.ModelError, match=message):
        build().replace(**changes)


def test_a_column_that_nothing_reads_may_share_a_name():
    assert loglik(build(data=DATA | dict(I=[0] * 4, growth=[9] * 4, sim=[0] * 4))) == loglik(build())


def test_misspelt_options_of_algorithms():
    with pytest.raises(TypeError, match="Did you mean 'particles'"):
        pp.pfilter(build(), Np=10)
    with pytest.raises(pp.ModelError, match="Did you mean 'filter_mean'"):
        pp.pfilter(build(), keep=["filter.mean"])
    with pytest.raises(pp.ModelError, match="Did you mean 'rho'"):
        pp.simulate(build(), params=dict(Rho=1))
    with pytest.raises(pp.ModelError, match="whole number"):
        pp.simulate(build(), nsim=2.5)
    with pytest.raises(TypeError, match="by name, as in particles="):
        pp.pfilter(build(), 10)


@pytest.mark.parametrize(
    "call", [lambda m: pp.pfilter(m, particles=1e12), lambda m: pp.simulate(m, nsim=10**12)]
)
def test_a_request_too_large_for_memory_is_refused(call):
    with pytest.raises(pp.ModelError, match=r"1,000,000,000,000.*GB.*limit"):
        call(build())


def test_a_missing_component_is_named_with_its_remedy():
    with pytest.raises(pp.ModelError, match=r"pfilter needs dmeasure.*draws from rng"):
        loglik(build(measure=lambda I, rng: dict(cases=dist.Poisson(I * rng.gamma(2)))))
    with pytest.raises(pp.ModelError, match=r"trajectory needs skeleton.*pp\.vectorfield"):
        pp.trajectory(build())
    with pytest.raises(pp.ModelError, match="pfilter needs data"):
        loglik(build(data=None, times=[1, 2]))


def test_parameter_values_may_come_later():
    model = build(params=None, rinit=lambda start: dict(I=start))
    assert (model.param_names, model.params) == (["start", "growth", "rho"], {})
    with pytest.raises(pp.ModelError, match="'growth', 'rho' has no value"):
        pp.simulate(model, params=dict(start=10))
    assert "rho" not in build().with_params(rho=None).params
    assert loglik(model.with_params(start=10, growth=1.1, rho=0.4)) == loglik(build())


def test_new_values_and_new_data_trace_nothing():
    calls = []

    def counted(I, growth, rng):
        calls.append(1)
        return step(I, growth, rng)

    model = build(rprocess=pp.discrete_time(counted))
    changed = model.with_params(growth=0.9).replace(data=DATA, params=dict(rho=0.5)).window(end=3)
    assert loglik(changed) == loglik(
        build(data=pl.DataFrame(DATA).head(3), params=dict(I_0=10, growth=0.9, rho=0.5))
    )
    assert (len(calls), model.params["growth"]) == (1, 1.1)


def test_a_model_cannot_be_changed():
    contact = np.ones(2)
    model = build(params=dict(I_0=10, growth=1.1, rho=0.4, contact=contact))
    contact[0] = model.params["contact"][1] = model.params["rho"] = 7
    assert (model.params["contact"].tolist(), model.params["rho"]) == ([1, 1], 0.4)
    with pytest.raises(AttributeError, match="replace"):
        model.t0 = 1


def test_userdata_is_merged_and_traced_again():
    model = build(
        userdata=dict(factor=2, kind="double"),
        rprocess=pp.onestep(lambda I, factor, kind: dict(I=I * factor if kind == "double" else I)),
    )
    assert pp.simulate(model.replace(userdata=dict(factor=3)))["I"].to_list() == [30, 90, 270, 810]
    assert pp.simulate(model.replace(userdata=dict(kind="none")))["I"].to_list() == [10] * 4


def test_defaults_and_partial_arguments_stay_constants():
    def shift(I, rho, size=2):
        return dict(I=I + rho * size)

    model = build(rprocess=pp.onestep(functools.partial(shift, rho=1)))
    assert pp.simulate(model)["I"][0] == 12
    assert pp.simulate(model.replace(params=dict(size=5)))["I"][0] == 15


def test_a_pickled_model_needs_none_of_its_functions():
    model = build(
        measure=lambda I, scale: dict(cases=dist.Poisson(scale(I))),
        userdata=dict(scale=lambda x: 0.4 * x + 0.1),
    )
    copy = pickle.loads(pickle.dumps(model))
    assert loglik(copy) == loglik(model)
    assert loglik(copy.window(end=2).replace(params=dict(growth=1))) == loglik(
        model.window(end=2).with_params(growth=1)
    )
    with pytest.raises(pp.ModelError, match="Pass measure again"):
        copy.replace(userdata=dict(scale=abs))


def test_window_and_new_times_match_repeats_in_order():
    model = build(data=dict(day=[1, 2, 2, 3], cases=[3, 5, 4, 6]))
    assert (model.window(2, 2).data["cases"].to_list(), model.window(start=2).t0) == ([5, 4], 0)
    assert model.replace(times=[2, 2, 2.5, 3]).data["cases"].to_list() == [5, 4, None, 6]
    with pytest.raises(pp.DataError, match="No time lies"):
        model.window(7, 9)


def test_a_new_measure_takes_the_place_of_an_old_dmeasure():
    assert loglik(build(dmeasure=lambda cases: 0).replace(measure=measure)) == loglik(build())


def test_an_accumulator_that_runs_too_long():
    with pytest.warns(
        pp.PompWarning, match=r"'I' adds up over an interval of 70.*usual one is 7.*accumulate_from"
    ):
        weekly([70, 77, 84, 91])
    with pytest.warns(
        pp.PompWarning, match=r"interval of 14, from day = 21 to day = 35.*null row.*absent row"
    ):
        weekly([7, 14, 21, 35, 42, 49])
    assert weekly([31, 59, 90, 120]).times[-1] == 120


def test_an_accumulator_with_no_time_to_count():
    with pytest.warns(pp.PompWarning, match=r"'I' is 0 at day = 14.*repeated"):
        weekly([7, 14, 14, 21])
    with pytest.warns(pp.PompWarning, match=r"'I' is 0 at day = 0.*Start t0"):
        weekly([0, 7, 14])


def test_a_burn_in_resets_the_count():
    model = weekly([70, 77, 84], accumulate_from=63, rprocess=pp.euler(lambda I, dt: dict(I=I + dt), dt=1))
    assert pp.simulate(model)["I"].to_list() == [7, 7, 7]


def test_covariates_must_cover_the_times():
    births = dict(year=[0, 3], births=[1, 4])
    grows = dict(rprocess=pp.discrete_time(lambda I, births: dict(I=I + births)))
    with pytest.raises(
        pp.DataError, match=r"'births'.*day = 0 to day = 3.*day = 0 to day = 4.*extrapolate=True"
    ):
        build(covar=pp.covariate_table(births, times="year"), **grows)
    model = build(covar=pp.covariate_table(births, times="year", extrapolate=True), **grows)
    assert pp.simulate(model, times=[6])["I"][0] == 10 + 21
    exact = model.window(end=3).replace(covar=pp.covariate_table(births, times="year"))
    with pytest.raises(pp.DataError, match="is needed from"):
        pp.simulate(exact, times=[6])
    with pytest.raises(pp.DataError, match="'births' is None at day = 2"):
        build(covar=pp.covariate_table(dict(time=[0, 2, 4], births=[1, None, 1])), **grows)


@pytest.mark.parametrize("zone", [None, "date", "Europe/London"])
def test_dates_as_times(zone):
    days = [datetime.date(2020, 1, 1) + datetime.timedelta(7 * week) for week in range(5)]
    column = (
        pl.Series(days) if zone == "date" else pl.Series(days).cast(pl.Datetime).dt.replace_time_zone(zone)
    )
    model = build(
        data=DATA | dict(day=column[1:]),
        t0=days[0],
        time_unit="weeks",
        rprocess=pp.euler(lambda I, births, dt: dict(I=I + births * dt), dt=1),
        covar=pp.covariate_table(dict(time=[days[0], days[4]], births=[0, 4])),
        pulses=pp.Pulse(lambda: dict(I=0), times=["2020-01-15"]),
    )
    path = pp.simulate(model)
    assert (model.times.tolist(), path["I"].to_list()) == ([1, 2, 3, 4], [10, 11, 2, 5])
    assert path["day"].equals(column[1:])
    assert pp.pfilter(model.window(end=days[2]), keep="filter_traj").filter_traj["day"].equals(column[:3])
    assert pp.simulate(model, times=days[3:])["day"].equals(column[3:])
    with pytest.raises(pp.DataError, match="time_unit="):
        model.replace(time_unit=None)


def test_explain():
    text = build(params=dict(I_0=10, growth=1.1, rho=0.4, spare=1)).explain()
    for phrase in (
        "discrete_time (dt=1)",
        "cases ~ Poisson",
        "never read        spare",
        "growth=1.1",
        "dmeasure",
    ):
        assert phrase in text
