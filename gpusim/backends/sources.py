"""The kernel headers that ship with the package."""

import hashlib
import re
from functools import cache
from pathlib import Path


@cache
def directory() -> Path:
    """Inside the package when it comes from a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    inside = package / "cuda_kernels"
    return inside if inside.is_dir() else package.parent / "cuda_kernels"


@cache
def headers() -> dict[str, bytes]:
    """By the path that includes each."""
    paths = sorted(directory().rglob("*.hpp"), key=str)
    return {path.relative_to(directory()).as_posix(): path.read_bytes() for path in paths}


@cache
def kernels() -> dict[str, str]:
    """The header that declares each kernel."""
    return {
        name.decode(): path
        for path, text in headers().items()
        for name in re.findall(rb"^GPUSIM_(?:LANE_|WIDE_)?KERNEL\((\w+)\)", text, re.MULTILINE)
    }


@cache
def kernel_version() -> str:
    """A digest of every header. Two installations with the same one draw the same bits."""
    digests = "".join(hashlib.sha256(header).hexdigest() for header in headers().values())
    return hashlib.sha256(digests.encode()).hexdigest()[:12]
