"""Executors, checkpoints and Ctrl-C, with real processes."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import pomprs as pp
from pomprs import dist

SEARCH = dict(
    bounds=dict(r=(0.01, 1), tau=(0.02, 0.5)), starts=6, particles=100, iterations=16, reps=2, seed=1
)


@pytest.fixture(scope="module")
def model():
    return pp.examples.gompertz()


@pytest.fixture(scope="module")
def local(model):
    return pp.search(model, **SEARCH)


def assert_same(found, expected):
    assert_frame_equal(found.table, expected.table, check_exact=True)
    assert_frame_equal(found.traces, expected.traces, check_exact=True)
    assert (found.loglik, found.params, found.settings) == (
        expected.loglik,
        expected.params,
        expected.settings,
    )


def with_callback(model, on_call=lambda: None):
    hooks = [on_call]

    def dmeasure(Y, X, tau):
        hooks[0]()
        return dist.LogNormal(np.log(X), tau).logpdf(Y)

    return model.window(0, 5).replace(measure=None, dmeasure=pp.vectorized(dmeasure))


def test_a_process_pool_gives_the_local_result(model, local):
    slow = with_callback(model)
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_same(pp.search(model, **SEARCH, executor=pool), local)
        assert_frame_equal(pp.loglik(slow, seed=1, executor=pool), pp.loglik(slow, seed=1), check_exact=True)


def test_a_dask_cluster_gives_the_local_result_even_if_a_worker_is_killed(model, local):
    distributed = pytest.importorskip("distributed")
    loopback = dict(
        host="127.0.0.1", dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}
    )

    class Killing(distributed.Client):
        """Kills a worker once the first stage's jobs are under way."""

        victim, submitted = None, 0

        def submit(self, *args, **options):
            future = super().submit(*args, **options)
            self.submitted += 1
            if self.victim and self.submitted == 2 * SEARCH["starts"]:
                os.kill(self.victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            return future

    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Killing(cluster) as client,
    ):
        client.victim = min(client.run(os.getpid).values())
        assert_same(pp.search(model, **SEARCH, executor=client), local)
        # A cluster that is closed while it replaces the worker can time out.
        client.wait_for_workers(2, timeout=120)
        assert client.victim not in client.run(os.getpid, on_error="ignore").values()


def test_a_killed_search_carries_on_from_its_checkpoint(model, local, tmp_path):
    path, saved = tmp_path / "search.pomp", tmp_path / "model.pomp"
    pp.save(model, saved)
    options = SEARCH | dict(checkpoint=str(path), threads=1)
    script = f"import pomprs as pp; pp.search(pp.load({str(saved)!r}), **{options!r})"
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        while not path.exists() and process.poll() is None:
            time.sleep(0.002)
        process.kill()
    at_death = len(pp.load(path))
    assert_same(pp.search(model, **SEARCH, checkpoint=path), local)
    assert 0 < at_death < len(pp.load(path))
    with pytest.raises(pp.DataError, match="differs in 'model'"):
        pp.search(model.with_params(K=2), **SEARCH, checkpoint=path)


def interrupting(calls):
    def count():
        calls[0] -= 1
        if calls[0] == 0:
            raise KeyboardInterrupt

    return count


def test_an_interrupted_search_keeps_its_finished_starts(model, tmp_path):
    calls = [-1]
    slow, options = with_callback(model, interrupting(calls)), SEARCH | dict(iterations=4, threads=1)
    calls[0] = 200
    with pytest.raises(KeyboardInterrupt) as caught:
        pp.search(slow, **options, checkpoint=tmp_path / "c.pomp")
    legs = [key for key in caught.value.finished if key.startswith("stage")]
    assert (caught.value.partial["iterations"] > 0).sum() == len(legs) in range(1, 6)
    assert_same(pp.search(slow, **options, checkpoint=tmp_path / "c.pomp"), pp.search(slow, **options))


def test_an_interrupted_mif2_carries_on(model, tmp_path):
    calls = [-1]
    slow, options = with_callback(model, interrupting(calls)), dict(particles=50, rw_sd=["r"], seed=1)
    whole = pp.mif2(slow, iterations=30, **options)
    calls[0] = 100
    with pytest.raises(KeyboardInterrupt) as caught:
        pp.mif2(slow, iterations=30, checkpoint=tmp_path / "c.pomp", **options)
    part, calls[0] = caught.value.partial, 0
    again = pp.mif2(slow, iterations=30, checkpoint=tmp_path / "c.pomp", **options)
    assert -calls[0] < 30 * 5
    for finished in again, part.resume(iterations=30 - part.settings["iterations"]):
        assert_frame_equal(finished.traces, whole.traces, check_exact=True)
