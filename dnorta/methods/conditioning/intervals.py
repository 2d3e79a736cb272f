"""A standard normal within an interval: its chance, its moments and its draws, in any tail."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from dnorta.core.arrays import Floats

#: Below this, the formula for the variance has lost its digits, and its limit is close.
_SMALL_VARIANCE = 4e-4


def log_density(z: Floats) -> Floats:
    return -(z * z + math.log(2 * math.pi)) / 2


class Intervals:
    """Φ keeps its digits only in the lower tail, so an interval that lies higher is mirrored."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self._side = np.where(low + high > 0, -1.0, 1.0)
        self._low = np.minimum(self._side * low, self._side * high)
        self._high = np.maximum(self._side * low, self._side * high)
        self._log_below, log_top = log_ndtr(self._low), log_ndtr(self._high)
        self.log_chance: Floats = log_top + np.log(-np.expm1(self._log_below - log_top))

    def moments(self) -> tuple[Floats, Floats]:
        """The mean (φ(a) - φ(b)) / P, and the variance 1 + (a φ(a) - b φ(b)) / P - mean²."""
        a, b = self._low, self._high
        at_b = np.exp(log_density(b) - self.log_chance)
        change = np.expm1((b - a) * (b + a) / 2)  # φ(a) / φ(b) - 1
        mean = np.clip(at_b * change, a, b)
        variance = 1 + at_b * (a * change + a - b) - mean**2
        limit = 1 / (12 / (b - a) ** 2 + np.minimum(b, 0) ** 2)  # a uniform, or an exponential
        return self._side * mean, np.where(limit < _SMALL_VARIANCE, limit, variance)

    def quantile(self, u: Floats) -> Floats:
        """For a mirrored interval, it falls with u."""
        z = ndtri_exp(np.minimum(np.logaddexp(self._log_below, np.log(u) + self.log_chance), 0))
        return np.asarray(self._side * np.clip(z, self._low, self._high))
