"""Numbers that go wrong in a run, and what the optimiser must not change."""

import pickle
import traceback

import numpy as np
import polars as pl
import pytest

import pomprs as pp
from hostility import assert_interruptible
from pomprs import dist
from support import assert_mean

FORMS = pytest.mark.parametrize("form", [lambda f: f, pp.vectorized], ids=["traced", "callback"])


def stepping(step, times=(1, 2, 3), **params):
    return pp.Pomp(times=times, t0=0, params=params, rprocess=pp.euler(step, dt=0.25))


@FORMS
def test_an_impossible_draw_is_told_in_full(form):
    def step(S, p, rng):
        return dict(S=S - rng.binomial(S, p))

    with pytest.raises(pp.NumericalError) as caught:
        pp.simulate(stepping(form(step), S_0=1200000.4, p=0.125), nsim=3)
    message = str(pickle.loads(pickle.dumps(caught.value)))
    for phrase in (
        "binomial",
        "1200000.4",
        "rng.binomial(S, p)",
        "test_faults.py",
        "time = 0",
        "particle 0",
        "p=0.125",
        "round",
    ):
        assert phrase in message


@FORMS
def test_the_run_stops_at_the_step_and_the_particle_that_failed(form):
    def step(x, y, fall, rng):
        return dict(x=x - fall, y=y + (rng.poisson(x) > 3))

    sets = pl.DataFrame(dict(fall=np.where(np.arange(900) % 400 == 399, 2.0, 0.0)))
    for threads in (1, 2):
        with pytest.raises(
            pp.NumericalError, match=r"(?s)poisson.*-1\.0.*time = 1\.5, for particle 399.*x=-1,.*fall=2"
        ):
            pp.simulate(stepping(form(step), x_0=11, y_0=0, fall=0), params=sets, threads=threads)


def test_a_draw_in_a_branch_that_is_not_picked_is_no_error():
    def step(x, rng):
        early = rng.poisson(x)
        return dict(y=np.where(x > 0, early + rng.poisson(x), -1))

    model = pp.Pomp(
        times=[1],
        t0=0,
        rinit=lambda rng: dict(x=rng.choice([-3.0, 2.0]), y=0),
        rprocess=pp.euler(step, dt=0.25),
    )
    paths = pp.simulate(model, nsim=4000, seed=1)
    assert set(paths.filter(x=-3)["y"]) == {-1}
    assert_mean(paths.filter(x=2)["y"], 4)


def test_a_nan_state_gives_the_line_where_it_was_born():
    def step(x, y, rng):
        shock = np.log(rng.normal(x, 0.01))
        return dict(x=x - 1, y=y + 2 * shock)

    with pytest.raises(pp.NumericalError, match=r"(?s)NaN for 'y'.*shock = np\.log.*time = 1\.25.*x=-0\.5"):
        pp.simulate(stepping(step, x_0=4.5, y_0=0), nsim=300, seed=1)


def test_a_negative_sd_in_the_measurement_is_named():
    model = stepping(lambda: {}, x_0=1, tau=-0.5).replace(
        data=dict(time=[1], y=[0]), measure=lambda x, tau: dict(y=dist.Normal(x, tau))
    )
    for run in (pp.simulate, pp.pfilter):
        with pytest.raises(pp.NumericalError, match=r"(?s)Normal.*sd.*-0\.5.*in measure"):
            run(model)


@FORMS
def test_a_nan_from_rmeasure_is_a_null(form):
    model = stepping(lambda x: dict(x=x + 1), x_0=0).replace(
        rmeasure=form(lambda x: dict(y=np.where(x == 8, np.nan, x)))
    )
    assert pp.simulate(model)["y"].to_list() == [4, None, 12]


def test_two_draws_stay_two():
    model = stepping(lambda rng: dict(x=rng.normal(0, 1) - rng.normal(0, 1)), times=[0.25], x_0=0)
    assert_mean(pp.simulate(model, nsim=5000, seed=1)["x"] ** 2, 2)


def test_arithmetic_is_numpys_to_the_bit():
    def step(x, k):
        return dict(
            whole=np.floor(x / k), cancelled=x * 0.1 - x * k / 490, mixed=(x - 0.3) * k + x * x - 0.7 * x
        )

    x = 49.0 * np.arange(1, 500)
    model = stepping(step, times=[0.25], x_0=0, whole_0=0, cancelled_0=0, mixed_0=0, k=49)
    paths = pp.simulate(model, params=pl.DataFrame(dict(x_0=x)))
    assert all(paths[name].to_list() == values.tolist() for name, values in step(x, 49.0).items())


def test_an_exception_in_a_callback_keeps_its_traceback():
    def fragile(x):
        if (x > 2).any():
            raise KeyError("my own")
        return dict(x=x + 1)

    with pytest.raises(KeyError, match="my own") as caught:
        pp.simulate(stepping(pp.vectorized(fragile), x_0=0))
    assert traceback.extract_tb(caught.tb)[-1].name == "fragile"


def test_a_callback_must_return_one_value_for_each_particle():
    with pytest.raises(pp.ModelError, match=r"shape \(2,\).*first axis.*5 of them"):
        pp.simulate(stepping(pp.vectorized(lambda x: dict(x=x[:2])), x_0=0), nsim=5)


@pytest.mark.parametrize("particles", [1, 2, 3])
def test_a_callback_draws_for_each_particle_even_if_a_constant_is_as_long(particles):
    model = stepping(pp.vectorized(lambda x, rng: dict(x=x + rng.normal(size=2))), times=[0.25], x_0=[0, 0])
    assert (
        len(np.unique(pp.simulate(model, nsim=particles, seed=1).select(model.state_names))) == 2 * particles
    )


def test_a_model_of_callbacks_is_seeded_and_pickles():
    model = pp.Pomp(
        dict(time=[1, 2], y=[0.5, 1.0]),
        times="time",
        t0=0,
        params=dict(sd=1),
        rinit=pp.vectorized(lambda rng: dict(x=rng.normal(0, 1))),
        rprocess=pp.discrete_time(pp.vectorized(lambda x, sd: dict(x=dist.Normal(x, sd)))),
        measure=pp.vectorized(lambda x: dict(y=dist.Normal(x, 1))),
    )
    logliks = [pp.pfilter(model, particles=2000, seed=seed).loglik for seed in range(20)]
    assert_mean(logliks, dist.MultivariateNormal([0, 0], [[3, 2], [2, 4]]).logpdf([0.5, 1.0]))
    assert (
        pp.pfilter(pickle.loads(pickle.dumps(model)), particles=2000, seed=0, threads=5).loglik == logliks[0]
    )


def test_a_callback_says_why_a_dropped_draw_counts():
    def step(x, rng):
        return dict(x=np.where(x > 0, rng.poisson(x), x))

    assert pp.simulate(stepping(step, x_0=-1))["x"].to_list() == [-1, -1, -1]
    with pytest.raises(pp.NumericalError, match="guard a draw's arguments"):
        pp.simulate(stepping(pp.vectorized(step), x_0=-1))


def test_a_callback_that_draws_from_numpy_is_warned_of():
    with pytest.warns(pp.PompWarning, match="np.random"):
        stepping(pp.vectorized(lambda x: dict(x=x + np.random.normal())), x_0=0)  # noqa: NPY002


def test_the_ode_of_flows_refuses_a_negative_rate():
    system = pp.compartments(lambda I, k: [pp.Flow("S", "I", per_capita=I), pp.Flow("I", None, per_capita=k)])
    model = pp.Pomp(times=[1], t0=0, params=dict(S_0=2, I_0=1, k=-1), skeleton=system.vectorfield())
    with pytest.raises(pp.NumericalError, match=r"Flow\('I', None\) needs its rate .* -1"):
        pp.trajectory(model)


ENDLESS = {
    "steps": lambda: pp.simulate(pp.examples.flu(), times=[5e7], nsim=600, threads=2),
    "filter": lambda: pp.pfilter(pp.examples.flu().replace(t0=-5e7), threads=1),
    "callback": lambda: pp.simulate(stepping(pp.vectorized(lambda x: dict(x=x)), times=[1e8], x_0=1)),
    "events": lambda: pp.simulate(
        pp.Pomp(
            times=[1],
            t0=0,
            params=dict(x_0=0),
            rprocess=pp.gillespie(lambda: [pp.Event(1e15, x=1)], max_events=1e15),
        )
    ),
    "ode": lambda: pp.trajectory(
        pp.Pomp(
            times=[1e12],
            t0=0,
            params=dict(x_0=1, v_0=0),
            skeleton=pp.vectorfield(lambda x, v: dict(x=v, v=-x)),
        ),
        max_steps=1e15,
    ),
}


@pytest.mark.parametrize("kind", ENDLESS)
def test_ctrl_c_ends_a_run_that_would_take_hours(kind):
    # That the thread which sends the signal runs at all shows that the GIL is released.
    assert_interruptible(ENDLESS[kind])
