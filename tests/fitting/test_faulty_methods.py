"""A method's slips are named as its own, and cost no store."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dnorta
from dnorta.methods.arta import Arta
from dnorta.methods.norta import Norta
from support import files

PAIR = [stats.expon()] * 2
pytestmark = pytest.mark.usefixtures("own_registry", "folder")


def fit_with(parent=Norta, keys=None, **changes):
    class Slips(parent):
        name = "slips"

        def fit(self, problem):
            return replace(super().fit(problem), **changes)

    dnorta.register(Slips())
    return dnorta.fit(PAIR, 0.3, method="slips", **(keys or {}))


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *[("block_rows", rows) for rows in (-4, 0, 2.5, "8", True, np.nan, 10**12)],
        *[("base", base) for base in (np.eye(3), "eye", 0.3, np.full((2, 2), np.nan))],
        *[("base", base) for base in ([[1, 0.2], [0.3, 1]], [[1, 2], [2, 1]], [[1, 0], [0]])],
        *[("uncertainty", size) for size in (-1, np.nan, np.inf, "small", None, np.ones(2))],
        ("achieved", None),
        ("estimated", "yes"),
        ("reach", 3),
        ("arrays", None),
        ("arrays", {1: np.ones(2)}),
        ("arrays", {"a": [[1], [1, 2]]}),
        ("arrays", {"a": np.ones(2, complex)}),
        ("achieved_autocorrelation", np.zeros((1, 2, 2))),
    ],
    ids=repr,
)
def test_each_field_of_a_fit_is_checked(field, value):
    word = field.removeprefix("achieved_")
    with pytest.raises(dnorta.RunError, match=f"The method slips must give .*{word}"):
        fit_with(**{field: value})


def test_the_lags_of_a_base_are_checked():
    with pytest.raises(dnorta.RunError, match=r"base_autocorrelation as \(1, 2, 2\)"):
        fit_with(Arta, {"autocorrelation": [0.2 * np.eye(2)]}, base_autocorrelation=np.eye(2))


def test_numpys_scalars_and_plain_lists_are_stored():
    changes = {"block_rows": np.int64(64), "uncertainty": np.float32(0), "estimated": np.False_}
    model = dnorta.load(fit_with(base=[[1, 0.3], [0.3, 1]], **changes).to_zarr("out.zarr", 10))
    assert (model.block_rows, model.estimated, model.base[0, 1]) == (64, False, 0.3)


@pytest.mark.parametrize("output", ["out.zarr", "memory://faulty/out.zarr"])
@pytest.mark.parametrize("error", [FileNotFoundError("weights.bin"), KeyError("factor")])
def test_an_error_in_a_method_is_not_blamed_on_the_path(error, output):
    class Fails(Norta):
        name = "fails"

        def sample(self, arrays, marginals, stream, rows):
            raise error

    dnorta.register(Fails())
    failing = dnorta.fit(PAIR, 0.5, method="fails")
    dnorta.fit(PAIR, 0.3).to_zarr(output, 10, overwrite=True)
    before = files("out.zarr")
    for path in output, output.replace("out.", "new."):
        with pytest.raises(dnorta.RunError, match=r"method fails failed: \w+Error.*line") as caught:
            failing.to_zarr(path, 10, overwrite=True)
        assert "path" not in str(caught.value).partition(" in ")[0]
        assert caught.value.__cause__ is error
    assert files("out.zarr") == before
    assert dnorta.verify(output)
