"""Start-up times and peak memory, each in a fresh process."""

import os
import subprocess
import sys
import time
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"
GPUSIM = Path(sys.executable).with_name("gpusim")
LARGE_RUN = """
import gpusim as gs
queue = gs.Queue(arrivals=gs.Exponential(rate=1), service=gs.Exponential(rate=4))
gs.estimate(queue, replications={}, seed=1, backend="cpu")
"""


def measure(*command):
    """Wall seconds and peak megabytes."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def best_seconds(*command):
    return min(measure(*command)[0] for _ in range(7))


if __name__ == "__main__":
    print(f"import numpy (baseline)  {best_seconds(sys.executable, '-c', 'import numpy'):.2f} s")
    print(f"gpusim --help            {best_seconds(GPUSIM, '--help'):.2f} s (most 0.3)")
    for job in ("erlang_c.toml", "call_centre.toml"):
        print(f"{job:25}{best_seconds(GPUSIM, 'run', EXAMPLES / job):.2f} s (most 1.5)")
    for power in (6, 8):
        seconds, megabytes = measure(sys.executable, "-c", LARGE_RUN.format(10**power))
        print(f"10^{power} replications        {megabytes:.0f} MB (most 300), {seconds:.0f} s")
