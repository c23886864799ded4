import errno
import json
import os
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import gpusim as gs
from gpusim.estimators import checkpoint
from gpusim.farm import runner
from gpusim.farm.fingerprints import as_data
from gpusim.storage import claim
from tests.farm.common import JOB, QUEUE, undisturbed

NAMES = ["wait", "wait_p90", "in_system_distribution"]


def run(directory=None, quantities=NAMES, model=QUEUE, **keywords):
    keywords = {"seed": 1, "workers": 1} | keywords
    return gs.estimate(model, quantities, checkpoint=directory, **keywords)


def saved(directory):
    state = json.loads((directory / "checkpoint.json").read_text())["state"]
    return sum(count for fold in state["tally"]["folds"] for count, *_ in fold)


@pytest.fixture
def counted(monkeypatch):
    """The ranges of the run's own replications that the farm is asked for."""
    asked, original = [], runner.Farm.run

    def spy(self, task, indices, *rest):
        if task.counted:
            asked.append(indices)
        return original(self, task, indices, *rest)

    monkeypatch.setattr(runner.Farm, "run", spy)
    return asked


def test_resuming_gives_the_same_bits_and_repeats_no_work(tmp_path, interrupt, counted):
    with interrupt(after=100):
        run(tmp_path, rtol=0.05, batch_size=37)
    assert saved(tmp_path) == 111
    counted.clear()
    resumed = run(tmp_path, rtol=0.05)
    assert counted[0].start == 111
    assert resumed == run(rtol=0.05)
    counted.clear()
    stored = run(tmp_path, rtol=0.05)
    assert not counted
    assert repr(stored) == repr(resumed)
    assert stored["wait"].confidence_interval(0.5) == resumed["wait"].confidence_interval(0.5)


def test_a_run_that_outgrows_its_plan_resumes_in_the_extension(tmp_path, interrupt, monkeypatch):
    def too_small(*arguments):
        return [replace(plan, replications=500) for plan in choose(*arguments)]

    choose = checkpoint.choose
    monkeypatch.setattr(checkpoint, "choose", too_small)
    goal = {"quantities": ["wait"], "rtol": 0.03, "stretch": 1}
    with interrupt(after=700):
        run(tmp_path / "paused", batch_size=64, **goal)
    expected = run(tmp_path / "whole", **goal)
    assert expected.extended
    assert run(tmp_path / "paused", **goal) == expected


def test_more_replications_continue_the_same_sequence(tmp_path, counted):
    plain = {"quantities": ["wait", "p_wait"], "stretch": 0}
    run(tmp_path, replications=1000, **plain)
    longer = run(tmp_path, replications=3000, **plain)
    assert counted == [range(1000), range(1000, 3000)]
    assert longer.to_dict()["estimates"] == undisturbed(3000).to_dict()["estimates"]


def test_a_tighter_tolerance_gives_the_same_bits_however_it_was_paused(tmp_path, interrupt):
    wait = partial(run, quantities=["wait"])
    first = wait(tmp_path / "whole", rtol=0.05)
    expected = wait(tmp_path / "whole", rtol=0.002)
    assert expected.replications > first.replications
    low, high = expected["wait"].confidence_interval()
    assert high - low <= 2 * 0.002 * expected["wait"].mean

    with interrupt(after=50):
        wait(tmp_path / "paused", rtol=0.05, batch_size=16)
    with interrupt(after=first.replications):
        wait(tmp_path / "paused", rtol=0.002, batch_size=16)
    assert wait(tmp_path / "paused", rtol=0.002) == expected


def test_a_looser_goal_does_not_wait_for_the_old_one(tmp_path, interrupt):
    with interrupt(after=1000):
        run(tmp_path, ["wait"], replications=10**12, stretch=0)
    assert run(tmp_path, ["wait"], rtol=0.2).replications < 10**6


def test_the_tuning_is_stored_and_not_derived_again(tmp_path, interrupt, monkeypatch):
    with interrupt(after=100):
        run(tmp_path, rtol=0.05, batch_size=37)
    expected = run(rtol=0.05)
    monkeypatch.setattr(checkpoint, "choose", None)
    assert run(tmp_path, rtol=0.05) == expected


def test_a_seed_that_was_chosen_is_kept(tmp_path):
    first = run(tmp_path, replications=100, seed=None)
    assert run(tmp_path, replications=200, seed=None).seed == first.seed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": QUEUE._replace(servers=3)}, "differs in its model"),
        ({"quantities": ["p_wait"]}, "differs in its quantities"),
        ({"seed": 2}, r"differs in its seed \(1, not 2\)"),
        ({"stretch": 5}, "differs in its stretch"),
        ({"replications": 50}, "already holds 100 replications"),
    ],
)
def test_another_run_is_refused(tmp_path, change, message):
    expected = run(tmp_path, ["wait"], replications=100)
    with pytest.raises(gs.ModelError, match=message):
        run(tmp_path, **{"quantities": ["wait"], "replications": 200} | change)
    assert run(tmp_path, ["wait"], replications=100) == expected


def test_a_second_writer_is_refused(tmp_path):
    with claim(tmp_path), pytest.raises(gs.GpusimError, match="in use by another run"):
        run(tmp_path, replications=100)


@pytest.mark.parametrize("place", [True, "", "file"])
def test_a_checkpoint_must_be_a_directory(tmp_path, monkeypatch, place):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(gs.ModelError, match="directory"):
        run(place, replications=100)


def longer_than(limit):
    return lambda draws: draws["wait"] > limit


def test_functions_resume_and_a_changed_one_is_refused(tmp_path, interrupt):
    with interrupt(after=100):
        run(tmp_path, {"long": longer_than(5)}, replications=5000, batch_size=64)
    with pytest.raises(gs.ModelError, match="differs in its quantities"):
        run(tmp_path, {"long": longer_than(6)}, replications=5000)
    resumed = run(tmp_path, {"long": longer_than(5)}, replications=5000)
    assert resumed == run(None, {"long": longer_than(5)}, replications=5000)


def test_a_function_that_reads_a_changed_file_is_refused(tmp_path):
    file = tmp_path / "price"
    name = str(file)

    def cost(draws):
        return np.loadtxt(name) * draws["sojourn"]

    file.write_text("1")
    run(tmp_path / "run", {"cost": cost}, replications=100)
    file.write_text("2")
    with pytest.raises(gs.ModelError, match="now give other values"):
        run(tmp_path / "run", {"cost": cost}, replications=200)


def test_a_function_is_known_by_its_code_and_by_what_it_refers_to():
    def defined(source):
        scope = {"np": np, "partial": partial, "__name__": "__main__"}
        exec(source, scope)
        return json.dumps(as_data(scope["f"]))

    templates = [
        "f = lambda d: d > {}",
        "limit = {}\nf = lambda d: [x > limit for x in d]",
        "table = np.full(5000, {})\nf = lambda d: table[d]",
        "def g(d): return g(d - {})\nf = lambda d: g(d)",
        "f = lambda d, limit={}: d > limit",
        "f = partial(np.maximum, {})",
        "class C:\n def __call__(self, d): return self.k\nf = C()\nf.k = {}",
    ]
    for template in templates:
        assert defined(template.format(1)) == defined("\n" + template.format(1))
        assert defined(template.format(1)) != defined(template.format(2))


def test_a_full_disk_is_reported_and_keeps_the_last_save(tmp_path, monkeypatch):
    def fill_up(_):
        if (tmp_path / "checkpoint.json").exists() and saved(tmp_path) >= 200:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "_SAVE_SECONDS", 0)
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(gs.GpusimError, match=r"No space left on device.*intact"):
            run(tmp_path, replications=400, batch_size=50)
    assert saved(tmp_path) == 200
    assert not list(tmp_path.glob(".*.partial"))
    assert run(tmp_path, replications=400) == run(replications=400)


@pytest.mark.parametrize(
    "damage", [lambda text: text[:200], lambda text: text.replace('"seed": 1', '"seed": 2')]
)
def test_damage_is_reported_and_the_save_before_it_serves(tmp_path, damage):
    expected = run(tmp_path, replications=400)
    file = tmp_path / "checkpoint.json"
    file.write_text(damage(file.read_text()))
    with pytest.raises(gs.GpusimError, match=r"checkpoint\.json is damaged.*Run again"):
        run(tmp_path, replications=400)
    assert (tmp_path / "checkpoint.damaged").exists()
    assert run(tmp_path, replications=400) == expected


def test_damage_to_both_saves_never_restarts_in_silence(tmp_path):
    run(tmp_path, replications=100)
    for file in tmp_path.glob("checkpoint*"):
        file.write_bytes(b"\0")
    for _ in range(2):
        with pytest.raises(gs.GpusimError, match=r"damaged.*delete this one"):
            run(tmp_path, replications=100)


def test_the_command_line_resumes_and_extends(tmp_path, command, counted):
    (job := tmp_path / "job.toml").write_text(JOB + "rtol = 0.5")
    for count in ("1e3", 2000):
        done = command(
            "run", job, "--checkpoint", tmp_path / "c", "--replications", count, "--json"
        )
    assert counted == [range(1000), range(1000, 2000)]
    assert json.loads(done.stdout)["estimates"] == undisturbed(2000).to_dict()["estimates"]
