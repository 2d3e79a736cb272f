"""The compiled loops of the wide repair, on one tile of pairs in float32.

Each inner loop runs along a row of the tile with no branch and no running sum, so that the compiler
turns it into vector instructions without reordering any arithmetic.
"""

import math

import numpy as np

from dnorta.core.arrays import Array, Ints
from dnorta.core.compiling import kernel

#: The terms of the series that every pair gets. Most pairs of a wide target are weak.
SHORT = 8
#: A pair gets more terms until its error is below this, which is far below any miss of a repair.
_ROUGHLY = 2e-5


@kernel
def outputs(
    r: Array,
    offsets: Ints,
    a: Array,
    a_residuals: Array,
    a_sines: Array,
    b: Array,
    b_residuals: Array,
    b_sines: Array,
    values: Array,
    slopes: Array,
) -> None:
    """Set each pair's c(r) and c'(r), by Horner's rule on Mehler's series c(r) = Σ (aₙ · bₙ) rⁿ.

    `a` has the features of each row's variable in a row, and so has `b` for each column's.
    """
    degrees, width = offsets.size - 1, r.shape[1]
    short = min(SHORT, degrees)
    across = np.ascontiguousarray(b[:, : offsets[short]].T)
    b_most = b_residuals[:, short - 1].max()
    for i in range(len(r)):
        x, value, slope = r[i], values[i], slopes[i]
        value[:], slope[:] = 0, 0
        for degree in range(short - 1, -1, -1):
            for feature in range(offsets[degree], offsets[degree + 1] - 1):
                ours, theirs = a[i, feature], across[feature]
                for j in range(width):
                    value[j] += ours * theirs[j]
            ours, theirs = a[i, offsets[degree + 1] - 1], across[offsets[degree + 1] - 1]
            for j in range(width):
                inner = value[j] + ours * theirs[j]
                slope[j] = slope[j] * x[j] + inner
                value[j] = inner * x[j]

        # The terms left out come to at most |r|^(short + 1) times the two residuals.
        strong = (_ROUGHLY / (a_residuals[i, short - 1] * b_most)) ** (1 / (short + 1))
        for j in range(width):
            if abs(x[j]) <= strong:
                continue
            scale = a_sines[i] * b_sines[j] * 2 / math.pi
            if scale > 0:
                value[j] = scale * math.asin(min(max(x[j], -1), 1))
                slope[j] = scale / math.sqrt(max(1 - x[j] * x[j], 1e-4))
                continue
            power = x[j] ** short
            for degree in range(short, degrees):
                term = 0.0
                for feature in range(offsets[degree], offsets[degree + 1]):
                    term += a[i, feature] * b[j, feature]
                slope[j] += (degree + 1) * term * power
                power *= x[j]
                value[j] += term * power
                if abs(power * x[j]) * a_residuals[i, degree] * b_residuals[j, degree] < _ROUGHLY:
                    break


@kernel
def penalise(u: Array, slopes: Array, squarings: int, thrift: float) -> tuple[float, float, float]:
    """Σ uᵖ, Σ u² and the largest |u|, for p = 2^squarings.

    `slopes` holds ∂u/∂r, and is turned into the derivative of Σ (uᵖ + thrift · u²) by each r.
    """
    width, p = u.shape[1], np.float32(2**squarings)
    small = np.float32(1e-12 ** (1 / p))  # a smaller u adds nothing, and its power is slow
    weight, zero = np.float32(thrift), np.float32(0)
    powers, squares = np.zeros(width, np.float32), np.zeros(width, np.float32)
    largest = np.zeros(width, np.float32)
    even, odd = np.empty(width, np.float32), np.empty(width, np.float32)
    for i in range(len(u)):
        x, slope = u[i], slopes[i]
        for j in range(width):
            size = abs(x[j])
            largest[j] = size if size > largest[j] else largest[j]
            odd[j] = x[j] if size > small else zero
            even[j] = odd[j] * odd[j]
        for _ in range(squarings - 1):  # even = u², u⁴, ..., uᵖ and odd = u, u³, ..., uᵖ⁻¹
            for j in range(width):
                odd[j] *= even[j]
                even[j] *= even[j]
        for j in range(width):
            linear = weight * x[j]
            powers[j] += even[j]
            squares[j] += x[j] * x[j]
            slope[j] *= p * odd[j] + (linear + linear)
    return powers.astype(np.float64).sum(), squares.astype(np.float64).sum(), largest.max()
