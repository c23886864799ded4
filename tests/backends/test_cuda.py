"""The CuPy launch path as a user meets it: on a real device if there is one, or else emulated."""

import gc
import math
from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

import pytest

import gpusim as gs
from gpusim import backends
from gpusim.backends import cuda
from gpusim.backends.base import StopFlag, Stopped
from gpusim.backends.standby import Standby
from gpusim.estimators import selfcheck
from gpusim.farm import shares, tasks
from gpusim.models.queue import stretch
from tests import conftest
from tests.conftest import ROOT, has_real_gpu
from tests.registry import bits

QUEUE = gs.Queue(arrivals=gs.Exponential(rate=3), service=gs.LogNormal(mean=0.5, sd=0.5), servers=2)
RESIDENT = 512  # Of the emulated device.

emulated = pytest.mark.skipif(has_real_gpu(), reason="it looks inside the emulated device")


@contextmanager
def launches():
    """Those that the emulated device gets meanwhile."""
    seen, before = [], len(conftest.device.launches)
    try:
        yield seen
    finally:
        seen += conftest.device.launches[before:]


def estimate(**settings):
    quantities = ["wait", "wait_p90", "in_system_distribution"]
    return gs.estimate(QUEUE, quantities, rtol=0.2, seed=1, **settings).to_dict()


def estimate_on_gpu():
    return estimate(backend="cuda")


def test_a_gpu_that_is_asked_for_gives_the_answer_of_the_cpu(gpu):
    assert gpu(estimate_on_gpu) == estimate(backend="cpu") | {"backend": "cuda"}


def known_bits():
    return next(selfcheck.check(backends.select("cuda")))


def test_the_gpu_draws_the_known_variates(gpu):
    assert gpu(known_bits).passed


def run_the_first_example():
    from gpusim.cli import main

    command = ["gpusim", "run", str(ROOT / "examples" / "call_centre.toml")]
    with (
        launches() as seen,
        patch.object(tasks, "GPU", Standby()),
        patch.multiple(shares, _LONG_SECONDS=60),  # This machine may be very busy.
        patch("sys.argv", command),
        pytest.raises(SystemExit) as ending,
    ):
        main()
    return ending.value.code, seen


@emulated
def test_a_small_job_makes_no_launch(gpu):
    assert gpu(run_the_first_example) == (0, [])


@contextmanager
def every_job_long():
    """The CPU's second batch waits for the GPU, so that nothing depends on their speeds."""
    standby = Standby()
    with (
        patch.object(tasks, "GPU", standby),
        patch.object(standby, "wake", lambda kernel, _: standby._try_compiling(kernel, False)),
        patch.multiple(shares, _LONG_SECONDS=0, _SLOWEST_THREAD=0),
    ):
        yield


def waits(**settings):
    draws = gs.sample(QUEUE, 6000, seed=1, batch_size=500, workers=1, **settings)
    return draws.backend, draws["wait"].tobytes()


def long_job(fault=None):
    """With what it said."""
    with every_job_long(), patch("gpusim.farm.runner._say_once") as say:
        if fault:
            conftest.device.fail_launch(1)
        try:
            return waits(), {call.args[0] for call in say.call_args_list}
        finally:
            if fault:
                conftest.device.recover()


def test_a_long_job_starts_on_the_cpu_and_then_uses_both(gpu):
    assert gpu(long_job) == (("cpu+cuda", waits()[1]), set())


@emulated
def test_after_a_fault_it_says_so_and_goes_on_with_the_cpu(gpu):
    outcome, (notice,) = gpu(long_job, True)
    assert outcome == waits()
    assert notice.startswith("The CPU is used, since the GPU (emulated device) failed (")


def long_job_on_a_gpu_that_errs():
    run = cuda.CudaBackend.run

    def erring(*arguments):
        batch = run(*arguments)
        return replace(batch, values=batch.values * (1 + 2**-52))

    with patch.object(cuda.CudaBackend, "run", erring):
        return long_job()


def test_a_gpu_with_other_bits_is_not_used(gpu):
    outcome, (notice,) = gpu(long_job_on_a_gpu_that_errs)
    assert outcome == waits()
    assert "does not give the CPU's bits" in notice


def fanned(length):
    return replace(stretch.stationary_run(QUEUE._station, []).kernel(length), branches=4)


def run_briefly(kernel, count, soft, hard, free=2**30):
    import cupy

    gc.collect()  # The traceback of an earlier fault may still hold arrays.
    pool, memory = cupy.get_default_memory_pool(), conftest.device.memory
    pool.free_all_blocks()
    with (
        launches() as seen,
        patch.multiple(cuda, SOFT_CYCLES=soft, HARD_CYCLES=hard),
        patch.object(memory, "capacity", memory.used + free),
    ):
        batch = backends.select("cuda").run(kernel, 1, range(count))
    return bits(batch), [each for each in seen if each.kernel == f"gpusim_{kernel.name}"]


def on_cpu(kernel, count):
    return bits(backends.select("cpu").run(kernel, 1, range(count)))


@emulated
def test_a_long_stretch_spans_launches_that_keep_to_their_budget(gpu):
    found, seen = gpu(run_briefly, fanned(2000), 200, soft := 10**6, 10**9)
    assert found == on_cpu(fanned(2000), 200)
    assert len(seen) > 10
    assert {math.prod(each.grid + each.block) for each in seen} == {RESIDENT}
    assert max(each.cycles for each in seen) < 1.05 * soft


@emulated
def test_draws_that_outlast_a_launch_finish_on_the_cpu(gpu):
    kernel = QUEUE._sampler()
    _, unbounded = gpu(run_briefly, kernel, 500, 10**9, 10**10)
    found, seen = gpu(run_briefly, kernel, 500, 10**5, hard := 10**6)
    assert found == on_cpu(kernel, 500)
    # A thread looks at the clock only now and then, which matters at so small a budget.
    assert max(each.cycles for each in seen) < 2.5 * hard < max(each.cycles for each in unbounded)


@emulated
def test_launches_fit_free_memory(gpu):
    kernel = QUEUE._sampler()
    found, seen = gpu(run_briefly, kernel, 600, 10**9, 10**10, 400 * kernel.scratch)
    assert found == on_cpu(kernel, 600)
    assert 0 < math.prod(seen[0].grid + seen[0].block) <= RESIDENT / 2


def memory_asked_for_again():
    device, run = conftest.device, backends.select("cuda").run
    run(fanned(10), 1, range(300))
    with patch.object(device.memory, "allocate", wraps=device.memory.allocate) as allocate:
        run(fanned(10), 1, range(300))
    return allocate.call_count


@emulated
def test_memory_is_kept_between_launches(gpu):
    assert gpu(memory_asked_for_again) == 0


def launches_until_stopped():
    """It is told to stop during its third launch of a stretch that would never end."""

    def stretches():
        recent = conftest.device.launches[before:]
        return sum(each.kernel == "gpusim_queue_stretch" for each in recent)

    before, stop = len(conftest.device.launches), StopFlag(is_abandoned=lambda: stretches() >= 3)
    with patch.object(cuda, "SOFT_CYCLES", 10**6), pytest.raises(Stopped):
        backends.select("cuda").run(fanned(10**12), 1, range(4), stop=stop)
    return stretches()


@emulated
def test_cancelling_takes_one_launch(gpu):
    assert gpu(launches_until_stopped) == 3


@pytest.mark.skipif(has_real_gpu(), reason="this machine has a GPU")
def test_an_absent_gpu_is_one_clear_line_or_none(caplog):
    with pytest.raises(gs.GpusimError, match=r'^No GPU can be used: [^\n]*"cpu" or "auto"\.$'):
        gs.sample(QUEUE, 1, backend="cuda")
    with every_job_long():
        assert waits()[0] == "cpu"
    assert not caplog.text
