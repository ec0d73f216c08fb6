"""Calls from threads, workers and callbacks give what a plain call gives, and leak nothing."""

import functools
import gc
import multiprocessing
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pomprs as pp
from hostility import run_capped


def work(model, seed):
    options = dict(params=dict(beta=2 + seed / 10), seed=seed, threads=2)
    return pp.pfilter(model, particles=600, **options).loglik, pp.simulate(model, nsim=300, **options)[
        "B"
    ].sum()


def jitter(I, rng):
    return dict(I=I + rng.poisson(0.5))


def test_threads_share_a_model_that_has_never_run():
    def fresh():
        return pp.examples.flu().window(end=4).replace(pulses=pp.Pulse(pp.vectorized(jitter), [1.5]))

    def shared_and_own(model, seed):
        return work(model, seed), work(fresh(), seed)

    alone = [(found, found) for found in map(functools.partial(work, fresh()), range(6))]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(6) as pool:
            assert list(pool.map(functools.partial(shared_and_own, fresh()), range(6))) == alone
    finally:
        sys.setswitchinterval(interval)


# A worker imports what it runs by name, and cannot import this file, so it is sent the source.
IN_A_WORKER = """(
    pp.pfilter(model, particles=600, keep="filter_mean", seed=1, threads=2).filter_mean.rows(),
    pp.simulate(model.window(end=3).replace(times=[1, 2.5]), nsim=300, seed=1, threads=2).rows(),
    pp.pfilter(pp.examples.sir(times=[0.02, 0.04]), particles=50, seed=1).loglik,
)"""


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["spawn", "fork"])
def test_worker_processes_agree_with_a_parent_that_has_used_threads(method):
    if method == "fork" and sys.platform != "linux":
        pytest.skip("only Linux forks safely")
    model = pp.examples.flu()
    source = f"(lambda pp: {IN_A_WORKER})(__import__('pomprs'))"
    here = eval(source, dict(model=model))
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.apply_async(eval, (source, dict(model=model))).get(timeout=300) == here


def test_a_callback_may_build_and_run_models():
    def inner(start):
        model = pp.Pomp(times=[1], t0=0, params=dict(z_0=start), skeleton=pp.vectorfield(lambda z: dict(z=z)))
        pp.pfilter(pp.examples.flu().window(end=1), particles=600, seed=1, threads=2)
        return pp.trajectory(model)["z"][0]

    step = pp.vectorized(lambda x: dict(x=np.full(len(x), inner(x[0]))))
    model = pp.Pomp(times=[1, 2], t0=0, params=dict(x_0=1), rprocess=pp.discrete_time(step))
    assert pp.simulate(model, nsim=600, threads=2)["x"][:2].to_list() == pytest.approx(np.exp([1, 2]))


def test_a_model_with_callbacks_is_freed():
    def step(x):
        return dict(x=x)

    model = pp.Pomp(times=[1], t0=0, params=dict(x_0=1), rprocess=pp.discrete_time(pp.vectorized(step)))
    pp.simulate(model)
    references = [weakref.ref(thing) for thing in (model._engine, step)]
    del model, step
    gc.collect()
    assert [reference() for reference in references] == [None, None]


LEAKS = """
import contextlib, gc, resource

model = pp.examples.gompertz(times=[1, 2])
mixed = model.replace(dmeasure=pp.vectorized(lambda X, Y: -(X - Y) ** 2))

def resident():
    gc.collect()
    return int(open("/proc/self/statm").read().split()[1]) * resource.getpagesize()

def calls(count):
    for seed in range(count // 10):
        for _ in range(4):
            pp.pfilter(model, particles=9, params=dict(r=seed / count), seed=seed, threads=2)
            pp.simulate(model, params=dict(r=seed / count), seed=seed)
        pp.pfilter(mixed, particles=9, seed=seed)
        with contextlib.suppress(pp.NumericalError):
            pp.simulate(model, params=dict(sigma=-1))

def check():
    calls(500)
    before = resident()
    calls(10_000)
    assert resident() - before < 500_000, resident() - before
"""


def test_ten_thousand_calls_leak_nothing():
    assert run_capped(LEAKS, "check()", seconds=60) == [None]
