"""A marginal as a table of g(z) = F⁻¹(Φ(z)): all that the fit, the sampler and the store need."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from dnorta.core.arrays import Bools, Floats, Ints
from dnorta.marginals import kernels
from dnorta.marginals.normal import END, chance_between, to_z

DEGREE = 7


class Piecewise(NamedTuple):
    """A function of z in pieces, each flat or a polynomial, in the form that the kernels take."""

    #: From -END to END.
    edges: Floats
    #: The value of each flat piece.
    values: Floats
    #: The row of `coefficients` for each curved piece, and -1 for each flat one.
    rows: Ints
    #: Of 1, t, ..., t⁷, where t runs from -1 to 1 across the piece.
    coefficients: Floats

    @classmethod
    def of(cls, edges: Floats, values: Floats, coefficients: Floats) -> "Piecewise":
        """From values that are NaN in the curved pieces."""
        curved = np.isnan(values)
        rows = curved.cumsum() * curved - 1
        return cls(np.array(edges), np.array(values), rows, np.array(coefficients, order="C"))

    def __call__(self, z: Floats) -> Floats:
        return kernels.evaluate(*self, np.array(z).ravel()).reshape(z.shape)

    def standardised(self, centre: float, scale: float) -> "Piecewise":
        """(f - centre) / scale."""
        coefficients = self.coefficients.copy()
        coefficients[:, 0] -= centre
        return self._replace(
            values=(self.values - centre) / scale, coefficients=coefficients / scale
        )

    def mirrored(self) -> "Piecewise":
        """z ↦ -f(-z), which is the curve of -X."""
        signs = -((-1.0) ** np.arange(DEGREE + 1))
        return Piecewise.of(-self.edges[::-1], -self.values[::-1], self.coefficients[::-1] * signs)

    def inner(self, other: "Piecewise") -> float:
        """E[f(Z) g(Z)] for a standard normal Z."""
        return kernels.inner(*self, *other)


@dataclass(frozen=True, eq=False)
class Table:
    """One marginal, ready for use. Its first and last pieces are flat."""

    edges: Floats
    #: The value of each flat piece, and NaN for each curved one.
    values: Floats
    #: A row for each curved piece: the polynomial to which `shift` is added.
    coefficients: Floats
    #: The least and the greatest value of each curved piece.
    limits: Floats
    shift: float = 0.0
    #: Whether the polynomials are rounded to whole numbers.
    rounded: bool = False
    #: The names of the values 0, 1, 2, ..., if they have names.
    labels: tuple[str, ...] | None = None
    #: The relative error of the values, apart from a share of 1e-7 of them.
    error: float = 0.0
    #: Beyond each end of the table the quantile grows as (tail probability)^-index.
    tail_indices: tuple[float, float] = (0.0, 0.0)
    #: The relative error of the variance that this puts beyond each end.
    tail_doubts: tuple[float, float] = (0.0, 0.0)
    #: The variance, if the family declares it.
    declared_variance: float | None = None
    #: Whether the values 0 and 1 stand for False and True.
    is_boolean: bool = False

    @property
    def curved(self) -> Bools:
        return np.isnan(self.values)

    @property
    def masses(self) -> Floats:
        """The probability of each piece."""
        return chance_between(self.edges[:-1], self.edges[1:])

    @property
    def nbytes(self) -> int:
        return sum(a.nbytes for a in (self.edges, self.values, self.coefficients, self.limits))

    @property
    def is_constant(self) -> bool:
        return self.values.size == 1

    @property
    def is_discrete(self) -> bool:
        return self.rounded or not self.limits.size

    @property
    def is_integer(self) -> bool:
        """Whether every value is a whole number that an int64 holds."""
        values = np.append(self.values[~self.curved], self.shift * self.rounded)
        drawn = self.from_normal([-kernels.REACH, kernels.REACH])
        whole = (values == np.rint(values)).all() and np.abs(drawn).max() < 2.0**63
        return self.is_discrete and bool(whole)

    @functools.cached_property
    def function(self) -> Piecewise:
        """g(z) - shift, before rounding."""
        return Piecewise.of(self.edges, self.values - self.shift, self.coefficients)

    @functools.cached_property
    def ranges(self) -> Floats:
        """The least and the greatest value of each piece."""
        ranges = np.repeat(self.values[:, None], 2, axis=1)
        ranges[self.curved] = self.limits
        return ranges

    def from_normal(self, z: ArrayLike) -> Floats:
        """The values F⁻¹(Φ(z)). For whole blocks, `Marginals.from_normal` is faster."""
        z = np.asarray(z, np.float64)
        piece = np.searchsorted(self.edges[1:-1], z, side="right")
        x = self.function(z)
        x = self.shift + (np.rint(x) if self.rounded else x)
        return np.asarray(np.clip(x, self.ranges[piece, 0], self.ranges[piece, 1]))

    def to_normal(self, x: ArrayLike) -> Floats:
        """The z with Φ(z) = P(X ≤ x)."""
        x = np.asarray(x, np.float64)
        piece = np.searchsorted(self.ranges[:, 0], x.ravel(), side="right") - 1
        z: Floats = self.edges[piece + 1]
        inside = (piece >= 0) & (x.ravel() < self.ranges[piece, 1])
        level = x.ravel()[inside] - self.shift
        level = np.floor(level) + 0.5 if self.rounded else level
        z[inside] = kernels.invert(*self.function, piece[inside], level)
        return np.where(np.isnan(x), np.nan, z.reshape(x.shape))

    def quantile(self, u: ArrayLike) -> Floats:
        """The least x with P(X ≤ x) ≥ u."""
        u = np.asarray(u, np.float64)
        x = self.from_normal(np.nextafter(to_z(u, 1 - u), -END))
        return np.where((u >= 0) & (u <= 1), x, np.nan)

    def cdf(self, x: ArrayLike) -> Floats:
        """P(X ≤ x)."""
        return np.asarray(ndtr(self.to_normal(x)))

    @functools.cached_property
    def moments(self) -> "Moments":
        return _moments(self)

    @property
    def mean(self) -> float:
        return self.shift + self.moments.centre

    @property
    def sd(self) -> float:
        """The standard deviation: infinite where there is none."""
        return self.moments.sd


class Moments(NamedTuple):
    #: The mean, less the shift.
    centre: float
    sd: float
    #: The share of the variance that lies beyond each end of the table.
    beyond: tuple[float, float]


def _moments(table: Table) -> Moments:
    median, unit, mean, variance = kernels.spread(*table.function)
    if unit and table.rounded:  # Sheppard's correction
        variance += table.masses[table.curved].sum() / 12 / unit**2
    declared, beyond = table.declared_variance, np.zeros(2)
    if heaviest := max(table.tail_indices):  # add what two power laws hold beyond the table
        if heaviest >= 1:
            return Moments(math.nan, math.inf, (0.0, 0.0))
        indices, chances = np.array(table.tail_indices), table.masses[[0, -1]]
        ends = (table.function.values[[0, -1]] - median) / unit
        mean += float(ends * chances @ (indices / (1 - indices)))
        indices = np.minimum(indices, 0.4999999)
        beyond = (ends * np.sqrt(chances)) ** 2 * 2 * indices / (1 - 2 * indices)
    if declared == math.inf or (declared is None and heaviest >= 0.5):
        return Moments(median + unit * mean, math.inf, (0.0, 0.0))
    if declared is not None and beyond.sum() > 1e-12 * variance:
        beyond *= max(declared / unit**2 - variance, 0) / beyond.sum()
    low, high = beyond.tolist()
    variance += low + high
    shares = (low / variance, high / variance) if variance else (0.0, 0.0)
    return Moments(median + unit * mean, unit * math.sqrt(variance), shares)
