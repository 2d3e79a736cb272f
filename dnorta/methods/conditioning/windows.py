"""What a condition on a variable's value says of its normal."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from dnorta.core.arrays import Bools, Floats
from dnorta.marginals.normal import END
from dnorta.marginals.table import LEAST_ATOM, Table

#: A curve takes a value if it comes this near, as a share of its slope: pieces join to rounding.
_JOINT = 1e-7


class Windows(NamedTuple):
    #: From `least` to `most`. They are equal for one value of a continuous variable.
    least: Floats
    most: Floats
    is_possible: Bools
    #: For such a value: the log of dz / dx, which turns z's density into its own. Otherwise 0.
    log_scale: Floats


def windows_of(table: Table, low: Floats, high: Floats) -> Windows:
    """For values from low to high, both included."""
    if table.rounded:
        low = np.ceil(low - table.shift) + table.shift - 0.5
    least, most = table.to_normal(np.nextafter(low, -np.inf)), table.to_normal(high)
    is_possible, log_scale = least < most, np.zeros(low.size)
    if not table.is_discrete:
        atoms = table.values[table.masses > LEAST_ATOM]
        is_point = (low == high) & ~np.isin(low, atoms)
        least[is_point] = z = most[is_point]
        slopes = _slopes(table, z)
        gaps = np.abs(table.from_normal(z) - low[is_point]) - 4 * np.spacing(np.abs(low[is_point]))
        is_possible[is_point] = (slopes > 0) & (gaps <= _JOINT * slopes)
        log_scale[is_point] = -np.log(slopes)
    return Windows(least, most, is_possible, log_scale)


def _slopes(table: Table, z: Floats) -> Floats:
    """dx / dz, which is 0 in a flat piece and beyond the table."""
    piece = np.searchsorted(table.edges[1:-1], z, side="right")
    left, width, row = table.edges[piece], np.diff(table.edges)[piece], table.function.rows[piece]
    derivatives = polynomial.polyder(table.coefficients[row].T)
    slopes = polynomial.polyval(2 * (z - left) / width - 1, derivatives, tensor=False) * 2 / width
    # Where a density is all but infinite, rounding may leave no slope.
    return np.where((row >= 0) & (np.abs(z) < END), np.maximum(slopes, 1e-300), 0)
