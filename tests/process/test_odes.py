import numpy as np
import polars as pl
import pytest
from scipy.integrate import solve_ivp

import pomprs as pp
from support import assert_close, reference

CASES = reference("process")


def ode(f, times, t0=0, **params):
    return pp.Pomp(times=times, t0=t0, params=params, skeleton=pp.vectorfield(f))


@pytest.mark.parametrize("case", ["vectorfield_accumulator", "vectorfield_repeated_times"])
def test_accumulators_and_covariates(case):
    inputs, outputs = CASES[case]["inputs"], CASES[case]["outputs"]
    model = pp.Pomp(
        times=inputs["times"],
        t0=inputs["t0"],
        params=dict(x_0=inputs["x0"], H_0=inputs["H0"], z_0=0, k=inputs["k"]),
        skeleton=pp.vectorfield(lambda x, H, k, c: dict(x=-k * c * x, H=k * c * x, z=H)),
        covar=pp.covariate_table(dict(time=inputs["covariate"]["times"], c=inputs["covariate"]["c"])),
        accumvars="H",
    )
    path = pp.trajectory(model)
    assert_close(path["x"], outputs["x"], 1e-7)
    assert_close(path["H"], outputs["H"], 1e-7)
    # pomp's equations see H's total since t0. Ours see it reset, so z lacks what H held before.
    earlier = np.cumsum(outputs["H"]) - outputs["H"]
    assert_close(
        path["z"], outputs["z"] - np.cumsum(earlier * np.diff(inputs["times"], prepend=inputs["t0"])), 1e-7
    )


def test_the_error_falls_with_the_fifth_power_of_the_step():
    model = ode(lambda x, v, t: dict(x=v, v=-x + np.cos(2 * t)), [2], x_0=2 / 3, v_0=0)
    errors = []
    for steps in (8, 16, 32):
        path = pp.trajectory(model, times=np.linspace(0, 2, steps + 1), rtol=1, atol=1)
        errors.append(
            np.hypot(path["x"][-1] - np.cos(2) + np.cos(4) / 3, path["v"][-1] + np.sin(2) - 2 * np.sin(4) / 3)
        )
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 5, atol=0.25)


@pytest.mark.parametrize("rtol", [1e-4, 1e-8, 1e-12])
def test_the_error_follows_the_tolerance(rtol):
    times = np.array([1.0, 5, 20])
    path = pp.trajectory(ode(lambda x: dict(x=x * (1 - x)), times, x_0=0.01), rtol=rtol, atol=1e-20)
    np.testing.assert_allclose(path["x"], 1 / (1 + 99 * np.exp(-times)), rtol=10 * rtol)


def robertson(a, b, c):
    return dict(a=-0.04 * a + 1e4 * b * c, b=0.04 * a - 1e4 * b * c - 3e7 * b**2, c=3e7 * b**2)


def van_der_pol(x, v):
    return dict(x=v, v=1000 * (1 - x**2) * v - x)


@pytest.mark.parametrize(
    ("field", "start", "times"),
    [
        (robertson, dict(a=1, b=0, c=0), 0.4 * 10.0 ** np.arange(12)),
        (robertson, dict(a=1, b=0, c=0), [1e11]),
        (van_der_pol, dict(x=2, v=0), [500, 1000]),
    ],
)
def test_stiff_problems(field, start, times):
    path = pp.trajectory(ode(field, times, **{f"{name}_0": x for name, x in start.items()}), atol=1e-20)
    solution = solve_ivp(
        lambda _, y: list(field(*y).values()),
        (0, times[-1]),
        list(start.values()),
        "LSODA",
        times,
        rtol=1e-11,
        atol=1e-22,
    )
    np.testing.assert_allclose(path.select(start.keys()).to_numpy(), solution.y.T, rtol=1e-5)


def test_each_set_is_solved_alone_whether_stiff_or_not():
    model = ode(lambda x, k, t: dict(x=-k * (x - np.cos(t)) - np.sin(t)), [1, 3], x_0=2, k=1)
    rates = np.geomspace(0.1, 1e12, 300)
    together = pp.trajectory(model, params=pl.DataFrame(dict(k=rates)))
    times = np.array([1, 3])
    np.testing.assert_allclose(
        together["x"].to_numpy().reshape(-1, 2), np.cos(times) + np.exp(-rates[:, None] * times), atol=1e-7
    )
    for index in (0, 90, 299):
        assert together.filter(param_set=index)["x"].equals(
            pp.trajectory(model, params=dict(k=rates[index]))["x"]
        )


@pytest.mark.parametrize("form", [lambda field: field, pp.vectorized], ids=["traced", "callback"])
def test_sets_keep_their_places_when_some_need_more_steps(form):
    times = np.array([1.0, 2, 6])
    model = ode(form(lambda x, k, t: dict(x=k * np.cos(k * t) + 0 * x)), times, x_0=0, k=1)
    speeds = np.random.default_rng(1).permutation(np.geomspace(0.01, 30, 300))
    paths = pp.trajectory(model, params=pl.DataFrame(dict(k=speeds)))["x"].to_numpy().reshape(-1, 3)
    np.testing.assert_allclose(paths, np.sin(speeds[:, None] * times), atol=1e-5)
    for index in (0, 90, 255, 299):
        np.testing.assert_array_equal(paths[index], pp.trajectory(model, params=dict(k=speeds[index]))["x"])


def test_it_looks_neither_past_the_end_nor_across_a_jump():
    seen = []

    def field(t, c):
        seen.extend(np.ravel(t))
        return dict(x=c)

    covar = pp.covariate_table(dict(time=[0, 5, 5.001, 10], c=[0, 1000, 0, 7]), order="constant")
    model = pp.Pomp(
        times=[10], t0=0, params=dict(x_0=0), skeleton=pp.vectorfield(pp.vectorized(field)), covar=covar
    )
    assert_close(pp.trajectory(model)["x"], [1], 1e-10)
    assert max(seen) == 10


@pytest.mark.parametrize("size", [1, 1e9])
def test_a_field_that_jumps_with_time(size):
    model = ode(lambda t: dict(x=np.where(t > 1953.3, size, 0)), [1960], t0=1950, x_0=0)
    np.testing.assert_allclose(pp.trajectory(model)["x"], 6.7 * size, rtol=1e-6)


def test_a_solution_that_blows_up_is_an_error_and_not_a_short_path():
    model = ode(lambda x, r: dict(calm=0, x=r * x**2), [0.5, 2], calm_0=0, x_0=1, r=0.1)
    with pytest.raises(
        pp.NumericalError,
        match=r"(?s)step size.*state 'x'.*Stiffness is not.*time = (1|0\.9999).*particle 1.*r=1",
    ):
        pp.trajectory(model, params=pl.DataFrame(dict(r=[0.1, 1])))


def test_running_out_of_steps():
    with pytest.raises(pp.NumericalError, match=r"(?s)does not look stiff.*max_steps"):
        pp.trajectory(ode(lambda x, v: dict(x=v, v=-x), [1e4], x_0=1, v_0=0), max_steps=200)


def test_a_nan_derivative_gives_its_line():
    def field(x):
        return dict(x=np.sqrt(x - 2))

    with pytest.raises(pp.NumericalError, match=r"(?s)NaN for 'x'.*np\.sqrt\(x - 2\)"):
        pp.trajectory(ode(field, [1], x_0=1))


def test_a_forgotten_derivative():
    with pytest.raises(pp.ModelError, match="skeleton gives no derivative for the state 'R'"):
        ode(lambda I: dict(I=-I), [1], I_0=1, R_0=0)


def test_flow_starts_from_given_states():
    model = ode(lambda x, k: dict(x=-k * x), [9], x_0=1, k=1)
    paths = pp.flow(model, dict(x=[2, 3]), t0=1, times=[1, 2], params=pl.DataFrame(dict(k=[1, 2])))
    assert_close(paths["x"], [2, 2 / np.e, 3, 3 / np.e**2], 1e-7)
