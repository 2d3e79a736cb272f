"""The wait for a command."""

import functools
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import best, table

WORKFLOW = Path(__file__).parent.parent / "workflows" / "norta-mixed.toml"


def startup() -> None:
    dnorta = str(Path(sys.executable).with_name("dnorta"))
    cases = {
        "--help": ([dnorta, "--help"], "import numpy"),
        "run": (
            [dnorta, "run", WORKFLOW, "--overwrite"],
            "import scipy.stats, distributed, zarr, numba",
        ),
    }
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        run = functools.partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        for name, (command, imports) in cases.items():
            ours, theirs = best(
                functools.partial(run, command),
                functools.partial(run, [sys.executable, "-c", imports]),
                repeats=10,
            )
            lines.append([f"`dnorta {name}`", ours, f"`{imports}`", theirs, ours / theirs])
    table(["command", "seconds", "against", "seconds", "ratio"], *lines)
