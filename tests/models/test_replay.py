"""`Replay`, against the recursion of Kiefer and Wolfowitz in NumPy."""

import numpy as np
import pandas as pd
import pytest

import gpusim as gs
from gpusim.logs import Upload
from tests.assertions import assert_estimate


def waits(times, services, servers):
    work, found = np.zeros(servers), []
    for gap, service in zip(np.diff(times, prepend=times[:1]), services, strict=True):
        work = np.maximum(np.sort(work) - gap, 0)
        found.append(work[0])
        work[0] += service
    return np.array(found)


def assert_replays(times, services, servers, limit):
    replay = gs.Replay(arrivals=times, service=services, servers=servers, wait_limit=limit)
    result, order = gs.estimate(replay, replications=2), np.argsort(times, kind="stable")
    each = waits(times[order], services[order], servers)
    truths = [each.mean(), np.mean(each > 1e-9), np.mean(each <= limit), each.max()]
    names = ["wait", "p_wait", "service_level", "longest_wait"]
    assert [result[name].mean for name in names] == pytest.approx(truths, rel=1e-9)
    return result["wait"].mean


def test_a_shuffled_trace_keeps_each_service_with_its_arrival():
    random = np.random.default_rng(1)
    assert assert_replays(random.uniform(50, 400, 900), random.lognormal(size=900), 5, 1) > 0.1


def test_the_azure_trace(real_logs):
    rows = pd.read_csv(real_logs / "AzureLLMInferenceTrace_code.csv", parse_dates=["TIMESTAMP"])
    times = (rows.TIMESTAMP - rows.TIMESTAMP[0]).dt.total_seconds().to_numpy()
    services = (0.0002 * rows.ContextTokens + 0.03 * rows.GeneratedTokens).to_numpy()
    found = [assert_replays(times, services, servers, 1) for servers in (8, 12, 16)]
    assert found == pytest.approx([11.4, 3.36, 1.32], rel=0.005)


def test_blocks_against_a_resampling_in_numpy():
    random = np.random.default_rng(2)
    times, services = np.sort(random.beta(0.5, 2, 30)) * 40, random.exponential(1.5, 30)
    times -= times[0]
    span, block, means = times[-1] * 30 / 29, 9, []
    for _ in range(1500):
        rows = []
        for opens in np.arange(0, span, block):
            offsets = (times - random.uniform(0, span)) % span
            kept = offsets < min(block, span - opens)
            rows += zip(opens + offsets[kept], services[kept], strict=True)
        means.append(waits(*np.reshape(sorted(rows), (-1, 2)).T, 2).sum() / 30)
    replay = gs.Replay(arrivals=times, service=services, servers=2, block=block)
    wait = gs.estimate(replay, "wait", seed=1)["wait"]
    assert_estimate(wait, np.mean(means), np.std(means) / np.sqrt(len(means)))


def test_logs_are_paired_by_row():
    file = Upload("r.csv", b"at,took\n08:00:04,1\n08:00:00,9\n08:00:05,2\n")
    logs = {
        "arrivals": gs.read_log(file, timestamp="at"),
        "service": gs.read_log(file, column="took"),
    }
    wait = gs.estimate(gs.Replay(**logs, wait_limit="1 s"), "wait")["wait"]
    assert (wait.mean, wait.unit) == (pytest.approx(10 / 3), "s")
    with pytest.raises(gs.ModelError, match="a row for each arrival"):
        gs.Replay(arrivals=logs["service"], service=logs["service"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"service": [1, 2]}, "3 arrivals and 2 service times"),
        ({"service": [1, -2, 1]}, "0 or more"),
        ({"arrivals": [1, 1, 1]}, "two different times"),
        ({"block": 50}, "no longer"),
        ({"block": "1 s"}, "has a unit"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.Replay(**{"arrivals": [0, 1, 2], "service": [1, 1, 1]} | changes)
