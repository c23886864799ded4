import pandas as pd
import pytest

import gpusim as gs
from gpusim.farm import dataset, runner
from tests.farm.common import JOB, QUEUE


def expected(count):
    return gs.sample(QUEUE, count, seed=1).to_pandas()


def test_workers_write_what_pandas_and_dask_read(tmp_path, client, monkeypatch):
    import dask.dataframe as dd

    payloads, original = [], runner.Farm.run

    def spy(*arguments):
        payloads.extend(original(*arguments))
        return payloads

    with monkeypatch.context() as patch:
        patch.setattr(runner.Farm, "run", spy)
        written = gs.write_dataset(QUEUE, 4500, tmp_path, seed=1, client=client)
    assert payloads == [1000] * 4 + [500]  # Only counts came back to the client.
    assert (written.replications, written.seed, written.backend) == (4500, 1, "cpu")
    assert pd.read_parquet(written).equals(expected(4500))
    by_dask = dd.read_parquet(written.path).compute(scheduler="sync")
    assert by_dask.reset_index(drop=True).equals(expected(4500))


def test_only_missing_files_are_made(tmp_path):
    gs.write_dataset(QUEUE, 2500, tmp_path, seed=1)
    first, second, _ = sorted(tmp_path.glob("part-*"))
    second.unlink()
    before = first.stat().st_ino
    gs.write_dataset(QUEUE, 4000, tmp_path)
    assert first.stat().st_ino == before
    assert pd.read_parquet(tmp_path).equals(expected(4000))


def test_a_damaged_file_is_named(tmp_path):
    gs.write_dataset(QUEUE, 2000, tmp_path, seed=1)
    part = max(tmp_path.glob("part-*"))
    part.write_bytes(part.read_bytes()[:100])
    with pytest.raises(gs.GpusimError, match=f"{part.name} is damaged"):
        gs.write_dataset(QUEUE, 2000, tmp_path)


def test_other_draws_and_other_files_are_refused(tmp_path):
    gs.write_dataset(QUEUE, 100, tmp_path / "draws", seed=1)
    usual = {"model": QUEUE, "replications": 200, "directory": tmp_path / "draws"}
    for change, message in [
        ({"model": QUEUE._replace(servers=3)}, "its model"),
        ({"seed": 2}, "its seed"),
        ({"outputs": ["wait"]}, "its outputs"),
        ({"replications": 50}, "already holds"),
        ({"directory": tmp_path}, "holds other files"),
    ]:
        with pytest.raises(gs.ModelError, match=message):
            gs.write_dataset(**usual | change)


def test_files_that_the_client_cannot_see_are_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(dataset, "_write_parts", lambda *_: 100)
    with pytest.raises(gs.GpusimError, match="workers do not see"):
        gs.write_dataset(QUEUE, 100, tmp_path)


def test_a_disk_without_room_is_refused_before_any_work(tmp_path):
    with pytest.raises(gs.ModelError, match=r"would take about 8,000,000.0 GB.*GB free"):
        gs.write_dataset(QUEUE, 1e15, tmp_path / "draws", outputs="wait")
    assert not (tmp_path / "draws").exists()


@pytest.mark.parametrize("name", ["n" * 300, "n" * 300 + "/draws"], ids=["own", "parent"])
def test_a_folder_that_cannot_be_looked_at_is_named(tmp_path, command, name):
    job = tmp_path / "job.toml"
    job.write_text(f'{JOB}[sample]\nreplications = 10\ndataset = "{name}"')
    run = command("run", job)
    assert (run.returncode, "as a directory: File name too long" in run.stderr) == (2, True)


def test_a_tilde_that_names_no_user_is_part_of_the_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert gs.write_dataset(QUEUE, 5, "~draws", seed=1).path == tmp_path / "~draws"


def test_the_command_line(tmp_path, command):
    (job := tmp_path / "job.toml").write_text(JOB)
    assert command("sample", job, "-n", "1.5e3", "--dataset", tmp_path / "d").returncode == 0
    assert pd.read_parquet(tmp_path / "d").equals(expected(1500))
    assert command("sample", job, "-n", 10).returncode == 2
