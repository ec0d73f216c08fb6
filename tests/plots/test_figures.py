import datetime
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest

import pomprs as pp

ODD = r"cost $\nosuch$"


@pytest.fixture(scope="module")
def flu():
    return pp.examples.flu()


@pytest.fixture(scope="module")
def dated():
    dates = [datetime.date(2020, 1, day) for day in (6, 13, 20)]
    return pp.Pomp(
        {"date": dates, ODD: [1, None, 3], "y": [2.0, 3.0, 4.0]},
        times="date",
        t0="2020-01-01",
        time_unit="days",
        rprocess=pp.onestep(lambda x, rain, rng: dict(x=rng.normal(x + rain))),
        measure=lambda x: {ODD: pp.dist.Normal(x, 5), "y": pp.dist.Normal(x, 5)},
        covar=pp.covariate_table(dict(time=[0, 20], rain=[0, 2])),
        params=dict(x_0=0),
    )


def drawn(figure):
    figure.draw_without_rendering()
    return [ax.get_ylabel() for ax in figure.axes]


def line(ax, label):
    return next(item for item in ax.lines if item.get_label() == label)


def test_a_model_shows_its_data(flu):
    (ax,) = flu.plot().axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("day", "in_bed")
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), flu.data.to_numpy())


def test_dates_covariates_and_odd_names(dated):
    assert drawn(dated.plot()) == [ODD, "y"]
    figure = dated.plot(variables=["y", "rain"])
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), [0.5, 1.2, 1.9])
    assert figure.axes[1].lines[0].get_xdata().tolist() == dated.data["date"].to_list()

    figure, ax = plt.subplots()
    assert dated.plot(ax=ax) is figure
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [ODD, "y"]
    assert ODD in drawn(pp.plot_simulations(pp.simulate(dated, nsim=20, seed=1), dated))
    assert "x, filtered" in drawn(pp.pfilter(dated, keep=["filter_mean", "filter_quantiles"], seed=1).plot())


def test_times_with_a_zone_are_drawn_by_its_clock():
    clock = np.array(["2021-03-01T06", "2021-03-02T06"], "datetime64[us]")
    model = pp.Pomp(
        dict(time=pl.Series(clock).dt.replace_time_zone("Asia/Tokyo"), y=[1, 2]),
        times="time",
        t0="2021-03-01",
        time_unit="days",
        params=dict(x_0=0),
        rprocess=pp.onestep(lambda x: dict(x=x)),
        rmeasure=lambda x: dict(y=x),
    )
    for figure in (model.plot(), pp.plot_simulations(pp.simulate(model, nsim=10), model)):
        assert {tuple(line.get_xdata()) for line in figure.axes[0].lines} == {tuple(clock)}


def test_a_filter_shows_its_diagnostics_and_its_failures(flu):
    with pytest.warns(pp.PompWarning):
        result = pp.pfilter(flu, particles=50, params=dict(beta=0, delta=1000), seed=1)
    _, ess, loglik = result.plot().axes
    np.testing.assert_array_equal(ess.lines[0].get_ydata(), result.ess)
    assert (
        line(loglik, "zero likelihood").get_xdata().tolist()
        == flu.times[np.isinf(result.cond_loglik)].tolist()
    )


def test_bands_are_quantiles_at_each_time(flu):
    paths = pl.DataFrame(dict(sim=np.repeat(np.arange(100), 2), day=[1, 2] * 100))
    paths = paths.with_columns(in_bed=(pl.col("sim") + 1) * pl.col("day")).sample(
        fraction=1, shuffle=True, seed=1
    )
    (ax,) = pp.plot_simulations(paths, flu, quantiles=[0.9, 0.5, 0.1]).axes
    assert line(ax, "median").get_xydata().tolist() == [[1, 50], [2, 100]]
    assert {tuple(corner) for corner in ax.collections[0].get_paths()[0].vertices} == {
        (1, 10), (1, 90), (2, 20), (2, 180),
    }  # fmt: skip
    assert line(ax, "data").get_ydata().tolist() == flu.data["in_bed"].to_list()


def test_a_table_of_quantiles_is_drawn_as_it_is(flu):
    table = pp.pfilter(flu, keep=["filter_quantiles"], quantiles=[0.8, 0.2, 0.5], seed=1).filter_quantiles
    figure = pp.plot_simulations(table, flu)
    assert drawn(figure) == ["S", "I", "B"]
    assert line(figure.axes[0], "median").get_ydata().tolist() == table.filter(quantile=0.5)["S"].to_list()
    assert figure.axes[0].collections[0].get_label() == "60% band"


def test_few_paths_are_lines_and_sets_get_colours(flu):
    paths = pp.simulate(flu, nsim=3, params=pl.DataFrame(dict(beta=[2, 4])), seed=1)
    (ax,) = pp.plot_simulations(paths, flu, variables="I", by="param_set").axes
    assert (len(ax.lines), len({item.get_color() for item in ax.lines})) == (6, 2)
    assert ax.lines[4].get_ydata().tolist() == paths.filter(param_set=1, sim=1)["I"].to_list()


@pytest.mark.parametrize(
    ("column", "best", "limits"), [("loglik", [2, 20], (4, 6)), ("objective", [1, 10], (1, 3))]
)
def test_a_surface_has_each_value_at_its_point(column, best, limits):
    table = pl.DataFrame(
        {ODD: [3, 1, 2, 1, 2, 3], "b": [10, 10, 10, 20, 20, 20], column: [3, 1, 2, 4, 6, None]}
    )
    figure = pp.plot_surface(table, ODD, "b", within=2)
    assert drawn(figure) == ["b", column]
    tiles = figure.axes[0].collections[0]
    assert (tiles.get_array().tolist(), tiles.get_clim()) == ([[1, 2, 3], [4, 6, None]], limits)
    assert line(figure.axes[0], "best").get_xydata().tolist() == [best]

    dots = pp.plot_surface(table.head(5), ODD, "b").axes[0].collections[0]
    rows = np.column_stack([dots.get_offsets(), dots.get_array()]).tolist()
    assert sorted(map(tuple, rows)) == sorted(table.head(5).rows())
    with pytest.raises(pp.DataError, match="finite"):
        pp.plot_surface(table.tail(1), ODD, "b")


def test_bad_arguments_are_explained(flu, dated):
    paths = pp.simulate(flu, seed=1)
    with pytest.raises(pp.ModelError, match="Did you mean 'in_bed'"):
        pp.plot_simulations(paths, flu, variables="inbed")
    with pytest.raises(pp.DataError, match="column of times, 'date'"):
        pp.plot_simulations(paths, dated)
    with pytest.raises(TypeError, match="second argument"):
        pp.plot_simulations(flu, paths)
    with pytest.raises(pp.ModelError, match="no data to draw"):
        flu.replace(data=None).plot()


def test_import_leaves_heavy_packages_alone():
    heavy = {"matplotlib", "scipy", "dask", "distributed", "pandas", "pooch", "pycparser", "rdata", "tqdm"}
    code = "import sys, pomprs as pp; pp.pfilter(pp.examples.sir(), particles=10); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert heavy.isdisjoint(loaded.split())
