"""The compiled loops over quantile tables."""

import math

import numpy as np

from dnorta.arrays import Array, Floats, Ints
from dnorta.compiled import kernel

#: Draws are looked up between -REACH and REACH. One in 10¹⁹ lies outside, and gets the end's value.
REACH = 9.0
#: A curved piece as the sampler holds it: centre, 2 / width, least, greatest, 8 coefficients.
ROW = 12

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_ROOT_HALF = math.sqrt(0.5)
_ROOT_TAU = math.sqrt(2 * math.pi)


@kernel
def _value(
    edges: Floats, values: Floats, rows: Ints, coefficients: Floats, piece: int, z: float
) -> float:
    row = rows[piece]
    if row < 0:
        return float(values[piece])
    t = 2 * (z - edges[piece]) / (edges[piece + 1] - edges[piece]) - 1
    total = 0.0
    for power in range(7, -1, -1):
        total = total * t + coefficients[row, power]
    return total


@kernel
def evaluate(edges: Floats, values: Floats, rows: Ints, coefficients: Floats, z: Floats) -> Floats:
    out = np.empty(z.size)
    for i in range(z.size):
        low, high = 0, values.size - 1
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if z[i] >= edges[middle] else (low, middle - 1)
        out[i] = _value(edges, values, rows, coefficients, low, z[i])
    return out


@kernel
def invert(
    edges: Floats, values: Floats, rows: Ints, coefficients: Floats, pieces: Ints, x: Floats
) -> Floats:
    """The z at which each given piece reaches x."""
    out = np.empty(x.size)
    for i in range(x.size):
        low, high = edges[pieces[i]], edges[pieces[i] + 1]
        for _ in range(52):
            middle = (low + high) / 2
            below = _value(edges, values, rows, coefficients, pieces[i], middle) <= x[i]
            low, high = (middle, high) if below else (low, middle)
        out[i] = high
    return out


@kernel
def inner(
    edges: Floats,
    values: Floats,
    rows: Ints,
    coefficients: Floats,
    other_edges: Floats,
    other_values: Floats,
    other_rows: Ints,
    other_coefficients: Floats,
) -> float:
    """E[f(Z) g(Z)], on the panels where both are in one piece."""
    total = 0.0
    i = j = 0
    left = edges[0]
    while i < values.size and j < other_values.size:
        right = min(edges[i + 1], other_edges[j + 1])
        if rows[i] < 0 and other_rows[j] < 0:
            near, far = (left, right) if left > 0 else (-right, -left)
            mass = (math.erfc(near * _ROOT_HALF) - math.erfc(far * _ROOT_HALF)) / 2
            total += values[i] * mass * other_values[j]
        else:
            half = (right - left) / 2
            for node in range(_NODES.size):
                z = left + half * (_NODES[node] + 1)
                weight = _WEIGHTS[node] * half * math.exp(-z * z / 2) / _ROOT_TAU
                f = _value(edges, values, rows, coefficients, i, z)
                g = _value(other_edges, other_values, other_rows, other_coefficients, j, z)
                total += f * weight * g
        i += edges[i + 1] == right
        j += other_edges[j + 1] == right
        left = right
    return total


@kernel
def look_up(
    z: Floats, layout: Ints, shifts: Floats, guides: Array, ends: Floats, data: Floats, out: Floats
) -> None:
    """Turn z, a row for each variable, into `out`, a column for each variable.

    A guide gives the first piece in each cell of an even grid, so a search is seldom needed.
    Indices are unsigned, which spares numba's test for negative ones.
    """
    one = np.uint64(1)
    for j in range(z.shape[0]):
        guide, upper, own = guides[layout[j, 0] :], ends[layout[j, 1] :], data[layout[j, 2] :]
        per_unit, curved, rounded = float(layout[j, 3]), layout[j, 4], layout[j, 5]
        column, shift = z[j], shifts[j]
        if not curved:
            for i in range(column.size):
                x = min(REACH, max(-REACH, column[i]))
                piece = np.uint64(guide[np.uint32((x + REACH) * per_unit)])
                piece += np.uint64(x >= upper[piece])
                while x >= upper[piece]:
                    piece += one
                out[i, j] = own[piece]
            continue
        for i in range(column.size):
            x = min(REACH, max(-REACH, column[i]))
            piece = np.uint64(guide[np.uint32((x + REACH) * per_unit)])
            while x >= upper[piece]:
                piece += one
            at = piece * np.uint64(ROW)
            t = (x - own[at]) * own[at + one]
            value = own[at + np.uint64(11)]
            for power in range(10, 3, -1):
                value = value * t + own[at + np.uint64(power)]
            if rounded:
                value = np.rint(value)
            out[i, j] = min(own[at + np.uint64(3)], max(own[at + np.uint64(2)], shift + value))
