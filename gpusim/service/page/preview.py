"""The errand that shows a log to the form: its first rows, and a guess at each column's part."""

import json
import re
import tomllib
from collections import Counter
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from gpusim.errors import ModelError
from gpusim.jobs import overview
from gpusim.logs import Upload
from gpusim.logs.formats import read_table
from gpusim.logs.guesses import Guess
from gpusim.logs.keys import Format
from gpusim.logs.log import SECOND
from gpusim.logs.table import fold
from gpusim.service.page.intake import expecting, uploads

_ROWS, _MOST_COLUMNS, _MOST_VALUES, _LONGEST_CELL = 5, 200, 40, 60
_FORMAT_KEYS = {each.name for each in fields(Format)}
_ARRIVAL_KEYS = {"timestamp", "date", "count", "rate", "id", "skip_invalid"}
_WAIT = r"\b(wait\w*|q|queue\w*)\b"
_GAVE_UP = r"(?i).*(hang|hung|abandon|gave.?up|reneg|missed|no.?answer|unanswered).*|left|lwbs"
_NO_CUSTOMER = r"(?i)phantom|test"


def preview(body: bytes, _: Path | None = None) -> tuple[dict[str, Any], bytes]:
    """`keys` are those of a log that the user has chosen, and the rest are guessed."""
    with expecting('{"files": {NAME: BASE64}, "keys": {KEY: VALUE}}'):
        sent = json.loads(body)
        (file,), keys = uploads(sent["files"]).values(), sent.get("keys", {})
        if keys.keys() - _FORMAT_KEYS - _ARRIVAL_KEYS:
            raise ValueError
    form = Format(**{key: keys.pop(key) for key in _FORMAT_KEYS & keys.keys()})
    found = overview.Overview(file, form, keys)
    columns = found.columns[:_MOST_COLUMNS]
    if not any(each.filled for each in columns):
        raise ModelError(f"{file.name} has no rows below its header. Export it again.")
    values, names = _values(file, form, columns), Counter(fold(each.name) for each in columns)
    rows = filter(any, zip(*(each.cells for each in columns), strict=True))
    return {
        "rows": found.rows,
        "first": [[cell[:_LONGEST_CELL] for cell in row] for row in list(rows)[:_ROWS]],
        "columns": [
            {
                "name": each.name,
                # How a job names it.
                "key": each.name if each.name and names[fold(each.name)] == 1 else at + 1,
                "values": values.get(at),
            }
            for at, each in enumerate(columns)
        ],
        "guesses": _guesses(found, keys),
        "rates": found._rates(),
        "interval": _interval(found),
    }, b""


def _guesses(found: overview.Overview, given: dict[str, Any]) -> dict[str, Any]:
    """Columns go by their place, from 0. One that cannot yet be read is still the likeliest."""
    model = tomllib.loads(found._job(hourly=False).replace("\x7f", "\\u007f"))["model"]
    arrivals = model["arrivals"]
    if not found._arrivals:  # The plainest way to read them, unless the rows are intervals.
        ways = [*found._arrival_keys(given)] or [{}]
        arrivals = ways[-1 if "evenly spaced" in " ".join(found.warnings) else 0]
    places: dict[Any, int] = {
        overview._key(each): each.position for each in reversed(found.columns)
    }
    guesses = {key: places.get(arrivals.get(key)) for key in _ARRIVAL_KEYS - {"skip_invalid"}}
    picked = {
        "service": found._pick("durations", named=overview._SERVICE, unless=overview._WAITING),
        "wait": found._pick("durations", named=_WAIT),
        "outcome": found._pick("labels", named=overview._OUTCOME),
    }
    for part, name in (("wait", _WAIT), ("outcome", overview._OUTCOME)):
        if (column := picked[part]) and not column.is_named(name):
            picked[part] = None
    guesses |= {part: column.position if column else None for part, column in picked.items()}
    return guesses | {
        "unit": model["service"].get("unit"),
        "timestamp_unit": arrivals.get("timestamp_unit"),
        "where": found._without_steps().get("where"),
    }


def _values(file: Upload, form: Format, columns: list[Guess]) -> dict[int, list[dict[str, Any]]]:
    """In the whole file, for each column that has few: the commonest first."""
    few = [each.position for each in columns if 0 < len(set(each.filled)) <= _MOST_VALUES]
    cells, found = read_table(file, [at + 1 for at in few], form).cells, {}
    for at in few:
        if len(counts := pc.value_counts(cells[at])) <= _MOST_VALUES:
            found[at] = [
                {"value": value, "rows": each["counts"], "means": _meaning(value)}
                for each in sorted(counts.to_pylist(), key=lambda each: -each["counts"])
                if (value := each["values"]) and value != columns[at].name
            ]
    return found


def _meaning(outcome: str) -> str | None:
    meanings = {"served": overview._SERVED, "gave up": _GAVE_UP, "ignored": _NO_CUSTOMER}
    return next((key for key, name in meanings.items() if re.fullmatch(name, outcome[:80])), None)


def _interval(found: overview.Overview) -> float | None:
    """That of a report, in seconds."""
    if found.demand is None or found.demand.amounts is None:
        return None
    return float(np.median(found.demand.watched.closes - found.demand.watched.opens) / SECOND)
