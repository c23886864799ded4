"""The recipes in cluster/, run on loopback where their daemons are installed."""

import contextlib
import getpass
import os
import re
import shlex
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import tomllib
from http.client import HTTPSConnection
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest
from distributed import Client

import gpusim as gs
from tests.farm.common import JOB, QUEUE, Processes, free_port, undisturbed, until

pytestmark = pytest.mark.builds

ROOT = Path(__file__).parents[2]
RECIPES = ROOT / "cluster"


def program(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    return path or pytest.skip(f"{name} is not installed")


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


def listening():
    """The addresses on which this test's processes listen."""
    addresses = set()
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            sockets = process.net_connections()
            addresses |= {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}
    return addresses


def assert_runs_a_job(address):
    names = ["wait", "p_wait"]
    job = gs.submit(QUEUE, names, replications=2000, stretch=0, seed=1, scheduler=address)
    assert job.result() == undisturbed(2000)
    assert {each.ip for each in listening()} == {"127.0.0.1"}


def test_each_gpu_worker_sees_one_device(processes):
    script = (
        "from gpusim import cli; from gpusim.service import launch\n"
        "launch.usable_devices, launch.usable_cores = lambda: (['3', '5'], []), lambda: 4\n"
        "cli.main()"
    )
    ports = "--port", (port := free_port()), "--dashboard-port", 0
    cluster = processes.start(sys.executable, "-c", script, "cluster", *ports)
    until(lambda: "2 on GPUs, 0 on CPU" in cluster.output())
    with Client(f"tcp://127.0.0.1:{port}", set_as_default=False) as client:
        assert sorted(client.run(os.getenv, "CUDA_VISIBLE_DEVICES").values()) == ["3", "5"]


def test_a_plain_dask_scheduler_with_the_preload(processes, tmp_path):
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    dask = sys.executable, "-m", "dask"
    loopback = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"
    preload = "--preload", "gpusim.farm.preload"
    processes.start(*dask, "scheduler", "--port", port, *loopback, *preload)
    until((tmp_path / "state/jobs/token").exists)
    processes.start(*dask, "worker", address, "--nthreads", 2, *loopback)
    assert_runs_a_job(address)


def test_ctrl_c_stops_a_cluster_quietly(processes):
    cluster = processes.cluster(workers=1)
    printed = cluster.output()
    os.killpg(cluster.pid, signal.SIGINT)
    assert (cluster.wait(), cluster.output()) == (130, printed)


def test_ssh(processes, tmp_path):
    sshd, port = program("sshd"), free_port()
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)  # The service would make it.
    for key in ("host", "user"):
        subprocess.run(["ssh-keygen", "-qt", "ed25519", "-N", "", "-f", tmp_path / key], check=True)
    (tmp_path / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {tmp_path}/host\nPidFile none\nStrictModes no\n"
        f"AuthorizedKeysFile {tmp_path}/user.pub\nAuthenticationMethods publickey\n"
    )
    (tmp_path / "known").write_text(f"[127.0.0.1]:{port} {(tmp_path / 'host.pub').read_text()}")
    (tmp_path / "ssh_config").write_text(
        f"Host node\nHostName 127.0.0.1\nPort {port}\nIdentityFile {tmp_path}/user\n"
        f"IdentitiesOnly yes\nIdentityAgent none\nUserKnownHostsFile {tmp_path}/known\n"
    )
    daemon = processes.start(sshd, "-De", "-f", tmp_path / "sshd_config")
    until(lambda: "listening" in daemon.output())

    address = processes.cluster(workers=0).address
    settings = {"GPUSIM": str(Path(sys.executable).with_name("gpusim")), "WORKERS": "1"}
    settings["SSH_CONFIG"] = str(tmp_path / "ssh_config")
    script = processes.start(RECIPES / "ssh/workers.sh", address, "node", env=settings)
    until(lambda: "Joined" in script.output() or script.poll() is not None)
    assert "Joined" in script.output()
    assert_runs_a_job(address)
    script.terminate()
    with Client(address, set_as_default=False) as client:
        until(lambda: not client.nthreads())


SLURM = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller}
SlurmdPort={node}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/controller
SlurmdSpoolDir={folder}/node
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
ProctrackType=proctrack/pgid
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=1 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES
"""


def test_slurm(processes, tmp_path, monkeypatch):
    munged, controller, node = map(program, ("munged", "slurmctld", "slurmd"))
    host = socket.gethostname()
    if socket.gethostbyname(host) != "127.0.0.1":
        pytest.skip("Slurm listens at this machine's name, which is not loopback here")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SLURM_CONF", str(tmp_path / "slurm.conf"))
    ports = {"controller": free_port(), "node": free_port()}
    Path("slurm.conf").write_text(
        SLURM.format(host=host.partition(".")[0], user=getpass.getuser(), folder=tmp_path, **ports)
    )
    for folder in ("controller", "node"):
        Path(folder).mkdir()
    Path("munge.key").touch(0o600)
    Path("munge.key").write_bytes(os.urandom(128))
    files = (f"--{kind}-file={tmp_path}/munge.{kind}" for kind in ("key", "pid", "seed"))
    # Forced, because it wants a socket that all users can reach, and this folder is private.
    processes.start(munged, "--foreground", "--force", f"--socket={tmp_path}/munge.socket", *files)
    until(Path("munge.socket").exists)
    processes.start(controller, "-D")
    processes.start(node, "-D")
    until(lambda: "idle" in subprocess.getoutput("sinfo"))

    options = "--host", "127.0.0.1", "--port", 0, "--dashboard-port", 0, "--workers", 1
    farm = processes.start(sys.executable, RECIPES / "slurm/farm.py", *options)
    until(lambda: "Jobs page" in farm.output() or farm.poll() is not None)
    assert_runs_a_job(re.search(r"Scheduler +(\S+)", farm.output())[1])
    assert "gpusim" in subprocess.getoutput("squeue")
    farm.terminate()
    until(lambda: "gpusim" not in subprocess.getoutput("squeue"))


def test_tls(processes, tmp_path):
    program("openssl")
    subprocess.run([RECIPES / "tls/make_credentials.sh", tmp_path / "tls"], check=True)
    secure = {"DASK_CONFIG": str(tmp_path / "tls/dask.yaml")}
    cluster = processes.cluster(workers=0, env=secure)
    assert (cluster.address[:6], cluster.page[:8]) == ("tls://", "https://")
    processes.gpusim("worker", cluster.address, "--workers", 1, env=secure)
    (tmp_path / "job.toml").write_text(JOB + "replications = 2000")

    def run(*arguments, address=cluster.address, env=secure):
        process = processes.gpusim(*arguments, "--scheduler", address, env=env)
        return process.wait(), process.output()

    job = run("submit", tmp_path / "job.toml")[1].split()[-1]
    assert undisturbed(2000)._text() in run("result", job, "--wait")[1]
    trusting = ssl.create_default_context(cafile=tmp_path / "tls/authority.pem")
    page = urlsplit(cluster.page)
    browser = HTTPSConnection(page.netloc, context=trusting)
    browser.request("GET", f"{page.path}?{page.query}")
    assert "Secure" in browser.getresponse().headers["Set-Cookie"]
    for address in (cluster.address, cluster.address.replace("tls", "tcp")):
        code, output = run("jobs", address=address, env={})
        assert (code, output.count("\n")) == (1, 1), output


def test_the_kubernetes_manifests_are_valid_and_their_commands_parse():
    import kubernetes_validate
    import typer
    import yaml

    from gpusim.cli import app

    commands = typer.main.get_command(app).commands
    parsed = []
    for resource in yaml.safe_load_all((RECIPES / "kubernetes/farm.yaml").read_text()):
        kubernetes_validate.validate(resource, kubernetes_validate.utils.latest_version(), True)
        for container in resource["spec"].get("template", {}).get("spec", {}).get("containers", []):
            name, *arguments = container["args"]
            parsed.append(commands[name].make_context(name, arguments).info_name)
    assert parsed == ["cluster", "worker"]


def test_the_container_file_copies_all_that_the_build_reads():
    from dockerfile_parse import DockerfileParser

    with (RECIPES / "kubernetes/Containerfile").open("rb") as file:
        steps = DockerfileParser(fileobj=file).structure
    copies = [shlex.split(step["value"]) for step in steps if step["instruction"] == "COPY"]
    copied = {path for words in copies if not words[0].startswith("--") for path in words[:-1]}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert copied >= {*project["tool"]["scikit-build"]["wheel"]["packages"].values()}
    assert copied >= {"pyproject.toml", "CMakeLists.txt", project["project"]["readme"]}
    assert all((ROOT / path).exists() for path in copied)
