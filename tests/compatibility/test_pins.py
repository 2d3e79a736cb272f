"""A workflow and a seed keep the rows that release 0.1.0 gave."""

import json

import numpy as np
import pytest

import dnorta
import pinned
from support import DATA, REQUESTS, fit_closest

RELEASE = json.loads((DATA / "release-0.1.0.json").read_text())
FIRST_ROWS_OF_SERIES = json.loads((DATA / "first-rows-of-series.json").read_text())
#: A repair's optimiser, and an order found by sorting, turn rounding into other rows.
AMPLIFIES_ROUNDING = {"health", "repair", "reorder", "linear-prediction", "t-copula"}

pytestmark = pytest.mark.filterwarnings("ignore::dnorta.DnortaWarning")


def assert_same_rows(made, released):
    np.testing.assert_allclose(made, released, rtol=1e-9, atol=1e-9)


def require_the_same_rounding(name):
    if name in AMPLIFIES_ROUNDING and pinned.blas_fingerprint() != RELEASE["blas"]:
        pytest.skip("these rows hold only where BLAS rounds as it did for the pins")


@pytest.mark.parametrize("key", pinned.STREAMS, ids=str)
def test_a_million_draws(key):
    assert pinned.draws(*key) == RELEASE["streams"][str(key)]


@pytest.mark.parametrize("method", REQUESTS)
def test_a_stored_model_across_the_edges_of_blocks(method):
    require_the_same_rounding(method)
    model = dnorta.load(DATA / "format-1" / f"{method}.zarr")
    assert_same_rows(pinned.across_edges(model), RELEASE["stored"][method])


@pytest.mark.parametrize("method", REQUESTS)
def test_a_new_fit_across_the_edges_of_blocks(method):
    require_the_same_rounding(method)
    model = fit_closest(**REQUESTS[method], method=method)
    assert_same_rows(pinned.across_edges(model), RELEASE["fitted"][method])


@pytest.mark.parametrize("name", pinned.EXAMPLES)
def test_the_example_workflows(name, tmp_path):
    require_the_same_rounding(name)
    made, released = pinned.example_rows(name, tmp_path), RELEASE["examples"][name]
    assert_same_rows(made["settled"], released["settled"])
    # That release drew a series' first state through eigenvectors, which are not unique.
    assert_same_rows(made["first"], FIRST_ROWS_OF_SERIES.get(name, released["first"]))


@pytest.mark.parametrize("name", pinned.FORMS)
def test_each_form_of_target_keeps_its_rows_and_its_identity(name):
    made, released = pinned.form_record(name), RELEASE["forms"][name]
    assert made["dependence"] == released["dependence"]
    require_the_same_rounding(name)
    assert_same_rows(made["rows"], released["rows"])
