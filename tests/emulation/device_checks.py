"""Tests of CuPy on the emulated device. `test_device.py` runs them in a process of their own."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from . import Fault, Launch, OutOfBoundsError, UnsupportedPtxError, install

CAPACITY = 2**20
HEADER = "struct Job { int count; double scale; const double* in; double* out; };"
JOB = np.dtype([("count", "i4"), ("scale", "f8"), ("in", "u8"), ("out", "u8")], align=True)
SOURCE = """
#include "job.hpp"
extern "C" __global__ __launch_bounds__(64) void scale(Job job) {
  int i = (blockIdx.y * gridDim.x + blockIdx.x) * blockDim.x + threadIdx.x;
  if (i < job.count) job.out[i] = job.scale * job.in[i];
}
extern "C" __global__ void poke(char* base, long offset) { *(int*)(base + offset) = 1; }
extern "C" __global__ void give_up() { __trap(); }
"""


@pytest.fixture(scope="module")
def installed():
    return install(free_memory=CAPACITY)


@pytest.fixture
def device(installed):
    yield installed
    installed.recover()


@pytest.fixture
def cupy(device):
    import cupy

    cupy.get_default_memory_pool().free_all_blocks()
    return cupy


@pytest.fixture(scope="module")
def kernel(installed, tmp_path_factory):
    import cupy

    headers = tmp_path_factory.mktemp("headers")
    (headers / "job.hpp").write_text(HEADER)
    options = ("-std=c++17", "--fmad=false", f"-I{headers}")
    return cupy.RawModule(code=SOURCE, options=options).get_function


@pytest.mark.parametrize("wrap", [lambda job: job, lambda job: job[0]], ids=["array", "void"])
def test_struct_argument_reaches_every_thread(cupy, device, kernel, wrap):
    values = np.random.default_rng(1).normal(size=100)
    source, target = cupy.asarray(values), cupy.empty(100)
    job = np.array([(100, 0.3, source.data.ptr, target.data.ptr)], JOB)
    kernel("scale")((2, 2), (32,), (wrap(job),))
    np.testing.assert_array_equal(target.get(), 0.3 * values)
    assert device.launches[-1] == Launch("scale", (2, 2, 1), (32, 1, 1))


def test_threads_share_the_device(cupy, kernel):
    def scaled(factor):
        array = cupy.asarray(np.ones(64))
        job = np.array([(64, factor, array.data.ptr, array.data.ptr)], JOB)
        kernel("scale")((1,), (64,), (job,))
        return array.get().mean()

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(scaled, range(40))) == list(range(40))


def test_device_describes_itself(cupy):
    runtime = cupy.cuda.runtime
    properties = runtime.getDeviceProperties(0)
    assert runtime.getDeviceCount() == 1
    assert runtime.driverGetVersion() > 0
    assert properties["name"] == b"emulated device"
    assert properties["multiProcessorCount"] * properties["maxThreadsPerMultiProcessor"] > 0


def test_kernel_cache_is_private(kernel):
    kernel("scale")
    assert "gpusim-emulation" in os.environ["CUPY_CACHE_DIR"]
    assert os.listdir(os.environ["CUPY_CACHE_DIR"])


def test_installing_after_importing_cupy_is_refused(cupy):
    with pytest.raises(RuntimeError, match="before cupy is imported"):
        install()


def test_memory_is_counted(cupy):
    pool = cupy.get_default_memory_pool()
    free, total = cupy.cuda.runtime.memGetInfo()
    array = cupy.empty(4096, "u1")
    assert cupy.cuda.runtime.memGetInfo() == (free - 4096, CAPACITY)
    with pytest.raises(cupy.cuda.memory.OutOfMemoryError):
        cupy.empty(free, "u1")
    del array
    assert pool.free_bytes() == 4096
    pool.free_all_blocks()
    assert cupy.cuda.runtime.memGetInfo() == (free, total)


def test_reused_memory_is_poisoned(cupy):
    assert not cupy.zeros(10).get().any()
    assert cupy.empty(10).get().all()


@pytest.mark.parametrize(("size", "offset"), [(8, 8), (512, 512), (8, -4)])
def test_write_beside_an_array_is_reported(cupy, kernel, size, offset):
    array = cupy.empty(size, "u1")
    kernel("poke")((1,), (1,), (array, size - 4))
    with pytest.raises(OutOfBoundsError, match=f"poke wrote outside an array, at byte {offset} "):
        kernel("poke")((1,), (1,), (array, offset))


def test_host_pointer_is_an_illegal_address(cupy, kernel):
    host = np.zeros(1, "i4")
    kernel("poke")((1,), (1,), (host.ctypes.data, 0))
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="IllegalAddress"):
        cupy.cuda.runtime.deviceSynchronize()
    assert host[0] == 0


def test_misaligned_write_is_reported(cupy, kernel):
    array = cupy.empty(8, "u1")
    kernel("poke")((1,), (1,), (array, 1))
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="MisalignedAddress"):
        array.get()


def test_trap_is_a_launch_failure(cupy, kernel):
    kernel("give_up")((1,), (1,), ())
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="LaunchFailure"):
        cupy.cuda.runtime.deviceSynchronize()


def test_block_beyond_launch_bounds_is_refused(cupy, kernel):
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match="INVALID_VALUE"):
        kernel("scale")((1,), (65,), (np.zeros(1, JOB),))


def test_missing_kernel_is_reported(cupy, kernel):
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match="NOT_FOUND"):
        kernel("absent")


def test_translation_error_passes_through_cupy(cupy):
    module = cupy.RawModule(code='extern "C" __global__ void f(float* x) { *x = __sinf(*x); }')
    with pytest.raises(UnsupportedPtxError, match=r"sin\.approx"):
        module.get_function("f")


def test_error_in_a_destructor_call_is_raised_later(cupy):
    cupy.cuda.runtime.free(8)
    with pytest.raises(OutOfBoundsError, match="not an allocation"):
        cupy.cuda.runtime.deviceSynchronize()


def test_injected_illegal_address_is_late_and_lasting(cupy, device, kernel):
    array = cupy.empty(1, "i4")
    device.fail_launch(2)
    kernel("poke")((1,), (1,), (array, 0))
    assert array.get() == 1
    kernel("poke")((1,), (1,), (array, 0))
    for use_device in (array.get, cupy.cuda.runtime.deviceSynchronize):
        with pytest.raises(cupy.cuda.runtime.CUDARuntimeError) as caught:
            use_device()
        assert caught.value.status == Fault.ILLEGAL_ADDRESS


def test_injected_lack_of_memory_happens_once(cupy, device, kernel):
    device.fail_allocation(2)
    device.fail_launch(1, Fault.OUT_OF_MEMORY)
    array = cupy.empty(1, "i4")
    with pytest.raises(cupy.cuda.memory.OutOfMemoryError):
        cupy.empty(1)
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match="OUT_OF_MEMORY"):
        kernel("poke")((1,), (1,), (array, 0))
    array = cupy.empty(1, "i4")
    kernel("poke")((1,), (1,), (array, 0))
    assert array.get() == 1
