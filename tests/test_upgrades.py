"""Work that 0.1.0 left unfinished goes on, and so does today's after the next upgrade."""

import json
import math
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpusim as gs
from gpusim.estimators import checkpoint, upgrade
from gpusim.estimators.choosing import plain_estimator
from gpusim.farm import dataset
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target
from gpusim.jobs.files import load_job
from gpusim.jobs.former import NOTE
from gpusim.service.board import Board
from gpusim.service.reporting import ending
from tests.conftest import ROOT, local_cluster
from tests.farm.common import QUEUE

UNFINISHED = ROOT / "tests" / "fixtures" / "unfinished-1"
P_WAIT = 9 / 14  # Erlang C. Those who wait do so for an exponential time of mean 1.
TRUTHS = {"wait": P_WAIT, "p_wait": P_WAIT, "wait_p90": math.log(10 * P_WAIT)}
pytestmark = pytest.mark.filterwarnings("ignore::gpusim.GpusimWarning")


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(UNFINISHED, tmp_path / "old")


def assert_right(result, truths=TRUTHS):
    for name in truths.keys() & result.keys():
        assert abs(result[name].mean - truths[name]) < 4.5 * result[name].standard_error


def answer_of(folder, checkpoint):
    job = load_job(folder / "job.toml").with_settings(workers=1)
    with Farm(job.settings, None, False) as farm:
        return job.answer(farm, folder / checkpoint)


def test_a_censored_log_keeps_the_law_that_its_run_began_with(old):
    folder = old / "censored"
    result, fresh = answer_of(folder, "checkpoint"), answer_of(folder, "fresh")
    assert NOTE in result.warnings
    assert NOTE not in fresh.warnings + answer_of(folder, "fresh").warnings
    assert any("400 replications were kept" in each for each in result.warnings)
    assert result["wait"].mean < 0.97 * fresh["wait"].mean  # The tail makes people wait longer.
    assert answer_of(folder, "checkpoint") == result
    assert "with the log's error" in ending(load_job(folder / "job.toml"), result)["summary"]


def test_a_dataset_from_a_censored_log_keeps_its_law(old):
    folder = old / "censored"
    job = load_job(folder / "job.toml", sample={"replications": 8, "dataset": "draws"})
    with Farm(Settings(workers=1), None, False) as farm:
        assert NOTE in job.answer(farm).warnings
    assert len(pd.read_parquet(folder / "draws")) == 8


def test_a_censored_log_that_has_changed_is_another_model(old):
    with (old / "censored" / "waits.csv").open("a") as log:
        log.write("3,left\n")
    with pytest.raises(gs.ModelError, match="differs in its model"):
        answer_of(old / "censored", "checkpoint")


def test_means_are_kept_and_pooled(old):
    result = gs.estimate(QUEUE, ["wait", "p_wait"], rtol=0.002, checkpoint=old / "means")
    assert_right(result)
    assert (result.seed, result.tolerance_met) == (1, True)
    assert "The means of wait, p_wait from its 320 replications were kept" in result.warnings[0]
    assert gs.estimate(QUEUE, ["wait", "p_wait"], rtol=0.002, checkpoint=old / "means") == result
    tighter = gs.estimate(QUEUE, ["wait", "p_wait"], rtol=0.001, checkpoint=old / "means")
    assert_right(tighter)
    assert tighter.tolerance_met


def test_the_pool_is_the_mean_of_the_old_draws_and_of_independent_ones(old):
    stored = json.loads((old / "draws" / "checkpoint.json").read_text())["state"]["summary"]
    old_total = sum(count * means[0] for count, means, _ in stored)
    result = gs.estimate(
        QUEUE, ["wait", "workload"], replications=20_000, stretch=0, checkpoint=old / "draws"
    )
    fresh = gs.sample(QUEUE, 7000, seed=Settings(seed=3).spawned([1]).seed)["wait"]
    assert result.replications == 20_000
    assert result["wait"].mean == pytest.approx((old_total + fresh.sum()) / 20_000, rel=1e-12)
    assert result["wait"].standard_error == pytest.approx(fresh.std() / 20_000**0.5, rel=0.1)


def test_what_cannot_be_pooled_is_recomputed(old):
    names = ["wait", "wait_p90", "in_system_distribution", "p_wait"]
    result = gs.estimate(QUEUE, names, rtol=0.02, checkpoint=old / "mixed")
    assert_right(result)
    assert result["in_system_distribution"].mean[0] == pytest.approx(1 / 7, abs=0.01)
    assert "The means of wait, p_wait" in result.warnings[0]
    assert "recomputed: wait_p90, in_system_distribution." in result.warnings[0]


@pytest.mark.parametrize("goal", [{"rtol": 0.01}, {"replications": 13_001}, {"atol": 0.5}])
def test_another_goal(old, goal):
    result = gs.estimate(QUEUE, ["wait", "workload"], stretch=0, checkpoint=old / "draws", **goal)
    assert_right(result)
    assert result.tolerance_met is not False


@pytest.mark.parametrize("estimator", ["exact", "coupled", "anchor"])
def test_unfinished_work_of_format_2_goes_on(tmp_path, estimator, indices_run):
    folder = shutil.copytree(UNFINISHED.with_name("unfinished-2") / estimator, tmp_path / "run")
    done = json.loads((folder / "checkpoint.json").read_text())["state"]["replications"]
    result = gs.estimate(QUEUE, ["wait", "p_wait"], replications=600, checkpoint=folder)
    assert_right(result)
    counted = {i for batch in indices_run if 8 < batch.stop <= 600 for i in batch}
    assert (result.replications, len(counted)) == (600, 600 - done)
    assert done > 200


def test_a_pool_has_the_weaker_guarantee():
    motion, run = gs.BrownianMotion(tolerance=0.2), {"replications": 40, "seed": 1}
    old = gs.estimate(motion, "maximum", stretch=0, **run)["maximum"]
    new = gs.estimate(motion, "maximum", **run)["maximum"]
    assert (old.bias_bound, new.guarantee) == (0.2, "unbiased")
    pool = gs.Estimate._pooled([old, new], [1, 3])
    assert (pool.guarantee, pool.bias_bound) == ("bounded", pytest.approx(0.05))


def test_weights_do_not_depend_on_values():
    draws = plain_estimator(QUEUE, ["wait"], Settings())
    new = gs.estimate(QUEUE, ["wait"], rtol=0.05, seed=1)

    def pooled(mean, error):
        kept = new["wait"]._to_data() | {"mean": mean, "error": error}
        part = {"version": "0", "target": {"rtol": 0.05}, "replications": 100, "share": 0.25}
        earlier = upgrade.Earlier(
            [part | {"means": {"wait": kept}}], Target(rtol=0.05), draws, None
        )
        return earlier.pooled_with(new)["wait"].mean

    for mean, error in [(0.6, 0.001), (0.6, 5.0), (60.0, 0.02)]:
        assert pooled(mean, error) == pytest.approx(0.25 * mean + 0.75 * new["wait"].mean)


def test_todays_work_survives_two_upgrades(tmp_path, interrupt, monkeypatch):
    def run():
        keywords = {"replications": 3000, "stretch": 0, "batch_size": 100, "workers": 1}
        return gs.estimate(QUEUE, ["wait"], seed=1, checkpoint=tmp_path, **keywords)

    for release, after in enumerate([900, 1900]):
        monkeypatch.setattr(checkpoint, "_probe", lambda *_, digest=release: digest)
        with interrupt(after):
            run()
    monkeypatch.setattr(checkpoint, "_probe", lambda *_: "the third")
    result = run()
    assert_right(result)
    assert result.replications == 3000
    assert "its 2,000 replications were kept, and pooled with 1,000" in result.warnings[0]


def test_an_upgrade_that_keeps_the_bits_changes_nothing(tmp_path, interrupt, monkeypatch):
    keywords = {"rtol": 0.05, "seed": 1, "batch_size": 64}
    with interrupt(after=100):
        gs.estimate(QUEUE, ["wait_p90"], checkpoint=tmp_path, **keywords)
    monkeypatch.setattr(checkpoint, "kernel_version", lambda: "newer")
    resumed = gs.estimate(QUEUE, ["wait_p90"], checkpoint=tmp_path, **keywords)
    assert resumed == gs.estimate(QUEUE, ["wait_p90"], **keywords)


@pytest.mark.parametrize("same_draws", [True, False])
def test_the_gaps_of_a_dataset_are_filled(old, monkeypatch, same_draws):
    first, _, beyond = sorted((old / "dataset").glob("part-*"))
    contents, inode = first.read_bytes(), beyond.stat().st_ino
    keep_open = beyond.open()  # So that a new file cannot get the same number.
    monkeypatch.setattr(dataset, "_is_reproduced", lambda *_: same_draws)
    made = gs.write_dataset(QUEUE, 5000, old / "dataset")
    assert first.read_bytes() == contents
    assert (beyond.stat().st_ino == inode) == same_draws
    keep_open.close()
    assert same_draws or "first 2,000 draws were kept" in made.warnings[0]
    present = pd.read_parquet(made)["in_system"]
    chances = np.array([1 / 7, *(3 / 14 * 0.75 ** np.arange(12))])
    counts = np.bincount(present.clip(upper=13))
    assert stats.chisquare(counts, 5000 * np.append(chances, 1 - chances.sum())).pvalue > 1e-5


def test_other_draws_are_told_from_the_same(tmp_path):
    for name, seed in [("same", 1), ("other", 2)]:
        gs.write_dataset(QUEUE, 1000, tmp_path / name, outputs="wait", seed=seed)
        manifest = tmp_path / name / "_gpusim.json"
        manifest.write_text(
            json.dumps(json.loads(manifest.read_text()) | {"kernels": "0ld", "seed": 1})
        )
        assert bool(gs.write_dataset(QUEUE, 1500, tmp_path / name).warnings) == (name == "other")


@pytest.mark.builds
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the functions are code for 3.11")
def test_a_scheduler_finishes_the_jobs_that_it_finds(old):
    truths = {
        "running": TRUTHS,
        "functions": {"long": P_WAIT / math.e},
        "queued": {"value": P_WAIT**2},
    }
    with local_cluster() as client:
        client.register_plugin(Board(old / "state"))
        for folder in (old / "state" / "jobs").glob("*/"):
            job = gs.JobHandle(folder.name, client)
            job.resume()  # One was cancelled.
            result, name = job.result(), job.status()["name"]
            assert result.keys() <= truths[name].keys()
            assert_right(result, truths.pop(name))
            assert result.replications == (200 if name == "queued" else 400_000)
            assert ("were kept" in " ".join(result.warnings)) == (name != "queued")
    assert not truths
