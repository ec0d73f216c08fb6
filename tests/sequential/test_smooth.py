import numpy as np
import polars as pl
import pytest

import pomprs as pp
from gaussian_models import (
    GAPPY,
    SYSTEM,
    a11_posterior,
    assert_mean_is,
    drawn_step,
    plane,
    statsmodels_smoother,
    table,
    with_a11,
)
from pomprs import dist


def paths_of(frame, times=8):
    return frame.select("x1", "x2").to_numpy().reshape(-1, times, 2)


def assert_has_the_smoothers_moments(batches):
    """`batches` are independent, and each holds paths by draw, time and state."""
    exact = statsmodels_smoother(GAPPY, **SYSTEM)
    x = np.asarray(batches) - exact.smoothed_state.T
    assert_mean_is(x.mean(axis=1), 0)
    assert_mean_is(np.einsum("bdti,bdtj->btij", x, x) / x.shape[1], exact.smoothed_state_cov.T)
    lagged = np.einsum("bdti,bdtj->bijt", x[:, :, 1:], x[:, :, :-1]) / x.shape[1]
    assert_mean_is(lagged, exact.smoothed_state_autocov[:, :, :-1])


def test_backward_sampling_gives_the_kalman_smoother():
    model = plane(GAPPY)
    runs = [pp.smooth(model, particles=2000, draws=200, seed=seed) for seed in range(60)]
    assert runs[0].equals(pp.smooth(model, particles=2000, draws=200, method="backward", seed=0))
    assert runs[0].columns == ["sim", "time", "x1", "x2"]
    assert_has_the_smoothers_moments([paths_of(run) for run in runs])


def test_ancestry_gives_the_kalman_smoother():
    frame = pp.smooth(plane(GAPPY, step=drawn_step), particles=500, draws=3000, seed=1)
    assert_has_the_smoothers_moments(paths_of(frame)[:, None])


@pytest.mark.parametrize("reads_dt", [False, True])
def test_the_density_of_one_step_is_not_taken_for_that_of_many(reads_dt):
    def of_one_step(x1, x1_next):
        return dist.Normal(x1 / 2, 1).logpdf(x1_next)

    def of_euler(x1, x1_next, dt):
        return dist.Normal(x1 - x1 * dt / 2, np.sqrt(dt)).logpdf(x1_next)

    y = GAPPY[:, :1]
    model = pp.Pomp(
        table(y).with_columns(pl.col("time") * 3),
        times="time",
        t0=0,
        rinit=lambda: dict(x1=0),
        rprocess=pp.discrete_time(lambda x1, rng: dict(x1=rng.normal(x1 / 2))),
        dprocess=of_euler if reads_dt else of_one_step,
        measure=lambda x1: dict(y1=dist.Normal(x1, 1)),
    )
    exact = statsmodels_smoother(y, [0], np.eye(1) / 8, 21 / 16 * np.eye(1), np.eye(1), np.eye(1))
    paths = pp.smooth(model, particles=256, draws=1000, seed=1)["x1"].to_numpy().reshape(-1, 8)
    assert_mean_is(paths, exact.smoothed_state[0])
    if not reads_dt:
        with pytest.raises(pp.ModelError, match="3 steps lead to"):
            pp.smooth(model, method="backward")


def test_a_users_own_density_may_span_many_steps():
    def step(x1, dt, rng):
        return dict(x1=x1 + rng.normal(0, np.sqrt(dt)))

    def dprocess(x1, x1_next, dt):
        return dist.Normal(x1, np.sqrt(dt)).logpdf(x1_next)

    y = GAPPY[:, :1]
    model = pp.Pomp(
        table(y).with_columns(pl.col("time") * 3),
        times="time",
        t0=0,
        rinit=lambda: dict(x1=0),
        rprocess=pp.euler(step, dt=1),
        dprocess=dprocess,
        measure=lambda x1: dict(y1=dist.Normal(x1, 1)),
    )
    runs = [pp.smooth(model, particles=1000, draws=50, method="backward", seed=seed) for seed in range(200)]
    exact = statsmodels_smoother(y, [0], np.eye(1), 3 * np.eye(1), np.eye(1), np.eye(1))
    x = np.array([run["x1"].to_numpy().reshape(-1, 8) for run in runs]) - exact.smoothed_state[0]
    assert_mean_is(x.mean(axis=1), 0)
    assert_mean_is((x**2).mean(axis=1), exact.smoothed_state_cov[0, 0])


def test_an_accumulator_starts_each_move_from_zero():
    model = plane(
        GAPPY,
        step=lambda x1, x2: dict(x1=dist.Normal(x1, 1), x2=dist.Normal(x2 + x1, 0.8)),
        rinit=lambda: dict(x1=0, x2=5),
        accumvars=["x2"],
    )
    exact = statsmodels_smoother(
        GAPPY, **SYSTEM | dict(x0=[0, 0], A=np.array([[1.0, 0], [1, 0]]), Q=np.diag([1, 0.64]))
    )
    runs = [pp.smooth(model, particles=5000, draws=50, method="backward", seed=seed) for seed in range(40)]
    assert_mean_is([paths_of(run).mean(axis=0) for run in runs], exact.smoothed_state.T)


@pytest.mark.parametrize("form", [lambda step: step, pp.vectorized], ids=["traced", "callback"])
def test_a_state_that_the_step_leaves_out_is_constant_along_each_path(form):
    model = plane(
        GAPPY,
        rinit=lambda rng: dict(x1=3, x2=rng.poisson(1) - 2),
        step=form(lambda x1, a11, rng: dict(x1=rng.normal(a11 * x1, 0.7))),
        dprocess=lambda x1, x1_next, a11: dist.Normal(a11 * x1, 0.7).logpdf(x1_next),
    )
    x2 = paths_of(pp.smooth(model, particles=2000, draws=100, method="backward", seed=1))[:, :, 1]
    assert (x2 == x2[:, :1]).all()
    assert len(np.unique(x2)) > 1


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (plane(step=drawn_step), "dprocess"),
        (plane(step=lambda x1, a11: dict(x1=dist.Normal(a11 * x1, 2)), dprocess=lambda: 0), "'x2' no"),
        (plane(step=lambda x1, a11: dict(x1=dist.Normal(a11 * x1, 2), x2=0.1 * x1)), "'x2' no distribution"),
        (plane().replace(data=table(GAPPY).with_columns(pl.col("time") * 2)), "2 steps"),
        (plane(pulses=[pp.Pulse(lambda x1: dict(x1=x1 + 1), times=[3])]), "pulse"),
    ],
)
def test_where_the_density_does_not_serve_ancestry_does(model, reason):
    with pytest.raises(pp.ModelError, match=reason):
        pp.smooth(model, particles=100, draws=5, method="backward")
    options = dict(particles=100, draws=5, seed=1)
    assert pp.smooth(model, **options).equals(pp.smooth(model, **options, method="ancestry"))


def test_paths_average_over_a_frame_of_parameters():
    frame = pp.smooth(
        plane(GAPPY), particles=500, draws=2000, params=pl.DataFrame({"a11": [0.1, 0.9]}), seed=1
    )
    for (a11,), part in frame.partition_by("a11", as_dict=True).items():
        assert len(part) == 8000
        assert_mean_is(paths_of(part), statsmodels_smoother(GAPPY, **with_a11(a11)).smoothed_state.T)


def test_paths_from_a_posterior_average_over_it():
    grid, mass, _ = a11_posterior(GAPPY)
    exact = sum(
        p * statsmodels_smoother(GAPPY, **with_a11(a)).smoothed_state.T
        for a, p in zip(grid, mass, strict=True)
    )
    fit = pp.bsmc2(plane(GAPPY, prior=dict(a11=dist.Uniform(0, 1))), particles=100_000, smooth=0.02, seed=1)
    assert_mean_is(paths_of(pp.smooth(fit, particles=500, draws=1000, seed=1)), exact)


@pytest.mark.parametrize("method", ["backward", "ancestry"])
def test_threads_change_nothing(method):
    one, two = (
        pp.smooth(plane(), particles=3000, draws=40, method=method, seed=1, threads=n) for n in [1, 2]
    )
    assert one.equals(two)


@pytest.mark.parametrize("method", ["backward", "ancestry"])
def test_callbacks_and_a_single_observation(method):
    def step(x1, rng):
        return dict(x1=rng.normal(x1, 1))

    model = plane(
        rinit=lambda: dict(x1=0),
        rprocess=pp.discrete_time(pp.vectorized(step)),
        dprocess=pp.vectorized(lambda x1, x1_next: -0.5 * (x1_next - x1) ** 2),
        measure=lambda x1: dict(y1=dist.Normal(x1, 1)),
    )
    assert pp.smooth(model, particles=300, draws=4, method=method, seed=1).shape == (32, 3)
    assert pp.smooth(model.window(0, 1), particles=300, draws=1, method=method, seed=1).shape == (1, 3)


@pytest.mark.parametrize("method", ["backward", "ancestry"])
def test_impossible_data_give_no_paths(method):
    model = plane(measure=lambda x1, t: dict(y1=dist.Uniform(-99, np.where(t == 2, -98, 99))))
    with pytest.raises(pp.NumericalError, match="time = 2"):
        pp.smooth(model, particles=50, draws=5, method=method)


def test_failed_filters_are_left_out_with_a_warning():
    model = plane(measure=lambda x1, a11: dict(y1=dist.Uniform(-99, np.where(a11 < 0.5, -98, 99))))
    with pytest.warns(pp.PompWarning, match="5 of 10"):
        frame = pp.smooth(model, particles=50, draws=10, params=pl.DataFrame({"a11": [0.1, 0.9]}), seed=1)
    assert frame["a11"].to_list() == [0.9] * 80


@pytest.mark.parametrize("method", ["backward", "ancestry"])
def test_too_few_particles_draw_a_warning(method):
    model = plane(measure=lambda x1: dict(y1=dist.Normal(x1, 0.01)))
    with pytest.warns(pp.PompWarning, match="more particles"):
        pp.smooth(model, particles=100, draws=100, method=method, seed=1)


def test_a_density_that_contradicts_the_process_is_caught():
    model = plane(step=drawn_step, dprocess=lambda x1_next: dist.Uniform(100, 101).logpdf(x1_next))
    with pytest.raises(pp.NumericalError, match="dprocess"):
        pp.smooth(model, particles=50, draws=5)


@pytest.mark.parametrize("option", [dict(draws=0), dict(draws=10**13), dict(particles=0), dict(method="rts")])
def test_bad_options_are_refused_by_name(option):
    with pytest.raises(pp.ModelError, match=next(iter(option))):
        pp.smooth(plane(), **dict(particles=10, draws=5) | option)
