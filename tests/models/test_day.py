"""`Day`, against exact values and an event simulation."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import gpusim as gs
from gpusim.logs import Upload
from tests.assertions import assert_estimate, assert_pmf
from tests.oracles import days

TALK = gs.Exponential(mean=3)


@pytest.mark.parametrize("size", [1, pytest.param(40, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", days.EXACT)
def test_against_the_forward_equations(name, size):
    day, truths = gs.Day(**days.EXACT[name]["day"]), days.EXACT[name]["truths"]
    goal = {"rtol": 0.1 / size**0.5} if day.repeats else {"replications": 5000 * size}
    result = gs.estimate(day, list(truths), **goal, seed=1, workers=1)
    assert result.estimator == ("coupled" if day.repeats else "exact")
    for quantity, truth in truths.items():
        assert_estimate(result[quantity], truth)


SHIFTS = {"arrivals": [9, 14, 0, 6, 8], "servers": [5, 2, 0, 4, 1]}


@cache
def simulated(shift_end):
    return days.days(
        2500,
        length=4,
        **SHIFTS,
        service=lambda random: random.lognormal(0, 0.7),
        wrap_up=lambda random: random.uniform(0, 1),
        patience=lambda random: random.gamma(2, 2),
        limit=1.5,
        short=0.8,
        overtime=shift_end == "overtime",
    )


def assert_ratio(estimate, above, below):
    ratio = above.mean() / below.mean()
    error = (above - ratio * below).std() / below.mean() / np.sqrt(len(above))
    assert_estimate(estimate, ratio, error)


@pytest.mark.thorough
@pytest.mark.parametrize("shift_end", ["hold", "overtime"])
def test_shift_ends_wrap_up_and_each_service_level_against_an_event_simulation(shift_end):
    day = gs.Day(
        interval=4,
        **SHIFTS,
        service=gs.LogNormal(log_mean=0, log_sd=0.7),
        wrap_up=gs.Uniform(low=0, high=1),
        patience=gs.Gamma(shape=2, mean=4),
        wait_limit=1.5,
        short_abandon=0.8,
        shift_end=shift_end,
    )
    seen, run = simulated(shift_end), {"replications": 20_000, "seed": 1, "workers": 1}
    offered, one = seen["served"] + seen["gave_up"], np.ones_like(seen["served"])
    ratios = {
        "wait": (seen["wait"], offered),
        "p_abandon": (seen["gave_up"], offered),
        "served_wait": (seen["served_wait"], seen["served"]),
        "utilization": (seen["on_duty"], 4 * sum(SHIFTS["servers"]) * one),
        "overtime": (seen["work"] - seen["on_duty"], one),
    }
    for name, estimate in gs.estimate(day, list(ratios), **run).items():
        assert_ratio(estimate, *ratios[name])
    for abandons, ratio in {
        "missed": (seen["in_time"], offered),
        "short_ignored": (seen["in_time"], offered - seen["short"]),
        "early_ignored": (seen["in_time"], offered - seen["early"]),
        "early_met": (seen["in_time"] + seen["early"], offered),
        "ignored": (seen["in_time"], seen["served"]),
    }.items():
        level = gs.estimate(day._replace(abandons=abandons), "service_level", **run)
        assert_ratio(level["service_level"], *ratio)


def test_random_busyness_makes_the_count_negative_binomial():
    day = gs.Day(interval=1, arrivals=[5, 15], service=TALK, servers=30, busyness_cv=0.5)
    counts = gs.sample(day, 20_000, outputs=["arrivals"], seed=1)["arrivals"]
    assert_pmf(counts, stats.nbinom.pmf(np.arange(200), 4, 4 / 24))


def test_the_number_present_is_poisson_if_patience_has_the_law_of_service():
    case = gs.Day._known_answers()[0]
    name, day = "in_system_at_end_by_interval", case.model._replace(busyness_cv=0)
    for counts, mean in zip(gs.sample(day, 20_000, seed=1)[name].T, case.truths[name], strict=True):
        assert_pmf(counts, stats.poisson.pmf(np.arange(50), mean))


def test_services_longer_than_a_repeating_day_obey_littles_law():
    stay = gs.Gamma(shape=2, mean=7)
    day = gs.Day(interval=1, arrivals=[1, 3], service=stay, servers=60, repeats=True)
    result = gs.estimate(day, ["in_system", "utilization"], rtol=0.003, seed=1)
    assert_estimate(result["in_system"], 14)
    assert_estimate(result["utilization"], 14 / 60)


def test_a_day_that_is_always_overloaded_says_that_it_is_approximate():
    keys = {"interval": 5, "arrivals": [60, 60], "servers": 5, "repeats": True}
    day = gs.Day(**keys, service=TALK, patience=gs.Deterministic(value=4))
    with pytest.warns(gs.GpusimWarning, match="did not meet"):
        lost = gs.estimate(day, "p_abandon", seed=1)["p_abandon"]
    assert lost.guarantee == "approximate"
    assert_estimate(lost, 1 - 5 / 36)


def test_a_call_log_gives_each_days_counts_from_opening_to_closing():
    times = ["08:00:00", "08:10:00", "09:20:00", "09:29:00"]
    rows = [f"2025-03-0{day} {time}" for day in (3, 4) for time in times[: 2 * day - 4]]
    log = gs.read_log(
        Upload("c.csv", "\n".join(["at", *rows]).encode()), timestamp="at", hours=[7, 12]
    )
    day = gs.Day(interval="30 min", arrivals=log, service=gs.Exponential(mean="3 min"), servers=1)
    assert day.arrivals.round(1).tolist() == [[2, 0, 0], [2, 0, 2]]
    rows = gs.estimate(day, "wait_by_interval", replications=99, seed=1).to_pandas().index
    assert list(rows) == [f"wait_by_interval[{at}]" for at in ("8:00", "8:30", "9:00")]
    with pytest.raises(gs.ModelError, match="3 intervals, from 8:00 to 9:30"):
        day._replace(servers=[1, 2])


def test_a_report_gives_each_interval_its_own_mean_service():
    text = b"start,calls,aht\n2025-03-03 08:00,10,100\n2025-03-03 08:30,20,300\n"
    log = gs.read_log(
        Upload("r.csv", text), timestamp="start", count="calls", column="aht", unit="s"
    )
    day = gs.Day(interval="15 min", arrivals=log, service=gs.Exponential(mean="1 s"), servers=50)
    assert day._expected.tolist() == [5, 5, 10, 10]
    stays = gs.estimate(day, "sojourn_by_interval", replications=4000, seed=1)
    assert_estimate(stays["sojourn_by_interval"], [100, 100, 300, 300])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"servers": [1, 2, 3]}, "3 values, and arrivals has 2 intervals"),
        ({"arrivals": [[1, 2], [3]]}, "equally long"),
        ({"arrivals": [5, -1]}, "0 or more, and one is -1"),
        ({"servers": [2, -1]}, "whole number from 0"),
        ({"servers": [3, 3], "repeats": True}, "grow for ever"),
        ({"servers": [9, 0]}, "wait for ever"),
        ({"servers": 0, "patience": TALK}, "nobody would ever be served"),
        ({"servers": None}, "Day needs servers"),
        ({"busyness": [1, 2], "busyness_cv": 0.1}, "either"),
        ({"wrap_up": "45 s"}, "has a unit"),
    ],
)
def test_bad_input(changes, message):
    keywords = {"interval": 10, "arrivals": [5, 15], "service": TALK, "servers": 9} | changes
    with pytest.raises(gs.ModelError, match=message):
        gs.estimate(gs.Day(**keywords))
