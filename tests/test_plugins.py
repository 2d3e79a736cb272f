"""Isolation, unpackaged plugins, and what a family gets for its quantile function."""

import json
import math
import re
import sys
import threading
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import dnorta
from dnorta import registry
from support import CLAIMS, ROOT, header, stored, write

OFFER = """
import dnorta

@dnorta.hookimpl
def {hook}():
    return [dnorta.Family("{name}", lambda: dnorta.Distribution(lambda u: u))]
"""


@pytest.fixture
def install(folder, monkeypatch):
    """Lays packages out as pip would, and gives the registry that finds them."""
    monkeypatch.syspath_prepend(folder)

    def lay_out(**packages):
        for name, code in packages.items():
            write(f"{name}.py", code)
            monkeypatch.delitem(sys.modules, name, raising=False)
            Path(info := f"{name}-1.2.dist-info").mkdir()
            write(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.2\n")
            write(f"{info}/entry_points.txt", f"[dnorta]\nsame = {name}\n")
        return registry.using(registry.Registry(metadata.entry_points(group="dnorta")))

    return lay_out


@pytest.fixture
def own_registry():
    with registry.using(registry.Registry()):
        yield


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import nothing_of_the_kind", "The plugin faulty was left out: ModuleNotFoundError"),
        ("raise SystemExit(3)", "The plugin faulty was left out: SystemExit"),
        ("x = 1", "it has no hook"),
        (OFFER.format(hook="dnorta_familes", name="a"), "Did you mean 'dnorta_families'"),
        (OFFER.format(hook="dnorta_methods", name="a"), "is not a dnorta.Method"),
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
    assert stored("claims.zarr")[:, 1].mean() == pytest.approx(3, abs=0.05)


def test_a_name_that_two_plugins_claim_is_refused(install, cli):
    code = OFFER.format(hook="dnorta_families", name="flat")
    with install(first=code, second=code):
        result = cli(
            "run", write("w.toml", CLAIMS.replace('"poisson", mean = 3', '"flat"')), status=2
        )
    assert (
        "Error: claims: The plugin second offers the family 'flat', and so does first"
        in result.stderr
    )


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


def bare(quantile, **more):
    dnorta.register(dnorta.Family("bare", lambda: dnorta.Distribution(quantile, **more)))
    return dnorta.marginal("bare")


def lognormal_base(sigma):
    return math.log1p(0.5 * math.expm1(sigma**2)) / sigma**2


def test_a_quantile_function_alone_gives_the_exact_fit(own_registry):
    model = dnorta.fit([bare(lambda u: np.exp(special.ndtri(u)))] * 2, 0.5)
    assert model.base[0, 1] == pytest.approx(lognormal_base(1), abs=1e-8)


def test_a_heavy_tail_needs_the_upper_quantile_and_says_so(own_registry):
    def quantile(u):
        return np.exp(3 * special.ndtri(u))

    with pytest.warns(dnorta.AccuracyWarning, match="x1 and x2 are good to about.*upper_quantile"):
        rough = dnorta.fit([bare(quantile)] * 2, 0.5)
    true = math.expm1(9 * rough.base[0, 1]) / math.expm1(9)
    assert 1e-8 < abs(true - 0.5) < rough.uncertainty
    exact = dnorta.fit([bare(quantile, upper_quantile=lambda q: 1 / quantile(q))] * 2, 0.5)
    assert exact.base[0, 1] == pytest.approx(lognormal_base(3), abs=1e-9)


@pytest.mark.parametrize("measure", ["pearson", "spearman", "kendall"])
@pytest.mark.parametrize("declared", [False, True])
def test_atoms_are_found_if_they_are_not_declared(declared, measure, own_registry):
    def quantile(u):
        return np.where(u <= 0.3, 0, stats.expon.ppf((u - 0.3) / 0.7))

    rain = bare(quantile, atoms=([0], [0.3]) if declared else None)
    count = bare(stats.binom(8, 0.3).ppf)
    found = dnorta.fit([rain, count], 0.6, measure=measure)
    built_in = [dnorta.marginal("exponential", extra_zeros=0.3), stats.binom(8, 0.3)]
    assert found.base == pytest.approx(dnorta.fit(built_in, 0.6, measure=measure).base, abs=1e-8)
    assert found.marginals[1].is_integer


def test_the_catalogue_comes_from_the_declarations(cli):
    listed = json.loads(cli("plugins", "--json").stdout)
    packages = {entry["name"]: entry["package"] for entry in listed["families"] + listed["methods"]}
    assert (packages["norta"], packages["pert"]) == ("dnorta", "dnorta-risk")
    assert 'x = { family = "gamma", shape = 2.5, scale = 4 }' in cli("plugins", "gamma").stdout
    assert 'options = { cut = "uniform" }' in cli("plugins", "mixture-truncation").stdout
    assert "Did you mean 'arta'" in cli("plugins", "artta", status=2).stderr
