"""Kendall's tau-b, which depends on a marginal only through its ties.

With K(z, z') = sign(g(z) - g(z')), tau-a is the mean product of two such kernels at two independent
draws. Mehler's formula in both arguments gives Σ Aₘₙ Bₘₙ r^(m + n), where A holds the Hermite
coefficients of K. Tau-b divides by the chances of no tie.
"""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtr

from dnorta.core.arrays import Bools, Floats
from dnorta.marginals.normal import END, chance_between, density
from dnorta.marginals.table import Table
from dnorta.matching.pairs.profile import Series
from dnorta.matching.pairs.quadrature import joint_cdf, panels

_REACH = 8.5
_MOST_CELLS = 2000
_MOST_RUNS = 16


@dataclass(frozen=True, eq=False)
class Ties:
    """The z axis in cells: each is one atom, or a run with no ties."""

    TERMS: ClassVar[tuple[int, ...]] = (48, 256, 1024)

    edges: Floats
    tied: Bools
    #: The chance that two draws differ.
    untied: float

    @classmethod
    def of(cls, table: Table) -> "Ties":
        masses, curved = table.masses, table.curved
        differ = ndtr(table.edges[:-1]) + ndtr(-table.edges[1:])
        # A curved piece spreads its mass over whole numbers, or else over floats.
        step = 1 if table.rounded else np.spacing(np.abs(table.limits).max(axis=1))
        count = 2 * table.coefficients[:, 1::2].sum(axis=1) / step
        differ[curved] = 1 - masses[curved] / count.clip(1)
        ties = cls(table.edges, ~curved, float(masses @ differ))
        return ties._keeping(~curved & ((masses > 1e-10) | table.is_discrete))

    @property
    def _masses(self) -> Floats:
        return chance_between(self.edges[:-1], self.edges[1:])

    def _keeping(self, tied: Bools) -> Self:
        """With only these atoms left as ties."""
        starts = np.append(True, tied[1:] | tied[:-1])
        return replace(self, edges=np.append(self.edges[:-1][starts], END), tied=tied[starts])

    def _effect(self, sigma: float) -> Floats:
        """About how much each atom's ties change tau-a, at √(1 - r²) = sigma."""
        return self.tied * self._masses**2 * np.minimum(np.diff(self.edges) / sigma, 1)

    def series(self, terms: int) -> Series:
        ties = self
        if self.tied.sum() > _MOST_CELLS:
            effect = self._effect(0.2)
            order = np.argsort(effect)
            felt = np.empty_like(self.tied)
            felt[order] = np.cumsum(effect[order]) > 1e-10 * self.untied
            ties = self._keeping(felt)
        counts = (np.arange(1, terms + 1) + 1) // 2  # the pairs m < n of each degree m + n
        offsets = np.append(0, np.cumsum(counts))
        m = np.arange(offsets[-1]) - np.repeat(offsets[:-1], counts)
        n = np.repeat(np.arange(1, terms + 1), counts) - m
        features = ties._coefficients(terms)[m, n] * math.sqrt(2 / self.untied)
        norm = (1 - (ties._masses[ties.tied] ** 2).sum()) / self.untied
        sine = 0.0 if ties.tied.any() else self.untied**-0.5
        return Series.of(features, offsets, norm, sine)

    def _coefficients(self, terms: int) -> Floats:
        """Aₘₙ = ∫ hₘ φ · (Hₙ(left) + Hₙ(right)) dz for n > 0, with Hₙ the integral of hₙ φ.

        Left and right are the ends of the atom that holds z, or z itself.
        """
        left, right = self.edges[:-1], self.edges[1:]
        half = terms // 2 + 1
        total = np.zeros((half, terms + 1))
        atoms = np.flatnonzero(self.tied)
        for batch in np.array_split(atoms, atoms.size // 4096 + 1):
            start, end = _integrals(left[batch], terms), _integrals(right[batch], terms)
            inside = (end - start)[:half]
            inside[0] = chance_between(left[batch], right[batch])
            total += inside @ (start + end).T
        low, high = np.clip([left[~self.tied], right[~self.tied]], -_REACH, _REACH)
        nodes, weights, _ = panels(low, high, widest=2 / math.sqrt(terms))
        for batch in np.array_split(np.arange(nodes.size), nodes.size // 4096 + 1):
            integrals = _integrals(nodes[batch], terms)
            functions = -integrals[1 : half + 1] * np.sqrt(np.arange(1, half + 1))[:, None]
            total += (functions * weights[batch]) @ (2 * integrals).T
        return total

    def mirrored(self) -> Self:
        return replace(self, edges=-self.edges[::-1], tied=self.tied[::-1])

    def greatest(self, other: Self) -> float:
        """Under the coupling (U, U), two draws are concordant unless either marginal ties."""
        if other is self:
            return 1.0
        edges = np.union1d(self.edges, other.edges)
        cells = [np.searchsorted(t.edges[1:-1], edges[:-1], side="right") for t in (self, other)]
        both = self.tied[cells[0]] & other.tied[cells[1]]
        tied = [(t._masses[t.tied] ** 2).sum() for t in (self, other)]
        concordant = 1 - sum(tied) + (chance_between(edges[:-1], edges[1:])[both] ** 2).sum()
        return float(min(concordant / math.sqrt(self.untied * other.untied), 1))

    def at(self, other: Self, r: float) -> tuple[float, float]:
        sigma = math.sqrt((1 - r) * (1 + r))
        (a, error), (b, other_error) = self._tractable(sigma), other._tractable(sigma)
        scale = math.sqrt(self.untied * other.untied)
        return _tau_a(a, b, r, sigma) / scale, 2 * (error + other_error) / scale

    def _tractable(self, sigma: float) -> tuple[Self, float]:
        """With few enough cells to integrate over, and the error that this costs."""
        ties, error = self, 0.0
        effect = self._effect(sigma)
        for count in _MOST_CELLS // 4, _MOST_RUNS // 2:
            if ties.tied.sum() > _MOST_CELLS or (~ties.tied).sum() > _MOST_RUNS:
                kept = effect > np.sort(effect)[-min(count, effect.size)]
                ties, error = self._keeping(kept), float(effect[~kept].sum())
        return replace(ties, edges=np.clip(ties.edges, -_REACH, _REACH)), error


def _integrals(z: Floats, terms: int) -> Floats:
    """Hₙ(z) = -φ(z) hₙ₋₁(z) / √n in row n, from 1 to `terms`."""
    rows = np.zeros((terms + 1, z.size))
    now, before = density(z), np.zeros_like(z)
    for n in range(1, terms + 1):
        rows[n] = -now / math.sqrt(n)
        now, before = (z * now - math.sqrt(n - 1) * before) / math.sqrt(n), now
    return rows


def _tau_a(a: Ties, b: Ties, r: float, sigma: float) -> float:
    """E[Σ Φ₂(corner)] - 1, over the four corners of the cell in which a draw falls.

    Where a draw has no ties, both ends of its cell are the draw itself.
    """
    corners = joint_cdf(a.edges[:, None], b.edges[None, :], r)
    chances = np.diff(np.diff(corners, axis=0), axis=1)
    sums = corners[1:, 1:] + corners[1:, :-1] + corners[:-1, 1:] + corners[:-1, :-1]
    total = float((chances * sums)[np.ix_(a.tied, b.tied)].sum()) - 1
    for one, two in (a, b), (b, a):
        for i, j in product(np.flatnonzero(one.tied), np.flatnonzero(~two.tied)):
            t, weights, w = _along(one.edges[i : i + 2], two.edges[j : j + 2], r, sigma)
            ends = joint_cdf(one.edges[i : i + 2, None], t, r).sum(axis=0)
            total += float(2 * weights @ (chance_between(*w) * ends))
    for i, j in product(np.flatnonzero(~a.tied), np.flatnonzero(~b.tied)):
        t, weights, w = _along(a.edges[i : i + 2], b.edges[j : j + 2], r, sigma)
        low, high = np.clip(w, -_REACH, _REACH)
        across, inner, node = panels(low, high, widest=2.0)
        values = joint_cdf(r * t[node] + sigma * across, t[node], r)
        total += 4 * float((weights[node] * inner * density(across)) @ values)
    return total


def _along(cell: Floats, run: Floats, r: float, sigma: float) -> tuple[Floats, Floats, Floats]:
    """Nodes t along a run with their probabilities, and the cell's ends in units of Z | t."""
    steps = (cell[:, None] + sigma * np.arange(-9, 10, 1.5)) / r
    low, high = np.clip([steps.min(), steps.max()], *run)
    edges = np.unique(np.clip(steps, low, high))
    t, weights, _ = panels(edges[:-1], edges[1:], widest=1.0)
    return t, weights * density(t), (cell[:, None] - r * t) / sigma
