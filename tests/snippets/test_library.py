import functools
import math

import numpy as np
import polars as pl
import pytest
from scipy import special, stats

import pomprs as pp
import support
from snippets.running import stepped, values

CASES = support.reference("snippets")["cases"]
IMPOSSIBLE_DRAWS = {"rgammawn(1,-1)", "rbetabinom(10.5,0.3,5)", "rbinom(5.5,0.5)", "rgammawn(R_NaN,0.1)"}
assert_close = functools.partial(support.assert_close, tol=1e-10)

# R's name, its parameters, and the same distribution in SciPy.
FAMILIES = [
    ("norm", "0.5, 2", stats.norm(0.5, 2)),
    ("lnorm", "0.5, 0.7", stats.lognorm(0.7, scale=math.exp(0.5))),
    ("unif", "-1, 4", stats.uniform(-1, 5)),
    ("beta", "2, 0.5", stats.beta(2, 0.5)),
    ("t", "4.5", stats.t(4.5)),
    ("chisq", "3", stats.chi2(3)),
    ("f", "5, 9", stats.f(5, 9)),
    ("cauchy", "0.5, 2", stats.cauchy(0.5, 2)),
    ("logis", "0.5, 2", stats.logistic(0.5, 2)),
    ("exp", "4", stats.expon(scale=4)),
    ("gamma", "3, 0.5", stats.gamma(3, scale=0.5)),
    ("weibull", "1.5, 3", stats.weibull_min(1.5, scale=3)),
    ("pois", "2.5", stats.poisson(2.5)),
    ("binom", "10, 0.2", stats.binom(10, 0.2)),
    ("hyper", "5, 7, 4", stats.hypergeom(12, 5, 4)),
    ("geom", "0.2", stats.geom(0.2, loc=-1)),
    ("nbinom", "2.5, 0.4", stats.nbinom(2.5, 0.4)),
    ("nbinom_mu", "2.5, 4", stats.nbinom(2.5, 2.5 / 6.5)),
]


def in_c(value):
    if isinstance(value, list):
        return f"(double[]) {{{', '.join(map(in_c, value))}}}"
    return {"Inf": "R_PosInf", "NaN": "R_NaN"}.get(value, str(value))


@pytest.mark.parametrize("name", ["snippet_helpers", "snippet_helper_edges", "snippet_rmath"])
def test_expressions_have_pomps_values(name):
    inputs, outputs = CASES[name]["inputs"], CASES[name]["outputs"]
    expressions = [f"ISNAN({e}) ? R_NaN : 0" if e in IMPOSSIBLE_DRAWS else e for e in inputs["expressions"]]
    assert_close(values(expressions, inputs["declarations"])[0], outputs.get("correct", outputs["values"]))


@pytest.mark.parametrize("draw", sorted(IMPOSSIBLE_DRAWS))
def test_an_impossible_draw_stops_the_run_where_pomp_gives_nan(draw):
    with pytest.raises(
        pp.NumericalError, match=f"(?s){draw.partition('(')[0]} needs .*line 2 of the rmeasure"
    ):
        values([draw])


@pytest.mark.parametrize(
    "name", ["deulermultinom", "deulermultinom_tiny_rate", "dbetabinom", "dbetabinom_edges"]
)
def test_pomps_densities(name):
    inputs, outputs = CASES[name]["inputs"], CASES[name]["outputs"]
    if "euler" in name:
        rows = [[len(case["x"]), case["size"], case["rate"], case["dt"], case["x"]] for case in inputs]
    else:
        rows = inputs["x_size_prob_theta"]
    calls = [f"{name.partition('_')[0]}({', '.join(map(in_c, row))}, 1)" for row in rows]
    assert_close(values(calls)[0], outputs.get("correct", outputs["log_density"]))


def test_the_mean_of_the_euler_multinomial():
    case = CASES["eulermultinom_mean_and_edges"]
    calls = [
        f"(eeulermultinom({len(row['rate'])}, {', '.join(map(in_c, row.values()))}, out), out[{k}])"
        for row in case["inputs"]
        for k in range(len(row["rate"]))
    ]
    assert_close(values(calls, "double out[3];")[0], [x for row in case["outputs"] for x in row["expected"]])


def test_samplers_have_pomps_means():
    case, moments = CASES["snippet_samplers"], CASES["sampler_moments"]["outputs"]
    expressions = [
        *case["inputs"]["expressions"],
        "out[0]",
        "out[1]",
        "out[2]",
        "rgammawn(0.4, 0.2)",
        "rbetabinom(50, 0.3, 4)",
    ]
    mean, sd = (
        np.hstack([case["outputs"][key], *(row[key] for row in moments.values())]) for key in ("mean", "sd")
    )
    draws = values(
        expressions, "double r[] = {1, 0.5, 2}, out[3]; reulermultinom(3, 50, r, 0.2, out);", 40_000
    )
    assert np.all(abs(draws.mean(axis=0) - mean) < 4 * sd * math.sqrt(2 / 40_000))


@pytest.mark.parametrize(("name", "parameters", "law"), FAMILIES, ids=[family[0] for family in FAMILIES])
def test_families_agree_with_scipy(name, parameters, law):
    p = np.array([1e-6, 0.01, 0.3, 0.55, 0.9, 0.999])
    x = np.array([-2, 0, 0.75, 1, 3, 12]) if hasattr(law, "pmf") else law.ppf(p)
    floored = np.floor(x) if hasattr(law, "pmf") else x
    log_density = law.logpmf(x) if hasattr(law, "pmf") else law.logpdf(x)
    expected = {
        "d{}(at, {}, 1)": log_density,
        "d{}(at, {}, FALSE)": np.exp(log_density),
        "p{}(at, {}, 1, 0)": law.cdf(floored),
        "p{}(at, {}, 0, 1)": law.logsf(floored),
        "q{}(p, {}, 1, 0)": law.ppf(p),
        "q{}(log(p), {}, 0, 1)": law.isf(p),
    }
    calls = [call.format(name, parameters) for call in expected]
    assert_close(values(calls, sets=pl.DataFrame(dict(at=x, p=p))).T, list(expected.values()), tol=1e-8)

    draws, points = values([f"r{name}({parameters})"], nsim=20_000), law.ppf([0.1, 0.5, 0.9])
    share = law.cdf(points)
    assert np.all(abs((draws <= points).mean(axis=0) - share) <= 4.5 * np.sqrt(share * (1 - share) / 20_000))


def test_the_rest_of_the_maths_library():
    expected = {
        "gamma(4.5)": math.lgamma(4.5),
        "gammafn(4.5)": math.gamma(4.5),
        "beta(2, 3.5)": special.beta(2, 3.5),
        "choose(10, 3) + choose(3, 5)": 120,
        "choose(-1.5, 3)": special.binom(-1.5, 3),
        "choose(0.5, 4)": special.binom(0.5, 4),
        "abs(-2.7)": 2,
        "isinf(R_NegInf) + 2 * isinf(R_PosInf) + 4 * isinf(R_NaN)": 1,
        "tanpi(2.25)": 1,
        "rgammawn(-1e-200, 0.5)": 0.5,
        "fprec(1234.5678, 2) + fround(1250, -2)": 2400,
        "logspace_sub(2, 1)": math.log(math.exp(2) - math.e),
        "log1pmx(0.005) * 1e6": (math.log1p(0.005) - 0.005) * 1e6,
        "cospi(1.25)": math.cos(1.25 * math.pi),
        "sqrtf(2)": float(np.sqrt(np.float32(2))),
        "(modf(-2.25, &whole) + 10 * whole)": -20.25,
        "dpois(3 + 1e-8, 2, 0)": stats.poisson.pmf(3, 2),
        "dnorm(1, 0, R_PosInf, 0) + dnbinom_mu(0, 0, 3, 0) + rgamma(R_PosInf, 0) + rbeta(1, 0)": 2,
        "pnorm(-50, 0, 1, 1, 1)": stats.norm.logcdf(-50),
    }
    assert_close(values(list(expected), "double whole;")[0], list(expected.values()))


@pytest.mark.parametrize(
    ("degree", "nbasis", "deriv"), [(0, 3, 0), (1, 2, 1), (2, 5, 0), (3, 3, 0), (3, 6, 2)]
)
def test_the_periodic_spline_is_the_one_that_makes_covariates(degree, nbasis, deriv):
    x = np.array([-1.3, 0.01, 0.8, 1950.4])
    call = f"double out[6]; periodic_bspline_basis_eval_deriv(at, 2, {degree}, {nbasis}, {deriv}, out);"
    found = values([f"out[{k}]" for k in range(nbasis)], call, sets=pl.DataFrame(dict(at=x)))
    assert_close(
        found, pp.periodic_bspline_basis(x, nbasis=nbasis, degree=degree, period=2, deriv=deriv), tol=1e-9
    )


def test_repeated_knots_give_the_bernstein_polynomials():
    call = "double knots[] = {0, 0, 0, 1, 1, 1}, out[3]; bspline_basis_eval(0.25, knots, 2, 3, out);"
    assert_close(values(["out[0]", "out[1]", "out[2]"], call)[0], stats.binom.pmf([0, 1, 2], 2, 0.25))


def test_a_helpers_length_may_differ_by_particle():
    step = (
        "double u[] = {1, 2, 3}, out[3]; int m = x; reulermultinom(m, 50, u, 1e3, out); "
        "x = dot_product(m, u, u);"
    )
    assert stepped(step + "while (m--) x += out[m];", [1, 2, 3]) == [51, 55, 64]


def test_cs_own_generator_is_uniform_and_follows_the_seed():
    calls = ["(double) rand() / RAND_MAX", "drand48()"]
    draws = values(calls, nsim=2000)
    assert all(stats.kstest(column, "uniform").pvalue > 1e-4 for column in draws.T)
    assert (draws == values(calls, nsim=2000)).all()


def test_rmultinom_fills_an_array_of_ints():
    draws = values(
        ["n[0]", "n[0] + n[1] + n[2]"], "int n[3]; double p[] = {.2, .3, .5}; rmultinom(10, p, 3, n);", 4000
    )
    assert set(draws[:, 1]) == {10}
    assert abs(draws[:, 0].mean() - 2) < 4 * math.sqrt(1.6 / 4000)


def test_userdata_matrices_go_by_columns():
    userdata = dict(contacts=np.array([[1.0, 2.0], [3.0, 4.0]]), groups=2)
    step = 'const double *c = get_userdata_double("contacts"); x = c[(int) x] * *get_userdata_int("groups");'
    assert stepped(step, range(4), userdata=userdata) == [2, 6, 4, 8]
    with pytest.raises(pp.ModelError, match="reads the userdata 'groups' as double, but it holds int"):
        stepped('x = *get_userdata_double("groups");', userdata=userdata)
    with pytest.raises(pp.ModelError, match="Did you mean 'contacts'"):
        stepped('x = *get_userdata_double("contact");', userdata=userdata)


def test_messages_come_only_from_particles_that_reach_them(capsys):
    stepped(r'if (x > 1) Rprintf("%s is %5.2lf, %d%%\n", "x", x, (int) x);', [0, 2.5])
    assert capsys.readouterr().out == "x is  2.50, 2%\n"
    stepped(r'if (x > 1) { puts("5%"); fprintf(stderr, "%g\n", x); fflush(stdout); }', [0, 2])
    assert capsys.readouterr().out == "5%\n2\n"
    with pytest.warns(pp.PompWarning, match="x is 3") as caught:
        stepped('if (x > 1) warn("x is %g", x);', [0, 3, 3])
    assert len(caught) == 1
    assert stepped('if (x > 5) err("x is %g", x);', [1]) == [1]
    with pytest.raises(pp.NumericalError, match="x is 6"):
        stepped('if (x > 5) err("x is %g", x);', [1, 6])


def test_printing_is_capped(capsys):
    stepped(r'for (int k = 0; k < 100000 + x; k++) Rprintf("%d\n", k);')
    assert 0 < capsys.readouterr().out.count("\n") <= 1100
