import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from scipy import stats

import dnorta
from dnorta.store.chunks import Chunks
from dnorta.verification import checking, pair_tests
from support import CLAIMS, stored, write

MIXED = [stats.gamma(2), stats.poisson(3), stats.norm(10, 2)]


def rewritten(column, change):
    samples = zarr.open_array("claims.zarr/samples", mode="r+")
    samples[:, column] = change(samples[:, column])


DAMAGE = {
    "correlation of severity and claims is": lambda: rewritten(
        0, np.random.default_rng(0).permutation
    ),
    "severity does not have its marginal": lambda: rewritten(0, lambda x: 1.02 * x),
    "Chunk 2 is missing": lambda: Path("claims.zarr/samples/c/2/0").unlink(),
    "Chunk 2 holds other values": lambda: shutil.copy(
        "claims.zarr/samples/c/1/0", "claims.zarr/samples/c/2/0"
    ),
    "other values of severity than": lambda: rewritten(0, lambda x: np.where(x == x[5], np.nan, x)),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_damage_is_named(message, cli):
    cli("run", write("claims.toml", CLAIMS), "--rows", "1e6", "--chunk-rows", "1e5")
    DAMAGE[message]()
    assert message in cli("verify", "claims.zarr", "--report", "report.html", status=1).stdout
    assert message in Path("report.html").read_text()


@pytest.mark.parametrize("measure", ["pearson", "spearman", "kendall", "base"])
@pytest.mark.parametrize(
    "marginals", [MIXED, [stats.lognorm(0.67), stats.expon()]], ids=["mixed", "skewed"]
)
def test_a_false_achieved_is_caught(marginals, measure, folder):
    model = dnorta.fit(marginals, 0.4, measure=measure)
    assert dnorta.verify(model.to_zarr("honest.zarr", 10**6, seed=1))
    false = model.achieved + 0.02 * (1 - np.eye(len(marginals)))
    matrices = dataclasses.replace(model.matrices, achieved=false)
    dataclasses.replace(model, matrices=matrices).to_zarr("false.zarr", 10**6, seed=1)
    assert "correlation of x" in dnorta.verify("false.zarr").failures[0]


@pytest.mark.parametrize("measure", ["pearson", "kendall"])
@pytest.mark.parametrize("path_length", [None, 7])
def test_a_false_autocorrelation_is_caught(measure, path_length, folder, two_workers):
    keys = {"autocorrelation": [0.4], "path_length": path_length, "measure": measure}
    model = dnorta.fit([stats.gamma(3)], method="arta", **keys)
    assert dnorta.verify(
        model.to_zarr("honest.zarr", 10**6, 1, chunk_rows=9999), client=two_workers
    )
    false = dataclasses.replace(
        model, lags=dataclasses.replace(model.lags, achieved=np.array([[[0.42]]]))
    )
    assert "x1 at lag 1" in dnorta.verify(false.to_zarr("false.zarr", 10**6, 1)).failures[0]


@pytest.mark.parametrize("rows", [1000, 100_000])
@pytest.mark.parametrize(
    "request_",
    [
        {
            "marginals": [stats.lognorm(2), stats.lognorm(2), stats.bernoulli(0.002), stats.norm()],
            "correlation": 0.1,
        },
        {"marginals": [stats.lognorm(2)] * 2, "correlation": 0.6},
        {"marginals": [stats.expon()], "method": "arta", "autocorrelation": [0.99]},
    ],
    ids=["rare", "heavy", "series"],
)
def test_honest_seeds_pass(request_, rows, folder, monkeypatch):
    model = dnorta.fit(**request_)
    model.to_zarr("one.zarr", rows, seed=0)
    monkeypatch.setattr(checking, "load_model", lambda _: model)  # each seed stands in for a store
    failed = 0
    for seed in range(200):
        sample = model.sample(rows, seed)
        monkeypatch.setattr(Chunks, "read", lambda *_, sample=sample: sample)
        failed += not dnorta.verify("one.zarr", replay=False)
    assert failed <= 1


def test_every_pair_of_a_wide_store_is_checked(folder, monkeypatch):
    monkeypatch.setattr(pair_tests, "TILE", 2)
    result = dnorta.verify(dnorta.fit([stats.uniform()] * 5, 0.3).to_zarr("out.zarr", 50_000, 1))
    assert result.measured[0] == pytest.approx(np.corrcoef(stored("out.zarr").T), abs=5e-4)
    assert (result.allowance < 0.03).all()
