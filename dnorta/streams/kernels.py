"""The compiled loops of the random stream, and of Sobol points.

The stream is SFC64 (Doty-Humphrey) and the ziggurat (Marsaglia and Tsang 2000). NumPy has both, but
it does not promise that its normals stay the same between versions, and it fetches each word
through a function pointer.
"""

import math
from typing import Any

import numpy as np

from dnorta.core.arrays import Array, Floats, Ints
from dnorta.core.compiling import inner_kernel, kernel
from dnorta.core.vectors import opaque

LAYERS = 1024
TAIL = 4.038849846109505  # where the tail begins, so that the layers' areas come out equal
#: The digits of a uniform draw, and those after its first 1 that name its cell in a table of Φ⁻¹.
BITS, CELL_BITS = 52, 4
#: The state's words take turns in the registers, so a loop written out this often moves fewer.
_UNROLLED = 4
_UNIT = 2.0**-BITS


def _layers() -> tuple[Floats, Floats]:
    """The right edge of each layer from the bottom up, and the density there."""
    height = math.exp(-TAIL * TAIL / 2)
    area = TAIL * height + math.sqrt(math.pi / 2) * math.erfc(TAIL / math.sqrt(2))
    widths, heights = [area / height, TAIL], [0.0, height]
    for _ in range(LAYERS - 2):
        heights.append(heights[-1] + area / widths[-1])
        widths.append(math.sqrt(-2 * math.log(heights[-1])))
    return np.array([*widths, 0.0]), np.array([*heights, 1.0])


WIDTHS, HEIGHTS = _layers()


@kernel
def _next(state: Any) -> Any:
    a, b, c, counter = state
    word = opaque(a + b + counter)  # or else LLVM adds the three up again for each use
    turned = (c << np.uint64(24)) | (c >> np.uint64(40))
    a, b, c = b ^ (b >> np.uint64(11)), opaque(c + (c << np.uint64(3))), opaque(turned + word)
    return word, (a, b, c, opaque(counter + np.uint64(1)))


@kernel
def _next_uniform(state: Any) -> Any:
    word, state = _next(state)
    return (np.int64(word >> np.uint64(12)) + 0.5) * _UNIT, state


@kernel
def fill_uniform(saved: Array, out: Floats) -> None:
    state = saved[0], saved[1], saved[2], saved[3]
    for i in range(out.size):
        out[i], state = _next_uniform(state)
    saved[0], saved[1], saved[2], saved[3] = state


@inner_kernel
def _draw_inside(state: Any, widths: Floats, scaled: Floats, out: Floats, start: int) -> Any:
    """A short cut past the points that are surely under the curve, as 229 in 230 are.

    Returns the place at which it stopped, short of the end, and the state there.
    """
    for i in range(start, out.size - _UNROLLED, _UNROLLED):
        for n in range(_UNROLLED):
            word, after = _next(state)
            layer = word & np.uint64(LAYERS - 1)
            out[np.uint64(i + n)] = x = (np.int64(word) >> 11) * scaled[layer]
            if abs(x) >= widths[layer + np.uint64(1)]:
                return i + n, state
            state = after
        start = i + _UNROLLED
    return start, state


@kernel
def fill_normal(saved: Array, widths: Floats, heights: Floats, out: Floats) -> None:
    state, scaled, i = (saved[0], saved[1], saved[2], saved[3]), widths * _UNIT, 0
    while i < out.size:
        i, state = _draw_inside(state, widths, scaled, out, i)
        while True:
            word, state = _next(state)
            layer = word & np.uint64(LAYERS - 1)
            above = layer + np.uint64(1)
            x = (np.int64(word) >> 11) * _UNIT * widths[layer]
            if abs(x) < widths[above]:
                break
            u, state = _next_uniform(state)
            if layer == 0:
                while True:
                    v, state = _next_uniform(state)
                    excess = -math.log(u) / TAIL
                    if -2 * math.log(v) > excess * excess:
                        break
                    u, state = _next_uniform(state)
                x = math.copysign(TAIL + excess, x)
                break
            if heights[layer] + u * (heights[above] - heights[layer]) < math.exp(-x * x / 2):
                break
        out[i] = x
        i += 1
    saved[0], saved[1], saved[2], saved[3] = state


@kernel
def scramble(directions: Ints, noise: Ints) -> Ints:
    """Each bit of a direction that is set flips the bits below it that its noise has set."""
    scrambled = np.zeros_like(noise)
    for d in range(len(directions)):
        for bit in range(BITS):
            flips = (1 << bit) | (noise[d, bit] & ((1 << bit) - 1))
            for n in range(BITS):
                scrambled[d, n] ^= flips * ((directions[d, n] >> bit) & 1)
        scrambled[d, BITS] = noise[d, BITS]
    return scrambled


@kernel
def fill_sobol(directions: Ints, first: int, out: Floats) -> None:
    """Points from number `first` on, with a row for each dimension."""
    # From one Gray code to the next, the lowest set bit of the next number changes.
    changing = np.zeros(out.shape[1], np.uint8)
    for i in range(changing.size):
        while changing[i] < BITS and not ((first + i + 1) >> changing[i]) & 1:
            changing[i] += 1
    for d in range(len(out)):
        own, point = directions[d], directions[d, BITS]
        for bit in range(BITS):
            point ^= own[bit] * (((first ^ (first >> 1)) >> bit) & 1)
        for i in range(changing.size):
            out[d, i] = (point + 0.5) * _UNIT
            point ^= own[changing[i]]


@kernel
def to_normal(pieces: Floats, u: Floats) -> None:
    """Φ⁻¹ in place. A float's exponent and first digits name its piece, and the rest give t."""
    rest = BITS - CELL_BITS
    least = np.float64(_UNIT / 2).view(np.int64) >> rest
    for i in range(u.size):
        tail = np.float64(min(u[i], 1 - u[i])).view(np.int64)
        c = pieces[np.uint64((tail >> rest) - least)]
        t = (tail & ((1 << rest) - 1)) * 2.0 ** (1 - rest) - 1
        square = t * t
        low = c[0] + c[1] * t + (c[2] + c[3] * t) * square
        high = c[4] + c[5] * t + (c[6] + c[7] * t) * square
        u[i] = math.copysign(low + high * (square * square), u[i] - 0.5)
