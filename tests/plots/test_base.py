import io

import matplotlib.pyplot as plt
import numpy as np
import pytest

import pomprs as pp
from pomprs.plots import base

AWKWARD = r"_a $\nosuch$ <b>"


def test_names_stay_text():
    figure, ax = base.panel()
    base.observations(ax, [1, 2], [3, None], label=AWKWARD)
    base.label(ax, x=AWKWARD, y=AWKWARD, title=AWKWARD)
    base.heading(figure, AWKWARD)
    base.legend(ax, title=AWKWARD)
    base.name_ticks(ax.yaxis, [AWKWARD])
    base.colorbar(ax, ax.imshow([[1]]), AWKWARD)
    svg = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg, format="svg")
    assert svg.getvalue().count(r">_a $\nosuch$ &lt;b&gt;</text>") == 8


def test_given_axes_are_drawn_on():
    figure = plt.figure()
    ax = figure.subfigures(1, 2)[1].subplots()
    assert base.panels(1, ax=ax) == (figure, [ax])
    with pytest.raises(pp.ModelError, match="2 panels"):
        base.panels(2, ax=ax)
    with pytest.raises(TypeError, match="ax must be"):
        base.panel(figure)


@pytest.mark.parametrize("count", [2, 5, 11])
def test_no_panel_is_left_empty(count):
    figure, axes = base.panels(count)
    assert figure.axes == axes
    assert len(axes) == count


def test_a_notebook_shows_a_returned_figure_once(monkeypatch):
    figure, _ = base.panel()
    figure._repr_html_()
    assert plt.fignum_exists(figure.number)
    monkeypatch.setattr("matplotlib.get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure._repr_html_()
    assert not plt.fignum_exists(figure.number)


def test_band_quantiles_leave_out_gaps():
    draws = np.column_stack([np.arange(1, 201), np.r_[1:101, [np.nan] * 100], [np.nan] * 200])
    expected = [[5, 3, np.nan], [100, 50, np.nan], [195, 98, np.nan]]
    np.testing.assert_array_equal(base.band_quantiles(draws, [0.025, 0.5, 0.975]), expected)
