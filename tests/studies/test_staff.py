"""Staffing against Erlang's formulas."""

import csv
import json

import numpy as np
import pytest

import gpusim as gs
from gpusim.logs import Upload
from gpusim.models.queue.formula import Formula
from tests.assertions import assert_estimate
from tests.conftest import ROOT
from tests.oracles.losses import erlang_a, erlang_b

JOB = (ROOT / "examples" / "staff.toml").read_text()
LAWS = {"arrivals": gs.Exponential(rate=10), "service": gs.Exponential(mean=1)}
QUEUE = gs.Queue(**LAWS, servers=11, wait_limit=1 / 9)
ROUGH = {"rtol": 0.05, "seed": 1}


def abandonment(rate, servers, patience_rate):
    pmf = erlang_a(rate, servers, patience_rate)
    return patience_rate * pmf @ np.maximum(np.arange(len(pmf)) - servers, 0) / rate


def test_the_textbook_call_centre_needs_14(command):
    found = json.loads(command("staff", ROOT / "examples" / "staff.toml", "--json").stdout)
    assert (found["servers"], found["certain"]) == (14, True)
    trials = {trial["servers"]: trial for trial in found["trials"]}
    assert [trials[count]["verdict"] for count in (13, 14, 15)] == ["missed", "met", "met"]
    for count, erlang_c in {13: 0.79559, 14: 0.88835}.items():
        level = trials[count]["result"]["estimates"]["service_level"]
        assert abs(level["mean"] - erlang_c) < 4.5 * level["standard_error"] < 0.0012


def test_too_few_agents_are_told_the_load_and_the_minimum(command, tmp_path):
    text = JOB.replace("100 per", "44.34 per").replace('"3 min"', '"646 s"')
    (tmp_path / "job.toml").write_text(text.partition("[staff]")[0] + "servers = 14")
    run = command("run", tmp_path / "job.toml")
    assert run.returncode == 2
    assert "load is 15.9" in run.stderr
    assert "at least 16 servers" in run.stderr


def test_blocking():
    found = gs.staff(gs.LossSystem(**LAWS), blocking="1%", **ROUGH)
    assert erlang_b(10, found.servers)[-1] < 0.01 < erlang_b(10, found.servers - 1)[-1]
    assert_estimate(found.result["blocking"], erlang_b(10, found.servers)[-1])


def test_abandonment_can_need_fewer_servers_than_the_load():
    found = gs.staff(QUEUE._replace(patience=gs.Exponential(mean=1)), p_abandon=0.2, **ROUGH)
    assert abandonment(10, found.servers, 1) < 0.2 < abandonment(10, found.servers - 1, 1)
    assert found.servers == 9


@pytest.mark.parametrize("start", [1, 22])
def test_every_target_must_hold_whatever_the_guess(start, monkeypatch):
    monkeypatch.setattr(Formula, "fewest", lambda *_: start)
    # Erlang C gives mean waits of 0.0435 with 14 servers, and 0.0204 with 15.
    assert gs.staff(QUEUE, service_level=0.8, wait=0.03, **ROUGH).servers == 15


def test_the_guess_is_right_for_exponential_laws():
    assert Formula(QUEUE._station).fewest("service_level", 0.85) == 14
    assert Formula(gs.LossSystem(**LAWS)._station).fewest("blocking", 0.01) == 18


def test_an_unstable_neighbour_is_not_simulated():
    found = gs.staff(QUEUE, service_level=0.1, **ROUGH)
    assert (found.servers, found.trials[10].verdict, found.certain) == (11, "unstable", True)


def test_a_target_on_the_boundary_is_too_close_to_call():
    with pytest.warns(gs.GpusimWarning, match="13 servers it is too close to call"):
        found = gs.staff(QUEUE, service_level=0.79559, confidence_level=0.99999, rtol=0.01, seed=1)
    assert (found.servers, found.certain) == (14, False)
    assert found.trials[13].result.extended
    assert not found.trials[15].result.extended


def test_a_refused_count_leaves_the_answer_uncertain(monkeypatch):
    alternatives = gs.Queue._alternatives

    def refusing(queue):
        if queue.servers < 16:
            raise gs.ModelError("Too hard.")
        return alternatives(queue)

    monkeypatch.setattr(gs.Queue, "_alternatives", refusing)
    with pytest.warns(gs.GpusimWarning, match="15 servers could not be run.*Too hard"):
        found = gs.staff(QUEUE, service_level=0.8, **ROUGH)
    assert (found.servers, found.certain) == (16, False)


def arrivals(seconds):
    text = "\n".join(["at", *map(str, np.concatenate(seconds))])
    return gs.read_log(Upload("log.csv", text.encode()), timestamp="at", unit="s")


def test_each_hour_is_staffed_for_its_own_rate():
    random, counts = np.random.default_rng(1), {9: 60, 10: 300, 14: 120}
    days = [(day * 24 + hour, n) for day in (0, 1) for hour, n in counts.items()]
    log = arrivals([3600 * random.uniform(hour, hour + 1, n) for hour, n in days])
    minute = gs.Exponential(mean=60)
    queue = gs.Queue(arrivals=minute, service=minute, patience=minute)
    found = gs.staff(queue, p_abandon=0.05, hourly=log, seed=1)
    assert found.rates == pytest.approx(counts, rel=0.05)
    for hour, servers in found.servers.items():
        load = found.rates[hour] / 60
        assert abandonment(load, servers, 1) < 0.05 < abandonment(load, servers - 1, 1)
    assert log.warnings
    assert "stationary approximation" in repr(found)


def test_bursts_within_an_hour_are_still_warned_of():
    random = np.random.default_rng(2)
    log = arrivals([start + random.uniform(0, 5, 20) for start in range(0, 3300, 100)])
    with pytest.warns(gs.GpusimWarning, match="Even within an hour"):
        gs.staff(QUEUE, service_level=0.5, hourly=log, **ROUGH)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"80%"', "80", "between 0 and 1"),
        ('"80%"', '"100%"', "between 0 and 1"),
        ('service_level = "80%"', "", "needs a target"),
        ("service_level =", "servicelevel =", "Did you mean 'service_level'"),
        ("service_level =", "p_abandon =", "distribution of patience"),
        ("service_level =", "blocking =", "loss system"),
        ('service_level = "80%"', "wait = 20", "has a unit but wait does not"),
        ('wait_limit = "20 s"', "", "one wait_limit"),
        ('"20 s"', '["20 s", "1 min"]', "one wait_limit"),
        ('"queue"', '"tournament"', "Only a queue or a loss system"),
        ('kind = "queue"', "", "needs the key kind"),
        ('"queue"', "\u201cqueue\u201d", "curly quotation marks"),
        ("[run]", "hourly = true\n[run]", "log of arrival times"),
        ("[run]", "[sweep]\nservers = [1]\n[run]", "cannot both"),
        ("seed = 1", "replications = 10", "takes no replications"),
        ("seed = 1", 'quantities = ["wiat"]', "Did you mean 'wait'"),
        ("100 per", "1e7 per", "unstable"),
    ],
)
def test_bad_jobs(command, tmp_path, old, new, message):
    (tmp_path / "job.toml").write_text(JOB.replace(old, new))
    run = command("staff", tmp_path / "job.toml")
    assert (run.returncode, run.stdout) == (2, "")
    assert message in run.stderr


def test_the_bank_goes_from_its_raw_log_to_a_roster(command, real_logs, tmp_path):
    from benchmarks.planning import bank_job

    job, table, page = (tmp_path / name for name in ("bank.toml", "bank.csv", "bank.html"))
    job.write_text(bank_job(real_logs / "anonymous_bank_1999-02-07_13.txt"))
    assert command("staff", job, "--csv", table, "--report", page).returncode == 0
    rows = [
        row for row in csv.DictReader(table.read_text().splitlines()) if row["chosen"] == "True"
    ]
    servers = {int(row["hour"]): int(row["servers"]) for row in rows}
    assert (len(servers), servers[3], servers[16]) == (24, 1, 9)
    assert all(float(row["mean"]) < 0.05 for row in rows if row["quantity"] == "p_abandon")
    assert "stationary approximation" in page.read_text()


def test_only_the_deciding_counts_get_a_second_look(monkeypatch):
    monkeypatch.setattr(Formula, "fewest", lambda *_: 12)
    monkeypatch.setattr(Formula, "corrected", lambda _, name, limit, servers, seen: servers - 3)
    queue = gs.Queue(
        arrivals=gs.Exponential(rate=4), service=gs.Exponential(rate=1), servers=5, wait_limit=0
    )
    found = gs.staff(queue, service_level=0.8, seed=1)
    assert found.servers == 7  # By Erlang C, 6 give 71.5% and 7 give 86.5%.
    steps = {servers: trial.result._steps for servers, trial in found.trials.items()}
    assert max(steps[9], steps[12]) < min(steps[6], steps[7]) / 2
