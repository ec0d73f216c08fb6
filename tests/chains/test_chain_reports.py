import sys

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pomprs as pp
from pomprs import _core, dist
from pomprs.workflow.chains.plan import ChainState, advance
from support import assert_close, assert_mean, reference

CASES = reference("chains")["cases"]


@pytest.fixture(scope="module")
def arviz():
    return pytest.importorskip("arviz")


@pytest.fixture(scope="module")
def fit(linear):
    model = linear.replace(prior=dict(a=dist.Uniform(0, 1), x1_0=dist.Normal(3, 1)))
    return pp.pmcmc(model, particles=100, iterations=1500, warmup=300, seed=1)


@settings(max_examples=40)
@given(st.integers(2, 4), st.integers(40, 300), st.floats(-0.5, 0.99), st.integers(0, 99))
def test_diagnostics_are_those_of_arviz(arviz, chains, length, memory, seed):
    x = np.random.default_rng(seed).standard_t(4, (chains, length))
    for t in range(1, length):
        x[:, t] += memory * x[:, t - 1]
    x = x.round(1)
    expected = {f"ess_{kind}": arviz.ess(x, method=kind) for kind in ("bulk", "mean")}
    expected |= dict(r_hat=arviz.rhat(x), ess_tail=arviz.ess(x, method="tail", prob=(0.05, 0.95)))
    assert _core.diagnose(x) == pytest.approx({name: float(x) for name, x in expected.items()}, rel=1e-8)


def test_arviz_gets_the_draws_and_agrees_with_the_summary(arviz, fit):
    data, summary = fit.to_arviz(), fit.summary()
    assert dict(data["posterior"].sizes) == dict(chain=4, draw=1500)
    assert_close(data["posterior"]["a"][2], fit.draws.filter(chain=2)["a"], 0)
    assert_close(
        data["sample_stats"]["lp"].values.ravel(), fit.draws["loglik"] + fit.draws["log_prior"], 1e-12
    )
    assert_close(data["observed_data"]["y2"].sel(time=3), -0.75, 0)
    assert_close(summary["acceptance"][0], data["sample_stats"]["accepted"].mean(), 1e-12)
    for column, theirs in dict(
        r_hat=arviz.rhat(data), ess_bulk=arviz.ess(data), mcse_mean=arviz.mcse(data)
    ).items():
        assert_close(summary[column], [theirs[name] for name in summary["parameter"]], 1e-8)


def test_each_version_of_arviz_gets_its_own_form(arviz, fit):
    data = fit.to_arviz()
    if arviz.__version__.startswith("0."):
        kind, groups = "InferenceData", data.groups()
    else:
        kind, groups = "DataTree", data.children
    assert (type(data).__name__, sorted(groups)) == (kind, ["observed_data", "posterior", "sample_stats"])
    assert {name: x.dims for name, x in data["posterior"].data_vars.items()} == dict.fromkeys(
        fit.est, ("chain", "draw")
    )
    assert data["observed_data"]["y1"].dims == ("time",)


@pytest.mark.filterwarnings("ignore:The chains mixed poorly")
def test_arviz_gets_a_vector_whole_and_with_its_labels(arviz, still):
    model = still(
        [1, 2],
        params=dict(m=[0.0, 1.0], M=np.ones((3, 3))),
        labels=dict(m=["young", "old"]),
        measure=lambda m, M: dict(y=dist.Normal(m.sum() + M.sum(), 5)),
    )
    walk = pp.mvn_diag_rw(dict(m=0.1, M=0.1))
    found = pp.pmcmc(model, particles=1, iterations=20, proposal=walk, seed=1)
    posterior = found.to_arviz()["posterior"]
    assert_close(posterior["m"].sel(m_dim_0="old").values.ravel(), found.draws["m[old]"], 0)
    assert_close(posterior["M"].values[:, :, 0, 2].ravel(), found.draws["M[0,2]"], 0)


def test_without_arviz_the_extra_is_named(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"pomprs\[arviz\]"):
        fit.to_arviz()


def test_sampled_parameters_are_whole_draws(fit):
    assert fit.sample_params(6000, seed=1).sort("a").equals(fit.draws["a", "x1_0"].sort("a"))


def test_plots_are_labelled(fit):
    for figure, panels in [(fit.plot(), 6), (fit.plot(scatter=True), 3), (fit.plot(variables="a"), 2)]:
        assert [bool(ax.get_xlabel() and ax.get_ylabel()) for ax in figure.axes] == [True] * panels
    plt.close("all")


def test_covmat_is_pomps():
    inputs, expected = CASES["covmat"]["inputs"], CASES["covmat"]["outputs"]
    chains = [pl.DataFrame(chain, strict=False) for chain in inputs["chains"]]
    options = {name: inputs[name] for name in ("start", "thin", "expand")}
    with pytest.warns(pp.PompWarning, match="rows of a chain"):
        found = [pp.covmat(chains[0]), pp.covmat(chains[0], **options), pp.covmat(chains, **options)]
    assert found[0].columns == ["a", "b"]
    assert_close(found, list(expected.values()), 1e-10)


def test_covmat_leaves_out_warmup_and_feeds_a_proposal(fit):
    assert_close(fit.covmat(), 2.38**2 / 2 * np.cov(fit.draws["a", "x1_0"].to_numpy().T), 1e-12)
    assert pp.mvn_rw(pp.covmat(fit)).names == ("a", "x1_0")


@pytest.mark.filterwarnings("ignore:The chains mixed poorly")
@pytest.mark.parametrize("kind", ["mvn_diag_rw", "mvn_rw"])
def test_steps_have_the_moments_of_pomps(still, kind):
    inputs, expected = CASES["fixed_proposals"]["inputs"], CASES["fixed_proposals"]["outputs"][kind]
    walk = pp.mvn_rw(inputs["rw_var_ab"], ["a", "b"]) if kind == "mvn_rw" else pp.mvn_diag_rw(inputs["rw_sd"])
    flat = still([0], params=inputs["theta"], dmeasure=lambda y: y)
    fit = pp.pmcmc(flat, particles=1, iterations=20_000, chains=1, proposal=walk, seed=1)
    steps = np.diff(fit.traces["a", "b", "k"].to_numpy(), axis=0)
    assert_mean(steps + list(inputs["theta"].values()), **expected["abk"])
    assert_mean(steps[:, 0] * steps[:, 1], **expected["product"])
    variances = np.square(expected["abk"]["sd"])
    assert_mean(steps**2, variances, np.sqrt(2) * variances, expected["abk"]["runs"])


def test_a_singular_covariance_keeps_its_direction():
    with pytest.warns(pp.PompWarning, match="within 1 of its 3"):
        walk = pp.mvn_rw(np.outer([1, -2, 3], [1, -2, 3]), ["a", "b", "c"])
    steps = np.array([list(walk(dict(a=0, b=0, c=0), seed).values()) for seed in range(400)])
    assert_close(steps, np.outer(steps[:, 0], [1, -2, 3]), 1e-12)
    assert_mean(steps[:, 0] ** 2, 1)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: pp.mvn_rw([[1, 0.5], [0, 1]]), "rw_var is not symmetric"),
        (lambda: pp.mvn_rw([[1, 2], [2, 1]]), "rw_var is not positive semi-definite"),
        (lambda: pp.mvn_rw([[1, 0]]), "rw_var must be a square"),
        (lambda: pp.mvn_rw([[np.nan]]), "rw_var has an entry that is not finite"),
        (lambda: pp.mvn_diag_rw(dict(a=0)), "no step above 0"),
        (lambda: pp.mvn_diag_rw(dict(a=np.nan)), "must be finite"),
        (lambda: pp.mvn_rw_adaptive(), "exactly one"),
        (lambda: pp.mvn_rw_adaptive(dict(a=1), target=1), "below 1"),
        (lambda: pp.covmat(pl.DataFrame({"a": [1, 2]}), start=2), "at least two rows"),
    ],
)
def test_what_cannot_work_is_refused(attempt, message):
    with pytest.raises(pp.ModelError, match=message):
        attempt()


def test_an_adaptive_walk_learns_what_pomps_does(still):
    inputs, expected = CASES["adaptive_proposal"]["inputs"], CASES["adaptive_proposal"]["outputs"]
    options = {name.replace(".", "_"): x for name, x in inputs.items() if name not in ("theta", "accepts")}
    walk = pp.mvn_rw_adaptive(names=["a", "b"], **options)
    flat = still([0], params=dict(a=0, b=0), dmeasure=lambda y: y)
    with pytest.warns(pp.PompWarning, match="mixed poorly"):
        plan = pp.pmcmc(flat, particles=1, iterations=1, chains=1, proposal=walk, seed=1)._plan
    memory = None
    for done, (point, accepts) in enumerate(zip(inputs["theta"], inputs["accepts"], strict=True)):
        before = memory
        state = ChainState(done, accepts, point, memory=before)
        memory = advance(plan, 0, state, done + 1, threads=1).end.memory
        is_shaped = accepts >= options["shape_start"]
        used = 2.38**2 / 2 * np.array(before[3]) if is_shaped else memory[0] ** 2 * walk.covariance.ravel()
        assert_close(used[[0, 1, 3]], [figures[done] for figures in expected.values()], 1e-9)
