"""`gpusim check --benchmark`, with runs cut short."""

import contextlib
import io
import re
from itertools import islice
from unittest.mock import patch

import pytest

from gpusim.cli.inspection import check
from gpusim.estimators import selftiming
from tests.conftest import has_real_gpu


def benchmark(count):
    workloads = list(islice(selftiming.workloads(), count))
    with (
        patch.multiple(selftiming, _SECONDS=0, workloads=lambda: workloads),
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        check(benchmark=True)
    return printed.getvalue()


@pytest.mark.skipif(has_real_gpu(), reason="this machine has a GPU")
def test_with_no_gpu_it_times_the_cpu_and_says_so():
    printed = benchmark(4)
    assert "No GPU can be used" in printed
    assert "Only the CPU is timed." in printed
    assert len(re.findall(r"^\| .+ \| (?:draws|customers) \| [1-9][\d,]* \|$", printed, re.M)) == 4


@pytest.mark.builds
def test_with_a_gpu_it_prints_both_speeds(gpu):
    printed = gpu(benchmark, 1)
    assert re.search(r"^GPU: .+ SMs, driver for CUDA \d+\.\d, NVRTC", printed, re.M)
    assert re.search(r"exact draws \| draws \| [\d,]+ \| [\d,]+ \| \S+ \| yes \|$", printed, re.M)
