"""The promises that hold for all methods alike."""

import functools
import shutil

import distributed
import numpy as np
import pytest
import xarray
from scipy import stats

import dnorta
from support import DATA, REQUESTS, cdf_gap, correlation_of, fit_closest, stored

every_method = pytest.mark.parametrize("method", REQUESTS)


@functools.cache
def model_of(method):
    return fit_closest(**REQUESTS[method], method=method, tolerance=0.01)


@every_method
def test_marginals_and_correlations_hold_at_both_ends_of_a_block(method):
    model, k = model_of(method), len(REQUESTS[method]["marginals"])
    blocks = model.sample(model.block_rows * (3_000_000 // model.block_rows), seed=1)
    blocks = blocks.reshape(-1, model.block_rows, k)
    tenth, step = model.block_rows // 10, 10 if method == "arta" else 1
    for part in blocks[:, :tenth].reshape(-1, k), blocks[:, -tenth:].reshape(-1, k):
        assert np.corrcoef(part.T) == pytest.approx(model.target, abs=0.008)
        for column, marginal in zip(part[::step].T, REQUESTS[method]["marginals"], strict=True):
            assert cdf_gap(column, marginal) < 1.95


@pytest.mark.parametrize("method", ["arta", "frechet-mixture", "mixture-truncation", "reorder"])
def test_spearman_targets(method):
    model = fit_closest(**REQUESTS[method], method=method, measure="spearman", tolerance=0.01)
    x = model.sample(600_000, seed=1)
    assert correlation_of(x[:, 0], x[:, 1], "spearman") == pytest.approx(
        model.target[0, 1], abs=0.005
    )


@every_method
def test_a_row_depends_only_on_the_model_the_seed_and_its_number(method, folder, two_workers):
    model, rows = model_of(method), 70_001
    expected = model.sample(rows, seed=5)
    assert np.array_equal(model.sample(1_100_000, seed=5)[:rows], expected)  # on several threads
    assert np.array_equal(model.sample(1000, seed=5), expected[:1000])
    assert np.array_equal(model.sample(7, seed=5, start=65_533), expected[65_533:65_540])
    assert np.array_equal(model.to_dask(rows, seed=5, chunk_rows=30_000).compute(), expected)
    assert np.array_equal(model.to_dask(rows, seed=5).compute(scheduler=two_workers), expected)
    assert not np.array_equal(model.sample(10, seed=6), expected[:10])
    for size, client in [(None, None), (9973, None), (20_000, two_workers)]:
        model.to_zarr(f"{size}.zarr", 70_000, seed=5, chunk_rows=size, client=client)
        assert np.array_equal(stored(f"{size}.zarr"), expected[:-1])
    assert np.array_equal(dnorta.load("9973.zarr").sample(rows, seed=5), expected)
    remote = fit_closest(**REQUESTS[method], method=method, client=two_workers)
    assert np.array_equal(remote.sample(rows, seed=5), expected)


@every_method
def test_stores_of_format_1_open_and_replay(method, folder, recwarn):
    old = shutil.copytree(DATA / "format-1" / f"{method}.zarr", "old.zarr")
    assert xarray.open_zarr(old).samples.shape == stored(old).shape
    assert dnorta.load(old).method == method
    dnorta.run(old, "new.zarr")
    assert stored("new.zarr") == pytest.approx(stored(old), rel=1e-10, abs=1e-12)


def test_a_wide_fit_uses_both_workers_and_gives_the_bits_of_threads(two_workers):
    marginals = [
        dnorta.marginal("gamma", shape=1 + i / 100)
        if i % 2
        else dnorta.marginal("poisson", mean=1 + i / 50)
        for i in range(1000)
    ]
    with distributed.get_task_stream(two_workers) as stream:
        remote = dnorta.fit(marginals, 0.2, client=two_workers)
    for step in "tabulating-marginals", "expanding-marginals", "matching-pairs":
        assert len({task["worker"] for task in stream.data if step in str(task["key"])}) == 2
    local = dnorta.fit(marginals, 0.2)
    assert np.array_equal(remote.base, local.base)
    assert np.array_equal(remote.sample(600, seed=1), local.sample(600, seed=1))
    assert np.corrcoef(local.sample(20_000, seed=1).T)[
        np.triu_indices(1000, 1)
    ].mean() == pytest.approx(0.2, abs=0.005)


def test_an_active_client_is_used(two_workers):
    with two_workers.as_current(), distributed.get_task_stream(two_workers) as stream:
        dnorta.fit([stats.expon(), stats.norm()], 0.3)
    assert any("matching-pairs" in str(task["key"]) for task in stream.data)


@pytest.mark.parametrize(("rows", "k"), [(0, 3), (2, 5), (10, 1)])
def test_odd_sizes(rows, k, folder):
    model = dnorta.fit([stats.expon()] * k, 0.3)
    assert model.sample(rows).shape == model.to_dask(rows).compute().shape == (rows, k)
    assert stored(model.to_zarr("out.zarr", rows).output).shape == (rows, k)
    assert dnorta.verify("out.zarr")
    assert model.to_pandas(rows).shape == (rows, k)


def test_to_pandas_restores_integers_and_labels():
    rating = dnorta.marginal("discrete", values=["low", "high"])
    model = dnorta.fit({"n": stats.poisson(3), "x": stats.expon(), "r": rating}, 0.2)
    frame, values = model.to_pandas(50, seed=1), model.sample(50, seed=1)
    assert [str(kind) for kind in frame.dtypes] == ["int64", "float64", "category"]
    assert frame.r.tolist() == [["low", "high"][int(code)] for code in values[:, 2]]
    assert frame.r.cat.ordered


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((-1,), "rows must be"), ((1.5,), "whole"), ((1, -3), "seed must be"), ((10**14,), "to_zarr")],
)
def test_bad_sampling_arguments(arguments, message):
    with pytest.raises(dnorta.InputError, match=message):
        model_of("norta").sample(*arguments)
