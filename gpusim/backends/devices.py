"""Find the GPUs, and say why one that is present cannot be used. No context is opened on any."""

import ctypes
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from gpusim.errors import GpusimError

_OLDEST_NVRTC = 12, 3  # Earlier ones lack __builtin_bit_cast.
_NO_DEVICE = 100  # cudaErrorNoDevice


class DeviceError(GpusimError):
    """The GPU is missing or has failed. The batch is sound, and may run elsewhere."""

    @property
    def reason(self) -> str:
        return self.args[0]

    def __str__(self) -> str:
        return f"{self.reason[0].upper()}{self.reason[1:]}."


class Unusable(DeviceError):
    def __str__(self) -> str:
        return f'No GPU can be used: {self.reason}. Use the back end "cpu" or "auto".'


class Absent(Unusable):
    """There is no GPU at all, which is nothing to warn of."""


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__


def import_cupy() -> Any:
    """CuPy, if it sees a device and can compile."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        raise Absent("CUDA_VISIBLE_DEVICES hides them all")
    if "cupy" not in sys.modules:
        _check_driver()  # Much quicker than importing CuPy only to learn the same.
        _check_cache()  # CuPy makes it when imported.
    try:
        import cupy
    except ModuleNotFoundError:
        raise Unusable("CuPy is missing (install the extra cuda12 or cuda13)") from None
    except Exception as error:
        raise Unusable(f"CuPy fails to load ({first_line(error)})") from error
    try:
        if cupy.cuda.runtime.driverGetVersion() == 0:
            raise Absent("no NVIDIA driver was found")
        cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        is_absent = getattr(error, "status", None) == _NO_DEVICE
        raise (Absent if is_absent else Unusable)(first_line(error)) from None
    _check_cache()
    return cupy


def describe(cupy: Any, number: int) -> dict[str, Any]:
    """The properties of a device, if this NVRTC can build the kernels for it."""
    try:
        properties = cupy.cuda.runtime.getDeviceProperties(number)
        version, architectures = cupy.cuda.nvrtc.getVersion(), cupy.cuda.nvrtc.getSupportedArchs()
    except Exception as error:
        raise Unusable(f"{first_line(error)} (install the extra cuda12 or cuda13)") from error
    name, major, minor = properties["name"].decode(), properties["major"], properties["minor"]
    if tuple(version) < _OLDEST_NVRTC:
        raise Unusable(
            "NVRTC {}.{} is too old (install nvidia-cuda-nvrtc-cu12 {}.{} or later)".format(
                *version, *_OLDEST_NVRTC
            )
        )
    if 10 * major + minor < min(architectures):
        raise Unusable(
            f"CUDA {version[0]} no longer builds for the {name}, of compute capability "
            f"{major}.{minor} (install the extra cuda12 in place of cuda13)"
        )
    return properties | {"name": name}


def usable_devices() -> tuple[list[str], list[str]]:
    """The CUDA_VISIBLE_DEVICES that selects each usable GPU, and why any others are not."""
    try:
        cupy = import_cupy()
    except Unusable as error:
        return [], [] if isinstance(error, Absent) else [error.reason]
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    usable, reasons = [], []
    for number in range(cupy.cuda.runtime.getDeviceCount()):
        try:
            describe(cupy, number)
            usable.append(listed.split(",")[number] if listed else str(number))
        except Unusable as error:
            reasons.append(error.reason)
    return usable, list(dict.fromkeys(reasons))


def _check_driver() -> None:
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        raise Absent("no NVIDIA driver was found") from None
    if driver.cuInit(0) == _NO_DEVICE:
        raise Absent("the NVIDIA driver sees none")


def _check_cache() -> None:
    if os.environ.get("CUPY_CACHE_IN_MEMORY", "0") not in ("", "0"):
        return
    folder = Path(os.environ.get("CUPY_CACHE_DIR", os.path.expanduser("~/.cupy/kernel_cache")))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise Unusable(
            f"CuPy cannot write its cache in {folder} ({error.strerror}; set CUPY_CACHE_DIR to a "
            "folder that it can)"
        ) from None
