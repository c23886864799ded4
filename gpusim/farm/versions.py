"""Whether two processes can work together. It is asked in Dask's own words, with no code sent.

Python sends a local function as bytecode, and running another version's can crash the process.
"""

import sys
from collections.abc import Mapping
from typing import Any

from gpusim._version import __version__

PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
REQUEST = {"packages": ["gpusim"]}  # For Dask's `versions`.


def found_in(reply: Mapping[str, Any]) -> dict[str, str | None]:
    packages = reply["packages"]
    return {"Python": ".".join(packages["python"].split(".")[:2]), "gpusim": packages.get("gpusim")}


def mismatch(theirs: Mapping[str, str | None]) -> str | None:
    """What the other process has, if it is not what this one has."""
    ours = {"Python": PYTHON, "gpusim": __version__}
    for name, version in theirs.items():
        if version != ours[name]:
            has = f"{name} {version}" if version else f"no {name}"
            return f"has {has}, not {name} {ours[name]}. Install the same everywhere."
    return None
