"""The reference correlations in pairs.jsonl, recomputed from their definitions without dnorta.

Each marginal is a function g(z) = F⁻¹(Φ(z)) of a normal. The two normals' joint density is
integrated by a product Gauss-Legendre rule, on panels that break wherever g jumps or has a corner.
There is no table and no series, so this shares no method with the code that the values test.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

# Not from `support`, which imports dnorta.
FILE = Path(__file__).parent.parent / "data" / "pairs.jsonl"
ENTRIES = [json.loads(line) for line in FILE.read_text().splitlines()]

#: A hundredth of the 1e-8 to which dnorta is held against these values.
TOLERANCE = 1e-10
#: The heaviest tails in the file hold less than 1e-15 of their variance beyond this z.
REACH = 12.0
#: At the largest base, 0.995, one normal given the other has a standard deviation of 0.1.
PANEL_WIDTH = 0.25
NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)
#: No count in the file has a probability above 1e-30 outside these.
COUNTS = np.arange(400)


class Scores:
    """A marginal's value, or for a rank measure its mid-rank, as a function of z."""

    def __init__(self, given, ranked):
        # A location changes no correlation, and a large one would cost digits.
        keywords = {key: value for key, value in given["kwargs"].items() if key != "loc"}
        self.distribution = getattr(stats, given["scipy"])(*given["args"], **keywords)
        self.ranked = ranked
        self.discrete = hasattr(self.distribution, "pmf")
        if self.discrete:
            below, above = self.distribution.cdf(COUNTS), self.distribution.sf(COUNTS)
            self.breaks = np.where(below < above, ndtri(below), -ndtri(above))
        elif given["scipy"] == "triang":
            self.breaks = ndtri(given["args"])
        else:
            self.breaks = np.zeros(1)  # the Laplace has a corner at its median

    def __call__(self, z):
        if self.discrete:
            x = COUNTS[np.searchsorted(self.breaks, z)]
            return self.distribution.cdf(x) - self.distribution.pmf(x) / 2 if self.ranked else x
        if self.ranked:
            return ndtr(z)
        tail = ndtr(-np.abs(z))
        return np.where(z < 0, self.distribution.ppf(tail), self.distribution.isf(tail))


def rule(breaks):
    """Nodes and weights along z, on panels that cross no break."""
    grid = np.arange(-REACH, REACH + PANEL_WIDTH, PANEL_WIDTH)
    edges = np.union1d(grid, breaks.clip(-REACH, REACH))
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()


def joint(a, b, base):
    """Scores x and y, and the probability of each pair of them."""
    if abs(base) == 1:  # the second normal is ± the first
        z, weights = rule(np.append(a.breaks, base * b.breaks))
        return a(z), b(base * z), np.diag(weights * stats.norm.pdf(z))
    (z, z_weights), (w, w_weights) = rule(a.breaks), rule(b.breaks)
    # The joint density is φ(z) times that of w given z, a normal of mean r z and variance 1 - r².
    variance = 1 - base**2
    given_z = np.exp(-((w - base * z[:, None]) ** 2) / (2 * variance))
    given_z /= np.sqrt(2 * np.pi * variance)
    return a(z), b(w), (z_weights * stats.norm.pdf(z))[:, None] * given_z * w_weights


def pearson(x, y, chances):
    x_chances, y_chances = chances.sum(axis=1), chances.sum(axis=0)
    x, y = x - x_chances @ x, y - y_chances @ y
    return x @ chances @ y / np.sqrt((x_chances @ x**2) * (y_chances @ y**2))


def kendall(x, y, chances):
    """Tau-b of two discrete marginals: E[sign(x - x') sign(y - y')] / √(P(x ≠ x') P(y ≠ y'))."""
    x_levels, y_levels = np.unique(x), np.unique(y)
    cells = (x_levels[:, None] == x) @ chances @ (y[:, None] == y_levels)
    x_signs, y_signs = np.sign(x_levels[:, None] - x_levels), np.sign(y_levels[:, None] - y_levels)
    tau_a = (cells * (x_signs @ cells @ y_signs.T)).sum()
    x_untied, y_untied = 1 - (cells.sum(axis=1) ** 2).sum(), 1 - (cells.sum(axis=0) ** 2).sum()
    return tau_a / np.sqrt(x_untied * y_untied)


def cases():
    """Every entry. Those that bring nothing new are left to the sweep.

    New is a marginal not yet seen, or a measure not yet seen with so many discrete marginals.
    """
    seen = set()
    for entry in ENTRIES:
        families = [entry[side]["scipy"] for side in "ab"]
        discrete = sum(hasattr(getattr(stats, family), "pmf") for family in families)
        traits = {str(entry["a"]), str(entry["b"]), (entry["measure"], discrete)}
        marks = [pytest.mark.sweep] if traits <= seen else []
        seen |= traits
        yield pytest.param(entry, marks=marks, id="-".join([entry["measure"], *families]))


@pytest.mark.parametrize("entry", list(cases()))
def test_an_entry_follows_from_direct_integration(entry):
    a, b = (Scores(entry[side], ranked=entry["measure"] != "pearson") for side in "ab")
    measure = pearson
    if entry["measure"] == "kendall":
        assert a.discrete
        assert b.discrete
        measure = kendall
    found = [measure(*joint(a, b, base)) for base in [*entry["base"], -1, 1]]
    assert found == pytest.approx([*entry["correlation"], *entry["bounds"]], abs=TOLERANCE, rel=0)
