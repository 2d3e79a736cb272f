"""Lazy frames and datasets."""

import numpy as np
import pandas as pd
import pytest
import xarray

import dnorta
from support import CLAIMS, write


@pytest.mark.parametrize("rows", [0, 1, 2500])
def test_a_dask_frame_is_the_pandas_frame(rows, folder, two_workers):
    model = dnorta.fit(write("claims.toml", CLAIMS.replace("mean = 3", "mean = 3, missing = 0.2")))
    lazy, expected = model.to_dask_dataframe(rows, 1, chunk_rows=1000), model.to_pandas(rows, 1)
    assert list(lazy.rating.cat.categories) == ["low", "mid", "high"]
    pd.testing.assert_frame_equal(lazy.compute(scheduler=two_workers), expected)
    if rows > 2000:
        pd.testing.assert_frame_equal(lazy.loc[1995:2004].compute(), expected.loc[1995:2004])


@pytest.mark.parametrize("chunk_rows", [None, 7])
def test_a_dataset_has_labels_and_says_where_a_row_lies(chunk_rows, folder):
    sky = {"family": "discrete", "values": ["sun", "rain"], "probabilities": [0.5, 0.5]}
    model = dnorta.fit(
        {"step": {"family": "poisson", "mean": 9}, "sky": {**sky, "missing": 0.3}},
        method="arta",
        autocorrelation=[np.eye(2) / 2],
        path_length=6,
        seasons=[{"name": "wet", "rows": 2}, {"name": "dry"}],
    )
    found, frame = model.to_xarray(24, 1, chunk_rows=chunk_rows), model.to_pandas(24, 1)
    assert bool(found.chunks) == bool(chunk_rows)
    assert found.step.dtype == np.int64
    assert np.array_equal(found.step, frame.step)
    assert (
        found.sky.fillna("gap").values.tolist() == frame.sky.astype(object).fillna("gap").tolist()
    )
    assert found.path.values.tolist() == [0] * 6 + [1] * 6 + [2] * 6 + [3] * 6
    assert found.step_.values.tolist() == [0, 1, 2, 3, 4, 5] * 4
    assert found.season.values.tolist() == ["wet", "wet", "dry"] * 8


def test_independent_rows_have_no_coordinates(folder):
    found = dnorta.fit(write("claims.toml", CLAIMS)).to_xarray(9, seed=1)
    assert (dict(found.sizes), list(found.coords)) == ({"row": 9}, [])
    found.to_zarr("x.zarr", consolidated=False)
    again = xarray.open_zarr("x.zarr", consolidated=False)
    assert again.rating.values.tolist() == found.rating.values.tolist()
