"""Bad input, unstable networks, and copies that do not meet."""

import pytest

import gpusim as gs
from gpusim.estimators import coupling
from tests.assertions import assert_estimate
from tests.models.network.cases import lu_kumar, mean, two_regimes

BLOCKING = {"servers": 2, "waiting_room": 6, "when_full": "block"}


def network(a=(), b=(), desk=(), doctors=(), **customers):
    steps = {
        "desk": {"service": mean(0.5), "then": "doctors", **dict(a)},
        "doctors": {"service": mean(0.5), **dict(b)},
    }
    arrivals = {} if "population" in customers else {"arrivals": mean(1)}
    return gs.Network(
        stations={"desk": dict(desk), "doctors": dict(doctors)},
        classes={"walk_in": {**arrivals, "steps": steps, **customers}},
    )


RETRIES = {"service": mean(1), "then": "doctors"}
SKILLS = {"service": {"doctors": mean(2), "desk": mean(2)}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"b": {"service": mean(2.5)}}, "at doctors is 2.5.*at least 3 servers"),
        ({"b": {"then": {"desk": 0.5}}}, "load on each server at d.* is 1,"),
        ({"b": SKILLS}, "at desk and doctors is 1.25"),
        (
            {"a": RETRIES, "b": {"service": mean(1.5), "if_full": "desk"}}
            | {"desk": {"servers": "infinite"}, "doctors": {"waiting_room": 0}},
            "at doctors is 1.5",
        ),
        (
            {"b": {"then": {"desk": 0.1}}, "desk": BLOCKING, "doctors": BLOCKING},
            "desk to doctors to desk can deadlock: once 16",
        ),
        ({"population": 16, "desk": BLOCKING, "doctors": BLOCKING}, "can deadlock"),
        ({"a": {"then": "doctor"}}, "walk_in.desk: Unknown step 'doctor'. Did you mean 'doctors'"),
        ({"a": {"at": "dsk"}}, "Unknown station 'dsk'. Did you mean 'desk'"),
        ({"desk": {"server": 2}}, "stations: desk: .*Did you mean 'servers'"),
        ({"a": {"then": {"doctors": 0.7, "desk": 0.4}}}, "sum to 1.1"),
        ({"a": {"then": {"doctors": 1.2}}}, "chance from 0 to 1, not 1.2"),
        ({"a": {"then": ["doctors"]}}, "must be a step, chances by step"),
        ({"a": {"then": None}}, "Nobody reaches the step walk_in.doctors"),
        ({"b": {"then": "desk"}}, "walk_in.desk, walk_in.doctors can never leave"),
        ({"b": {"then": "doctors"}, "doctors": {"waiting_room": 1}}, "doctors can never leave"),
        ({"population": 2, "b": {"then": "doctors"}}, "never come back"),
        ({"population": 3, "desk": {"waiting_room": 1}}, "for ever, in no time"),
        (
            {"b": {"patience": gs.Deterministic(value=0), "if_impatient": "doctors"}},
            "patience of 0 would go from walk_in.doctors to walk_in.doctors",
        ),
        ({"b": {"at": "desk"}}, "No step is served at doctors"),
        ({"b": SKILLS, "doctors": {"discipline": "preemptive"}}, "cannot resume"),
        ({"b": {"if_impatient": "desk"}}, "needs a distribution of patience"),
        ({"b": {"service": {"mean": 1}}}, "needs the key dist"),
        ({"b": {"service": mean("1 s")}}, "has a unit"),
        ({"b": {"service": mean(1e-12)}}, "Check the units"),
        ({"desk": {"servers": 0}}, 'whole number from 1.*or "infinite"'),
        ({"arrivals": mean(1), "population": 3}, "either arrivals, or population"),
        ({"steps": {"a.b": {"service": mean(1)}}}, "no dot or bracket"),
        ({"steps": {f"s{i}": {"service": mean(1)} for i in range(2001)}}, "1 to 2,000"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(gs.ModelError, match=message):
        network(**changes)


def test_a_population_too_small_to_deadlock_is_answered():
    rooms = {"waiting_room": 0, "when_full": "block"}
    result = gs.estimate(
        network(population=2, doctors=rooms, desk=rooms | {"servers": 2}), "sojourn", seed=1
    )
    assert_estimate(result["sojourn"], 2 / (2 * 4 / 5))  # The doctor is idle a fifth of the time.


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        ("wait[doctor]", "Did you mean 'doctors'"),
        ("wiat[desk]", "Did you mean 'wait'"),
        ("wait_p95", r"as in wait_p95\[desk\]"),
        ("service_level[desk]", "needs the model's wait_limit"),
        ("in_system_distribution[desk]", "no exact draws"),
    ],
)
def test_a_quantity_that_is_not_offered_says_why(quantity, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.estimate(network(), quantity)


def test_an_infinite_mean_suggests_a_quantile_that_can_be_asked_for():
    heavy = network(b={"service": gs.Pareto(shape=1.8, scale=0.1)})
    with pytest.raises(gs.ModelError, match=r"infinite.*such as wait_p90\[doctors\]"):
        gs.estimate(heavy, "wait[doctors]")


def test_a_checkpoint_tells_skills_in_another_order_apart(tmp_path):
    def run(*order):
        skilled = network(b={"service": dict.fromkeys(order, mean(0.5))})
        return gs.estimate(skilled, "wait", replications=20, seed=1, checkpoint=tmp_path)

    run("desk", "doctors")
    with pytest.raises(gs.GpusimError, match="model"):
        run("doctors", "desk")


def test_growth_at_loads_below_one_is_refused_with_its_line():
    with pytest.raises(gs.ModelError, match=r"unstable: the number at jobs\.[a-d] grows"):
        gs.estimate(lu_kumar(0.55), "in_system[jobs]", seed=1)
    stable = gs.estimate(lu_kumar(0.4), "in_system[jobs]", rtol=0.1, seed=1)
    assert stable["in_system[jobs]"].guarantee == "unbiased"


def test_two_regimes_are_not_called_unbiased(monkeypatch):
    monkeypatch.setattr(coupling, "_MOST_CHECK_STEPS", 1e6)
    with pytest.warns(gs.GpusimWarning, match="crowded start differs.*beyond noise"):
        result = gs.estimate(two_regimes(), "in_system[a]", replications=8, seed=1)
    assert result["in_system[a]"].guarantee == "approximate"


def test_a_closed_network_of_logged_times_gets_the_fallback():
    """Infinite servers are insensitive, and so is a shared processor."""
    log = {"service": gs.Empirical(values=[0.11, 0.37, 1.02])}
    closed = network(log, log, {"servers": "infinite"}, {"discipline": "sharing"}, population=2)
    with pytest.warns(gs.GpusimWarning, match="did not meet.*Both are within noise"):
        result = gs.estimate(closed, "in_system[doctors]", seed=1)["in_system[doctors]"]
    assert result.guarantee == "approximate"
    assert_estimate(result, 1.2)


def test_the_fallback_counts_a_customer_who_is_never_served():
    def always(priority):
        step = gs.Step(service=mean(1), priority=priority)
        return gs.Customers(population=2, steps={"s": step})

    starved = gs.Network(stations={"s": gs.Station()}, classes={"a": always(0), "b": always(1)})
    with pytest.warns(gs.GpusimWarning):
        result = gs.estimate(starved, "in_queue[s]", replications=20, seed=1)
    assert result["in_queue[s]"].mean == pytest.approx(3)


def test_the_pilot_waits_for_a_large_room_to_fill():
    overloaded = network(b={"service": mean(1.25)}, doctors={"waiting_room": 100_000})
    scales = overloaded._simulation.scales
    assert scales.give_up_after * scales.unit > 10 * 100_000 / (1 - 1 / 1.25)
