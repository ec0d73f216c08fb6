"""The Niamey case study, against figures computed in R."""

import numpy as np
import polars as pl
import pytest
from scipy import special, stats

import pomprs as pp
from pomprs import dist
from support import reference

CASES = reference("fitting")["cases"]
CASES |= {f"ls_four_{name}": case for name, case in CASES["ls_four"].items()}

pytestmark = pytest.mark.usefixtures("data_dir")


def sir(S, I, Beta, gamma, N):
    return dict(S=-Beta * S * I / N, I=Beta * S * I / N - gamma * I)


def seir(S, E, I, Beta, sigma, gamma, N):
    infections = Beta * S * I / N
    return dict(S=-infections, E=infections - sigma * E, I=sigma * E - gamma * I, H=infections)


def binomial_real_size(measles, I, p):
    ways = special.gammaln(I + 1) - special.gammaln(measles + 1) - special.gammaln(I - measles + 1)
    return np.where(measles > I, -np.inf, ways + measles * np.log(p) + (I - measles) * np.log1p(-p))


MEASUREMENTS = {
    "normal_sqrt": dict(measure=lambda I, p, sd: dict(measles=dist.Normal(p * I, sd * np.sqrt(I)))),
    "binomial": dict(measure=lambda I, p: dict(measles=dist.Binomial(np.round(I), p))),
    "binomial_real_size": dict(dmeasure=binomial_real_size),
}


def model_of(case, params, transformed=True):
    errors = case.get("errors", "sse")
    kind, _, incidence = errors.partition("_")
    if kind != "sse" and errors not in MEASUREMENTS:
        observe = incidence or "prevalence"
        return pp.examples.niamey(case["community"], errors=kind, observe=observe, params=params)
    if "sigma" in params:
        process = dict(skeleton=pp.vectorfield(seir), accumvars=["H"])
        process["rinit"] = lambda S_0, I_0: dict(S=S_0, E=0, I=I_0, H=0)
    else:
        field = sir if "Beta" in params else lambda S, I, b, gamma: sir(S, I, b, gamma, 1)
        process = dict(skeleton=pp.vectorfield(field), rinit=lambda S_0, I_0: dict(S=S_0, I=I_0))
    return pp.Pomp(
        pp.datasets.niamey().filter(community=case.get("community", "A")),
        times="biweek",
        t0=0,
        params=params,
        partrans=pp.parameter_trans(log=list(params) if transformed else []),
        **process,
        **MEASUREMENTS.get(errors, dict(measure=lambda I: dict(measles=dist.Normal(I, 1)))),
    )


def objective_of(case, start, est=None, transformed=True):
    model = model_of(case, case.get("fixed", {}) | start, transformed)
    kind, _, scale = case["errors"].partition("_")
    options = dict(loss="squares", transform=scale or None) if kind == "sse" else {}
    return pp.traj_objfun(model, est=list(start) if est is None else est, **options)


def sign_and_best(case):
    return (1, case["sse"]) if "sse" in case else (-1, float(case["loglik"]))


def points(axis):
    return np.linspace(axis["from"], axis["to"], axis["n"])


def having(key):
    return [name for name, case in CASES.items() if key in case and "errors" in case]


@pytest.mark.parametrize("name", having("estimate"))
def test_fits(name):
    case = CASES[name]
    objective, (sign, best) = objective_of(case, case["start"]), sign_and_best(case)
    if "at_start" in case:
        assert sign * objective(objective.x0) == pytest.approx(case["at_start"], rel=1e-6)
    found = pp.fit(objective)
    assert found.converged
    assert sign * found.value == pytest.approx(best, rel=1e-6)
    assert {name: found.params[name] for name in found.est} == pytest.approx(case["estimate"], rel=1e-4)


@pytest.mark.parametrize("name", having("best"))
def test_surfaces(name):
    case = CASES[name]
    objective, (sign, best) = objective_of(case, case["best"], est=[]), sign_and_best(case)
    axes = np.meshgrid(*map(points, case["grid"].values()))
    surface = objective.evaluate(pl.DataFrame(dict(zip(case["grid"], map(np.ravel, axes), strict=True))))
    lowest = surface.sort("objective").row(0, named=True)
    assert sign * lowest.pop("objective") == pytest.approx(best, rel=1e-6)
    assert lowest == pytest.approx(case["best"], rel=1e-8)
    if "values" in case:
        np.testing.assert_allclose(sign * surface["objective"], case["values"], rtol=1e-6)
    else:
        assert surface["objective"].is_finite().sum() == case["finite_points"]
        samples = objective.evaluate({key: case["samples"][key] for key in case["grid"]})
        np.testing.assert_allclose(
            sign * samples["objective"], list(map(float, case["samples"]["value"])), rtol=1e-6
        )


@pytest.mark.parametrize("name", ["binomial_impossible", "binomial_rounded", "negbin_at_printed"])
def test_single_points(name):
    case = CASES[name]
    assert -objective_of(case, case["params"], est=[])([]) == pytest.approx(float(case["loglik"]), rel=1e-6)


@pytest.mark.parametrize("name", ["path_sir", "path_seir"])
def test_paths(name):
    params = CASES[name]["params"]
    path = pp.trajectory(model_of({}, params) if "sigma" in params else pp.examples.niamey(params=params))
    np.testing.assert_allclose(
        path.select("I", "H").to_numpy().T, [CASES[name]["I"], CASES[name]["incidence"]], rtol=1e-6
    )


@pytest.mark.parametrize("name", having("interval"))
def test_profiles(name):
    case = CASES[name]
    start = {key: value for key, value in dict(b=1e-4, p=0.2).items() if key not in case["fixed"]}
    profile = pp.fit(objective_of(case, start)).profile(case["parameter"], points(case["grid"]))
    assert profile.ci == pytest.approx(case["interval"], rel=1e-6)
    np.testing.assert_allclose(profile.table["loglik"], case["loglik"], rtol=1e-6)
    inside = profile.table.filter(pl.col("loglik") > pl.col("loglik").max() - 1.92072941)[case["parameter"]]
    assert [inside.min(), inside.max()] == pytest.approx(case["interval_on_grid"], rel=1e-8)
    for other, values in case.get("others", {}).items():
        np.testing.assert_allclose(profile.table[other], values, rtol=1e-4)


@pytest.mark.parametrize("name", ["poisson_band", "negbin_band"])
def test_predictive_bands(name):
    case, nsim = CASES[name], 20_000
    params = case["params"]
    found = pp.fit(objective_of(case, params, est=["b"]))
    bands, mean = found.predict(nsim=nsim, seed=1), params["p"] * np.array(case["I"])
    size = 1 / params.get("theta", 1)
    law = stats.nbinom(size, size / (size + mean)) if "theta" in params else stats.poisson(mean)
    for level, key in ((0.025, "q025"), (0.5, "q500"), (0.975, "q975")):
        assert law.ppf(level).tolist() == case[key]
        margin, ours = 4.5 * np.sqrt(level * (1 - level) / nsim), bands[f"measles_q{level}"].to_numpy()
        assert ((law.ppf(level - margin) <= ours) & (ours <= law.ppf(level + margin))).all()
    inside = found.model.data["measles"].is_between(bands["measles_q0.025"], bands["measles_q0.975"])
    assert inside.sum() == case["data_inside"]


@pytest.mark.parametrize(
    ("method", "transformed"),
    [
        ("newton", False),
        ("BFGS", False),
        *((name, True) for name in ("Nelder-Mead", "trust-exact", "sannbox")),
    ],
)
def test_other_optimisers_agree(method, transformed):
    case = CASES["ls_three"]
    options = dict(maxit=300) if method == "sannbox" else {}
    found = pp.fit(
        objective_of(case, case["start"], transformed=transformed), method=method, options=options, seed=1
    )
    assert {name: found.params[name] for name in found.est} == pytest.approx(case["estimate"], rel=1e-4)


def test_several_starts_find_both_minima():
    found = pp.fit(objective_of(CASES["ls_beta_A"], dict(Beta=34)), starts=pl.DataFrame({"Beta": [34, 8]}))
    assert found.table["Beta"].to_list() == pytest.approx([7.971021856, 34.0572367], rel=1e-4)
    assert found.table["start"].to_list() == [1, 0]


def test_a_ridge_is_named():
    objective = pp.traj_objfun(pp.examples.niamey(params=dict(p=0.4)), est=["b", "p", "S_0", "I_0"])
    with pytest.warns(pp.PompWarning, match="flat ridge: 'b' .* 'p' .* 'S_0' .* 'I_0'"):
        found = pp.fit(objective)
    assert not found.converged
    assert found.loglik == pytest.approx(CASES["poisson_b_p_I0"]["loglik"], rel=1e-6)
    assert np.isnan(list(found.se.values())).all()


def test_a_boundary_is_named():
    model = pp.examples.niamey(errors="negbin").replace(
        partrans=pp.parameter_trans(log=["b", "theta"], logit=["p"])
    )
    with pytest.warns(pp.PompWarning, match="boundary: 'p' .* towards 1,"):
        found = pp.fit(pp.traj_objfun(model, est=["b", "p", "theta"]))
    assert found.loglik == pytest.approx(CASES["negbin_p_one"]["loglik"], rel=1e-8)
    assert np.isnan(list(found.se.values())).tolist() == [False, True, False]
    with pytest.warns(pp.PompWarning, match="open above"):
        profile = found.profile("p")
    assert profile.ci[1] == 1
    held = pp.fit(pp.traj_objfun(model, params=dict(p=profile.ci[0]), est=["b", "theta"]))
    assert held.loglik == pytest.approx(found.loglik - 1.92072941, abs=1e-5)


def test_no_minimum_is_said():
    case = CASES["ls_three"]
    with pytest.warns(pp.PompWarning, match="no minimum|No minimum") as caught:
        found = pp.fit(objective_of(case, case["start"] | dict(gamma=1)))
    assert "'gamma'" in str(caught[0].message)
    assert not found.converged
    assert found.value < CASES["ls_four_gamma_20"]["sse"]


@pytest.mark.filterwarnings("ignore:Counts of 0")
@pytest.mark.parametrize("community", "ABC")
def test_invasion(community):
    case, data = CASES[f"invasion_{community}"], pp.datasets.niamey().filter(community=community)
    growth = pp.early_growth(data["biweek"], data["measles"], gamma=1, until=8)
    for key in (
        "points",
        "intercept",
        "intercept_se",
        "slope",
        "slope_se",
        "residual_sd",
        "r_squared",
        "R0",
        "R0_se",
    ):
        assert getattr(growth, key) == pytest.approx(case[key], rel=1e-8)
    assert pp.final_size(growth.R0) == pytest.approx(case["fraction_infected"], rel=1e-8)
    assert data["measles"].sum() / pp.final_size(growth.R0) == pytest.approx(case["N"], rel=1e-8)


def test_invasion_windows():
    case, data = CASES["invasion_windows"], pp.datasets.niamey().filter(community="A")
    with pytest.warns(pp.PompWarning, match="any two counts"):
        fits = [
            pp.early_growth(*data["biweek", "measles"], gamma=1, until=end) for end in case["last_biweek"]
        ]
    np.testing.assert_allclose([fit.R0 for fit in fits], case["R0"], rtol=1e-8)
    np.testing.assert_allclose([fit.R0_se for fit in fits], list(map(float, case["R0_se"])), rtol=1e-8)
    assert fits[6].ci == pytest.approx((1.32, 1.54), abs=0.005)
