"""A model's prediction, beside what a log of waits shows."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from gpusim.reports.wording import ends, heading, with_unit

# A smaller difference is not worth a warning, however sure: in a share, and relative in a time.
_POINTS, _SHARE = 0.02, 0.1
_ADVICE = {
    True: "The real system is slower. The usual cause is time after calls, and other time away, "
    "which talk times leave out: give it as wrap_up in a day, or add its column to service. Check "
    "too that servers counts only those who were available.",
    False: "The real system is faster. Check that servers, and the days and hours, are the log's.",
}


class Comparison(NamedTuple):
    table: list[list[str]]
    warnings: list[str]


def compared(
    answer: Any, logs: Iterable[Mapping[str, Sequence[float]]], in_words: bool = False
) -> Comparison | None:
    """Only an estimate is about the system that was logged. A staffing is about another."""
    estimates = getattr(answer, "_estimates", {})
    table, apart, is_slower = [["quantity", "model", "log", "verdict"]], [], False
    for name, (seen, half) in (item for log in logs for item in log.items()):
        if name not in estimates or len(rows := list(estimates[name]._rows(name))) != 1:
            continue
        row = rows[0]
        mean, (low, high) = row["mean"], ends(row)
        noise = math.hypot(half, high - mean if seen > mean else mean - low)
        differ = abs(seen - mean) > max(noise, _SHARE * seen if name == "wait" else _POINTS)
        factor, unit = answer._scale(name)
        form = ".1f" if unit == "%" else ".4g"
        model, log = (with_unit(f"{factor * x:{form}}", unit) for x in (mean, seen))
        shown = heading(answer._readable(name)[0]) if in_words else name
        table.append([shown, model, log, "they disagree" if differ else "they agree"])
        if differ:
            apart.append(f"{shown} is {model} in the model and {log} in the log")
            is_slower = (seen > mean) != (name == "service_level")
    warning = f"The model disagrees with the log: {'; '.join(apart)}. {_ADVICE[is_slower]}"
    return Comparison(table, [warning] * bool(apart)) if table[1:] else None
