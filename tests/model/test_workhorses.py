import functools

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pomprs as pp
from pomprs import dist, workhorses
from pomprs.model.scale import EstimationScale
from support import assert_close, assert_mean

FORMS = pytest.mark.parametrize("form", [lambda f: f, pp.vectorized], ids=["traced", "callback"])


def declared(form):
    return pp.Pomp(
        dict(time=[1, 2], y=[3, None], z=[0.5, 1.5]),
        times="time",
        t0=0,
        params=dict(a=0.5, sd=2, fixed=7),
        rinit=form(lambda a: dict(x=dist.Normal(a, 3), n=0)),
        rprocess=pp.discrete_time(form(lambda x, a, sd: dict(x=dist.Normal(a * x, sd)))),
        measure=form(lambda x, sd: dict(y=dist.Poisson(np.exp(x)), z=dist.Normal(x, sd))),
        prior=dict(a=dist.Uniform(0, 4), sd=dist.Gamma(2, 3)),
    )


@FORMS
def test_one_declaration_gives_every_density(form):
    model, x = declared(form), dict(x=[1.0, 2.0], n=0)
    assert_close(workhorses.dinit(model, x), stats.norm(0.5, 3).logpdf([1, 2]), 1e-13)
    assert_close(workhorses.dprocess(model, x), [stats.norm(0.5, 2).logpdf(2)], 1e-13)
    assert workhorses.dprocess(model, dict(x=[1, 2], n=[0, 1])).tolist() == [-np.inf]
    expected = stats.norm([1, 2], 2).logpdf([0.5, 1.5]) + np.array([stats.poisson.logpmf(3, np.e), 0])
    assert_close(workhorses.dmeasure(model, x), expected, 1e-13)
    assert_close(workhorses.emeasure(model, x).select("y", "z"), [[np.e, 1], [np.e**2, 2]], 1e-14)
    assert_close(workhorses.vmeasure(model, x), [np.diag([np.e, 4]), np.diag([np.e**2, 4])], 1e-14)
    assert_close(
        workhorses.dprior(model, params=pl.DataFrame(dict(a=[1, 5]))),
        [stats.gamma(2, scale=3).logpdf(2) - np.log(4), -np.inf],
        1e-13,
    )
    with pytest.raises(pp.ModelError, match="covers one step of 1"):
        workhorses.dprocess(model, x, times=[0, 2])


@FORMS
def test_one_declaration_gives_every_draw(form):
    model = declared(form)
    starts = workhorses.rinit(model, nsim=4000, seed=1)
    assert_mean(starts["x"], 0.5)
    assert_mean(workhorses.rprocess(model, dict(x=[8.0] * 4000, n=0), times=[2], seed=1)["x"], 2)
    assert_mean(
        workhorses.rmeasure(model, dict(x=[1.0] * 4000, n=0), times=1, seed=1).select("y", "z"), [np.e, 1]
    )
    assert_mean(workhorses.rprior(model, nsim=4000, seed=1), [2, 6, 7])


@FORMS
def test_separate_components(form):
    model = pp.Pomp(
        dict(time=[1, 2.5], y=[1, 0.2], z=[3, 1]),
        times="time",
        t0=0.5,
        params=dict(a=1.5, u_0=0),
        rmeasure=form(lambda u, t: dict(z=2 * u, y=u + t)),
        emeasure=form(lambda u, a: dict(y=a * u, z=u)),
        dmeasure=form(lambda y, z, u: y * u + z),
        vmeasure=form(lambda u, a: {"y": a, "z": 2.0, ("y", "z"): u}),
        dinit=form(lambda u, t: u * t),
        dprocess=form(lambda u, u_next, t, dt: (u_next - u) * dt + t),
        rprior=form(lambda a, rng: dict(a=a + rng.poisson(0))),
        dprior=form(lambda a: -a),
    )
    x = dict(u=[0.5, 1.25])
    assert model.obs_names == ["z", "y"]
    assert workhorses.rmeasure(model, x).rows() == [(1, 1, 1.5), (2.5, 2.5, 3.75)]
    assert workhorses.emeasure(model, x).rows() == [(1, 0.5, 0.75), (2.5, 1.25, 1.875)]
    assert workhorses.dmeasure(model, x).tolist() == [3.5, 1.25]
    assert workhorses.dmeasure(model, x, y=dict(y=2, z=0)).tolist() == [1, 2.5]
    assert workhorses.vmeasure(model, x)[1].tolist() == [[2, 1.25], [1.25, 1.5]]
    assert (workhorses.dinit(model, x).tolist(), workhorses.dprocess(model, x).tolist()) == (
        [0.25, 0.625],
        [2.125],
    )
    assert (workhorses.rprior(model)["a"][0], workhorses.dprior(model)[0]) == (1.5, -1.5)


def test_simulations_go_straight_back_in():
    model, sets = declared(lambda f: f), pl.DataFrame(dict(a=[0.1, 0.9]))
    paths = pp.simulate(model, nsim=3, params=sets, seed=1)
    x = paths["x"].to_numpy().reshape(6, 2)
    assert_close(
        workhorses.dprocess(model, paths, params=sets),
        stats.norm(np.repeat([0.1, 0.9], 3) * x[:, 0], 2).logpdf(x[:, 1]),
        1e-12,
    )
    with pytest.raises(pp.ModelError, match="x has 3, times has 2"):
        workhorses.emeasure(model, dict(x=[1, 2, 3], n=0))
    with pytest.raises(pp.ModelError, match="no value for 'n'"):
        workhorses.emeasure(model, dict(x=1))


@functools.cache
def transformed(form=lambda f: f):
    partrans = pp.parameter_trans(
        log=["v[1]"],
        logit="p",
        barycentric=["c", "a", "b"],
        bounded=dict(q=(2, 6), r=(-np.inf, 1)),
        to_est=form(lambda s: dict(s=np.cbrt(s))),
        from_est=form(lambda s: dict(s=s**3)),
    )
    return pp.Pomp(
        times=[1],
        t0=0,
        params=dict(a=0.2, v=[-1, 2], b=0.3, p=0.25, c=0.5, q=3, r=-1, s=8),
        partrans=partrans,
    )


@FORMS
def test_partrans_applies_all_that_is_declared_by_name(form):
    model = transformed(form)
    there = workhorses.partrans(model, dir="to_est")
    expected = [np.log(0.2), -1, np.log(2), np.log(0.3), -np.log(3), np.log(0.5), -np.log(3), -np.log(2), 2]
    assert_close(np.hstack(list(there.values())), expected, 1e-14)
    assert_close(
        np.hstack(list(workhorses.partrans(model, there).values())),
        np.hstack(list(model.params.values())),
        1e-14,
    )
    assert workhorses.partrans(model, dict(a=900, b=900, c=0))["a"] == 0.5


def test_a_parameter_may_have_only_one_transform():
    with pytest.raises(pp.ModelError, match="'a' twice"):
        pp.parameter_trans(log="a", logit="a")
    with pytest.raises(pp.ModelError, match=r"'v\[1\]' twice"):
        transformed().replace(partrans=pp.parameter_trans(log="v", logit="v[1]"))


@given(st.lists(st.floats(0.2, 3) | st.floats(-3, -0.2), min_size=7, max_size=7))
def test_the_estimation_scale_inverts_and_has_the_right_jacobian(point):
    model = transformed()
    scale, point = EstimationScale(model, ["a", "b", "v", "p", "q", "r", "s"]), np.array(point)
    natural = dict(zip(model.param_names, scale.from_est(point), strict=True))
    assert_close([natural["c"], natural["a"] + natural["b"]], [0.5, 0.5], 1e-14)
    assert_close(scale.to_est(scale.from_est(point)), point, 1e-10)
    free = [model.param_names.index(name) for name in scale.coordinates]
    slopes = (scale.from_est(point + 1e-6 * np.eye(7)) - scale.from_est(point - 1e-6 * np.eye(7)))[
        :, free
    ] / 2e-6
    assert_close(scale.log_jacobian(point), np.linalg.slogdet(slopes)[1], 1e-6)


def test_parmat():
    assert pp.parmat(pl.DataFrame(dict(a=[1, 2])), 2)["a"].to_list() == [1, 2, 1, 2]
    assert pp.simulate(pp.examples.flu(), params=pp.parmat(pp.examples.flu(), 3))["param_set"].max() == 2


def test_a_parameter_that_fixes_a_snippets_shape_cannot_be_estimated(monkeypatch):
    monkeypatch.setattr("pomprs.language.snippets.lower._GENERAL_OPERATIONS", 0)
    step = pp.csnippet("int m = n; double a[m]; for (int k = 0; k < m; k++) a[k] = k; x += a[m - 1];")
    model = pp.Pomp(times=[1], t0=0, params=dict(x_0=0, n=3), rprocess=pp.discrete_time(step))
    with pytest.raises(pp.ModelError, match="cannot be estimated"):
        EstimationScale(model, ["n"])
