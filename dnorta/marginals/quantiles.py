"""The curve of a distribution that is given by its quantile function."""

import numpy as np
from scipy.special import ndtr, ndtri

from dnorta.core.arrays import Floats
from dnorta.errors import InputError
from dnorta.marginals.curve import Curve, with_atoms
from dnorta.marginals.family import Distribution, Function
from dnorta.marginals.normal import END, FAR, to_z

_GRAIN = 2.0**-53  # the distance between floats just below 1
_LAST_FLOAT = float(-ndtri(_GRAIN))  # z = 8.2
#: Below this q, rounding 1 - q to a float may change q by 2⁻⁴⁰ of itself, about 1e-12, or more.
_COARSE = 2.0**-14
#: The floats among which a quantile is then interpolated.
_STENCIL = 6
#: How far a declared atom's probability may lie from the one found. The margin is empirical.
_ATOM_SLACK = 1e-6


def call(function: Function, x: Floats) -> Floats:
    """Call a family's function, and check that it works on arrays."""
    if not x.size:
        return x
    result = np.asarray(function(x), dtype=np.float64)
    if result.shape != x.shape:
        raise InputError(
            f"the family's function turned {x.size} values into {result.size}. "
            "It must work on a NumPy array, value by value."
        )
    return result


def _upper_from_lower(quantile: Function, q: Floats) -> Floats:
    """quantile(1 - q), interpolated in z among the nearest floats where 1 - q is too coarse."""
    x = call(quantile, 1 - np.maximum(q, _GRAIN)).copy()
    coarse = q < _COARSE
    if not coarse.any():
        return x
    lowest_step = np.maximum(np.floor(q[coarse] / _GRAIN) - (_STENCIL // 2 - 1), 1)
    steps = lowest_step[:, None] + np.arange(_STENCIL)
    nodes = ndtri(steps * _GRAIN)
    values = call(quantile, 1 - steps.ravel() * _GRAIN).reshape(steps.shape)
    z = ndtri(q[coarse])[:, None]
    nearest = x[coarse]
    change = np.zeros_like(nearest)
    # Lagrange's formula, Σ yᵢ Π (z - zⱼ) / (zᵢ - zⱼ) over j ≠ i, on the changes from the nearest.
    for i in range(_STENCIL):
        others = np.delete(nodes, i, axis=1)
        change += (values[:, i] - nearest) * ((z - others) / (nodes[:, [i]] - others)).prod(axis=1)
    rising = (np.diff(values, axis=1) < 0).all(axis=1)  # steps must stay steps
    x[coarse] = np.where(rising, nearest + change, nearest)
    return x


def from_quantile(distribution: Distribution, quantile: Function) -> Curve:
    """The curve, cut at the declared kinks and flat at the declared atoms."""
    upper = distribution.upper_quantile

    def smooth(z: Floats) -> Floats:
        x = np.empty_like(z)
        lower = z <= 0
        x[lower] = call(quantile, ndtr(z[lower]))
        q = ndtr(-z[~lower])
        x[~lower] = call(upper, q) if upper else _upper_from_lower(quantile, q)
        return x

    kinks = np.asarray(distribution.kinks, np.float64)
    edges = np.array([-END, END])
    if kinks.size:
        edges = np.union1d(edges, to_z(kinks, 1 - kinks))
    low, high = distribution.support
    curve = Curve(
        edges,
        np.full(edges.size - 1, np.nan),
        smooth,
        shift=distribution.shift,
        support=(distribution.shift + low, distribution.shift + high),
        reach=(-FAR, FAR if upper else _LAST_FLOAT),
        atomless=distribution.density is not None,
    )
    if distribution.atoms is None:
        return curve
    values, probabilities = (np.asarray(part, np.float64) for part in distribution.atoms)
    order = np.argsort(values)
    return _with_declared(curve, values[order] + curve.shift, probabilities[order])


def _with_declared(curve: Curve, values: Floats, probabilities: Floats) -> Curve:
    left = curve.locate(values)
    right = curve.locate(np.nextafter(values, np.inf))
    found = ndtr(right) - ndtr(left)
    wrong = np.abs(found - probabilities) > _ATOM_SLACK
    if wrong.any():
        i = int(wrong.argmax())
        raise InputError(
            f"the family declares an atom of probability {probabilities[i]:g} at {values[i]:g}, "
            f"but its quantile function gives that value {found[i]:g}. Correct one of them."
        )
    return with_atoms(curve, values, left, right)
