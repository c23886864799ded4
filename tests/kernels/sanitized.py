"""The CPU back end with its kernels built for AddressSanitizer and UBSan, in a process apart."""

import ctypes
import os
import pickle
import subprocess
import sys
from pathlib import Path

from gpusim.backends import sources
from gpusim.backends.cpu import CpuBackend

# Optimising and inlining would take far longer than these short runs take without them.
_COMPILER = (
    *("g++", "-std=c++17", "-O0", "-Dalways_inline=", "-g1", "-fPIC", "-ffp-contract=off"),
    *("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"),
    "-DGPUSIM_FENCES",
)
# Fresh memory is filled with ones, which read as NaN or -1. So a read of scratch that was never
# written changes the result. Python itself frees little at exit, so leaks are not sought.
_OPTIONS = "detect_leaks=0:malloc_fill_byte=255:max_malloc_fill_size=16777216"


def build(name, text, folder):
    """Compile the text of a kernel's header into `folder`, unless it is there already."""
    library = folder / f"{name}.so"
    if not library.exists():
        library.with_suffix(".cpp").write_text(f'#include "core/launch_cpu.hpp"\n{text}\n')
        for arguments in (
            ("-I", sources.directory(), "-c", f"{name}.cpp"),
            ("-shared", f"{name}.o", "-o", library),
        ):
            subprocess.run([*_COMPILER, *arguments], cwd=folder, check=True)


def run(kernels, seed, indices, folder):
    """A batch for each kernel. A sanitizer's report is raised as an AssertionError."""
    names = {phase.name for kernel in kernels for phase in kernel.phases}
    for name in names & sources.kernels().keys():
        build(name, f'#include "{sources.kernels()[name]}"', folder)
    runtime = subprocess.check_output(["g++", "-print-file-name=libasan.so"], text=True).strip()
    child = subprocess.run(
        [sys.executable, "-m", __name__],
        input=pickle.dumps((kernels, seed, indices, folder)),
        capture_output=True,
        cwd=Path(__file__).parents[2],
        env=os.environ | {"LD_PRELOAD": runtime, "ASAN_OPTIONS": _OPTIONS},
    )
    assert child.returncode == 0, child.stderr.decode(errors="replace")
    return pickle.loads(child.stdout)


class _SanitizedBackend(CpuBackend):
    def __init__(self, folder):
        self.folder = folder

    def first_scratch(self, kernel):
        return kernel.scratch

    def _entry(self, kernel):
        return ctypes.CDLL(str(self.folder / f"{kernel.name}.so"))[f"gpusim_{kernel.name}"]


if __name__ == "__main__":
    kernels, seed, indices, folder = pickle.load(sys.stdin.buffer)
    backend = _SanitizedBackend(folder)
    pickle.dump([backend.run(kernel, seed, indices) for kernel in kernels], sys.stdout.buffer)
