"""The CPU back end: the kernels as a C library. ctypes releases the GIL around each call."""

import ctypes
import os
import sys
from collections.abc import Callable
from functools import cache, reduce
from pathlib import Path

import numpy as np

from gpusim.backends import sources
from gpusim.backends.base import Backend, Launch, Launched, Report
from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.errors import GpusimError

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
_MOST_LANES = 8


@cache
def _library(instruction_set: str) -> ctypes.CDLL:
    # A checkout has no libraries of its own: they are where the package was installed.
    roots = str(Path(__file__).parents[2]), *sys.path
    paths = (Path(root, "gpusim", "backends", f"kernels-{instruction_set}.so") for root in roots)
    path = next(filter(os.path.isfile, paths), None)
    if path is None:
        raise GpusimError("gpusim's compiled kernels are missing. Install the package with pip.")
    library = ctypes.CDLL(str(path))
    library.gpusim_kernel_version.restype = ctypes.c_int64
    if library.gpusim_kernel_version() != int(sources.kernel_version(), 16):
        raise GpusimError("The kernel headers have changed since they were compiled. Reinstall.")
    return library


def supported_instruction_sets() -> tuple[str, ...]:
    return INSTRUCTION_SETS[: 1 + _library("baseline").gpusim_widest_instruction_set()]


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, instruction_set: str | None = None) -> None:
        self.device = instruction_set or supported_instruction_sets()[-1]

    @staticmethod
    def lanes(kernel: Kernel) -> int:
        return max(_MOST_LANES // kernel.branches, 1) if kernel.start else 1

    def first_scratch(self, kernel: Kernel) -> int:
        # Pages cost nothing until touched, so be generous.
        return min(16 * kernel.scratch, max(kernel.scratch, 2**28))

    def _entry(self, kernel: Kernel) -> Callable[[bytes], None]:
        # Only lane and wide kernels are built for the wider instruction sets.
        symbol = f"gpusim_{kernel.name}"
        return getattr(_library(self.device), symbol, None) or _library("baseline")[symbol]

    def launch(self, launch: Launch) -> Launched:
        count, kernel = len(launch.indices), launch.kernel
        scratch_bytes = launch.scratch_size * (_MOST_LANES if kernel.start else 1)
        try:
            scratch = np.empty(scratch_bytes, np.uint8)
            records = np.empty((count, launch.record_capacity))
        except MemoryError:
            raise GpusimError(
                f"One replication needs {scratch_bytes / 1e9:.1f} GB of scratch, which this "
                "machine cannot give. Use fewer workers or a larger machine."
            ) from None
        values, reports = np.empty((count, kernel.width)), np.empty(count, Report)
        arrays: dict[str, np.ndarray] = {
            "parameters": np.frombuffer(kernel.parameters, np.uint8),
            "indices": launch.indices,
            "starts": launch.starts,
            "start_spans": launch.start_spans,
            "values": values,
            "records": records,
            "reports": reports,
            "scratch": scratch,
            "stop": launch.stop.word,
        }
        addresses = {name: array.ctypes.data for name, array in arrays.items()}
        self._entry(kernel)(pack("Launch", launch.fields(addresses)))
        if kernel.branches > 1 and not kernel.apart:
            # In the order of gpusim_average, in core/launch_cuda.hpp.
            by_branch = values.reshape(-1, kernel.branches, kernel.width).swapaxes(0, 1)
            values = reduce(np.add, by_branch) / kernel.branches
        return values, records, reports
