"""A run is the same however it is cut up, shared out, stopped or stored."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import polars as pl
import pytest

import pomprs as pp
from pomprs.workflow.chains import driver
from pomprs.workflow.chains.plan import advance

pytestmark = pytest.mark.filterwarnings("ignore:The chains mixed poorly")

ADAPTIVE = pp.mvn_rw_adaptive(dict(a=0.1), scale_start=10, shape_start=30)
RUNS = {
    "tuned": lambda model, **options: pp.pmcmc(model, particles=30, keep="filter_traj", warmup=60, **options),
    "adaptive": lambda model, **options: pp.pmcmc(model, particles=30, proposal=ADAPTIVE, **options),
    "abc": lambda model, **options: pp.abc(
        model, probes=pp.probes.sd("y1", transform=np.abs), warmup=60, **options
    ),
}


def assert_same(fit, other):
    assert fit.traces.equals(other.traces)
    assert fit.summary().equals(other.summary())
    np.testing.assert_array_equal(fit._paths, other._paths)


@pytest.mark.parametrize("kind", RUNS)
def test_resuming_equals_one_longer_run(linear, kind, tmp_path):
    whole = RUNS[kind](linear, iterations=120, seed=1, threads=1)
    pp.save(RUNS[kind](linear, iterations=33, seed=1, threads=3), tmp_path / "fit.pomp")
    part = pickle.loads(pickle.dumps(pp.load(tmp_path / "fit.pomp").resume(iterations=1)))
    assert_same(part.resume(86), whole)
    assert whole.traces.filter(iteration=100)["a"].n_unique() == 4


@pytest.mark.parametrize("seconds", [0, 1e6])
def test_quick_chains_do_not_keep_waiting_for_one_another(linear, monkeypatch, seconds):
    whole, stops = RUNS["tuned"](linear, iterations=60, seed=1), set()

    def watched(plan, chain, state, stop, threads):
        stops.add(stop)
        return advance(plan, chain, state, stop, threads=threads)

    monkeypatch.setattr(driver, "advance", watched)
    monkeypatch.setattr(driver, "_STRETCH_SECONDS", seconds)
    assert_same(RUNS["tuned"](linear, iterations=60, seed=1), whole)
    assert stops == ({25, 120} if seconds else {25, 50, 75, 100, 120})


def test_worker_processes_give_the_same_chains(linear):
    def own(model, **options):
        return pp.pmcmc(model, particles=30, proposal=lambda a, rng: dict(a=rng.normal(a, 0.2)), **options)

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for run in (*RUNS.values(), own):
            assert_same(run(linear, iterations=30, seed=1, executor=pool), run(linear, iterations=30, seed=1))


def test_an_interrupted_run_goes_on_from_its_checkpoint_or_its_partial_result(linear, tmp_path):
    stop_at, proposed = [70], []

    def proposal(a, iteration, rng):
        proposed.append(iteration)
        if iteration in stop_at:
            raise KeyboardInterrupt
        return dict(a=rng.normal(a, 0.2))

    options = dict(particles=30, iterations=40, warmup=60, chains=2, proposal=proposal, keep="filter_traj")
    with pytest.raises(KeyboardInterrupt) as stopped:
        pp.pmcmc(linear, checkpoint=tmp_path / "run.pomp", **options)
    stop_at.clear()
    proposed.clear()
    fit = pp.pmcmc(linear, checkpoint=tmp_path / "run.pomp", **options)
    assert min(proposed) == 51
    assert_same(fit, pp.pmcmc(linear, seed=fit.seed, **options))
    assert "iterations=0" in repr(stopped.value.partial)
    assert_same(fit, stopped.value.partial.resume(40))
    assert_same(fit.resume(30, checkpoint=tmp_path / "run.pomp"), fit.resume(30))
    with pytest.raises(pp.DataError, match="differs in 'particles'"):
        pp.pmcmc(linear, checkpoint=tmp_path / "run.pomp", **options | dict(particles=31))


def test_a_checkpoint_of_abc_knows_its_expressions(linear, tmp_path):
    options = dict(iterations=10, warmup=10, chains=1, checkpoint=tmp_path / "run.pomp")
    first, again = (pp.abc(linear, probes=pl.col("y1").mean(), **options) for _ in range(2))
    assert_same(first, again)
    with pytest.raises(pp.DataError, match="differs in 'probes'"):
        pp.abc(linear, probes=pl.col("y1").max(), **options)


def test_new_parameters_are_scored_afresh_and_not_pooled_with_the_old(linear):
    fit = RUNS["tuned"](linear, iterations=40, seed=1)
    moved = fit.resume(50, params=dict(x1_0=12))
    assert moved.draws["x1_0"].to_list() == moved.filter_traj.filter(time=0)["x1"].to_list() == [12] * 200
    assert not np.isin(moved.draws["loglik"], fit.draws["loglik"]).any()
    with pytest.raises(pp.ModelError, match="outside the prior"):
        fit.resume(5, params=dict(a=2))


def test_a_new_proposal_and_particle_count_carry_on_from_the_last_point(linear):
    fit = RUNS["tuned"](linear.replace(partrans=pp.parameter_trans(logit="a")), iterations=40, seed=1)
    more = fit.resume(10, particles=200, proposal=pp.mvn_diag_rw(dict(a=1e-9)))
    assert (more.settings["particles"], more.draws.height) == (200, 200)
    np.testing.assert_allclose(
        more.traces.filter(iteration=110)["a"], fit.traces.filter(iteration=100)["a"], atol=1e-7
    )
