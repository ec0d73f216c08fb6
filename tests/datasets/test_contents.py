"""Each data set against the sizes and sums that R gives for the published file."""

from datetime import date

import polars as pl
import pytest

import pomprs as pp
from pomprs import datasets


@pytest.mark.parametrize(
    ("name", "arguments", "rows", "sums", "nulls"),
    [
        ("blowflies", (), 858, dict(count=679168 + 115443 + 50754 + 1261482), 0),
        ("bsflu", (), 14, dict(B=1540, C=924), 0),
        ("dacca", (), 600, dict(cholera_deaths=354275, population=1857883307), 0),
        ("dacca", ("covariates",), 5017, dict(time=9612973.36, pop=15501774991.04, seas_1=843.473532), 0),
        ("ebola_wa2014", (), 75, dict(cases=3706 + 10671 + 14124, deaths=2474 + 4806 + 3956), 0),
        ("ewcitmeas", (), 14588, dict(reports=1781661), 5),
        ("ewmeas", (), 991, dict(reports=8102973), 1),
        ("london_yorke", (), 1968, dict(cases=1489915), 0),
        ("niamey", (), 48, dict(measles=5931 + 4346 + 652), 1),
        ("parus", (), 27, dict(pop=5296), 0),
        ("theta_logistic", (), 200, dict(X=1256.386500923), 0),
        ("theta_logistic", (2,), 200, dict(X=1280.311368101), 0),
        ("twentycities", (), 21920, dict(cases=1583740), 0),
        ("twentycities", ("demog",), 501, dict(pop=211056763, births=3774780), 0),
        ("twentycities", ("coord",), 20, {}, 0),
        ("twentycities", ("estimates",), 20, dict(loglik=-40345.7, R0=707.2), 0),
    ],
)
def test_sizes_and_sums(data_dir, name, arguments, rows, sums, nulls):
    frame = getattr(datasets, name)(*arguments)
    assert frame.height == rows
    assert {column: frame[column].sum() for column in sums} == pytest.approx(sums, rel=1e-9)
    assert sum(frame.null_count().row(0)) == nulls
    assert all(column.isidentifier() for column in frame.columns)


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("bsflu", date(1978, 1, 22), date(1978, 2, 4)),
        ("ebola_wa2014", date(2014, 4, 30), date(2016, 4, 30)),
        ("ewcitmeas", date(1948, 1, 10), date(1987, 12, 11)),
        ("twentycities", date(1944, 1, 7), date(1965, 1, 1)),
    ],
)
def test_dates_are_dates(data_dir, name, first, last):
    dates = getattr(datasets, name)()["date"]
    assert (dates.dtype, dates.min(), dates.max()) == (pl.Date, first, last)


def test_changing_a_frame_does_not_change_the_next(data_dir):
    datasets.bsflu()[0, "B"] = 1000
    assert datasets.bsflu()[0, "B"] == 1


@pytest.mark.parametrize("name", datasets.__all__)
def test_every_data_set_states_its_credit_and_licence(name):
    assert "Credit:" in getattr(datasets, name).__doc__
    assert "Licence:" in getattr(datasets, name).__doc__


def test_bad_options_are_explained():
    with pytest.raises(pp.ModelError, match="Did you mean 'demog'"):
        datasets.twentycities("demogr")
    with pytest.raises(pp.ModelError, match="1 or 2"):
        datasets.theta_logistic(3)
