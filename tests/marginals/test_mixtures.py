"""Mixtures against their components' own distribution functions."""

import math

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import ndtr

import dnorta
from dnorta import marginal
from support import marginals_of

INF = math.inf
U = np.linspace(0.001, 0.999, 400)


def table_of(*parts, **keys):
    weights = [1 / len(parts)] * len(parts)
    return marginals_of(marginal("mixture", weights=weights, components=list(parts), **keys))[0]


def test_a_mixture_inverts_the_mixed_distribution_function():
    parts = [stats.norm(0, 1), stats.gamma(2, loc=3), stats.t(3, 20)]
    weights, z = np.array([0.5, 0.3, 0.2]), np.linspace(-7, 7, 57) + 0.01

    def truth(z):
        side, sign = ("cdf", 1) if z < 0 else ("sf", -1)
        gap = lambda x: weights @ [getattr(p, side)(x) for p in parts] / ndtr(sign * z) - 1  # noqa: E731
        return optimize.brentq(gap, -1e6, 1e6, xtol=1e-14)

    found = marginals_of(marginal("mixture", weights=weights, components=parts))[0].from_normal(z)
    assert found == pytest.approx([truth(value) for value in z], rel=1e-9, abs=1e-9)


def test_a_mixture_with_atoms_and_gaps_stays_inside_its_support():
    parts = [
        stats.uniform(0, 1),
        marginal("constant", value=2),
        stats.uniform(3, 1),
        stats.poisson(1),
    ]
    model = dnorta.fit([marginal("mixture", weights=[0.25] * 4, components=parts)])
    x = model.sample(200_000, 1)[:, 0]
    assert ((x == np.rint(x)) | (x < 1) | ((x > 3) & (x < 4))).all()
    assert (x == 2).mean() == pytest.approx(0.25 + 0.25 * stats.poisson(1).pmf(2), abs=0.004)
    assert model.marginals[0].mean == pytest.approx(7 / 4, rel=1e-10)


def test_a_mixture_keeps_a_components_heavy_tail():
    mixed = [
        marginal("mixture", weights=[0.9, 0.1], components=[stats.norm(), stats.t(df)])
        for df in (2.5, 2)
    ]
    assert [table.sd**2 for table in marginals_of(*mixed)] == pytest.approx(
        [1.4, math.inf], rel=1e-8
    )


def test_a_mixture_of_mixtures_and_a_truncation_to_an_atom():
    inner = marginal(
        "mixture", weights=[0.5, 0.5], components=[stats.norm(), marginal("constant", value=3)]
    )
    outer = marginal("mixture", weights=[0.5, 0.5], components=[inner, stats.poisson(2)])
    model = dnorta.fit([outer, marginal(inner, truncate=[3, 3])])
    assert model.sample(100_000, seed=1).mean(axis=0) == pytest.approx([1.75, 3], abs=0.02)
    assert np.isnan(model.marginals[0].quantile([-1, 2, np.nan])).all()


def test_each_kink_of_a_component_costs_one_piece():
    data = np.sort(np.random.default_rng(1).normal(size=2000))
    table = table_of(marginal("empirical", data=data, interpolate=True), stats.norm())
    x = table.quantile(U)
    assert (np.interp(x, data, np.linspace(0, 1, 2000)) + ndtr(x)) / 2 == pytest.approx(U, abs=1e-9)
    assert table.values.size < 2500


def test_many_atoms_among_continuous_values():
    data = np.random.default_rng(1).normal(3, size=20_000)
    table = table_of(marginal("empirical", data=data), stats.norm())
    variance = (1 + (data**2).mean()) / 2 - data.mean() ** 2 / 4
    assert (table.mean, table.sd**2) == pytest.approx((data.mean() / 2, variance), rel=1e-9)


def test_fifty_components():
    x = table_of(*[stats.norm(mean) for mean in range(50)]).quantile(U)
    assert ndtr(x[:, None] - np.arange(50)).mean(axis=1) == pytest.approx(U, abs=1e-10)


@pytest.mark.parametrize("low", [3, 20, 46, 120])
def test_a_mixture_of_counts_truncated_far_out_keeps_its_tail(low):
    n = np.arange(low, low + 100)
    chances = stats.poisson(2).pmf(n) + stats.poisson(5).pmf(n)
    table = table_of(stats.poisson(2), stats.poisson(5), truncate=[low, INF])
    assert table.sd**2 == pytest.approx(np.cov(n, aweights=chances, ddof=0), rel=1e-9)


def test_a_mixture_truncated_to_the_gap_between_its_components():
    x = table_of(stats.norm(), stats.norm(20), truncate=[7, 13.2]).quantile(U)
    below = lambda x: ndtr(-7) - ndtr(-x) + ndtr(x - 20) - ndtr(-13)  # noqa: E731
    assert below(x) / below(13.2) == pytest.approx(U, abs=1e-9)


def test_a_far_truncation_weighs_each_components_own_truncation_and_zeros():
    parts = [
        marginal("exponential", mean=1, truncate=[5, INF]),
        marginal("exponential", mean=2, extra_zeros=0.75),
        marginal("mixture", weights=[0.5, 0.5], components=[stats.uniform(), stats.expon()]),
        marginal("exponential", mean=9, truncate=[0, 3]),
        stats.bernoulli(0.5),
    ]
    x = table_of(*parts, truncate=[20, INF]).quantile(U)
    above = lambda x: np.exp(5 - x) + np.exp(-x / 2) / 4 + np.exp(-x) / 2  # noqa: E731
    assert 1 - above(x) / above(20) == pytest.approx(U, abs=1e-9)


def test_a_far_truncation_keeps_rare_zeros():
    rare = marginal("normal", mean=6, sd=1, extra_zeros=1e-9)
    table = table_of(rare, stats.norm(100), truncate=[-INF, 0])
    assert 1 - table.cdf(-1e-30) == pytest.approx(1e-9 / (1e-9 + ndtr(-6)), rel=1e-8)


@pytest.mark.parametrize("known", [stats.uniform(), dnorta.Distribution(stats.expon(scale=3).ppf)])
def test_a_truncation_past_what_is_known_of_a_component_is_refused(known):
    with pytest.raises(dnorta.InputError, match="leaves no probability"):
        table_of(known, stats.norm(scale=0.1 if hasattr(known, "ppf") else 9), truncate=[120, INF])
