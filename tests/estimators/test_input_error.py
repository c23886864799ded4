"""Intervals that include the log's error, against closed forms. benchmarks/days.py has coverage."""

import json
import math

import numpy as np
import pytest

import gpusim as gs
from gpusim.estimators.samples import independent_size, sample_sizes
from gpusim.jobs.files import load_job
from gpusim.reports.comparison import compared
from gpusim.results.result import Result
from gpusim.stats.survival import Survival
from tests.conftest import ROOT

RUN = {"seed": 1, "workers": 1}
TIMES = np.random.default_rng(1).gamma(2, 0.25, 2000)


def half_width(estimate):
    low, high = estimate.input_interval()
    return (high - low) / 2


def test_a_single_server_against_the_delta_method_on_pollaczek_and_khinchine():
    queue = gs.Queue(arrivals=gs.Exponential(rate=1), service=gs.Empirical(values=TIMES))
    result = gs.estimate(queue, ["wait", "utilization"], rtol=0.004, input_error=True, **RUN)
    idle, square = 1 - TIMES.mean(), np.mean(TIMES**2)
    influences = {"wait": TIMES**2 / 2 / idle + TIMES * square / 2 / idle**2, "utilization": TIMES}
    for name, each in influences.items():
        assert half_width(result[name]) == pytest.approx(1.96 * each.std() / 2000**0.5, rel=0.12)
    data = result.to_dict()["estimates"]["wait"]
    assert data["input_low"] < data["low"] < data["high"] < data["input_high"]
    assert Result._from_data(json.loads(json.dumps(result._to_data()))) == result
    assert repr(result).index("the log's error") < repr(result).index("simulation error")


def test_a_fitted_law_remembers_its_sample():
    law = gs.fit(TIMES[:500], laws="gamma").best
    queue = gs.Queue(arrivals=gs.Exponential(rate=1), service=law)
    assert sample_sizes(queue) == {"service": 500}
    busy = gs.estimate(queue, "utilization", input_error=True, **RUN)["utilization"]
    assert half_width(busy) == pytest.approx(1.96 * math.sqrt(law.variance / 500), rel=0.03)


def test_a_short_log_cannot_rule_out_overload():
    service = gs.Exponential(mean=0.9)
    queue = gs.Queue(arrivals=gs.Exponential(rate=1), service=service, wait_limit=1)
    with pytest.warns(gs.GpusimWarning, match="cannot rule out overload"):
        result = gs.estimate(queue, ["wait", "service_level"], input_error={"service": 100}, **RUN)
    mean = 0.9 * math.exp(-0.196)
    assert result["wait"].input_interval() == pytest.approx((mean**2 / (1 - mean), math.inf), 0.1)
    assert result["service_level"].input_interval().low == 0
    assert result.to_dict()["estimates"]["wait"]["input_high"] is None
    assert "or more" in repr(result)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([[40, 60], [50, 50]], 1.96 * math.sqrt(200) / 2),
        ([[x, x] for x in range(10, 110, 10)], 2.262 * 60.55 / math.sqrt(10)),
    ],
    ids=["Poisson counts", "whole days"],
)
def test_a_days_volume_has_the_error_of_its_mean(rows, expected):
    day = gs.Day(interval=9, arrivals=rows, service=gs.Exponential(mean=0.1), servers=3)
    result = gs.estimate(day, "arrivals", replications=4000, input_error=True, **RUN)
    assert half_width(result["arrivals"]) == pytest.approx(expected, rel=0.35)


def test_rows_are_worth_less_when_days_differ():
    law, counts = gs.Exponential(mean=1), np.full(10, 1000.0)
    assert independent_size(law, 1e4, counts, counts) == 1e4
    means = np.tile([0.9, 1.1], 5)
    error = 2.262 / 1.96 * means.std(ddof=1) / math.sqrt(10)
    assert independent_size(law, 1e4, counts * means, counts) == pytest.approx(error**-2, 1e-3)


def test_staffing_gives_the_range_of_erlang_c_at_the_ends_of_the_load():
    """Loads of 10 exp(±0.196), or 8.2 and 12.2, need 12 and 16 servers."""
    calls, talk = gs.Exponential(rate="200/h"), gs.Exponential(mean="3 min")
    queue = gs.Queue(arrivals=calls, service=talk, servers=20, wait_limit="20 s")
    found = gs.staff(queue, service_level=0.8, input_error={"arrivals": 100}, rtol=0.01, **RUN)
    assert (found.servers, found.servers_range) == (14, (12, 16))


@pytest.mark.thorough
@pytest.mark.parametrize(("room", "limit"), [(3, 0.5), (10, 0.05)])
def test_staffing_gives_a_range_with_a_waiting_room(room, limit):
    """Against the birth and death chain. With the small room, the load exceeds the servers."""

    def wait(load, servers):
        present = np.arange(servers + room + 1)
        weights = np.cumprod(np.append(1, load / np.minimum(present[1:], servers)))
        return weights @ np.maximum(present - servers, 0) / (load * weights[:-1].sum())

    loads = 10 * np.exp([-0.196, 0.196])
    ends = [next(count for count in range(1, 30) if wait(x, count) <= limit) for x in loads]
    gaps, service = gs.Exponential(rate=10), gs.Exponential(rate=1)
    queue = gs.Queue(arrivals=gaps, service=service, servers=20, waiting_room=room)
    found = gs.staff(queue, wait=limit, input_error={"arrivals": 100}, rtol=0.01, **RUN)
    assert list(found.servers_range) == ends


def test_a_job_with_a_log_has_it_unless_told_not_to():
    job = ROOT / "examples/call_centre.toml"
    assert load_job(job).input_error == {"service": 1580}
    assert load_job(job, run={"input_error": False}).input_error is False
    assert load_job(ROOT / "examples/erlang_c.toml").input_error is False


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        (True, "came from data"),
        ("yes", "must be true"),
        ({"srvice": 9}, "service"),
        ({"service": 0}, "at least 1"),
    ],
)
def test_bad_input(wanted, message):
    queue = gs.Queue(arrivals=gs.Exponential(rate=1), service=gs.Exponential(rate=2))
    with pytest.raises(gs.ModelError, match=message):
        gs.estimate(queue, input_error=wanted)


@pytest.mark.parametrize("longest_gave_up", [False, True])
def test_censored_patience_gets_an_exponential_tail(longest_gave_up):
    random = np.random.default_rng(1)
    patience, offered = random.exponential(240, 20_000), random.uniform(0, 100, 20_000)
    waits, served = np.minimum(patience, offered), offered < patience
    served[waits.argmax()] = not longest_gave_up
    values, chances = Survival.of(waits, served).atoms()
    assert (chances.sum(), values @ chances) == pytest.approx((1, 240), rel=0.07)
    assert chances[values > 480].sum() == pytest.approx(math.exp(-2), abs=0.03)


def test_the_report_says_when_the_model_disagrees_with_the_logs_waits(command, tmp_path):
    text = (ROOT / "examples/check_day.toml").read_text().replace("= 7", "= 9")
    job, page = tmp_path / "job.toml", tmp_path / "page.html"
    job.write_text(text.replace('"synthetic', f'"{ROOT}/examples/synthetic'))
    run = command("run", job, "--report", page, "-n", 400)
    assert "<td>76.4%</td><td>they disagree</td>" in page.read_text()
    assert "give it as wrap_up" in run.stderr
    assert "give it as wrap_up" in page.read_text()


def test_waits_may_have_a_table_of_their_own():
    path = ROOT / "examples/check_day.toml"
    waits = {"file": "synthetic_calls.csv", "column": "q_time", "unit": "s"}
    job = load_job(path, observed=waits)
    (shown,) = [each.observed for each in job.inputs if each.observed]
    result = gs.estimate(job.model, ["wait", "p_wait"], replications=400, **RUN)
    table, warnings = compared(result, [shown])
    assert (table[1][2:], len(table), warnings) == (["14.11 s", "they agree"], 2, [])
    with pytest.raises(gs.ModelError, match="each customer's wait"):
        load_job(path, observed={"file": "synthetic_calls.csv", "timestamp": "arrived"})


def test_a_checkpoint_serves_another_size_of_sample(tmp_path):
    queue = gs.Queue(arrivals=gs.Exponential(rate=3), service=gs.Exponential(mean=1), servers=9)
    run = {"wait": 0.3, "rtol": 0.1, "checkpoint": tmp_path / "kept", **RUN}
    ranges = [gs.staff(queue, input_error={"service": n}, **run).servers_range for n in (9, 1e6)]
    assert ranges[0][0] < 5 < ranges[0][1]
    assert ranges[1] == (5, 5)


def test_a_repeating_day_may_be_overloaded_too():
    service = gs.Exponential(mean=1)
    day = gs.Day(interval=10, arrivals=[4, 10], service=service, servers=1, repeats=True)
    with pytest.warns(gs.GpusimWarning, match="cannot rule out overload"):
        result = gs.estimate(day, "wait", rtol=0.2, input_error={"service": 2}, **RUN)
    assert result["wait"].input_interval().high == math.inf
