"""Real schedulers, workers and clients, for tests to start and to kill."""

import os
import socket
import subprocess
import sys
import time


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


class Processes:
    def __init__(self, stack):
        self.stack = stack

    def start(self, *arguments, env=None, stream=subprocess.DEVNULL):
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(
            command, stdout=stream, stderr=stream, text=True, env=os.environ | (env or {})
        )
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def scheduler(self):
        port = free_port()
        flags = "--host", "127.0.0.1", "--port", port, "--dashboard-address", "127.0.0.1:0"
        process = self.start("-m", "dask", "scheduler", *flags)

        def listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        until(listening)
        return process, f"tcp://127.0.0.1:{port}"

    def worker(self, address, *more):
        flags = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--nthreads", 1
        return self.start("-m", "dask", "worker", address, "--no-nanny", *flags, *more)

    def run(self, *arguments, env=None):
        return self.start("-m", "dnorta", "run", *arguments, env=env, stream=subprocess.PIPE)


def ending(run, status):
    errors = run.communicate(timeout=180)[1]
    assert run.returncode == status, errors
    assert "Traceback" not in errors, errors
    return errors
