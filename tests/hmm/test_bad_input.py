"""What a grid says when it does not suit the model."""

import numpy as np
import pytest

import pomprs as pp
from pomprs import dist

GRID = pp.Grid(x=(-5, 5), cells=100)


def walk(y=(0.4, -0.3, 0.9, 1.4), **changes):
    parts = dict(
        rinit=lambda: dict(x=0),
        rprocess=pp.discrete_time(lambda x, q: dict(x=dist.Normal(x, q))),
        measure=lambda x, r: dict(y=dist.Normal(x, r)),
        params=dict(q=0.4, r=0.5),
    )
    return pp.Pomp({"time": range(1, len(y) + 1), "y": list(y)}, times="time", t0=0, **(parts | changes))


def regimes(stay, switch):
    return walk(
        rprocess=None,
        dprocess=lambda x, x_next: np.log(np.where(x == x_next, stay, switch)),
        params=dict(r=0.5),
    )


@pytest.mark.parametrize(
    ("model", "grid", "text"),
    [
        (walk(), pp.Grid(x=(-3, 1), cells=100), r"too narrow.*'x'.*upper edge, 1.*time = 4"),
        (walk(), pp.Grid(x=(-5, 5), cells=12), r"too coarse.*'x'.*0\.833.*sd of a step.*0\.4\b"),
        (walk(params=dict(q=0.4, r=0.02)), GRID, r"too coarse.*'x'.*one cell"),
        (walk(rinit=lambda: dict(x=dist.Normal(0, 10))), GRID, r"38\.3% of the initial distribution"),
        (regimes(0.7, 0.2), pp.Grid(x=range(2)), r"[Rr]ow [01] .*x = [01].*sums to 0\.9\b"),
    ],
)
def test_warnings_have_numbers(model, grid, text):
    with pytest.warns(pp.PompWarning, match=text) as caught:
        pp.hmm(model, grid)
    assert len(caught) == 1


@pytest.mark.parametrize("times", [[6], [1, 7], [6, 12]])
def test_a_count_that_leaves_the_grid_between_observations_is_noticed(times):
    """It is large at one step in six, and small at every observation."""

    def step(x, t):
        return dict(x=dist.Poisson(np.where(t % 6 == 3, 20.0, 0.1) + 0 * x))

    model = walk(rprocess=pp.discrete_time(step), params=dict(r=0.5))
    model = model.replace(data={"time": times, "y": [0.0] * len(times)}, times="time")
    with pytest.warns(pp.PompWarning, match="too narrow.*expected to leave"):
        pp.hmm(model, pp.Grid(x=range(10)))
    pp.hmm(model, pp.Grid(x=range(60)))


def test_a_natural_boundary_is_no_edge():
    model = walk([0.1, 0.0, 0.2], rprocess=pp.discrete_time(lambda x, q: dict(x=dist.Exponential(q))))
    assert pp.hmm(model, pp.Grid(x=(0, 8))).smoothed[:, 0].min() > 0.05


def test_a_fit_reports_on_its_grid():
    with pytest.warns(pp.PompWarning, match="too coarse"):
        pp.fit(pp.hmm_objfun(walk(), pp.Grid(x=(-5, 5), cells=10), est="r"))


def test_impossible_data_give_minus_infinity_and_no_decoding():
    model = walk([0.1, 9.0, 0.2], measure=lambda x, r: dict(y=dist.Uniform(x - r, x + r)))
    with pytest.warns(pp.PompWarning, match="time = 2"):
        result = pp.hmm(model, GRID)
    assert np.isfinite(result.cond_loglik).tolist() == [True, False, True]
    assert result.loglik == -np.inf
    with pytest.raises(pp.NumericalError, match="likelihood is 0"):
        result.decode()


@pytest.mark.parametrize(
    ("model", "grid", "text"),
    [
        (walk(rprocess=pp.discrete_time(lambda x, q, rng: dict(x=rng.normal(x, q)))), GRID, "dprocess"),
        (walk(rinit=lambda rng: dict(x=rng.normal())), GRID, "initial='uniform'"),
        (walk(measure=None, rmeasure=lambda x, r: dict(y=x + r)), GRID, "dmeasure"),
        (walk(pulses=[pp.Pulse(lambda x, rng: dict(x=rng.normal(x)), [2])]), GRID, "pulse 1 is random"),
        (walk(), pp.Grid(X=(0, 1)), "Did you mean 'x'"),
        (walk(rinit=lambda: dict(x=0, z=1)), GRID, "'z'"),
        (walk(), pp.Grid(x=range(5)), "continuous"),
        (walk(rprocess=pp.discrete_time(lambda x, q: dict(x=dist.Poisson(q)))), GRID, r"range\("),
        (walk(), pp.Grid(x=(-5, 5), cells=10**11), "GB"),
        (walk(), pp.Grid(x=(-5, 5), cells=10**6), "GB"),
        (regimes(0.7, 0.3), pp.Grid(x=(-5, 5), cells=400_000), "limit is 300,000"),
    ],
)
def test_a_model_is_told_what_it_lacks(model, grid, text):
    with pytest.raises(pp.ModelError, match=text):
        pp.hmm(model, grid)


@pytest.mark.parametrize(
    ("model", "grid", "text"),
    [
        (regimes(0.9, 0.3), pp.Grid(x=range(2)), r"x = 0.*sums to 1\.2\b"),
        (walk(params=dict(q=-0.4, r=0.5)), GRID, r"sd.*-0\.4"),
        (walk(params=dict(q=0.4, r=-0.5)), GRID, r"sd.*-0\.5"),
    ],
)
def test_a_bad_density_is_an_error_but_only_a_failed_point(model, grid, text):
    with pytest.raises(pp.NumericalError, match=text):
        pp.hmm(model, grid, initial="uniform")
    assert pp.hmm_objfun(model, grid, initial="uniform", fail_value=1e9)([]) == 1e9


def test_a_cell_that_cannot_be_reached_may_have_no_row():
    def step(x):
        return dict(x=dist.Binomial(3 - x, 0.5))

    model = walk(rprocess=pp.discrete_time(step), params=dict(r=0.5))
    wide, tight = (pp.hmm(model, pp.Grid(x=range(top))) for top in (7, 4))
    assert wide.loglik == pytest.approx(tight.loglik, abs=1e-12)
    assert wide.decode()["x_viterbi"].equals(tight.decode()["x_viterbi"])


@pytest.mark.parametrize(
    "options",
    [
        {},
        dict(x=(1, 1)),
        dict(x=(2, 1)),
        dict(x=(0, np.inf)),
        dict(x=(0, np.nan)),
        dict(x=(0, 1), cells=0),
        dict(x=(0, 1), cells=2.5),
        dict(x=(0, 1), cells={"y": 3}),
        dict(x=(0, 1), cell=10),
        dict(x=range(0)),
        dict(x=range(0, 9, 2)),
        dict(x=range(3), cells=5),
        dict(x=[0, 1, 5]),
        dict(x="ab"),
    ],
)
def test_bad_grids(options):
    with pytest.raises((pp.ModelError, TypeError)):
        pp.Grid(**options)
