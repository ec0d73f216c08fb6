"""Data, times and values reach the model as the user meant them."""

import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pomprs as pp
from pomprs import dist

DAYS = [datetime.date(2020, 1, day) for day in (2, 3, 4)]


def counter(times=(1, 2, 3), y=(1, 2, 3), dt=1, **changes):
    """x counts the steps."""
    base = dict(
        times="time",
        t0=0,
        rinit=lambda: dict(x=0),
        rprocess=pp.discrete_time(lambda x: dict(x=x + 1), dt=dt),
        measure=lambda x: dict(y=dist.Normal(x, 1)),
    )
    return pp.Pomp(dict(time=times, y=y), **base | changes)


def path(model, **options):
    return pp.simulate(model, seed=1, **options)["x"].to_list()


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ([np.int64(1), np.float64(2.5), np.float32(3)], [1, 2.5, 3]),
        (np.array([1, 2.5, None], dtype=object), [1, 2.5, None]),
        ([1, 10**40, pd.NA], [1, 1e40, None]),
        (np.ma.array([1, 2, 3], mask=[0, 1, 0]), [1, None, 3]),
        (pd.Series([1, None, 3], dtype="Int64"), [1, None, 3]),
    ],
)
def test_a_column_of_mixed_types_keeps_every_value(given, meant):
    assert counter(y=given).data["y"].to_list() == meant


def test_a_column_of_vectors_keeps_every_value():
    table = pp.covariate_table(dict(time=[0, 1], c=[[1, 2], [np.float32(1.5), None]]))
    assert table.frame.rows() == [(0, 1, 2), (1, 1.5, None)]


@pytest.mark.parametrize("odd", [DAYS[0], 2j, object(), "NA"], ids=lambda odd: type(odd).__name__)
def test_an_item_that_is_no_number_is_found_by_row(odd):
    with pytest.raises(pp.DataError, match="row 1"):
        counter(y=[1, odd, 3])


def test_later_changes_to_the_users_arrays_do_not_reach_the_model():
    times, rates, constants = np.array([1.0, 2, 3]), np.ones(2), dict(k=1.0)
    model = counter(
        times,
        covar=pp.covariate_table(dict(time=[0, 3], c=rates)),
        userdata=dict(constants=constants),
        rprocess=pp.discrete_time(pp.vectorized(lambda x, c, constants: dict(x=x + c * constants["k"]))),
    )
    times[0], rates[:], constants["k"] = 0.5, 7, 5
    assert path(model) == [1, 2, 3]
    assert model.times.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "times", [np.float32([0.7, 0.8, 0.9]), pl.Series([Decimal("0.7"), Decimal("0.8"), Decimal("0.9")])]
)
def test_times_of_other_types_mean_what_they_print(times):
    assert path(counter(times, dt=0.1), nsim=2) == [7, 8, 9] * 2


def test_times_that_differ_by_rounding_are_the_same():
    summed = np.arange(1, 4) * 0.1
    assert summed[2] != 0.3
    assert counter([0.1, 0.2, 0.3], dt=0.1).replace(times=summed).data["y"].to_list() == [1, 2, 3]
    assert len(counter(summed, dt=0.1).window(end=0.3).times) == 3


@pytest.mark.parametrize(
    "options",
    [
        dict(times=np.round(np.arange(1, 4) / 52, 4), dt=1 / 52),
        dict(times=[f"{year}-01-01" for year in (2002, 2003, 2004)], t0="2001-01-01", time_unit="years"),
        dict(
            times=pd.date_range("2020-03-28", periods=3, tz="Europe/London"),
            t0="2020-03-27",
            time_unit="days",
        ),
    ],
    ids=["rounded", "calendar years", "summer time"],
)
def test_times_just_short_of_a_step_are_warned_of(options):
    with pytest.warns(pp.PompWarning, match="is observed before step"):
        counter(**options)


def test_text_is_read_as_dates_only_in_iso_form():
    stamps = ["2020-01-02 12:00", "2020-01-03T00:00:00", "2020-01-04"]
    assert counter(stamps, t0="2020-01-01 06:00", time_unit="days").times.tolist() == [1.25, 1.75, 2.75]
    with pytest.raises(pp.DataError, match="read_data"):
        counter(["03-04-20", "04-04-20", "05-04-20"], t0="02-04-20", time_unit="days")


def test_zones_are_not_guessed():
    with pytest.raises(pp.DataError, match="time zone"):
        counter(DAYS, t0="2020-01-01T00:00+09:00", time_unit="days")
    london = pd.date_range("2020-03-30", periods=3, tz="Europe/London")
    with pytest.raises(pp.DataError, match="skip or repeat"):
        counter(london, t0="2020-03-29 01:30", time_unit="days")


def test_a_lookup_guesses_neither_a_gap_nor_an_origin():
    table = pp.covariate_table(dict(time=DAYS, c=[1, None, 3]))
    assert pp.lookup(table, DAYS)["c"].to_list() == [1, None, 3]
    with pytest.raises(pp.DataError, match="must be dates"):
        pp.lookup(table, [0])


def test_a_covariate_with_text_in_it_is_not_taken_for_a_parameter():
    table = pp.covariate_table(dict(time=[0, 3], c=["1", "n/a"], town=["a", "a"]))
    with pytest.raises(pp.DataError, match=r"'c'.*row 1"):
        counter(covar=table, rprocess=pp.discrete_time(lambda c: dict(x=c)))


def test_parameters_may_be_a_row_of_either_kind_of_frame():
    model = counter(params=dict(a=1))
    assert model.with_params(pd.Series(dict(a=2.0, loglik=-3))).params == dict(a=2)
    assert model.replace(params=pl.DataFrame(dict(a=[2.0]))).params == dict(a=2)


def test_replace_lets_no_change_pass_without_effect():
    model = counter(
        params=dict(size=1),
        userdata={"step.size": 1},
        rprocess=pp.discrete_time(lambda x, step_size, k=1: dict(x=x + k * step_size)),
    )
    assert path(model.replace(userdata={"step.size": 5})) == [5, 10, 15]
    assert path(model.replace(params=dict(k=2))) == [2, 4, 6]
    with pytest.raises(pp.ModelError, match="traced again"):
        pickle.loads(pickle.dumps(model)).replace(params=dict(k=2))
    with pytest.warns(pp.PompWarning, match="Did you mean 'size'"):
        model.replace(params=dict(sise=2))


def test_a_new_process_does_not_keep_the_old_ones_density():
    model = counter(dinit=lambda x: 0 * x, dprocess=lambda x_next: 0 * x_next).replace(
        rinit=lambda: dict(x=dist.Exponential(1)),
        rprocess=pp.discrete_time(lambda: dict(x=dist.Exponential(1))),
    )
    assert pp.workhorses.dinit(model, dict(x=2)) == pytest.approx([-2])
    assert pp.workhorses.dprocess(model, dict(x=[1, 3]), times=[0, 1]) == pytest.approx([-3])
