"""A queue's definitions of the service level, against Erlang A."""

import json

import numpy as np
import pytest
from scipy.linalg import expm

import gpusim as gs

RATE, IMPATIENCE, LIMIT, SHORT = 3.0, 2.0, 0.3, 0.1
OTHERS = ["short_ignored", "early_ignored", "early_met", "ignored"]


def queue(**changes):
    keys = {
        "arrivals": gs.Exponential(rate=RATE),
        "service": gs.Exponential(mean=1),
        "patience": gs.Exponential(rate=IMPATIENCE),
        "servers": 3,
        "wait_limit": LIMIT,
        "short_abandon": SHORT,
    }
    return gs.Queue(**keys | changes)


def erlang_a(servers, places=30):
    """An arrival moves up the line, as a Markov chain that ends in service or in giving up."""
    counts = np.arange(1, servers + places)
    deaths = np.minimum(counts, servers) + IMPATIENCE * np.maximum(counts - servers, 0)
    found = np.append(1, np.cumprod(RATE / deaths))
    found /= found.sum()
    start = np.concatenate([[0, found[:servers].sum()], found[servers:]])  # Gone, served, in line.
    rates = np.diag(np.append(0, servers + IMPATIENCE * np.arange(places)), -1)
    rates[2:, 0] = IMPATIENCE
    rates -= np.diag(rates.sum(axis=1))
    (short, _), (early, met), (gone, _) = (
        (start @ expm(rates * t))[:2] for t in (SHORT, LIMIT, 50)
    )
    return {
        "missed": met,
        "short_ignored": met / (1 - short),
        "early_ignored": met / (1 - early),
        "early_met": met + early,
        "ignored": met / (1 - gone),
    }


@pytest.mark.parametrize("estimator", ["auto", "coupled", "anchor"])
@pytest.mark.parametrize("abandons", OTHERS)
def test_each_definition_matches_erlang_a(abandons, estimator):
    names = ["service_level", "served_wait"] + ["p_counted"] * (abandons != "early_met")
    result = gs.estimate(
        queue(abandons=abandons, servers=4), names, rtol=0.005, estimator=estimator, seed=1
    )
    exact = erlang_a(4)
    truths = {"service_level": exact[abandons], "p_counted": exact["missed"] / exact[abandons]}
    for name in truths.keys() & names:
        assert abs(result[name].mean - truths[name]) < 4.5 * result[name].standard_error < 0.01


@pytest.mark.thorough
@pytest.mark.parametrize(("abandons", "servers"), [("missed", 5), ("ignored", 4), ("early_met", 4)])
def test_staffing_meets_the_chosen_definition(abandons, servers):
    assert erlang_a(servers - 1)[abandons] < 0.9 < erlang_a(servers)[abandons]
    assert gs.staff(queue(abandons=abandons), service_level=0.9, seed=1).servers == servers


def test_without_patience_the_definitions_agree():
    plain, other = (
        gs.estimate(queue(patience=None, servers=5, abandons=x), "service_level", seed=1)
        for x in ("missed", "ignored")
    )
    assert plain["service_level"].mean == other["service_level"].mean


@pytest.mark.parametrize(
    "changes",
    [{"waiting_room": 2}, {"discipline": "lifo"}, {"wait_limit": [1, 2]}, {"short_abandon": None}],
)
def test_a_queue_that_cannot_count_them_is_refused(changes):
    with pytest.raises(gs.ModelError, match='abandons="short_ignored" needs'):
        queue(abandons="short_ignored", **changes)


def test_exact_draws_never_give_the_default_level_in_place_of_another():
    model = queue(abandons="early_met")
    with pytest.raises(gs.ModelError, match="Leave out abandons"):
        gs.sample(model, 10)
    for way in ({"estimator": "exact"}, {"stretch": 0}, {"stretch": 100}):
        with pytest.raises(gs.ModelError, match="Leave out abandons"):
            gs.estimate(model, "service_level", **way)


def test_a_job_file_takes_them_and_short_is_five_seconds_by_default(tmp_path, command):
    job = tmp_path / "job.toml"
    job.write_text(
        '[model]\nkind = "queue"\nservers = 3\nwait_limit = "15 s"\nabandons = "short_ignored"\n'
        'arrivals = { dist = "exponential", rate = "216/h" }\n'
        'service = { dist = "exponential", mean = "50 s" }\n'
        'patience = { dist = "exponential", mean = "25 s" }\n[run]\nseed = 1\nrtol = 0.005\n'
    )
    ran = command("run", job, "--json")
    assert ran.returncode == 0, ran.stderr
    level = json.loads(ran.stdout)["estimates"]["service_level"]
    assert abs(level["mean"] - erlang_a(3)["short_ignored"]) < 4.5 * level["standard_error"] < 0.01
