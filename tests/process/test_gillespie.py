import numpy as np
import polars as pl
import pytest
from scipy import stats

import pomprs as pp
from support import assert_close, assert_mean, reference

CASES = reference("process")


def arrivals_and_deaths(N, b, m, c):
    return [pp.Event(b * c, N=1, B=1), pp.Event(m * N, N=-1)]


@pytest.mark.parametrize("expected", CASES["gillespie_hmax"]["outputs"], ids=lambda case: str(case["hmax"]))
@pytest.mark.parametrize("form", [lambda f: f, pp.vectorized], ids=["traced", "callback"])
def test_a_rate_that_varies_is_held_as_in_pomp(expected, form):
    inputs = CASES["gillespie_hmax"]["inputs"]
    runs = 2000 if form is pp.vectorized else 20_000
    model = pp.Pomp(
        times=inputs["times"],
        t0=inputs["t0"],
        params=inputs["params"],
        rinit=lambda N0: dict(N=N0, B=7),
        rprocess=pp.gillespie(form(arrivals_and_deaths), hmax=float(expected["hmax"])),
        covar=pp.covariate_table(dict(time=inputs["covariate"]["times"], c=inputs["covariate"]["c"])),
        accumvars="B",
    )
    paths = pp.simulate(model, nsim=runs, seed=1)
    for name in "NB":
        assert_mean(paths[name].to_numpy().reshape(runs, -1), **expected[name])


def test_rates_are_renewed_after_hmax_and_at_observations():
    inputs, seen = CASES["gillespie_refresh"]["inputs"], []

    def events(t):
        seen.append(np.ravel(t)[0])
        return [pp.Event(0, x=1)]

    process = pp.gillespie(pp.vectorized(events), hmax=inputs["hmax"])
    model = pp.Pomp(times=inputs["times"], t0=inputs["t0"], params=dict(x_0=0), rprocess=process)
    seen.clear()
    pp.simulate(model)
    # pomp also evaluates the rates at the very end, where they can have no effect.
    assert_close(seen, CASES["gillespie_refresh"]["outputs"]["refresh_times"][:-1], 1e-12)


def test_competing_deaths_are_exactly_binomial():
    def events(N):
        return [pp.Event(0.3 * N, N=-1, A=1), pp.Event(0.0, N=100), pp.Event(0.7 * N, {"N": -1})]

    model = pp.Pomp(
        times=[0.4, 1], t0=0, params=dict(N_0=12, A_0=0, still_0=5), rprocess=pp.gillespie(events)
    )
    last = pp.simulate(model, nsim=40_001, seed=1).filter(time=1)
    for name, probability in (("N", np.exp(-1)), ("A", 0.3 * -np.expm1(-1))):
        counts = np.bincount(np.minimum(last[name].cast(int), 8))
        law = stats.binom(12, probability)
        assert stats.chisquare(counts, last.height * np.append(law.pmf(range(8)), law.sf(7))).pvalue > 1e-3
    assert (last["still"] == 5).all()


def test_vectors_of_events_with_parameters_that_differ():
    def events(N, mu, jump):
        return [pp.Event(mu * N, N=-1, total=jump)]

    params = dict(N_0=[50, 20], total_0=0, mu=[1.0, 2.0], jump=0.5)
    model = pp.Pomp(times=[0.5], t0=0, params=params, rprocess=pp.gillespie(events))
    paths = pp.simulate(model, nsim=3000, params=pl.DataFrame({"mu[1]": [2.0, 0.1]}), seed=2)
    for index, rate in enumerate([2.0, 0.1]):
        assert_mean(
            paths.filter(param_set=index).select("N[0]", "N[1]"), [50 * np.exp(-0.5), 20 * np.exp(-rate / 2)]
        )
    assert (paths["total"] == 0.5 * (70 - paths["N[0]"] - paths["N[1]"])).all()


def test_accumulators_are_reset_before_the_rates_read_them():
    once = pp.gillespie(lambda C: [pp.Event(1e6 * (C == 0), C=1)])
    model = pp.Pomp(times=[1, 2, 3], t0=0, params=dict(C_0=1), rprocess=once, accumvars="C")
    assert pp.simulate(model, seed=1)["C"].to_list() == [1, 1, 1]


@pytest.mark.parametrize(
    ("rate", "shown"), [(lambda x: -x, "-2"), (lambda x: np.log(-x), "nan"), (lambda x: x / 0, "inf")]
)
def test_an_illegal_rate_is_named(rate, shown):
    process = pp.gillespie(lambda x: [pp.Event(0.0, x=-1), pp.Event(rate(x), x=1)])
    with pytest.raises(
        pp.NumericalError, match=rf"(?s)rate of event 2, which changes 'x', is {shown}.*time = 0.*x=2"
    ):
        pp.simulate(pp.Pomp(times=[1], t0=0, params=dict(x_0=2), rprocess=process), nsim=300, seed=1)


def test_an_explosion_stops_at_the_limit():
    process = pp.gillespie(lambda x: [pp.Event(x**2, x=1)], max_events=5000)
    with pytest.raises(pp.NumericalError, match=r"(?s)more than 5,000 events.*max_events"):
        pp.simulate(pp.Pomp(times=[100], t0=0, params=dict(x_0=5), rprocess=process), seed=1)


def test_bad_declarations():
    with pytest.raises(pp.ModelError, match=r"'Inf', which is not a state.*'I'"):
        pp.Pomp(times=[1], t0=0, params=dict(I_0=1), rprocess=pp.gillespie(lambda I: [pp.Event(I, Inf=1)]))
    with pytest.raises(pp.ModelError, match=r"list of pp\.Event"):
        pp.Pomp(times=[1], t0=0, params=dict(I_0=1), rprocess=pp.gillespie(lambda I: dict(I=I)))
    with pytest.raises(pp.ModelError, match="hmax must be above 0"):
        pp.gillespie(lambda: [], hmax=0)


def test_a_state_may_be_called_rate():
    model = pp.Pomp(
        times=[99], t0=0, params=dict(rate_0=3), rprocess=pp.gillespie(lambda rate: [pp.Event(rate, rate=-1)])
    )
    assert pp.simulate(model, seed=1)["rate"][0] == 0
