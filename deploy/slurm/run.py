"""Run a workflow on Slurm jobs, over mutual TLS. Other arguments go to `dnorta run`."""

import argparse
import contextlib
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import dask
import distributed
import yaml

from dnorta.cli import main as dnorta

MAKE_CERTIFICATES = Path(__file__).resolve().parents[1] / "tls" / "make-certificates.sh"


def fail(message: str) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)


def parse(arguments: list[str]) -> tuple[argparse.Namespace, list[str]]:
    parser = argparse.ArgumentParser(
        usage="%(prog)s WORKFLOW [OPTIONS]", description=__doc__, allow_abbrev=False
    )
    add = parser.add_argument
    add("--jobs", type=int, default=2, help="Slurm jobs to submit [%(default)s]")
    add("--cores", type=int, default=4, help="cores of each job [%(default)s]")
    add("--memory", default="8GiB", help="memory of each job [%(default)s]")
    add("--walltime", default="01:00:00", help="time limit of each job [%(default)s]")
    add("--queue", help="the partition")
    add("--account", help="the account to charge")
    add("--interface", help="the network interface that all nodes share, such as ib0")
    add("--wait", default="3600", help="seconds to go without any running job [%(default)s]")
    options, others = parser.parse_known_args(arguments)
    if not others:
        parser.error("give a workflow")
    if min(options.jobs, options.cores) < 1:
        parser.error("--jobs and --cores must be at least 1")
    return options, others


@contextlib.contextmanager
def certificates() -> Iterator[distributed.Security]:
    """Keys for this run alone, in the current folder, where the jobs start and can read them."""
    with tempfile.TemporaryDirectory(prefix=".dnorta-tls-", dir=".") as made:
        folder = Path(Path(made).name)  # relative: dask-jobqueue does not quote paths
        if subprocess.run(["sh", MAKE_CERTIFICATES, folder]).returncode:
            fail("Cannot make certificates. Install OpenSSL 3 or later.")
        settings = yaml.safe_load((folder / "dask.yaml").read_text())["distributed"]["comm"]
        comm = dask.config.merge(dask.config.get("distributed.comm"), settings)
        with dask.config.set({"distributed.comm": comm}):
            yield distributed.Security(
                tls_ca_file=str(folder / "ca.pem"),
                tls_worker_cert=str(folder / "worker.pem"),
                tls_worker_key=str(folder / "worker.key"),
            )


def make_cluster(options: argparse.Namespace, security: distributed.Security) -> Any:
    """A scheduler in this process, with no jobs yet."""
    try:
        from dask_jobqueue import SLURMCluster
    except ImportError:
        fail('Slurm needs an extra: pip install "dnorta[hpc]"')
    try:
        return SLURMCluster(
            job_name="dnorta",
            cores=options.cores,
            memory=options.memory,
            walltime=options.walltime,
            queue=options.queue,
            account=options.account,
            interface=options.interface,
            security=security,
            scheduler_options={"dashboard_address": "127.0.0.1:0"},
            worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
            log_directory="slurm-logs",
        )
    except (ValueError, RuntimeError) as error:
        fail(f"Cannot set up the cluster: {error}")


def check_job(script: str) -> None:
    """Ask Slurm first: dask-jobqueue only logs a refusal, and the run would wait in vain."""
    if not shutil.which("sbatch"):
        fail("There is no sbatch here. Run this on a Slurm login node.")
    trial = subprocess.run(["sbatch", "--test-only"], input=script, capture_output=True, text=True)
    if trial.returncode:
        fail(f"Slurm refuses the job.\n{trial.stderr.strip()}")


def main(arguments: list[str]) -> None:
    options, others = parse(arguments)
    with certificates() as security, make_cluster(options, security) as cluster:
        check_job(cluster.job_script())
        cluster.scale(jobs=options.jobs)
        where = ["--scheduler", cluster.scheduler_address, "--wait", options.wait]
        dnorta(["run", *others, *where], prog_name="dnorta")


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # cancel the jobs, as on Ctrl-C
    main(sys.argv[1:])
