"""What a driver tells the board of the job in hand. Each report updates the job's status."""

import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

from gpusim.farm.runner import Farm
from gpusim.farm.settings import MOST_REPLICATIONS, given
from gpusim.jobs.job import Job
from gpusim.jobs.verbs import SampleJob, StaffJob
from gpusim.reports.tables import Tabular
from gpusim.results.estimate import Estimate
from gpusim.results.result import Result, figures

_REPORT_SECONDS = 0.5
_RATE_REPORTS = 20  # Throughput is averaged over this many.
_MOST_SHOWN = 24
_LONGEST_SUMMARY = 20_000


@contextmanager
def reporting(farm: Farm, send: Callable[[dict[str, Any]], None]) -> Iterator[None]:
    over, meter = threading.Event(), _Meter(farm)

    def report() -> None:
        while not over.wait(_REPORT_SECONDS):
            send(meter.read())
        send(meter.read())

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def ending(job: Job, answer: Tabular) -> dict[str, Any]:
    size, goal = job.size(answer), _goal(job)
    report = {"state": "done", "done": size, "total": size, "warnings": answer.warnings}
    report |= {"sentence": answer._sentence(), "reached": goal, "tighter": _tighter(goal)}
    summary = {"summary": answer._text()[:_LONGEST_SUMMARY]}
    if not isinstance(answer, Result):
        return report | {"estimates": [], "history": []} | summary
    # The rows have the simulation's error alone, so the whole table goes above them.
    return report | _shown(answer) | (summary if any(e._input for e in answer.values()) else {})


def _goal(job: Job) -> dict[str, Any]:
    if isinstance(job, SampleJob):
        return {"replications": job.count}
    if isinstance(job, StaffJob):
        return {"rtol": job._study()._question.rtol}
    return given(**{key: getattr(job.target, key) for key in job.goals})


def _tighter(goal: Mapping[str, Any]) -> dict[str, Any]:
    """For half the error. It follows from the goal alone, since no run is sized by its own rows."""
    if "replications" in goal:
        return {"replications": min(4 * goal["replications"], MOST_REPLICATIONS)}
    return {key: tolerance / 2 for key, tolerance in goal.items()}


class _Meter:
    def __init__(self, farm: Farm) -> None:
        self._farm = farm
        self._readings: deque[tuple[float, int, Counter[tuple[str, str]]]] = deque(
            maxlen=_RATE_REPORTS
        )
        self._last = time.monotonic()

    def read(self) -> dict[str, Any]:
        farm, now = self._farm, time.monotonic()
        report: dict[str, Any] = {"stage": "planning", "notices": farm.notices[-20:]}
        if (standing := farm.progress.latest) is None:
            self._last = now
            return report
        counted = Counter(dict(farm.counted))
        if not self._readings:
            self._readings.append((self._last, standing.done, Counter()))
        then, done_then, counted_then = self._readings[0]
        self._readings.append((now, standing.done, counted))
        elapsed = max(now - then, 1e-3)
        rate = max(standing.done - done_then, 0) / elapsed
        workers = [
            {"name": name, "backend": backend, "done": count}
            | {"rate": (count - counted_then[name, backend]) / elapsed}
            | {"responsive": name not in farm.unresponsive}
            for (name, backend), count in sorted(counted.items())
        ]
        return (
            report
            | _shown(standing.estimates())
            | {
                "stage": standing.stage,
                "done": standing.done,
                "total": standing.total,
                "rate": rate,
                "seconds_left": (standing.total - standing.done) / rate if rate else None,
                "workers": workers,
            }
        )


def _shown(estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    """Each quantity gets its share of the rows, so that a long vector hides no other."""
    if not estimates:
        return {}
    share = max(1, _MOST_SHOWN // len(estimates))
    rows = [
        row
        | {"percent": _in_percent(row) if each._output.is_probability else None}
        | {"description": each._output.description}
        for name, each in estimates.items()
        for row in islice(each._rows(name), share)
    ]
    for row in rows:
        row["value"], row["interval"] = figures(row)
        # A browser cannot parse JSON with an infinity in it.
        row |= {
            key: None for key, x in row.items() if isinstance(x, float) and not math.isfinite(x)
        }
    level = next(iter(estimates.values())).confidence_level
    return {"estimates": rows[: 4 * _MOST_SHOWN], "confidence_level": level}


def _in_percent(row: Mapping[str, Any]) -> tuple[str, str]:
    return figures({key: 100 * row[key] for key in ("mean", "low", "high")})
