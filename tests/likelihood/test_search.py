import warnings

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.optimize import brentq, minimize

import pomprs as pp
from pomprs import dist
from pomprs.algorithms.surface import Surface
from pomprs.workflow import ascent, legs
from pomprs.workflow.legs import Leg

QUICK = dict(particles=100, iterations=8, reps=2, seed=1)
BOX = dict(r=(0.01, 1), sigma=(0.02, 0.5), tau=(0.02, 0.5), X_0=(0.3, 3))


@pytest.fixture(scope="module")
def gompertz():
    """With data from NumPy, so that the exact answers do not depend on our streams."""
    rng, logs = np.random.default_rng(1), [0.0]
    for _ in range(100):
        logs.append(np.exp(-0.1) * logs[-1] + rng.normal(0, 0.1))
    return pp.examples.gompertz(data=dict(time=range(1, 101), Y=np.exp(rng.normal(logs[1:], 0.1))))


def exact(model, **changes):
    """The Kalman filter for log Y."""
    p = model.params | changes
    kept, mean, variance, total = np.exp(-p["r"]), np.log(p["X_0"]), 0.0, 0.0
    for y in np.log(model.data["Y"].to_numpy()).tolist():
        mean, variance = (1 - kept) * np.log(p["K"]) + kept * mean, kept**2 * variance + p["sigma"] ** 2
        spread = variance + p["tau"] ** 2
        total -= (np.log(2 * np.pi * spread) + (y - mean) ** 2 / spread) / 2 + y
        mean, variance = mean + variance / spread * (y - mean), variance * p["tau"] ** 2 / spread
    return total


def exact_maximum(model, est, **held):
    def loss(logs):
        return -exact(model, **held, **dict(zip(est, np.exp(logs), strict=True)))

    return -minimize(loss, np.log([model.params[name] for name in est])).fun


def normal_sample(measure=lambda x, mu, sd: dict(y=dist.Normal(mu + x, sd)), **options):
    """Twenty independent draws, whose likelihood any filter gives exactly."""
    return pp.Pomp(
        pl.DataFrame({"time": range(1, 21), "y": np.random.default_rng(1).normal(3, 2, 20)}),
        times="time",
        t0=0,
        rinit=lambda: dict(x=0),
        rprocess=pp.discrete_time(lambda x: dict(x=x)),
        measure=measure,
        **dict(params=dict(mu=3, sd=2), partrans=pp.parameter_trans(log=["sd"])) | options,
    )


def test_loglik_is_right_within_its_error(gompertz):
    design = pp.slice_design(dict(r=0.1, tau=0.1), r=[0.05, 0.3], tau=[0.15])
    table = pp.loglik(gompertz, params=design, particles=2000, reps=20, seed=1)
    assert table["slice"].to_list() == ["r", "r", "tau"]
    for row in table.rows(named=True):
        assert abs(row["loglik"] - exact(gompertz, r=row["r"], tau=row["tau"])) < 4 * row["loglik_se"] < 0.6


def test_loglik_keeps_a_failed_set_and_raises_if_all_fail():
    model = normal_sample()
    with pytest.warns(pp.PompWarning, match="1 of 2 sets"):
        table = pp.loglik(model, params=pl.DataFrame({"sd": [-1.0, 2]}), particles=2, seed=1)
    assert table["loglik"].to_list() == [
        None,
        pytest.approx(dist.Normal(3, 2).logpdf(model.data["y"].to_numpy()).sum()),
    ]
    assert "sd" in table["reason"][0]
    with pytest.raises(pp.NumericalError, match="sd"):
        pp.loglik(model, params=dict(sd=-1), particles=2)


def test_loglik_of_a_walk_with_long_steps_gives_a_hint(gompertz):
    run = pp.mif2(gompertz, particles=500, iterations=1, rw_sd={"K": 2}, seed=1)
    with pytest.warns(pp.PompWarning, match="perturbed log likelihood"):
        pp.loglik(run, reps=2, seed=1)


def test_default_search_and_profile_match_the_kalman_filter(gompertz):
    fit = pp.search(gompertz, bounds=BOX, seed=1)
    top, reached = exact_maximum(gompertz, list(BOX)), exact(fit.model)
    assert top - 0.2 < reached <= top + 1e-6
    assert abs(fit.loglik - reached) < 4 * fit.loglik_se
    assert fit.agree
    assert fit.settings["ivp"] == ("X_0",)
    assert fit.table["loglik"].is_sorted(descending=True)
    assert fit.table.select(*fit.params).row(0, named=True) == fit.params
    assert fit.table["loglik"][0] != fit.loglik
    assert fit.table["iterations"].max() > 2 * fit.table["iterations"].min()

    others = ["r", "tau", "X_0"]

    def above_cutoff(sigma):
        return exact_maximum(fit.model, others, sigma=sigma) - top + 1.9207

    ends = [brentq(above_cutoff, far, fit.params["sigma"], xtol=1e-5) for far in (0.01, 0.4)]
    past = (ends[1] - ends[0]) / 8
    found = pp.profile(
        fit.model, "sigma", np.linspace(ends[0] - past, ends[1] + past, 11), est=others, seed=1
    )
    # An error of e log units in the curve moves an end by e / slope, and the slope there is 1.96 / se_stat.
    error = np.sqrt(2) * found.table["loglik_se"].mean() * found.mcap.se_stat / 1.96
    assert found.ci == pytest.approx(ends, abs=4 * np.hypot(error, found.mcap.se_mc))


def test_search_on_influenza_matches_the_best_run_of_pomp():
    bounds = dict(beta=(1, 5), gamma=(0.5, 3), delta=(0.2, 1), rho=(0.5, 0.99))
    assert pp.search(pp.examples.flu(), bounds=bounds, seed=1).loglik > -61.0


def test_bounds_do_not_confine_the_walk():
    model = normal_sample()
    fit = pp.search(model, bounds=dict(mu=(-1, -0.9), sd=(9, 10)), starts=4, seed=1)
    y = model.data["y"].to_numpy()
    assert fit.loglik > dist.Normal(y.mean(), y.std()).logpdf(y).sum() - 0.05


def test_a_failed_start_stays_with_its_reason():
    model = normal_sample(lambda x, mu, sd: dict(y=dist.Normal(mu + x, np.where(mu > 50, -1, sd))))
    with pytest.warns(pp.PompWarning, match="1 of 3 starts failed") as caught:
        fit = pp.search(model, bounds=dict(mu=(0, 5)), starts=pl.DataFrame({"mu": [1, 99, 5]}), **QUICK)
    failed = fit.table.row(-1, named=True)
    assert (len(caught), failed["start"], failed["mu"], failed["loglik"]) == (1, 1, 99, None)
    assert "Normal" in failed["reason"]
    assert fit.table["reason"].count() == 1
    with pytest.raises(pp.NumericalError, match="No start"):
        pp.search(model, bounds=dict(mu=(98, 99)), starts=2, **QUICK)


def test_starts_on_different_peaks_do_not_agree():
    model = normal_sample(lambda x, mu, sd: dict(y=dist.Normal(x + np.where(mu > 0, 3, 0), sd)))
    with pytest.warns(pp.PompWarning, match="do not agree"):
        fit = pp.search(model, starts=pl.DataFrame({"mu": [-9, 9]}), rw_sd={"mu": 1e-3}, particles=5, seed=1)
    assert not fit.agree


def test_a_table_serves_as_starts_and_order_does_not_matter(gompertz):
    first = pp.search(gompertz, bounds=BOX, starts=3, **QUICK)
    reordered = pp.search(gompertz, bounds=dict(reversed(BOX.items())), starts=3, threads=1, **QUICK)
    assert_frame_equal(first.table, reordered.table, check_exact=True)
    again = pp.search(gompertz, bounds=BOX, starts=first.table.head(2), **QUICK)
    begun = again.traces.filter(iteration=0).sort("start").select(*BOX)
    assert_frame_equal(begun, first.table.head(2).select(*BOX), check_exact=True)
    assert again.traces["iteration"].max() == 8


def needle():
    """A high peak at mu = 3 that long steps cannot find, beside a broad low one at -3."""

    def measure(x, mu, sd):
        return dict(y=dist.Normal(x + 3 + np.minimum(1e5 * abs(mu - 3), 3 + abs(mu + 3)), sd))

    return normal_sample(measure)


@pytest.mark.filterwarnings("ignore:.*do not agree")
@pytest.mark.parametrize("iterations", [None, 8])
def test_a_search_never_ends_below_its_best_start(iterations):
    model, starts = needle(), pl.DataFrame({"mu": [-4, 3, 3, 3]})
    options = dict(particles=50, iterations=iterations, reps=2, seed=1)
    fit = pp.search(model, bounds=dict(mu=(-5, 5)), starts=starts, **options)
    assert fit.loglik >= pp.loglik(model, particles=1, reps=1)["loglik"].item() - 1e-9
    # Once long steps have proved too long for most starts, only the short ones follow.
    first, second, *_ = (stage["rw_sd"]["mu"] for stage in fit.settings["stages"])
    assert second < first / 10
    assert len(fit.settings["stages"]) == (4 if iterations else 2)


def scripted(monkeypatch, move, particles=1):
    """Replace each walk by `move`, from the old mu and sd to the new mu."""

    def leg(surface, start, steps, cooling, swarm, iterations, averaged, seed, *, threads):
        end, position = start.copy(), surface.names.index("mu")
        end[position] = move(start[position], start[surface.names.index("sd")])
        score = legs.score(surface, end, particles, [seed + rep for rep in range(4)], threads=1)
        return Leg(end, score, np.tile(end[surface.positions], (iterations, 1)), np.zeros(iterations))

    monkeypatch.setattr(legs, "leg", leg)


def test_small_losses_do_not_add_up(monkeypatch):
    model = normal_sample()
    best = model.data["y"].mean()
    scripted(
        monkeypatch, lambda mu, sd: best + np.sqrt((mu - best) ** 2 + 0.4 / 2.5)
    )  # 0.4 log units a stage
    fit = pp.search(model, starts=pl.DataFrame({"mu": [best]}), particles=1, seed=1)
    assert fit.traces["mu"][-1] > best + 0.6
    assert fit.params["mu"] == best


def test_stages_go_on_while_the_leaders_rise_but_not_for_ever(monkeypatch):
    scripted(monkeypatch, lambda mu, sd: mu - 1)
    with pytest.warns(pp.PompWarning, match="still rising"):
        fit = pp.search(normal_sample(), bounds=dict(mu=(40, 41)), starts=4, particles=1, seed=1)
    assert [stage["starts"] for stage in fit.settings["stages"]] == 7 * [4] + 3 * [2]


def test_a_noisy_filter_earns_the_leaders_more_particles(monkeypatch):
    def noisy(surface, point, particles, seed, threads, heard=None):
        return np.random.default_rng(seed).normal(0, np.sqrt(variance / particles))

    monkeypatch.setattr(Surface, "loglik", noisy)
    monkeypatch.setattr(ascent, "_RISING", np.inf)
    scripted(monkeypatch, lambda mu, sd: mu, particles=2000)
    for variance, last in [(20, (4, 2000)), (50_000, (2, 6000))]:  # noqa: B007
        with warnings.catch_warnings(action="ignore", category=pp.PompWarning):
            fit = pp.search(normal_sample(), bounds=dict(mu=(0, 5), sd=(1, 2)), starts=4, seed=1)
        assert (fit.settings["stages"][-1]["starts"], fit.settings["particles"]) == last


def test_a_table_without_bounds_estimates_only_what_varies():
    model = normal_sample()
    first = pp.search(model, bounds=dict(mu=(0, 5)), starts=2, **QUICK)
    assert pp.search(model, starts=first.table, **QUICK).settings["est"] == ("mu",)


@pytest.mark.parametrize("trapped", [[4], [4, 8], [3, 4, 5], [11], [2, 10, 11]])
def test_dips_in_a_profile_are_searched_again(monkeypatch, trapped):
    model, values = normal_sample(params=dict(mu=0, sd=2)), np.linspace(0.6, 2.8, 12)
    y = model.data["y"].to_numpy()
    scripted(monkeypatch, lambda mu, sd: 0 if mu == 0 and sd in values[trapped] else y.mean())
    found = pp.profile(model, "sd", values[::-1], est=["mu"], particles=1, iterations=1, reps=2, seed=1)
    best = dist.Normal(y.mean(), values[:, None]).logpdf(y).sum(axis=1)
    np.testing.assert_allclose(found.table["loglik"], best[::-1])


def test_a_dip_that_is_real_is_kept():
    values = np.linspace(0.6, 2.8, 12)
    model = normal_sample(lambda x, mu, sd: dict(y=dist.Normal(x + mu, np.where(abs(sd - 2) < 0.01, 9, sd))))
    options = dict(QUICK, span=0.6, particles=20, iterations=3)
    with warnings.catch_warnings(action="ignore", category=pp.PompWarning):
        logliks = pp.profile(model, "sd", values, est=["mu"], **options).table["loglik"]
    assert logliks[7] < min(logliks[6], logliks[8]) - 10


def test_a_snippet_warns_once_from_any_kind_of_job():
    noisy = pp.csnippet('if (mu > 0) warn("mu is %g", mu); lik = dnorm(y, mu + x, sd, give_log);')
    model, values = normal_sample(None, dmeasure=noisy), np.linspace(1, 5, 12)
    few = dict(particles=5, reps=2, seed=1)
    for call in [
        lambda: pp.loglik(model, params=pl.DataFrame({"mu": values}), **few),
        lambda: pp.likelihood_slice(model, "mu", values, **few),
        lambda: pp.search(model, bounds=dict(mu=(1, 5)), starts=2, iterations=2, **few),
        lambda: pp.profile(model, "mu", values, est=[], **few),
        lambda: pp.mif2(model, rw_sd=["mu"], particles=5, iterations=4, seed=1),
    ]:
        with pytest.warns(pp.PompWarning) as caught:
            call()
        assert [str(warning.message).count("mu is") for warning in caught] == [2]  # and once in its line


def test_vectors_and_awkward_names():
    model = normal_sample(
        lambda x, start, reason: dict(y=dist.Normal(x + start[0], reason + 0 * start[1])),
        params=dict(start=[0.0, 0.0], reason=2, idle=1),
        partrans=None,
    )
    with pytest.warns(pp.PompWarning, match="does not depend on 'idle'"):
        fit = pp.search(model, bounds=dict(start=(0, 5), idle=(0, 1)), starts=2, **QUICK)
    assert fit.settings["est"] == ("start[0]", "start[1]", "idle")
    assert fit.table["reason"].to_list() == [2, 2]
    assert fit.table["reason_"].count() == 0


def test_profile_gives_the_exact_interval_of_a_skewed_profile():
    model = normal_sample()
    y = model.data["y"].to_numpy()

    def above_cutoff(sd):
        return (dist.Normal(y.mean(), sd).logpdf(y) - dist.Normal(y.mean(), y.std()).logpdf(y)).sum() + 1.9207

    found = pp.profile(model, "sd", np.linspace(0.6, 3, 25), est=["mu"], particles=300, seed=1)
    assert found.ci == pytest.approx(
        [brentq(above_cutoff, 0.1, y.std()), brentq(above_cutoff, y.std(), 9)], rel=0.02
    )
    assert found.settings["span"] < 0.75


def test_profile_reports_an_open_side_and_failed_values():
    with pytest.warns(pp.PompWarning, match=r"(?s)failed at 1 of 12.*upper side of the interval is open"):
        found = pp.profile(normal_sample(), "sd", [-1, *np.linspace(0.6, 1.3, 11)], est=["mu"], **QUICK)
    assert found.ci[1] == np.inf
    assert found.table["loglik"].null_count() == 1


def test_a_profile_that_the_curve_cannot_follow_says_so():
    with pytest.warns(pp.PompWarning, match="misses the points near the top"):
        pp.profile(normal_sample(), "sd", np.linspace(0.05, 6, 12), est=[], **QUICK)


def test_a_slice_is_a_profile_with_nothing_estimated():
    model, values = normal_sample(), np.linspace(1, 5, 12)
    expected = dist.Normal(values[:, None], 2).logpdf(model.data["y"].to_numpy()).sum(axis=1)
    for result in (
        pp.likelihood_slice(model, "mu", values, particles=1),
        pp.profile(model, "mu", values, est=[], **QUICK),
    ):
        np.testing.assert_allclose(result.table["loglik"], expected)


def test_plots_have_labelled_panels():
    import matplotlib.pyplot as plt

    model, values = normal_sample(), np.linspace(1, 5, 12)
    fit = pp.search(model, bounds=dict(mu=(0, 5), sd=(1, 3)), starts=3, **QUICK)
    figures = [
        (fit.plot(), "sd"),
        (fit.plot("pairs"), "log likelihood"),
        (pp.mif2(model, particles=20, iterations=3, rw_sd=["mu"], seed=1).plot(), "mu"),
        (pp.profile(model, "mu", values, est=[], **QUICK).plot(), "profile log likelihood"),
        (pp.likelihood_slice(model, "mu", values, particles=1, reps=1).plot(), "mu"),
    ]
    for figure, label in figures:
        assert label in [text for ax in figure.axes for text in (ax.get_xlabel(), ax.get_ylabel())]
        plt.close(figure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(bounds=dict(sigm=(0.1, 1))), "Did you mean 'sigma'"),
        (dict(bounds=dict(r=(1, 0.1))), "reversed"),
        (dict(bounds=dict(r=(-0.001, 1))), "'r'"),
        (dict(bounds=dict(r=(0, np.inf))), "finite"),
        (dict(bounds=dict(r=1)), "pair"),
        (dict(bounds={}), "nothing to estimate"),
        (dict(bounds=None), "needs bounds"),
        (dict(starts=0), "starts"),
        (dict(starts=10**12), "at most"),
        (dict(starts=pl.DataFrame({"r": [0.1, 0]})), "'r'"),
        (dict(starts=pl.DataFrame({"r": [0.1, None]})), "'r'"),
        (dict(starts=pl.DataFrame({"sigm": [0.1]})), "Did you mean 'sigma'"),
        (dict(starts=pl.DataFrame(schema={"r": float})), "no rows"),
        (dict(rw_sd={"K": 0.1}), "not estimated"),
        (dict(rw_sd={"r": pp.ivp(0.1)}), "use mif2"),
        (dict(params=dict(k=1)), "Did you mean 'K'"),
        (dict(nstarts=3), "Did you mean 'starts'"),
    ],
)
def test_bad_searches_are_refused(gompertz, options, message):
    with pytest.raises((pp.ModelError, pp.DataError, TypeError), match=message):
        pp.search(gompertz, **dict(bounds=BOX) | options)


@pytest.mark.parametrize(
    ("name", "values", "options", "message"),
    [
        ("sigm", [1, 2, 3, 4], dict(est=["r"]), "Did you mean 'sigma'"),
        ("r", [1, 2, 2, 3], dict(est=["K"]), "at least 4"),
        ("r", [1, 2, 3, 4], dict(est=["r", "K"]), "Leave it out"),
        ("r", [1, 2, 3, 4], dict(), "needs est"),
        ("r", [1, 2, 3, 4], dict(est=["K"], level=95), "below 1"),
        ("r", [1, 2, 3, 4], dict(est=["K"], bounds=BOX), "not in est"),
    ],
)
def test_bad_profiles_are_refused(gompertz, name, values, options, message):
    with pytest.raises(pp.ModelError, match=message):
        pp.profile(gompertz, name, values, **options)
