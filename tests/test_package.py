"""The package as it is installed, and the layers that it keeps."""

import ast
import inspect
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import dnorta
from dnorta import scratch
from dnorta.matching.kernels import hermite
from support import CLAIMS, ROOT, stored, write

#: Each may import only from the lines below it. All other modules are at the bottom.
LAYERS = [
    {"cli", "testing", "__main__"},
    {"inputs", "checks"},
    {"model"},
    {"engine", "store"},
    {"methods"},
    {"matching"},
    {"marginals"},
]


def imports(node):
    """The modules imported at run time."""
    if isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


def test_each_layer_imports_only_from_below():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names}
    for path in (ROOT / "dnorta").rglob("*.py"):
        own = path.relative_to(ROOT / "dnorta").parts[0].removesuffix(".py")
        for module in imports(ast.parse(path.read_text(encoding="utf-8"))):
            top, other, *_ = [*module.split("."), ""]
            if top == "dnorta" and other in depth and other != own and own != "__main__":
                assert depth[other] > depth.get(own, 99), f"{path} imports {module}"
            assert not (depth.get(own, 99) > 3 and top in ("dask", "distributed", "zarr")), path


@pytest.mark.parametrize("name", sorted(set(dnorta.__all__) - {"__version__", "hookimpl"}))
def test_every_public_name_is_documented(name):
    # From the source, since a dataclass without a docstring makes one up.
    (definition,) = ast.parse(inspect.getsource(getattr(dnorta, name))).body
    assert ast.get_docstring(definition)


def test_scratch_memory_is_reused_only_once_it_is_free():
    view = scratch.empty((100, 1000))[3:].T
    address = view.ctypes.data - 3 * 8000
    assert not np.shares_memory(view, other := scratch.empty(100_000))
    del view
    assert scratch.empty(100_000).ctypes.data == address != other.ctypes.data


def test_a_compiled_loop_rounds_as_the_interpreter_does():
    """Then its bits cannot depend on which of the compiler's versions of it runs."""
    function = dnorta.marginal("gamma", shape=1.3).table().function
    assert np.array_equal(hermite(*function, 40), hermite.py_func(*function, 40))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout(source, folder):
    def run(*command, **settings):
        subprocess.run(list(map(str, command)), check=True, capture_output=True, **settings)

    copy = folder / "source"
    shutil.copytree(ROOT / "dnorta", copy / "dnorta", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md", "LICENSE", ".gitignore":
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", copy)
        (what,) = copy.glob("dist/*.whl")
    else:
        author = "-c", "user.name=test", "-c", "user.email=test@example.org"
        for step in ["init"], ["add", "."], [*author, "commit", "-m", "Copy"]:
            run("git", *step, cwd=copy)
        what = f"git+{copy.as_uri()}"
    flags = "--no-deps", "--no-index", "--no-build-isolation", "--target", "site"
    run(sys.executable, "-m", "pip", "install", *flags, what)
    shutil.rmtree(copy)

    site = os.environ | {"PYTHONPATH": str(folder / "site")}
    run(sys.executable, "site/bin/dnorta", "run", write("claims.toml", CLAIMS), env=site)
    assert list((folder / "site" / "dnorta").rglob("*.nbi")), "the installed copy did not run"
    assert (folder / "site" / "dnorta" / "checks" / "report.html").exists()
    assert np.array_equal(
        stored("claims.zarr"), stored(dnorta.run("claims.toml", "here.zarr").output)
    )
