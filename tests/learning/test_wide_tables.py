"""Tables with more columns than rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dnorta
from dnorta.core import limits

pytestmark = pytest.mark.filterwarnings("ignore::dnorta.DnortaWarning")


def genes(rows, columns):
    values = np.random.default_rng(1).gamma(2, size=(rows, columns)).round(1)
    return pd.DataFrame(values, columns=[f"g{i}" for i in range(columns)])


@pytest.mark.parametrize("measure", ["pearson", "spearman", "kendall"])
def test_the_loadings_give_the_observed_correlations(measure):
    table = genes(6, 17)
    model = dnorta.learn(table, measure=measure)
    assert "loadings" in model.workflow["dependence"]
    assert model.target == pytest.approx(table.corr(measure).to_numpy(), abs=1e-12)


@pytest.mark.parametrize("rows", [10, 200])
def test_the_workflow_stays_short(rows, cli):
    table = genes(rows, 110)
    table.to_csv("genes.csv", index=False)
    cli("learn", "genes.csv", "-o", "models/genes.toml")
    assert len(Path("models/genes.toml").read_text().splitlines()) < 20
    model = dnorta.run("models/genes.toml").model
    assert model.names == list(table)
    assert model.target == pytest.approx(table.corr().to_numpy(), abs=1e-5)
    assert "--overwrite" in cli("learn", "genes.csv", "-o", "models/genes.toml", status=2).stderr


def test_a_name_that_a_spreadsheet_would_run_stays_out_of_csv(cli):
    genes(5, 8).rename(columns={"g0": "=1+1"}).to_csv("genes.csv", index=False)
    cli("learn", "genes.csv")
    assert [path.name for path in Path().glob("*.csv")] == ["genes.csv"]
    assert dnorta.run("genes.toml").model.names[0] == "=1+1"


def test_the_limits_are_checked_before_the_matrix_is_made(monkeypatch):
    monkeypatch.setattr(limits, "DENSE_VARIABLES", 10)
    monkeypatch.setattr(pd.DataFrame, "corr", None)
    with pytest.raises(dnorta.InputError, match="12 columns in a correlation matrix"):
        dnorta.learn(genes(20, 12))
