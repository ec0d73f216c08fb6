"""Compartments, pulses and vectors."""

import numpy as np
import polars as pl
import pytest
from scipy.linalg import expm

import pomprs as pp
from pomprs import dist
from support import assert_close, assert_mean


def seir(I, N):
    return [
        pp.Flow(None, "S", total=0.02 * N),
        pp.Flow("S", "E", per_capita=1.5 * I / N, count="cases"),
        pp.Flow("E", "I", per_capita=1.0),
        pp.Flow("I", "R", total=0.5 * I),
        *(pp.Flow(name, None, per_capita=0.02) for name in "SEIR"),
    ]


@pytest.mark.parametrize("kind", ["euler", "gillespie"])
def test_means_approach_the_ode_as_the_population_grows(kind):
    system, names = pp.compartments(seir), [*"SEIR", "cases"]
    model = pp.Pomp(
        times=[3, 6],
        t0=0,
        params=dict(N=1),
        rinit=lambda N: dict(S=0.95 * N, E=0, I=0.05 * N, R=0, cases=0),
        rprocess=system.euler(dt=0.002) if kind == "euler" else system.gillespie(),
        skeleton=system.vectorfield(),
        accumvars="cases",
    )
    limit = pp.trajectory(model).select(names).to_numpy()
    shares = {
        size: pp.simulate(model, nsim=256, params=dict(N=size), seed=1)
        .select(names)
        .to_numpy()
        .reshape(256, 2, -1)
        / size
        for size in (20, 400, 20_000)
    }
    gaps = [abs(paths.mean(axis=0) - limit).max() for paths in shares.values()]
    assert gaps[0] > 3 * gaps[1] > 9 * gaps[2]
    assert_mean(shares[20_000], limit)


@pytest.mark.parametrize("form", [lambda f: f, pp.vectorized], ids=["traced", "callback"])
def test_vector_compartments_in_all_three_forms(form):
    def flows(rates):
        return [
            pp.Flow("A", "B", per_capita=rates, count="moved"),
            pp.Flow("B", "pool", per_capita=0.5),
            pp.Flow("A[young]", "A[old]", per_capita=0.25),
        ]

    system = pp.compartments(form(flows))
    params = dict(A_0=[100, 50], B_0=[0, 0], pool_0=0, moved_0=0, rates=[1.0, 2.0])
    model = pp.Pomp(times=[1], t0=0, params=params, skeleton=system.vectorfield(), labels=["young", "old"])
    generator = np.array(
        [
            [-1.25, 0, 0, 0, 0, 0],
            [0.25, -2, 0, 0, 0, 0],
            [1, 0, -0.5, 0, 0, 0],
            [0, 2, 0, -0.5, 0, 0],
            [0, 0, 0.5, 0.5, 0, 0],
            [1, 2, 0, 0, 0, 0],
        ]
    )
    exact = expm(generator) @ [100, 50, 0, 0, 0, 0]
    assert model.state_names == ["A[young]", "A[old]", "B[young]", "B[old]", "pool", "moved"]
    assert_close(pp.trajectory(model).select(model.state_names).row(0), exact, 1e-7)
    for process in (system.gillespie(), system.euler(dt=0.004)):
        assert_mean(
            pp.simulate(model.replace(rprocess=process), nsim=250, seed=1).select(model.state_names), exact
        )


def test_noise_on_a_flow():
    system = pp.compartments(lambda sigma: [pp.Flow("A", None, per_capita=1.0, noise=sigma)])
    model = pp.Pomp(
        times=[1],
        t0=0,
        params=dict(A_0=1e6, sigma=0.8),
        rprocess=system.euler(dt=0.1),
        skeleton=system.vectorfield(),
    )
    # The mean of exp(-G), for G of shape 1 / sigma^2 and scale sigma^2.
    assert_mean(pp.simulate(model, nsim=20_000, seed=1)["A"] / 1e6, 1.64 ** (-1 / 0.64))
    assert_close(pp.trajectory(model)["A"] / 1e6, [np.exp(-1)], 1e-7)
    with pytest.raises(pp.ModelError, match="noise"):
        model.replace(rprocess=system.gillespie())


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        (lambda: pp.Flow("S", "X", per_capita=1), "'X', which is not a state"),
        (lambda: pp.Flow("S", "I"), "exactly one of"),
        (lambda: pp.Flow(None, "S", per_capita=1), "total="),
        (
            lambda: pp.Flow("S", "I", per_capita=np.ones(3)),
            r"'S' has the shape \(2,\).*the rate has the shape \(3,\)",
        ),
    ],
)
def test_bad_flows(flow, message):
    with pytest.raises(pp.ModelError, match=message):
        pp.Pomp(
            times=[1],
            t0=0,
            params=dict(S_0=[1, 1], I_0=[0, 0]),
            rprocess=pp.compartments(lambda: [flow()]).euler(dt=1),
        )


def test_a_negative_flow_gives_its_line():
    def flows(gamma):
        return [pp.Flow("I", None, per_capita=gamma - 1)]

    model = pp.Pomp(
        times=[1], t0=0, params=dict(I_0=5, gamma=0.5), rprocess=pp.compartments(flows).euler(dt=1)
    )
    with pytest.raises(pp.NumericalError, match=r"(?s)-0\.5.*per_capita=gamma - 1"):
        pp.simulate(model)


STILL = {
    "euler": dict(rprocess=pp.euler(lambda x: dict(x=x), dt=0.3)),
    "discrete_time": dict(rprocess=pp.discrete_time(lambda x: dict(x=x))),
    "onestep": dict(rprocess=pp.onestep(lambda x: dict(x=x))),
    "gillespie": dict(rprocess=pp.gillespie(lambda: [pp.Event(0, x=1)])),
    "vectorfield": dict(skeleton=pp.vectorfield(lambda: dict(x=0, doses=0))),
    "discrete_map": dict(skeleton=pp.discrete_map(lambda x: dict(x=x))),
}


@pytest.mark.parametrize("kind", STILL)
@pytest.mark.parametrize("form", [lambda f: f, pp.vectorized], ids=["traced", "callback"])
def test_a_pulse_follows_the_observation_and_the_reset_at_its_time(kind, form):
    pulse = pp.Pulse(
        form(lambda x, doses, t: dict(x=2 * x + t, doses=doses + 1)), times=[2, -1, 0, 1.5, 0.1 * 3 * 10, 9]
    )
    model = pp.Pomp(
        times=[1, 2, 2, 3, 4],
        t0=0,
        params=dict(x_0=1, doses_0=5),
        pulses=[pulse],
        accumvars="doses",
        **STILL[kind],
    )
    path = pp.simulate(model)
    assert_close(path["x"], [2, 5.5, 5.5, 13, 29], 1e-12)
    assert path["doses"].to_list() == [1, 1, 0, 1, 1]


@pytest.mark.parametrize("kind", ["euler", "onestep", "vectorfield"])
def test_no_step_crosses_a_pulse(kind):
    def clock(x, dt):
        return dict(x=x + dt)

    process = dict(
        euler=dict(rprocess=pp.euler(clock, dt=1)),
        onestep=dict(rprocess=pp.onestep(clock)),
        vectorfield=dict(skeleton=pp.vectorfield(lambda: dict(x=1))),
    )
    model = pp.Pomp(
        times=[5], t0=0, params=dict(x_0=0), pulses=pp.Pulse(lambda: dict(x=0), times=np.pi), **process[kind]
    )
    assert_close(pp.simulate(model)["x"], [5 - np.pi], 1e-12)


def test_each_random_pulse_draws_afresh():
    pulse = pp.Pulse(lambda x, rng: dict(x=x + rng.normal()), times=[0.2, 0.4, 0.6, 0.8])
    model = pp.Pomp(
        times=[1], t0=0, params=dict(x_0=0), pulses=[pulse, pulse], rprocess=pp.onestep(lambda: {})
    )
    assert_mean(pp.simulate(model, nsim=5000, seed=1)["x"] ** 2, 8)


def test_vectors_and_matrices_of_every_kind():
    mixing, weights = np.array([[0.5, 0.1], [0.2, 0.3]]), np.array([1.0, 10.0])
    model = pp.Pomp(
        dict(time=[1, 2], y=np.array([[3, np.nan], [2, 40]])),
        times="time",
        t0=0,
        params=dict(A=mixing, X_0=np.eye(2)),
        covar=pp.covariate_table(dict(time=[0, 2], push=np.array([[0, 1.0], [2, 3]]))),
        userdata=dict(weights=weights),
        rprocess=pp.discrete_time(lambda X, A, push: dict(X=A @ X + push)),
        measure=lambda X, weights: dict(y=dist.Poisson(weights * X.sum(axis=1))),
        labels=dict(y=["a", "b"]),
    )
    first = mixing + np.array([0, 1])
    second = mixing @ first + [1, 2]
    assert model.obs_names == ["y[a]", "y[b]"]
    assert_close(pp.simulate(model).select(model.state_names), [first.ravel(), second.ravel()], 1e-14)
    expected = (
        dist.Poisson(first[0].sum()).logpdf(3)
        + dist.Poisson(weights * second.sum(axis=1)).logpdf([2, 40]).sum()
    )
    assert_close(pp.pfilter(model, particles=3).loglik, expected, 1e-12)
    assert model.with_params({"A[1, 0]": 7}).params["A"].tolist() == [[0.5, 0.1], [7, 0.3]]
    again = model.replace(data=pp.simulate(model, seed=1))
    assert again.data.select(pl.col("y[a]")).height == 2


def test_a_shape_mismatch_gives_the_name_and_both_shapes():
    with pytest.raises(pp.ModelError, match=r"'S' the shape \(2,\), but it has the shape \(3,\)"):
        pp.Pomp(times=[1], t0=0, params=dict(S_0=[1, 2, 3]), rprocess=pp.onestep(lambda S: dict(S=S[1:])))
    model = pp.Pomp(times=[1], t0=0, params=dict(S_0=[1, 2, 3]))
    with pytest.raises(pp.ModelError, match=r"'S_0' has the shape \(3,\), but is given the shape \(2,\)"):
        model.with_params(S_0=[1, 2])
    with pytest.raises(pp.ModelError, match=r"'y' the shape \(3,\), but in the data it has the shape \(\)"):
        model.replace(data=dict(time=[1], y=[0]), measure=lambda S: dict(y=dist.Poisson(S)))
