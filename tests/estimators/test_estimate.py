"""`estimate` and `sample` as a user calls them."""

import json
import os
import pickle
import signal
import threading
import time

import numpy as np
import pytest

import gpusim as gs
from gpusim.backends.base import Status
from gpusim.backends.cpu import CpuBackend
from gpusim.estimators import planning, sizing, surveys
from gpusim.farm.shares import Shares
from tests.assertions import assert_estimate
from tests.farm.common import until

QUEUE = gs.Queue(arrivals=gs.Exponential(rate=1), service=gs.Exponential(rate=2), wait_limit=1)
QUIET = gs.Queue(
    arrivals=gs.Exponential(rate=1), service=gs.Exponential(rate=2), servers=25, wait_limit=1
)


def test_the_default_is_the_headline_outputs_within_one_percent():
    result = gs.estimate(QUEUE, seed=1)
    assert {"wait", "service_level", "in_system"} <= set(result)
    assert result.tolerance_met
    for estimate in result.values():
        low, high = estimate.confidence_interval()
        assert high - low <= 2 * 0.01 * estimate.mean
    assert (result["wait"].view, result["in_system"].view) == ("at arrivals", "time average")
    assert result["wait"].guarantee == "unbiased"


def test_an_absolute_tolerance_at_another_level():
    wait = gs.estimate(QUEUE, "wait", atol=5e-4, confidence_level=0.99, seed=1)["wait"]
    low, high = wait.confidence_interval()
    assert 3e-4 < high - low <= 1e-3
    assert low < wait.confidence_interval(0.9).low
    assert_estimate(wait, 0.5)


def test_without_a_stretch_the_estimate_is_the_mean_of_the_draws():
    waits = gs.sample(QUEUE, 5000, seed=2)["wait"]
    wait = gs.estimate(QUEUE, ["wait"], replications=5000, stretch=0, seed=2)["wait"]
    assert wait.mean == pytest.approx(waits.mean(), rel=1e-13)
    assert wait.standard_error == pytest.approx(waits.std(ddof=1) / 5000**0.5, rel=1e-12)


def test_a_larger_sample_extends_a_smaller_one():
    small, large = (gs.sample(QUEUE, size, outputs=["wait"], seed=2) for size in (10, 1000))
    assert list(small) == ["wait"]
    assert (small["wait"] == large["wait"][:10]).all()


def test_a_seed_is_chosen_and_reported():
    first, second = (gs.estimate(QUEUE, ["wait"], replications=50) for _ in range(2))
    assert first.seed != second.seed
    assert gs.estimate(QUEUE, ["wait"], replications=50, seed=first.seed) == first


def test_a_tolerance_gives_the_same_bits_however_it_is_run(client):
    def run(**settings):
        return gs.estimate(QUEUE, ["wait", "wait_p90"], rtol=0.004, seed=3, **settings)

    assert run(workers=1) == run(workers=4, batch_size=37) == run(client=client)


def test_tuning_never_sees_the_replications_that_count(indices_run):
    result = gs.estimate(QUEUE, ["wait"], rtol=0.003, seed=4, workers=1)
    counted = {i for batch in indices_run if batch.start < surveys.SURVEY_START for i in batch}
    assert counted == set(range(result.replications))
    tuning = [batch.start >= surveys.SURVEY_START for batch in indices_run]
    assert tuning[0]
    assert tuning == sorted(tuning, reverse=True)


def test_a_run_that_misses_its_tolerance_extends_and_says_so(monkeypatch):
    plan = planning.Planner.plan
    monkeypatch.setattr(
        planning.Planner,
        "plan",
        lambda *arguments: planning.replace(plan(*arguments), replications=400),
    )
    result = gs.estimate(QUEUE, ["wait"], rtol=0.03, stretch=1, seed=5)
    assert result.extended
    assert result.tolerance_met
    assert "extended" in str(result)


def test_functions_of_the_draws():
    functions = {
        "long": lambda d: d["wait"] > 2,
        "moments": lambda d: np.column_stack([d["in_system"], d["in_system"] ** 2]),
        "delay": "wait",
    }
    result = gs.estimate(QUEUE, functions, replications=100_000, seed=6)
    assert_estimate(result["long"], 0.5 * np.exp(-2))
    assert_estimate(result["moments"], [1, 3])
    assert_estimate(result["delay"], 0.5)
    assert (result["long"].view, result["moments"].view) == ("at arrivals", "time average")
    assert list(result.to_pandas().index) == ["long", "moments[0]", "moments[1]", "delay"]


def test_functions_run_on_the_workers_and_few_batches_are_in_flight(client, monkeypatch):
    here, futures, in_flight, submit = os.getpid(), [], [], client.submit

    def counting(*arguments, **keywords):
        in_flight.append(sum(not future.done() for future in futures))
        futures.append(submit(*arguments, **keywords))
        return futures[-1]

    def elsewhere(draws):
        assert os.getpid() != here
        return draws["wait"]

    def weighing(shares, worker, order, outcome):
        sizes.append(len(pickle.dumps(outcome)))
        observe(shares, worker, order, outcome)

    sizes, observe = [], Shares.observe
    monkeypatch.setattr(client, "submit", counting)
    monkeypatch.setattr(Shares, "observe", weighing)
    gs.estimate(QUEUE, {"w": elsewhere}, replications=200_000, batch_size=5000, client=client)
    assert len(futures) > 40
    assert max(in_flight) <= 6
    assert sizes[-1] < 5000


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda d: 1 / 0, gs.GpusimError, "'f' raised ZeroDivisionError"),
        (lambda d: d["wiat"], gs.ModelError, "Did you mean 'wait'"),
        (lambda d: d["wait"].mean(), gs.ModelError, "one row for each draw"),
        (lambda d: np.where(d["wait"] > 5, np.nan, 0), gs.GpusimError, "NaN"),
    ],
)
def test_faulty_functions(function, error, message):
    with pytest.raises(error, match=message):
        gs.estimate(QUEUE, {"f": function}, replications=10_000, seed=1)


def test_an_event_never_seen_gets_a_bound():
    with pytest.warns(gs.GpusimWarning, match="was 0 in all 1,000 replications"):
        result = gs.estimate(
            QUIET, ["p_wait", "service_level", "wait"], replications=1000, stretch=8, seed=1
        )
    bound = 1 - 0.05 ** (1 / 1000)
    assert result["p_wait"].confidence_interval() == pytest.approx((0, bound))
    assert result["service_level"].confidence_interval() == pytest.approx((1 - bound, 1))
    assert result["wait"].confidence_interval() == pytest.approx(
        (0, QUIET._station.rms_wait_bound * bound**0.5)
    )
    assert all(estimate.standard_error > 0 for estimate in result.values())
    assert "below 0.003" in str(result)


def test_unreachable_tolerances_end_with_a_message(monkeypatch):
    monkeypatch.setattr(sizing, "_CONSOLATION_STEPS", 1e6)
    with pytest.warns(gs.GpusimWarning, match=r"needs about \d\.\de\+\d\d.*max_replications"):
        assert gs.estimate(QUEUE, ["wait"], rtol=1e-9, seed=1).tolerance_met is False
    with pytest.warns(gs.GpusimWarning, match="To accept a bound, set atol"):
        assert gs.estimate(QUIET, ["p_wait"], stretch=8, seed=1).tolerance_met is False
    assert gs.estimate(QUIET, ["service_level"], atol=0.001, stretch=8, seed=1).tolerance_met
    with pytest.warns(gs.GpusimWarning, match="did not reach"):
        assert gs.estimate(QUEUE, ["wait"], rtol=1e-5, max_replications=77).replications == 77


def test_results_as_text_html_and_data():
    result = gs.estimate(
        QUEUE, {"<b>": lambda d: 0.0 * d["wait"] + 1, "w": "wait"}, replications=99
    )
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert data["estimates"]["w"]["mean"] == result["w"].mean
    assert (data["format"], data["replications"], data["version"]) == (1, 99, gs.__version__)
    with pytest.raises(KeyError, match="Choose from: <b>, w"):
        result["wait"]


def test_the_progress_bar_goes_to_standard_error(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    gs.sample(QUEUE, 1000, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "sampling" in err


def test_an_interrupt_stops_the_kernels_in_mid_replication(monkeypatch):
    """Ctrl-C comes once a draw is under way that would run for hours."""
    endless = gs.NSystem._known_answers()[0].model._replace(discount_rate=1e-12)
    launch, statuses = CpuBackend.launch, []

    def press_ctrl_c(began):
        until(lambda: time.process_time() > began + 0.2)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    def launch_and_interrupt(self, order):
        threading.Thread(target=press_ctrl_c, args=[time.process_time()]).start()
        *_, reports = launched = launch(self, order)
        statuses.append(reports["status"][0])
        return launched

    monkeypatch.setattr(CpuBackend, "launch", launch_and_interrupt)
    with pytest.raises(KeyboardInterrupt):
        gs.sample(endless, 1, seed=1, backend="cpu", workers=1, work_limit=10**15)
    for thread in threading.enumerate():
        if thread.name.startswith("gpusim"):
            thread.join()
    assert statuses == [Status.STOPPED]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"quantities": ["wiat"]}, "Did you mean 'wait'"),
        ({"quantities": []}, "No quantities"),
        ({"quantities": [len]}, "not a quantity"),
        ({"quantities": ["wait_p100"]}, "percentage must be"),
        ({"quantities": ["wait_distribution"]}, "not a count"),
        ({"quantities": ["workload_p50"]}, "one value in each draw"),
        ({"quantities": ["workload"], "stretch": 5}, "single draws"),
        ({"rtol": 5}, '0.01 or "1%"'),
        ({"rtol": 0}, "never be met"),
        ({"rtol": 0.1, "replications": 10}, "not both"),
        ({"replications": 1}, "whole number from 2"),
        ({"confidence_level": 95}, "between 0 and 1"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"backend": "gpu"}, "'auto', 'cpu' or 'cuda'"),
        ({"client": "tcp://127.0.0.1:8786"}, "must be a dask"),
    ],
)
def test_bad_settings(keywords, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.estimate(QUEUE, **keywords)


def test_more_draws_than_memory_are_refused():
    with pytest.raises(gs.ModelError, match=r"would take .* GB"):
        gs.sample(QUEUE, 10**13)
