"""Keeps the order of values where they crowd, as they do at a pole of the density.

A table's error is small beside the distribution's spread. But a third of gamma(0.01) lies below
1e-48, so that is no bound on the error of a rank. Such pieces are fitted again. And where values
lie closer than floats do they are really tied, so each of those floats becomes an atom.
"""

from dataclasses import replace

import numpy as np

from dnorta.core.arrays import Bools, Floats
from dnorta.marginals.chebyshev import Allowed, Pieces, approximate, nodes_of
from dnorta.marginals.curve import Curve, with_atoms
from dnorta.marginals.normal import chance_between

#: The error aimed at, in probability.
_TOLERANCE = 1e-10
_TINY = 1e-280  # anything smaller is 0, well before a polynomial's terms would underflow
#: On each side of a pole. Beyond them no float of a power law has a probability above 4e-5.
_FLOATS = 256
_LEAST_TIE = 1e-6  # a lighter float moves a rank correlation by 1e-12 at most


def in_order(curve: Curve, pieces: Pieces, in_value: Allowed) -> tuple[Curve, Pieces]:
    """Refine pieces that were fitted within `in_value`, until their errors change no rank."""
    errors = pieces.excess * in_value(pieces.left, pieces.right, pieces.ends)
    masses = chance_between(pieces.left, pieces.right)
    squares = np.arange(pieces.coefficients.shape[1]) ** 2
    odd, even = (pieces.coefficients[:, n::2] @ squares[n::2] for n in (1, 0))
    slopes = odd - np.abs(even)  # at the flatter end
    rough = (errors * masses > 10 * _TOLERANCE * slopes) & (masses > 10 * _TOLERANCE)
    ends = curve.finish(pieces.ends)
    ends[np.abs(ends) < _TINY] = 0
    flat = (ends[:, 0] == ends[:, 1]) & (masses > 10 * _TOLERANCE)
    if curve.rounded or not (rough | flat).any():
        return curve, pieces
    rough &= ~flat
    # The steps of a quantile function are flat too, but have been found already.
    rounded = curve.atomless | (pieces.ends[:, 0] != pieces.ends[:, 1])
    poles = np.append(ends[flat & rounded], np.intersect1d(np.append(ends[flat], 0), ends[rough]))
    if poles.size:
        curve = _with_tied_floats(curve, np.unique(poles))
    return _refitted(curve, pieces, rough, in_value)


def _with_tied_floats(curve: Curve, poles: Floats) -> Curve:
    below = above = poles[poles != 0]
    floats = [poles]
    for _ in range(_FLOATS):
        floats += [below := np.nextafter(below, -np.inf), above := np.nextafter(above, np.inf)]
    values = np.unique(np.concatenate(floats))
    cells = np.column_stack([values, np.nextafter(values, np.inf)])
    cells[values == 0] = -_TINY, _TINY
    left, right = np.maximum.accumulate(curve.locate(cells.ravel())).reshape(-1, 2).T
    kept = chance_between(left, right) > np.where(values, _LEAST_TIE, 0)
    kept &= (values >= curve.support[0]) & (values <= curve.support[1])
    return with_atoms(curve, values[kept], left[kept], right[kept]) if kept.any() else curve


def _refitted(
    curve: Curve, pieces: Pieces, rough: Bools, in_value: Allowed
) -> tuple[Curve, Pieces]:
    """Fit the rough pieces again, and what the atoms leave of those that they cut."""
    edges = np.unique(np.concatenate([pieces.left, pieces.right, curve.edges]))
    left, right = edges[:-1], edges[1:]
    old = np.searchsorted(pieces.left, left, side="right") - 1
    smooth = np.isnan(curve.values[np.searchsorted(curve.edges[1:-1], left, side="right")])
    smooth &= (old >= 0) & (right <= pieces.right[old])
    same = smooth & ~rough[old] & (left == pieces.left[old]) & (right == pieces.right[old])
    kept = Pieces(*(part[old[same]] for part in pieces))
    if not (again := smooth & ~same).any():
        return curve, kept

    def allowed(left: Floats, right: Floats, x: Floats) -> Floats:
        slopes = np.maximum(np.diff(x, axis=1) / np.diff(nodes_of(x.shape[1])), 0).min(axis=1)
        rounding = np.spacing(np.abs(x + curve.shift).min(axis=1)) / 4
        in_rank = slopes * _TOLERANCE / (chance_between(left, right) + 1e-300)
        return np.asarray(np.minimum(in_rank + rounding, in_value(left, right, x)))

    found = approximate(
        curve.smooth,
        left[again],
        right[again],
        degree=pieces.coefficients.shape[1] - 1,
        allowed=allowed,
        weight=lambda left, right, x: chance_between(left, right),
    )
    masses = chance_between(found.left, found.right)
    error = float(masses @ np.minimum(found.excess * _TOLERANCE, masses))
    found = found._replace(excess=np.zeros_like(masses))
    return replace(curve, error=max(curve.error, error)), Pieces.join([kept, found])
