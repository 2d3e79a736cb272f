"""Every SciPy distribution at its documented example. `make sweep` runs the slow ones too."""

import warnings
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr
from scipy.stats._distr_params import distcont, distdiscrete

import dnorta
from support import IMPRECISE, SLOW_IN_SCIPY, Stable

CASES = [
    pytest.param(name, args, id=name, marks=[pytest.mark.sweep] * (name in SLOW_IN_SCIPY))
    for name, args in distcont + distdiscrete
    if isinstance(name, str)
]


@pytest.mark.parametrize(("name", "args"), CASES)
def test_marginal_and_fit(name, args):
    distribution, base = getattr(stats, name)(*args), 0.5
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = dnorta.fit([distribution, stats.norm()], 0.05)
        except dnorta.InputError as error:
            refusal, model = str(error), dnorta.fit([distribution] * 2, base, measure="spearman")
    expected = {dnorta.AccuracyWarning} if name in IMPRECISE else set()
    assert {warning.category for warning in caught} == expected
    assert model.miss < 1e-8

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reference = Stable(*args) if name == "levy_stable" else distribution
        _check_values(model.marginals[0], reference, 1e-6 if name in SLOW_IN_SCIPY else 1e-8)
        variance = _variance(distribution) if name in ("ksone", "kstwo") else distribution.var()
        if model.measure == "spearman":
            assert "no finite variance" in refusal
            assert not 0 < variance < np.inf
        else:
            _check_fit(model, distribution, variance)


def _variance(distribution):
    """For a Kolmogorov-Smirnov statistic, whose `var` is off by up to 3e-6 for its many corners."""
    corners = np.linspace(0, 1, 2 * distribution.args[0] + 1)[:400]
    mean, square = sum(
        integrate.fixed_quad(lambda x: [x**0, 2 * x] * distribution.sf(x), a, b, n=12)[0]
        for a, b in pairwise(corners)
    )
    return square - mean**2


def _check_values(table, distribution, precision):
    z = np.linspace(-4.5, 4.5, 19) + 0.01
    x = table.from_normal(z)
    if hasattr(distribution, "pmf"):
        assert (distribution.cdf(x - 1) <= ndtr(z)).all()
        assert (distribution.cdf(x) >= ndtr(z)).all()
    else:
        step = 1e-9 * (np.abs(x - x[9]) + x[10] - x[8])
        assert (distribution.cdf(x - step) <= ndtr(z) + precision).all()
        assert (distribution.cdf(x + step) >= ndtr(z) - precision).all()


def _check_fit(model, distribution, variance):
    """With a normal, c(r) = r cov(X, Z) / sd, and cov(X, Z) = ∫ φ(Φ⁻¹(F(x))) dx."""
    table = model.marginals[0]
    if np.isfinite(variance):
        assert table.sd**2 == pytest.approx(variance, rel=1e-7)

    def height(x):
        tail = np.minimum(distribution.cdf(x), distribution.sf(x)).clip(0, 1)
        return stats.norm.pdf(stats.norm.ppf(tail))

    ends = table.from_normal(np.linspace(-7, 7, 57))
    if hasattr(distribution, "pmf"):
        covariance = height(np.arange(ends[0], ends[-1] + 1)).sum()
    else:
        parts = [integrate.fixed_quad(height, a, b, n=40)[0] for a, b in pairwise(ends)]
        covariance = sum(parts)
    assert model.base[0, 1] * covariance / table.sd == pytest.approx(0.05, abs=2e-7)
