"""The compiled loop of a long autoregression."""

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.core.compiling import kernel

#: With less noise than this, the next step would divide by rounding.
_LEAST_NOISE = 1e-10


@kernel
def levinson(curve: Floats) -> tuple[Floats, int]:
    """The coefficients of lags 1 to p that give these autocorrelations, by Levinson's recursion.

    With them comes the first lag through which no process with noise in it has the curve, or 0.
    """
    p = curve.size
    # The coefficients are also kept backwards, at the end of their array, so that all loops run up.
    forwards, backwards, noise = np.zeros(p), np.zeros(p), 1.0
    for n in range(p):
        ahead, behind = forwards[:n], backwards[p - n :]
        predicted = np.dot(behind, curve[:n]) if n else 0.0
        reflection = (curve[n] - predicted) / noise
        noise *= 1 - reflection * reflection
        if not noise > _LEAST_NOISE:
            return forwards, n + 1
        for i in range(n):
            one, other = ahead[i], behind[i]
            ahead[i], behind[i] = one - reflection * other, other - reflection * one
        forwards[n] = backwards[p - n - 1] = reflection
    return forwards, 0
