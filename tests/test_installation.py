"""Installed outside the checkout, in each way that the manual offers, the package works."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

import gpusim as gs
from gpusim.jobs.files import load_job
from tests import editors
from tests.conftest import ROOT
from tests.farm.common import Processes, until

pytestmark = [
    pytest.mark.builds,
    pytest.mark.skipif(sys.platform != "linux", reason="the wheel is for Linux"),
]
with_the_wheel = pytest.mark.xdist_group("wheel")

TOOLS = Path(sys.executable).parent
UV = shutil.which("uv", path=TOOLS) or "uv"
README = (ROOT / "README.md").read_text()
# These reach each dependency in the ways that gpusim uses it.
SMOKE_TESTS = (
    "cli/test_run.py::test_saved_draws_are_exact",
    "logs/test_formats.py::test_errors_name_the_cause",
    "logs/test_workbooks.py",
    "studies/test_fit.py",
    "test_formats.py",
)


def run(*command, cwd=None, **variables):
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Environment:
    """A new virtual environment. What runs in it finds no compiler, nor any other program."""

    def __init__(self, folder, *requirements, **variables):
        self.folder, self.bin = folder, folder / "fresh" / "bin"
        run(UV, "venv", "--python", sys.executable, self.bin.parent)
        run(UV, "pip", "install", "--python", self.bin / "python", *requirements, **variables)
        shutil.copytree(ROOT / "examples", folder / "examples")
        self.variables = {"PATH": str(self.bin), "BROWSER": shutil.which("true")}
        self.variables["PYTHONDONTWRITEBYTECODE"] = ""  # Or each command compiles SciPy again.

    def run(self, line):
        return run("/bin/sh", "-c", line, cwd=self.folder, **self.variables)

    def start_cluster(self, processes, line):
        """On free ports, in place of the usual ones."""
        command = *shlex.split(line.rstrip("& ")), "--port", 0, "--dashboard-port", 0
        cluster = processes.start(*command, env=self.variables)
        until(lambda: "Workers  " in cluster.output() or cluster.poll() is not None)
        assert cluster.poll() is None, cluster.output()
        printed = {line[:11].strip(): line[11:] for line in cluster.output().splitlines()}
        self.variables["GPUSIM_SCHEDULER"] = printed["Scheduler"]
        with build_opener(ProxyHandler({})).open(printed["Dashboard"]) as dashboard:
            assert b"bokeh.min.js" in dashboard.read()

    def run_the_readme(self):
        (self.folder / "README.md").write_text(README.replace("```\n", "\n"))
        self.run("python -m doctest -o ELLIPSIS README.md")
        lines = re.findall(r"^gpusim [^#\n]*", "".join(re.findall("(?s)```sh.*?```", README)), re.M)
        assert len(lines) >= 4
        with Processes(self.folder) as processes:
            for line in lines:
                if line.startswith("gpusim cluster"):
                    self.start_cluster(processes, line)
                else:
                    assert self.run(line)

    def assert_gives_the_usual_bits(self, example):
        printed = self.run(f"gpusim run examples/{example}.toml --json")
        job = load_job(ROOT / "examples" / f"{example}.toml")
        assert json.loads(printed) == gs.estimate(job.model, **job.run, input_error=True).to_dict()


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run("make", "-C", ROOT, "wheel", f"DIST={folder}")
    (built,) = folder.iterdir()
    return built


@pytest.fixture(scope="module")
def from_the_wheel(wheel, tmp_path_factory):
    return Environment(tmp_path_factory.mktemp("newest"), "--only-binary", ":all:", wheel)


@with_the_wheel
def test_the_wheel_is_for_any_python_and_an_old_linux(wheel):
    assert re.fullmatch(r"gpusim-[^-]+-py3-none-.*manylinux_2_17_\w+\.whl", wheel.name)
    verdict = " ".join(run(TOOLS / "auditwheel", "show", wheel).split())
    assert int(re.search(r'platform tag: "manylinux_2_(\d+)_', verdict)[1]) <= 17


@with_the_wheel
def test_the_wheel_needs_no_compiler(from_the_wheel):
    from_the_wheel.assert_gives_the_usual_bits("call_centre")
    from_the_wheel.run_the_readme()


@with_the_wheel
def test_mypy_sees_every_public_name_and_keyword(from_the_wheel):
    editors.assert_mypy_understands(from_the_wheel.bin / "python", from_the_wheel.folder)


@with_the_wheel
def test_an_editor_completes_them(from_the_wheel):
    editors.assert_jedi_completes(from_the_wheel.bin / "python", from_the_wheel.folder)


@with_the_wheel
def test_the_lowest_declared_versions(wheel, tmp_path):
    lowest = "--resolution", "lowest-direct", "--requirements", ROOT / "pyproject.toml"
    environment = Environment(tmp_path, "--only-binary", ":all:", *lowest, wheel)
    environment.run_the_readme()
    environment.run("gpusim --help && gpusim fit --help")
    environment.run("gpusim run examples/erlang_c.toml --xlsx answer.xlsx")
    python = environment.bin / "python"
    tools = "hypothesis", "pytest", "pytest-timeout", "pytest-xdist", "xlwt"
    run(UV, "pip", "install", "--python", python, *tools)
    tests = (f"tests/{name}" for name in SMOKE_TESTS)
    run(python, "-m", "pytest", "-qx", "-p", "no:cacheprovider", *tests, cwd=ROOT)


@pytest.mark.skipif(not shutil.which("clang++"), reason="Clang is not installed")
def test_from_a_git_url_with_clang(tmp_path):
    commit = run("git", "-C", ROOT, "rev-parse", "HEAD").strip()
    requirement = f"gpusim @ git+{ROOT.as_uri()}@{commit}"
    environment = Environment(tmp_path, "--reinstall-package", "gpusim", requirement, CXX="clang++")
    environment.run("gpusim check")
    for example in ("call_centre", "check_day"):
        environment.assert_gives_the_usual_bits(example)
    environment.run_the_readme()


@pytest.fixture(scope="module")
def source_archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    run(UV, "build", "--sdist", "--out-dir", folder, ROOT)
    (built,) = folder.glob("*.tar.gz")
    return built


def test_the_source_archive_holds_the_whole_repository(source_archive):
    with tarfile.open(source_archive) as archive:
        held = {name.partition("/")[2] for name in archive.getnames()}
    assert set(run("git", "-C", ROOT, "ls-files").splitlines()) <= held


@pytest.mark.parametrize(
    ("variables", "problem"),
    [
        ({"CXX": "/absent/g++"}, "No working C++ compiler was found."),
        ({"CXXFLAGS": "-D__builtin_bit_cast=as_in_gcc_10"}, "cannot compile the kernels."),
    ],
    ids=["absent", "old"],
)
def test_an_unfit_compiler_gets_a_clear_message(source_archive, tmp_path, variables, problem):
    with pytest.raises(AssertionError) as failure:
        run(UV, "build", "--wheel", "--out-dir", tmp_path, source_archive, **variables)
    printed = " ".join(str(failure.value).split())
    assert f"{problem} Building gpusim from source needs GCC 11 or later" in printed


WITHOUT_UNIX = """
import importlib, os, pkgutil, sys
import distributed, pandas, psutil  # These choose their own modules by the platform's name.

sys.modules.update(dict.fromkeys(["fcntl", "grp", "pwd", "resource", "termios"]))
del os.sysconf, os.sched_getaffinity
import gpusim as gs

for module in pkgutil.walk_packages(gs.__path__, "gpusim."):
    if module.name != "gpusim.__main__" and "kernels-" not in module.name:
        importlib.import_module(module.name)
queue = gs.Queue(arrivals=gs.Exponential(rate=1), service=gs.Exponential(rate=2))
print(len(gs.sample(queue, 10, seed=1)["wait"]), round(gs.estimate(queue, seed=1)["wait"].mean, 1))
"""


@with_the_wheel
def test_it_imports_and_runs_without_the_modules_that_only_unix_has(from_the_wheel):
    """This is no test of Windows, but keeps out the commonest barriers to it."""
    assert from_the_wheel.run(f"python -c {shlex.quote(WITHOUT_UNIX)}").split() == ["10", "0.5"]
