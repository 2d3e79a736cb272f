"""Isolation, versions, and plugins with and without a package."""

import importlib
import json
import re
import shutil
import sys
import threading
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import dnorta
from dnorta.core import registry
from dnorta.engine import environment
from dnorta.methods.norta import Norta
from support import CLAIMS, ROOT, header, marginals_of, stored, write

OFFER = """
import dnorta

@dnorta.hookimpl
def {hook}():
    return [dnorta.Family("{name}", lambda: dnorta.Distribution(lambda u: u))]
"""
FLAT = OFFER.format(hook="dnorta_families", name="level")
METHOD = """
import numpy as np
import dnorta

class Plain(dnorta.Method):
    name = "plain"
    {more}

    def fit(self, problem):
        return dnorta.Fit({{}}, np.eye(len(problem.names)))

    def sample(self, arrays, marginals, stream, rows):
        return marginals.from_normal({sign} * stream.normal((rows, len(marginals))))

@dnorta.hookimpl
def dnorta_methods():
    return [Plain()]
"""


@pytest.fixture
def install(folder, monkeypatch):
    """Lays packages out as pip would, and gives the registry that finds them."""
    monkeypatch.syspath_prepend(folder)

    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def lay_out(version="1.2", **packages):
        environment.version_of.cache_clear()
        for name, code in packages.items():
            write(f"{name}.py", code)
            monkeypatch.delitem(sys.modules, name, raising=False)
            Path(info := f"{name}-1.2.dist-info").mkdir(exist_ok=True)
            write(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
            write(f"{info}/entry_points.txt", f"[dnorta]\nsame = {name}\n")
        return registry.using(registry.Registry(metadata.entry_points(group="dnorta")))

    return lay_out


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import nothing_of_the_kind", "The plugin faulty was left out: ModuleNotFoundError"),
        ("raise SystemExit(3)", "The plugin faulty was left out: SystemExit"),
        ("x = 1", "it has no hook"),
        (OFFER.format(hook="dnorta_familes", name="a"), "Did you mean 'dnorta_families'"),
        (OFFER.format(hook="dnorta_methods", name="a"), "is not a dnorta.Method"),
        ("x = 1\n1 / 0", "faulty.py, line 2"),
        (FLAT.replace("return ", ""), "dnorta_families returns None"),
        (FLAT + "def dnorta_methods(): return []", "dnorta_methods is not marked"),
        (FLAT.replace("lambda:", "lambda a:"), "'a' is not a declared parameter"),
        (FLAT.replace("u: u)", "u: u), [dnorta.Parameter('a', kind='float')]"), "is not a kind"),
        (FLAT.replace("u: u)", "u: u), [dnorta.Parameter('a', choices=['b'])]"), 'kind="choice"'),
        (FLAT.replace("u: u)", "u: u), [dnorta.Parameter('a', default='b')]"), "must be a number"),
        (METHOD.format(more="options = {'a': 1}", sign=1), "must be a list of dnorta.Parameter"),
        (METHOD.format(more="measures = ('pearson')", sign=1), "measures of plain must be a list"),
        (
            OFFER.format(hook="dnorta_families", name="poisson"),
            "faulty offers the family 'poisson', which is built in",
        ),
        (
            OFFER.format(hook="dnorta_families", name="Poisson"),
            "faulty offers the family 'Poisson', which is built in",
        ),
    ],
)
def test_a_faulty_plugin_is_named_and_stops_nothing(code, message, install, cli):
    with install(faulty=code, sound=OFFER.format(hook="dnorta_families", name="flat")):
        assert message in cli("run", write("claims.toml", CLAIMS)).stderr
        assert "a family from sound 1.2" in cli("plugins", "flat").stdout
        assert "sound" in cli("plugins").stdout
    assert stored("claims.zarr")[:, 1].mean() == pytest.approx(3, abs=0.05)


def test_a_name_that_two_plugins_claim_is_refused(install, cli):
    code = OFFER.format(hook="dnorta_families", name="flat")
    with install(first=code, second=code):
        result = cli(
            "run", write("w.toml", CLAIMS.replace('"poisson", mean = 3', '"flat"')), status=2
        )
        assert "Error: The plugin second offers" in cli("plugins", "flat", status=2).stderr
    assert (
        "Error: claims: The plugin second offers the family 'flat', and so does first"
        in result.stderr
    )


@pytest.mark.parametrize("imported_first", [False, True])
def test_a_plugin_may_use_dnorta_while_it_loads(imported_first, install):
    code = FLAT.replace("import dnorta", "import dnorta\nBASE = dnorta.marginal('later')")
    code = code.replace("dnorta.Distribution(lambda u: u)", "BASE")
    code = code.replace("    return", "    dnorta.marginal('normal')\n    return")
    with install(early=code, late=OFFER.format(hook="dnorta_families", name="later")) as found:
        if imported_first:
            importlib.import_module("early")
        assert dnorta.marginal("level").table().mean == pytest.approx(0.5)
        assert not found.problems


def test_a_method_that_has_changed_cannot_mix_its_rows_in(install, cli):
    with install(mine=METHOD.format(more="", sign=1)):
        model = dnorta.fit([stats.norm()], method="plain")
        rows = stored(model.to_zarr("old.zarr", 3000, 1, chunk_rows=1000).output)
    with install("1.3", mine=METHOD.format(more="", sign=1)):
        assert "mine 1.2 (now 1.3)" in cli("run", "old.zarr", "-o", "same.zarr").stderr
        assert header("same.zarr")["plugins"] == {"mine": "1.3"}
        assert np.array_equal(stored("same.zarr"), rows)
    with install("2.0", mine=METHOD.format(more="", sign=-1)):
        assert "made with mine 1.2 (now 2.0)" in dnorta.verify("old.zarr").failures[0]
        Path("old.zarr/samples/c/0/0").unlink()
        for output in "old.zarr", "new.zarr":
            with pytest.raises(dnorta.InputError, match=r"no longer gives the rows.*mine 1\.2"):
                dnorta.run("old.zarr", output)
        shutil.rmtree("old.zarr/samples/c")
        assert "may differ" in cli("run", "old.zarr").stderr
        assert header("old.zarr")["plugins"] == {"mine": "2.0"}
        assert dnorta.verify("old.zarr")


def test_a_method_cannot_change_the_request(own_registry):
    class Meddles(Norta):
        name = "meddles"

        def fit(self, problem):
            problem.target[problem.target < 0] = 0
            return super().fit(problem)

    dnorta.register(Meddles())
    with pytest.raises(ValueError, match="read-only"):
        dnorta.fit([stats.norm()] * 2, -0.5, method="meddles")


def test_what_has_no_value_in_a_marginal_is_refused():
    marginals = marginals_of(stats.norm(), stats.poisson(2))
    with pytest.raises(ValueError, match="NaN"):
        marginals.from_normal([[0, np.nan]])
    with pytest.raises(ValueError, match="from 0 to 1"):
        marginals.from_uniform([[0.5, 1.1]])


def test_a_worker_without_the_plugin_is_named(install, two_workers):
    with (
        install(lonely=OFFER.format(hook="dnorta_families", name="flat")),
        pytest.raises(dnorta.RunError, match=r"The worker tcp://127.* lacks lonely"),
    ):
        dnorta.fit([dnorta.marginal("flat")] * 2, 0.5, client=two_workers)


@pytest.mark.parametrize("package", ["dnorta-risk", "dnorta-tcopula"])
def test_the_packaged_plugins_run_on_workers_and_are_recorded(package, folder, two_workers):
    readme = (ROOT / "plugins" / package / "README.md").read_text()
    write("w.toml", re.search(r"```toml\n(.*?)```", readme, re.DOTALL)[1])
    dnorta.run("w.toml", "far.zarr", rows=200_000, seed=1, client=two_workers)
    dnorta.run("w.toml", "near.zarr", rows=200_000, seed=1)
    assert np.array_equal(stored("far.zarr"), stored("near.zarr"))
    assert header("far.zarr")["plugins"] == {package: metadata.version(package)}
    assert dnorta.verify("far.zarr")
    with registry.using(registry.Registry()):
        assert dnorta.verify("far.zarr")
        if package == "dnorta-tcopula":
            with pytest.raises(dnorta.InputError, match="install dnorta-tcopula 0"):
                dnorta.load("far.zarr").sample(1)
        else:  # a family is needed only for the fit
            assert np.array_equal(dnorta.load("far.zarr").sample(9, 1), stored("far.zarr")[:9])


def test_the_plugins_use_public_names_only():
    code = "".join(path.read_text() for path in ROOT.glob("plugins/*/dnorta_*/*.py"))
    assert set(re.findall(r"\bdnorta\.(\w+)", code)) <= set(dnorta.__all__)
    assert "from dnorta " not in code


def test_unpackaged_families_and_methods_reach_the_workers(own_registry, folder, two_workers):
    class Together(dnorta.Method):
        name = "together"

        def fit(self, problem):
            (greatest,) = problem.map(lambda r: problem.matcher.evaluate(r), [np.ones((2, 2))])
            return dnorta.Fit({}, greatest)

        def sample(self, arrays, marginals, stream, rows):
            return marginals.from_uniform(np.repeat(stream.uniform((rows, 1)), 2, axis=1))

    shifted = stats.Normal(mu=3, sigma=2)  # a pickle would turn it into a standard normal
    for _ in range(2):
        dnorta.register(dnorta.Family("mine", lambda: dnorta.Distribution(shifted.icdf)))
    dnorta.register(method := Together())
    model = dnorta.fit(
        [dnorta.marginal("mine"), stats.norm()], 1, method="together", client=two_workers
    )
    x = stored(model.to_zarr("out.zarr", 1000, seed=1, client=two_workers).output)
    assert x[:, 0] == pytest.approx(3 + 2 * x[:, 1], abs=1e-8)

    method.lock = threading.Lock()
    with pytest.raises(dnorta.InputError, match="cannot be sent to the workers"):
        model.to_zarr("other.zarr", 1000, client=two_workers)
    with pytest.raises(dnorta.InputError, match="'normal' is taken by dnorta"):
        dnorta.register(dnorta.Family("normal", lambda: None))


def test_the_catalogue_comes_from_the_declarations(cli):
    listed = json.loads(cli("plugins", "--json").stdout)
    packages = {entry["name"]: entry["package"] for entry in listed["families"] + listed["methods"]}
    assert (packages["norta"], packages["pert"]) == ("dnorta", "dnorta-risk")
    assert 'x = { family = "gamma", shape = 2.5, scale = 4 }' in cli("plugins", "gamma").stdout
    assert 'options = { cut = "uniform" }' in cli("plugins", "mixture-truncation").stdout
    assert "Did you mean 'arta'" in cli("plugins", "artta", status=2).stderr
