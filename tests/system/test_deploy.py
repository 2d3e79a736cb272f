"""The recipes in deploy/: TLS with real processes, and the others as far as they go without."""

import os
import re
import runpy
import shlex
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import yaml
import zarr
from distributed.cli import dask_scheduler, dask_worker

import dnorta
from dnorta.cli import commands
from support import ROOT

pytestmark = pytest.mark.xdist_group("deploy")

DEPLOY = ROOT / "deploy"
WORKFLOW = ROOT / "workflows" / "norta-mixed.toml"
PROGRAMS = {
    ("dask", "scheduler"): dask_scheduler.main,
    ("dask", "worker"): dask_worker.main,
    ("dnorta", "run"): commands.run,
}


def parsed(command):
    """A command's options, as its own parser reads them."""
    with PROGRAMS[tuple(command[:2])].make_context(command[1], command[2:]) as context:
        assert not context.params.get("preload_argv")  # where Dask puts unknown flags
        assert not (context.params.get("scheduler") or "").startswith("-")
        return context.params


def documented(start):
    """The README's first command that starts so, aimed at loopback and a free port."""
    line = re.search(rf"^{start} .*", (DEPLOY / "README.md").read_text(), re.MULTILINE)[0]
    return shlex.split(re.sub(r"\w+\.example\.org", "127.0.0.1", line).replace("8787", "0"))


def make_certificates(folder):
    script = DEPLOY / "tls" / "make-certificates.sh"
    return subprocess.run([script, folder], capture_output=True, text=True)


def environment(configuration, **more):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("DASK_")}
    return {**kept, "DASK_CONFIG": str(configuration), **more}


class Cluster:
    def __init__(self, folder):
        self.folder, self.keys, self.processes = folder, folder / "Ann's keys & co", []

    def start(self, *command):
        with (self.folder / f"{command[1]}.log").open("w") as log:
            process = psutil.Popen(
                [sys.executable, "-m", *command],
                env=environment(self.keys / "dask.yaml"),
                stderr=log,
            )
        self.processes.append(process)

    def scheduler_address(self):
        for _ in range(600):
            log = (self.folder / "scheduler.log").read_text()
            if found := re.search(r"Scheduler at: +(\S+)\n", log):
                return found[1]
            time.sleep(0.1)
        pytest.fail(log)

    def family(self):
        return [p for parent in self.processes for p in (parent, *parent.children(recursive=True))]

    def run(self, output, configuration, address=None, **variables):
        command = ["run", WORKFLOW, "-o", output, "--chunk-rows", "20000"]
        return subprocess.run(
            [sys.executable, "-m", "dnorta", *command, "--scheduler", address or self.address],
            env=environment(configuration, **variables),
            capture_output=True,
            text=True,
            timeout=120,
        )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("tls"))
    make_certificates(cluster.keys).check_returncode()
    try:
        cluster.start(*documented("dask scheduler"), "--port", "0")
        cluster.address = cluster.scheduler_address()
        worker = [cluster.address if "://" in word else word for word in documented("dask worker")]
        cluster.start(*worker, "--nthreads", "1", "--local-directory", cluster.folder)
        yield cluster
    finally:
        for process in cluster.family():
            process.kill()
        for process in cluster.processes:
            process.wait()


def test_tls_gives_the_bits_of_a_plain_run_and_listens_only_where_told(cluster, tmp_path):
    dnorta.run(WORKFLOW, tmp_path / "plain.zarr")
    result = cluster.run(tmp_path / "tls.zarr", cluster.keys / "dask.yaml")
    assert result.returncode == 0, result.stderr
    plain, tls = (
        zarr.open_array(tmp_path / name / "samples", mode="r")[:].tobytes()
        for name in ("plain.zarr", "tls.zarr")
    )
    assert tls == plain
    assert cluster.address.startswith("tls://")
    sockets = [s for process in cluster.family() for s in process.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


@pytest.mark.parametrize("holding", ["nothing", "nothing, by tcp", "another cluster's certificate"])
def test_a_client_without_our_certificate_is_turned_away(cluster, tmp_path, holding):
    variables = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "0.5s"}
    if "certificate" in holding:
        make_certificates(tmp_path).check_returncode()
        # It trusts our scheduler, so the refusal is the scheduler's.
        (tmp_path / "ca.pem").write_bytes((cluster.keys / "ca.pem").read_bytes())
    address = cluster.address.replace("tls", "tcp") if "tcp" in holding else cluster.address
    result = cluster.run(tmp_path / "out.zarr", tmp_path / "dask.yaml", address, **variables)
    assert result.returncode in (1, 2)
    assert address in result.stderr
    assert "certificate" in result.stderr
    assert "Traceback" not in result.stderr
    assert not (tmp_path / "out.zarr").exists()


def test_keys_are_private_and_never_replaced(tmp_path):
    make_certificates(tmp_path).check_returncode()
    keys = {path: path.read_bytes() for path in tmp_path.glob("*.key")}
    assert {path.stem for path in keys} == {"scheduler", "worker", "client"}
    assert not any(path.stat().st_mode & 0o077 for path in keys)
    again = make_certificates(tmp_path)
    assert again.returncode == 2
    assert "not empty" in again.stderr
    assert keys == {path: path.read_bytes() for path in keys}
    settings = yaml.safe_load((tmp_path / "dask.yaml").read_text())
    assert settings["distributed"]["comm"]["require-encryption"] is True


def test_the_slurm_job_uses_tls_and_a_refusal_ends_the_run(tmp_path):
    sbatch = tmp_path / "sbatch"
    sbatch.write_text("#!/bin/sh\ncat >job.sh; cp -R .dnorta-tls-* kept; echo No. >&2; exit 1\n")
    sbatch.chmod(0o755)
    addresses = psutil.net_if_addrs().items()
    loopback = next(name for name, ips in addresses if "127.0.0.1" in [a.address for a in ips])
    options = f"--cores 2 --memory 3GiB --queue short --account lab --interface {loopback}"
    result = subprocess.run(
        [sys.executable, DEPLOY / "slurm" / "run.py", WORKFLOW, *options.split()],
        cwd=tmp_path,
        env=environment(tmp_path / "none", PATH=f"{tmp_path}{os.pathsep}{os.environ['PATH']}"),
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (result.returncode, result.stderr) == (2, "Error: Slurm refuses the job.\nNo.\n")
    assert not list(tmp_path.glob(".dnorta-tls-*"))

    script = (tmp_path / "job.sh").read_text()
    for directive in ("-p short", "-A lab", "--cpus-per-task=2", "--mem=3G", "-t 01:00:00"):
        assert f"#SBATCH {directive}\n" in script
    command = re.sub(r"\.dnorta-tls-\w+", shlex.quote(str(tmp_path / "kept")), script)
    worker = parsed(["dask", "worker", *shlex.split(command.split("dask_worker")[1])])
    assert worker["scheduler"].startswith("tls://127.0.0.1:")
    assert worker["dashboard_address"] == "127.0.0.1:0"
    files = [Path(worker[name]).name for name in ("tls_ca_file", "tls_cert", "tls_key")]
    assert files == ["ca.pem", "worker.pem", "worker.key"]


def test_slurm_names_the_missing_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(SystemExit, match="2"):
        runpy.run_path(str(DEPLOY / "slurm" / "run.py"))["make_cluster"](None, None)
    assert 'pip install "dnorta[hpc]"' in capsys.readouterr().err


def test_the_kubernetes_job_has_real_commands_and_is_fenced_in():
    job, policy = (
        yaml.safe_load((DEPLOY / "kubernetes" / name).read_text())
        for name in ("job.yaml", "network-policy.yaml")
    )
    cluster = job["spec"]["cluster"]["spec"]
    pods = job["spec"]["job"], cluster["worker"], cluster["scheduler"]
    containers = [pod["spec"]["containers"][0] for pod in pods]
    client, *servers = (parsed(each["command"] + each["args"]) for each in containers)
    assert client["output"].startswith("s3://")
    assert all(server["dashboard_address"].startswith("127.0.0.1:") for server in servers)
    assert ["envFrom" in each for each in containers] == [True, True, False]

    label = {"dask.org/cluster-name": job["metadata"]["name"]}
    assert label.items() <= cluster["scheduler"]["service"]["selector"].items()
    assert policy["spec"]["podSelector"] == {"matchLabels": label}
    assert policy["spec"]["ingress"] == [{"from": [{"podSelector": {"matchLabels": label}}]}]


def test_compose_has_real_commands_and_publishes_nothing():
    services = yaml.safe_load((DEPLOY / "docker" / "compose.yaml").read_text())["services"]
    for name in ("scheduler", "worker"):
        assert parsed(services[name]["command"])["dashboard_address"].startswith("127.0.0.1:")
    assert not any({"ports", "network_mode"} & service.keys() for service in services.values())


def test_the_image_is_not_root_and_gets_what_the_build_reads():
    dockerfile = (DEPLOY / "docker" / "Dockerfile").read_text()
    assert int(re.search(r"^USER (\d+)$", dockerfile, re.MULTILINE)[1]) > 0
    kept = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert {"dnorta", "pyproject.toml", "README.md"} <= set(kept)
    assert all((ROOT / name).exists() for name in kept)
