"""Time a planner's commands from start to finish, each in a new process.

    python -m benchmarks.planning [BANK_LOG]

BANK_LOG is a week of the Technion's "Anonymous Bank" calls (Mandelbaum and Guedj), which is not
distributed. Without it, the synthetic log is staffed.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"


BY_HOUR = 'kind = "queue"', "hourly = true"
BY_SHIFTS = 'kind = "day"\ninterval = "30 min"\nwrap_up = "81 s"', 'shifts = ["4 h", "8 h"]'


def bank_job(log: Path, kind: str = BY_HOUR[0], roster: str = BY_HOUR[1]) -> str:
    """Those who left in the voice menu have a wait of 0, and show nothing of patience."""
    calls = f'file = {json.dumps(str(log.resolve()))}, where = {{ outcome = ["AGENT", "HANG"] }}'
    served = calls.replace(', "HANG"', "")
    return f"""
[model]
{kind}
wait_limit = "20 s"
arrivals = {{ {calls}, timestamp = "vru_exit", date = "date", days = "Sun-Thu" }}
service = {{ {served}, column = "ser_time", unit = "s" }}
patience = {{ {calls}, column = "q_time", unit = "s", missing = 0, censored.outcome = "AGENT" }}

[staff]
service_level = "80%"
p_abandon = "5%"
{roster}

[run]
seed = 1
"""


def timed(*arguments: object) -> tuple[float, float]:
    """Wall and CPU seconds."""

    def clocks() -> tuple[float, float]:
        return time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = clocks()
    command = [sys.executable, "-m", "gpusim", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)
    after = clocks()
    return after[0] - before[0], after[1] - before[1]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        name, hourly = "synthetic", EXAMPLES / "staff_by_hour.toml"
        day = EXAMPLES / "staff_day.toml"
        if sys.argv[1:]:
            name, hourly, day = "bank", Path(folder, "hourly.toml"), Path(folder, "day.toml")
            hourly.write_text(bank_job(Path(sys.argv[1])))
            day.write_text(bank_job(Path(sys.argv[1]), *BY_SHIFTS))
        cases = [
            ("help", 0.3, ["--help"]),
            ("one estimate from a log", 1.5, ["run", EXAMPLES / "call_centre.toml"]),
            ("staff 100 calls per 30 min", 2, ["staff", EXAMPLES / "staff.toml"]),
            (f"{name} log by hour, report", 30, ["staff", hourly, "--report", f"{folder}/a.html"]),
            (f"{name} log to shifts, report", 5, ["staff", day, "--report", f"{folder}/b.html"]),
        ]
        print(f"{'best of 3':32}{'wall s':>8}{'CPU s':>8}{'target':>8}")
        for label, target, arguments in cases:
            wall, cpu = min(timed(*arguments) for _ in range(3))
            print(f"{label:32}{wall:8.2f}{cpu:8.2f}{target:8.1f}", flush=True)


if __name__ == "__main__":
    main()
