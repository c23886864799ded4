"""`gpusim check --benchmark`, with runs cut short."""

import contextlib
import io
import re
from itertools import islice
from types import SimpleNamespace
from unittest.mock import patch

import pytest

from gpusim import backends
from gpusim.backends.cuda import Unsuited
from gpusim.cli.inspection import check
from gpusim.estimators import selftiming
from gpusim.farm import tasks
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


@contextlib.contextmanager
def mock_gpu(lanes, run):
    cpu = backends.select("cpu")
    device = SimpleNamespace(name="cuda", device="mock", description="mock")
    gpu = SimpleNamespace(
        compile=lambda *_, **__: None, lanes=lambda _: lanes(), excuse=lambda _: None, run=run
    )
    with (
        patch.object(backends, "select", lambda name: cpu if name == "cpu" else device),
        patch.object(selftiming, "GPU", gpu),
        patch.object(tasks, "GPU", gpu),
    ):
        yield


def test_a_gpu_is_timed_only_when_full():
    sizes, on_cpu = [], backends.select("cpu").run

    def run(kernel, seed, indices, *others):
        sizes.append(len(indices))
        return on_cpu(kernel, seed, indices, *others)

    with mock_gpu(lambda: 5000, run):
        assert benchmark(1).endswith("| yes |\n")
    assert sizes == [1, 5000]


def test_the_cpus_speed_is_never_printed_as_the_gpus():
    refusals = []

    def run(*_):
        refusals.append(Unsuited("this model does not suit the mock"))
        raise refusals[0]

    with mock_gpu(lambda: 0 if refusals else 64, run):
        assert benchmark(1).endswith("| not used |  |  |\n")
