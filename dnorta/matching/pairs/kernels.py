"""The compiled loops of pair matching.

By Mehler's formula a pair's correlation is a power series in the base correlation r. Its term of
degree d is the dot product of the two marginals' features from `offsets[d - 1]` to `offsets[d]`.
`residuals[d]` is the norm of all that a marginal has beyond degree d, which bounds the rest.
docs/accuracy.md derives that bound.
"""

import math
from typing import Any

import numpy as np

from dnorta.core.arrays import Floats, Ints
from dnorta.core.compiling import kernel

#: A series is summed until what remains is at most this.
PRECISION = 1e-11

#: The points that go through the Hermite recurrence side by side, so that it is vectorised.
_LANES = 32
#: Smoothing stops at so many standard deviations. The probability beyond is 1e-23.
_WINDOW = 10.0
#: A point that adds less to any coefficient is dropped: it is far below the sum's rounding.
_NEGLIGIBLE = 1e-22
#: Newton's method starts no nearer to ±1, where the series is slow. The margin is empirical.
LARGEST_START = 0.9
#: More steps than halving alone needs to reach the narrowest bracket, which is a few floats.
MOST_STEPS = 80
NARROWEST_BRACKET = 1e-15
#: Keeps the slope of asin(r) finite at r = ±1.
_LEAST_COSINE_SQUARED = 1e-12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


@kernel
def _rises(
    edges: Floats, values: Floats, rows: Ints, coefficients: Floats, widest: float
) -> tuple[Floats, Floats]:
    """Points z and weights that stand for φ df: one for each jump, and panels for the slope."""
    count = values.size
    for piece in range(values.size):
        if rows[piece] >= 0:
            count += _NODES.size * math.ceil((edges[piece + 1] - edges[piece]) / widest)
    z, weights = np.zeros(count + _LANES), np.zeros(count + _LANES)
    count, before = 0, values[0]
    for piece in range(values.size):
        row, left, width = rows[piece], edges[piece], edges[piece + 1] - edges[piece]
        if row < 0:
            start = end = values[piece]
        else:  # Horner's rule at t = -1 and at t = 1
            start = end = 0.0
            for power in range(7, -1, -1):
                start = coefficients[row, power] - start
                end = coefficients[row, power] + end
        z[count], weights[count] = left, start - before
        before = end
        count += 1
        panels = math.ceil(width / widest) if row >= 0 else 0
        for node in range(panels * _NODES.size):
            panel, which = divmod(node, _NODES.size)
            t, slope = (2 * panel + 1 + _NODES[which]) / panels - 1, 0.0
            for power in range(7, 0, -1):
                slope = slope * t + power * coefficients[row, power]
            z[count], weights[count] = left + width * (t + 1) / 2, slope * _WEIGHTS[which] / panels
            count += 1
    for i in range(count):
        envelope = math.exp(-z[i] * z[i] / 4)  # |hₙ φ| never passes it
        if abs(weights[i]) * envelope > _NEGLIGIBLE:
            weights[i] = weights[i] * envelope * envelope / math.sqrt(2 * math.pi)
        else:
            weights[i] = 0.0
    return z, weights


@kernel
def hermite(edges: Floats, values: Floats, rows: Ints, coefficients: Floats, terms: int) -> Floats:
    """aₙ = ∫ hₙ₋₁ φ df / √n from n = 1, with h the orthonormal Hermite polynomials."""
    # The zeros of hₙ lie about π / √n apart, so the panels narrow in step with them.
    z, weights = _rises(edges, values, rows, coefficients, 4 / math.sqrt(terms))
    roots, sums = np.empty(terms + 1), np.zeros((terms, _LANES))
    for n in range(terms + 1):
        roots[n] = math.sqrt(n)
    x, now, before = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    # The recurrence √(n + 1) hₙ₊₁ = z hₙ - √n hₙ₋₁, on h times each point's weight.
    for start in range(0, z.size - _LANES, _LANES):
        for lane in range(_LANES):
            x[lane], now[lane], before[lane] = z[start + lane], weights[start + lane], 0.0
        for n in range(terms):
            root, scale = roots[n], 1 / roots[n + 1]
            for lane in range(_LANES):
                sums[n, lane] += now[lane]
                after = (x[lane] * now[lane] - root * before[lane]) * scale
                before[lane], now[lane] = now[lane], after
    out = np.zeros(terms)
    for n in range(terms):
        for lane in range(_LANES):
            out[n] += sums[n, lane]
        out[n] /= roots[n + 1]
    return out


@kernel
def _sum(
    features: Floats, residuals: Floats, offsets: Ints, a: int, b: int, r: float
) -> tuple[float, float, float]:
    """c(r), c'(r), and a bound on the error of the first."""
    value = slope = 0.0
    power = bound = 1.0
    one_per_degree = features.shape[1] == offsets.size - 1
    for d in range(offsets.size - 1):
        if one_per_degree:
            term = features[a, d] * features[b, d]
        else:
            term = 0.0
            for i in range(offsets[d], offsets[d + 1]):
                term += features[a, i] * features[b, i]
        term *= power
        slope += (d + 1) * term
        value += term
        power *= r
        bound = abs(power * r) * residuals[a, d] * residuals[b, d]
        if bound <= PRECISION:
            break
    return value * r, slope, bound


@kernel
def evaluate(
    features: Floats, residuals: Floats, offsets: Ints, sines: Floats, a: Ints, b: Ints, r: Floats
) -> Any:
    """For each pair: c(r), c'(r), and a bound on the error of the first."""
    values, slopes, bounds = np.empty(r.size), np.empty(r.size), np.zeros(r.size)
    for i in range(r.size):
        scale = sines[a[i]] * sines[b[i]] * 2 / math.pi
        if scale > 0:
            values[i] = scale * math.asin(r[i])
            slopes[i] = scale / math.sqrt(max(1 - r[i] * r[i], _LEAST_COSINE_SQUARED))
        else:
            values[i], slopes[i], bounds[i] = _sum(features, residuals, offsets, a[i], b[i], r[i])
    return values, slopes, bounds


@kernel
def solve(
    features: Floats,
    residuals: Floats,
    offsets: Ints,
    sines: Floats,
    a: Ints,
    b: Ints,
    targets: Floats,
) -> Any:
    """For each pair: the root r, c(r), c'(r), and a bound on |true c(r) - target|."""
    roots, values = np.empty(a.size), np.empty(a.size)
    slopes, bounds = np.empty(a.size), np.empty(a.size)
    for i in range(a.size):
        target = targets[i]
        scale = sines[a[i]] * sines[b[i]] * 2 / math.pi
        if scale > 0:
            roots[i], values[i] = math.sin(target / scale), target
            slopes[i], bounds[i] = 1.0, 0.0
            continue
        low, high = (0.0, 1.0) if target > 0 else (-1.0, 0.0)
        # Start from the first term alone, c(r) ≈ a₁ b₁ r. Its slope may be 0.
        r = target / (features[a[i], 0] * features[b[i], 0] + 1e-300)
        r = min(max(r, -LARGEST_START), LARGEST_START)
        for _ in range(MOST_STEPS):  # Newton's method, kept inside a bracket
            value, slope, bound = _sum(features, residuals, offsets, a[i], b[i], r)
            roots[i] = r
            if abs(value - target) <= max(bound, PRECISION) or high - low < NARROWEST_BRACKET:
                break
            if value < target:
                low = r
            else:
                high = r
            r -= (value - target) / slope
            if not low < r < high:
                r = (low + high) / 2
        values[i], slopes[i], bounds[i] = value, slope, bound + abs(value - target)
    return roots, values, slopes, bounds


@kernel
def smoothed(
    edges: Floats, values: Floats, rows: Ints, coefficients: Floats, r: float, z: Floats, at: Ints
) -> Floats:
    """E[f(r z + √(1 - r²) W)] for a standard normal W. `at` is the piece of each r z."""
    sigma = math.sqrt((1 - r) * (1 + r))
    out = np.zeros(z.size)
    for i in range(z.size):
        centre, piece = r * z[i], at[i]
        while piece > 0 and edges[piece] > centre - _WINDOW * sigma:
            piece -= 1
        left, above = -_WINDOW, 1.0
        while left < _WINDOW:
            last = piece == values.size - 1
            right = _WINDOW if last else min((edges[piece + 1] - centre) / sigma, _WINDOW)
            beyond = math.erfc(right * math.sqrt(0.5)) / 2
            if rows[piece] < 0:
                out[i] += values[piece] * (above - beyond)
            elif right > left:
                panels = math.ceil(right - left)
                half = (right - left) / panels / 2
                stretch = 2 / (edges[piece + 1] - edges[piece])
                for node in range(panels * _NODES.size):
                    panel, which = divmod(node, _NODES.size)
                    w = left + half * (2 * panel + 1 + _NODES[which])
                    t = (centre + sigma * w - edges[piece]) * stretch - 1
                    value = 0.0
                    for power in range(7, -1, -1):
                        value = value * t + coefficients[rows[piece], power]
                    weight = _WEIGHTS[which] * half / math.sqrt(2 * math.pi)
                    out[i] += value * weight * math.exp(-w * w / 2)
            left, above, piece = right, beyond, piece + 1
    return out
