"""The CuPy launch path as a user meets it: on a real device if there is one, or else emulated."""

import pytest

import gpusim as gs
from gpusim import backends
from gpusim.estimators import selfcheck
from tests.conftest import has_real_gpu

QUEUE = gs.Queue(arrivals=gs.Exponential(rate=3), service=gs.LogNormal(mean=0.5, sd=0.5), servers=2)


def estimate(**settings):
    quantities = ["wait", "wait_p90", "in_system_distribution"]
    return gs.estimate(QUEUE, quantities, rtol=0.2, seed=1, **settings).to_dict()


def test_auto_takes_the_gpu_and_says_so(gpu):
    assert gpu(estimate) == estimate(backend="cpu") | {"backend": "cuda"}


def known_bits():
    return next(selfcheck.check(backends.select("cuda")))


def test_the_gpu_draws_the_known_variates(gpu):
    assert gpu(known_bits).passed


def launches_with_little_memory():
    """The waits, and the size of each launch, when the device reports 2 MB free."""
    from unittest.mock import patch

    import cupy

    backend = backends.select("cuda")
    with (
        patch.object(cupy.cuda.runtime, "memGetInfo", return_value=(2**21, 2**21)),
        patch.object(backend, "_launch_once", wraps=backend._launch_once) as launch,
    ):
        waits = gs.sample(QUEUE, 300, seed=1)["wait"]
    launches = [call.args[0] for call in launch.call_args_list]
    return waits, [(len(each.indices) * each.scratch_size, each.work_limit) for each in launches]


def test_launches_fit_free_memory_and_have_bounded_work(gpu):
    waits, launches = gpu(launches_with_little_memory)
    assert (waits == gs.sample(QUEUE, 300, seed=1, backend="cpu")["wait"]).all()
    assert len(launches) > 5
    assert all(scratch < 2**21 and work < 10**6 for scratch, work in launches)


@pytest.mark.skipif(has_real_gpu(), reason="this machine has a GPU")
def test_an_absent_gpu_is_one_clear_line():
    with pytest.raises(gs.GpusimError, match=r'^No GPU can be used: [^\n]*"cpu" or "auto"\.$'):
        gs.sample(QUEUE, 1, backend="cuda")
    assert gs.sample(QUEUE, 1).backend == "cpu"
