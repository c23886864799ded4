"""Run the real CuPy launch path without a GPU.

NVRTC compiles a kernel to PTX as usual; the PTX is translated to C++ and run on the host, one
thread after another, beneath a mock of the CUDA calls that CuPy makes. This tests the source as
NVRTC reads it, argument packing and memory handling. It says nothing about machine code, races or
speed.
"""

from .device import Device, Fault, Launch, install
from .memory import OutOfBoundsError
from .ptx_parser import UnsupportedPtxError

__all__ = ["Device", "Fault", "Launch", "OutOfBoundsError", "UnsupportedPtxError", "install"]
