"""The job files that the page offers, each with the logs that it names."""

import base64
import re
from pathlib import Path
from typing import Any


def examples() -> list[dict[str, Any]]:
    # Inside the package when it comes from a wheel, and beside it in a checkout.
    package = Path(__file__).parents[2]
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    )
    offered = []
    for path in sorted(folder.glob("*.toml")):
        text = path.read_text(encoding="utf-8")
        logs = re.findall(r'\bfile = "([^"]+)"', text)
        if all((folder / log).is_file() for log in logs):
            files = {log: base64.b64encode((folder / log).read_bytes()).decode() for log in logs}
            offered.append({"name": path.stem.replace("_", " "), "job": text, "files": files})
    return offered
