"""The CUDA back end: the kernels compiled by NVRTC and launched through CuPy."""

import ctypes
import os
import sys
import threading
from dataclasses import replace
from typing import Any

import numpy as np

from gpusim.backends import sources
from gpusim.backends.base import Backend, Launch, Launched, Report
from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.errors import GpusimError

_BLOCK = 64
_OUT_OF_MEMORY = 2  # The driver's code, when a launch itself finds no room.
_SHARE_OF_FREE_MEMORY = 0.7
# A kernel cannot be interrupted, and a display's watchdog kills a long one. So a launch holds only
# the threads that the device runs at once, and each stops at this multiple of the expected work.
_FIRST_BUDGET = 8


class DeviceError(GpusimError):
    """The GPU is missing or has failed. The batch is sound, and may run elsewhere."""


def module_source(name: str) -> str:
    # CuPy's cache ignores included files, so the source names their version.
    return (
        f"// kernels {sources.kernel_version()}\n"
        f'#include "core/launch_cuda.hpp"\n#include "{sources.kernels()[name]}"\n'
    )


def compiler_options() -> tuple[str, ...]:
    return "-std=c++17", "--fmad=false", f"-I{sources.directory()}"


def _unavailable(reason: str) -> DeviceError:
    return DeviceError(f'No GPU can be used: {reason}. Use the back end "cpu" or "auto".')


class CudaBackend(Backend):
    """Uses device 0. A cluster gives each worker its own through CUDA_VISIBLE_DEVICES."""

    name = "cuda"

    def __init__(self) -> None:
        self._cupy = _import_cupy()
        self._functions: dict[str, Any] = {}
        self._lock = threading.Lock()  # Scratch is sized from free memory: one launch at a time.
        try:
            properties = self._cupy.cuda.runtime.getDeviceProperties(0)
            self._function("variates")  # Only compiling shows that NVRTC suits the driver.
        except Exception as error:
            raise _unavailable(str(error).strip().partition("\n")[0]) from error
        self.device = properties["name"].decode()
        self._resident_threads = (
            properties["multiProcessorCount"] * properties["maxThreadsPerMultiProcessor"]
        )

    def lanes(self, kernel: Kernel) -> int:
        return self._resident_threads

    def first_room(self, kernel: Kernel) -> tuple[int, int]:
        return kernel.scratch, int(_FIRST_BUDGET * kernel.expected_work) + 1

    def _function(self, name: str) -> Any:
        if name not in self._functions:
            module = self._cupy.RawModule(code=module_source(name), options=compiler_options())
            self._functions[name] = module.get_function(f"gpusim_{name}")
        return self._functions[name]

    def launch(self, launch: Launch) -> Launched:
        cupy = self._cupy
        with self._lock:
            try:
                parts = self._launch_in_parts(launch)
            except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
                raise DeviceError(f"The GPU ({self.device}) failed: {error}") from error
        values, records, reports = map(np.concatenate, zip(*parts, strict=True))
        return values, records, reports

    def _launch_in_parts(self, launch: Launch) -> list[Launched]:
        cupy = self._cupy
        cupy.get_default_memory_pool().free_all_blocks()
        free, _ = cupy.cuda.runtime.memGetInfo()
        usable = _SHARE_OF_FREE_MEMORY * free - len(launch.kernel.parameters)
        each = launch.scratch_size + 8 * (launch.kernel.width + launch.record_capacity + 8)
        size = min(self._resident_threads, max(1, int(usable // each)))
        parts: list[Launched] = []
        done = 0
        while done < len(launch.indices):
            launch.stop.check()
            rows = slice(done, done + size)
            part = replace(
                launch, indices=launch.indices[rows], start_spans=launch.start_spans[rows]
            )
            try:
                parts.append(self._launch_once(part))
                done += size
            except (cupy.cuda.memory.OutOfMemoryError, cupy.cuda.driver.CUDADriverError) as error:
                if getattr(error, "status", _OUT_OF_MEMORY) != _OUT_OF_MEMORY:
                    raise
                size = len(part.indices) // 2  # Another process may have taken memory meanwhile.
                if size == 0:
                    raise DeviceError(
                        f"One replication needs {each / 1e9:.2g} GB, more than the GPU "
                        f'({self.device}) has free. Use the back end "cpu".'
                    ) from None
        return parts

    def _launch_once(self, launch: Launch) -> Launched:
        cupy, count, kernel = self._cupy, len(launch.indices), launch.kernel
        arrays = {
            "parameters": cupy.asarray(np.frombuffer(kernel.parameters, np.uint8)),
            "indices": cupy.asarray(launch.indices),
            "starts": cupy.asarray(launch.starts),
            "start_spans": cupy.asarray(launch.start_spans),
            "values": cupy.empty((count, kernel.width)),
            "records": cupy.empty((count, launch.record_capacity)),
            "reports": cupy.empty(count * Report.itemsize, np.uint8),
            "scratch": cupy.empty(count * launch.scratch_size, np.uint8),
            "stop": cupy.asarray(launch.stop.word),
        }
        addresses = {name: array.data.ptr for name, array in arrays.items()}
        argument = np.void(pack("Launch", launch.fields(**addresses)))
        self._function(kernel.name)((-(-count // _BLOCK),), (_BLOCK,), (argument,))
        return arrays["values"].get(), arrays["records"].get(), arrays["reports"].get().view(Report)


def visible_devices() -> list[str]:
    """The value of CUDA_VISIBLE_DEVICES that selects each GPU that this process may use."""
    try:
        count = _import_cupy().cuda.runtime.getDeviceCount()
    except DeviceError:
        return []
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    return listed.split(",")[:count] if listed else [str(number) for number in range(count)]


def _import_cupy() -> Any:
    """CuPy, if it is installed and sees a device."""
    if "cupy" not in sys.modules and sys.platform == "linux":
        try:  # Much quicker than importing CuPy only to learn the same.
            ctypes.CDLL("libcuda.so.1")
        except OSError:
            raise _unavailable("no NVIDIA driver was found") from None
    try:
        import cupy
    except ImportError:
        raise _unavailable("CuPy is missing (install the extra cuda12 or cuda13)") from None
    try:
        if cupy.cuda.runtime.driverGetVersion() == 0:
            raise _unavailable("no NVIDIA driver was found")
        cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        raise _unavailable(str(error)) from None
    return cupy
