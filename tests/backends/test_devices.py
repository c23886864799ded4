"""A GPU that is present but unusable is named once, and the CPU does the work."""

import logging
import os
from contextlib import ExitStack
from unittest.mock import patch

import pytest

from gpusim import backends
from gpusim.backends.devices import usable_devices
from gpusim.farm import runner
from tests import conftest
from tests.backends.test_cuda import emulated, every_job_long, waits


def spoiled(cause):
    import cupy

    return {
        "cache": lambda: patch.dict(os.environ, CUPY_CACHE_DIR=f"{os.devnull}/cache"),
        "V100": lambda: patch.dict(conftest.device.properties, major=7),
        "NVRTC": lambda: patch.object(cupy.cuda.nvrtc, "getVersion", lambda: (12, 1)),
    }[cause]()


def two_long_jobs(cause):
    select = backends.select
    with ExitStack() as stack:
        stack.enter_context(spoiled(cause))
        stack.enter_context(patch.object(backends, "select", select.__wrapped__))
        stack.enter_context(every_job_long())
        warning = stack.enter_context(patch.object(logging.getLogger("gpusim"), "warning"))
        runner._say_once.cache_clear()
        outcomes = {waits(), waits()}
        return outcomes, [call.args[0] for call in warning.call_args_list], usable_devices()


@emulated
@pytest.mark.parametrize(
    ("cause", "advice"),
    [("cache", "set CUPY_CACHE_DIR"), ("V100", "the extra cuda12"), ("NVRTC", "12.1 is too old")],
)
def test_it_says_why_once_and_a_cluster_leaves_it_out(cause, advice, gpu):
    outcomes, (notice,), (usable, (reason,)) = gpu(two_long_jobs, cause)
    assert outcomes == {waits()}
    assert advice in reason
    assert notice == f"The CPU is used, since {reason}."
    assert usable == []


@emulated
def test_a_sound_one_is_counted(gpu):
    assert gpu(usable_devices) == (["0"], [])
