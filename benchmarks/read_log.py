"""Compare `read_log` with a bare `pandas.read_csv` on a large synthetic call log.

The targets are twice the CPU time and 700 MB, or three times for aligned and ragged files, and
time and memory that are linear from a tenth of the rows. Each reading runs in a process of its own,
so that peak memory is its own too. The quicker of two counts, and imports are not timed. Runs on
Linux and macOS.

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
import pyarrow.compute as pc

import gpusim.logs.reader  # noqa: F401  (`read_log` would import it inside the timing.)
from gpusim.logs import read_log

FILTERED = {"column": "seconds", "where": {"outcome": "AGENT"}}
WINDOWED = {"timestamp": "time", "date": "date", "days": "Mon-Fri", "hours": [9, 17]}
# The layout of the file, the keys, and the most time allowed against pandas.
CASES: dict[str, tuple[str, dict[str, Any], float]] = {
    "numbers, filtered": ("plain", FILTERED, 2),
    "H:MM:SS": ("plain", {"column": "talk"}, 2),
    "timestamps": ("plain", {"timestamp": "arrived"}, 2),
    "dates and times, windowed": ("plain", WINDOWED, 2),
    "all in quotes": ("quoted", FILTERED, 2),
    "ragged": ("ragged", FILTERED, 3),
    "aligned": ("aligned", FILTERED, 3),
    "aligned and ruled": ("ruled", FILTERED, 3),
}
FOR_PANDAS = {"aligned": {"sep": r"\s+"}, "ruled": {"sep": r"\s+", "skiprows": [1]}}


def write_log(path: Path, rows: int, layout: str) -> None:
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
    texts = {name: pa.array(values).cast(pa.string()) for name, values in columns.items()}
    top = [",".join(texts)]
    if layout in ("aligned", "ruled"):
        del texts["arrived"]
        top = [" ".join(name.rjust(10) for name in texts)]
        top += [" ".join(["-" * 10] * len(texts))] * (layout == "ruled")
        lines = pc.binary_join_element_wise(*(pc.ascii_lpad(t, 10) for t in texts.values()), " ")
    elif layout == "quoted":
        lines = pc.binary_join_element_wise(*texts.values(), '","')
        lines = pc.binary_join_element_wise('"', lines, '"', "")
    else:
        if layout == "ragged":  # The rows of those who hung up stop early.
            texts["talk"] = pc.if_else(pc.equal(texts["outcome"], "HANG"), None, texts["talk"])
        lines = pc.binary_join_element_wise(*texts.values(), ",", null_handling="skip")
    with path.open("wb") as file:
        file.write("\n".join([*top, ""]).encode())
        ended = pc.binary_join_element_wise(lines, "", "\n")
        file.write(ended.buffers()[2])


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
    met, bare = True, {}

    def best(*arguments: Any, **keys: Any) -> tuple[float, float]:
        return min(fresh.submit(measure, *arguments, **keys).result() for _ in range(2))

    print(f"{rows:,} rows{'pandas':>26}{'ratio':>8}{'MB':>6}   from a tenth: time, memory")
    with tempfile.TemporaryDirectory() as folder, fresh:
        path, tenth = Path(folder, "calls.csv"), Path(folder, "tenth.csv")
        for name, (layout, keys, most) in CASES.items():
            if layout not in bare:
                fresh.submit(write_log, path, rows, layout).result()
                fresh.submit(write_log, tenth, rows // 10, layout).result()
                options = FOR_PANDAS.get(layout, {})
                bare[layout], _ = best(pd.read_csv, path, **options)
            seconds, peak = best(read_log, path, **keys)
            short, low = best(read_log, tenth, **keys)
            ratio, growth = seconds / bare[layout], (seconds / short, peak / low)
            print(
                f"{name:26}{seconds:5.2f} s{bare[layout]:5.2f} s{ratio:7.2f}x{peak:6.0f}"
                f"{growth[0]:21.1f}x{growth[1]:7.1f}x"
            )
            met &= ratio <= most and peak <= 700 and max(growth) < 12
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
