"""Turns a curve into a table: as fine as its corners need, and as wide as its variance needs."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtri

from dnorta.core.accuracy import TABLE_ERROR
from dnorta.core.arrays import Floats
from dnorta.errors import InputError
from dnorta.marginals.chebyshev import Pieces, approximate, to_powers
from dnorta.marginals.curve import NEEDED_REACH, Curve
from dnorta.marginals.kernels import REACH
from dnorta.marginals.normal import END, FAR, Window, chance_between
from dnorta.marginals.rank_order import in_order
from dnorta.marginals.table import DEGREE, Table

_QUARTILES = ndtri(np.array([0.25, 0.5, 0.75]))
_STEP = 0.5
_NEAR = np.arange(_STEP, REACH + _STEP, _STEP)
_PROBES = np.concatenate([_QUARTILES, -_NEAR, _NEAR])
_FAR_OUT = 12.0
_LOG_NEGLIGIBLE = np.log(1e-14)  # a share of the variance


@dataclass(frozen=True)
class _Side:
    """Where the table ends on one side, and how the quantile grows beyond."""

    end: float
    index: float = 0.0
    doubt: float = 0.0


def tabulate(curve: Curve, deep: bool = False) -> tuple[Table, bool]:
    """The table, and whether it has full precision wherever draws can fall.

    A `deep` table goes as far into the tails as the curve is known.
    """
    smooth = np.isnan(curve.values)
    if not smooth.any():
        return _assemble(curve, None), True
    quartiles, *near = np.split(curve.unshifted(_PROBES), [3, 3 + _NEAR.size])
    median, spread = _centre(curve, quartiles)
    low, high = (
        _side(curve, sign, sign * (x - median), median, spread, deep)
        for sign, x in zip((-1, 1), near, strict=True)
    )
    left, right = _panels(curve, low.end, high.end)
    if not left.size:
        return _assemble(curve, None), True

    def allowed(left: Floats, right: Floats, x: Floats) -> Floats:
        return np.asarray(TABLE_ERROR * (np.abs(x - median).min(axis=1) + spread))

    pieces = approximate(
        lambda z: _finite(curve, z),
        left,
        right,
        degree=DEGREE,
        allowed=allowed,
        weight=lambda left, right, x: chance_between(left, right),
    )
    _check_rising(pieces, median, spread)
    drawn = (pieces.right > -REACH) & (pieces.left < REACH)
    ends = curve.finish(pieces.ends[[0, -1], [0, 1]])
    covered = (np.abs([low.end, high.end]) >= REACH) | ~smooth[[0, -1]]
    covered |= np.abs(ends - curve.support) <= 10 * TABLE_ERROR * spread
    exact = bool(covered.all() and (pieces.excess[drawn] < 10).all())
    if (error := _error(pieces)) > curve.error:
        curve = replace(curve, error=error)
    curve, pieces = in_order(curve, pieces, allowed)
    return replace(
        _assemble(curve, pieces if pieces.left.size else None),
        tail_indices=(low.index, high.index),
        tail_doubts=(low.doubt, high.doubt),
    ), exact


def _finite(curve: Curve, z: Floats) -> Floats:
    x = curve.smooth(z)
    if not np.isfinite(x).all():
        raise _not_finite(z, x)
    return x


def _not_finite(z: Floats, x: Floats) -> InputError:
    bad = z[~np.isfinite(x)]
    return InputError(
        f"its quantile is not finite {_where(bad[np.abs(bad).argmin()])}. Check the parameters, "
        "or truncate a distribution whose values pass 1e308."
    )


def _where(z: float) -> str:
    chance = float(chance_between(-END, -abs(z)))
    return f"at u = {chance:.3g}" if z <= 0 else f"at u = 1 - {chance:.3g}"


def _check_rising(pieces: Pieces, median: float, spread: float) -> None:
    x, z = pieces.ends.ravel(), np.column_stack([pieces.left, pieces.right]).ravel()
    slack = 1e-6 * (np.abs(x - median) + spread) + 8 * np.spacing(np.abs(x))
    falls = (np.maximum.accumulate(x) - x > slack) & (np.abs(z) < NEEDED_REACH)
    if falls.any():
        where = _where(z[falls][np.abs(z[falls]).argmin()])
        raise InputError(f"its quantile function is not monotone: it falls {where}.")


def _centre(curve: Curve, quartiles: Floats) -> tuple[float, float]:
    """The median and the interquartile range; the widest smooth part's, if an atom holds both."""
    low, median, high = quartiles
    if low == high:
        masses = chance_between(curve.edges[:-1], curve.edges[1:]) * np.isnan(curve.values)
        window = Window(*curve.edges[masses.argmax() :][:2])
        low, _, high = curve.unshifted(window.outward(_QUARTILES))
    if not np.isfinite([low, median, high]).all():
        raise _not_finite(_QUARTILES, np.array([low, median, high]))
    return float(median), abs(float(high - low))


def _side(curve: Curve, sign: int, near: Floats, median: float, spread: float, deep: bool) -> _Side:
    """Go out until the rest holds no variance, the curve is no longer known, or it diverges.

    `near` holds the distances from the median at the first probes.
    """
    outer = 0 if sign < 0 else -1
    if not np.isnan(curve.values[outer]):
        return _Side(sign * FAR)
    reach = abs(curve.reach[outer])
    endless = bool(np.isinf(curve.support[outer]))
    for limit in (min(REACH, reach), reach):
        z, distance = _NEAR, near
        if limit != REACH:
            z = np.append(np.arange(_STEP, limit - _STEP / 2, _STEP), limit)
            distance = sign * (curve.unshifted(sign * z) - median)
        known = _trusted(z, distance, spread, endless and curve.atomless)
        z, distance = z[:known], np.maximum(distance[:known], 1e-300)
        if not np.isfinite(distance).all():
            raise _not_finite(sign * z, distance)
        share = 2 * np.log(distance) + log_ndtr(-z)
        matters = share > _LOG_NEGLIGIBLE + share.max()
        if not matters[-1] and not deep:
            return _Side(sign * max(min(REACH, z[-1]), z[np.flatnonzero(matters)[-1] + 1]))
        if z[-1] < limit:
            break
    before, index = np.maximum(_indices(z, distance)[-2:], 0) * matters[-1]
    index = 0.5 if abs(index - 0.5) < 5e-7 else index  # as for student-t with 2 degrees
    if index >= 0.5:
        return _Side(sign * (z[-1] if deep else min(REACH, z[-1])), index)
    # Near in, what lies beyond would also have been drawn. Far out only a drifting index matters.
    doubt = min(abs(index - before) / (0.5 - index) ** 2, 1) if z[-1] > _FAR_OUT else 1.0
    return _Side(sign * z[-1], index, doubt)


def _indices(z: Floats, distance: Floats) -> Floats:
    """Between each z and the next, the power of 1 / (tail probability) at which values grow."""
    return np.asarray(np.diff(np.log(distance)) / -np.diff(log_ndtr(-z)))


def _trusted(z: Floats, distance: Floats, spread: float, smooth: bool) -> int:
    """How many probes come before the function gives out, and overflows, falls or jumps."""
    growth = distance.copy()
    growth[1:] -= distance[:-1]
    failed = ~np.isfinite(distance) | (growth < -1e-9 * spread)
    if smooth:
        failed |= growth <= 0
    if smooth and z[-1] > _FAR_OUT:
        failed[3:] |= (np.abs(np.diff(_indices(z, distance), 2)) > 0.01) & (z[3:] > _FAR_OUT)
    failed &= z > NEEDED_REACH
    return int(failed.argmax()) if failed.any() else z.size


def _panels(curve: Curve, low: float, high: float) -> tuple[Floats, Floats]:
    """The smooth segments from `low` to `high`, cut at an even grid."""
    grid = np.arange(-END, END, _STEP)
    edges = np.unique(np.clip(np.concatenate([grid, curve.edges]), low, high))
    segment = np.searchsorted(curve.edges[1:-1], edges[:-1], side="right")
    smooth = np.isnan(curve.values[segment])
    return edges[:-1][smooth], edges[1:][smooth]


def _error(pieces: Pieces) -> float:
    """The mean relative error or, if greater, the worst outside a share of 1e-7 of the values.

    In that share, a function of a float64 u cannot do better than 1e-9.
    """
    if pieces.excess.max() <= 1:
        return 0.0
    masses, worst = chance_between(pieces.left, pieces.right), np.argsort(-pieces.excess)
    common = pieces.excess[worst][np.cumsum(masses[worst]) > 1e-7]
    return TABLE_ERROR * float(common.max(initial=float(pieces.excess @ masses)))


def _assemble(curve: Curve, pieces: Pieces | None) -> Table:
    """Put flat segments and fitted pieces in order, and merge flats of one value."""
    flat = ~np.isnan(curve.values) & (curve.edges[1:] > curve.edges[:-1])
    starts, values = curve.edges[:-1][flat], curve.values[flat]
    coefficients, limits, error = np.empty((0, DEGREE + 1)), np.empty((0, 2)), curve.error
    if pieces is not None:
        limits = np.maximum.accumulate(curve.finish(pieces.ends).ravel()).reshape(-1, 2)
        atom = (pieces.ends[:, 0] == pieces.ends[:, 1]) & (not curve.atomless)
        ends = np.isnan(curve.values[[0, -1]])  # beyond its last piece, a smooth end is flat
        starts = np.concatenate([starts, pieces.left, np.array([-END, pieces.right[-1]])[ends]])
        found = np.where(atom, limits[:, 0], np.nan)
        values = np.concatenate([values, found, limits[[0, -1], [0, 1]][ends]])
        order = np.argsort(starts, kind="stable")
        starts, values = starts[order], values[order]
        coefficients, limits = pieces.coefficients[~atom] @ to_powers(DEGREE), limits[~atom]
        wide = np.isnan(values) | (np.diff(starts, append=END) > 0)
        starts, values = starts[wide], values[wide]
    new = np.concatenate([[True], values[1:] != values[:-1]])
    edges = np.concatenate([[-END], starts[new][1:], [END]])
    values = values[new]
    if not np.isnan(values).any():
        return Table(edges, values, coefficients, limits, error=error)
    # Rounding must not carry a curved piece past a neighbouring atom.
    floor = np.fmax.accumulate(values)[np.isnan(values)]
    ceiling = np.fmin.accumulate(values[::-1])[::-1][np.isnan(values)]
    limits = np.fmin(np.fmax(limits, floor[:, None]), ceiling[:, None])
    return Table(
        edges, values, coefficients, limits, shift=curve.shift, rounded=curve.rounded, error=error
    )
