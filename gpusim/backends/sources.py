"""The kernel headers that ship with the package."""

import hashlib
from functools import cache
from pathlib import Path


@cache
def directory() -> Path:
    """Inside the package when it comes from a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    inside = package / "cuda_kernels"
    return inside if inside.is_dir() else package.parent / "cuda_kernels"


@cache
def headers() -> tuple[bytes, ...]:
    return tuple(path.read_bytes() for path in sorted(directory().rglob("*.hpp"), key=str))


@cache
def kernel_version() -> str:
    """A digest of every header. Two installations with the same one draw the same bits."""
    digests = "".join(hashlib.sha256(header).hexdigest() for header in headers())
    return hashlib.sha256(digests.encode()).hexdigest()[:12]
