"""A mock CUDA device beneath the real CuPy."""

import atexit
import ctypes
import enum
import math
import os
import shutil
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from .lockstep import Counted
from .memory import Allocation, Memory
from .native import cache_directory
from .patching import replace_functions
from .ptx_module import Dimensions, Kernel, load_kernels

DRIVER_VERSION = 13000
# Name in `getDeviceProperties`: (number in `cudaDeviceAttr`, value). The device is tiny, so that
# a launch sized to fill it is quick.
_PROPERTIES = {
    "maxThreadsPerBlock": (1, 1024),
    "warpSize": (10, 32),
    "multiProcessorCount": (16, 2),
    "kernelExecTimeoutEnabled": (17, 0),
    "maxThreadsPerMultiProcessor": (39, 1024),
    "major": (75, 8),
    "minor": (76, 0),
    "singleToDoublePrecisionPerfRatio": (87, 2),
}
_MAX_GRID = (2**31 - 1, 65535, 65535)
_MAX_BLOCK = (1024, 1024, 64)
_HOST_TO_DEVICE, _DEVICE_TO_HOST, _DEVICE_TO_DEVICE = 1, 2, 3
_DRIVER_ERRORS = {
    "CUDA_ERROR_INVALID_VALUE: invalid argument": 1,
    "CUDA_ERROR_OUT_OF_MEMORY: out of memory": 2,
    "CUDA_ERROR_NOT_FOUND: named symbol not found": 500,
}
_INVALID_VALUE, _OUT_OF_MEMORY, _NOT_FOUND = _DRIVER_ERRORS


class Fault(enum.IntEnum):
    """Failures that can be injected, with their CUDA error codes."""

    OUT_OF_MEMORY = 2
    ILLEGAL_ADDRESS = 700


@dataclass(frozen=True)
class Launch:
    kernel: str
    grid: Dimensions
    block: Dimensions
    cycles: int = field(default=0, compare=False)  # By the emulated clock.
    counts: Counter[str] = field(default_factory=Counter, compare=False)  # In lockstep, if asked.


class Device:
    """The emulated device's state, and the CUDA calls that CuPy makes to it.

    As on a real device, a kernel that faults raises nothing at its launch. The error comes from
    the next call that uses the device, and from every one after that.

    Attributes
    ----------
    launches
        Every launch accepted so far.
    memory
        Its `used`, `available` and `capacity` are in bytes.
    lockstep
        Whether the modules that are loaded from now on count what their warps would execute.
    properties
        What the device says of itself.
    blocks_per_sm
        What it says of any kernel's occupancy.
    """

    def __init__(self, free_memory: int) -> None:
        self.launches: list[Launch] = []
        self.memory = Memory(free_memory)
        self.lockstep, self.blocks_per_sm = False, 4
        self.properties = {name: value for name, (_, value) in _PROPERTIES.items()}
        self._counters: dict[Kernel, Counted] = {}
        self._lock = threading.RLock()
        self._modules: list[dict[str, Kernel]] = []
        self._kernels: list[Kernel] = []
        self._pinned: dict[int, Allocation] = {}
        self._launch_attempts = 0
        self._array_attempts = 0
        self._launch_faults: dict[int, Fault] = {}
        self._array_faults: set[int] = set()
        self._fatal_status = 0
        self._unreported: list[Exception] = []

    def fail_launch(self, number: int = 1, fault: Fault = Fault.ILLEGAL_ADDRESS) -> None:
        """Make the `number`-th launch from now fail; 1 is the next one.

        Running out of memory raises `CUDADriverError` from that launch and does no lasting harm.
        """
        self._launch_faults[self._launch_attempts + number] = fault

    def fail_allocation(self, number: int = 1) -> None:
        """Make the `number`-th array allocated from now raise `OutOfMemoryError`."""
        self._array_faults.add(self._array_attempts + number)

    def recover(self) -> None:
        """Forget faults, past and planned. A real device would need a new process."""
        self._fatal_status = 0
        self._launch_faults.clear()
        self._array_faults.clear()

    def _runtime_functions(self) -> dict[str, Callable]:
        names = {number: name for name, (number, _) in _PROPERTIES.items()}
        return {
            "driverGetVersion": lambda: DRIVER_VERSION,
            "getDeviceCount": lambda: 1,
            "getDevice": lambda: 0,
            "setDevice": _require_first_device,
            "getDeviceProperties": self._properties,
            "deviceGetAttribute": lambda attribute, device: self.properties[names[attribute]],
            "_ensure_context": lambda: None,
            "memGetInfo": self._in_order(lambda: (self.memory.available, self.memory.capacity)),
            "malloc": self._in_order(self._malloc),
            "free": self._free,
            "hostAlloc": self._allocate_pinned,
            "freeHost": self._pinned.pop,
            "memcpy": self._in_order(self._copy),
            "memcpyAsync": self._in_order(self._copy),
            "memset": self._in_order(self._fill),
            "memsetAsync": self._in_order(self._fill),
            "pointerGetMemoryType": lambda address: 0,  # Asked only of ordinary host arrays.
            # Work is done by the time a call returns, so streams and events need no state.
            "deviceSynchronize": self._in_order(lambda: None),
            "streamSynchronize": self._in_order(lambda stream: None),
            "streamIsCapturing": lambda stream: False,
            "eventCreateWithFlags": lambda flags: 1,
            "eventRecord": lambda event, stream: None,
            "eventQuery": lambda event: 0,
            "eventSynchronize": self._in_order(lambda event: None),
            "eventDestroy": lambda event: None,
        }

    def _driver_functions(self) -> dict[str, Callable]:
        return {
            "moduleLoadData": self._in_order(self._load_module),
            "moduleGetFunction": self._in_order(self._find_kernel),
            "moduleUnload": lambda module: None,
            "occupancyMaxActiveBlocksPerMultiprocessor": lambda *_: self.blocks_per_sm,
            "launchKernel": self._in_order(self._launch),
        }

    def _in_order(self, function: Callable) -> Callable:
        """Make a call wait for other threads' work, and report any earlier failure."""

        def call(*arguments):
            with self._lock:
                if self._unreported:
                    raise self._unreported.pop(0)
                if self._fatal_status:
                    raise _runtime_error(self._fatal_status)
                return function(*arguments)

        return call

    def _properties(self, device: int) -> dict[str, object]:
        _require_first_device(device)
        return {
            "name": b"emulated device",
            "totalGlobalMem": self.memory.capacity,
        } | self.properties

    def _malloc(self, size: int) -> int:
        if size > self.memory.available:
            raise _runtime_error(Fault.OUT_OF_MEMORY)  # The pool makes this an OutOfMemoryError.
        return self.memory.allocate(size)

    def _free(self, address: int) -> None:
        try:
            with self._lock:
                self.memory.free(address)
        except Exception as error:  # CuPy frees in destructors, which would swallow it.
            self._unreported.append(error)

    def _allocate_pinned(self, size: int, flags: int) -> int:
        allocation = Allocation(size)
        self._pinned[allocation.start] = allocation
        return allocation.start

    def _allocate_array(self, size: int):
        """Allocate from CuPy's default pool, which alone would hide small overruns and reuse."""
        import cupy

        pool = cupy.get_default_memory_pool()
        with self._lock:
            self._array_attempts += 1
            if self._array_attempts in self._array_faults:
                raise cupy.cuda.memory.OutOfMemoryError(size, pool.total_bytes(), pool.get_limit())
        block = pool.malloc(size)
        if size:
            with self._lock:
                self.memory.find(block.ptr, size).hand_out(block.ptr, size, block.mem.size)
        return block

    def _copy(self, target: int, source: int, size: int, kind: int, stream: int = 0) -> None:
        if size and kind in (_HOST_TO_DEVICE, _DEVICE_TO_DEVICE):
            self.memory.find(target, size)
        if size and kind in (_DEVICE_TO_HOST, _DEVICE_TO_DEVICE):
            self.memory.find(source, size)
        ctypes.memmove(target, source, size)

    def _fill(self, address: int, value: int, size: int, stream: int = 0) -> None:
        if size:
            self.memory.find(address, size)
            ctypes.memset(address, value, size)

    # Handles count from 1, because CuPy takes 0 to mean "none".

    def _load_module(self, image: bytes) -> int:
        if self.lockstep:
            counted = Counted(image.decode())
            self._counters |= dict.fromkeys(counted.kernels.values(), counted)
        self._modules.append(counted.kernels if self.lockstep else load_kernels(image.decode()))
        return len(self._modules)

    def _find_kernel(self, module: int, name: str) -> int:
        if name not in self._modules[module - 1]:
            raise _driver_error(_NOT_FOUND)
        self._kernels.append(self._modules[module - 1][name])
        return len(self._kernels)

    def _launch(self, handle: int, *configuration: int) -> None:
        kernel = self._kernels[handle - 1]
        grid, block = configuration[:3], configuration[3:6]
        _shared_bytes, _stream, arguments, _extra = configuration[6:]
        extents = zip(grid + block, _MAX_GRID + _MAX_BLOCK, strict=True)
        if not all(1 <= extent <= limit for extent, limit in extents):
            raise _driver_error(_INVALID_VALUE)
        if math.prod(block) > (kernel.max_threads or _PROPERTIES["maxThreadsPerBlock"][1]):
            raise _driver_error(_INVALID_VALUE)

        self._launch_attempts += 1
        fault = self._launch_faults.pop(self._launch_attempts, None)
        if fault == Fault.OUT_OF_MEMORY:
            raise _driver_error(_OUT_OF_MEMORY)
        allocations = self.memory.allocations
        regions = [allocation.with_guards for allocation in allocations]
        self._fatal_status = fault or kernel.run(grid, block, arguments, regions)
        counts = self._counters[kernel].take() if kernel in self._counters else Counter()
        self.launches.append(Launch(kernel.name, grid, block, kernel.cycles, counts))
        for allocation in allocations:
            allocation.check_guards(f"kernel {kernel.name}")


def install(free_memory: int = 2**30, *, kernel_cache: str | os.PathLike | None = None) -> Device:
    """Put an emulated device beneath CuPy for the rest of this process, and import CuPy.

    Parameters
    ----------
    free_memory
        Bytes that can be allocated on the device.
    kernel_cache
        A directory in which several processes may share NVRTC's output. By default each has a
        fresh one, because CuPy's cache does not notice edits to included headers.
    """
    if "cupy" in sys.modules:
        raise RuntimeError("install() must run before cupy is imported; use a new process")
    if kernel_cache is None:
        kernel_cache = tempfile.mkdtemp(prefix="cupy-", dir=cache_directory())
        atexit.register(shutil.rmtree, kernel_cache, ignore_errors=True)
    os.environ["CUPY_CACHE_DIR"] = os.fspath(kernel_cache)
    os.environ["CUPY_COMPILE_WITH_PTX"] = "1"

    from cupy_backends.cuda.api import driver, runtime

    device = Device(free_memory)
    replace_functions(runtime, device._runtime_functions())
    replace_functions(driver, device._driver_functions())

    import cupy

    cupy.cuda.set_allocator(device._allocate_array)
    return device


def _require_first_device(device: int) -> None:
    if device != 0:
        raise _runtime_error(101)  # cudaErrorInvalidDevice


def _runtime_error(status: int) -> Exception:
    from cupy_backends.cuda.api.runtime import CUDARuntimeError

    return CUDARuntimeError(int(status))


def _driver_error(message: str) -> Exception:
    from cupy_backends.cuda.api.driver import CUDADriverError

    # Its constructor would ask the missing driver for the message.
    error = CUDADriverError.__new__(CUDADriverError, message)
    error.status = _DRIVER_ERRORS[message]
    return error
