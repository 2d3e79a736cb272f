"""A family may describe its distribution twice, and the two descriptions must agree."""

import numpy as np
from scipy.special import ndtri

from dnorta.errors import InputError
from dnorta.marginals.curve import Curve
from dnorta.marginals.family import Distribution
from dnorta.marginals.quantiles import call

_LEVELS = np.linspace(0.05, 0.95, 10)
_SLACK = 1e-3  # in probability: a quantile function may be rough, but not another one
_Z = ndtri([_LEVELS - _SLACK, _LEVELS, _LEVELS + _SLACK])
#: In value, as a share of the range of the levels' quantiles. Both margins are empirical.
_VALUE_SLACK = 1e-8


def check_agrees(distribution: Distribution, curve: Curve, source: str) -> None:
    """Refuse a quantile function that is not that of the curve, which comes from `source`."""
    if distribution.quantile is None:
        return
    x = call(distribution.quantile, _LEVELS) + distribution.shift
    least, expected, most = np.split(curve(_Z.ravel()), 3)
    rounding = _VALUE_SLACK * np.ptp(expected) + 4 * np.spacing(np.abs(expected))
    apart = np.isfinite(x) & ((x < least - rounding) | (x > most + rounding))
    if apart.any():
        i = int(np.argmax(apart * np.abs(np.nan_to_num(x) - expected)))
        raise InputError(
            f"at u = {_LEVELS[i]:g} the family's quantile function gives {x[i]:.8g}, but by its "
            f"{source} it would be {expected[i]:.8g}. Correct one of them."
        )
