"""Compile kernels with NVRTC as `cupy.RawModule` would, but without a driver.

These functions import CuPy, so `install` cannot be called after them in the same process.
"""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

ARCHITECTURES = ("sm_75", "sm_80", "sm_90", "sm_100")


class Resources(NamedTuple):
    """What one thread of a kernel needs, according to ptxas.

    `stack` is in bytes and includes the functions called. `spills` is the bytes of spill stores
    and loads, in the kernel and in those functions.
    """

    registers: int
    stack: int
    spills: int


class CompilationError(Exception):
    """NVRTC rejected the source; the message is its log."""


def compile_for(source: str, options: Iterable[str], architecture: str) -> dict[str, Resources]:
    """Compile to machine code for an architecture such as "sm_80", and measure each kernel."""
    from cupy.cuda import nvrtc

    options = (*options, f"-arch={architecture}", "--ptxas-options=-v")
    cubin, log = _compile(source, options, nvrtc.getCUBIN)
    if not cubin:
        raise ValueError(f"architecture must be a real one such as 'sm_80', not {architecture!r}")
    reports = re.split(r"Compiling entry function '([^']+)'", log)[1:]
    return dict(zip(reports[::2], map(_resources, reports[1::2]), strict=True))


def compile_to_ptx(source: str, options: Iterable[str], architecture: str = "compute_80") -> str:
    from cupy.cuda import nvrtc

    ptx, _ = _compile(source, (*options, f"-arch={architecture}"), nvrtc.getPTX)
    return ptx.decode()


def _resources(report: str) -> Resources:
    def numbers(pattern: str) -> list[int]:
        return [int(number) for number in re.findall(pattern, report)]

    return Resources(
        registers=numbers(r"Used (\d+) registers")[0],
        stack=max(numbers(r"(\d+) bytes (?:stack frame|cumulative stack size)")),
        spills=sum(numbers(r"(\d+) bytes spill")),
    )


def _compile(source: str, options: tuple[str, ...], get_output: Callable) -> tuple[bytes, str]:
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy.cuda import nvrtc

    options = assemble_cupy_compiler_options(options)
    options += ("-ftz=true", "--device-as-default-execution-space")
    program = nvrtc.createProgram(source, "kernel.cu", (), ())
    try:
        nvrtc.compileProgram(program, options)
        return get_output(program), nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError as error:
        raise CompilationError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)
