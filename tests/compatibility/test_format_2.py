"""A store of each kind in format 2 opens, replays, resumes, and comes from its workflow."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr

import dnorta
from support import DATA

FOLDER = DATA / "format-2"
STORES = sorted([*FOLDER.glob("*.zarr"), *FOLDER.glob("*.parquet")])

pytestmark = pytest.mark.filterwarnings("ignore:.*was made with", "ignore::dnorta.MissWarning")


def rows_in(store):
    """Read without dnorta."""
    if Path(store).suffix == ".parquet":
        frame = pd.read_parquet(store)
        return frame.assign(c=frame.c.map({"x": 0, "y": 1})).astype(float).to_numpy()
    return zarr.open_group(store, mode="r")["samples"][:]


def assert_same(rows, expected):
    rounding = 1e-6 if expected.dtype == np.float32 else 1e-9
    np.testing.assert_allclose(rows, expected, rtol=rounding, atol=1e-12)


def test_each_workflow_has_its_store():
    assert sorted(store.stem for store in STORES) == sorted(w.stem for w in FOLDER.glob("*.toml"))


@pytest.mark.parametrize("store", STORES, ids=lambda store: store.name)
def test_a_store_is_kept(store, folder):
    expected, workflow = rows_in(store), store.with_suffix(".toml")
    assert_same(dnorta.load(store).sample(32, seed=1), expected)
    assert dnorta.verify(store)

    copy = shutil.copytree(store, folder / store.name)
    (copy / ("part-00001.parquet" if store.suffix == ".parquet" else "samples/c/1/0")).unlink()
    assert dnorta.run(workflow, f"{copy}/").written == 1
    assert_same(rows_in(copy), expected)
    assert_same(dnorta.fit(workflow).sample(32, seed=1), expected)


def test_a_saved_model_is_kept(folder):
    run = dnorta.run(FOLDER / "groups.model", "out.zarr")
    assert_same(rows_in(run.output), rows_in(FOLDER / "groups.zarr"))
