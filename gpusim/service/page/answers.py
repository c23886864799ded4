"""Errands that show a finished job's answer: on its panel, as a report, and as a workbook."""

import json
import shlex
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gpusim.reports import html
from gpusim.reports.comparison import compared
from gpusim.reports.panels import Panel, shown
from gpusim.service import folders
from gpusim.storage import read_bytes


def panel(_: bytes, folder: Path) -> tuple[dict[str, Any], bytes]:
    stored = _stored(folder)
    answer = stored.answer
    beside = compared(answer, [each.observed for each in stored.inputs], in_words=True)
    panels, note = shown(answer._panels())
    warnings = [warning for each in stored.inputs for warning in each.warnings]
    parts = {
        "sentence": answer._sentence(),
        "pictures": list(map(_image, panels)),
        "table": answer._report_table(),
        "notes": [*answer._report_notes(), *filter(None, [note])],
        "shifts": getattr(answer, "shifts", []),
        "beside": beside and beside.table,
        "warnings": warnings + (beside.warnings if beside else []),
    }
    return {}, json.dumps(parts).encode()


def report(_: bytes, folder: Path) -> tuple[dict[str, Any], bytes]:
    stored, status = _stored(folder), json.loads(read_bytes(folder / folders.STATUS))
    command = stored.command or _command(status, stored)
    with TemporaryDirectory() as scratch:
        path = Path(scratch, "report.html")
        html.write_report(path, status["name"], stored.answer, stored.inputs, command, stored.text)
        return {}, path.read_bytes()


def workbook(_: bytes, folder: Path) -> tuple[dict[str, Any], bytes]:
    with TemporaryDirectory() as scratch:
        _stored(folder).answer.to_excel(path := Path(scratch, "result.xlsx"))
        return {}, path.read_bytes()


def _image(panel: Panel) -> dict[str, str]:
    """The report's own, as the properties of an image."""
    return {"alt": panel.title, "src": html.data_url(panel), "className": "wide" * panel.is_wide}


def _stored(folder: Path) -> folders.StoredAnswer:
    content = folders.read(folder, folders.ANSWERS)
    return folders.parse_answer(content, f"The answer of job {folder.name}")


def _command(status: dict[str, Any], stored: folders.StoredAnswer) -> str:
    if stored.text is None:  # It came from Python.
        return f"gpusim result {status['id']}"
    goal = [word for key, x in (status["goal"] or {}).items() for word in (f"--{key}", str(x))]
    return shlex.join(["gpusim", "run", "job.toml", "--seed", str(status["seed"]), *goal])
