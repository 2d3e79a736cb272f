"""The manual's examples run, and print what their comments say."""

import importlib.util
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from dnorta.core import registry
from support import ROOT, WORKFLOWS, header, write

DOCS = ROOT / "docs"
PAGES = [
    ROOT / "README.md",
    *DOCS.glob("*.md"),
    *ROOT.glob("plugins/*/README.md"),
    ROOT / "deploy/README.md",
]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.filterwarnings("ignore::dnorta.MissWarning")
@pytest.mark.parametrize("name", ["../README.md", "python.md", "tutorial.md", "hooks.md"])
def test_python_examples(name, folder, capsys):
    (folder / "workflows").symlink_to(WORKFLOWS)
    code = "\n".join(blocks(DOCS / name, "python"))
    assert "print(" in code
    with registry.using(registry.Registry()):
        exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(
        r"^print.*  # ([^:\n]*)", code, re.MULTILINE
    )


@pytest.mark.parametrize("name", ["../README.md", "workflows.md"])
def test_workflow_examples(name, cli):
    examples = blocks(DOCS / name, "toml")
    assert examples
    for text in examples:
        assert "met exactly" in cli("fit", write("example.toml", text)).stdout


def test_the_tutorials_commands(cli, folder):
    (folder / "workflows").symlink_to(WORKFLOWS)
    for line in blocks(DOCS / "tutorial.md", "sh")[0].splitlines():
        cli(*shlex.split(line)[1:])
    assert Path("survey.parquet").exists()


def test_the_plugin_tutorial_from_an_empty_folder(folder):
    text = (DOCS / "plugin-tutorial.md").read_text(encoding="utf-8")
    site = folder / "site"
    pip = f"pip install --no-deps --no-index --no-build-isolation --upgrade --target {site} ."
    settings = os.environ | {"PYTHONPATH": str(site)}
    for words, language, body in re.findall(r"([^\n]*)\n\n```(\w+)\n(.*?)```", text, re.DOTALL):
        if language != "sh":
            with Path(re.findall(r"`([\w.]+)`:$", words)[0]).open("a") as file:
                file.write(body)
            continue
        for line in [pip, *body.replace("pip install -e .\n", "").splitlines()]:
            command = [sys.executable, "-m", *shlex.split(line)]
            done = subprocess.run(
                command, env=settings, capture_output=True, text=True, check=False
            )
            assert done.returncode == 0, done.stdout + done.stderr
            assert "Warning:" not in done.stderr
    assert "2 passed" in done.stdout
    assert header("shares.zarr")["plugins"] == {"dnorta-kumaraswamy": "0.1.0"}


def test_the_reference_pages_are_up_to_date():
    spec = importlib.util.spec_from_file_location("generate", DOCS / "generate.py")
    spec.loader.exec_module(generate := importlib.util.module_from_spec(spec))
    for kind, name in generate.PAGES.items():
        assert (DOCS / name).read_text(encoding="utf-8") == generate.reference(kind), (
            "run make docs"
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert "://" in link or target.exists(), link
        if anchor and "://" not in link:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            ], link
