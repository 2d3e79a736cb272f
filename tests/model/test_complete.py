"""Each row of a frame is its own condition."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

import dnorta
from support import cdf_gap

LABELS = {"family": "discrete", "values": list("ABC"), "probabilities": [0.2, 0.5, 0.3]}
VARIABLES = {
    "loss": {"family": "gamma", "shape": 2, "extra_zeros": 0.3},
    "claims": stats.poisson(3),
    "rating": LABELS,
    "rate": stats.norm(),
}
GROUPS = [
    {"name": "calm", "share": 0.7},
    {
        "name": "crisis",
        "share": 0.3,
        "variables": {"rate": stats.norm(2, 3), "loss": stats.expon()},
    },
]


def correlations(frame):
    return frame[list(VARIABLES)].assign(rating=frame["rating"].cat.codes).corr().to_numpy()


@pytest.mark.parametrize("name", ["loss", "claims", "rate"])
def test_a_column_from_its_own_marginal_gives_back_the_target(name):
    model = dnorta.fit(VARIABLES, 0.4)
    column = model.marginals[name].quantile(np.random.default_rng(1).random(150_000))
    found = correlations(model.complete({name: column}, seed=1))
    assert found == pytest.approx(model.target, abs=0.008)


def test_a_column_with_holes_weighs_the_groups_where_it_has_a_value():
    """Two normals have the density 1 / (2 π √(1 - ρ²)) at the origin. One alone tells nothing."""
    groups = [
        {
            "name": f"at {rho}",
            "share": 0.5,
            "variables": {"rho": {"family": "constant", "value": rho}},
            "dependence": {"pairs": [["x", "y", rho]]},
        }
        for rho in (0, 0.8)
    ]
    model = dnorta.fit(dict.fromkeys(["x", "y", "rho"], stats.norm()), groups=groups)
    filled = model.complete({"x": np.zeros(100_000), "y": np.tile([0, np.nan], 50_000)}, seed=1)
    shares = (filled["rho"] > 0).to_numpy().reshape(-1, 2).mean(axis=0)
    assert shares == pytest.approx([1 / (1 + 0.6), 0.5], abs=0.008)


@pytest.mark.parametrize("groups", [None, GROUPS])
def test_holes_at_random_are_filled_from_the_whole_distribution(groups):
    model = dnorta.fit(VARIABLES, 0.45, groups=groups)
    whole = model.to_pandas(60_000, seed=1)
    is_hole = np.random.default_rng(1).random(whole.shape) < 0.4
    filled = model.complete(whole.mask(is_hole), seed=1)
    assert filled.dtypes.equals(whole.dtypes)
    assert filled.mask(is_hole).equals(whole.mask(is_hole))
    assert correlations(filled) == pytest.approx(model.achieved, abs=0.012)
    assert cdf_gap(filled["rate"].to_numpy(), model.marginals["rate"]) < 1.95


def test_a_conditional_model_keeps_its_conditions():
    model = dnorta.fit(dict.fromkeys("ab", stats.norm()), 0.6).given({"b": (2, np.inf)})
    b = model.complete({"a": np.ones(30_000)}, seed=1)["b"].to_numpy()
    assert cdf_gap(b, stats.truncnorm(1.75, np.inf, 0.6, 0.8)) < 1.95
    with pytest.raises(dnorta.InputError, match="Row 1 .* does not have b ≥ 2"):
        model.complete({"b": [3, 0]})


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_frame_keeps_its_kind_and_its_other_columns(kind):
    model = dnorta.fit({**VARIABLES, "rate": {"family": "normal", "missing": 0.9}}, 0.3)
    frame = kind({"id": ["p", "q", "r"], "Rating": ["C", None, "A"]})
    filled = model.complete(frame, seed=1)
    assert type(filled) is type(frame)
    filled = filled if kind is pd.DataFrame else filled.to_pandas()
    assert list(filled) == ["id", "Rating", "loss", "claims", "rate"]
    assert filled.notna().all(axis=None)
    assert filled["Rating"].tolist()[::2] == ["C", "A"]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame({"claims": [1, 1.5]}, index=["p", "q"]), "Row q .* claims never has"),
        ({"loss": [-1.0]}, "the nearest that can be drawn is 0"),
        ({"rating": ["D"]}, "rating: 'D' is not one of its labels"),
        ({"claim": [1], "rate": [0]}, "Did you mean 'claims'"),
        ({"rate": ["high"]}, "it has numbers"),
        ({"rate": 1}, "model.given"),
        ({"height": [1]}, "No column of the frame is a variable"),
    ],
)
def test_what_does_not_fit_is_named(frame, message):
    with pytest.raises(dnorta.InputError, match=message):
        dnorta.fit(VARIABLES, 0.3).complete(frame)


def test_no_value_is_cut_off_at_the_end_of_its_table():
    base = [[1, 0.99, 0.07], [0.99, 1, -0.07], [0.07, -0.07, 1]]
    with pytest.raises(dnorta.InputError, match="x3 would lie past 9 sd"):
        dnorta.fit([stats.norm()] * 3, base).complete({"x1": [1], "x2": [-1]})


def test_rows_that_do_not_fit_may_be_skipped():
    model = dnorta.fit([stats.poisson(3)] * 3, [[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 1]])
    frame = pd.DataFrame({"x1": [2, 2, 0.5, None], "x2": [2, 5, 1, 4]})
    with pytest.warns(dnorta.DnortaWarning, match="keep their gaps: 1 and 2"):
        filled = model.complete(frame, seed=1, errors="skip")
    assert filled["x3"].isna().tolist() == [False, True, True, False]
    assert filled["x1"].tolist() == [2, 2, 0.5, 4]
