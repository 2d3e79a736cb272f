"""Values keep their order, and so their rank correlation, where the density has a pole."""

import numpy as np
import pytest
from scipy import special, stats

import dnorta
from support import correlation_of, marginals_of

CROWDED = [stats.gamma(0.01), stats.gamma(0.01, loc=1), stats.beta(0.01, 0.01), stats.dgamma(0.05)]


def test_tiny_values_have_their_true_ranks():
    u = np.linspace(0.01, 0.99, 2000)
    x = marginals_of(stats.gamma(0.01))[0].quantile(u)
    assert special.gammainc(0.01, x) == pytest.approx(u, abs=2e-9)


@pytest.mark.parametrize("given", CROWDED)
def test_crowded_values_rise(given):
    x = marginals_of(given).from_normal(np.linspace(-5, 5, 100_001)[:, None])[:, 0]
    assert (np.diff(x) >= 0).all()


@pytest.mark.parametrize("measure", ["spearman", "kendall"])
@pytest.mark.parametrize("given", CROWDED)
def test_crowded_values_meet_a_rank_target(given, measure):
    x = dnorta.fit([given, stats.norm()], 0.6, measure=measure).sample(400_000, seed=1)
    assert correlation_of(*x.T, measure) == pytest.approx(0.6, abs=0.003)


def test_values_too_small_for_a_float_count_as_ties():
    tied = special.gammainc(0.01, 1e-280)
    _, high = dnorta.bounds([stats.gamma(0.01), stats.norm()], "kendall")
    assert high[0, 1] == pytest.approx(np.sqrt(1 - tied**2), abs=1e-9)
