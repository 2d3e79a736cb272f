"""The tasks of pair matching: a tile of easy pairs, or a batch of hard ones."""

import functools
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize

from dnorta.core.arrays import Floats, Ints
from dnorta.marginals.table import Table
from dnorta.matching.pairs import kernels
from dnorta.matching.pairs.measures import profile_of
from dnorta.matching.pairs.profile import Series

#: From the output's correlation to the base's, or the other way.
Direction = Literal["solve", "evaluate"]

_ACCEPTED = 1e-10
_ON_BOUND = 1e-10


def expand(tables: Sequence[Table], measure: str) -> Series:
    """The shortest series of each marginal."""
    profiles = [profile_of(table, measure) for table in tables]
    return Series.stack([profile.series(profile.TERMS[0]) for profile in profiles])


class Tile(NamedTuple):
    series: Series
    #: The row of `series` for each row of `values`, and for each column.
    rows: Ints
    columns: Ints
    values: Floats


def match_tile(tile: Tile, direction: Direction) -> tuple[Floats, Floats]:
    """The base and the achieved correlation of each pair, or NaN for those that are hard."""
    base, achieved = np.zeros_like(tile.values), np.zeros_like(tile.values)
    i, j = np.nonzero(tile.values)
    a, b, given = tile.rows[i], tile.columns[j], tile.values[i, j]
    if direction == "solve":
        r, c, slope, error = kernels.solve(*tile.series, a, b, given)
        # Either may mean a target on its bound, which must get a base of exactly ±1.
        hard = (error > _ACCEPTED) | (np.abs(r) > 0.9999) | (slope < 1e-6)
    else:
        r, (c, _, error) = given, kernels.evaluate(*tile.series, a, b, given)
        hard = (error > _ACCEPTED) | (np.abs(r) == 1)
    base[i, j], achieved[i, j] = r, np.where(hard, np.nan, c)
    return base, achieved


class Batch(NamedTuple):
    tables: Sequence[Table]
    #: The two tables of each pair.
    a: Ints
    b: Ints
    values: Floats


def match_batch(batch: Batch, measure: str, direction: Direction) -> tuple[Floats, Floats, float]:
    """The base and the achieved correlation of each pair, and the largest error of the latter."""
    tables, a, b, given = batch
    profiles = [profile_of(table, measure) for table in tables]
    mirrors = functools.cache(lambda index: profiles[index].mirrored())
    signs = np.sign(given)

    def direct(pair: int, r: float) -> tuple[float, float]:
        """|c| and its error at the base ±r, with the sign of the pair's given value."""
        one, other = profiles[a[pair]], (profiles[b[pair]] if signs[pair] > 0 else mirrors(b[pair]))
        return (one.greatest(other), 0.0) if r == 1 else one.at(other, r)

    solving = direction == "solve"
    base, achieved, errors = signs.copy(), np.full(a.size, np.nan), np.zeros(a.size)
    for pair in range(a.size):
        if solving or abs(given[pair]) == 1:
            bound = direct(pair, 1.0)[0]
            if abs(given[pair]) >= bound - _ON_BOUND:
                achieved[pair] = signs[pair] * bound

    for terms in profiles[0].TERMS:
        if not (left := np.flatnonzero(np.isnan(achieved))).size:
            break
        used, (i, j) = np.unique([a[left], b[left]], return_inverse=True)
        series = Series.stack([profiles[index].series(terms) for index in used])
        if solving:
            base[left], c, _, errors[left] = kernels.solve(*series, i, j, given[left])
        else:
            base[left] = given[left]
            c, _, errors[left] = kernels.evaluate(*series, i, j, given[left])
        accepted = _ACCEPTED * (20 if terms == profiles[0].TERMS[-1] else 1)
        achieved[left] = np.where(errors[left] <= accepted, c, np.nan)

    def gap(root: float, pair: int) -> float:
        """Near 1, c is smooth in √(1 - r)."""
        value = direct(pair, 1 - root**2)[0] if root < 0.5 else 0.0
        return float(value - abs(given[pair]))

    for pair in np.flatnonzero(np.isnan(achieved)).tolist():
        if solving:
            furthest = min(2 * math.sqrt(1 - abs(base[pair])) + 0.05, 0.45)
            furthest = furthest if gap(furthest, pair) < 0 else 0.5
            root = optimize.brentq(gap, 0, furthest, args=(pair,), xtol=1e-12)
            base[pair] = signs[pair] * (1 - root**2)
        value, errors[pair] = direct(pair, abs(base[pair]))
        achieved[pair] = signs[pair] * value
    return base, achieved, float(errors.max())
