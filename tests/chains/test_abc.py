import numpy as np
import polars as pl
import pytest
from scipy import stats

import pomprs as pp
from pomprs import dist, probes
from support import assert_mean, reference

CASES = reference("chains")["cases"]
short_chains = pytest.mark.filterwarnings("ignore:The chains mixed poorly")


@pytest.fixture(scope="module")
def normal(still):
    y = CASES["abc_normal"]["inputs"]["y"]
    return still(
        y, params=dict(a=1), measure=lambda a: dict(y=dist.Normal(a, 1)), prior=dict(a=dist.Normal(0, 1))
    )


@short_chains
def test_a_scripted_chain_is_pomps(still):
    inputs, expected = CASES["abc_scripted"]["inputs"], CASES["abc_scripted"]["outputs"]
    fit = pp.abc(
        still([3, 5, 7], params=dict(a=1, b=2), rmeasure=lambda a, b, t: dict(y=a + b * t)),
        probes=[probes.mean("y"), lambda frame: frame["y"][2] - frame["y"][0]],
        scale=inputs["scale"],
        epsilon=inputs["epsilon"],
        proposal=lambda iteration: dict(zip("ab", inputs["proposals_a_b"][iteration - 1], strict=True)),
        iterations=4,
        chains=1,
    ).resume(3)
    assert fit.traces.drop("chain", "iteration").to_dict(as_series=False) == expected["traces"]
    assert fit.accepts == expected["accepts"]


def test_a_fixed_proposal_behaves_as_pomps(normal):
    walk, expected = pp.mvn_diag_rw(dict(a=0.7)), CASES["abc_normal"]["outputs"]
    fit = pp.abc(
        normal,
        probes=probes.mean("y"),
        scale=0.5,
        epsilon=0.8,
        proposal=walk,
        iterations=2000,
        chains=12,
        seed=1,
    )
    draws = fit.draws["a"].to_numpy().reshape(12, -1)
    assert_mean(draws.mean(1), **expected["chain_mean"])
    assert_mean(draws.std(1, ddof=1), **expected["chain_sd"])
    assert_mean(fit.accepted[:, 1:].mean(1), **expected["acceptance_rate"])


def test_a_sufficient_statistic_gives_the_exact_posterior_from_a_far_start(normal, assert_moments):
    fit = pp.abc(
        normal, probes=probes.mean("y"), scale=1, epsilon=0.05, params=dict(a=-6), iterations=25_000, seed=1
    )
    assert_moments(fit, "a", 4.4 / 5, np.sqrt(1 / 5))


@short_chains
def test_warmup_leads_every_chain_to_the_data(normal):
    fit = pp.abc(
        normal,
        probes=probes.mean("y"),
        scale=1,
        epsilon=0.05,
        params=dict(a=-6),
        iterations=1,
        chains=12,
        seed=1,
    )
    assert (fit.scores[:, -1] < 0.05**2).all()


def test_counts_with_a_gap_give_the_exact_posterior_on_the_log_scale(still, assert_moments):
    model = still(
        [1, np.nan, 3],
        params=dict(rate=1),
        measure=lambda rate: dict(y=dist.Poisson(rate)),
        prior=dict(rate=dist.Gamma(2, 1)),
        partrans=pp.parameter_trans(log="rate"),
    )
    fit = pp.abc(model, probes=probes.mean("y"), scale=1, epsilon=0.1, iterations=10_000, seed=1)
    assert_moments(fit, "rate", 6 / 3, np.sqrt(6) / 3)


def test_the_pilot_sees_past_a_vague_prior_and_records_its_choices(normal, assert_moments):
    model = normal.replace(prior=dict(a=dist.Uniform(-500, 500)))
    fit = pp.abc(model, probes={"m": probes.mean("y")}, iterations=10_000, seed=1)
    assert (fit.settings["scale"], fit.settings["epsilon"]) == (fit.scale, fit.epsilon)
    window = fit.scale["m"] * fit.epsilon
    assert window < 0.5
    assert_moments(fit, "a", 1.1, np.hypot(0.5, stats.uniform(0, 2 * window).std()))


@short_chains
def test_every_form_of_probe_gives_the_same_chain(normal):
    forms = [
        probes.mean("y"),
        probes.mean("y", transform=lambda y: y),
        pl.col("y").mean(),
        lambda d: d["y"].mean(),
    ]
    options = dict(scale=1, epsilon=0.5, iterations=60, warmup=20, chains=1, seed=1)
    first, *others = (pp.abc(normal, probes=[form], **options) for form in forms)
    assert first.accepts > 5
    assert all(fit.traces.equals(first.traces) for fit in others)


def test_a_chain_that_never_nears_the_data_says_so(normal):
    walk = pp.mvn_diag_rw(dict(a=0.01))
    with pytest.warns(pp.PompWarning, match="100% of the draws came before .* epsilon above 0.1"):
        pp.abc(
            normal,
            probes=probes.mean("y"),
            scale=1,
            epsilon=0.1,
            proposal=walk,
            params=dict(a=9),
            iterations=50,
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(scale=[1, 2]), "one for each of 'mean'"),
        (dict(scale=0), "scale of 'mean' must be above 0"),
        (dict(scale=dict(m=1)), "the probes' values are 'mean'"),
        (dict(epsilon=-1), "epsilon must be above 0"),
        (dict(probes={"n": pl.len()}), "'n' is constant in the pilot"),
        (dict(params=dict(a=np.inf)), "no finite start"),
    ],
)
def test_what_cannot_work_is_refused(normal, options, message):
    with pytest.raises(pp.PompError, match=message):
        pp.abc(normal, **dict(probes=probes.mean("y"), iterations=10) | options)
