"""Four moments, by integrating the table, and against SciPy's members of the system."""

import math

import numpy as np
import pytest
from scipy import stats

import dnorta

U = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 0.9999])


def johnson(mean, sd, skewness, excess_kurtosis):
    return dnorta.marginal("johnson", **{key: float(value) for key, value in locals().items()})


@pytest.mark.parametrize(
    "member", [stats.johnsonsu(1, 1.5), stats.johnsonsu(0, 0.6), stats.lognorm(0.7), stats.norm(3)]
)
def test_scipys_members(member):
    mean, variance, *shape = member.stats("mvsk")
    found = johnson(mean, variance**0.5, *shape).quantile(U)
    assert found == pytest.approx(member.ppf(U), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("skewness", [0, 1e-4, -0.5, 2, 10])
@pytest.mark.parametrize("room", [1e-4, 0.1, 1.999, 2.001, 5, 400])
def test_any_feasible_moments(skewness, room):
    kurtosis = skewness**2 - 2 + room
    table = johnson(10, 2, skewness, kurtosis).table(deep=True)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    edges = np.union1d(table.edges, np.arange(-40, 40, 0.5))
    half = np.diff(edges)[:, None] / 2
    z = edges[:-1, None] + half * (1 + nodes)
    scores, weights = (table.from_normal(z) - 10) / 2, half * weights * stats.norm.pdf(z)
    moments = [(weights * scores**power).sum() for power in (1, 2, 3, 4)]
    assert moments == pytest.approx([0, 1, skewness, kurtosis + 3], rel=1e-6, abs=1e-7)


def test_the_limit_has_two_values_and_beyond_it_is_none():
    coin = stats.bernoulli(0.2)
    found = johnson(0.2, math.sqrt(0.16), *coin.stats("sk"))
    assert found.quantile([0.79, 0.81]) == pytest.approx([0, 1], abs=1e-12)
    with pytest.raises(dnorta.InputError, match="excess_kurtosis is at least 2"):
        johnson(0, 1, 2, 1)
