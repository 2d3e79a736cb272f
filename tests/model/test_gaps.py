from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
import zarr
from scipy import stats

import dnorta
from support import header, stored

VARIABLES = {
    "amount": {"family": "gamma", "shape": 2, "missing": 0.2},
    "count": {"family": "poisson", "mean": 3, "missing": 0.5},
    "flag": {"family": "discrete", "values": [False, True], "missing": 0.1},
    "kind": {"family": "discrete", "values": ["b", "a"], "ordered": False, "missing": 0.3},
    "never": {"family": "normal", "missing": 1},
}


def test_gaps_fall_by_chance_and_change_no_other_value():
    two = dict(list(VARIABLES.items())[:2])
    rows = dnorta.fit(two, 0.4).sample(400_000, seed=1)
    full = dnorta.fit({name: m | {"missing": 0} for name, m in two.items()}, 0.4).sample(400_000, 1)
    gaps = np.isnan(rows)
    assert gaps.mean(axis=0) == pytest.approx([0.2, 0.5], abs=0.003)
    assert np.array_equal(rows[~gaps], full[~gaps])
    assert np.array_equal(gaps[:50], dnorta.Stream(1, branch=1).uniform((50, 2)) < [0.2, 0.5])
    assert np.corrcoef(np.hstack([gaps, full]).T)[:2] == pytest.approx(np.eye(4)[:2], abs=0.006)


def test_gaps_are_nulls_and_integers_stay_integers(folder):
    model = dnorta.fit(VARIABLES, 0.3)
    run = model.to_zarr("out.zarr", 2000, seed=1)
    assert header(run)["format"] == 2
    gaps, frame = np.isnan(stored(run)), dnorta.load(run).to_pandas(2000, seed=1)
    assert list(map(str, frame.dtypes)) == ["float64", "Int64", "boolean", "category", "float64"]
    assert not frame.kind.cat.ordered
    assert gaps[:, 4].all()

    dnorta.export(run, "out.parquet"), dnorta.export(run, "out.csv")
    table = pyarrow.parquet.read_table("out.parquet")
    assert [column.null_count for column in table.columns] == gaps.sum(axis=0).tolist()
    assert list(map(str, table.schema.types[:3])) == ["double", "int64", "bool"]
    assert pd.read_parquet("out.parquet").dtypes[:3].equals(frame.dtypes[:3])
    text = pd.read_csv("out.csv", dtype=str, keep_default_na=False)
    assert np.array_equal(text == "", gaps)
    assert np.array_equal(frame.isna(), gaps)
    assert text["count"].str.fullmatch(r"\d*").all()


def test_a_lone_column_keeps_its_gaps_in_csv(folder):
    run = dnorta.fit([VARIABLES["amount"]]).to_zarr("out.zarr", 300, seed=1)
    dnorta.export(run, "out.csv")
    read = pd.read_csv("out.csv").to_numpy()
    assert read == pytest.approx(stored(run), nan_ok=True)


def test_a_chunk_of_gaps_is_not_taken_for_a_missing_one(folder):
    run = dnorta.fit([VARIABLES["never"]]).to_zarr("out.zarr", 100, seed=1, chunk_rows=10)
    assert dnorta.verify(run).passed
    assert dnorta.run(run, mend=True).written == 0
    Path("out.zarr/samples/c/4/0").unlink()
    assert "Chunk 4 is missing" in dnorta.verify(run).failures[0]


@pytest.mark.parametrize("measure", ["pearson", "spearman", "kendall"])
def test_verify_tests_the_values_that_are_there_and_the_share_of_gaps(measure, folder):
    run = dnorta.fit(VARIABLES, 0.3, measure=measure).to_zarr("out.zarr", 300_000, seed=1)
    checked = dnorta.verify(run)
    assert (checked.passed, checked.notes) == (True, [])
    assert checked.measured[0, 0, 1] == pytest.approx(0.3, abs=0.015)
    assert checked.allowance[0, 0, 1] < 0.03

    samples = zarr.open_group("out.zarr")["samples"]
    samples[:20_000, 0] = np.nan
    assert "amount is missing in 25" in " ".join(dnorta.verify(run, replay=False).failures)


def test_the_report_and_the_summary_of_a_series_with_gaps(cli):
    model = dnorta.fit([VARIABLES["count"]], method="arta", autocorrelation=[0.6])
    model.to_zarr("out.zarr", 200_000, seed=1)
    assert "0.6000    0.6000    0." in cli("run", "out.zarr").stdout
    assert "passed" in cli("verify", "out.zarr", "--report", "r.html").stdout
    assert "Missing: 50.0% in the model" in Path("r.html").read_text(encoding="utf-8")


def test_a_refit_keeps_the_gaps():
    refit = dnorta.fit(dnorta.fit(VARIABLES).marginals, 0.1)
    assert np.isnan(refit.sample(50_000, 1)).mean(axis=0) == pytest.approx(
        [0.2, 0.5, 0.1, 0.3, 1], abs=0.01
    )


def test_a_family_with_a_parameter_named_missing_keeps_it(own_registry):
    build = lambda missing: stats.poisson(missing)  # noqa: E731
    dnorta.register(dnorta.Family("absentees", build, [dnorta.Parameter("missing")]))
    model = dnorta.fit([dnorta.marginal("absentees", missing=4)])
    for each in model, dnorta.fit(model.marginals):
        assert each.sample(50_000, seed=1).mean() == pytest.approx(4, abs=0.04)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"family": "normal", "missing": 20}, "missing must be a number at least 0 and at most 1"),
        ({"family": "normal", "ordered": False}, "ordered is for labels"),
        ({"family": "mixture", "weights": [1], "components": [VARIABLES["amount"]]}, "Move it"),
    ],
)
def test_bad_keys_of_a_column(keys, message):
    with pytest.raises(dnorta.InputError, match=message):
        dnorta.marginal(**keys)
