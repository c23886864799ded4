"""Installed outside the checkout, the package runs the main job."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gpusim as gs
from gpusim.jobs.files import load_job
from tests.conftest import ROOT

UV = shutil.which("uv", path=Path(sys.executable).parent) or "uv"


@pytest.mark.builds
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_runs(source, tmp_path):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout

    commit = run("git", "-C", ROOT, "rev-parse", "HEAD").decode().strip()
    requirement = f"gpusim @ git+{ROOT.as_uri()}@{commit}"
    if source == "wheel":
        run(UV, "build", "--quiet", "--out-dir", tmp_path, ROOT)  # By way of the source archive.
        (requirement,) = tmp_path.glob("*.whl")
    run(UV, "venv", "--quiet", "--python", sys.executable, "fresh")
    run(UV, "pip", "install", "--quiet", "--python", "fresh/bin/python", requirement)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")

    printed = run("fresh/bin/gpusim", "run", "examples/call_centre.toml", "--json")
    job = load_job(ROOT / "examples" / "call_centre.toml")
    assert json.loads(printed) == gs.estimate(job.model, **job.run, input_error=True).to_dict()
