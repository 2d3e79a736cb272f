"""Targets in every form, on their bounds, out of reach and repaired."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dnorta
from dnorta import marginal
from support import WORKFLOWS, fit_closest

NORMAL = stats.norm()
ABC = dict.fromkeys("abc", NORMAL)
FULL = np.array([[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]])
INVALID = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1.0]])  # Higham (2002)


@pytest.mark.parametrize(
    "keys",
    [
        {"correlation": FULL + np.triu(np.full((3, 3), 1e-16), 1)},
        {"correlation": np.triu(FULL)},
        {"correlation": np.tril(FULL, -1)},
        {"correlation": np.where(np.tri(3), FULL, np.nan)},
        {"correlation": [[1], [0.1, 1], [0.2, 0.3, 1]]},
        {"correlation": pd.DataFrame(FULL)},
        {"correlation": pd.DataFrame(FULL, [*"abc"], [*"abc"]).loc[[*"bca"], [*"cab"]]},
        {"correlation": pd.DataFrame(np.tril(FULL[::-1, ::-1]), [*"CBA"], [*"CBA"])},
        {"pairs": [["b", "a", 0.1], ("a", "C", 0.2), ["b", "c", 0.3]]},
    ],
)
def test_every_form_of_one_matrix(keys):
    assert dnorta.fit(ABC, **keys).target == pytest.approx(FULL, abs=1e-15)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"correlation": [[1, 0.3, 0], [0.5, 1, 0], [0, 0, 1]]},
            "a and b have 0.3 above.*0.5 below",
        ),
        ({"correlation": np.eye(2)}, "2 × 2, but there are 3 variables"),
        ({"correlation": 4 * FULL}, "covariance"),
        ({"correlation": 1.2}, "at most 1, not 1.2"),
        ({"correlation": True}, "must be a number"),
        ({"correlation": np.where(FULL == 0.2, np.nan, FULL)}, "no number for a and c"),
        ({"correlation": pd.DataFrame(FULL, [*"abd"], [*"abd"])}, "no row is labelled 'c'"),
        ({"correlation": 0.1, "pairs": []}, "Keep one"),
        ({"pairs": [["a", "bb", 0.1]]}, "Did you mean 'b'"),
        ({"pairs": [["a", "b", 0.1], ["b", "a", 0.2]]}, "listed as 0.1 and as 0.2"),
        ({"pairs": ["a", "b", 0.1]}, "must be a list such as"),
        ({"corelation": 0.1}, "Did you mean 'correlation'"),
        ({"measure": "spearmann"}, "Did you mean 'spearman'"),
        ({"method": "reorder", "measure": "kendall"}, "takes the measure pearson or spearman"),
        ({"autocorrelation": [0.5]}, 'method = "arta"'),
        ({"method": "arta", "autocorrelation": [0.5]}, "each lag is a 3 × 3 matrix"),
        ({"options": {"cut": "fixed"}}, "not an option of norta"),
        ({"tolerance": -1}, "at least 0"),
    ],
)
def test_bad_targets_name_their_cause(keys, message):
    with pytest.raises(dnorta.InputError, match=message):
        dnorta.fit(ABC, **keys)


def test_each_of_ten_correlations_lands_on_its_own_pair():
    target = np.eye(5)
    target[np.triu_indices(5, 1)] = np.linspace(-0.2, 0.43, 10)
    marginals = [stats.expon(), stats.poisson(2), stats.uniform(), stats.bernoulli(0.4), NORMAL]
    sample = dnorta.fit(marginals, target).sample(10**6, seed=1)
    assert np.triu(np.corrcoef(sample.T)) == pytest.approx(target, abs=0.004)


def test_a_target_on_its_bound_is_met():
    x = dnorta.fit([stats.bernoulli(0.2)] * 2, -0.25, tolerance=0).sample(100_000, seed=1)
    assert x.sum(axis=1).max() == 1


@pytest.mark.parametrize("measure", ["pearson", "spearman", "kendall", "base"])
def test_a_correlation_of_one_gives_equal_columns(measure):
    target = [[1, 0.3, 1], [0.3, 1, 0.3], [1, 0.3, 1]]
    x = dnorta.fit(
        [stats.uniform(), stats.expon(), stats.uniform()], target, measure=measure
    ).sample(1000, 1)
    assert np.array_equal(x[:, 0], x[:, 2])


def test_a_singular_matrix_is_legal():
    assert np.abs(dnorta.fit(ABC, -0.5).sample(1000, seed=1).sum(axis=1)).max() < 1e-9


def test_a_constant_has_no_correlation():
    model = dnorta.fit([stats.expon(), marginal("constant", value=7), stats.expon()], 0.5)
    assert model.achieved == pytest.approx(np.array([[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]]))
    assert (model.sample(10, seed=1)[:, 1] == 7).all()
    assert dnorta.fit([stats.poisson(0)]).sample(2).tolist() == [[0], [0]]


def test_nearest_correlation_is_highams():
    nearest = dnorta.nearest_correlation(INVALID)
    assert np.linalg.norm(nearest - INVALID) == pytest.approx(0.527790, abs=1e-6)
    assert np.linalg.eigvalsh(nearest)[0] > -1e-12
    assert np.array_equal(dnorta.nearest_correlation(FULL), FULL)
    assert np.array_equal(dnorta.nearest_correlation(np.triu(FULL)), FULL)


def test_repair_finds_the_least_miss_and_spares_independent_variables():
    target = np.eye(5)
    target[np.ix_([0, 2, 4], [0, 2, 4])], target[1, 3], target[3, 1] = INVALID, 0.6, 0.6
    model = fit_closest([NORMAL, stats.expon()] * 2 + [NORMAL], target)
    # The least miss m makes the matrix singular: 2 (1 - m)² = 1 + m.
    assert model.miss == pytest.approx((5 - 17**0.5) / 4, rel=0.01)
    assert model.achieved[[1, 3]] == pytest.approx(target[[1, 3]], abs=1e-9)


def test_repair_of_real_data_is_close_true_and_reproducible(two_workers):
    table = pd.read_csv(WORKFLOWS / "data" / "randhie.csv")
    marginals = {name: marginal("empirical", data=table[name]) for name in table}
    model = fit_closest(marginals, table.corr())
    assert model.miss <= 0.030
    sample = model.sample(2_000_000, seed=1)
    assert np.corrcoef(sample.T) == pytest.approx(model.achieved, abs=0.003)
    remote = fit_closest(marginals, table.corr(), client=two_workers)
    assert np.array_equal(remote.sample(1000, seed=1), sample[:1000])


def test_free_pairs_of_a_chain_are_the_products():
    pairs = [["a", "b", 0.9], ["b", "c", 0.9]]
    with pytest.raises(dnorta.InfeasibleError):
        dnorta.fit(ABC, pairs=pairs)
    model = dnorta.fit(ABC, pairs=pairs, unlisted="free")
    assert model.target[0, 2] == model.achieved[0, 2] == pytest.approx(0.81)


@pytest.mark.parametrize("last", [0.9, 0.25])
def test_free_pairs_of_a_cycle_have_no_partial_correlation(last):
    pairs = [["x1", "x2", 0.9], ["x2", "x3", 0.9], ["x3", "x4", 0.9], ["x4", "x1", last]]
    model = dnorta.fit([stats.gamma(30)] * 4, pairs=pairs, unlisted="free")
    assert np.linalg.inv(model.base)[[0, 1], [2, 3]] == pytest.approx(0, abs=1e-4)


def test_a_base_is_used_as_it_is():
    model = dnorta.fit([stats.cauchy(), stats.lognorm(1), stats.poisson(1)], FULL, measure="base")
    assert np.array_equal(model.base, FULL)
    x = model.sample(400_000, seed=1)
    assert np.corrcoef(stats.norm.ppf(stats.cauchy.cdf(x[:, 0])), np.log(x[:, 1]))[
        0, 1
    ] == pytest.approx(0.1, abs=0.005)


def test_repair_leaves_alone_a_linked_pair_that_cannot_help():
    pairs = [["x1", "x2", -0.9], ["x1", "x3", 0.3], ["x2", "x3", 0.3], ["x3", "x4", 0.5]]
    model = fit_closest([stats.lognorm(1)] * 2 + [NORMAL] * 2, pairs=pairs)
    assert model.miss == pytest.approx(0.9 - np.exp(-1), abs=1e-4)
    assert model.achieved[2, 3] == pytest.approx(0.5, abs=1e-4)
