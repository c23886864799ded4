"""Build C++ into shared libraries, cached by content."""

import fcntl
import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

# NVRTC has already optimised the code, so -Og runs nearly as fast as -O1 and compiles sooner.
# The other flags give PTX's semantics: integers wrap, nothing is fused and memory is untyped.
COMPILER = ("g++", "-std=c++17", "-Og", "-fwrapv", "-ffp-contract=off", "-fno-strict-aliasing")


def cache_directory() -> Path:
    directory = Path(tempfile.gettempdir()) / f"gpusim-emulation-{os.getuid()}"
    directory.mkdir(mode=0o700, exist_ok=True)
    if directory.lstat().st_uid != os.getuid():
        raise PermissionError(f"{directory} belongs to another user; set TMPDIR to avoid it")
    return directory


def build_library(source: str) -> Path:
    """Return the path of a shared library compiled from `source`."""
    digest = hashlib.sha256(repr((COMPILER, source)).encode()).hexdigest()[:32]
    library = cache_directory() / f"{digest}.so"
    # The lock makes workers that start together compile once; the rename keeps an interrupted
    # build from being mistaken for a finished one.
    with library.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not library.exists():
            source_file, unfinished = library.with_suffix(".cpp"), library.with_suffix(".part")
            source_file.write_text(source)
            command = [*COMPILER, "-pipe", "-shared", "-fPIC", source_file, "-o", unfinished]
            result = subprocess.run(command, capture_output=True, text=True)
            if result.returncode:
                raise RuntimeError(f"g++ could not compile {source_file}:\n{result.stderr[:4000]}")
            unfinished.replace(library)
            source_file.unlink()
    return library
