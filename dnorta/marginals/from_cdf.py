"""The quantile function of a distribution that is given by its distribution function."""

from dataclasses import replace

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.errors import InputError
from dnorta.marginals.family import Distribution, Function
from dnorta.marginals.normal import least_float
from dnorta.marginals.quantiles import call

#: A formula may overflow far out, so it is first asked at 0, ±1, ±2, ±4, ... and the like.
_STEPS = 2.0 ** np.arange(-1074, 1024)
#: How far it may stray from 0 to 1, or fall, by rounding.
_SLACK = 1e-9


def with_quantile(distribution: Distribution) -> Distribution:
    """The same, with `quantile` in place of any `cdf`."""
    cdf = distribution.cdf
    if cdf is None:
        return distribution
    probes, levels = _probed(cdf, *distribution.support)

    def quantile(u: Floats) -> Floats:
        above = np.minimum(np.searchsorted(levels, u), probes.size - 1)
        return least_float(
            lambda x: call(cdf, x) >= u, probes[np.maximum(above - 1, 0)], probes[above]
        )

    return replace(distribution, quantile=quantile, cdf=None)


def _probed(cdf: Function, low: float, high: float) -> tuple[Floats, Floats]:
    """Rising values, from where the function is least to where it is greatest, and its levels."""
    probes = np.unique(np.clip(np.concatenate([-_STEPS, [0], _STEPS]), low, high))
    levels = call(cdf, probes)
    probes, levels = probes[np.isfinite(levels)], levels[np.isfinite(levels)]
    ends = np.flatnonzero(levels >= min(levels.max(initial=0), 1))[:1]
    last = int(ends[0]) if ends.size else -1
    first = int(np.flatnonzero(levels[: last + 1] <= 0).max(initial=0))
    probes, levels = probes[first : last + 1], levels[first : last + 1]
    is_whole = levels.size and abs(levels[-1] - 1) <= _SLACK and levels[0] >= -_SLACK
    if (
        not is_whole
        or (levels[0] > _SLACK and probes[0] > low)
        or (np.diff(levels) < -_SLACK).any()
    ):
        raise InputError(
            "the family's cdf must rise from 0 to 1. If its formula holds only for some values, "
            "give those as support."
        )
    return probes, np.maximum.accumulate(levels)
