"""Objectives and fits of curves whose answers are known."""

import pickle

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import pomprs as pp
from pomprs import dist
from support import reference

CASES = reference("fitting")["cases"]
T = np.arange(1.0, 9)
Y = np.array([2.9, 5.3, 6.6, 9.4, 10.8, 13.5, 14.7, 17.2])


def line(y=Y, **changes):
    parts = dict(
        rinit=lambda a: dict(x=a),
        skeleton=pp.vectorfield(lambda b: dict(x=b)),
        measure=lambda x, sd: dict(y=dist.Normal(x, sd)),
        params=dict(a=0.0, b=1.0, sd=1.0),
    )
    return pp.Pomp({"time": T, "y": y}, times="time", t0=0, **(parts | changes))


def test_the_objective_matches_pomp():
    case = CASES["traj_objfun"]
    inputs = case["inputs"]
    skeletons = dict(
        map=pp.discrete_map(lambda x, r, K: dict(x=x * np.exp(r * (1 - x / K)))),
        vectorfield=pp.vectorfield(lambda x, r, K: dict(x=r * x * (1 - x / K))),
    )
    for name, expected in case["outputs"].items():
        model = pp.Pomp(
            {"time": inputs["times"], "y": inputs["y"]},
            times="time",
            t0=0,
            rinit=lambda x_0: dict(x=x_0),
            skeleton=skeletons[name.partition("_")[0]],
            measure=lambda x: dict(y=dist.Poisson(x)),
            params=inputs["params"],
            partrans=pp.parameter_trans(log=["r"]),
        )
        objective = pp.traj_objfun(model, est=inputs["est"], fail_value=1e6 if "fail" in name else None)
        assert [objective(x) for x in inputs["points"]] == pytest.approx(list(map(float, expected)), rel=1e-6)
        assert objective.batch(inputs["points"]).tolist() == [objective(x) for x in inputs["points"]]
        assert objective.params_at([3, 0]) == dict(r=1, K=50, x_0=3)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e7])
@pytest.mark.parametrize("loss", ["squares", "likelihood"])
def test_a_line_gets_the_answers_of_regression(loss, scale):
    y = scale * np.where(T == 3, np.nan, Y)
    seen, n = ~np.isnan(y), 7
    exact = stats.linregress(T[seen], y[seen])
    sse = ((y - exact.intercept - exact.slope * T)[seen] ** 2).sum()
    model = line(y, params=dict(a=0.0, b=scale, sd=scale))
    found = pp.fit(
        pp.traj_objfun(model, loss=loss, est=["a", "b"] if loss == "squares" else ["a", "b", "sd"])
    )
    assert [found.params["a"], found.params["b"]] == pytest.approx([exact.intercept, exact.slope], rel=1e-6)
    errors = np.sqrt(5 / n) * np.array([exact.intercept_stderr, exact.stderr])
    assert [found.se["a"], found.se["b"]] == pytest.approx(errors, rel=1e-5)
    loglik = -n / 2 * (np.log(2 * np.pi * sse / n) + 1)
    assert [found.loglik, found.aic, found.bic] == pytest.approx(
        [loglik, 6 - 2 * loglik, 3 * np.log(n) - 2 * loglik]
    )
    half = errors[1] * np.sqrt(n * np.expm1(stats.chi2.ppf(0.9, 1) / n))
    assert found.profile("b", level=0.9).ci == pytest.approx(
        (exact.slope - half, exact.slope + half), rel=1e-6
    )


def test_data_with_no_noise_are_fitted_exactly():
    model = line(3 * np.exp(0.2 * T), skeleton=pp.vectorfield(lambda x, b: dict(x=b * x)))
    found = pp.fit(pp.traj_objfun(model, est=["a", "b"], loss="squares", params=dict(a=1, b=0.1)))
    assert found.converged
    assert [found.params["a"], found.params["b"]] == pytest.approx([3, 0.2], rel=1e-7)


def test_shares_have_multinomial_errors():
    counts = np.array([20.0, 50, 30])
    model = line(
        measure=None,
        dmeasure=lambda y, p, q, r: (20 * np.log(p) + 50 * np.log(q) + 30 * np.log(r)) / 8 + 0 * y,
        params=dict(a=0, b=1, p=0.4, q=0.3, r=0.3),
        partrans=pp.parameter_trans(barycentric=["p", "q", "r"]),
    )
    found, shares = pp.fit(pp.traj_objfun(model, est=["p", "q", "r"])), counts / 100
    np.testing.assert_allclose(found.cov, (np.diag(shares) - np.outer(shares, shares)) / 100, rtol=1e-5)
    assert found.aic == pytest.approx(4 - 2 * counts @ np.log(shares))
    for name, count in zip("pqr", counts, strict=True):
        drops = stats.binom.logpmf(count, 100, count / 100) - stats.binom.logpmf(
            count, 100, found.profile(name).ci
        )
        assert drops == pytest.approx([1.92072941] * 2, abs=1e-5)


def test_scipy_takes_the_objective_as_it_is():
    objective = pp.traj_objfun(line(), est=["a", "b"])
    best = objective.params_at(optimize.minimize(objective, objective.x0).x)
    assert [best["b"], best["a"]] == pytest.approx(np.polyfit(T, Y, 1), rel=1e-4)


def test_a_random_start_is_drawn_once_and_said():
    objective = pp.traj_objfun(line(rinit=lambda a, rng: dict(x=rng.normal(a))), est="b", seed=1)
    assert objective.batch([[2], [2]]).tolist() == [objective([2])] * 2
    with pytest.warns(pp.PompWarning, match="one draw"):
        pp.fit(objective)


def explosive():
    return line(
        1 / (1 - 0.1 * T),
        skeleton=pp.vectorfield(lambda x, b: dict(x=b * x * x)),
        params=dict(a=1, b=0.05, sd=1),
    )


def test_a_failed_solve_is_a_failed_point():
    objective = pp.traj_objfun(explosive(), est="b")
    assert objective([1.0]) == np.inf
    with pytest.warns(pp.PompWarning, match="1 of 2 rows"):
        assert objective.evaluate({"b": [0.1, 1.0]})["objective"].is_finite().to_list() == [True, False]
    found = pp.fit(objective, starts=[dict(b=1.0), dict(b=0.01)])
    assert found.params["b"] == pytest.approx(0.1, rel=1e-6)
    assert found.table["converged"].to_list() == [True, False]
    with pytest.raises(pp.NumericalError, match="not finite at the start"):
        pp.fit(objective, params=dict(b=1.0))


@pytest.mark.parametrize("method", [None, "L-BFGS-B", "Nelder-Mead"])
def test_a_bound_is_kept_and_named(method):
    with pytest.warns(pp.PompWarning, match="boundary, with 'b' = 1.5"):
        found = pp.fit(pp.traj_objfun(line(), est=["a", "b"]), bounds=dict(b=(None, 1.5)), method=method)
    assert not found.converged
    assert [found.params["a"], found.params["b"]] == pytest.approx([(Y - 1.5 * T).mean(), 1.5], rel=1e-6)
    assert found.se == pytest.approx(dict(a=8**-0.5, b=np.nan), nan_ok=True)


@pytest.mark.parametrize(
    ("changes", "est", "text"),
    [
        (
            dict(skeleton=pp.vectorfield(lambda b, c: dict(x=b * c))),
            ["a", "b", "c"],
            "flat ridge: 'b' = [^']*'c'",
        ),
        (dict(skeleton=pp.vectorfield(lambda b, c: dict(x=b + 0 * c))), ["b", "c"], "flat in 'c'"),
        (dict(skeleton=pp.vectorfield(lambda b, c: dict(x=b + np.sqrt(c) + 2))), ["c"], "boundary, with 'c'"),
        (dict(skeleton=pp.vectorfield(lambda b, c: dict(x=b - np.exp(-c)))), ["c"], "no minimum.*'c'"),
    ],
)
def test_a_fit_that_is_no_minimum_says_why(changes, est, text):
    with pytest.warns(pp.PompWarning, match=text):
        found = pp.fit(pp.traj_objfun(line(params=dict(a=0, b=1, c=1, sd=1), **changes), est=est))
    assert not found.converged
    assert np.isnan(found.se["c"])
    assert np.isfinite(found.value)


def test_a_search_cut_short_has_not_converged():
    with pytest.warns(pp.PompWarning, match="limit of 1 iter.*still falls"):
        assert not pp.fit(pp.traj_objfun(line(), est=["a", "b"]), options=dict(maxiter=1)).converged


def test_a_limit_is_named_before_what_it_may_have_caused():
    objective = pp.traj_objfun(line(params=dict(a=0.0, b=1.0, sd=30.0)), est=["a", "b", "sd"])
    with pytest.warns(pp.PompWarning, match="^The limit of 0 iterations was reached"):
        pp.fit(objective, options=dict(maxiter=0))
    with pytest.raises(pp.ModelError, match="rescales"):
        pp.fit(objective, method="Nelder-Mead", options=dict(initial_simplex=np.eye(4, 3)))


def test_the_estimates_of_a_vector_can_start_another_fit():
    model = line(
        rinit=lambda c: dict(x=c[0]),
        skeleton=pp.vectorfield(lambda c: dict(x=c[1])),
        params=dict(c=[0, 1], sd=1),
    )
    objective = pp.traj_objfun(model, est="c")
    found = pp.fit(objective)
    assert objective.evaluate(found.params)["objective"].to_list() == [found.value]
    again = pp.fit(objective, starts=[found.params, model.params])
    np.testing.assert_allclose(again.table["c[1]"], np.polyfit(T, Y, 1)[0])


def test_a_start_on_a_saddle_leaves_it():
    model = line(skeleton=pp.vectorfield(lambda b: dict(x=b * b)), params=dict(a=0, b=0, sd=1))
    assert pp.fit(pp.traj_objfun(model, est="b")).params["b"] ** 2 == pytest.approx(T @ Y / (T @ T))


def test_random_starts_repeat_and_fits_travel(tmp_path):
    objective = pp.traj_objfun(line(), est=["a", "b"], loss="squares", transform=np.log1p)
    one, other = (pp.fit(objective, starts=4, bounds=dict(b=(0.5, 5)), seed=3, threads=n) for n in (1, 3))
    assert one.table.equals(other.table)
    pp.save(one, tmp_path / "fit.pomp")
    for copy in (pp.load(tmp_path / "fit.pomp"), pickle.loads(pickle.dumps(one))):
        assert copy.profile("b").ci == one.profile("b").ci


def test_bands_of_least_squares_are_gaussian_on_its_scale():
    found = pp.fit(pp.traj_objfun(line(), est=["a", "b"], params=dict(a=1), loss="squares", transform="log"))
    bands = found.predict(times=[2, 20], quantiles=[0.9], nsim=40_000, seed=1)
    centre, sd = found.params["a"] + found.params["b"] * np.array([2, 20]), np.sqrt(found.value / 8)
    scores = np.log(bands["y_q0.9"].to_numpy() / centre) / sd
    assert stats.norm.cdf(scores) == pytest.approx([0.9, 0.9], abs=4 * np.sqrt(0.09 / 40_000))


def test_bands_can_carry_the_uncertainty_of_the_estimates():
    found = pp.fit(pp.traj_objfun(line(), est=["a", "b"]))
    at = np.array([1, 30])
    sd = found.predict(times=[30], nsim=10_000, uncertainty=True, seed=1)["y_sd"][0]
    assert sd == pytest.approx(np.sqrt(1 + at @ found.cov @ at), rel=4 / np.sqrt(20_000))


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda o: o([1.0]), "2 values"),
        (lambda o: o(dict(a=1, b=2)), "evaluate"),
        (lambda o: o.evaluate({"B": [1.0]}), "Did you mean 'b'"),
        (lambda o: pp.fit(o, method="BFG"), "Did you mean 'BFGS'"),
        (lambda o: pp.fit(o, method="BFGS", bounds=dict(a=(0, 1))), "cannot keep to bounds"),
        (lambda o: pp.fit(o, method="BFGS", options=dict(maxit=3)), "maxit"),
        (lambda o: pp.fit(o, bounds=dict(a=(1, 0))), "lower must come first"),
        (lambda o: pp.fit(o, starts=0), "starts"),
        (lambda o: pp.fit(o, starts=pl.DataFrame({"sd": [2.0]})), "'sd'"),
        (lambda o: pp.fit(o.model), "objective"),
        (lambda o: pp.fit(o).profile("sd"), "not an estimated"),
        (lambda o: pp.fit(pp.traj_objfun(o.model)), "est="),
        (lambda o: pp.traj_objfun(o.model, est="bb"), "Did you mean 'b'"),
        (lambda o: pp.traj_objfun(o.model, transform="log"), "loss='squares'"),
        (lambda o: pp.traj_objfun(line(Y - Y[0]), loss="squares", transform=np.log), "time = 1"),
        (lambda o: pp.traj_objfun(o.model.replace(skeleton=None)), "skeleton"),
        (lambda o: pp.final_size(-1), "R0"),
        (lambda o: pp.early_growth([1, 2], [1, -1], gamma=1), "Row 1"),
        (lambda o: pp.early_growth([1], [1], gamma=1), "two times"),
    ],
)
def test_bad_input(call, text):
    with pytest.raises((pp.PompError, TypeError), match=text):
        call(pp.traj_objfun(line(), est=["a", "b"]))


@pytest.mark.parametrize("name", ["sannbox_box", "sannbox_maximise"])
def test_sannbox_matches_pomp_on_the_same_draws(name, monkeypatch):
    inputs, outputs = CASES[name]["inputs"], CASES[name]["outputs"]
    normals, uniforms = iter(inputs["Z"]), iter(inputs["U"])

    class Replay:
        def standard_normal(self, size):
            return np.array(next(normals))

        def random(self):
            return next(uniforms)

    monkeypatch.setattr(np.random, "default_rng", lambda seed: Replay())
    control = inputs["control"]
    found = pp.sannbox(
        inputs["par"], lambda p: inputs["sign"] * ((p - inputs["target"]) ** 2).sum(), seed=1, **control
    )
    assert found.evaluations == outputs["evaluations"]
    for ours, theirs in (("temperatures",) * 2, ("par",) * 2, ("final_params", "final.params")):
        np.testing.assert_allclose(getattr(found, ours), outputs[theirs], rtol=1e-12)
    # pomp leaves its values divided by fnscale.
    expected = control.get("fnscale", 1) * np.array([outputs["value"], outputs["final.value"]])
    assert [found.value, found.final_value] == pytest.approx(expected)


def test_sannbox_starts_inside_its_box():
    assert pp.sannbox([5.0], lambda x: -x[0], upper=1, maxit=5, seed=1).par.tolist() == [1]


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(1e-4, 1 - 1e-9))
def test_the_final_size_relations_are_inverses(fraction):
    assert pp.final_size(pp.final_size_r0(fraction)) == pytest.approx(fraction, rel=1e-9)
    assert pp.final_size(fraction) == 0
