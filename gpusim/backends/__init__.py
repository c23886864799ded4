"""Back ends run one batch of replications of a kernel, on the CPU or on a GPU."""

from contextlib import suppress
from functools import cache
from typing import Literal

from gpusim.backends.base import Backend
from gpusim.errors import GpusimError

BackendName = Literal["auto", "cpu", "cuda"]


@cache
def select(name: BackendName) -> Backend:
    """The back end of this process. "auto" is the GPU if one works, and otherwise the CPU."""
    from gpusim.backends.cpu import CpuBackend
    from gpusim.backends.cuda import CudaBackend

    if name == "auto":
        with suppress(GpusimError):
            return select("cuda")
        return select("cpu")
    return CudaBackend() if name == "cuda" else CpuBackend()
