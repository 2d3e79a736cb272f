"""SFC64 (Doty-Humphrey) and the ziggurat (Marsaglia and Tsang 2000), compiled as one loop.

NumPy has both, but it does not promise that its normals stay the same between versions, and it
fetches each word through a function pointer.
"""

import math
from typing import Any

import numpy as np

from dnorta.core.arrays import Array, Floats
from dnorta.core.compiling import kernel

LAYERS = 1024
TAIL = 4.038849846109505  # where the tail begins, so that the layers' areas come out equal
_UNIT = 2.0**-52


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
    word = a + b + counter
    turned = (c << np.uint64(24)) | (c >> np.uint64(40))
    after = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), turned + word, counter + np.uint64(1)
    return word, after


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


@kernel
def fill_normal(saved: Array, widths: Floats, heights: Floats, out: Floats) -> None:
    state = saved[0], saved[1], saved[2], saved[3]
    for i in range(out.size):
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
    saved[0], saved[1], saved[2], saved[3] = state
