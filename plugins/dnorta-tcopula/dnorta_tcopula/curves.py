"""A pair's correlation as a function of the base correlation r.

On a grid of cells, all three measures are sums over the joint distribution function C. With
r = sin θ, the Student-t's C has a derivative in closed form (Genz 2004):

    dC(a, b) / dθ = (1 + (a² - 2 a b r + b²) / (df cos² θ))^(-df / 2) / 2π

The cells' error falls with the square of their width, so two grids extrapolate to the truth, and
a third shows how well.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, optimize, stats
from scipy.special import ndtr, stdtrit

import dnorta

Floats = NDArray[np.float64]

_WIDTHS = (0.16, 0.08, 0.04)
#: Even steps of x, with θ = (π / 2) sin(π x / 2): they crowd near r = ±1, where C bends most.
_X = np.linspace(-1, 1, 65)
_FLOOR = 2e-6  # the error of the steps in θ


def _theta(x: Floats) -> Floats:
    return np.asarray(math.pi / 2 * np.sin(math.pi / 2 * x))


def _place(r: float) -> float:
    """The x of a base correlation."""
    return math.asin(math.asin(r) / (math.pi / 2)) / (math.pi / 2)


@dataclass(frozen=True)
class Curve:
    #: The correlation at each x, and its error.
    values: Floats
    errors: Floats

    def correlation(self, r: float) -> float:
        return float(interpolate.CubicSpline(_X, self.values)(_place(r)))

    def error(self, r: float) -> float:
        return float(np.interp(_place(r), _X, self.errors))

    def solve(self, target: float) -> float:
        """The base that gives the target, or else its nearest bound."""
        if not self.values[0] < target < self.values[-1]:
            return math.copysign(1, target)
        spline = interpolate.CubicSpline(_X, self.values - target)
        return float(np.sin(_theta(optimize.brentq(spline, -1, 1, xtol=1e-14))))


def curve_of(pair: tuple[dnorta.Table, dnorta.Table], measure: str, df: float) -> Curve:
    grids = [[dnorta.Cells.of(table, measure, width) for table in pair] for width in _WIDTHS]
    if measure == "kendall" and all(cells.untied > 1 - 1e-9 for cells in grids[0]):
        return Curve(_theta(_X) / (math.pi / 2), np.full(_X.size, _FLOOR))  # as for normals
    coarse, middle, fine = (_on_cells(a, b, df) for a, b in grids)
    best, second = (4 * fine - middle) / 3, (4 * middle - coarse) / 3
    unseen = math.sqrt(math.prod(cells.unseen for cells in grids[-1]))
    return Curve(best.clip(-1, 1), np.abs(best - second) / 3 + unseen + _FLOOR)


def _at_zero(a: Floats, b: Floats, df: float) -> Floats:
    """C less the product of its margins at r = 0, where only the scale is shared."""
    z = np.linspace(-13, 9, 221)
    scales = np.sqrt(
        np.where(z < 0, stats.chi2.ppf(ndtr(z), df), stats.chi2.isf(ndtr(-z), df)) / df
    )
    weights = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
    one, other = (ndtr(-np.abs(t)[:, None] * scales) for t in (a, b))
    one, other = (tail - (tail @ weights)[:, None] for tail in (one, other))
    return np.asarray((one * weights) @ other.T * np.outer(np.sign(a), np.sign(b)))


def _on_cells(one: dnorta.Cells, other: dnorta.Cells, df: float) -> Floats:
    """The correlation at each x, of the marginals as the cells see them."""
    a, b = (np.copysign(stdtrit(df, ndtr(-np.abs(c.cuts))), c.cuts) for c in (one, other))
    u, v = ndtr(one.cuts)[:, None], ndtr(other.cuts)
    above_u, above_v = ndtr(-one.cuts)[:, None], ndtr(-other.cuts)

    def slope(x: float) -> Floats:
        theta = float(_theta(np.array(x)))
        distance = ((a[:, None] - b * math.sin(theta)) / math.cos(theta)) ** 2 + b * b
        stretch = math.pi / 8 * math.cos(math.pi / 2 * x)  # dθ / dx over 2π
        return np.asarray(stretch * np.exp(np.log1p(distance / df) * (-df / 2)))

    values, centre, start = np.empty(_X.size), _X.size // 2, _at_zero(a, b, df)
    values[centre] = one.correlation(other, start)
    for sign in (-1, 1):
        excess, step = start.copy(), sign * (_X[1] - _X[0])
        for i in range(centre + sign, centre + sign * centre, sign):
            for node in (-1, 1):  # two-point Gauss
                excess += step / 2 * slope(_X[i] - step / 2 + node * step / math.sqrt(12))
            values[i] = one.correlation(other, excess)
    values[0] = one.correlation(other, -np.minimum(u * v, above_u * above_v))
    values[-1] = one.correlation(other, np.minimum(u * above_v, above_u * v))
    return values
