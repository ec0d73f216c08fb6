import math
import pickle
import runpy
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import pomprs as pp
from pomprs.language.snippets import lower
from snippets.running import model_of, stepped
from support import assert_close, reference

ROOT = Path(__file__).parents[2]
FORMS = runpy.run_path(str(ROOT / "examples/snippet_models.py"))
MODELS = reference("models")["cases"]
DATA = dict(time=[1.0, 2.0], cases=[3.0, None], note=[0.0, 0.0])


def assert_reference_likelihood(model, case, runs):
    figures = MODELS[case]["pfilter"][0]
    found = np.mean([pp.pfilter(model, particles=figures["Np"], seed=seed).loglik for seed in range(runs)])
    assert abs(found - figures["mean"]) < 4 * figures["sd"] * math.sqrt(1 / runs + 1 / figures["runs"])


def test_sir_meets_its_reference_likelihood():
    data = dict(time=np.arange(1, 209) / 52, **MODELS["sir"]["data"])
    assert_reference_likelihood(FORMS["sir"](data=data), "sir", 6)


@pytest.mark.parametrize(("form", "case"), [("dacca", "dacca"), ("measles", "measles_London")])
def test_real_data_meet_their_reference_likelihoods(form, case, data_dir):
    assert_reference_likelihood(FORMS[form](), case, 3)


def test_every_kind_of_snippet_sees_what_it_does_in_pomp():
    case, work = reference("snippets")["cases"]["snippet_conventions"], pp.workhorses
    inputs, expected = case["inputs"], case["outputs"]
    c = {name: pp.csnippet(text) for name, text in inputs["snippets"].items()}
    model = pp.Pomp(
        dict(time=inputs["times"], **inputs["data"]),
        times="time",
        t0=inputs["t0"],
        params=inputs["params"],
        statenames=list(inputs["states"]),
        rprocess=pp.onestep(c.pop("step")),
        skeleton=pp.vectorfield(c.pop("skeleton")),
        partrans=pp.parameter_trans(to_est=c.pop("toEst"), from_est=c.pop("fromEst")),
        **c,
    )
    start, x, at = (
        work.rinit(model),
        dict(u=inputs["states"]["u"], v_w=inputs["states"]["v.w"]),
        dict(times=inputs["times"]),
    )
    found = dict(
        rinit=start,
        dinit_log=work.dinit(model, start),
        rprocess=work.rprocess(model, start),
        dprocess_log=work.dprocess(model, x, **at),
        skeleton=work.skeleton(model, x, **at),
        rmeasure=work.rmeasure(model, x, **at),
        emeasure=work.emeasure(model, x, **at),
        vmeasure_by_time=work.vmeasure(model, x, **at),
        dmeasure_log=work.dmeasure(model, x, **at),
        dprior_log=work.dprior(model),
        toEst=work.partrans(model, dir="to_est"),
        fromEst=work.partrans(model, model.params, dir="from_est"),
    )
    for name, result in found.items():
        wanted = expected[name]
        if isinstance(wanted, dict):
            result, wanted = [result[key.replace(".", "_")] for key in wanted], list(wanted.values())
        assert_close(np.ravel(result), np.ravel(wanted), case["tol"])


def test_a_prior_and_a_pulse_change_only_what_they_assign():
    model = model_of(
        "",
        params=dict(a=1, b=2),
        rprior=pp.csnippet("a += b;"),
        pulses=[pp.Pulse(pp.csnippet("x += a + t;"), times=[0.5])],
    )
    assert pp.workhorses.rprior(model).select("a", "b").row(0) == (3, 2)
    assert pp.simulate(model, seed=1)["x"][0] == 1.5


def test_a_run_of_parameters_goes_as_in_params_not_paramnames():
    assert stepped("x = (&a)[1];", params=dict(a=1, b=2, c=3), paramnames=["a", "c", "b"]) == [2]


def observed(dmeasure, **options):
    options = (
        dict(statenames=["x"], rinit=pp.csnippet("x = 2;"), rprocess=pp.onestep(pp.csnippet(""))) | options
    )
    return pp.Pomp(DATA, times="time", t0=0, dmeasure=pp.csnippet(dmeasure), **options)


def test_a_null_is_na_and_only_columns_that_are_read_are_observables():
    model = observed("lik = ISNA(cases) ? (give_log ? 0 : 1) : dpois(cases, x, give_log);")
    assert list(model.obs_names) == ["cases"]
    copy = pickle.loads(pickle.dumps(model))
    assert pp.pfilter(copy, particles=2, seed=1).loglik == pytest.approx(3 * math.log(2) - 2 - math.log(6))


def test_a_parameter_that_counts_the_observables_does_not_draw_in_other_columns():
    each = "for (int k = 0; k < n; k++)"
    model = observed(
        f"lik = 0; {each} lik += dpois((&cases)[k], x, give_log);",
        rmeasure=pp.csnippet(f"{each} (&cases)[k] = x;"),
        params=dict(n=1),
    )
    assert list(model.obs_names) == ["cases"]
    assert pp.simulate(model, seed=1)["cases"].to_list() == [2, 2]


def test_a_density_that_ignores_give_log_draws_a_warning_unless_it_is_plainly_a_logarithm():
    observed("lik = dpois(cases, x, 1);")
    observed("lik = cases * log(x) - x;")
    with pytest.warns(pp.PompWarning, match="never reads give_log"):
        observed("lik = dnorm(log(cases), x, 1, 0);")


def test_an_output_must_be_assigned_except_an_accumulator_in_rinit():
    with pytest.raises(pp.ModelError, match="never assigns 'lik'"):
        observed("double like = dpois(cases, x, give_log);")
    with pytest.raises(pp.ModelError, match="never assigns 'Dy'"):
        model_of("", ["x", "y"], skeleton=pp.vectorfield(pp.csnippet("Dx = 1;")))
    with pytest.raises(pp.ModelError, match="never assigns 'H'"):
        observed("lik = 0;", statenames=["x", "H"])
    assert pp.workhorses.rinit(observed("lik = 0;", statenames=["x", "H"], accumvars=["H"]))["H"][0] == 0
    with pytest.raises(pp.NumericalError, match="ends without assigning 'lik'"):
        pp.pfilter(observed("if (cases > 5) lik = dpois(cases, x, give_log);"), particles=2, seed=1)


def test_a_local_may_take_the_name_of_a_parameter_that_is_not_listed():
    assert stepped("double k = 2; x = k;", params=dict(k=5), paramnames=["x_0"]) == [2]


def test_names_that_c_would_confuse_are_refused():
    with pytest.raises(pp.ModelError, match="a_b"):
        model_of("", params={"a.b": 1, "a_b": 2})


def test_vectors_and_matrices_are_arrays():
    params = dict(weights=np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]))
    assert stepped(
        "x = weights[1][(int) x] + dot_product(2, weights[0], weights[0]);", [0, 2], params=params
    ) == [9, 11]


def test_reordering_the_parameters_of_a_call_changes_nothing():
    model = model_of("x = (&first)[1];", params=dict(first=1, second=2))
    assert pp.simulate(model, params=dict(second=20, first=10), seed=1)["x"][0] == 20


@pytest.mark.parametrize("form", ["matrix", "events"])
def test_both_forms_of_gillespie_give_the_immigration_and_death_process(form):
    if form == "matrix":
        rate = "switch (j) { case 1: rate = 2 * a; break; case 2: rate = 2 * b * x; break; }"
        process = pp.gillespie(pp.csnippet(rate), v=dict(x=[1, -1]))
    else:
        events = [pp.Event(pp.csnippet("rate = a;"), x=1), pp.Event(pp.csnippet("rate = each * x;"), x=-1)]
        process = pp.gillespie(events, pre="double each = j == 2 ? b : 0;", post="rate *= 2;")
    model = model_of("", params=dict(a=5, b=0.5)).replace(rprocess=process)
    mean = 10 * (1 - math.exp(-1))
    assert abs(pp.simulate(model, nsim=4000, seed=1)["x"].mean() - mean) < 4 * math.sqrt(mean / 4000)


def test_a_pointer_into_the_observables_follows_obsnames():
    model = observed(
        "lik = 0;", rmeasure=pp.csnippet("note = 1; (&note)[1] = 2;"), obsnames=["note", "cases"]
    )
    assert pp.simulate(model, seed=1).select("note", "cases").row(0) == (1, 2)


def test_a_parameter_that_sets_a_length_may_change_past_the_general_limit():
    step = pp.csnippet("int m = n; double a[m]; for (int i = 0; i < m; i++) a[i] = i; x = a[m - 1];")
    model = pp.Pomp(times=[1], t0=0, params=dict(x_0=0, n=3), rprocess=pp.onestep(step))
    assert pp.simulate(model.with_params(n=200))["x"][0] == 199
    with pytest.raises(pp.NumericalError, match="room for 128 elements"):
        pp.simulate(model, params=pl.DataFrame(dict(n=[3, 200])))


def test_a_snippet_that_is_translated_for_one_value_refuses_all_others(monkeypatch):
    monkeypatch.setattr(lower, "_GENERAL_OPERATIONS", 0)
    model = model_of("for (int i = 0; i < n; i++) x += 2;", params=dict(n=3))
    assert pp.simulate(model.with_params(n=4))["x"][0] == 8
    with pytest.raises(pp.NumericalError, match="translated for n = 3"):
        pp.simulate(model, params=pl.DataFrame(dict(n=[3, 4])))
