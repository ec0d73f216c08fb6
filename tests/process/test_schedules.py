"""Steps, accumulators and covariates, against figures from R pomp 6.4."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pomprs as pp
from pomprs import workhorses
from support import assert_close, reference

CASES = reference("process")


def table(spec, **options):
    return pp.covariate_table(dict(time=spec["times"], c=spec["c"]), order=spec["order"], **options)


def process(plugin, step, dt):
    return pp.onestep(step) if plugin == "onestep" else getattr(pp, plugin)(step, dt=dt)


def filtered(model):
    flat = model.replace(data=dict(time=model.times, z=[0] * len(model.times)), dmeasure=lambda z: 0)
    return pp.pfilter(flat, particles=1, keep="filter_mean", seed=1).filter_mean


@pytest.mark.parametrize(("case", "plugin"), [("euler_steps", "euler"), ("discrete_steps", "discrete_time")])
def test_number_and_length_of_steps(case, plugin):
    inputs, outputs = CASES[case]["inputs"], CASES[case]["outputs"]

    def step(n, dt):
        return dict(n=n + 1, last=dt)

    for k, (start, end, dt) in enumerate(inputs["t1_t2_delta"]):
        model = pp.Pomp(
            times=[end], t0=start, params=dict(n_0=0, last_0=0), rprocess=process(plugin, step, dt)
        )
        assert_close(
            pp.simulate(model).select("n", "last").row(0), [outputs["steps"][k], outputs["dt"][k]], 1e-11
        )
        if "map_steps" in outputs:
            assert (
                pp.trajectory(model.replace(skeleton=pp.discrete_map(step, dt=dt)))["n"][0]
                == outputs["map_steps"][k]
            )


@pytest.mark.parametrize("case", ["schedule_euler", "schedule_discrete", "schedule_onestep"])
@pytest.mark.parametrize("is_callback", [False, True])
def test_what_each_step_sees(case, is_callback):
    inputs, outputs = CASES[case]["inputs"], CASES[case]["outputs"]
    steps = len(outputs["t"])

    def step(n, T, H, C, t, dt, c):
        now = np.arange(steps) == (n[:, None] if is_callback else n)
        return dict(
            n=n + 1,
            T=np.where(now, t, T),
            H=np.where(now, dt, H),
            C=np.where(now, c[:, None] if is_callback else c, C),
        )

    model = pp.Pomp(
        times=inputs["times"],
        t0=inputs["t0"],
        rinit=lambda: dict(n=0, T=np.zeros(steps), H=np.zeros(steps), C=np.zeros(steps)),
        rprocess=process(inputs["plugin"], pp.vectorized(step) if is_callback else step, inputs.get("delta")),
        covar=table(inputs["covariate"]),
    )
    path = pp.simulate(model, nsim=600).filter(sim=599)
    assert path["n"].to_list() == outputs["n"]
    for state, name in (("T", "t"), ("H", "dt"), ("C", "c")):
        assert_close([path[f"{state}[{k}]"][-1] for k in range(steps)], outputs[name], 1e-12)


@pytest.mark.parametrize(
    ("case", "key"), [("discrete_off_grid", "correct_n"), ("repeated_time_roundoff", "correct")]
)
def test_all_methods_keep_discrete_steps_on_one_grid(case, key):
    inputs, expected = CASES[case]["inputs"], CASES[case]["outputs"][key]

    def step(n):
        return dict(n=n + 1)

    model = pp.Pomp(
        times=inputs["times"],
        t0=inputs["t0"],
        params=dict(n_0=0),
        rprocess=pp.discrete_time(step, dt=inputs["delta"]),
        skeleton=pp.discrete_map(step, dt=inputs["delta"]),
    )
    for path in (pp.simulate(model), pp.trajectory(model), filtered(model)):
        assert path["n"].to_list() == expected


@pytest.mark.parametrize(("plugin", "dt", "jump"), [("euler", 0.1, 1.0), ("discrete_time", 0.3, 0.9)])
def test_a_step_that_starts_at_a_jump_sees_it(plugin, dt, jump):
    model = pp.Pomp(
        times=[3],
        t0=0,
        params=dict(n_0=0),
        rprocess=process(plugin, lambda n, c: dict(n=n + c), dt),
        covar=table(dict(times=[0, jump, 3], c=[1, 0, 0], order="constant")),
    )
    assert pp.simulate(model)["n"][0] == round(jump / dt)


@pytest.mark.parametrize("case", ["accumulators", "accumulators_repeated_times"])
@pytest.mark.parametrize("plugin", ["euler", "discrete_time", "onestep"])
def test_accumulators(case, plugin):
    inputs, outputs = CASES[case]["inputs"], CASES[case]["outputs"]

    def step(x, H, n, k, dt):
        return dict(x=x - k * x * dt, H=H + k * x * dt, n=n + 1)

    model = pp.Pomp(
        times=inputs["times"],
        t0=inputs["t0"],
        params=dict(x_0=inputs["x0"], H_0=inputs["H0"], n_0=0, k=inputs["k"]),
        rprocess=process(plugin, step, inputs["delta"]),
        skeleton=pp.discrete_map(step, dt=inputs["delta"]),
        rmeasure=lambda H: dict(y=H),
        accumvars=["H"],
    )
    for path, expected in (
        (pp.simulate(model), outputs[plugin]["simulate"]),
        (pp.trajectory(model), outputs["map"]),
    ):
        for name, values in expected.items():
            assert_close(path[name], values, 1e-12)
    assert_close(filtered(model.replace(rmeasure=None))["H"], outputs[plugin]["pfilter_H"], 1e-12)
    assert workhorses.rinit(model)["H"][0] == outputs["rinit_H"]


def test_a_map_sees_time_and_covariates():
    inputs = CASES["map_covariate"]["inputs"]
    model = pp.Pomp(
        times=inputs["times"],
        t0=inputs["t0"],
        params=dict(x_0=inputs["x0"]),
        skeleton=pp.discrete_map(lambda x, c, t: dict(x=c * x / (1 + x) + 0.1 * t), dt=inputs["delta"]),
        covar=table(inputs["covariate"]),
    )
    assert_close(pp.trajectory(model)["x"], CASES["map_covariate"]["outputs"]["x"], 1e-10)


@pytest.mark.parametrize("case", ["lookup", "lookup_jump", "lookup_repeated_ends"])
@pytest.mark.parametrize("order", ["linear", "constant"])
def test_lookup(case, order):
    inputs, expected = CASES[case]["inputs"], CASES[case]["outputs"][order]
    if (case, order) == ("lookup_repeated_ends", "linear"):
        expected = [1, 2, 2.5, 4, 4]  # pomp gives NaN where there is no segment to extend
    assert_close(
        pp.lookup(table(inputs | dict(order=order), extrapolate=True), inputs["at"])["c"], expected, 1e-12
    )


@given(st.lists(st.tuples(st.floats(0.01, 5), st.floats(-9, 9)), min_size=1, max_size=8), st.floats(0, 1))
def test_lookup_interpolates_as_numpy_does(rows, share):
    times, values = np.cumsum([row[0] for row in rows]), [row[1] for row in rows]
    at = [*times, times[0] + share * (times[-1] - times[0])]
    assert_close(
        pp.lookup(pp.covariate_table(dict(time=times, c=values)), at)["c"],
        np.interp(at, times, values),
        1e-11,
    )


def test_a_knot_keeps_its_value_beside_a_gap():
    assert pp.lookup(pp.covariate_table(dict(time=[0, 1, 2], c=[1, 3, None])), 1)["c"][0] == 3


def test_repair_keeps_only_the_new_times():
    old = pp.covariate_table(dict(time=[0, 1, 2], c=[0, 10, 0]))
    assert pp.lookup(pp.repair_lookup_table(old, [0, 2, 3]), [1, 3])["c"].to_list() == [0, -10]


def test_the_covariate_that_each_component_sees():
    inputs, outputs = CASES["covariate_timing"]["inputs"], CASES["covariate_timing"]["outputs"]
    model = pp.Pomp(
        dict(time=inputs["times"], y=[0, 0, 0]),
        times="time",
        t0=inputs["t0"],
        covar=table(inputs["covariate"]),
        rinit=lambda c: dict(x=c),
        skeleton=pp.vectorfield(lambda c: dict(x=c)),
        **dict.fromkeys(["rmeasure", "emeasure"], lambda c: dict(y=c)),
        **dict.fromkeys(["dinit", "dmeasure", "dprocess"], lambda c: c),
    )
    x = dict(x=0)
    assert_close(
        [workhorses.rinit(model)["x"][0], workhorses.dinit(model, x)[0]],
        [outputs["rinit"], outputs["dinit"]],
        1e-12,
    )
    for name, column in (("rmeasure", "y"), ("emeasure", "y"), ("skeleton", "x")):
        assert_close(getattr(workhorses, name)(model, x)[column], outputs[name], 1e-12)
    for name in ("dmeasure", "dprocess"):
        assert_close(getattr(workhorses, name)(model, x), outputs[name], 1e-12)
    assert_close(
        pp.pfilter(model.replace(rprocess=pp.onestep(lambda: {})), particles=2).cond_loglik,
        outputs["dmeasure"],
        1e-12,
    )


def test_default_rinit():
    inputs, outputs = CASES["default_rinit"]["inputs"], CASES["default_rinit"]["outputs"]
    model = pp.Pomp(times=[1], t0=0, params=dict(zip(inputs["names"], inputs["values"], strict=True)))
    assert model.state_names == outputs["names"]
    assert list(workhorses.rinit(model).select(outputs["names"]).row(0)) == outputs["values"]
    with pytest.raises(pp.ModelError, match=r"'x_0' and 'x\.0' both become"):
        pp.Pomp(times=[1], t0=0, params={"x_0": 1, "x.0": 2})


def test_several_parameter_sets():
    inputs, expected = CASES["simulate_order"]["inputs"], CASES["simulate_order"]["outputs"]["table"]
    model = pp.Pomp(
        times=[1, 2], t0=0, params=dict(x_0=0), rprocess=pp.discrete_time(lambda x: dict(x=x + 1))
    )
    paths = pp.simulate(model, nsim=inputs["nsim"], params=pl.DataFrame(dict(x_0=inputs["x_0"])))
    assert paths.columns == ["param_set", "sim", "time", "x"]
    in_pomps_order = paths.sort("time", "sim", "param_set")
    assert in_pomps_order["x"].to_list() == expected["x"]
    assert [f"{k + 1}_{sim + 1}" for k, sim in in_pomps_order.select("param_set", "sim").rows()] == expected[
        "id"
    ]


def test_results_are_matched_to_states_by_name():
    rotate = pp.discrete_time(lambda a, b, c: dict(b=a, c=b, a=c))
    model = pp.Pomp(times=[1, 2, 4], t0=0, params=dict(a_0=1, b_0=2, c_0=3), rprocess=rotate)
    assert pp.simulate(model).select("a", "b", "c").rows() == [(3, 1, 2), (2, 3, 1), (3, 1, 2)]
