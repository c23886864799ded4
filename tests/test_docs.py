"""The manual's examples and the files in examples/ run, and a broken link fails its site."""

import doctest
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest

import gpusim as gs
from tests.conftest import ROOT

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("cluster/**/*.md")])
JOBS = sorted(ROOT.glob("examples/*.toml"))
# Each command of a console session, and the part of its output that the manual shows.
SHOWN = {
    line: output
    for page in PAGES
    for line, output in re.findall(r"```console\n\$ gpusim (.*)\n([^`]*)```", page.read_text())
}
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
pytestmark = pytest.mark.filterwarnings("ignore::gpusim.GpusimWarning")


def name(path):
    return str(path.relative_to(ROOT))


@pytest.fixture(autouse=True)
def in_a_copy_of_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.parametrize("page", [page for page in PAGES if ">>> " in page.read_text()], ids=name)
def test_sessions(page):
    text = page.read_text().replace("```\n", "\n")  # A fence ends the expected output.
    session = doctest.DocTestParser().get_doctest(text, {}, name(page), str(page), 0)
    runner = doctest.DocTestRunner(optionflags=LOOSELY)
    assert runner.run(session).failed == 0


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"auto\w+:: gpusim\.(\S+)", (ROOT / "docs" / "api.md").read_text()))
    public = {*gs.__all__, *(f"unbiased.{each}" for each in gs.unbiased.__all__)}
    assert public - listed == {"__version__", "unbiased"}


def test_the_files_that_the_manual_names_exist():
    for page in PAGES:
        for path in re.findall(r"`((?:examples|tests|gpusim)/[\w/.]+)`", page.read_text()):
            assert (ROOT / path).exists(), f"{name(page)} names {path}"


@pytest.mark.builds
def test_a_broken_link_fails_the_site(tmp_path):
    """`make docs` builds the real one."""
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs" / "here.md").write_text("# Here\n\n## A part\n")
    (tmp_path / "docs" / "orphan.md").write_text("# Orphan\n")
    (tmp_path / "README.md").write_text(
        "# Top\n\n[a](docs/here.md#a-part) [b](docs/here.md#no-part) [c](docs/no_page.md) "
        "[d](examples/no_job.toml) ![e](no_picture.png)\n\n"
        "## Manual\n\n| Topic | Pages |\n|---|---|\n| All | [Here](docs/here.md) |\n"
    )
    command = sys.executable, "-m", "sphinx", "-qW", "--conf-dir", ROOT / "docs", ".", "site"
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 1
    faults = "no-part", "no_page", "no_job", "no_picture", "orphan"
    assert [fault for fault in faults if fault not in built.stderr] == []
    assert "a-part" not in built.stderr


@pytest.mark.thorough
@pytest.mark.parametrize("line", SHOWN)
def test_commands(line, command):
    run = command(*shlex.split(line))
    assert run.returncode == 0, run.stderr
    printed, matches = run.stderr + run.stdout, doctest.OutputChecker().check_output
    for shown in SHOWN[line].splitlines():
        assert any(matches(shown, each, LOOSELY) for each in printed.splitlines()), printed


@pytest.mark.thorough
@pytest.mark.parametrize(
    "job", [job for job in JOBS if not any(name(job) in line for line in SHOWN)], ids=name
)
def test_job_files(job, command):
    run = command("run", name(job))
    assert run.returncode == 0, run.stderr


@pytest.mark.builds
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=name)
def test_scripts(script, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [name(script)])
    runpy.run_path(name(script), run_name="__main__")
    assert capsys.readouterr().out
