"""What Python users type without reading."""

import math
import pickle

import numpy as np
import pytest
from click.shell_completion import ShellComplete
from scipy import stats

import dnorta
from dnorta.cli import main
from support import CLAIMS, stored, write

MARGINALS = {
    "cost": dnorta.marginal("lognormal", mu=0, sigma=0.8),
    "rating": dnorta.marginal("discrete", values=["low", "high"]),
    "wear": dnorta.marginal(stats.Normal(mu=3, sigma=2)),
}


@pytest.fixture(scope="module")
def model():
    return dnorta.fit(MARGINALS, 0.3)


def test_a_table_by_name(model, folder):
    loaded = dnorta.load(model.to_zarr("x.zarr", 5, seed=1))
    for marginals in model.marginals, loaded.marginals, pickle.loads(pickle.dumps(model)).marginals:
        assert marginals["cost"].mean == pytest.approx(math.exp(0.32))
        assert marginals["wear"] is marginals[2]
        assert ("cost" in marginals, "price" in marginals) == (True, False)
    with pytest.raises(KeyError, match="Did you mean 'cost'"):
        model.marginals["cots"]


def test_tables_print_on_one_line(model):
    assert list(map(repr, model.marginals)) == [
        "<dnorta.Table: continuous, mean 1.37713, sd 1.3039>",
        "<dnorta.Table: the labels 'low' and 'high'>",
        "<dnorta.Table: continuous, mean 3, sd 2>",
    ]
    assert repr(model.marginals) == "<dnorta.Marginals of cost, rating and wear>"
    assert "mean 0, sd 1>" in repr(dnorta.marginal("normal").table())
    assert "mean nan, sd inf>" in repr(dnorta.marginal(stats.cauchy()).table())


def test_a_marginal_answers_before_any_fit():
    waiting = dnorta.marginal("exponential", mean=2, extra_zeros=0.5)
    assert (waiting.mean, waiting.sd) == pytest.approx((1, math.sqrt(3)))
    assert isinstance(waiting.quantile(0.75), float)
    assert waiting.quantile([0.25, 0.75]) == pytest.approx([0, 2 * math.log(2)])
    assert waiting.cdf(2) == pytest.approx(1 - 0.5 / math.e)


def test_a_refit_is_the_fit_of_the_same_marginals(model, folder):
    keys = {"pairs": [("wear", "cost", -0.4)], "measure": "spearman"}
    direct = dnorta.fit(MARGINALS, **keys)
    for marginals in model.marginals, dnorta.load(model.to_zarr("x.zarr", 5, seed=1)).marginals:
        again = dnorta.fit(marginals, **keys)
        assert again.to_pandas(100, seed=1).equals(direct.to_pandas(100, seed=1))
        assert again.workflow == direct.workflow


def test_one_table_serves_as_a_marginal(model):
    wear = model.marginals["wear"]
    upper_half = dnorta.marginal(wear, truncate=(3, math.inf))
    assert upper_half.mean == pytest.approx(3 + 2 * math.sqrt(2 / math.pi))
    assert dnorta.fit({"a": wear, "b": stats.norm()}, 0.5).base[0, 1] == pytest.approx(0.5)


def test_rng_is_another_name_for_seed(model, folder):
    rows = model.sample(9, seed=7)
    assert np.array_equal(model.sample(9, rng=7), rows)
    assert np.array_equal(model.to_pandas(9, rng=7)["cost"], rows[:, 0])
    assert np.array_equal(model.to_dask(9, rng=7).compute(), rows)
    assert np.array_equal(stored(model.to_zarr("x.zarr", 9, rng=7).output), rows)
    assert dnorta.run(write("claims.toml", CLAIMS), rng=7).seed == 7
    x = model.sample(200, seed=1)[:, ::2]
    assert np.array_equal(dnorta.reorder(x, 0.5, rng=7), dnorta.reorder(x, 0.5, seed=7))
    with pytest.raises(dnorta.InputError, match="only one"):
        model.sample(9, seed=7, rng=7)


@pytest.mark.parametrize("key", ["seed", "rng"])
def test_numpys_sources_of_randomness_behave_as_in_numpy(model, key, folder):
    def draw(source):
        return model.sample(5, **{key: source}).tolist()

    generator, sequence = np.random.default_rng(1), np.random.SeedSequence(1)
    assert draw(generator) == draw(np.random.default_rng(1)) != draw(generator)
    assert draw(sequence) == draw(sequence) != draw(sequence.spawn(1)[0])
    run = model.to_zarr("x.zarr", 5, **{key: generator})
    assert draw(run.seed) == stored("x.zarr").tolist()


@pytest.mark.parametrize(
    "words",
    ["run", "run w.toml -o", "fit", "verify", "verify x --report", "export", "export x", "learn"],
)
def test_the_shell_completes_file_names(words):
    shell = ShellComplete(main, {}, "dnorta", "_DNORTA_COMPLETE")
    assert [item.type for item in shell.get_completions(words.split(), "cl")] == ["file"]
