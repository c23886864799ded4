"""The CUDA back end: the kernels compiled by NVRTC and launched through CuPy."""

import math
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gpusim.backends.base import Backend, Launch, Launched, Phase, Report, Status
from gpusim.backends.cpu import CpuBackend
from gpusim.backends.devices import DeviceError, Unusable, describe, first_line, import_cupy
from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import constant, pack
from gpusim.backends.modules import Module, compiler_options

# A launch cannot be interrupted, and a display's watchdog kills a long one. So each thread watches
# the clock, which on any card makes 1 to 2.5 billion cycles a second.
SOFT_CYCLES, HARD_CYCLES = 2 * 10**8, 8 * 10**8
THREADS_PER_CORE = 256  # Fewer threads than this do less than one core of a CPU.

_BLOCK = 64
_OUT_OF_MEMORY = 2  # The driver's code, when a launch itself finds no room.
_SHARE_OF_FREE_MEMORY = 0.7
_MOST_LEFTOVER_STEPS = 3e8  # About ten seconds of a core.
_SLOW_DOUBLES = 8  # Single precision is 2 or 3 times as fast on some cards, and 32 or 64 on others.


class Unsuited(DeviceError):
    """The GPU is sound, but does not suit this kernel."""


class CudaBackend(Backend):
    """Uses device 0. A cluster gives each worker its own through CUDA_VISIBLE_DEVICES."""

    name = "cuda"

    def __init__(self) -> None:
        self._cupy = import_cupy()
        properties = describe(self._cupy, 0)
        self.device, self._processors = properties["name"], properties["multiProcessorCount"]
        self._slow_doubles = properties.get("singleToDoublePrecisionPerfRatio", 2) >= _SLOW_DOUBLES
        self._loaded: dict[Module, tuple[Any, int]] = {}  # With the threads that run at once.
        self._compiling, self._launching = threading.Lock(), threading.Lock()

    @property
    def description(self) -> str:
        cupy = self._cupy
        driver, nvrtc = cupy.cuda.runtime.driverGetVersion(), cupy.cuda.nvrtc.getVersion()
        return (
            f"{self.device}, {self._processors} SMs, driver for CUDA {driver // 1000}."
            f"{driver % 1000 // 10}, NVRTC {nvrtc[0]}.{nvrtc[1]}, CuPy {cupy.__version__}"
        )

    def compile(self, kernel: Kernel, specialised: bool) -> None:
        for phase in kernel.phases:
            self._load(self._specialised(phase) if specialised else Module(phase.name))

    def is_compiled(self, kernel: Kernel) -> bool:
        return all(self.module(phase) in self._loaded for phase in kernel.phases)

    def module(self, kernel: Kernel) -> Module:
        """The one that it would run in."""
        own = self._specialised(kernel)
        return own if own in self._loaded else Module(kernel.name)

    def lanes(self, kernel: Kernel) -> int:
        return max(self._load(self.module(kernel))[1] // kernel.branches, 1)

    def first_scratch(self, kernel: Kernel) -> int:
        return kernel.scratch

    def finish(self, phase: Phase) -> None:
        """The CPU takes those that outgrow the memory, or outlast a launch and cannot pause."""
        late, kernel = phase.run_on(self, np.arange(phase.count)), phase.kernel
        if len(late) * kernel.branches * kernel.expected_work > _MOST_LEFTOVER_STEPS:
            raise Unsuited(f"this model's replications are too long for the GPU ({self.device})")
        phase.run_on(CpuBackend(), late)

    def launch(self, launch: Launch) -> Launched:
        cupy = self._cupy
        module, resident = self._load(self.module(launch.kernel))
        with self._launching:
            try:
                parts = list(self._launch_in_parts(launch, module, resident))
            except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
                raise DeviceError(
                    f"the GPU ({self.device}) failed ({first_line(error)})"
                ) from error
        if len(parts) == 1:
            return parts[0]
        values, records, reports = map(np.concatenate, zip(*parts, strict=True))
        return values, records, reports

    def _specialised(self, kernel: Kernel) -> Module:
        return Module.specialised(kernel, self._slow_doubles)

    def _load(self, module: Module) -> tuple[Any, int]:
        if module not in self._loaded:
            with self._compiling:
                try:
                    self._loaded[module] = self._loaded.get(module) or self._compiled(module)
                except Exception as error:
                    raise Unusable(f"{module.name} does not load ({first_line(error)})") from error
        return self._loaded[module]

    def _compiled(self, module: Module) -> tuple[Any, int]:
        """Registers decide how many threads are resident."""
        compiled = self._cupy.RawModule(code=module.source, options=compiler_options())
        function = compiled.get_function(f"gpusim_{module.name}").kernel.ptr
        blocks = self._cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor(
            function, _BLOCK, 0
        )
        return compiled, _BLOCK * blocks * self._processors

    def _launch_in_parts(self, launch: Launch, module: Any, resident: int) -> Iterator[Launched]:
        """Rows may have up to half of the memory, and threads the rest. CuPy's pool keeps it."""
        cupy, kernel = self._cupy, launch.kernel
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        room = _SHARE_OF_FREE_MEMORY * free - len(kernel.parameters) - launch.starts.nbytes
        thread_bytes = launch.scratch_size + constant("kParkedBytes")
        row_bytes = 8 * (2 * kernel.width + launch.record_capacity + 8)
        done = 0
        while left := len(launch.indices) - done:
            size = min(int(room / 2 / row_bytes) // kernel.branches * kernel.branches, left)
            fitting = int((room - size * row_bytes) / thread_bytes) // _BLOCK * _BLOCK
            if (threads := min(resident, fitting, size)) <= 0:
                yield _given_up(launch, left)
                return
            rows = slice(done, done + size)
            part = replace(
                launch, indices=launch.indices[rows], start_spans=launch.start_spans[rows]
            )
            try:
                yield self._run_to_end(part, module, threads)
                done += size
            except (cupy.cuda.memory.OutOfMemoryError, cupy.cuda.driver.CUDADriverError) as error:
                if getattr(error, "status", _OUT_OF_MEMORY) != _OUT_OF_MEMORY:
                    raise
                # Spare scratch did not fit, or another process has taken memory meanwhile.
                room = (threads * thread_bytes + size * row_bytes) / 2

    def _run_to_end(self, launch: Launch, module: Any, threads: int) -> Launched:
        """The same launch is made again for as long as any row is waiting or paused."""
        cupy, count, kernel = self._cupy, len(launch.indices), launch.kernel
        blocks = math.ceil(threads / _BLOCK)

        def for_each_thread(size: int) -> Any:
            return cupy.empty(blocks * _BLOCK * size, np.uint8)

        def reports() -> Any:
            return arrays["reports"].get().view(Report)

        arrays = {
            "parameters": cupy.asarray(np.frombuffer(kernel.parameters, np.uint8)),
            "indices": cupy.asarray(launch.indices),
            "starts": cupy.asarray(launch.starts),
            "start_spans": cupy.asarray(launch.start_spans),
            "values": cupy.empty((count, kernel.width)),
            "records": cupy.empty((count, launch.record_capacity)),
            "reports": cupy.empty(count * Report.itemsize, np.uint8),
            "scratch": for_each_thread(launch.scratch_size),
        }
        own = {"parked": for_each_thread(constant("kParkedBytes"))}
        limits = {"soft_cycles": SOFT_CYCLES, "hard_cycles": HARD_CYCLES}
        function, is_repeat = module.get_function(f"gpusim_{kernel.name}"), False
        while not is_repeat or self._when_done(own["unfinished"]):
            launch.stop.check()
            if is_repeat and "spare_scratch" not in own and Status.PAUSED in reports()["status"]:
                own["spare_scratch"] = for_each_thread(launch.scratch_size)
            own["unfinished"] = cupy.zeros(1, np.int64)
            device = limits | {"is_repeat": is_repeat, "spare_scratch": 0} | _addresses(own)
            fields = launch.fields(_addresses(arrays) | {"stop": 0}, device)
            function((blocks,), (_BLOCK,), (np.void(pack("Launch", fields)),))
            is_repeat = True

        values = arrays["values"]
        if kernel.branches > 1 and not kernel.apart:
            branches, values = values, cupy.empty((count // kernel.branches, kernel.width))
            sizes = map(np.int64, (len(values), kernel.branches, kernel.width))
            grid = (math.ceil(values.size / _BLOCK),)
            module.get_function("gpusim_average")(grid, (_BLOCK,), (branches, values, *sizes))
        return values.get(), arrays["records"].get(), reports()

    def _when_done(self, word: Any) -> int:
        """A blocking event lets this thread sleep, where a copy would spin on a core."""
        event = self._cupy.cuda.Event(block=True, disable_timing=True)
        event.record()
        event.synchronize()
        return int(word.get()[0])


def _given_up(launch: Launch, rows: int) -> Launched:
    kernel = launch.kernel
    reports = np.zeros(rows, Report)
    reports["status"] = Status.OUT_OF_TIME
    values = np.empty((rows if kernel.apart else rows // kernel.branches, kernel.width))
    return values, np.empty((rows, launch.record_capacity)), reports


def _addresses(arrays: dict[str, Any]) -> dict[str, int]:
    return {name: array.data.ptr for name, array in arrays.items()}
