"""This process's GPU, which is woken in the background so that no job waits for it."""

import threading

import numpy as np

from gpusim import backends
from gpusim.backends.base import StopFlag
from gpusim.backends.cuda import CudaBackend, Unsuited
from gpusim.backends.devices import Absent, DeviceError
from gpusim.backends.kernel import Batch, Kernel
from gpusim.backends.modules import Module

_COMPARED_ROWS, _COMPARED_STEPS = 16, 1e7


class Standby:
    def __init__(self) -> None:
        self._gpu: CudaBackend | None = None
        self._failure: DeviceError | None = None  # A fault spoils CUDA for the whole process.
        self._asked: set[tuple[Module, ...]] = set()
        self._waking: set[tuple[Module, ...]] = set()
        self._lock = threading.Lock()
        self._unsuited: dict[int, Unsuited] = {}
        self._trusted: set[Module] = set()

    def wake(self, kernel: Kernel, specialised: bool) -> None:
        """Returns at once."""
        modules = tuple(
            Module.specialised(p) if specialised else Module(p.name) for p in kernel.phases
        )

        def in_background() -> None:
            self._try_compiling(kernel, specialised)
            self._waking.discard(modules)

        if not self._failure and modules not in self._asked:
            self._asked.add(modules)
            self._waking.add(modules)
            # No daemon: NVRTC's own clean-up at exit could pull its memory from under it.
            threading.Thread(target=in_background, name="gpusim-nvrtc", daemon=False).start()

    def compile(self, kernel: Kernel, specialised: bool) -> None:
        with self._lock:
            gpu = backends.select("cuda")
        assert isinstance(gpu, CudaBackend)
        if specialised or not gpu.is_compiled(kernel):
            gpu.compile(kernel, specialised)
        self._gpu = gpu

    def lanes(self, kernel: Kernel) -> int | None:
        """The replications that it runs at once: 0 if it will run none, and None while it wakes."""
        if self._failure or (self._unsuited and _key(kernel) in self._unsuited):
            return 0
        if self._gpu and self._gpu.is_compiled(kernel):
            return self._gpu.lanes(kernel)
        return None if self._waking else 0

    def excuse(self, kernel: Kernel) -> str | None:
        """Why a GPU that is there is not used."""
        error = self._failure or (self._unsuited and self._unsuited.get(_key(kernel)))
        return error.reason if error and not isinstance(error, Absent) else None

    def run(self, kernel: Kernel, seed: int, indices: range, limit: int, stop: StopFlag) -> Batch:
        assert self._gpu
        try:
            modules = self._modules(kernel)
            batch = self._gpu.run(kernel, seed, indices, limit, stop)
            # A specialised module may arrive meanwhile, and then nobody knows which one ran.
            after = self._modules(kernel)
            is_new = not modules | after <= self._trusted
            if is_new and self._compare(batch, seed, indices, limit, stop):
                self._trusted |= modules & after
        except Unsuited as error:
            self._unsuited[_key(kernel)] = error
            raise
        except DeviceError as error:
            self._failure = error
            raise
        return batch

    def _try_compiling(self, kernel: Kernel, specialised: bool) -> None:
        try:
            self.compile(kernel, specialised)
        except DeviceError as error:
            self._failure = error

    def _modules(self, kernel: Kernel) -> set[Module]:
        assert self._gpu
        return set(map(self._gpu.module, kernel.phases))

    def _compare(self, batch: Batch, seed: int, indices: range, limit: int, stop: StopFlag) -> bool:
        """Their rows will be mixed, so a module's first few must be the CPU's. Says if any were."""
        assert self._gpu
        kernel = batch.kernel
        if first := indices[: min(_COMPARED_ROWS, int(_COMPARED_STEPS / (kernel.steps + 1)))]:
            expected = backends.select("cpu").run(kernel, seed, first, limit, stop).values
            if not np.array_equal(batch.values[: len(first)], expected, equal_nan=True):
                raise DeviceError(f"the GPU ({self._gpu.device}) does not give the CPU's bits")
        return bool(first)


def _key(kernel: Kernel) -> int:
    return hash(tuple((phase.name, phase.parameters) for phase in kernel.phases))


GPU = Standby()
