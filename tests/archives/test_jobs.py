import _thread
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import pomprs as pp
from pomprs.workflow import jobs
from pomprs.workflow.archive import container
from pomprs.workflow.checkpoint import Checkpoint
from pomprs.workflow.jobs import JobRunner

JOBS = {f"job {n}": (n,) for n in range(5)}


def run(job, shared=None, **options):
    with JobRunner("test", shared=shared, total=len(JOBS), **options) as runner:
        return runner.run(job, JOBS)


def test_jobs_run_side_by_side_and_return_in_order():
    def job(barrier, n, threads):
        barrier.wait(timeout=60)
        return n * n, threads

    assert run(job, threading.Barrier(5), threads=10) == [(n * n, 2) for n in range(5)]


def test_the_last_jobs_share_the_threads_that_would_be_idle():
    assert run(lambda shared, n, threads: threads, threads=2) == [1, 1, 1, 1, 2]


def test_ctrl_c_keeps_finished_jobs_and_a_checkpoint_skips_them(tmp_path):
    release, ran = threading.Event(), []

    def job(interrupt_at, n, threads):
        ran.append(n)
        if n == interrupt_at:
            _thread.interrupt_main()
            release.wait(timeout=60)
        return n + 0.5

    def checkpoint():
        return Checkpoint(tmp_path / "c.pomp", "test", inputs=dict(size=5), seed=None)

    first = checkpoint()
    with pytest.raises(KeyboardInterrupt) as caught:
        run(job, 3, threads=1, checkpoint=first)
    release.set()
    assert caught.value.finished == pp.load(tmp_path / "c.pomp") == {"job 0": 0.5, "job 1": 1.5, "job 2": 2.5}
    assert checkpoint().seed == first.seed
    assert run(job, None, threads=1, checkpoint=checkpoint()) == [0.5, 1.5, 2.5, 3.5, 4.5]
    assert ran == [0, 1, 2, 3, 3, 4]


def test_a_checkpoint_of_other_inputs_is_refused_and_kept(tmp_path):
    path = tmp_path / "c.pomp"
    run(lambda shared, n, threads: n, checkpoint=Checkpoint(path, "test", inputs=dict(a=1, b=2), seed=1))
    before = path.read_bytes()
    for method, b, seed, message in [
        ("test", 3, 1, "in 'b'"),
        ("test", 2, 2, "in 'seed'"),
        ("abc", 2, 1, "of abc"),
    ]:
        with pytest.raises(pp.DataError, match=message):
            Checkpoint(path, method, inputs=dict(a=1, b=b), seed=seed)
    with pytest.raises(pp.DataError, match="Cannot write"):
        Checkpoint(path / "inside a file", "test", inputs={}, seed=1)
    assert path.read_bytes() == before


def test_a_checkpoint_of_another_version_serves_only_the_same_jobs(tmp_path, monkeypatch):
    def checkpoint():
        return Checkpoint(tmp_path / "c.pomp", "test", inputs={}, seed=1)

    run(lambda shared, n, threads: f"old {n}", checkpoint=checkpoint())
    monkeypatch.setattr(container, "library_version", lambda: "99.0")
    monkeypatch.setitem(JOBS, "job 1", (7,))
    with pytest.warns(pp.PompWarning, match="this is 99.0"):
        taken_up = checkpoint()
    found = run(lambda shared, n, threads: f"new {n}", checkpoint=taken_up)
    assert found == ["old 0", "new 7", "old 2", "old 3", "old 4"]


def test_a_worker_with_another_version_is_refused(monkeypatch):
    here = threading.current_thread()
    monkeypatch.setattr(jobs, "library_version", lambda: "1" if threading.current_thread() is here else "2")
    with ThreadPoolExecutor(1) as pool, pytest.raises(pp.PompError, match="a worker has pomprs 2"):
        run(lambda shared, n, threads: n, executor=pool)


def test_faults_of_jobs_and_of_executors_are_told_apart():
    def job(shared, n, threads):
        return 1 / (n - 2)

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(ZeroDivisionError) as caught:
            run(job, executor=pool)
        assert caught.value.finished["job 1"] == -1
        with pytest.raises(pp.ModelError, match="cannot be sent"):
            run(job, threading.Lock(), executor=pool)
    with pytest.raises(pp.PompError, match="still open"):
        run(job, executor=pool)
    with pytest.raises(TypeError, match="Dask Client"):
        run(job, executor=4)
