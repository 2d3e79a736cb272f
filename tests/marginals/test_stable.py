"""The stable distributions, whose density is our own."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import dnorta
from support import Stable, true_quantile


def table(*shapes, **parameters):
    return dnorta.marginal(stats.levy_stable(*shapes, **parameters)).table()


@pytest.mark.parametrize(
    ("shapes", "same"),
    [
        ((2, 0.3), stats.norm(scale=math.sqrt(2))),
        ((1, 0), stats.cauchy()),
        ((1, 1), stats.landau()),
        ((0.5, 1), stats.levy()),
    ],
)
def test_closed_forms(shapes, same):
    z = np.linspace(-6.5, 6.5, 27)
    assert table(*shapes).from_normal(z) == pytest.approx(true_quantile(same, z), 1e-9, 1e-9)


@pytest.mark.parametrize("shapes", [(1.9999, 0), (1.5, 1), (1.001, 0.2), (1, -0.3), (0.8, -1)])
def test_the_body_and_the_far_tail(shapes):
    found, u = table(*shapes), np.array([0.01, 0.2, 0.5, 0.501, 0.7, 0.99])
    assert Stable(*shapes).cdf(found.quantile(u)) == pytest.approx(u, abs=1e-10)
    alpha, beta = shapes
    factor = (1 + abs(beta)) * math.sin(math.pi * alpha / 2) * math.gamma(alpha) / math.pi
    far = abs(found.from_normal(math.copysign(7.5, beta)))
    assert factor * far**-alpha == pytest.approx(ndtr(-7.5), rel=1e-7, abs=0)
    assert found.sd == math.inf


@pytest.mark.parametrize("parameterization", ["S0", "S1"])
@pytest.mark.parametrize("alpha", [1, 1.5])
def test_the_location_is_that_of_scipy(alpha, parameterization):
    frozen, u = stats.levy_stable(alpha, 0.5, loc=2, scale=3), np.array([0.1, 0.3, 0.8])
    frozen.parameterization = parameterization
    assert frozen.cdf(dnorta.marginal(frozen).table().quantile(u)) == pytest.approx(u, abs=1e-6)


def test_a_tail_that_cannot_be_followed_is_refused_until_it_is_truncated():
    heavy = dnorta.Distribution(density=lambda x: 0.02 * x**-1.02, support=(1, math.inf))
    with pytest.raises(dnorta.InputError, match=r"too heavy.*Truncate"):
        dnorta.marginal(heavy).table()
    found = dnorta.marginal(heavy, truncate=(1, 1e6)).table()
    assert found.quantile(0.5) == pytest.approx(((1 + 1e6**-0.02) / 2) ** -50, rel=1e-9)
