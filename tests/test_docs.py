"""The manual's examples and the files in examples/ run, and its links lead somewhere."""

import doctest
import re
import runpy
import shutil

import pytest

from tests.conftest import ROOT

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("cluster/**/*.md")])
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
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(session).failed == 0


def test_links():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{name(page)} links to {target}"


@pytest.mark.parametrize("job", sorted(ROOT.glob("examples/*.toml")), ids=name)
def test_job_files(job, command):
    run = command("run", name(job))
    assert run.returncode == 0, run.stderr


@pytest.mark.builds
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=name)
def test_scripts(script, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [name(script)])
    runpy.run_path(name(script), run_name="__main__")
    assert capsys.readouterr().out
