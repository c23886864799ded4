"""The process that runs one detached job.

It takes its orders from the board on standard input, and reports in lines of JSON. When its input
closes it saves its checkpoint and leaves.
"""

import json
import math
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any

from gpusim.errors import GpusimError, ModelError
from gpusim.estimators.checkpoint import open_checkpoint
from gpusim.estimators.estimation import plain_estimator
from gpusim.estimators.execution import Tally, estimates_of
from gpusim.estimators.planning import Plan
from gpusim.farm.connection import connect
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Target
from gpusim.jobs.files import with_goal
from gpusim.results.estimate import Estimate
from gpusim.results.result import Result, figures
from gpusim.service.request import split, unpack
from gpusim.storage import write_whole

_REPORT_SECONDS = 0.5
_RATE_REPORTS = 20  # Throughput is averaged over this many.
_MOST_SHOWN = 24
_LOCK_PATIENCE = 20  # The driver of a scheduler that was killed may still be saving.


def main() -> None:
    directory, goal, address, security = pickle.load(sys.stdin.buffer)
    output = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Whatever a user's code prints must not pass for a report.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=_interrupt_when_dismissed, daemon=True).start()
    with suppress(KeyboardInterrupt):
        try:
            _drive(directory, goal, address, security, output)
        except GpusimError as error:
            # A goal that was refused must not be tried again.
            refused = {"goal": None} if isinstance(error, ModelError) else {}
            _send(output, {"state": "failed", "error": str(error), **refused})
        except Exception as error:
            traceback.print_exc()
            _send(output, {"state": "failed", "error": f"{type(error).__name__}: {error}"})
    os._exit(0)


def _interrupt_when_dismissed() -> None:
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(_LOCK_PATIENCE / 2)
    os._exit(1)


def _send(output: IO[str], report: dict[str, Any]) -> None:
    with suppress(BrokenPipeError):
        print(json.dumps(report), file=output, flush=True)


def _drive(directory: Path, goal: Any, address: str, security: Any, output: IO[str]) -> None:
    model, quantities, run = unpack(directory)
    target, settings = split(with_goal(run, **goal or {}))
    draws = plain_estimator(model, quantities, settings)
    place = directory / "checkpoint"
    with open_checkpoint(place, model, quantities, settings, _LOCK_PATIENCE) as kept:
        target = target if goal else kept.target or target
        if (result := kept.finished(target)) is None:
            with (
                connect(address, security) as client,
                Farm(kept.settings, client, patient=True) as farm,
                _Reporter(farm, target).reporting(output) as reporter,
            ):
                result = kept.carry_on(draws, target, farm, reporter.watch)
        write_whole(directory / "result.json", json.dumps(result.to_dict(), indent=2).encode())
        write_whole(directory / "result.csv", result._csv().encode())
    count = result.replications
    ending = {"state": "done", "done": count, "total": count, "warnings": result.warnings}
    _send(output, ending | _shown(result, target))


class _Reporter:
    def __init__(self, farm: Farm, target: Target) -> None:
        self._farm, self._target = farm, target
        self._latest: tuple[Plan, Tally] | None = None
        self._before: Counter[tuple[str, str]] = Counter()  # The pilot's share of the work.
        self._counts: deque[tuple[float, Counter[tuple[str, str]]]] = deque(maxlen=_RATE_REPORTS)

    def watch(self, plan: Plan, tally: Tally) -> None:
        if self._latest is None:
            self._before = Counter(dict(self._farm.done))
            self._counts.append((time.monotonic(), Counter()))
        self._latest = plan, tally

    @contextmanager
    def reporting(self, output: IO[str]) -> Iterator["_Reporter"]:
        over = threading.Event()

        def report() -> None:
            while not over.wait(_REPORT_SECONDS):
                _send(output, self._report())
            _send(output, self._report())

        thread = threading.Thread(target=report, daemon=True)
        thread.start()
        try:
            yield self
        finally:
            over.set()
            thread.join()

    def _report(self) -> dict[str, Any]:
        report: dict[str, Any] = {"stage": "planning", "notices": self._farm.notices[-20:]}
        if self._latest is None:
            return report
        plan, tally = self._latest
        now, done = time.monotonic(), Counter(dict(self._farm.done)) - self._before
        then, earlier = self._counts[0]
        self._counts.append((now, done))
        rates = {key: (count - earlier[key]) / (now - then) for key, count in done.items()}
        rate, count = sum(rates.values()), tally.summary.count
        report |= {
            "stage": "estimating",
            "done": count,
            "total": tally.goal,
            "rate": rate,
            "seconds_left": (tally.goal - count) / rate if rate else None,
            "workers": [
                {"name": name, "backend": backend, "done": done[name, backend], "rate": own}
                for (name, backend), own in sorted(rates.items())
            ],
        }
        if count > 1:
            report |= _shown(estimates_of(plan, tally.summary, self._target), self._target)
        return report


def _shown(estimates: "Result | dict[str, Estimate]", target: Target) -> dict[str, Any]:
    """Each quantity gets its share of the rows, so that a long vector hides no other."""
    share = max(1, _MOST_SHOWN // len(estimates))
    rows = [row for name, each in estimates.items() for row in islice(each._rows(name), share)]
    for row in rows:
        row["value"], row["interval"] = figures(row)
        for key in ("mean", "standard_error", "low", "high"):
            row[key] = row[key] if math.isfinite(row[key]) else None
    return {"estimates": rows[: 4 * _MOST_SHOWN], "confidence_level": target.confidence_level}


if __name__ == "__main__":
    main()
