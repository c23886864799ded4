"""Compare `read_log` with a bare `pandas.read_csv` on a large synthetic call log.

The target is at most twice the CPU time, and under 1 GB. Each reading runs in a process of its
own, so that peak memory is its own too. Imports are not timed. Runs on Linux and macOS.

    python benchmarks/read_log.py [--rows 5000000]
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import gpusim.logs.reader  # noqa: F401  (`read_log` would import it inside the timing.)
from gpusim.logs import read_log

CASES: dict[str, dict[str, Any]] = {
    "numbers, filtered": {"column": "seconds", "where": {"outcome": "AGENT"}},
    "H:MM:SS": {"column": "talk"},
    "timestamps": {"timestamp": "arrived"},
    "dates and times, windowed": {
        "timestamp": "time",
        "date": "date",
        "days": "Mon-Fri",
        "hours": [9, 17],
    },
}


def write_log(path: Path, rows: int) -> None:
    rng = np.random.default_rng(1)
    milliseconds = 1_700_000_000_000 + rng.exponential(5000, rows).cumsum().astype(np.int64)
    arrived = pa.array(milliseconds, pa.timestamp("ms"))
    seconds = rng.exponential(180, rows).round(2)
    columns = {
        "id": np.arange(rows),
        "arrived": arrived,
        "date": arrived.cast(pa.date32()),
        "time": arrived.cast(pa.time32("s"), safe=False),
        "outcome": pa.array(["AGENT", "HANG"]).take(rng.binomial(1, 0.2, rows)),
        "seconds": seconds,
        "talk": pa.array(seconds.astype(np.int32), pa.time32("s")),
    }
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))


def measure(function: Callable[..., object], *args: Any, **keys: Any) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    start = time.process_time()
    function(*args, **keys)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=5_000_000)
    rows = parser.parse_args().rows
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        path = Path(folder, "calls.csv")
        fresh.submit(write_log, path, rows).result()
        print(f"{rows:,} rows, {path.stat().st_size / 1e6:.0f} MB")
        bare, peak = fresh.submit(measure, pd.read_csv, path).result()
        print(f"{'pandas.read_csv':28}{bare:6.2f} s{1:7.2f}x{peak:7.0f} MB")
        met = True
        for name, keys in CASES.items():
            seconds, peak = fresh.submit(measure, read_log, path, **keys).result()
            print(f"{name:28}{seconds:6.2f} s{seconds / bare:7.2f}x{peak:7.0f} MB")
            met &= seconds <= 2 * bare and peak < 1000
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
